"""Train separate codebooks for the spectrum, its deltas and the power."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, jobs_option, option_group, tool
from speechkit.training.discrete import files
from speechkit.training.discrete.lbg import VqOptions


@tool("train-vq lpc.h5 codebooks.h5")
@click.argument("features")
@click.argument("codebooks")
@option_group("options", VqOptions)
@jobs_option
@counts_failures
def train_vq(**arguments: Any) -> None:
    """Train CODEBOOKS on FEATURES by the LBG algorithm, for train-discrete.

    Features from compute-lpc get three: the spectrum by the WLR distance, the Δ-cepstrum and the power.
    Other features get a Euclidean codebook for the static columns, and one for each order of deltas.
    """
    files.train_vq(**arguments)
