"""Train a Kneser-Ney n-gram language model."""

import click

from speechkit.cli.command import boolean_option, encoding_option, tool
from speechkit.cli.console import say
from speechkit.language.ngram.training import train_arpa


@tool("train-lm --order 2 --vocabulary data/lexicon.txt --held-out data/test/text data/train/text lm.arpa")
@click.option(
    "--order",
    type=click.IntRange(1, 9),
    default=3,
    metavar="N",
    help="The n-gram order: the number of words in the longest n-gram.",
)
@click.option(
    "--vocabulary",
    metavar="FILE",
    show_default="the words of TEXT",
    help="A word list or a lexicon. All its words get some probability, and any other counts as <unk>.",
)
@click.option(
    "--held-out", metavar="FILE", help="Report the perplexity of this text, in the same format as TEXT."
)
@boolean_option("--plain", "Lines hold only words, with no utterance id first.")
@encoding_option
@click.argument("text")
@click.argument("arpa")
def train_lm(
    text: str, arpa: str, order: int, vocabulary: str | None, held_out: str | None, plain: bool
) -> None:
    """Train a language model on TEXT, which holds lines of `utterance word word ...`, and write it to ARPA.

    The smoothing is interpolated modified Kneser-Ney (Chen and Goodman, 1998), and nothing is pruned.
    ARPA is gzipped if its name ends in .gz.
    """
    summary = train_arpa(text, arpa, order=order, vocabulary=vocabulary, held_out=held_out, plain=plain)
    if (perplexity := summary.held_out) is not None:
        say(
            f"perplexity {perplexity.value:.2f} on {held_out}: {perplexity.sentences} sentences, "
            f"{perplexity.words} words, of which {perplexity.unknown} are unknown and left out"
        )
    say(f"done {summary.sentences} sentences, {summary.words} words")
