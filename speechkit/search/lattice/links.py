"""The links that a search leaves between its tokens, from which a lattice is made.

A link is one arc of the graph, taken at one time. Of the links into one token, the winner stands for the
token itself, and heads a chain of those that lost to it by no more than the lattice's beam.
"""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

LINK = np.dtype(
    [
        ("source", "i4"),  # the token that it leaves
        ("loser", "i4"),  # the next link into the same token
        ("arc", "i4"),  # a cell of the graph, or a code below
        ("cost", "f4"),  # of the best path through it, less that of the best token of the frame before
        ("score", "f4"),  # the log-likelihood of the frame that it takes, if any
    ]
)
NONE = -1
# An HMM state's self-loop; no move at all; an end that the graph allows; and the end of a partial path.
LOOP, STAY, END, STOP = -1, -2, -3, -4
_WHOLE_BEAM = 1 << 24  # pruning counts in these parts of the beam, rounded down
_DEAD, _KEPT_LOSER = 2**31 - 1, 2**31 - 2
_FIRST_ROWS = 1 << 20
# The room of finished searches, at most one for each thread. Fresh pages would cost as much as the links do.
_spare: list[tuple[Array, Array]] = []


class LinkTable:
    """The links of one search, which are the first `count` of `rows`. Link 0 is the start."""

    def __init__(self, beam: float) -> None:
        self.beam, self.count = float(beam), 1
        try:
            self.rows, self._marks = _spare.pop()
        except IndexError:
            self.rows, self._marks = np.empty(_FIRST_ROWS, LINK), np.empty(_FIRST_ROWS, np.int32)
        self.rows[0] = (0, NONE, STAY, 0, 0)

    def make_room(self, tokens: Array) -> None:
        """Prune the links that lead to the living `tokens`, which it renumbers, and grow if many are left."""
        before, self.count = self.count, _prune(self.rows, self.count, tokens, self.beam, self._marks)
        if self.count == before or self.count > len(self.rows) // 2:
            self._grow()

    def join(self, tokens: Array, costs: Array) -> int:
        """Add a token at which the paths to `tokens` stop, with these `costs`, and give its link."""
        first, order = self.count, np.argsort(costs, kind="stable")
        while first + len(tokens) > len(self.rows):
            self._grow()
        self.count += len(tokens)
        stops = self.rows[first : self.count]
        stops["source"], stops["cost"], stops["arc"], stops["score"] = tokens[order], costs[order], STOP, 0
        stops["loser"] = [*range(first + 1, self.count), NONE]
        return first

    def close(self, end: int) -> Array:
        """The links on the paths to the token `end` that are within the beam. The table is then spent."""
        count = _prune(self.rows, self.count, np.array([end], np.int32), self.beam, self._marks)
        links = self.rows[:count].copy()
        if len(self.rows) == _FIRST_ROWS:
            _spare.append((self.rows, self._marks))
        del self.rows, self._marks
        return links

    def _grow(self) -> None:
        """Double the room."""
        full, self.rows = self.rows, np.empty(2 * len(self.rows), LINK)
        self.rows[: self.count], self._marks = full[: self.count], np.empty(len(self.rows), np.int32)


@kernel
def add_link(
    links: Array, free: int, winner: int, wins: bool, source: int, arc: int, cost: float, score: float
) -> None:
    """Add a link, at `free`, into the token whose link is `winner`. For a new token, those two are equal."""
    link, first = links[free], links[winner]
    if free == winner:
        link["loser"] = NONE
    else:
        link["loser"], first["loser"] = first["loser"], free
        if wins:
            link["source"], link["arc"], link["cost"] = first["source"], first["arc"], first["cost"]
            link["score"], link = first["score"], first
    link["source"], link["arc"], link["cost"], link["score"] = source, arc, cost, score


@kernel
def _prune(links: Array, count: int, tokens: Array, beam: float, marks: Array) -> int:
    """Keep only the links on paths that come within `beam` of the best path to one of `tokens`.

    Gives how many of the first `count` are left, and renumbers `tokens`. `marks` is scratch space.
    """
    for index in range(count):
        marks[index] = _DEAD  # a token's mark is the least that a path through it loses by
    for token in tokens:
        marks[token] = 0
    late, parts, kept = [0][:0], _WHOLE_BEAM / max(beam, 1e-9), 0
    for index in range(count - 1, 0, -1):
        if marks[index] > _WHOLE_BEAM:
            continue
        token = index
        while True:
            link = token
            while link != NONE:
                behind = float(marks[token])
                if links[link]["cost"] > links[token]["cost"]:
                    behind += (links[link]["cost"] - links[token]["cost"]) * parts
                if behind <= _WHOLE_BEAM:
                    source = links[link]["source"]
                    if link != token:
                        marks[link] = _KEPT_LOSER
                    if int(behind) < marks[source]:
                        marks[source] = int(behind)
                        if source > index:  # within a frame, a junction may come after its successors
                            late.append(source)
                link = links[link]["loser"]
            if not len(late):
                break
            token = late.pop()
    for index in range(count):
        if marks[index] != _DEAD:
            marks[index] = kept
            kept += 1
            late.append(index)
    for index in late:
        loser = links[index]["loser"]
        while loser != NONE and marks[loser] == _DEAD:
            loser = links[loser]["loser"]
        links[index]["loser"] = NONE if loser == NONE else marks[loser]
        links[index]["source"] = marks[links[index]["source"]]
    for index in late:
        links[marks[index]] = links[index]
    for index in range(len(tokens)):
        tokens[index] = marks[tokens[index]]
    return kept
