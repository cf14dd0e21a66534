"""Train a recogniser for your own speech: recordings in, one file out."""

from functools import partial
from pathlib import Path
from typing import Any

import click

from speechkit.cli.command import (
    boolean_option,
    counts_failures,
    encoding_option,
    jobs_option,
    option_group,
    tool,
)
from speechkit.cli.console import say
from speechkit.cli.memory import memory_option
from speechkit.corpus.folders import FolderOptions
from speechkit.pipeline import train_recogniser as job
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.recogniser.words import TaskOptions


@tool("""
    train-recogniser recordings mine.h5
    train-recogniser --lexicon lexicon.txt --lm lm.arpa data/train mine.h5
    train-recogniser --language cs --words commands.txt recordings mine.h5
""")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("target", metavar="RECOGNISER")
@click.option(
    "--lexicon",
    "lexicons",
    metavar="FILE",
    multiple=True,
    help="Lines of `word phone phone ...`. May be repeated.  [default: the built-in English]",
)
@click.option(
    "--language",
    metavar="CODE",
    help="Take pronunciations and numbers from espeak-ng, as in `cs` or `pt-br`.",
)
@boolean_option("--graphemes", "Take a word's letters for its phones, in place of a lexicon.")
@option_group("task", TaskOptions)
@option_group("features", job.FeatureOptions)
@option_group("layout", FolderOptions)
@option_group("audio", ChannelOptions)
@jobs_option
@memory_option
@encoding_option
@partial(counts_failures, default=20.0)
def train_recogniser(
    root: Path, target: str, lexicons: tuple[str, ...], language: str | None, graphemes: bool, **options: Any
) -> None:
    """Train on the speech in FOLDER, and write the one file RECOGNISER, which `transcribe --model` takes.

    FOLDER holds recordings with transcripts beside them, as for align-corpus, or is a Kaldi data directory.
    The features, the size and the search settings are chosen on held-out speakers, whose word error rate is
    reported. If it is interrupted, run the same command again to resume.
    """
    sources = AlignmentSources(lexicons=lexicons, graphemes=graphemes, language=language)
    for line in job.train_recogniser(root, target, sources, **options).splitlines():
        say(line)
