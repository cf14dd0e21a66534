"""The options that the front ends' tools share. They become keywords of `compute_features`."""

from functools import wraps
from typing import Any

import click
from click.core import ParameterSource

from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    Callback,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
)
from speechkit.cli.sharding import shard_option
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.errors import OptionError


def vtln_map_options(function: Callback) -> Callback:
    """Give a tool `--vtln-map` and `--utt2spk`, and refuse `--vtln-map` together with `--vtln-warp`."""

    @wraps(function)
    def check(**values: Any) -> None:
        warp_source = click.get_current_context().get_parameter_source("vtln_warp")
        if values["vtln_map"] is not None and warp_source != ParameterSource.DEFAULT:
            raise OptionError("--vtln-map and --vtln-warp both set the warp; give only one")
        function(**values)

    vtln_map = click.option(
        "--vtln-map",
        metavar="FILE",
        help="Lines of `utterance warp`, or with --utt2spk `speaker warp`. Each is used as --vtln-warp.",
    )
    utt2spk = click.option("--utt2spk", metavar="FILE", help="Lines of `utterance speaker`, for --vtln-map.")
    return vtln_map(utt2spk(check))


def extraction_options(function: Callback) -> Callback:
    """Give a tool the options of every front end. It is passed audio, seed, jobs, shard and failures."""
    with_job = scheduler_option(shard_option(encoding_option(counts_failures(function))))
    return option_group("audio", AudioOptions)(seed_option(jobs_option(with_job)))
