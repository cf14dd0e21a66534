"""Pruning a back-off model by weighted difference (Seymore and Rosenfeld, 1996).

An n-gram's gain is the log-likelihood that the training text would lose if it backed off:

    gain(hw) = c(hw) (log P(w | h) - log γ(h) - log P(w | h without its first word))
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.language.ngram.arpa import BEGIN, END, NgramModel, Ngrams
from speechkit.runtime.arrays import Array

_TINY = 1e-12  # the least probability left for words that a history does not list


@dataclass(frozen=True)
class NgramCounts:
    """The distinct n-grams of one length, sorted, and how often each occurs."""

    words: Array  # (count, n)
    occurrences: Array
    history: Array  # row in the order below of all but the last word
    shorter: Array  # row in the order below of all but the first word


def _gains(model: NgramModel, counts: Sequence[NgramCounts]) -> list[Array]:
    """For each order, the greatest gain of each n-gram and of the longer ones that contain it."""
    begin, end = model.words.index(BEGIN), model.words.index(END)
    gains = [np.full(len(model.words), np.inf)]
    for lower, ngrams, counted in zip(model.orders, model.orders[1:], counts[1:], strict=False):
        backed_off = lower.log10_backoff[counted.history] + lower.log10_probability[counted.shorter]
        gain = counted.occurrences * (ngrams.log10_probability - backed_off)
        is_sentence = (ngrams.words[:, 0] == begin) & (ngrams.words[:, -1] == end)
        gains.append(np.where(is_sentence, np.inf, gain))
    for n in range(len(gains) - 1, 1, -1):
        np.maximum.at(gains[n - 1], counts[n].history, gains[n])
        np.maximum.at(gains[n - 1], counts[n].shorter, gains[n])
    return gains


def prune(model: NgramModel, counts: Sequence[NgramCounts], most_ngrams: int) -> NgramModel:
    """`model` with only the `most_ngrams` n-grams of greatest gain, and back-off weights to match.

    `counts` has the same rows as the model. Unigrams and n-grams that are a whole sentence always stay, as
    does every part of an n-gram that stays, even if there are then more than `most_ngrams`.
    """
    if sum(len(ngrams.words) for ngrams in model.orders) <= most_ngrams:
        return model
    gains = _gains(model, counts)
    threshold = -np.partition(-np.concatenate(gains), most_ngrams)[most_ngrams]
    kept = [(gain > threshold) | np.isinf(gain) for gain in gains]
    orders = []
    for n, ngrams in enumerate(model.orders):
        backoff = np.zeros(len(ngrams.words))
        if n + 1 < len(kept):
            history, shorter = counts[n + 1].history[kept[n + 1]], counts[n + 1].shorter[kept[n + 1]]
            listed = model.orders[n + 1].log10_probability[kept[n + 1]]
            left, left_below = (
                np.maximum(1 - np.bincount(history, 10**log10_probability, len(backoff)), _TINY)
                for log10_probability in (listed, ngrams.log10_probability[shorter])
            )
            backoff = np.log10(left / left_below)
        orders.append(Ngrams(ngrams.words, ngrams.log10_probability, backoff).select(kept[n]))
    return NgramModel(model.words, tuple(orders))
