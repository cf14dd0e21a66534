"""A generalised LR parser that predicts phones, for a search that keeps many stacks at once."""

import heapq
import json
import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from speechkit.language.cfg.lr_table import LrTable
from speechkit.language.cfg.productions import Production

Step = int | str  # a reduction by this production, or to this word
_Piece = str | int | list["_Piece"]  # text, a symbol that derives no words, or a run of pieces

_NOTHING = -1  # what lies below the start


class Move(NamedTuple):
    """Any reductions, then the shift of one phone."""

    label: int
    word: str | None  # the one that `label` finishes
    cost: float  # of the rules and the pronunciation, in nats
    stack: int
    steps: tuple[Step, ...]


class Ending(NamedTuple):
    cost: float
    steps: tuple[Step, ...]


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if re.search(r'[\s()"]', text) else text


class Parser:
    """A stack is the number of a pair, its top state and the stack below, so equal stacks are one.

    A word's phones are all popped together, so inside a word each state replaces the one before.
    """

    def __init__(self, table: LrTable) -> None:
        self.table = table
        self._pairs: list[tuple[int, int]] = []
        self._numbers: dict[tuple[int, int], int] = {}
        self.start = self._push(0, _NOTHING)

    def __len__(self) -> int:
        return len(self._pairs)

    def _push(self, state: int, below: int) -> int:
        pair = state, below
        number = self._numbers.setdefault(pair, len(self._pairs))
        if number == len(self._pairs):
            self._pairs.append(pair)
        return number

    def _reduce(self, below: int, production: Production) -> tuple[int, int]:
        for _ in range(len(production.body) - 1):
            below = self._pairs[below][1]
        return self.table.states[self._pairs[below][0]].goto[production.head], below

    def _reductions(self, stack: int) -> Iterator[tuple[int, int, float, tuple[Step, ...]]]:
        """Each `(state, below, cost, steps)` that reductions alone reach, by its cheapest way."""
        order = count()  # breaks ties, as the numbers of stacks depend on what was asked before
        heap: list[tuple[float, int, tuple[int, int], tuple[Step, ...]]] = [(0.0, -1, self._pairs[stack], ())]
        seen = set()
        while heap:
            cost, _, pair, steps = heapq.heappop(heap)
            if pair in seen:
                continue
            seen.add(pair)
            state, below = pair
            yield state, below, cost, steps
            for index in self.table.states[state].reductions:
                production = self.table.productions[index]
                reduced = self._reduce(below, production)
                heapq.heappush(heap, (cost + production.cost, next(order), reduced, (*steps, index)))

    def _shifts(self, state: int, base: int, cost: float, steps: tuple[Step, ...]) -> list[Move]:
        """`base` is the stack at the start of the word."""
        states = self.table.states
        moves = [Move(label, None, cost, self._push(to, base), steps) for label, to in states[state].shifts]
        for label, word, paid in states[state].finishes:
            top, below = states[self._pairs[base][0]].goto[word], base
            taken = [*steps, word]
            while len((now := states[top]).reductions) == 1 and not now.goto and not now.accepts:
                production = self.table.productions[now.reductions[0]]
                taken.append(now.reductions[0])
                paid += production.cost
                top, below = self._reduce(below, production)
            moves.append(Move(label, word, cost + paid, self._push(top, below), tuple(taken)))
        return moves

    def moves(self, stack: int) -> list[Move]:
        """Every phone that can come next. Each leads on to some sentence."""
        state, below = self._pairs[stack]
        if state >= self.table.first_inner:
            found = self._shifts(state, below, 0.0, ())
            if len(self.table.states[state].finishes) < 2:
                return found
        else:
            found = []
            for state, below, cost, steps in self._reductions(stack):
                if self.table.states[state].goto:
                    found += self._shifts(state, self._push(state, below), cost, steps)
        best: dict[tuple[int, str | None, int], Move] = {}
        for move in found:
            key = move.label, move.word, move.stack
            if key not in best or move.cost < best[key].cost:
                best[key] = move
        return list(best.values())

    def ending(self, stack: int) -> Ending | None:
        """The cheapest way to end the sentence here, if there is one."""
        if stack == self.start:
            empty = self.table.empty.get(self.table.grammar.start)
            return None if empty is None else Ending(empty.cost, ())
        if self._pairs[stack][0] < self.table.first_inner:
            for state, _, cost, steps in self._reductions(stack):
                if self.table.states[state].accepts:
                    return Ending(cost, steps)
        return None

    def _node(self, production: Production, parts: Iterable[_Piece]) -> list[_Piece]:
        rest, names = iter(parts), self.table.grammar.names
        children: list[_Piece] = [next(rest) if gap is None else gap for gap in production.template]
        name = names[production.head] if production.head < len(names) else None
        return [f" ({_quoted(name)}", children, ")"] if name else children

    def tree(self, steps: Iterable[Step]) -> str:
        """The parse in brackets, from the steps of a path's moves and then those of its ending."""
        pieces: list[_Piece] = []
        for step in steps:
            if isinstance(step, str):
                pieces.append(" " + _quoted(step))
            else:
                production = self.table.productions[step]
                first = len(pieces) - len(production.body)
                pieces[first:] = [self._node(production, pieces[first:])]
        text = []
        pieces = pieces[::-1] or [self.table.grammar.start]
        while pieces:
            if isinstance(piece := pieces.pop(), str):
                text.append(piece)
            else:
                pieces += reversed(
                    self._node(self.table.empty[piece], ()) if isinstance(piece, int) else piece
                )
        return "".join(text).lstrip()
