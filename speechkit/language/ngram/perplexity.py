"""How well a language model predicts a text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.language.ngram.arpa import NgramModel


@dataclass(frozen=True)
class Perplexity:
    sentences: int
    words: int
    unknown: int  # words that the model lacks, which are not scored
    log10_probability: float

    @property
    def value(self) -> float:
        """The end of each sentence counts as a word."""
        return 10 ** (-self.log10_probability / (self.words - self.unknown + self.sentences))


def measure_perplexity(model: NgramModel, sentences: Iterable[Sequence[str]]) -> Perplexity:
    """There must be at least one sentence."""
    each = [model.log10_words(sentence) for sentence in sentences]
    scores = np.concatenate(each)
    known = np.isfinite(scores)
    return Perplexity(len(each), len(scores) - len(each), int((~known).sum()), float(scores[known].sum()))
