"""From a trellis to a word lattice with one path, the best, for each sequence of words.

This is pruned determinisation (Povey et al., 2012), but a subset keeps its members as separate nodes, as in
disambiguation (Mohri and Riley, 2015). So every node has one time, and every arc is a whole word or pause.

A subset holds the tokens at which some sequence of words can end, each with its slack: by how much the best
whole path through it is worse than the best of all. The trail is a forest of the paths between subsets.
"""

import heapq
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from speechkit.graph.context import PDF
from speechkit.graph.hmm_graph import Graph
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.errors import UtteranceError
from speechkit.search.lattice.lattice import ARC, NO_WORD, Lattice
from speechkit.search.lattice.links import NONE
from speechkit.search.lattice.trellis import GOES_ON, STARTS_PAUSE, STARTS_WORD, Trellis

_BETWEEN, _IN_PAUSE, _IN_WORD = GOES_ON, STARTS_PAUSE, STARTS_WORD
_DELTA = 1e-4  # slacks that are closer count as equal
# At the last token, arcs take no time: a pause ends, then two more words may, and then the lattice.
_RANKS = 4
_WORK_PER_STEP, _LEAST_WORK = 50, 1 << 20  # the guard against a lattice that grows exponentially
_int64 = cast(Callable[[Any], int], np.int64)  # in a kernel, `int` would leave an int32 as it is


def determinise(trellis: Trellis, graph: Graph, beam: float) -> tuple[Lattice, float]:
    """The lattice of every word sequence within `beam` of the best, and the beam that it really has.

    That is narrower only if the whole would take too much work, which is spent on the best paths first.
    """
    work = _LEAST_WORK + _WORK_PER_STEP * len(trellis.steps)
    trail, edges, beam = _subsets(trellis.first_step, trellis.steps, len(graph.words), float(beam), work)
    if beam < 0:
        raise UtteranceError(
            "the graph has a word's label far from its phones, which a lattice cannot hold; use make-graph"
        )
    keys, columns, costs, visits = _arcs(trail, edges, trellis.steps, trellis.times, trellis.exits)
    order = np.argsort(keys, kind="stable")
    numbers = np.argsort(order)
    arcs = np.zeros(len(columns), ARC)
    arcs["source"], arcs["target"] = numbers[columns[:, 0]], numbers[columns[:, 1]]
    # Paths were traced from their ends, so their visits are backwards.
    arcs["first_visit"], arcs["end_visit"] = len(visits) - columns[:, 4], len(visits) - columns[:, 3]
    arcs["word"], arcs["graph"], arcs["acoustic"] = columns[:, 2], costs[:, 0], costs[:, 1]
    states = np.column_stack([graph.states[visits[::-1, 0], :PDF], visits[::-1, 1]]).astype(np.int32)
    times = trellis.times[keys[order] // _RANKS]
    return Lattice(graph.words, times, arcs[np.argsort(arcs["source"], kind="stable")], states), beam


@kernel
def _table(values: list[int], width: int) -> Array:
    """(rows, width) The values as an array."""
    table = np.empty((len(values) // width, width), np.int32)
    for index in range(len(values)):
        table[index // width, index % width] = values[index]
    return table


@kernel
def _add(values: list[int], first: int, second: int, third: int) -> int:
    """Add a row to a flat table of three columns, and give its number."""
    values.append(first)
    values.append(second)
    values.append(third)
    return len(values) // 3 - 1


@kernel
def _subsets(
    first_step: Array, steps: Array, words: int, beam: float, work: int
) -> tuple[Array, Array, float]:
    """The subset construction, best first. Gives the trail, the edges, and the beam, or −1 on a stray label.

    A row of the trail is the row before it, a step, and a key that sorts it topologically. Row 0 is the end
    of the lattice, and each member of a subset has a row with none before it. An edge is a row at which a
    word ends, the row that it then joins, and the word.
    """
    last, no_step = len(first_step) - 2, len(steps) - 1
    trail, edges = [NONE, NONE, _RANKS * last + 3], [0][:0]
    # A member: its token, the next word if that is named already, its slack, its row, and the next member.
    members = [(0, 0, 0.0, NONE, NONE)]
    queue = [(0.0, 0, 0, 0)]  # new subsets: the least slack, its token, the first member, and their word
    subsets = [(0.0, 0, 0, 0)][
        :0
    ]  # the least slack, the first member, its row, the last with that best token
    subset_at, head = np.full(last + 1, NONE, np.int32), np.full(last + 1, NONE, np.int32)
    member_of = np.full(words + 1, NONE, np.int32)
    # A path from the subset: its word, the next word, its phase, its slack, the path that it extends and by
    # which step, and the next path at its token.
    paths, rows = [(0, 0, 0, 0.0, 0, 0, 0)], [0]
    ended, unwritten, named, reached_beam = [(0, 0)], [0][:0], [0][:0], beam
    while len(queue):
        least, best_token, first, word = heapq.heappop(queue)

        # An earlier subset serves if the two differ only in members that are beyond this one's beam.
        subset, joins = _int64(subset_at[best_token]), len(edges)
        while subset != NONE:
            its_least, other, row, _ = subsets[subset]
            member = first
            while other != NONE:
                token, pending, slack, _, other = members[other]
                slack += least - its_least
                own = members[member]
                if member != NONE and own[0] == token and own[1] == pending and abs(own[2] - slack) < _DELTA:
                    _add(edges, own[3], row, word)
                    member = own[4]
                elif slack <= beam:
                    member = first
                    break
                row += 1
            if member == NONE:
                break
            while len(edges) > joins:
                edges.pop()
            subset = subsets[subset][3]
        if subset != NONE:
            continue
        if work < 0 < least:
            reached_beam = min(reached_beam, least)
            continue

        subsets.append((least, first, len(trail) // 3, _int64(subset_at[best_token])))
        subset_at[best_token] = len(subsets) - 1
        paths.clear()
        rows.clear()
        ended.clear()
        member, furthest, token = first, members[first][0], 0
        while member != NONE:  # from the latest token to the earliest
            token, pending, slack, tip, member = members[member]
            rows.append(_add(trail, NONE, NONE, _RANKS * token + (1 if pending else 2)))
            if tip != NONE:
                _add(edges, tip, rows[-1], word)
            paths.append(
                (pending, 0, _BETWEEN if token else _IN_PAUSE, slack, NONE, NONE, _int64(head[token]))
            )
            head[token] = len(paths) - 1

        # Follow every path to the end of its next word.
        while token <= furthest:
            path, head[token] = _int64(head[token]), NONE
            while path != NONE:
                word, pending, phase, slack, _, _, sibling = paths[path]
                ends = token == last
                for index in range(first_step[token], first_step[token + 1]):
                    step = steps[index]
                    total, kind, target = slack + step["slack"], _int64(step["kind"]), step["target"]
                    if total > beam or (phase == _BETWEEN and kind == GOES_ON):
                        continue
                    if phase == _IN_WORD and kind != GOES_ON:
                        ends = True
                        continue
                    label = _int64(step["word"])
                    if label and pending:
                        return _table(trail, 3), _table(edges, 3), -1.0
                    its_word, its_next = (word, pending + label) if word else (label, 0)
                    its_phase = phase if kind == GOES_ON else kind
                    rival = _int64(head[target])
                    while rival != NONE:
                        old = paths[rival]
                        if (
                            old[0] == its_word
                            and old[1] == its_next
                            and (old[2] == its_phase or target == last)
                        ):
                            if total < old[3]:
                                paths[rival] = its_word, its_next, its_phase, total, path, index, old[6]
                                rows[rival] = NONE
                            break
                        rival = old[6]
                    if rival == NONE:
                        paths.append(
                            (its_word, its_next, its_phase, total, path, index, _int64(head[target]))
                        )
                        rows.append(NONE)
                        head[target], furthest = len(paths) - 1, max(furthest, target)
                if ends:
                    ended.append((token, path))
                path = sibling
            token += 1
        work -= len(paths)

        for token, path in ended:
            word, pending, phase, slack, _, _, _ = paths[path]
            earlier = path
            while rows[earlier] == NONE:
                unwritten.append(earlier)
                earlier = paths[earlier][4]
            while len(unwritten):
                earlier = unwritten.pop()
                index = paths[earlier][5]
                rows[earlier] = _add(trail, rows[paths[earlier][4]], index, _RANKS * steps[index]["target"])
            tip = rows[path]
            if phase == _BETWEEN or (word and phase == _IN_PAUSE):  # what is left takes no time
                tip = _add(trail, tip, no_step, _RANKS * last)
            if word:
                if member_of[word] == NONE:
                    named.append(word)
                members.append((token, pending, slack, tip, _int64(member_of[word])))
                member_of[word] = len(members) - 1
            elif token == last:
                _add(edges, tip, 0, NO_WORD)
            else:
                return _table(trail, 3), _table(edges, 3), -1.0
        while len(named):
            word = named.pop()
            first = best = member = _int64(member_of[word])
            while member != NONE:
                best = member if members[member][2] < members[best][2] else best
                member = members[member][4]
            heapq.heappush(queue, (members[best][2], members[best][0], first, word))
            member_of[word] = NONE
    return _table(trail, 3), _table(edges, 3), reached_beam


@kernel
def _arcs(trail: Array, edges: Array, steps: Array, times: Array, exits: Array) -> tuple[Array, ...]:
    """Trace back from the end, and cut the trail where words and pauses start.

    Gives each node's key; each arc's source, target, word, first visit and end visit; its graph and acoustic
    costs; and each visit's state and frames.
    """
    latest, earlier = np.full(len(trail), NONE, np.int32), np.full(len(edges), NONE, np.int32)
    for edge in range(len(edges)):
        earlier[edge], latest[edges[edge, 1]] = latest[edges[edge, 1]], edge
    node_of, nodes = np.full(len(trail), NONE, np.int32), [0]
    keys, columns, visits, costs = [0][:0], [0][:0], [0][:0], [(0.0, 0.0)][:0]
    while len(keys) < len(nodes):
        node = len(keys)
        keys.append(trail[nodes[node], 2])
        edge = _int64(latest[nodes[node]])
        is_pause = trail[nodes[node], 0] != NONE  # and so it has no edge, but its own row leads to it
        while is_pause or edge != NONE:
            row, word = (nodes[node], 0) if is_pause else (_int64(edges[edge, 0]), _int64(edges[edge, 2]))
            token, first_visit = trail[row, 2] // _RANKS, len(visits) // 2
            graph, acoustic, left = 0.0, exits[token], times[token]
            while trail[row, 0] != NONE:
                step, row = steps[trail[row, 1]], _int64(trail[row, 0])
                graph, acoustic, time = (
                    graph + step["graph"],
                    acoustic + step["acoustic"],
                    times[trail[row, 2] // _RANKS],
                )
                if step["state"] != NONE:
                    visits.append(step["state"])
                    visits.append(left - time)
                    left = time
                if step["kind"] != GOES_ON and time > 0:
                    break
            if node_of[row] == NONE:
                node_of[row] = len(nodes)
                nodes.append(row)
            _add(columns, _int64(node_of[row]), node, word)
            columns.append(first_visit)
            columns.append(len(visits) // 2)
            costs.append((graph, acoustic))
            edge, is_pause = NONE if is_pause else earlier[edge], False
    both = np.empty((len(costs), 2))
    for index in range(len(costs)):
        both[index, 0], both[index, 1] = costs[index]
    return _table(keys, 1)[:, 0], _table(columns, 5), both, _table(visits, 2)
