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
from speechkit.language.cfg.parser import LrParser, PredictedPhone, SentenceEnd
from speechkit.models.durations import FREE, Durations, place_of
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE, Position
from speechkit.models.tree import FIELD, POSITION
from speechkit.runtime.arrays import Array

UNEXPANDED = -1  # the arc count of a node that the parser has not yet been asked about
# A node has `count` arcs from `first` on. The search keeps its latest hypothesis there in `newest`.
NODE = np.dtype([("first", "i4"), ("count", "i4"), ("newest", "i4")], align=True)
# An arc is one phone. `word` is the hash of the word that it ends, or 0.
ARC = np.dtype([("model", "i4"), ("target", "i4"), ("cost", "f8"), ("word", "u8")], align=True)
UNIT, STATE_COUNT, PDFS = range(3)  # columns of a phone model: duration unit, states, then their pdfs


def with_capacity(array: Array, size: int) -> Array:
    """`array` if it has at least `size` rows, or else a larger array that starts with its rows."""
    if size <= len(array):
        return array
    grown = np.empty((2 * size, *array.shape[1:]), array.dtype)
    grown[: len(array)].view(np.uint8)[...] = array.view(np.uint8)  # NumPy copies records field by field
    return grown


class NodeKey(NamedTuple):
    """What identifies a node of the network, which is a point between two phones."""

    stack: int  # the parser's
    may_pause: bool
    left: int  # the phone before, as far as the models depend on it
    allowed: frozenset[int] | None  # the right contexts that the last phone's model assumed, or None for any


class ArcLabel(NamedTuple):
    """The phone of an arc, its position in the word, and the parser's prediction that made it."""

    phone: int
    position: int
    predicted: PredictedPhone | None  # None for a pause


class PhoneNetwork:
    """The phones that the parser predicts, as a network of HMMs that grows as the search reaches its nodes.

    The compiled search reads the arrays `nodes`, `arcs` and `models`. Node 0 is the start, and `labels` has
    one entry for each arc. Costs are in nats at the grammar's scale. A network serves one thread.
    """

    def __init__(
        self, table: LrTable, hmms: Hmms, durations: Durations | None, sil_prob: float, word_cost: float
    ) -> None:
        self.parser, self.hmms, self._durations = LrParser(table), hmms, durations
        self._word_cost = word_cost
        self._pause_cost, self._no_pause_cost = (
            -math.log(p) if p else math.inf for p in (sil_prob, 1 - sil_prob)
        )
        self._triphones = bool((hmms.tree.nodes[:, FIELD] != POSITION).any())
        self._in_context = self._triphones or (durations is not None and durations.edges == "pause")
        self.nodes, self.arcs = np.empty(0, NODE), np.empty(0, ARC)
        self.models = np.empty((0, PDFS + hmms.phones.state_counts.max()), np.int32)
        self.labels: list[ArcLabel] = []
        self._nodes: list[NodeKey] = []
        self._node_numbers: dict[NodeKey, int] = {}
        self._model_numbers: dict[tuple[int, ...], int] = {}
        self._model_by_context: dict[tuple[int, int, int, int], int] = {}
        self._predicted: dict[int, Sequence[PredictedPhone]] = {}
        self._sentence_ends: dict[int, SentenceEnd | None] = {}
        self._word_hashes: dict[str | None, int] = {None: 0}
        self._node(NodeKey(self.parser.start, True, SILENCE, None))

    def _node(self, node: NodeKey) -> int:
        """The number of a node, which is added with no arcs if it is new."""
        if node not in self._node_numbers:
            self._node_numbers[node] = number = len(self._nodes)
            self._nodes.append(node)
            self.nodes = with_capacity(self.nodes, number + 1)
            self.nodes[number] = 0, UNEXPANDED, -1
        return self._node_numbers[node]

    def _model(self, phone: int, left: int, right: int, position: int) -> int:
        """The row of `models` for a phone in this context, which is added if it is new."""
        if (key := (phone, left, right, position)) not in self._model_by_context:
            states = np.arange(*self.hmms.phones.first_state[phone : phone + 2])
            pdfs = self.hmms.tree.pdfs(states, np.tile(key[1:], (len(states), 1))).tolist()
            unit = FREE
            if self._durations is not None:
                unit = self._durations.units[phone, place_of(self._durations.edges, *key[1:])]
            if (row := (unit, len(pdfs), *pdfs)) not in self._model_numbers:
                self._model_numbers[row] = number = len(self._model_numbers)
                self.models = with_capacity(self.models, number + 1)
                self.models[number, : len(row)] = row
            self._model_by_context[key] = self._model_numbers[row]
        return self._model_by_context[key]

    def _phones_after(self, stack: int) -> Sequence[PredictedPhone]:
        """The parser's predictions for `stack`, which are cached."""
        if stack not in self._predicted:
            self._predicted[stack] = self.parser.predict_phones(stack)
        return self._predicted[stack]

    def _word_hash(self, word: str | None) -> int:
        """A 64-bit hash of `word`, or 0 for None. The search combines these to tell word sequences apart."""
        if word not in self._word_hashes:
            self._word_hashes[word] = int.from_bytes(blake2b(str(word).encode(), digest_size=8).digest()) | 1
        return self._word_hashes[word]

    def _models_and_targets(
        self, predicted: PredictedPhone, phone: int, position: int, left: int
    ) -> list[tuple[int, int]]:
        """The `(model, target node)` of each arc for a predicted phone whose left context is `left`.

        Right contexts that give the same model share one arc.
        """
        ends_word = predicted.word is not None
        if not self._in_context:
            node = NodeKey(predicted.stack, ends_word, SILENCE, None)
            return [(self._model(phone, SILENCE, SILENCE, position), self._node(node))]
        groups: dict[int, set[int]] = {}
        following = {(successor.label - 1) // POSITIONS for successor in self._phones_after(predicted.stack)}
        for right in sorted(following | {SILENCE} if ends_word else following):
            groups.setdefault(self._model(phone, left, right, position), set()).add(right)
        # Without triphones, all that matters of the left context is whether it is silence.
        next_left = phone if self._triphones else min(phone, SILENCE + 1)
        pairs = []
        for model, rights in groups.items():
            allowed = frozenset(rights) if len(groups) > 1 else None
            pairs.append((model, self._node(NodeKey(predicted.stack, ends_word, next_left, allowed))))
        return pairs

    def expand(self, number: int) -> None:
        """Give the node `number` its arcs: an optional pause, and each phone that the parser predicts."""
        node, first, arcs = self._nodes[number], len(self.labels), []
        if node.may_pause and self._pause_cost < math.inf and self._allows(node, SILENCE):
            target = self._node(NodeKey(node.stack, False, SILENCE, None))
            arcs.append((self._model(SILENCE, SILENCE, SILENCE, Position.NONE), target, self._pause_cost, 0))
            self.labels.append(ArcLabel(SILENCE, Position.NONE, None))
        boundary_cost = self._no_pause_cost if node.may_pause else 0
        for predicted in self._phones_after(node.stack) if boundary_cost < math.inf else ():
            phone, position = divmod(predicted.label - 1, POSITIONS)
            if self._allows(node, phone):
                cost = boundary_cost + predicted.cost + self._word_cost * (predicted.word is not None)
                for model, target in self._models_and_targets(predicted, phone, position, node.left):
                    arcs.append((model, target, cost, self._word_hash(predicted.word)))
                    self.labels.append(ArcLabel(phone, position, predicted))
        self.arcs = with_capacity(self.arcs, len(self.labels))
        self.arcs[first : len(self.labels)] = arcs
        self.nodes[number] = first, len(arcs), -1

    @staticmethod
    def _allows(node: NodeKey, phone: int) -> bool:
        """Whether `phone` is a right context that the model before `node` allows."""
        return node.allowed is None or phone in node.allowed

    def sentence_end(self, number: int) -> SentenceEnd | None:
        """The cost and reductions of ending the sentence at the node `number`, or None if it cannot end."""
        node = self._nodes[number]
        if node.stack not in self._sentence_ends:
            self._sentence_ends[node.stack] = self.parser.sentence_end(node.stack)
        if (end := self._sentence_ends[node.stack]) is None or not self._allows(node, SILENCE):
            return None
        cost = end.cost + (self._no_pause_cost if node.may_pause else 0)
        return end._replace(cost=cost) if cost < math.inf else None
