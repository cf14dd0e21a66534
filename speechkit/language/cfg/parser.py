"""A generalised LR parser that predicts phones, for a search that keeps many stacks at once."""

import heapq
import json
import re
from collections.abc import Iterable, Iterator
from itertools import count
from typing import NamedTuple

from speechkit.language.cfg.lr_table import LrTable
from speechkit.language.cfg.productions import Production

Reduction = int | str  # by the production with this index, or to this word
_Piece = str | int | list["_Piece"]  # text, a symbol that derives no words, or a run of pieces

_BOTTOM = -1  # what lies below the start


class PredictedPhone(NamedTuple):
    """A phone that can come next, with the reductions that go with its shift and the resulting stack."""

    label: int  # the phone and its position in the word
    word: str | None  # the word that this phone ends, if any
    cost: float  # of the rules and the pronunciation, in nats
    stack: int  # after the shift
    reductions: tuple[Reduction, ...]


class SentenceEnd(NamedTuple):
    """The reductions that take a stack to the accepting state, and their cost in nats."""

    cost: float
    reductions: tuple[Reduction, ...]


def _quoted(text: str) -> str:
    """`text`, in quotes if it has a character that would break a bracketed parse."""
    return json.dumps(text, ensure_ascii=False) if re.search(r'[\s()"]', text) else text


class LrParser:
    """A generalised LR parser that tells which phones can follow a stack, and where a sentence can end.

    A stack is an integer that numbers a pair, its top state and the stack below, so equal stacks have equal
    numbers. `start` is the initial stack. A word's phones are all popped together, so inside a word each
    state replaces the one before.
    """

    def __init__(self, table: LrTable) -> None:
        self.table = table
        self._pairs: list[tuple[int, int]] = []
        self._numbers: dict[tuple[int, int], int] = {}
        self.start = self._push(0, _BOTTOM)

    def __len__(self) -> int:
        """The number of different stacks made so far."""
        return len(self._pairs)

    def _push(self, state: int, below: int) -> int:
        """The stack that has `state` on top of the stack `below`."""
        pair = state, below
        number = self._numbers.setdefault(pair, len(self._pairs))
        if number == len(self._pairs):
            self._pairs.append(pair)
        return number

    def _reduce(self, below: int, production: Production) -> tuple[int, int]:
        """Reduce by `production`, given the stack below the top state. Returns the new `(state, below)`."""
        for _ in range(len(production.body) - 1):
            below = self._pairs[below][1]
        return self.table.states[self._pairs[below][0]].goto[production.head], below

    def _reduced_stacks(self, stack: int) -> Iterator[tuple[int, int, float, tuple[Reduction, ...]]]:
        """Yield `(state, below, cost, reductions)` for each stack that reductions alone make of `stack`.

        Each comes once, by its cheapest reductions. The first is `stack` itself.
        """
        order = count()  # breaks ties, as the numbers of stacks depend on what was asked before
        heap: list[tuple[float, int, tuple[int, int], tuple[Reduction, ...]]] = [
            (0.0, -1, self._pairs[stack], ())
        ]
        seen = set()
        while heap:
            cost, _, pair, reductions = heapq.heappop(heap)
            if pair in seen:
                continue
            seen.add(pair)
            state, below = pair
            yield state, below, cost, reductions
            for index in self.table.states[state].reductions:
                production = self.table.productions[index]
                reduced = self._reduce(below, production)
                heapq.heappush(heap, (cost + production.cost, next(order), reduced, (*reductions, index)))

    def _shifts(
        self, state: int, base: int, cost: float, reductions: tuple[Reduction, ...]
    ) -> list[PredictedPhone]:
        """The phones that `state` can shift, after `reductions` that cost `cost`.

        `base` is the stack at the start of the word. A word's last phone also takes any reductions that then
        have no alternative.
        """
        states = self.table.states
        phones = [
            PredictedPhone(label, None, cost, self._push(target, base), reductions)
            for label, target in states[state].shifts
        ]
        for label, word, word_cost in states[state].word_ends:
            top, below = states[self._pairs[base][0]].goto[word], base
            taken = [*reductions, word]
            while (
                len((top_state := states[top]).reductions) == 1
                and not top_state.goto
                and not top_state.accepts
            ):
                production = self.table.productions[top_state.reductions[0]]
                taken.append(top_state.reductions[0])
                word_cost += production.cost
                top, below = self._reduce(below, production)
            phones.append(PredictedPhone(label, word, cost + word_cost, self._push(top, below), tuple(taken)))
        return phones

    def predict_phones(self, stack: int) -> list[PredictedPhone]:
        """Every phone that the grammar allows after `stack`: the prediction step of HMM-LR.

        See Hirata, Kawabata and Hanazawa (1989), §2. Each phone leads on to some complete sentence.
        """
        state, below = self._pairs[stack]
        if state >= self.table.first_in_word:
            phones = self._shifts(state, below, 0.0, ())
            if len(self.table.states[state].word_ends) < 2:
                return phones
        else:
            phones = []
            for state, below, cost, reductions in self._reduced_stacks(stack):
                if self.table.states[state].goto:
                    phones += self._shifts(state, self._push(state, below), cost, reductions)
        best: dict[tuple[int, str | None, int], PredictedPhone] = {}
        for phone in phones:
            key = phone.label, phone.word, phone.stack
            if key not in best or phone.cost < best[key].cost:
                best[key] = phone
        return list(best.values())

    def sentence_end(self, stack: int) -> SentenceEnd | None:
        """The cheapest reductions that end the sentence at `stack`, or None if it cannot end there."""
        if stack == self.start:
            empty = self.table.empty.get(self.table.grammar.start)
            return None if empty is None else SentenceEnd(empty.cost, ())
        if self._pairs[stack][0] < self.table.first_in_word:
            for state, _, cost, reductions in self._reduced_stacks(stack):
                if self.table.states[state].accepts:
                    return SentenceEnd(cost, reductions)
        return None

    def _tree_node(self, production: Production, parts: Iterable[_Piece]) -> list[_Piece]:
        """The pieces of one node of a parse, from those of its body. An unnamed node gets no brackets."""
        rest, names = iter(parts), self.table.grammar.names
        children: list[_Piece] = [
            next(rest) if omitted is None else omitted for omitted in production.template
        ]
        name = names[production.head] if production.head < len(names) else None
        return [f" ({_quoted(name)}", children, ")"] if name else children

    def parse_tree(self, reductions: Iterable[Reduction]) -> str:
        """A sentence's parse in brackets, from the reductions of its phones and then those of its end."""
        pieces: list[_Piece] = []
        for reduction in reductions:
            if isinstance(reduction, str):
                pieces.append(" " + _quoted(reduction))
            else:
                production = self.table.productions[reduction]
                first = len(pieces) - len(production.body)
                pieces[first:] = [self._tree_node(production, pieces[first:])]
        text = []
        pieces = pieces[::-1] or [self.table.grammar.start]
        while pieces:
            if isinstance(piece := pieces.pop(), str):
                text.append(piece)
            else:
                pieces += reversed(
                    self._tree_node(self.table.empty[piece], ()) if isinstance(piece, int) else piece
                )
        return "".join(text).lstrip()
