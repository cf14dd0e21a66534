"""Train a Kneser-Ney n-gram language model."""

import click

from speechkit.cli.command import encoding_option, switch, tool
from speechkit.cli.console import say
from speechkit.language.ngram.arpa import write_arpa
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.language.ngram.perplexity import measure_perplexity
from speechkit.language.text.sentences import in_case_of, read_sentences, read_vocabulary, respelled


@tool("train-lm --order 2 --vocabulary data/lexicon.txt --held-out data/test/text data/train/text lm.arpa")
@click.option(
    "--order", type=click.IntRange(1, 9), default=3, metavar="N", help="Words in the longest n-gram."
)
@click.option(
    "--vocabulary",
    metavar="FILE",
    show_default="the words of TEXT",
    help="A word list or a lexicon. All its words get some probability, and any other counts as <unk>.",
)
@click.option("--held-out", metavar="FILE", help="Report the perplexity of this text, which has TEXT's form.")
@switch("--plain", "Lines hold only words, with no utterance id first.")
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
    sentences = read_sentences(text, plain=plain)
    unseen = read_sentences(held_out, plain=plain) if held_out is not None else []
    words = None
    if vocabulary is not None:
        words = in_case_of(sentences, read_vocabulary(vocabulary))
        sentences, unseen = respelled(sentences, words), respelled(unseen, words)
    model = train_kneser_ney(sentences, order, vocabulary=words)
    write_arpa(arpa, model)
    if unseen:
        fit = measure_perplexity(model, unseen)
        say(
            f"perplexity {fit.value:.2f} on {held_out}: {fit.sentences} sentences, {fit.words} words, "
            f"of which {fit.unknown} are unknown and left out"
        )
    say(f"done {len(sentences)} sentences, {sum(map(len, sentences))} words")
