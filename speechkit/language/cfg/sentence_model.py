"""A probability for each sentence of a grammar, to draw sentences by and to measure the task."""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from graphlib import TopologicalSorter
from itertools import accumulate
from operator import or_

import numpy as np
import scipy

from speechkit.language.cfg.grammar import Grammar, Rule, Symbol, size_with, smallest_derivations

_SLACK = 2000  # nodes that a drawn parse may have beyond the smallest


class SentenceModel:
    """Each nonterminal picks among its alternatives, by their weights or else by the words they offer."""

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        uses = self.children_matrix(
            {head: [1.0] * len(rules) for head, rules in grammar.alternatives.items()}
        )
        # Symbols that lead to each other are in one group.
        _, groups = scipy.sparse.csgraph.connected_components(uses, connection="strong")
        self._group: list[int] = groups.tolist()
        self._places = {word: place for place, word in enumerate(grammar.word_lines)}
        members: dict[int, list[Rule]] = {}
        for rule in grammar.rules:
            members.setdefault(self._group[rule.head], []).append(rule)
        below = {
            group: {self._group[child] for rule in rules for child in rule.children} - {group}
            for group, rules in members.items()
        }
        self._words: dict[int, int] = {}  # by group, a bit for each word that it leads to
        self.heads: list[int] = []  # children first, as far as recursion allows
        for group in TopologicalSorter(below).static_order():
            self._words[group] = reduce(or_, map(self._offered, members[group]))
            self.heads += dict.fromkeys(rule.head for rule in members[group])
        self.probabilities = {head: self._shares(rules) for head, rules in grammar.alternatives.items()}

    def children_matrix(self, probabilities: dict[int, list[float]]) -> "scipy.sparse.csc_array":
        """(symbols, symbols) How often a node of the row's symbol has a child of the column's."""
        entries = [
            (probability, head, child)
            for head, rules in self.grammar.alternatives.items()
            for rule, probability in zip(rules, probabilities[head], strict=True)
            for child in rule.children
        ]
        values, rows, columns = zip(*entries, strict=True)
        places = np.array(rows, np.int32), np.array(columns, np.int32)
        return scipy.sparse.csc_array((values, places), shape=(len(self.grammar.names),) * 2)

    def _offered(self, rule: Rule) -> int:
        words = (1 << self._places[symbol] for symbol in rule.body if isinstance(symbol, str))
        return reduce(or_, [*words, *(self._words.get(self._group[c], 0) for c in rule.children)], 0)

    def _recursions(self, rule: Rule) -> int:
        return sum(self._group[child] == self._group[rule.head] for child in rule.children)

    def has_words(self, symbol: int) -> bool:
        return bool(self._words[self._group[symbol]])

    @cached_property
    def recursive(self) -> bool:
        """Whether there are infinitely many sentences."""
        return any(self._recursions(rule) and self.has_words(rule.head) for rule in self.grammar.rules)

    def _shares(self, rules: Sequence[Rule]) -> list[float]:
        if rules[0].weighted:
            shares = [math.exp(-rule.cost) for rule in rules]
        else:
            recursions = [self._recursions(rule) for rule in rules]
            sizes = {i: self._offered(rule).bit_count() for i, rule in enumerate(rules) if not recursions[i]}
            usual = max(1.0, sum(sizes.values()) / max(1, sum(map(bool, sizes.values()))))
            # Less than one recursive child on average, so that a rule that calls itself comes to an end.
            again = max(1.0, sum(size or usual for size in sizes.values())) / max(1, sum(recursions))
            shares = [sizes.get(index, again) or usual for index in range(len(rules))]
        total = sum(shares)
        return [share / total for share in shares]

    def sample(self, count: int, rng: np.random.Generator) -> Iterator[list[str]]:
        """Once a parse has grown too large, it is closed in the shortest way."""
        smallest = smallest_derivations(self.grammar.rules)
        bounds = {head: list(accumulate(shares))[:-1] for head, shares in self.probabilities.items()}
        for _ in range(count):
            words: list[str] = []
            pending: list[Symbol] = [self.grammar.start]
            slack = _SLACK
            while pending:
                if isinstance(symbol := pending.pop(), str):
                    words.append(symbol)
                    continue
                rule = self.grammar.alternatives[symbol][bisect(bounds[symbol], rng.random())]
                if (growth := size_with(rule, smallest) - smallest[symbol].size) > slack:
                    rule, growth = smallest[symbol].rule, 0
                slack -= growth
                pending += reversed(rule.body)
            yield words
