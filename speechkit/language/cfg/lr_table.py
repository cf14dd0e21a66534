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

Spelling = Sequence[tuple[tuple[int, ...], float]]  # a word's ways: phone labels, and a cost in nats

_EFFORT_PER_ITEM = 40  # allowed beyond the limit, for a grammar that is merely long
_STATE_EFFORT = 20


class Finish(NamedTuple):
    """The shift of a word's last phone, and the reduction to that word."""

    label: int
    word: str
    cost: float


@dataclass(slots=True)
class State:
    shifts: Sequence[tuple[int, int]] = ()  # a label, and the state inside a word that it leads to
    finishes: Sequence[Finish] = ()
    reductions: Sequence[int] = ()  # productions
    goto: Mapping[Symbol, int] = field(default_factory=dict)  # empty inside a word
    accepts: bool = False


class Conflicts(NamedTuple):
    """Numbers of states."""

    shift_reduce: int
    reduce_reduce: int
    homophones: int


@dataclass(frozen=True)
class LrTable:
    grammar: Grammar
    productions: Sequence[Production]
    empty: Mapping[int, Production]  # the cheapest way for a symbol to derive no words
    states: Sequence[State]  # the start is first
    first_inner: int  # this state and those after it lie inside words

    @property
    def conflicts(self) -> Conflicts:
        return Conflicts(
            sum(bool(state.reductions and state.goto) for state in self.states),
            sum(len(state.reductions) > 1 for state in self.states),
            sum(len({end.label for end in state.finishes}) < len(state.finishes) for state in self.states),
        )


class _Builder:
    """An item is a place in `self.after`, which lays all bodies end to end, with a None after each."""

    def __init__(self, grammar: Grammar, productions: Sequence[Production]) -> None:
        self.grammar = grammar
        self.after: list[Symbol | None] = [grammar.start, None]
        self.completed: dict[int, int] = {}
        self.openings: dict[int, list[int]] = defaultdict(list)
        for index, production in enumerate(productions):
            self.openings[production.head].append(len(self.after))
            self.after += production.body
            self.completed[len(self.after)] = index
            self.after.append(None)
        self.states: list[State] = []
        self.effort = limits.LR_EFFORT + _EFFORT_PER_ITEM * len(self.after)

    def _spend(self, effort: int) -> None:
        self.effort -= effort
        if self.effort < 0:
            raise InputError(
                f"{self.grammar.name}: the LR table is too large, and was given up at {len(self.states):,} "
                "states; merge rules that can start with the same words, or use fewer optional parts in a row"
            )

    def _advanced(self, items: Iterable[int]) -> dict[Symbol, tuple[int, ...]]:
        moved = defaultdict(list)
        for item in items:
            if (symbol := self.after[item]) is not None:
                moved[symbol].append(item + 1)
        return {symbol: tuple(sorted(kernel)) for symbol, kernel in moved.items()}

    def _predicted(self, symbols: frozenset[int]) -> dict[Symbol, tuple[int, ...]]:
        seen, queue, items = set(symbols), sorted(symbols), []
        for symbol in queue:
            for item in self.openings[symbol]:
                items.append(item)
                if isinstance(first := self.after[item], int) and first not in seen:
                    seen.add(first)
                    queue.append(first)
        self._spend(2 * len(items))
        return self._advanced(items)

    def add_states_between_words(self) -> None:
        kernels: list[tuple[int, ...]] = [(0,)]
        numbers = {kernels[0]: 0}
        predictions: dict[frozenset[int], dict[Symbol, tuple[int, ...]]] = {}
        for kernel in kernels:
            own = self._advanced(kernel)
            wanted = frozenset(symbol for symbol in own if isinstance(symbol, int))
            if wanted not in predictions:
                predictions[wanted] = self._predicted(wanted)
            targets = dict(predictions[wanted])
            for symbol, items in own.items():
                targets[symbol] = tuple(sorted(items + targets.get(symbol, ())))
            goto = {}
            for symbol, target in targets.items():
                goto[symbol] = numbers.setdefault(target, len(kernels))
                if goto[symbol] == len(kernels):
                    kernels.append(target)
                    self._spend(_STATE_EFFORT)
            self._spend(len(kernel) + sum(map(len, targets.values())))
            reductions = [self.completed[item] for item in kernel if item in self.completed]
            self.states.append(State(reductions=reductions, goto=goto, accepts=kernel[0] == 1))

    def add_states_inside_words(self, spellings: Mapping[str, Spelling]) -> None:
        ways = [(labels, word, cost) for word, spelling in spellings.items() for labels, cost in spelling]
        ways_of = defaultdict(list)
        for index, (labels, word, _) in enumerate(ways):
            ways_of[word].append(index)
            self.effort += _EFFORT_PER_ITEM * len(labels)
        numbers: dict[tuple[int, tuple[int, ...]], int] = {}
        queue: list[tuple[State, int, Sequence[int]]] = []

        def branch(state: State, depth: int, members: Sequence[int]) -> None:
            self._spend(_STATE_EFFORT + len(members))
            onward, finishes, shifts = defaultdict(list), [], []
            for member in members:
                labels, word, cost = ways[member]
                if len(labels) == depth + 1:
                    finishes.append(Finish(labels[depth], word, cost))
                else:
                    onward[labels[depth]].append(member)
            for label, rest in onward.items():
                number = numbers.setdefault((depth, tuple(rest)), len(self.states))
                if number == len(self.states):
                    self.states.append(State())
                    queue.append((self.states[number], depth + 1, rest))
                shifts.append((label, number))
            state.shifts, state.finishes = tuple(shifts), tuple(finishes)

        roots: dict[frozenset[str], State] = {}
        for state in [state for state in self.states if state.goto]:
            words = frozenset(symbol for symbol in state.goto if isinstance(symbol, str))
            if (root := roots.setdefault(words, state)) is state:
                branch(state, 0, sorted(index for word in words for index in ways_of[word]))
            state.shifts, state.finishes = root.shifts, root.finishes
        while queue:
            branch(*queue.pop())


def build_table(grammar: Grammar, spell: Callable[[str], Spelling], vocabulary: str) -> LrTable:
    """`spell` gives nothing for an unknown word, and `vocabulary` says in messages where it should be."""
    spellings = {word: ways for word in grammar.word_lines if (ways := spell(word))}
    grammar.require_words(spellings, vocabulary)
    productions, empty = without_empty_rules(grammar)
    builder = _Builder(grammar, productions)
    builder.add_states_between_words()
    first_inner = len(builder.states)
    builder.add_states_inside_words(spellings)
    return LrTable(grammar, productions, empty, builder.states, first_inner)
