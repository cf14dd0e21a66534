"""Recognise recordings or videos: audio in, text or subtitles out."""

import shutil
import sys
import unicodedata
from dataclasses import fields, replace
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
from speechkit.cli.console import printable
from speechkit.cli.forms import given_options, short_form
from speechkit.cli.memory import memory_option
from speechkit.corpus.folders import FolderOptions
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK
from speechkit.io.audio.piped import RawOptions
from speechkit.pipeline import transcribe as job
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.confidences import ConfidenceOptions
from speechkit.pipeline.live.options import EndpointOptions
from speechkit.pipeline.output.transcripts import FORMATS, Destination
from speechkit.pipeline.recognising.choosing import Choices
from speechkit.pipeline.recognising.languages import LanguageOptions
from speechkit.search.decoder import DecodeOptions

_OF_SHORT_FORM = ("model", "nbest", "format", *(one.name for one in fields(LanguageOptions)))
_OF_LIVE = tuple(one.name for group in (RawOptions, EndpointOptions) for one in fields(group))
_NOT_LIVE = (
    *("nbest", "allow_partial", "memory"),
    *(one.name for group in (FolderOptions, ConfidenceOptions) for one in fields(group)),
)
_SHORT_ONLY = "is for the form INPUT OUTPUT; drop it, or drop MODEL and GRAPH"


def _show_partial(words: str) -> None:
    """Put the last of `words` that fit on the terminal's current line, if standard error is a terminal."""
    if not sys.stderr.isatty():
        return
    room, shown = shutil.get_terminal_size().columns - 1, ""
    for letter in reversed(printable(words)):
        if (room := room - 1 - (unicodedata.east_asian_width(letter) in "WF")) < 0:
            break
        shown = letter + shown
    sys.stderr.write(f"\r\x1b[K{shown}")
    sys.stderr.flush()


@short_form(root="INPUT", out="OUTPUT")
@tool("""
    transcribe talk.mp4 talk.srt
    transcribe --format vtt recordings subtitles
    transcribe --lm lm.arpa data/test hyp.txt
    transcribe --model mine.h5 data/test hyp.txt
    transcribe tri.h5 graph.h5 recordings text.txt
    arecord -f S16_LE -r 16000 | transcribe --live tri.h5 graph.h5 - -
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
    help="Write a file of this format for each recording, into the folder OUTPUT. "
    "With --live, json gives JSON lines.",
)
@boolean_option("--adapt", "Fit a GMM to each speaker, and decode again.", default=True)
@boolean_option("--live", "Recognise one stream as it comes, and write each utterance as it ends.")
@option_group("endpoints", EndpointOptions)
@option_group("raw", RawOptions)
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

    With --live, either form takes WAV or raw samples from a pipe, or one recording, and writes lines of
    `start-end word word ...`, or JSON lines to a .jsonl file. Ctrl-C finishes the utterance in hand.
    """
    choices = Choices(options.pop("model"), options.pop("language"), given_options())
    nbest, chosen_format = options.pop("nbest"), options.pop("format")
    raw, endpoints = options.pop("raw"), options.pop("endpoints")
    if options.pop("live"):
        from speechkit.pipeline.live.job import transcribe_live  # which the other forms have no use for

        choices.refuse(_NOT_LIVE, "does nothing with --live; drop it")
        if model_file is not None:
            choices.refuse([name for name in _OF_SHORT_FORM if name != "format"], _SHORT_ONLY)
            choices = replace(choices, model=model_file)
        settings = {"raw": raw, "endpoints": endpoints, "show_partial": _show_partial}
        transcribe_live(str(root), out, choices, graph_file or None, **settings)
        options["failures"].done += 1
        return
    choices.refuse(_OF_LIVE, "is for --live; add that, or drop it")
    if model_file is None:
        del options["adapt"], options["search"]  # `choices` has those that were given
        job.transcribe(root, Destination(out, chosen_format, ranked=nbest is not None), choices, **options)
    else:
        choices.refuse(_OF_SHORT_FORM, _SHORT_ONLY)
        job.transcribe_with_graph(model_file, graph_file, root, out, **options)
