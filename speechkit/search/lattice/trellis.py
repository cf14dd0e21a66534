"""The trellis: a search's pruned links as an acyclic graph of HMM states, with exact costs."""

from typing import NamedTuple

import numpy as np

from speechkit.graph.context import POSITION, STATE
from speechkit.graph.hmm_graph import Graph
from speechkit.models.phones import Position
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lattice.links import END, LOOP, NONE, STAY, STOP

GOES_ON, STARTS_PAUSE, STARTS_WORD = range(3)
STEP = np.dtype(
    [
        ("target", "i4"),
        ("kind", "i4"),  # one of the three above
        ("word", "i4"),  # the graph's label, which may come before the word's phones
        ("state", "i4"),  # the row of `Graph.states` that it enters, or NONE
        ("graph", "f8"),
        ("acoustic", "f8"),  # unscaled; for a step that starts a word or a pause, without its source's exit
        ("slack", "f8"),  # what taking it adds to the cost of the best way on from its source
    ],
    align=True,
)
_TIE = 1e-6  # nats added to a link that tied and lost, so that the search's own path is the only best one


class Trellis(NamedTuple):
    """Tokens in topological order, from the start to the only end, and the steps between them."""

    times: Array  # (tokens,) the frames that each has taken
    exits: Array  # (tokens,) the acoustic cost of leaving its HMM state
    first_step: Array  # (tokens + 1,)
    steps: Array  # of the type STEP, and then one more, which goes nowhere at no cost


def trellis_of(links: Array, graph: Graph, transitions: Array, scale: float, penalty: float) -> Trellis:
    """The trellis of pruned `links`, which all lead to one token.

    `transitions` (columns, 2) are the search's costs of staying in a state and leaving it, times `scale`.
    """
    position, is_first = graph.states[:, POSITION], graph.states[:, STATE] == 0
    kinds = np.full(len(position), GOES_ON, np.int32)
    kinds[is_first & (position == Position.NONE)] = STARTS_PAUSE
    kinds[is_first & ((position == Position.BEGIN) | (position == Position.SINGLE))] = STARTS_WORD
    steps = np.zeros(len(links), STEP)
    steps[-1] = (0, STARTS_WORD, 0, NONE, 0, 0, 0)
    start, unscaled = int(graph.first_arc[graph.start] + graph.start), transitions.astype(float) / scale
    tokens = _fill_steps(links, graph.cells, start, graph.node_state, kinds, unscaled, scale, penalty, steps)
    return Trellis(*tokens, steps)


@kernel
def _in_order(links: Array) -> tuple[Array, Array]:
    """The tokens among `links` in topological order, and each one's place in that order."""
    places, order, count = np.zeros(len(links), np.int32), np.zeros(len(links), np.int32), 1
    for index in range(1, len(links)):
        places[index] = NONE
    for index in range(len(links)):
        if links[index]["loser"] != NONE:
            places[links[index]["loser"]] = 0  # no token, and so it needs no place
    waiting = [0][:0]
    for index in range(len(links)):
        if places[index] == NONE:
            waiting.append(index)
        while len(waiting):
            token = link = waiting[-1]
            while link != NONE and places[links[link]["source"]] != NONE:
                link = links[link]["loser"]
            if link != NONE:
                waiting.append(links[link]["source"])
            else:
                places[waiting.pop()], order[count] = count, token
                count += 1
    return order[:count], places


@kernel
def _fill_steps(
    links: Array,
    cells: Array,
    start: int,
    node_state: Array,
    kinds: Array,
    transitions: Array,
    scale: float,
    penalty: float,
    steps: Array,
) -> tuple[Array, Array, Array]:
    """Write a step for each link but the first, which is the start. Gives the rest of a `Trellis`."""
    order, places = _in_order(links)
    count = len(order)
    times, cell_of, exits = np.zeros(count, np.int32), np.zeros(count, np.int32), np.zeros(count)
    first_step = np.zeros(count + 2, np.int32)
    for index in range(1, len(links)):
        first_step[places[links[index]["source"]] + 2] += 1
    for token in range(count):
        first_step[token + 2] += first_step[token + 1]
    cell_of[0] = start
    for token in range(1, count):
        index = winner = order[token]
        while index != NONE:
            link = links[index]
            source, arc = places[link["source"]], link["arc"]
            step, node = steps[first_step[source + 1]], cells[cell_of[source]]
            first_step[source + 1] += 1
            step["target"], step["state"] = token, NONE
            times[token], cell_of[token] = times[source], cell_of[source] if arc < 0 else cells[arc]["link"]
            column = cells[cell_of[token]]["column"] if arc >= 0 or arc == LOOP else NONE
            acoustic = (
                transitions[column, 0] if arc == LOOP else 0.0 if arc in (STAY, STOP) else exits[source]
            )
            if column >= 0:
                acoustic -= link["score"]
                times[token] += 1
                exits[token] = transitions[column, 1]
            if arc >= 0:
                step["graph"], step["word"] = cells[arc]["cost"], cells[arc]["label"]
                if column >= 0:
                    step["state"] = node_state[cells[cell_of[token]]["label"]]
                    step["kind"] = kinds[step["state"]]
            elif arc == END:
                step["graph"] = node["cost"]
            if index != winner and link["cost"] - links[winner]["cost"] < 10 * _TIE:
                step["graph"] += _TIE
            step["slack"] = step["graph"] + scale * acoustic + (penalty if step["word"] else 0.0)
            step["acoustic"] = acoustic if step["kind"] == GOES_ON else acoustic - exits[source]
            index = link["loser"]
    remaining = np.zeros(count)
    for token in range(count - 2, -1, -1):
        remaining[token] = np.inf
        for index in range(first_step[token], first_step[token + 1]):
            steps[index]["slack"] += remaining[steps[index]["target"]]
            remaining[token] = min(remaining[token], steps[index]["slack"])
        for index in range(first_step[token], first_step[token + 1]):
            steps[index]["slack"] -= remaining[token]
    return times, exits, first_step[:-1]
