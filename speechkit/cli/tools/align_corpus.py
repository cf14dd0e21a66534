"""Align a recording, or a folder of them, to transcripts that may be wrong."""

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
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK
from speechkit.graph.silence import SilenceOptions
from speechkit.io.text.files import nfc
from speechkit.pipeline import align_corpus as job
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.channels import ChannelOptions
from speechkit.pipeline.output.recording import FORMATS
from speechkit.pipeline.output.warning_log import kept_warnings
from speechkit.search.aligner import AlignOptions


@tool("""
    align-corpus talk.mp3 out
    align-corpus --model english --lexicon my_words.txt --format srt recordings aligned
    align-corpus --language cs recordings aligned
    align-corpus --lexicon lexicon.txt recordings aligned
    align-corpus --lexicon lexicon.txt --model aligned/model.h5 more_recordings more_aligned
    align-corpus --lexicon english_us_arpa.dict --model english_us_arpa.zip recordings aligned
    align-corpus --graphemes recordings aligned
    align-corpus --corrected checked recordings aligned
""")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out", type=Path)
@click.option(
    "--lexicon",
    "lexicons",
    metavar="FILE",
    multiple=True,
    help="Lines of `word phone phone ...`. May be repeated.",
)
@boolean_option("--graphemes", "Take a word's letters for its phones, in place of a lexicon.")
@click.option(
    "--language",
    metavar="CODE",
    help="Take pronunciations and numbers from espeak-ng, as in `cs` or `pt-br`.",
)
@click.option(
    "--g2p", metavar="MODEL", help="From train-g2p: guess how to say the words that the lexicon lacks."
)
@click.option(
    "--model",
    "model_name",
    metavar="MODEL",
    help="Use this model or MFA zip, and train none. `english` is built in; --lexicon adds to its words.",
)
@boolean_option("--flat-start", "Train the new model from nothing, and not from the English one.")
@boolean_option(
    "--embeddings",
    "For rough recordings: align again, with a model trained on a pretrained network's hidden layer.",
)
@click.option(
    "--format",
    "formats",
    type=click.Choice(FORMATS),
    multiple=True,
    help="Also write this beside each TextGrid. May be repeated.",
)
@click.option(
    "--tiers",
    default="",
    metavar="NAME,NAME",
    help="The tiers that hold transcripts.  [default: all but those of words, phones or notes]",
)
@boolean_option("--adapt", "Fit the model to each speaker, and align again.", default=True)
@boolean_option("--refine", "Place each boundary by the signal, and not between two frames.", default=True)
@click.option(
    "--corrected",
    type=Path,
    metavar="PATH",
    help="A corrected TextGrid of a recording, or a folder of them. Boundaries then follow your conventions.",
)
@click.option(
    "--pictures",
    type=click.IntRange(0),
    default=20,
    help="Recordings whose sound the report copies, the least confident first. Short ones count for less.",
)
@option_group("layout", FolderOptions)
@option_group("audio", ChannelOptions)
@option_group("silence", SilenceOptions)
@option_group("search", AlignOptions)
@jobs_option
@memory_option
@encoding_option
@partial(counts_failures, default=50.0)
def align_corpus(
    root: Path,
    out: Path,
    lexicons: tuple[str, ...],
    graphemes: bool,
    language: str | None,
    g2p: str | None,
    flat_start: bool,
    embeddings: bool,
    model_name: str | None,
    tiers: str,
    **options: Any,
) -> None:
    """Find the times of the words and phones of each recording in FOLDER, and write them to the folder OUT.

    FOLDER may also be one recording. Each has a transcript of its name beside it, such as a .txt, .lab,
    .TextGrid, .srt or .eaf, and each subfolder is a speaker. English needs no option. With --language,
    --lexicon or --graphemes and no --model, the English model is mapped to those phones and trained on FOLDER
    itself. --beam and --retry-beam serve that training.

    Sound that a transcript lacks is passed over, and words that were not said get no time. OUT gets a Praat
    TextGrid for each recording, words.ctm, phones.ctm, any new model.h5, and report.html, which shows what to
    check first.
    """
    sources = AlignmentSources(model_name, lexicons, graphemes, g2p, language, flat_start)
    tier_names = {name.strip() for name in nfc(tiers).split(",")} - {""}
    network = DEFAULT_NETWORK if embeddings else None
    with kept_warnings() as warnings:
        skipped = job.align_corpus(
            root, out, sources, tiers=tier_names, warnings=warnings, network=network, **options
        )
    if skipped:
        say(f"{out / 'skipped.tsv'} lists what was skipped ({len(skipped)} in all)")
    say(f"{out / 'report.html'} shows what to check first")
