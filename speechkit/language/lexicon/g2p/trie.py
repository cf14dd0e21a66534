"""A back-off n-gram model of graphones as a compact tree, and its stored form."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.language.ngram.arpa import NgramModel
from speechkit.runtime.arrays import Array

END_TOKEN, BEGIN_TOKEN, FIRST_GRAPHONE = 0, 1, 2
COST_STEP = 0.1  # nats
LONGEST_ORDER = 12


@dataclass(frozen=True)
class NgramTrie:
    """The n-grams by length and then in sorted order, so that those with one history are adjacent.

    Histories are numbered in the same order. The first is the empty one, whose n-grams are all the tokens.
    Costs are negated natural logarithms, in units of `COST_STEP`.
    """

    order: int
    tokens: Array  # int32 (ngrams,) the last token of each n-gram
    costs: Array  # uint8 (ngrams,)
    as_history: Array  # int32 (ngrams,) the n-gram's number as a history, or -1 if nothing extends it
    first_ngram: Array  # int32 (histories + 1,)
    backoffs: Array  # int8 (histories,)

    @classmethod
    def _from_flags(
        cls, order: int, tokens: Array, costs: Array, is_history: Array, is_first: Array, backoffs: Array
    ) -> Self:
        """The tree in which the nth n-gram with `is_first` opens the list of the nth history."""
        as_history = np.cumsum(is_history, dtype=np.int32) * is_history - ~is_history
        first_ngram = np.append(np.flatnonzero(is_first), len(tokens)).astype(np.int32)
        return cls(
            order,
            tokens.astype(np.int32, copy=False),
            costs.astype(np.uint8),
            as_history,
            first_ngram,
            backoffs.astype(np.int8),
        )

    @classmethod
    def from_model(cls, model: NgramModel) -> Self:
        """The tree of a model whose n-grams are sorted, as `train_kneser_ney` leaves them."""
        orders = [ngrams for ngrams in model.orders if len(ngrams.words)]
        is_first = [np.arange(len(model.words)) == 0]
        is_first += [np.diff(ngrams.words[:, :-1], axis=0, prepend=-1).any(axis=1) for ngrams in orders[1:]]
        is_history = [np.zeros(len(ngrams.words), bool) for ngrams in orders]
        for n in range(1, len(orders)):
            is_history[n - 1][orders[n - 1].find(orders[n].words[is_first[n], :-1])] = True
        backoffs = [ngrams.log10_backoff[chosen] for ngrams, chosen in zip(orders, is_history, strict=True)]
        scale = -np.log(10) / COST_STEP
        return cls._from_flags(
            len(orders),
            np.concatenate([ngrams.words[:, -1] for ngrams in orders]),
            np.rint(scale * np.concatenate([ngrams.log10_probability for ngrams in orders])).clip(0, 255),
            np.concatenate(is_history),
            np.concatenate(is_first),
            np.rint(scale * np.concatenate([[0.0], *backoffs])).clip(-128, 127),
        )

    def to_arrays(self) -> dict[str, Array]:
        """The arrays to store, which take about four bytes for each n-gram."""
        is_first = np.zeros(len(self.tokens), bool)
        is_first[self.first_ngram[:-1]] = True
        return {
            "ngrams.order": np.array([self.order], np.int32),
            "ngrams.tokens": self.tokens.astype(np.min_scalar_type(int(self.tokens.max()))),
            "ngrams.costs": self.costs,
            "ngrams.is_history": np.packbits(self.as_history >= 0),
            "ngrams.is_first": np.packbits(is_first),
            "ngrams.backoffs": self.backoffs,
        }

    @classmethod
    def from_bundle(cls, bundle: Bundle, token_count: int) -> Self:
        """The stored tree over `token_count` tokens, checked so that a search stays within its arrays."""
        order = int(bundle.integers("ngrams.order", 1, least=1, below=LONGEST_ORDER + 1)[0])
        tokens = bundle.integers("ngrams.tokens", None, below=token_count)
        costs = bundle.integers("ngrams.costs", len(tokens), below=256)
        is_history, is_first = (
            np.unpackbits(
                bundle.integers(key, (len(tokens) + 7) // 8, below=256).astype(np.uint8), count=len(tokens)
            ).view(bool)
            for key in ("ngrams.is_history", "ngrams.is_first")
        )
        histories = int(np.count_nonzero(is_history)) + 1
        backoffs = bundle.integers("ngrams.backoffs", histories, least=-128, below=128)
        trie = cls._from_flags(order, tokens, costs, is_history, is_first, backoffs)
        if len(trie.first_ngram) != histories + 1 or trie.first_ngram[:2].tolist() != [0, token_count]:
            raise bundle.damaged("ngrams.is_first")
        is_sorted = (tokens[1:] > tokens[:-1]) | is_first[1:]
        if not is_sorted.all():
            raise bundle.damaged("ngrams.tokens")
        return trie
