"""Train a neural network on the tied states of a GMM-HMM."""

from dataclasses import fields
from typing import Any

import click
from click.core import ParameterSource

from speechkit.cli.command import counts_failures, jobs_option_with_note, option_group, seed_option, tool
from speechkit.cli.memory import memory_option
from speechkit.training.neural import files
from speechkit.training.neural.options import DescentOptions, ShapeOptions


@tool("""
    train-dnn tri.h5 ali.h5 train.h5 dnn.h5
    decode --lm-weight 9 dnn.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("alignment", metavar="ALIGNMENTS")
@click.argument("features")
@click.argument("out")
@click.option(
    "--projection",
    metavar="MODEL",
    help="Pass the features through this model's LDA and STC. The network then takes them before or after.",
)
@click.option(
    "--init",
    metavar="NETWORK",
    help="Go on training this network. It keeps its shape, normalisation and projection.",
)
@option_group("shape", ShapeOptions)
@option_group("descent", DescentOptions)
@click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    help="Where to train; auto takes a GPU if there is one.",
)
@seed_option
@jobs_option_with_note("Results can vary with it, by rounding.")
@memory_option
@counts_failures
def train_dnn(**arguments: Any) -> None:
    """Train the network OUT to tell, from FEATURES, which tied state of MODEL each frame has in ALIGNMENTS.

    OUT takes the place of MODEL in `decode` and `align`, with the same graph but a lower --lm-weight.
    FEATURES need not be those of MODEL, but must have the frames of ALIGNMENTS. Each epoch logs the
    cross-entropy in nats and the frame accuracy, on training speech and on a few held-out utterances.
    It needs PyTorch. This is the one tool whose results can vary with --jobs, by rounding.
    If it is interrupted, the same command resumes from OUT.checkpoint.
    """
    source = click.get_current_context().get_parameter_source
    given = [field.name for field in fields(ShapeOptions) if source(field.name) != ParameterSource.DEFAULT]
    files.train_dnn(**arguments, given_shape=given)
