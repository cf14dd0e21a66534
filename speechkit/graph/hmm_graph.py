"""The graph that search walks, and its file."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from speechkit.graph.context import PDF, PHONE, POSITION, STATE
from speechkit.graph.fst import AUXILIARY, EPSILON, Fst
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS
from speechkit.runtime.arrays import Array, concatenated_ranges
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.errors import InputError
from speechkit.runtime.grouping import number_distinct, sort_by_group

JUNCTION = -1
_CELL = np.dtype([("column", "i4"), ("link", "i4"), ("label", "i4"), ("cost", "f4")], align=True)
_ARRAYS = ("states", "node_state", "final", "first_arc", "arc_target", "arc_word", "arc_cost")


@dataclass(frozen=True)
class Graph:
    """A search graph. A node is an HMM state, which takes frames, or a junction, which takes none.

    Self-loops are implicit, and their probabilities come from the model. So a graph serves every model that
    has the same topology and tree.
    """

    words: tuple[str, ...]
    states: Array  # (states, 4) phone, position, state and pdf
    node_state: Array  # (nodes,) a row of `states`, or JUNCTION
    final: Array  # (nodes,) the cost of ending here
    first_arc: Array  # (nodes + 1,)
    arc_target: Array
    arc_word: Array  # 1 + an index into `words`, or 0
    arc_cost: Array
    start: int  # a junction

    @cached_property
    def pdfs(self) -> Array:
        """The pdfs that occur in the graph, sorted. They are the columns of the scores that search takes."""
        return np.flatnonzero(np.bincount(self.states[:, PDF])).astype(np.int32)

    @cached_property
    def node_column(self) -> Array:
        """(nodes,) An index into `pdfs`, or JUNCTION."""
        columns = np.searchsorted(self.pdfs, self.states[:, PDF])
        return np.append(columns, JUNCTION).astype(np.int32)[self.node_state]

    @cached_property
    def cells(self) -> Array:
        """Each node followed by its arcs, so that the search finds all it needs in one cache line.

        field    of a node                 of an arc
        column   its `node_column`         its target's
        link     the cell after its arcs   its target's cell
        label    its index                 its word
        cost     of ending there           its cost
        """
        cells = np.empty(len(self.node_state) + len(self.arc_target), _CELL)
        _fill_cells(
            cells, self.node_column, self.final, self.first_arc, self.arc_target, self.arc_word, self.arc_cost
        )
        return cells

    @property
    def size(self) -> int:
        """The bytes that the graph takes in memory, once it has been searched."""
        return 2 * sum(getattr(self, name).nbytes for name in _ARRAYS) + 2000

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        named = {name: getattr(self, name) for name in _ARRAYS}
        return {**named, "words": np.array(self.words, object), "start": np.array([self.start], np.int32)}

    @classmethod
    def from_fst(cls, fst: Fst, states: Array, words: tuple[str, ...]) -> Self:
        """The graph of a transducer whose label n stands for `states[n − 1]`: labels move from arcs to nodes.

        Nodes keep the order of the transducer's states. A state that is entered by several labels becomes a
        node for each, and a junction after them.
        """
        rows = np.where((fst.input == EPSILON) | (fst.input >= AUXILIARY), JUNCTION, fst.input - 1)
        rows, targets = (
            np.append(rows, JUNCTION),
            np.append(fst.target, fst.start),
        )  # the start is entered too
        entered, is_first = number_distinct(targets.astype(np.int64) * (len(states) + 1) + rows)
        row, old_state = rows[is_first], targets[is_first]
        needs_junction = np.bincount(old_state, minlength=len(fst.final)) > 1
        needs_junction[old_state[row == JUNCTION]] = False
        old_state = np.append(old_state, np.flatnonzero(needs_junction))
        row = np.append(row, np.full(needs_junction.sum(), JUNCTION))
        order, starts = sort_by_group(2 * old_state + (row == JUNCTION), 2 * len(fst.final))
        node = np.empty_like(order)
        node[order] = np.arange(len(order))
        old_state, exit_node = old_state[order], starts[2::2] - 1
        inner = np.flatnonzero(exit_node[old_state] != np.arange(len(order)))
        arcs, first_arc = sort_by_group(np.concatenate([exit_node[fst.source], inner]), len(order))
        final = fst.final[old_state]
        final[inner] = np.inf
        return cls(
            words=words,
            states=states,
            node_state=row[order].astype(np.int32),
            final=final,
            first_arc=first_arc,
            arc_target=np.concatenate([node[entered[:-1]], exit_node[old_state[inner]]])[arcs],
            arc_word=np.concatenate([fst.output, np.zeros(len(inner), np.int32)])[arcs],
            arc_cost=np.concatenate([fst.cost, np.zeros(len(inner), np.float32)])[arcs],
            start=int(node[entered[-1]]),
        )


@kernel
def _fill_cells(
    cells: Array, columns: Array, final: Array, first_arc: Array, target: Array, word: Array, cost: Array
) -> None:
    """Write the table that `Graph.cells` describes."""
    for node in range(len(columns)):
        cell = cells[first_arc[node] + node]
        cell["column"], cell["link"] = columns[node], first_arc[node + 1] + node + 1
        cell["label"], cell["cost"] = node, final[node]
        for arc in range(first_arc[node], first_arc[node + 1]):
            cell = cells[arc + node + 1]
            cell["column"], cell["link"] = columns[target[arc]], first_arc[target[arc]] + target[arc]
            cell["label"], cell["cost"] = word[arc], cost[arc]


def total_size(graphs: Iterable[Graph]) -> int:
    """The bytes that these graphs take in memory."""
    return sum(graph.size for graph in graphs)


def graph_header(hmms: Hmms) -> Header:
    """The header of a graph's file, which records the HMMs that it was built for."""
    return Header("graph", {"tree": hmms.fingerprint})


def _junctions_form_a_loop(graph: Graph) -> bool:
    """Whether a path can return to a junction without taking a frame, so that search might never end."""
    alive = np.flatnonzero(graph.node_state == JUNCTION)
    while len(alive):
        reached = graph.arc_target[
            concatenated_ranges(graph.first_arc[alive], np.diff(graph.first_arc)[alive])
        ]
        reached = np.flatnonzero(np.bincount(reached[graph.node_state[reached] == JUNCTION]))
        if len(reached) == len(alive):
            return True
        alive = reached
    return False


def read_graph(source: Location, hmms: Hmms, model_name: str) -> Graph:
    """The graph in `source`, checked. Refuses one that was built for other HMMs than `hmms`."""
    bundle = read_bundle(source, "graph")
    if bundle.attributes.get("tree") != hmms.fingerprint:
        raise InputError(
            f"{bundle.name} was built for a model with other phones or another tree than {model_name}; "
            "run make-graph with this model"
        )
    return load_graph(bundle, hmms)


def load_graph(bundle: Bundle, hmms: Hmms) -> Graph:
    """The graph for `hmms` that `Graph.arrays` stored in `bundle`, checked."""
    words, states = bundle.texts("words"), bundle.integers("states", None, 4)
    limits = {PHONE: len(hmms.phones), POSITION: POSITIONS, PDF: hmms.tree.pdf_count}
    if any((states[:, column] >= limit).any() for column, limit in limits.items()) or (
        (states[:, STATE] >= hmms.phones.state_counts[states[:, PHONE]]).any()
    ):
        raise bundle.damaged("states")
    node_state = bundle.integers("node_state", None, least=JUNCTION, below=len(states))
    nodes = len(node_state)
    arc_target = bundle.integers("arc_target", None, below=nodes)
    graph = Graph(
        words=words,
        states=states,
        node_state=node_state,
        final=bundle.floats("final", nodes, below=None).astype(np.float32),
        first_arc=bundle.offsets("first_arc", len(arc_target)),
        arc_target=arc_target,
        arc_word=bundle.integers("arc_word", len(arc_target), below=len(words) + 1),
        arc_cost=bundle.floats("arc_cost", len(arc_target)).astype(np.float32),
        start=int(bundle.integers("start", 1, below=nodes)[0]),
    )
    if (
        len(graph.first_arc) != nodes + 1
        or node_state[graph.start] != JUNCTION
        or _junctions_form_a_loop(graph)
    ):
        raise bundle.damaged("first_arc")
    return graph
