"""How well a language model predicts a text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.language.ngram.arpa import NgramModel


@dataclass(frozen=True)
class Perplexity:
    """The size of a text, and its total log-probability under a language model."""

    sentences: int
    words: int
    unknown: int  # words that the model lacks, which are not scored
    log10_probability: float

    @property
    def value(self) -> float:
        """The perplexity per known word, where the end of each sentence counts as a word."""
        return 10 ** (-self.log10_probability / (self.words - self.unknown + self.sentences))


def measure_perplexity(model: NgramModel, sentences: Iterable[Sequence[str]]) -> Perplexity:
    """Score `sentences`, of which there must be at least one, under `model`."""
    by_sentence = [model.log10_words(sentence) for sentence in sentences]
    scores = np.concatenate(by_sentence)
    known = np.isfinite(scores)
    return Perplexity(
        len(by_sentence), len(scores) - len(by_sentence), int((~known).sum()), float(scores[known].sum())
    )
