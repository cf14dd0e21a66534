"""Swapping the language model of a lattice.

A node is split into one for each history that the two models tell apart. Each word's arc then loses the old
model's cost and gains the new one's, and keeps the cost of its pronunciation and of any silence.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from speechkit.language.ngram.automaton import EMPTY, Automaton, step
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import Options, option
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.paths import Incoming, incoming_arcs, node_costs

_MOST_ARCS = 1 << 24  # before pruning, when each takes some 150 bytes
_ROUNDING = 1e-6  # nats
_SCRAMBLE = 0x2545F4914F6CDD1D  # the multiplier of xorshift*


@dataclass(frozen=True, kw_only=True)
class RescoreOptions(Options):
    lattice_beam: float = option(
        8.0, "Drop paths this much worse than the new best, in nats at the graph's scale.", above=0
    )
    max_histories: int = option(
        32, "Split each node into at most this many, keeping the best histories.", least=1, most=10_000
    )


class LatticeModel(NamedTuple):
    """A language model, with the labels of one lattice."""

    automaton: Automaton
    words: Array  # (labels,) the model's number for each label, or -1 if it has none
    any_route: bool = False  # whether it charged the cheapest route, as a graph does; only for the old model


def rescore(
    lattice: Lattice,
    costs: Array,
    old: LatticeModel,
    new: LatticeModel,
    options: RescoreOptions,
    *,
    complete: bool = True,
) -> Lattice:
    """`lattice` with the costs of `new` for those of `old`, pruned. `costs` (arcs,) are the present ones.

    Unless its paths are `complete`, they have not paid for the end of the sentence, and still do not.
    """
    incoming = incoming_arcs(lattice)
    rows, changes, nodes = _expand(
        incoming, costs[incoming.arcs], old, new, complete, float(options.lattice_beam), options.max_histories
    )
    if len(rows) > _MOST_ARCS:
        raise UtteranceError(
            f"its lattice grows to over {_MOST_ARCS:,} arcs; "
            "lower --max-histories or --lattice-beam, or cut it into shorter utterances"
        )
    if nodes[-1] != len(lattice.times) - 1:
        raise UtteranceError("the new model allows no path of its lattice; give a model that has its words")
    order = np.argsort(rows[:, 0], kind="stable")
    sources, targets, originals = rows[order].T
    arcs = lattice.arcs[originals]
    arcs["source"], arcs["target"] = sources, targets
    arcs["graph"] += changes[order]
    expanded = replace(lattice, times=lattice.times[nodes], arcs=arcs)
    return _pruned(expanded, costs[originals] + changes[order], options.lattice_beam)


def _pruned(lattice: Lattice, costs: Array, beam: float) -> Lattice:
    """The part of `lattice` that lies on paths within `beam` of the best."""
    forward, backward = node_costs(lattice, costs)
    through = forward[lattice.arcs["source"]] + costs + backward[lattice.arcs["target"]]
    kept = replace(
        lattice, arcs=lattice.arcs[(through <= forward[-1] + beam + _ROUNDING) & (through < np.inf)]
    )
    # Rounding can keep an arc at the edge of the beam, and drop its neighbour.
    is_live = np.isfinite(sum(node_costs(kept, np.zeros(len(kept.arcs)))))
    arcs = kept.arcs[is_live[kept.arcs["source"]] & is_live[kept.arcs["target"]]]
    numbers = np.cumsum(is_live) - 1
    arcs["source"], arcs["target"] = numbers[arcs["source"]], numbers[arcs["target"]]
    return replace(lattice, times=lattice.times[is_live], arcs=arcs)


@kernel
def _swap(
    old: LatticeModel, new: LatticeModel, history: Array, old_word: int, new_word: int, scratch: Array
) -> float:
    """Move `history` on by one word, and give the change in cost, which is infinite if a model forbids it.

    A history is the state of `new`, the state of `old`, and then the excess costs of the routes in `old`.
    """
    added, history[0] = step(new.automaton.ngrams, int(history[0]), history[2:], new_word, scratch, False)
    removed, history[1] = step(
        old.automaton.ngrams, int(history[1]), history[2:], old_word, scratch, old.any_route
    )
    for length in range(len(scratch)):
        history[2 + length] = scratch[length]
    return added - removed if removed < np.inf else np.inf


@kernel
def _expand(
    incoming: Incoming,
    costs: Array,
    old: LatticeModel,
    new: LatticeModel,
    complete: bool,
    beam: float,
    most: int,
) -> tuple[Array, Array, Array]:
    """Split each node into its `most` best histories within `beam`. It stops once it has too many arcs.

    Gives the new arcs (arcs, 3: source, target, old arc), the change in each one's cost, and each new node's
    old one. Some nodes lead nowhere.
    """
    width, last = 2 + old.automaton.order, len(incoming.first) - 2
    history, scratch = np.zeros(width), np.zeros(width - 2)
    history[0] = history[1] = EMPTY
    opening = _swap(old, new, history, old.automaton.begin, new.automaton.begin, scratch)
    histories, reached, nodes = [history[place] for place in range(width)], [0.0], [0]
    first_split, arcs = [0, 1], [(0, 0, 0, 0.0) for _ in range(0)]
    for node in range(1, last + 1):
        # Each arc into the node is tried from each split of its source, and the arrivals are grouped.
        groups, arrivals = {key: key for key in range(0)}, [(0, 0, 0, 0.0) for _ in range(0)]
        group_histories, group_costs = [0.0 for _ in range(0)], [0.0 for _ in range(0)]
        for arc in range(incoming.first[node], incoming.first[node + 1]):
            word = incoming.words[arc]
            for source in range(first_split[incoming.sources[arc]], first_split[incoming.sources[arc] + 1]):
                for place in range(width):
                    history[place] = histories[source * width + place]
                change, key = opening if source == 0 else 0.0, 0
                if word != NO_WORD:
                    change += _swap(old, new, history, old.words[word], new.words[word], scratch)
                if node == last and complete:
                    change += _swap(old, new, history, old.automaton.end, new.automaton.end, scratch)
                if not change < np.inf:
                    continue
                for place in range(width if node < last else 0):
                    key = (key + int(min(history[place], 1e12) / _ROUNDING + 0.5)) * _SCRAMBLE
                    key ^= (key >> 32) & 0xFFFFFFFF
                group = groups.setdefault(key, len(group_costs))
                if group == len(group_costs):
                    group_costs.append(np.inf)
                    for place in range(width):
                        group_histories.append(history[place])
                group_costs[group] = min(group_costs[group], reached[source] + costs[arc] + change)
                arrivals.append((source, group, arc, change))
        targets, limit = [-1] * len(group_costs), np.inf
        for _ in range(min(most, len(targets))):
            best = -1
            for group in range(len(targets)):
                if targets[group] < 0 and (best < 0 or group_costs[group] < group_costs[best]):
                    best = group
            limit = min(limit, group_costs[best] + beam)
            if group_costs[best] > limit:
                break
            targets[best] = len(nodes)
            nodes.append(node)
            reached.append(group_costs[best])
            for place in range(width):
                histories.append(group_histories[best * width + place])
        first_split.append(len(nodes))
        for source, group, arc, change in arrivals:
            if targets[group] >= 0 and reached[source] + costs[arc] + change <= group_costs[group] + beam:
                arcs.append((source, targets[group], arc, change))
        if len(arcs) > _MOST_ARCS:
            break
    rows, changes = np.empty((len(arcs), 3), np.int32), np.empty(len(arcs))
    for place in range(len(arcs)):
        rows[place, 0], rows[place, 1], arc, changes[place] = arcs[place]
        rows[place, 2] = incoming.arcs[arc]
    originals = np.empty(len(nodes), np.int32)
    for place in range(len(nodes)):
        originals[place] = nodes[place]
    return rows, changes, originals
