"""From HTK's names of phones in context, such as `k-ae+t`, to decision trees that choose the same states."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from speechkit.models.phones import POSITIONS, SILENCE, Position
from speechkit.models.tree import LEFT, POSITION, RIGHT, Tree
from speechkit.runtime.arrays import Array

NO_CONTEXT = -1  # in place of the number of a neighbour that a name does not give
_NAME = re.compile(r"(?:(.+?)-)?(.+?)(?:\+(.+))?", re.DOTALL)


def split_name(name: str) -> tuple[str | None, str, str | None]:
    """The left neighbour, the phone and the right neighbour in a name, with None for any that it lacks."""
    match = _NAME.fullmatch(name)
    return (match[1], match[2], match[3]) if match else (None, name, None)


def pdf_table(listed: Mapping[tuple[int, int], int], neighbours: Array, *, cross_word: bool) -> Array:
    """(positions, phones, phones) The pdf of one state, by its place in the word and its two neighbours.

    `listed` gives pdfs by left and right context, and `neighbours` (phones,) the context that each phone
    gives. An unlisted pair gets the pdf that is listed most often with its left context and with its right
    one. Where HTK tied by a tree, and one pdf is listed with both, that is the leaf that its tree would give.
    """
    pairs, size = np.array(list(listed)), len(neighbours) + 1  # the last row and column are NO_CONTEXT
    pdfs, choices = np.unique(list(listed.values()), return_inverse=True)
    counts = np.full((2, size, len(pdfs)), 1e-6)
    for side in range(2):
        np.add.at(counts[side], (pairs[:, side], choices), 1)
    by_left, by_right = counts[0] / np.bincount(choices) ** 0.999, counts[1]  # ties go to the commonest
    guesses = pdfs[np.array([(row * by_right).argmax(axis=1) for row in by_left])]
    table = np.full((size, size), -1)
    table[pairs[:, 0], pairs[:, 1]] = pdfs[choices]
    if cross_word:  # beside silence, a name without that context is the next best
        table[SILENCE] = np.where(table[SILENCE] < 0, table[NO_CONTEXT], table[SILENCE])
        table[:, SILENCE] = np.where(table[:, SILENCE] < 0, table[:, NO_CONTEXT], table[:, SILENCE])
    table = np.where(table < 0, guesses, table)
    if cross_word:
        return table[np.ix_(neighbours, neighbours)][None]
    edge = np.full_like(neighbours, NO_CONTEXT)
    lefts = [neighbours if at in (Position.INTERNAL, Position.END) else edge for at in Position]
    rights = [neighbours if at in (Position.BEGIN, Position.INTERNAL) else edge for at in Position]
    return np.array([table[np.ix_(left, right)] for left, right in zip(lefts, rights, strict=True)])


class TreeBuilder:
    """Makes a `Tree` from a table of pdfs for each state in turn."""

    def __init__(self, phone_count: int) -> None:
        self._width = max(phone_count, POSITIONS)
        self._roots: list[int] = []
        self._nodes: list[list[int]] = []
        self._questions: dict[tuple[int, ...], int] = {}

    def add(self, table: Array) -> None:
        """Add the next state, whose pdfs are (positions, left phones, right phones). An axis may be 1."""
        self._roots.append(self._link(table, (POSITION, LEFT, RIGHT)))

    def _link(self, table: Array, fields: Sequence[int]) -> int:
        """The link to a tree for `table`, which has an axis for each of `fields`."""
        if not fields:
            return -1 - int(table)
        alike: dict[bytes, list[int]] = {}
        for value, part in enumerate(table):
            alike.setdefault(part.tobytes(), []).append(value)
        return self._choose(list(alike.values()), table, fields)

    def _choose(self, groups: Sequence[list[int]], table: Array, fields: Sequence[int]) -> int:
        """The link to a tree that first tells apart these groups of values of the first field, by halves."""
        if len(groups) == 1:
            return self._link(table[groups[0][0]], fields[1:])
        no, yes = groups[: len(groups) // 2], groups[len(groups) // 2 :]
        asked = tuple(sorted(value for group in yes for value in group))
        index, node = len(self._nodes), [fields[0], self._questions.setdefault(asked, len(self._questions))]
        self._nodes.append(node)
        node += self._choose(no, table, fields), self._choose(yes, table, fields)
        return index

    def tree(self) -> Tree:
        """The tree of the states so far."""
        questions = np.zeros((len(self._questions), self._width if self._nodes else 0), np.uint8)
        for values, number in self._questions.items():
            questions[number, values] = 1
        return Tree(
            np.array(self._roots, np.int32), np.array(self._nodes, np.int32).reshape(-1, 4), questions
        )
