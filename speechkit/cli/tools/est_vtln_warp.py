"""Estimate each speaker's warp of the frequency axis: linear VTLN."""

from dataclasses import fields

import click
from click.core import ParameterSource

from speechkit.adapt.speakers import EstimationJob
from speechkit.adapt.supervision_files import SupervisionOptions
from speechkit.adapt.vtln.estimation import WarpOptions
from speechkit.adapt.vtln.jobs import GRID_SIZE, estimate_warps
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    CONFIGS,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    tool,
    utt2spk_option,
)
from speechkit.cli.sharding import speaker_shard_option
from speechkit.features.front_ends.filter_banks import MfccOptions
from speechkit.io.archive.shards import Shard
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter


def _if_given(options: MfccOptions) -> MfccOptions | None:
    """`options`, if the command line or an option file describes a front end, or else None."""
    context = click.get_current_context()
    given = [
        f.name for f in fields(options) if context.get_parameter_source(f.name) != ParameterSource.DEFAULT
    ]
    if "vtln_function" in given:
        raise OptionError("--vtln-function is compute-mfcc's; here give --warp-function")
    if not given and (context.default_map or not context.meta[CONFIGS]):  # an empty file means the defaults
        return None
    return options


@tool("""
    est-vtln-warp --utt2spk data/test/utt2spk --alignment pass1.h5 tri.h5 test.h5 warps.h5
    est-vtln-warp --utt2spk data/test/utt2spk --write-warps spk2warp tri.h5 test.h5 warps.h5
    apply-transform --utt2spk data/test/utt2spk warps.h5 test.h5 - | decode tri.h5 graph.h5 - hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("features")
@click.argument("transforms")
@utt2spk_option
@click.option("--write-warps", "table_file", metavar="FILE", help="Also write lines of `speaker ν`.")
@option_group("supervision", SupervisionOptions)
@option_group("options", WarpOptions)
@click.option(
    "--grid",
    metavar="DATA",
    help="Search a grid of exact warps instead, making FEATURES again from the audio of this data directory.",
)
@click.option("--grid-size", type=click.IntRange(2, 1000), default=GRID_SIZE, help="Warps in that grid.")
@option_group("front_end", MfccOptions, hidden=True)
@option_group("_audio", AudioOptions, hidden=True)  # which an mfcc.conf may hold
@jobs_option
@scheduler_option
@speaker_shard_option
@encoding_option
@counts_failures
def est_vtln_warp(
    model_file: str,
    features: str,
    transforms: str,
    utt2spk: str | None,
    table_file: str | None,
    supervision: SupervisionOptions,
    options: WarpOptions,
    grid: str | None,
    grid_size: int,
    front_end: MfccOptions,
    _audio: AudioOptions,
    jobs: int,
    shard: Shard | None,
    failures: FailureCounter,
) -> None:
    """Find the warp ν that best fits each speaker's FEATURES to MODEL, and write its map to TRANSFORMS.

    The warp of the spectrum is an affine map of MFCCs or filter banks (Rokui et al., 2002, eq. 21), and ν
    maximises eq. 32. One word is enough. With no --alignment, --lattices or --text, MODEL serves as one GMM
    of all speech, so nothing need be known of the words.

    ν above 1 raises the frequencies, so a woman on men's models gets about 0.85. It is Kaldi's warp factor,
    not its inverse, and `compute-mfcc --vtln-map` takes the table as it is.

    The filter bank is read from the history of FEATURES. For MFCCs from another program, give compute-mfcc's
    options with --config. They are taken to have had their mean removed, but not their variance.
    """
    job = EstimationJob(model_file, features, transforms, utt2spk, shard, jobs, failures)
    estimate_warps(
        job,
        supervision,
        options,
        front_end=_if_given(front_end),
        grid=grid,
        grid_size=grid_size,
        table_file=table_file,
    )
