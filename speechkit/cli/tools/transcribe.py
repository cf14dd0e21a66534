"""Recognise a folder of recordings: audio in, text out."""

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
from speechkit.cli.memory import memory_option
from speechkit.corpus.folders import FolderOptions
from speechkit.pipeline import transcribe as job
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.search.decoder import DecodeOptions


@tool("transcribe tri.h5 graph.h5 recordings text.txt")
@click.argument("model_file", metavar="MODEL")
@click.argument("graph_file", metavar="GRAPH")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out")
@boolean_option("--adapt", "Fit a GMM to each speaker, and decode again.", default=True)
@option_group("layout", FolderOptions)
@option_group("audio", ChannelOptions)
@option_group("search", DecodeOptions)
@option_group("confidences", ConfidenceOptions)
@jobs_option
@memory_option
@encoding_option
@counts_failures
def transcribe(model_file: str, graph_file: str, root: Path, out: str, **options: Any) -> None:
    """Write what is said in each recording of FOLDER to the file OUT, as lines of `name word word ...`.

    The features are made as MODEL's were, and a first pass adapts it to each speaker. Each subfolder is a
    speaker. FOLDER may also be one recording, or a Kaldi data directory.
    """
    job.transcribe(model_file, graph_file, root, out, **options)
