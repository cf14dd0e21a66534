"""Which word strings may be recognised, and at what cost: the G of a decoding graph."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.graph.fst import BACKOFF, EPSILON, Fst, FstBuilder
from speechkit.graph.pronouncer import Pronouncer, is_special
from speechkit.language.ngram.arpa import BEGIN, END, NgramModel
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

NO_HISTORY = 1  # the state of an n-gram model's G that its unigrams leave
_NEVER = -99  # ARPA's log10 of zero


@dataclass(frozen=True)
class GrammarFst:
    """G: an acceptor of the word strings that may be recognised, with their costs."""

    fst: Fst  # label n is words[n − 1]
    words: tuple[str, ...]
    name: str


def word_list_grammar(words: Sequence[str], pronouncer: Pronouncer, name: str, *, loop: bool) -> GrammarFst:
    """G for one of `words`, or with `loop` for one or more. All are equally likely."""
    words = sorted(set(words))
    if not words:
        raise InputError(f"{name} holds no words; write one on each line")
    if unknown := pronouncer.unknown(words):
        raise InputError(
            f"{name} has words that are not in {pronouncer.vocabulary}: {first_few(unknown)}; "
            "add them there, or remove them"
        )
    builder = FstBuilder()
    end = builder.state()
    builder.final[end] = 0.0
    for label in range(1, len(words) + 1):
        builder.arc(0, end, label, label, math.log(len(words)))
    if loop:
        builder.arc(end, 0, BACKOFF)
    return GrammarFst(builder.build(), tuple(words), name)


def _usable_words(model: NgramModel, pronouncer: Pronouncer, name: str) -> list[str]:
    """The words of `model` that have a pronunciation, sorted. Warns of the others."""
    candidates = sorted(set(model.words) - {BEGIN, END})
    unknown = pronouncer.unknown(candidates)
    if len(unknown) == len(candidates):
        raise InputError(f"no word of {name} is in {pronouncer.vocabulary}; check that they belong together")
    if missed := [word for word in unknown if word.lower() != "<unk>"]:
        log.warning(
            "%s has words that are not in %s, and so cannot be recognised (%d in all): %s; "
            "add any that you need",
            name,
            pronouncer.vocabulary,
            len(missed),
            first_few(missed),
        )
    usable = [word for word in candidates if word not in unknown]
    lexicon = pronouncer.lexicon
    listed = set(map(lexicon.find, usable))
    if lacking := [
        word
        for word, entries in lexicon.pronunciations.items()
        if word not in listed and not is_special(entries)
    ]:
        log.info(
            "%s lacks %d of the %d words of %s, which therefore cannot be recognised: %s",
            *(name, len(lacking), len(lexicon.pronunciations), lexicon.name, first_few(lacking)),
        )
    return usable


def ngram_grammar(model: NgramModel, pronouncer: Pronouncer, name: str) -> GrammarFst:
    """G for an n-gram model, with a state for each history that some n-gram extends.

    As in Kaldi, a back-off arc can be taken even where the longer n-gram exists.
    """
    words = _usable_words(model, pronouncer, name)
    labels = {word: label for label, word in enumerate(words, start=1)}
    begin, end, unusable = -1, -2, -3
    label_of = np.array([{BEGIN: begin, END: end}.get(w) or labels.get(w, unusable) for w in model.words])
    orders, first = model.orders, model.words.index(BEGIN)
    backoffs = [_costs(order.log10_backoff * (order is not orders[-1])) for order in orders]
    used = [
        order.select(
            (spelt != unusable).all(1) & (spelt[:, -1] != begin) & (order.log10_probability > _NEVER)
        )
        for order, spelt in ((order, label_of[order.words]) for order in orders)
    ]

    # State 0 has the history BEGIN, and state 1 none.
    states, count = [np.full(len(order.words), -1) for order in orders], 2
    states[0][first] = 0
    sources = [np.ones(len(used[0].words), int)]
    for shorter, numbers, grams in zip(orders, states, used[1:], strict=False):
        histories = shorter.find(grams.words[:, :-1])
        new = np.flatnonzero((np.bincount(histories, minlength=len(numbers)) > 0) & (numbers < 0))
        numbers[new], count = count + np.arange(len(new)), count + len(new)
        sources.append(numbers[histories])

    def arcs(source: Array, history: Array, label: Array, cost: Array) -> list[Array]:
        """Arcs as [source, target, label, cost], each to the longest suffix of its history with a state.

        The back-off costs of the suffixes passed over are added, and arcs of infinite cost are dropped.
        """
        target, cost, unplaced = np.ones(len(source), int), cost.copy(), np.arange(len(source))
        for n in range(min(history.shape[1], max(len(orders) - 1, 1)), 0, -1):
            rows = orders[n - 1].find(history[unplaced, -n:])
            state = np.append(states[n - 1], -1)[rows]
            target[unplaced[state >= 0]] = state[state >= 0]
            unplaced, rows = unplaced[state < 0], rows[state < 0]
            cost[unplaced] += np.append(backoffs[n - 1], 0)[rows]
        return [column[cost < np.inf] for column in (source, target, label, cost)]

    final, parts = np.full(count, np.inf, np.float32), []
    for source, grams in zip(sources, used, strict=True):
        label, cost = label_of[grams.words[:, -1]], _costs(grams.log10_probability)
        final[source[label == end]] = cost[label == end]
        parts.append(arcs(*(column[label != end] for column in (source, grams.words, label, cost))))
    for order, numbers, cost in zip(orders, states, backoffs, strict=True):
        with_state = np.flatnonzero(numbers >= 0)
        parts.append(
            arcs(
                numbers[with_state],
                order.words[with_state, 1:],
                np.full(len(with_state), BACKOFF),
                cost[with_state],
            )
        )
    *columns, cost = map(np.concatenate, zip(*parts, strict=True))
    source, target, label = (column.astype(np.int32) for column in columns)
    output = np.where(label == BACKOFF, EPSILON, label)
    return GrammarFst(Fst(source, target, label, output, cost.astype(np.float32), final), tuple(words), name)


def _costs(log10: Array) -> Array:
    """Costs in nats, from ARPA's log10 probabilities."""
    return np.where(log10 > _NEVER, -log10 * math.log(10), np.inf)
