"""Compute log mel filter-bank energies from audio."""

import click

from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import encoding_option, jobs_option, option_group, seed_option, tallied, tool
from speechkit.cli.extraction import extract, read_warp_map, vtln_map_options
from speechkit.cli.sharding import shard_option
from speechkit.features.frontend import FbankOptions, fbank_front_end
from speechkit.io.audio import AudioOptions
from speechkit.io.shards import Shard
from speechkit.tally import Tally


@tool("compute-fbank --num-mel-bins 40 data/train fbank.h5")
@click.argument("data")
@click.argument("target")
@option_group("options", FbankOptions)
@vtln_map_options
@option_group("audio", AudioOptions)
@seed_option
@jobs_option
@scheduler_option
@shard_option
@encoding_option
@tallied
def compute_fbank(
    data: str,
    target: str,
    options: FbankOptions,
    vtln_map: str | None,
    utt2spk: str | None,
    audio: AudioOptions,
    seed: int,
    jobs: int,
    shard: Shard | None,
    tally: Tally,
) -> None:
    """Write the filter-bank features of each utterance in DATA to the archive TARGET.

    DATA is a Kaldi data directory, or a wav.scp file. The options and values are those of Kaldi's
    compute-fbank-feats.
    """
    front_end = fbank_front_end(options)
    warps = read_warp_map(fbank_front_end, options, vtln_map, utt2spk)
    extract(front_end, data, target, audio=audio, seed=seed, jobs=jobs, shard=shard, tally=tally, warps=warps)
