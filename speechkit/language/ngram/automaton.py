"""A back-off n-gram model as an automaton that kernels can step through, at any order and size."""

import math
from typing import NamedTuple

import numpy as np

from speechkit.language.ngram.arpa import BEGIN, END, IMPOSSIBLE, NgramModel
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

EMPTY = 0  # the state of no history
_NGRAM = np.dtype(
    [
        ("cost", "f8"),  # in nats, with that of backing off to `target`
        ("backoff", "f8"),  # the same, to `shorter`
        ("word", "i4"),  # the last
        ("length", "i4"),
        ("target", "i4"),  # its longest suffix that is a state, which may be itself
        ("shorter", "i4"),  # the same, without itself
        ("first", "i4"),  # the n-grams that extend it, in the order of their words
        ("end", "i4"),
    ],
    align=True,
)


class Automaton(NamedTuple):
    """A model's n-grams, after the empty one. Those that others extend are the states."""

    ngrams: Array
    order: int
    begin: int  # the words that mark a sentence. `begin` costs nothing, and `end` leads to EMPTY.
    end: int


def _costs(log10: Array) -> Array:
    """Costs in nats, from ARPA's log10 probabilities."""
    return np.where(log10 > IMPOSSIBLE, -log10 * math.log(10), np.inf)


def ngram_automaton(model: NgramModel) -> Automaton:
    """The automaton of `model`, whose words keep their numbers."""
    size, begin, end = len(model.words), model.words.index(BEGIN), model.words.index(END)
    ngrams = np.zeros(1 + sum(len(order.words) for order in model.orders), _NGRAM)
    keys = np.array([-1])  # each n-gram's history × size + its word, which keeps all lengths sorted together

    def find(rows: Array) -> Array:
        """The number of each of the (count, n) `rows`, or -1."""
        numbers = np.full(len(rows), EMPTY)
        for words in rows.T:
            wanted = numbers * size + words
            places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            numbers = np.where((numbers >= 0) & (keys[places] == wanted), places, -1)
        return numbers

    for length, order in enumerate(model.orders, start=1):
        new_keys = find(order.words[:, :-1]) * size + order.words[:, -1]
        by_key = np.argsort(new_keys)
        rows, part = order.words[by_key], ngrams[len(keys) : len(keys) + len(by_key)]
        part["word"], part["length"] = rows[:, -1], length
        part["cost"] = np.where(rows[:, -1] == begin, 0.0, _costs(order.log10_probability[by_key]))
        if length < len(model.orders):
            part["backoff"] = np.where(rows[:, -1] == end, 0.0, _costs(order.log10_backoff[by_key]))
        unplaced = np.arange(len(rows))
        for skipped in range(1, length):
            suffixes = find(rows[unplaced, skipped:])
            part["shorter"][unplaced] = np.maximum(suffixes, EMPTY)
            unplaced = unplaced[suffixes < 0]
        keys = np.concatenate([keys, new_keys[by_key]])
    bounds = np.searchsorted(keys, np.arange(len(keys) + 1) * size)
    ngrams["first"], ngrams["end"] = bounds[:-1], bounds[1:]

    passing, start = np.zeros(len(ngrams)), 1  # the cost from each n-gram to its target
    for order in model.orders:
        numbers = np.arange(start, start + len(order.words))
        part, start = ngrams[start : start + len(numbers)], start + len(numbers)
        part["backoff"] += passing[part["shorter"]]
        part["shorter"] = ngrams["target"][part["shorter"]]
        is_state = part["first"] < part["end"]
        part["target"] = np.where(is_state, numbers, part["shorter"])
        passing[numbers] = np.where(is_state, 0.0, part["backoff"])
    ngrams["cost"] += passing
    return Automaton(ngrams, len(model.orders), begin, end)


@kernel
def step(
    ngrams: Array, state: int, excess: Array, word: int, following: Array, any_route: bool
) -> tuple[float, int]:
    """The cost of `word` after `state`, and the next state. The cost is infinite if the word is impossible.

    With `any_route`, a path may also back off where the n-gram exists, as in a decoding graph, and the costs
    add up to that of the cheapest route. Which route that is depends on later words, so `excess` (order,)
    holds what the route to the state's suffix of each length has cost, beyond what has been charged. That of
    the next state is written to `following`. Both start as zeros, at EMPTY.
    """
    for length in range(len(following)):
        following[length] = np.inf
    longest, backed_off = EMPTY, 0.0
    while True:
        history = ngrams[state]
        low, high = history["first"], history["end"]
        while low < high:
            middle = low + (high - low) // 2
            low, high = (middle + 1, high) if ngrams[middle]["word"] < word else (low, middle)
        if low < history["end"] and ngrams[low]["word"] == word:
            target = ngrams[low]["target"]
            if not any_route:
                return backed_off + ngrams[low]["cost"], target
            length, cost = ngrams[target]["length"], excess[history["length"]] + ngrams[low]["cost"]
            following[length] = min(following[length], cost)
            longest = max(longest, target) if cost < np.inf else longest
        if state == EMPTY:
            break
        state, backed_off = history["shorter"], backed_off + history["backoff"]
    state, least = longest, following[ngrams[longest]["length"]]
    while state != EMPTY:
        history, state = ngrams[state], ngrams[state]["shorter"]
        length = ngrams[state]["length"]
        following[length] = min(following[length], following[history["length"]] + history["backoff"])
        least = min(least, following[length])
    for length in range(len(following)):
        following[length] -= least
    return least, longest


def sentence_cost(automaton: Automaton, words: list[int], *, any_route: bool) -> float:
    """The cost in nats of `words` between the marks of a sentence. `any_route` is as for `step`."""
    total, state, excess = 0.0, EMPTY, np.zeros(automaton.order)
    for word in (automaton.begin, *words, automaton.end):
        cost, state = step(automaton.ngrams, state, excess.copy(), word, excess, any_route)
        total += cost
        if total == math.inf:
            break
    return total
