"""Align a folder of recordings to their transcripts, in one command."""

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
from speechkit.graph.silence import SilenceOptions
from speechkit.io.text.files import nfc
from speechkit.pipeline import align_corpus as job
from speechkit.runtime.errors import OptionError
from speechkit.search.aligner import AlignOptions


@tool("""
    align-corpus --lexicon cmudict.dict recordings aligned
    align-corpus --lexicon cmudict.dict --model aligned/model.h5 more_recordings more_aligned
    align-corpus --graphemes recordings aligned
""")
@click.argument("root", metavar="FOLDER", type=Path)
@click.argument("out", type=Path)
@click.option("--lexicon", "lexicon_file", metavar="FILE", help="Lines of `word phone phone ...`.")
@boolean_option("--graphemes", "Take a word's letters for its phones, in place of a lexicon.")
@click.option("--model", "model_file", metavar="MODEL", help="Use this model, and train none.")
@click.option(
    "--tiers",
    default="",
    metavar="NAME,NAME",
    help="The tiers of a TextGrid that hold transcripts.  [default: all but those of words, phones or notes]",
)
@boolean_option("--adapt", "Fit the model to each speaker, and align again.", default=True)
@click.option("--pictures", type=click.IntRange(0), default=20, help="Utterances that the report draws.")
@option_group("layout", FolderOptions)
@option_group("silence", SilenceOptions)
@option_group("search", AlignOptions)
@jobs_option
@memory_option
@encoding_option
@partial(counts_failures, default=50.0)
def align_corpus(
    root: Path, out: Path, lexicon_file: str | None, graphemes: bool, tiers: str, **options: Any
) -> None:
    """Find the times of the words and phones of each recording in FOLDER, and write them to the folder OUT.

    Each recording has a .txt, .lab or .TextGrid of the same name beside it, and each subfolder is a speaker.
    Without --model, one is trained on FOLDER itself. OUT gets a Praat TextGrid for each recording, words.ctm,
    phones.ctm, any new model.h5, and report.html, which shows what to check first.
    """
    if graphemes == (lexicon_file is not None):
        raise OptionError("give either --lexicon FILE or, for a language that has none, --graphemes")
    tier_names = {name.strip() for name in nfc(tiers).split(",")} - {""}
    skipped = job.align_corpus(root, out, lexicon_file=lexicon_file, tiers=tier_names, **options)
    if skipped:
        say(f"{out / 'skipped.tsv'} lists what was skipped ({len(skipped)} in all)")
    say(f"{out / 'report.html'} shows what to check first")
