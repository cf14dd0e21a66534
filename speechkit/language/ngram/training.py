"""Training an n-gram model from a text file to an ARPA file."""

from dataclasses import dataclass

from speechkit.io.atomic import Location
from speechkit.language.ngram.arpa import write_arpa
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.language.ngram.perplexity import Perplexity, measure_perplexity
from speechkit.language.text.sentences import (
    match_letter_case,
    match_spellings,
    read_sentences,
    read_vocabulary,
)


@dataclass(frozen=True)
class LmSummary:
    """The size of a language model's training text, and its perplexity on held-out text if there was any."""

    sentences: int
    words: int
    held_out: Perplexity | None


def train_arpa(
    text: Location,
    arpa: Location,
    *,
    order: int = 3,
    vocabulary: Location | None = None,
    held_out: Location | None = None,
    plain: bool = False,
) -> LmSummary:
    """Train a Kneser-Ney model on the Kaldi `text` file, write it to `arpa`, and return a summary.

    `vocabulary` is a word list or a lexicon, and `held_out` is a text to measure the perplexity of.
    With `plain`, the lines of both texts have no utterance id.
    """
    sentences = read_sentences(text, plain=plain)
    unseen = read_sentences(held_out, plain=plain) if held_out is not None else []
    words = None
    if vocabulary is not None:
        words = match_letter_case(sentences, read_vocabulary(vocabulary))
        sentences, unseen = match_spellings(sentences, words), match_spellings(unseen, words)
    model = train_kneser_ney(sentences, order, vocabulary=words)
    write_arpa(arpa, model)
    perplexity = measure_perplexity(model, unseen) if unseen else None
    return LmSummary(len(sentences), sum(map(len, sentences)), perplexity)
