"""The phones that an LR parser predicts, as HMMs in their contexts.

Nothing is flattened beforehand: a recursive grammar has no end of stacks. The parser is asked about a stack
when a hypothesis first reaches it, and the answer is kept in arrays that the compiled search can read.
"""

import math
from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from speechkit.language.cfg.lr_table import LrTable
from speechkit.language.cfg.parser import Ending, Move, Parser
from speechkit.models.durations import FREE, Durations, place_of
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE, Position
from speechkit.models.tree import FIELD, POSITION
from speechkit.runtime.arrays import Array

UNASKED = -1
NODE = np.dtype([("first", "i4"), ("count", "i4"), ("newest", "i4")], align=True)  # `newest` is the search's
ARC = np.dtype([("model", "i4"), ("target", "i4"), ("cost", "f8"), ("word", "u8")], align=True)
UNIT, SIZE, PDFS = range(3)  # the columns of a model; its pdfs run to the end of the row


def with_room(array: Array, size: int) -> Array:
    """The same rows, in an array that has at least `size`."""
    if size <= len(array):
        return array
    grown = np.empty((2 * size, *array.shape[1:]), array.dtype)
    grown[: len(array)].view(np.uint8)[...] = array.view(np.uint8)  # NumPy copies records field by field
    return grown


class _Node(NamedTuple):
    """A point between two phones."""

    stack: int
    may_pause: bool
    left: int
    allowed: frozenset[int] | None  # next phones, if the last one's model has assumed some


class Step(NamedTuple):
    """What an arc stands for."""

    phone: int
    position: int
    move: Move | None  # none for a pause


class Predictions:
    """Node 0 is the start. Costs are in nats at the grammar's scale. It serves one thread."""

    def __init__(
        self, table: LrTable, hmms: Hmms, durations: Durations | None, sil_prob: float, word_cost: float
    ) -> None:
        self.parser, self.hmms, self._durations = Parser(table), hmms, durations
        self._word_cost = word_cost
        self._pause_cost, self._run_on_cost = (
            -math.log(p) if p else math.inf for p in (sil_prob, 1 - sil_prob)
        )
        self._triphones = bool((hmms.tree.nodes[:, FIELD] != POSITION).any())
        self._in_context = self._triphones or (durations is not None and durations.edges == "pause")
        self.nodes, self.arcs = np.empty(0, NODE), np.empty(0, ARC)
        self.models = np.empty((0, PDFS + hmms.phones.state_counts.max()), np.int32)
        self.steps: list[Step] = []
        self._nodes: list[_Node] = []
        self._node_numbers: dict[_Node, int] = {}
        self._model_numbers: dict[tuple[int, ...], int] = {}
        self._model_in: dict[tuple[int, int, int, int], int] = {}
        self._moves: dict[int, Sequence[Move]] = {}
        self._endings: dict[int, Ending | None] = {}
        self._codes: dict[str | None, int] = {None: 0}
        self._node(_Node(self.parser.start, True, SILENCE, None))

    def _node(self, node: _Node) -> int:
        if node not in self._node_numbers:
            self._node_numbers[node] = number = len(self._nodes)
            self._nodes.append(node)
            self.nodes = with_room(self.nodes, number + 1)
            self.nodes[number] = 0, UNASKED, -1
        return self._node_numbers[node]

    def _model(self, phone: int, left: int, right: int, position: int) -> int:
        if (key := (phone, left, right, position)) not in self._model_in:
            states = np.arange(*self.hmms.phones.first_state[phone : phone + 2])
            pdfs = self.hmms.tree.pdfs(states, np.tile(key[1:], (len(states), 1))).tolist()
            unit = FREE
            if self._durations is not None:
                unit = self._durations.units[phone, place_of(self._durations.edges, *key[1:])]
            if (row := (unit, len(pdfs), *pdfs)) not in self._model_numbers:
                self._model_numbers[row] = number = len(self._model_numbers)
                self.models = with_room(self.models, number + 1)
                self.models[number, : len(row)] = row
            self._model_in[key] = self._model_numbers[row]
        return self._model_in[key]

    def _moves_from(self, stack: int) -> Sequence[Move]:
        if stack not in self._moves:
            self._moves[stack] = self.parser.moves(stack)
        return self._moves[stack]

    def _code(self, word: str | None) -> int:
        """A hash of each word, of which the search makes one for each sequence of words."""
        if word not in self._codes:
            self._codes[word] = int.from_bytes(blake2b(str(word).encode(), digest_size=8).digest()) | 1
        return self._codes[word]

    def _ways(self, move: Move, phone: int, position: int, left: int) -> list[tuple[int, int]]:
        """The models of a move's phone, each with its node. Next phones that give one model share it."""
        ends_word = move.word is not None
        if not self._in_context:
            node = _Node(move.stack, ends_word, SILENCE, None)
            return [(self._model(phone, SILENCE, SILENCE, position), self._node(node))]
        groups: dict[int, set[int]] = {}
        following = {(one.label - 1) // POSITIONS for one in self._moves_from(move.stack)}
        for right in sorted(following | {SILENCE} if ends_word else following):
            groups.setdefault(self._model(phone, left, right, position), set()).add(right)
        heard = phone if self._triphones else min(phone, SILENCE + 1)
        return [
            (
                model,
                self._node(
                    _Node(move.stack, ends_word, heard, frozenset(own) if groups.keys() - {model} else None)
                ),
            )
            for model, own in groups.items()
        ]

    def ask(self, number: int) -> None:
        """Give a node its arcs."""
        node, first, arcs = self._nodes[number], len(self.steps), []
        if node.may_pause and self._pause_cost < math.inf and self._allows(node, SILENCE):
            target = self._node(_Node(node.stack, False, SILENCE, None))
            arcs.append((self._model(SILENCE, SILENCE, SILENCE, Position.NONE), target, self._pause_cost, 0))
            self.steps.append(Step(SILENCE, Position.NONE, None))
        toll = self._run_on_cost if node.may_pause else 0
        for move in self._moves_from(node.stack) if toll < math.inf else ():
            phone, position = divmod(move.label - 1, POSITIONS)
            if self._allows(node, phone):
                cost = toll + move.cost + self._word_cost * (move.word is not None)
                for model, target in self._ways(move, phone, position, node.left):
                    arcs.append((model, target, cost, self._code(move.word)))
                    self.steps.append(Step(phone, position, move))
        self.arcs = with_room(self.arcs, len(self.steps))
        self.arcs[first : len(self.steps)] = arcs
        self.nodes[number] = first, len(arcs), -1

    @staticmethod
    def _allows(node: _Node, phone: int) -> bool:
        return node.allowed is None or phone in node.allowed

    def ending(self, number: int) -> Ending | None:
        """How the sentence can end at this node, if it can."""
        node = self._nodes[number]
        if node.stack not in self._endings:
            self._endings[node.stack] = self.parser.ending(node.stack)
        if (found := self._endings[node.stack]) is None or not self._allows(node, SILENCE):
            return None
        cost = found.cost + (self._run_on_cost if node.may_pause else 0)
        return found._replace(cost=cost) if cost < math.inf else None
