"""Turn a download of a public corpus into data directories, a lexicon and a language model."""

import click

from speechkit.cli.command import encoding_option, tool
from speechkit.cli.console import say
from speechkit.pipeline.corpora.importing import IMPORTERS, import_download


@tool("""
    import-corpus an4 ~/an4 data
    import-corpus --lexicon cmudict.dict librispeech ~/LibriSpeech data
""")
@click.argument("name", metavar="CORPUS", type=click.Choice(list(IMPORTERS), case_sensitive=False))
@click.argument("download", metavar="DIR")
@click.argument("target", metavar="OUT")
@click.option(
    "--lexicon",
    metavar="FILE",
    show_default="the corpus's own, or for librispeech cmudict/cmudict.dict beside DIR",
    help="Take the corpus's words from this dictionary, without stress marks.",
)
@click.option(
    "--lm",
    metavar="FILE",
    show_default="the one in DIR, or a trigram of the training transcripts",
    help="ARPA language model to write as lm.arpa.",
)
@encoding_option
def import_corpus(name: str, download: str, target: str, lexicon: str | None, lm: str | None) -> None:
    """Read the download of CORPUS in DIR, and write Kaldi data directories and lexicon.txt in OUT.

    The audio stays in DIR, and may be in any format that the toolkit reads.

    \b
    CORPUS       data directories          also
    an4          train, test               lm.arpa
    librispeech  train, dev, test          lm.arpa
    fsdd         train, dev, test          words.txt
    wanikani     train, adapt, dev, test   words.txt
    """
    say(f"done {import_download(name, download, target, lexicon=lexicon, lm=lm)}, failed 0")
