"""From Kaldi's one tree over phones and pdf classes to a tree for each state of each unit."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from speechkit.io.kaldi.trees import PDF_CLASS, KaldiTree
from speechkit.io.streams import FormatError
from speechkit.models.importers.kaldi.phones import KaldiPhones
from speechkit.models.phones import POSITIONS, SILENCE
from speechkit.models.tree import LEFT, NO, POSITION, RIGHT, YES, Tree
from speechkit.runtime import limits

_MOST_ANSWERS = 1 << 27  # in the table of questions

Branches = list[tuple[int, int | None]]  # a question and the node for yes, with any other answer last


class TreeConverter:
    """Builds a `Tree`, one state at a time. A fault in Kaldi's tree raises `FormatError`."""

    def __init__(self, tree: KaldiTree, phones: KaldiPhones) -> None:
        self._tree, self._phones = tree, phones
        # The phone of each column of a question about a neighbour: by position, and then by unit.
        self._neighbours = [unit[position] for position in range(POSITIONS) for unit in phones.numbers]
        self._width = len(self._neighbours)
        self._roots: list[int] = []
        self._nodes: list[list[int]] = []
        self._questions: dict[bytes, int] = {}
        self._context_branches: dict[int, Branches] = {}
        self._steps = 0
        self.silence_had_context = False

    def _count(self, steps: int) -> None:
        self._steps += steps
        if self._steps > limits.TREE_NODES or len(self._questions) * self._width > _MOST_ANSWERS:
            raise FormatError("it is too intricate to convert")

    def _branches(self, index: int, values: list[int] | tuple[int, ...]) -> Branches:
        """Where the node `index` sends each of `values`, as questions about their columns."""
        columns, node = defaultdict(list), self._tree.nodes[index]
        for column, value in enumerate(values):
            columns[node.child(value)].append(column)
        self._count(len(values) // 100)
        *asked, last = columns
        branches: Branches = []
        for child in asked:
            answers = np.zeros(self._width, np.uint8)
            answers[columns[child]] = 1
            branches.append((self._questions.setdefault(answers.tobytes(), len(self._questions)), child))
            self._count(1)
        return [*branches, (-1, last)]

    def _ask(self, index: int, unit: int, pdf_class: int) -> tuple[int, Branches]:
        """The column of a context that the node `index` asks about, and its branches for one state."""
        node = self._tree.nodes[index]
        if node.key == PDF_CLASS:
            return POSITION, [(-1, node.child(pdf_class))]
        if node.key == self._tree.centre:
            return POSITION, self._branches(index, self._phones.numbers[unit])
        if index not in self._context_branches:
            self._context_branches[index] = self._branches(index, self._neighbours)
        branches = self._context_branches[index]
        if unit == SILENCE and len(branches) > 1:  # search gives silence no context, so the majority decides
            self.silence_had_context = True
            children = list(map(node.child, self._neighbours))
            self._count(len(children) * len(branches) // 100)
            branches = [(-1, max((child for _, child in branches), key=children.count))]
        return LEFT if node.key < self._tree.centre else RIGHT, branches

    def add_state(self, unit: int, pdf_class: int, renumber: Callable[[int], int]) -> None:
        """Add the tree of the next state. `renumber` gives the pdf that stands for each of Kaldi's."""
        self._roots.append(0)
        waiting: list[tuple[int | None, Callable[[int], None]]]
        waiting = [(0, partial(self._roots.__setitem__, len(self._roots) - 1))]
        while waiting:
            index, link = waiting.pop()
            self._count(1)
            if index is None or not (node := self._tree.nodes[index]).children:
                if index is None or node.pdf is None:
                    raise FormatError(f"it has no pdf for a state of {self._phones.names[unit]}")
                link(-1 - renumber(node.pdf))
                continue
            field, (*asked, (_, otherwise)) = self._ask(index, unit, pdf_class)
            for question, child in asked:
                link(len(self._nodes))
                self._nodes.append(row := [field, question, 0, 0])
                waiting.append((child, partial(row.__setitem__, YES)))
                link = partial(row.__setitem__, NO)
            waiting.append((otherwise, link))

    def tree(self) -> Tree:
        """The trees of all the states that were added."""
        nodes = np.array(self._nodes, np.int32).reshape(-1, 4)
        questions = np.frombuffer(b"".join(self._questions), np.uint8).reshape(-1, self._width)
        units = len(self._phones.names)
        of_neighbours = questions[np.unique(nodes[nodes[:, 0] != POSITION, 1])].reshape(-1, POSITIONS, units)
        if (of_neighbours == of_neighbours[:, :1]).all():  # no question needs a neighbour's position
            questions = questions[:, : max(units, POSITIONS)]
        return Tree(np.array(self._roots, np.int32), nodes, questions.copy())
