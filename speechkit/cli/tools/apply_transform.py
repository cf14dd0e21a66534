"""Apply each speaker's transforms, or SPLICE, to features."""

import click

from speechkit.adapt.applying import apply_transforms
from speechkit.adapt.mapping import MappingOptions
from speechkit.adapt.splice.enhancement import EnhancementOptions
from speechkit.cli.command import counts_failures, encoding_option, option_group, tool, utt2spk_option
from speechkit.cli.sharding import shard_option
from speechkit.io.archive.shards import Shard
from speechkit.runtime.failures import FailureCounter


@tool("apply-transform --utt2spk data/test/utt2spk --alignment pass1.h5 trans.h5 test.h5 adapted.h5")
@click.argument("transforms")
@click.argument("features")
@click.argument("adapted")
@utt2spk_option
@click.option(
    "--alignment",
    metavar="ARCHIVE",
    help="The first pass, whose states choose among a speaker's transforms. One transform needs none.",
)
@option_group("options", MappingOptions)
@option_group("enhancement", EnhancementOptions)
@click.option("--write-weights", metavar="ARCHIVE", help="Also write each frame's weight for each transform.")
@shard_option
@encoding_option
@counts_failures
def apply_transform(
    transforms: str,
    features: str,
    adapted: str,
    utt2spk: str | None,
    alignment: str | None,
    options: MappingOptions,
    enhancement: EnhancementOptions,
    write_weights: str | None,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Map FEATURES by TRANSFORMS, and write them to ADAPTED, for a GMM or a network to decode.

    Each frame gets a weighted sum of its speaker's transforms (Kanagawa et al., 2017, eq. 14). If the model
    had LDA or STC matrices, those are applied first. TRANSFORMS may be from train-splice or est-splice,
    or a Kaldi table of D × (D + 1) matrices, such as ark:trans.1.
    """
    apply_transforms(
        transforms,
        features,
        adapted,
        options,
        enhancement,
        utt2spk=utt2spk,
        alignment=alignment,
        weights_file=write_weights,
        shard=shard,
        failures=failures,
    )
