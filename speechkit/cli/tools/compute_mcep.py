"""Compute mel-cepstra from audio, by mel-cepstral analysis."""

import click

from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import encoding_option, jobs_option, option_group, seed_option, tallied, tool
from speechkit.cli.extraction import extract
from speechkit.cli.sharding import shard_option
from speechkit.features.mcep import McepOptions, mcep_front_end
from speechkit.io.audio import AudioOptions
from speechkit.io.shards import Shard
from speechkit.tally import Tally


@tool("compute-mcep data/train mcep.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", McepOptions)
@option_group("audio", AudioOptions)
@seed_option
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@tallied
def compute_mcep(
    data: str,
    target: str,
    options: McepOptions,
    audio: AudioOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    tally: Tally,
) -> None:
    """Write the mel-cepstra of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. These are not MFCCs: they are the cepstrum, on a
    frequency axis warped by an all-pass filter, that minimises the unbiased log-spectrum criterion
    (Fukada et al., 1992), as in SPTK's mcep.
    """
    extract(
        mcep_front_end(options), data, target, audio=audio, seed=seed, jobs=jobs, shard=shard, tally=tally
    )
