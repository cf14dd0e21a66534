"""Train discrete HMMs over several codebooks, by Baum-Welch from a flat start."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, encoding_option, jobs_option, option_group, tool
from speechkit.cli.memory import memory_option
from speechkit.cli.unknown_words import write_unknown_option
from speechkit.graph.transcripts import TranscriptOptions
from speechkit.training.discrete import files
from speechkit.training.discrete.statistics import SmoothingOptions
from speechkit.training.discrete.topology import LoopOptions
from speechkit.training.discrete.trainer import BaumWelchOptions


@tool("train-discrete data/lexicon.txt data/train/text lpc.h5 codebooks.h5 discrete.h5")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("codebooks_file", metavar="CODEBOOKS")
@click.argument("model")
@option_group("loops", LoopOptions)
@option_group("smoothing", SmoothingOptions)
@option_group("schedule", BaumWelchOptions)
@option_group("transcript_options", TranscriptOptions)
@write_unknown_option
@jobs_option
@memory_option
@encoding_option
@counts_failures
def train_discrete(**arguments: Any) -> None:
    """Train MODEL on FEATURES, whose transcripts are in TEXT and pronunciations in LEXICON.

    Each state has a distribution over each of the CODEBOOKS, which are from train-vq. MODEL keeps them, so
    align and the decoders take the features as they are. Each iteration logs the log-likelihood per frame.
    If it is interrupted, the same command resumes from MODEL.checkpoint.
    """
    files.train_discrete(**arguments)
