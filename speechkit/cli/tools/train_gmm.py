"""Train a GMM-HMM: monophones, whole words or tied triphones, with LDA, STC, SAT or VTLN."""

from typing import Any

import click

from speechkit.adapt.vtln.estimation import WarpFamilyOptions
from speechkit.cli.cluster import scheduler_option
from speechkit.cli.command import (
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    seed_option,
    tool,
    utt2spk_option,
)
from speechkit.cli.memory import memory_option
from speechkit.cli.unknown_words import write_unknown_option
from speechkit.graph.transcripts import TranscriptOptions
from speechkit.search.aligner import AlignOptions
from speechkit.training.gmm import files
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.statistics import UpdateOptions
from speechkit.training.gmm.trainer import ScheduleOptions
from speechkit.training.topology import TopologyOptions
from speechkit.training.tying import TreeOptions


@tool("""
    train-gmm data/lexicon.txt data/train/text train.h5 mono.h5
    train-gmm --alignment ali.h5 --leaves 1800 --gaussians 9000 \\
      data/lexicon.txt data/train/text train.h5 tri.h5
""")
@click.argument("lexicon_file", metavar="LEXICON")
@click.argument("text")
@click.argument("features")
@click.argument("model")
@click.option("--alignment", metavar="ARCHIVE", help="Start from these alignments, not from a flat start.")
@option_group("tree", TreeOptions)
@option_group("schedule", ScheduleOptions)
@option_group("spaces", SpaceOptions)
@option_group("warps", WarpFamilyOptions)
@click.option("--projection", metavar="MODEL", help="Start from this model's LDA and STC matrices.")
@utt2spk_option
@option_group("topology", TopologyOptions)
@option_group("update", UpdateOptions)
@option_group("transcript_options", TranscriptOptions)
@write_unknown_option
@option_group("search", AlignOptions)
@seed_option
@jobs_option
@memory_option
@scheduler_option
@encoding_option
@counts_failures
def train_gmm(**arguments: Any) -> None:
    """Train MODEL on FEATURES, whose transcripts are in TEXT and pronunciations in LEXICON.

    It makes monophones from a flat start, unless --alignment and --leaves ask for triphones. Their context
    crosses word boundaries, and decision trees tie their states by questions found from the data.
    LDA and STC matrices are kept in MODEL, and applied by every tool that uses it. After --sat or --vtln it
    also holds a first-pass model, for unadapted features. Each iteration logs the log-likelihood per frame.
    If it is interrupted, the same command resumes from MODEL.checkpoint.
    """
    files.train_gmm(**arguments)
