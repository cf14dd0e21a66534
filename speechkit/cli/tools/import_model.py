"""Convert an acoustic model of Kaldi, the Montreal Forced Aligner or HTK."""

from pathlib import Path

import click

from speechkit.cli.command import encoding_option, tool
from speechkit.cli.console import say
from speechkit.models.importers import sources


@tool("""
    import-model english_us_arpa.zip model.h5
    import-model --mfcc-config conf/mfcc.conf exp/tri3 tri3.h5
""")
@click.argument("source", type=Path)
@click.argument("target", metavar="MODEL")
@click.option(
    "--mfcc-config",
    type=Path,
    metavar="FILE",
    show_default="conf/mfcc.conf in a folder above SOURCE",
    help="The options with which Kaldi made the model's MFCCs, or HCopy's configuration for an HTK model.",
)
@encoding_option
def import_model(source: Path, target: str, mfcc_config: Path | None) -> None:
    """Read another toolkit's GMM-HMM in SOURCE, and write it as MODEL, which every tool takes.

    SOURCE is the folder of a Kaldi experiment, or a model of the Montreal Forced Aligner, zipped or unpacked.
    It may also be HTK's text file hmmdefs, or its folder. None of these programs need be installed. Use MODEL
    with the lexicon that it was trained with.
    """
    model = sources.import_model(source, target, mfcc_config=mfcc_config)
    say(f"phones {len(model.hmms.phones)}, pdfs {len(model.gmms.sizes)}, Gaussians {len(model.gmms.weights)}")
