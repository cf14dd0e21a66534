"""The LR(0) automaton of a grammar over phones, with its conflicts kept for a generalised parser.

A word is a rule whose body is phones. An item inside a word predicts nothing, so the states fall into two
kinds that are built in turn: those between words, and trees of phones for the words that each expects.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from speechkit.language.cfg.grammar import Grammar, Symbol
from speechkit.language.cfg.productions import Production, without_empty_rules
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError

Pronunciations = Sequence[tuple[tuple[int, ...], float]]  # of a word: phone labels, and a cost in nats

_EFFORT_PER_ITEM = 40  # allowed beyond the limit, for a grammar that is merely long
_STATE_EFFORT = 20


class WordEnd(NamedTuple):
    """The shift of a word's last phone and the reduction to that word, with the pronunciation's cost."""

    label: int
    word: str
    cost: float


@dataclass(slots=True)
class LrState:
    """One row of the LR table: every action that the parser may take in this state."""

    shifts: Sequence[tuple[int, int]] = ()  # a label, and the state inside a word that it leads to
    word_ends: Sequence[WordEnd] = ()
    reductions: Sequence[int] = ()  # indices of productions
    goto: Mapping[Symbol, int] = field(default_factory=dict)  # empty inside a word
    accepts: bool = False


class Conflicts(NamedTuple):
    """The number of states that have each kind of conflict."""

    shift_reduce: int
    reduce_reduce: int
    homophones: int


@dataclass(frozen=True)
class LrTable:
    """The LR(0) action table of a grammar over phones, with the productions that it reduces by."""

    grammar: Grammar
    productions: Sequence[Production]
    empty: Mapping[int, Production]  # each symbol's cheapest derivation of no words
    states: Sequence[LrState]  # the start is first
    first_in_word: int  # this state and those after it lie inside words

    @property
    def conflicts(self) -> Conflicts:
        """Count the states in which the parser must follow more than one action."""
        return Conflicts(
            sum(bool(state.reductions and state.goto) for state in self.states),
            sum(len(state.reductions) > 1 for state in self.states),
            sum(len({end.label for end in state.word_ends}) < len(state.word_ends) for state in self.states),
        )


class _TableBuilder:
    """Builds the states of an LR table from productions and pronunciations.

    An LR item is an index into `next_symbol`, which lays all bodies end to end, with a None after each.
    """

    def __init__(self, grammar: Grammar, productions: Sequence[Production]) -> None:
        self.grammar = grammar
        self.next_symbol: list[Symbol | None] = [grammar.start, None]
        self.production_ended_by: dict[int, int] = {}
        self.first_items: dict[int, list[int]] = defaultdict(list)
        for index, production in enumerate(productions):
            self.first_items[production.head].append(len(self.next_symbol))
            self.next_symbol += production.body
            self.production_ended_by[len(self.next_symbol)] = index
            self.next_symbol.append(None)
        self.states: list[LrState] = []
        self.effort_left = limits.LR_EFFORT + _EFFORT_PER_ITEM * len(self.next_symbol)

    def _spend(self, effort: int) -> None:
        """Count `effort` against the limit on building a table, and raise an InputError once it is passed."""
        self.effort_left -= effort
        if self.effort_left < 0:
            raise InputError(
                f"{self.grammar.name}: the LR table is too large, and was given up at {len(self.states):,} "
                "states; merge rules that can start with the same words, or use fewer optional parts in a row"
            )

    def _goto_kernels(self, items: Iterable[int]) -> dict[Symbol, tuple[int, ...]]:
        """For each symbol that comes next in some of `items`, those items advanced past it."""
        moved = defaultdict(list)
        for item in items:
            if (symbol := self.next_symbol[item]) is not None:
                moved[symbol].append(item + 1)
        return {symbol: tuple(sorted(kernel)) for symbol, kernel in moved.items()}

    def _closure_kernels(self, symbols: frozenset[int]) -> dict[Symbol, tuple[int, ...]]:
        """The goto kernels of the items that closure adds to a state that expects these nonterminals."""
        seen, queue, items = set(symbols), sorted(symbols), []
        for symbol in queue:
            for item in self.first_items[symbol]:
                items.append(item)
                if isinstance(first := self.next_symbol[item], int) and first not in seen:
                    seen.add(first)
                    queue.append(first)
        self._spend(2 * len(items))
        return self._goto_kernels(items)

    def add_states_between_words(self) -> None:
        """Add the LR(0) states of the grammar over words, with the start state first."""
        kernels: list[tuple[int, ...]] = [(0,)]
        numbers = {kernels[0]: 0}
        closures: dict[frozenset[int], dict[Symbol, tuple[int, ...]]] = {}
        for kernel in kernels:
            from_kernel = self._goto_kernels(kernel)
            expected = frozenset(symbol for symbol in from_kernel if isinstance(symbol, int))
            if expected not in closures:
                closures[expected] = self._closure_kernels(expected)
            targets = dict(closures[expected])
            for symbol, items in from_kernel.items():
                targets[symbol] = tuple(sorted(items + targets.get(symbol, ())))
            goto = {}
            for symbol, target in targets.items():
                goto[symbol] = numbers.setdefault(target, len(kernels))
                if goto[symbol] == len(kernels):
                    kernels.append(target)
                    self._spend(_STATE_EFFORT)
            self._spend(len(kernel) + sum(map(len, targets.values())))
            reductions = [
                self.production_ended_by[item] for item in kernel if item in self.production_ended_by
            ]
            self.states.append(LrState(reductions=reductions, goto=goto, accepts=kernel[0] == 1))

    def add_states_inside_words(self, pronunciations: Mapping[str, Pronunciations]) -> None:
        """Give each state between words a prefix tree of the phones of the words that it expects."""
        entries = [
            (labels, word, cost) for word, variants in pronunciations.items() for labels, cost in variants
        ]
        entries_of = defaultdict(list)
        for index, (labels, word, _) in enumerate(entries):
            entries_of[word].append(index)
            self.effort_left += _EFFORT_PER_ITEM * len(labels)
        numbers: dict[tuple[int, tuple[int, ...]], int] = {}
        queue: list[tuple[LrState, int, Sequence[int]]] = []

        def branch(state: LrState, depth: int, members: Sequence[int]) -> None:
            """Give `state` its actions for phone number `depth` of the entries listed in `members`."""
            self._spend(_STATE_EFFORT + len(members))
            by_next_label, word_ends, shifts = defaultdict(list), [], []
            for member in members:
                labels, word, cost = entries[member]
                if len(labels) == depth + 1:
                    word_ends.append(WordEnd(labels[depth], word, cost))
                else:
                    by_next_label[labels[depth]].append(member)
            for label, rest in by_next_label.items():
                number = numbers.setdefault((depth, tuple(rest)), len(self.states))
                if number == len(self.states):
                    self.states.append(LrState())
                    queue.append((self.states[number], depth + 1, rest))
                shifts.append((label, number))
            state.shifts, state.word_ends = tuple(shifts), tuple(word_ends)

        roots: dict[frozenset[str], LrState] = {}
        for state in [state for state in self.states if state.goto]:
            words = frozenset(symbol for symbol in state.goto if isinstance(symbol, str))
            if (root := roots.setdefault(words, state)) is state:
                branch(state, 0, sorted(index for word in words for index in entries_of[word]))
            state.shifts, state.word_ends = root.shifts, root.word_ends
        while queue:
            branch(*queue.pop())


def build_table(
    grammar: Grammar, pronounce: Callable[[str], Pronunciations], vocabulary_name: str
) -> LrTable:
    """Build the LR table of a grammar over phones, for HMM-LR (Hirata et al., 1989, §2).

    `pronounce` gives a word's pronunciations. If it gives none, an InputError says that the word is missing
    from `vocabulary_name`.
    """
    pronunciations = {word: variants for word in grammar.word_lines if (variants := pronounce(word))}
    grammar.require_words(pronunciations, vocabulary_name)
    productions, empty = without_empty_rules(grammar)
    builder = _TableBuilder(grammar, productions)
    builder.add_states_between_words()
    first_in_word = len(builder.states)
    builder.add_states_inside_words(pronunciations)
    return LrTable(grammar, productions, empty, builder.states, first_in_word)
