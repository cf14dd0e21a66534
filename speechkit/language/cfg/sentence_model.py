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

from speechkit.language.cfg.grammar import Grammar, Rule, Symbol, parse_size, smallest_derivations

_SLACK = 2000  # nodes that a drawn parse may have beyond the smallest


class SentenceModel:
    """A grammar made probabilistic: `probabilities[head]` has one for each alternative of a nonterminal.

    They follow the grammar's weights, or where it has none, the number of different words that each
    alternative can lead to.
    """

    def __init__(self, grammar: Grammar) -> None:
        self.grammar = grammar
        uses = self.children_matrix(
            {head: [1.0] * len(rules) for head, rules in grammar.alternatives.items()}
        )
        # Symbols that lead to each other are in one group.
        _, groups = scipy.sparse.csgraph.connected_components(uses, connection="strong")
        self._group: list[int] = groups.tolist()
        self._bit_of = {word: bit for bit, word in enumerate(grammar.word_lines)}
        members: dict[int, list[Rule]] = {}
        for rule in grammar.rules:
            members.setdefault(self._group[rule.head], []).append(rule)
        below = {
            group: {self._group[child] for rule in rules for child in rule.children} - {group}
            for group, rules in members.items()
        }
        self._group_words: dict[int, int] = {}  # by group, a bit for each word that it leads to
        self.heads: list[int] = []  # children first, as far as recursion allows
        for group in TopologicalSorter(below).static_order():
            self._group_words[group] = reduce(or_, map(self._word_bits, members[group]))
            self.heads += dict.fromkeys(rule.head for rule in members[group])
        self.probabilities = {
            head: self._probabilities_of(rules) for head, rules in grammar.alternatives.items()
        }

    def children_matrix(self, probabilities: dict[int, list[float]]) -> "scipy.sparse.csc_array":
        """(symbols, symbols) The expected number of children of each column's symbol under each row's.

        `probabilities` gives the probability of each alternative of each nonterminal.
        """
        entries = [
            (probability, head, child)
            for head, rules in self.grammar.alternatives.items()
            for rule, probability in zip(rules, probabilities[head], strict=True)
            for child in rule.children
        ]
        values, rows, columns = zip(*entries, strict=True)
        indices = np.array(rows, np.int32), np.array(columns, np.int32)
        return scipy.sparse.csc_array((values, indices), shape=(len(self.grammar.names),) * 2)

    def _word_bits(self, rule: Rule) -> int:
        """The words that `rule` can lead to, as a bit set."""
        words = (1 << self._bit_of[symbol] for symbol in rule.body if isinstance(symbol, str))
        return reduce(or_, [*words, *(self._group_words.get(self._group[c], 0) for c in rule.children)], 0)

    def _recursive_children(self, rule: Rule) -> int:
        """The number of children of `rule` that can lead back to its head."""
        return sum(self._group[child] == self._group[rule.head] for child in rule.children)

    def has_words(self, symbol: int) -> bool:
        """Whether the nonterminal `symbol` can derive anything but the empty string."""
        return bool(self._group_words[self._group[symbol]])

    @cached_property
    def recursive(self) -> bool:
        """Whether the grammar has infinitely many sentences."""
        return any(
            self._recursive_children(rule) and self.has_words(rule.head) for rule in self.grammar.rules
        )

    def _probabilities_of(self, rules: Sequence[Rule]) -> list[float]:
        """The probability of each of one nonterminal's `rules`."""
        if rules[0].weighted:
            weights = [math.exp(-rule.cost) for rule in rules]
        else:
            recursions = [self._recursive_children(rule) for rule in rules]
            sizes = {
                i: self._word_bits(rule).bit_count() for i, rule in enumerate(rules) if not recursions[i]
            }
            mean_size = max(1.0, sum(sizes.values()) / max(1, sum(map(bool, sizes.values()))))
            # Less than one recursive child on average, so that a rule that calls itself comes to an end.
            recursive_weight = max(1.0, sum(size or mean_size for size in sizes.values())) / max(
                1, sum(recursions)
            )
            weights = [sizes.get(index, recursive_weight) or mean_size for index in range(len(rules))]
        total = sum(weights)
        return [weight / total for weight in weights]

    def sample(self, count: int, rng: np.random.Generator) -> Iterator[list[str]]:
        """Yield `count` random sentences, each as a list of words.

        Once a parse has grown too large, it is completed by the smallest derivations.
        """
        smallest = smallest_derivations(self.grammar.rules)
        bounds = {head: list(accumulate(weights))[:-1] for head, weights in self.probabilities.items()}
        for _ in range(count):
            words: list[str] = []
            pending: list[Symbol] = [self.grammar.start]
            slack = _SLACK
            while pending:
                if isinstance(symbol := pending.pop(), str):
                    words.append(symbol)
                    continue
                rule = self.grammar.alternatives[symbol][bisect(bounds[symbol], rng.random())]
                if (growth := parse_size(rule, smallest) - smallest[symbol].size) > slack:
                    rule, growth = smallest[symbol].rule, 0
                slack -= growth
                pending += reversed(rule.body)
            yield words
