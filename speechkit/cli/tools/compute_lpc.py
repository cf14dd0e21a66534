"""Compute the LPC spectrum, Δ-cepstrum and power from audio, for discrete HMMs."""

import click

from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import encoding_option, jobs_option, option_group, seed_option, tallied, tool
from speechkit.cli.extraction import extract
from speechkit.cli.sharding import shard_option
from speechkit.features.lpc import LpcFrontEnd, LpcOptions
from speechkit.io.audio import AudioOptions
from speechkit.io.shards import Shard
from speechkit.tally import Tally


@tool("compute-lpc data/train lpc.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", LpcOptions)
@option_group("audio", AudioOptions)
@seed_option
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@tallied
def compute_lpc(
    data: str,
    target: str,
    options: LpcOptions,
    audio: AudioOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    tally: Tally,
) -> None:
    """Write the LPC features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. A frame holds cepstra, normalised autocorrelations,
    Δ-cepstra, and the power in dB from the utterance's peak. The rate, window, shift and order default to
    those of Hirata et al. (1989), section 4.1.
    """
    extract(LpcFrontEnd(options), data, target, audio=audio, seed=seed, jobs=jobs, shard=shard, tally=tally)
