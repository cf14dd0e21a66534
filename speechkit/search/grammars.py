"""Which word strings may be recognised, and at what cost: the G of a decoding graph."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

from speechkit.errors import InputError, first_few
from speechkit.language.arpa import BEGIN, END, NgramModel
from speechkit.search.fst import BACKOFF, EPSILON, Fst, FstBuilder
from speechkit.search.pronouncer import Pronouncer

log = logging.getLogger(__name__)

_NEVER = -99  # ARPA's log10 of zero


@dataclass(frozen=True)
class Grammar:
    fst: Fst  # label n is words[n − 1]
    words: tuple[str, ...]
    name: str


def word_list_grammar(words: Sequence[str], pronouncer: Pronouncer, name: str, *, loop: bool) -> Grammar:
    """One word, or with `loop` one or more. All are equally likely."""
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
    return Grammar(builder.build(), tuple(words), name)


def _usable_words(model: NgramModel, pronouncer: Pronouncer, name: str) -> list[str]:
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
    return [word for word in candidates if word not in unknown]


def ngram_grammar(model: NgramModel, pronouncer: Pronouncer, name: str) -> Grammar:
    """A state for each history that some n-gram extends.

    As in Kaldi, a back-off arc can be taken even where the longer n-gram exists.
    """
    words = _usable_words(model, pronouncer, name)
    labels = {word: label for label, word in enumerate(words, start=1)}
    begin, end, unusable = -1, -2, -3
    label_of = [{BEGIN: begin, END: end}.get(word) or labels.get(word, unusable) for word in model.words]

    costs: dict[tuple[int, ...], float] = {}
    backoffs: dict[tuple[int, ...], float] = {}
    for order in model.orders:
        rows = zip(
            order.words.tolist(), order.log10_probability.tolist(), order.log10_backoff.tolist(), strict=True
        )
        for ids, probability, backoff in rows:
            gram = tuple([label_of[word] for word in ids])
            if unusable in gram or begin in gram[1:] or end in gram[:-1]:
                continue
            if backoff and order is not model.orders[-1]:
                backoffs[gram] = _cost(backoff)
            if gram[-1] != begin and probability > _NEVER:
                costs[gram] = _cost(probability)
    if end not in label_of:
        costs[end,] = 0.0

    builder = FstBuilder()
    states: dict[tuple[int, ...], int] = {(begin,): 0, (): builder.state()}
    for gram in costs:
        if gram[:-1] not in states:
            states[gram[:-1]] = builder.state()

    def link(source: int, history: tuple[int, ...], label: int, output: int, cost: float) -> None:
        while history not in states:
            cost, history = cost + backoffs.get(history, 0.0), history[1:]
        if cost < math.inf:
            builder.arc(source, states[history], label, output, cost)

    for gram, cost in costs.items():
        if gram[-1] == end:
            builder.final[states[gram[:-1]]] = cost
        else:
            link(states[gram[:-1]], gram, gram[-1], gram[-1], cost)
    for history, state in states.items():
        if history:
            link(state, history[1:], BACKOFF, EPSILON, backoffs.get(history, 0.0))
    return Grammar(builder.build(), tuple(words), name)


def _cost(log10: float) -> float:
    return -log10 * math.log(10) if log10 > _NEVER else math.inf
