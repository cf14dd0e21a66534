"""Recognise recordings or videos: audio in, text or subtitles out."""

from dataclasses import fields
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
from speechkit.cli.forms import given_options, short_form
from speechkit.cli.memory import memory_option
from speechkit.corpus.folders import FolderOptions
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK
from speechkit.pipeline import transcribe as job
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.output.transcripts import FORMATS, Destination
from speechkit.pipeline.recognising.choosing import Choices
from speechkit.pipeline.recognising.languages import LanguageOptions
from speechkit.search.decoder import DecodeOptions

_OF_SHORT_FORM = ("model", "nbest", "format", *(one.name for one in fields(LanguageOptions)))


@short_form(root="INPUT", out="OUTPUT")
@tool("""
    transcribe talk.mp4 talk.srt
    transcribe --format vtt recordings subtitles
    transcribe --lm lm.arpa data/test hyp.txt
    transcribe --model mine.h5 data/test hyp.txt
    transcribe tri.h5 graph.h5 recordings text.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("graph_file", metavar="GRAPH")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out")
@click.option(
    "--model",
    metavar="NAME|FOLDER|FILE",
    default=DEFAULT_NETWORK,
    help="A pretrained CTC network, by its name on the hub or its folder, or a file from train-recogniser.",
)
@option_group("language", LanguageOptions)
@click.option(
    "--nbest",
    type=click.IntRange(1, 1000),
    metavar="N",
    help="With --grammar or --words, write the N best answers, as lines of `name rank cost word ...`.",
)
@click.option(
    "--format",
    type=click.Choice(FORMATS),
    help="Write a file of this format for each recording, into the folder OUTPUT.",
)
@boolean_option("--adapt", "Fit a GMM to each speaker, and decode again.", default=True)
@option_group("layout", FolderOptions)
@option_group("audio", ChannelOptions)
@option_group("search", DecodeOptions)
@option_group("confidences", ConfidenceOptions)
@jobs_option
@memory_option
@encoding_option
@counts_failures
def transcribe(
    root: Path, out: str, model_file: str | None = None, graph_file: str = "", **options: Any
) -> None:
    """Write what is said in INPUT: a recording or video of any length, a folder, or a data directory.

    The suffix of OUTPUT gives its format: .txt for lines of `name word word ...`, or .srt, .vtt, .ctm, .json
    or .TextGrid. A network or a file from train-recogniser has its own settings for the search and --adapt,
    which hold unless you give those options.

    The second form decodes with MODEL and a GRAPH from make-graph, with the defaults shown below, and writes
    lines of text. A first pass adapts MODEL to each speaker. Each subfolder is a speaker.
    """
    choices = Choices(options.pop("model"), options.pop("language"), given_options())
    nbest, chosen_format = options.pop("nbest"), options.pop("format")
    if model_file is None:
        del options["adapt"], options["search"]  # `choices` has those that were given
        job.transcribe(root, Destination(out, chosen_format, ranked=nbest is not None), choices, **options)
    else:
        choices.refuse(_OF_SHORT_FORM, "is for the form INPUT OUTPUT; drop it, or drop MODEL and GRAPH")
        job.transcribe_with_graph(model_file, graph_file, root, out, **options)
