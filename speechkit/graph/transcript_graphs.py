"""The graph of all the ways to say one transcript. Each utterance needs one, so the work is compiled."""

import math
from collections.abc import Sequence

import numpy as np

from speechkit.graph.context import PDF, PHONE, POSITION, STATE, neighbour_labels, plain_labels
from speechkit.graph.hmm_graph import JUNCTION, Graph
from speechkit.graph.pronouncer import UNKNOWN_WORD, Pronouncer, Pronunciation
from speechkit.graph.silence import SILENCE_LABEL, silence_costs
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE
from speechkit.models.topology import EXIT, EXIT_TO_OTHER
from speechkit.models.tree import descend
from speechkit.runtime.arrays import Array, Integer
from speechkit.runtime.compiling.kernels import brief_kernel, kernel
from speechkit.runtime.grouping import sort_by_group

# A unit is a phone between two neighbours. A loose end is a unit that waits for its right neighbour.
_UNIT = np.dtype([("label", "i4"), ("left", "i4"), ("right", "i4"), ("final", "f4"), ("variant", "i4")])
_END = np.dtype([("unit", "i4"), ("phone", "i4"), ("right", "i4"), ("cost", "f4")])
_LINK = np.dtype([("source", "i4"), ("target", "i4"), ("word", "i4"), ("cost", "f4")])
_ANY = _FULL = -1


def transcript_graph(words: Sequence[str], pronouncer: Pronouncer, hmms: Hmms, sil_prob: float) -> Graph:
    """The graph of `words` in every pronunciation, with silence of probability `sil_prob` around each.

    Its HMMs are in topological order, and only the start is a junction. An unknown word becomes `spn`. Where
    the lexicon or the model has probabilities of silence, `sil_prob` multiplies their odds by its own.
    """
    sil_prob = sil_prob if words else 1.0
    pause = (Pronunciation((SILENCE_LABEL,), -math.log(sil_prob)),) if sil_prob > 0 else ()
    skip = -math.log1p(-sil_prob) if sil_prob < 1 else math.inf
    # Slots take turns: a pause, a word, and so on to a last pause.
    labels: list[int] = []
    first_label, first_variant, costs = [0], [0], []
    for slot in [
        pause,
        *(s for word in words for s in (pronouncer.pronunciations(word) or UNKNOWN_WORD, pause)),
    ]:
        for variant in slot:
            labels += variant.labels
            first_label.append(len(labels))
            costs.append(variant.cost)
        first_variant.append(len(costs))
    variants, spans, phones = (np.array(column, np.int32) for column in (first_variant, first_label, labels))
    slots = variants, spans, neighbour_labels(phones, hmms), np.array(costs), skip
    has_context = np.resize(hmms.has_context, hmms.neighbour_count)
    room, count = 4 * len(labels), _FULL
    while count == _FULL:
        room *= 2
        units, links = np.empty(room, _UNIT), np.empty(room, _LINK)
        count, link_count = _link_units(*slots, has_context, units, links, np.empty(room, _END))
    units["label"][1:count] = plain_labels(units["label"][1:count], hmms)
    if pronouncer.silences or hmms.silence:
        _add_silence_costs(
            units[:count], links[:link_count], *silence_costs(words, pronouncer, hmms, len(pause))
        )
    order, first_link = sort_by_group(links["source"][:link_count], count)
    topology, tree = hmms.phones.topology, hmms.tree
    states, final, first_arc, target, word, cost = _expand_units(
        *(units[:count], links[order], first_link),
        *(topology.first_state, topology.first_arc, topology.targets, topology.costs),
        *(tree.roots, tree.nodes, tree.questions),
    )
    node_state = np.arange(JUNCTION, len(states), dtype=np.int32)
    return Graph(tuple(words), states, node_state, final, first_arc, target, word, cost, start=0)


def _add_silence_costs(units: Array, links: Array, before: Array, after: Array) -> None:
    """Add the tables of `silence_costs` to the links between pronunciations, and to the final costs."""
    units["label"][0], units["variant"][0] = 0, -1
    variants, is_pause = units["variant"], (units["label"] == SILENCE_LABEL).astype(int)
    source, target = links["source"], links["target"]
    costs = after[variants[source], is_pause[target]] + before[variants[target], is_pause[source]]
    links["cost"] += costs * (variants[source] != variants[target])
    units["final"] += after[variants, 0] + before[-1, is_pause]


@kernel
def _add_new(values: Array, count: int, value: Integer) -> int:
    """Append `value` to the first `count` of `values` unless it is among them. Gives the new count."""
    for index in range(count):
        if values[index] == value:
            return count
    values[count] = value
    return count + 1


@brief_kernel
def _link_units(
    first_variant: Array,
    first_label: Array,
    labels: Array,
    costs: Array,
    skip: float,
    has_context: Array,
    units: Array,
    links: Array,
    ends: Array,
) -> tuple[int, int]:
    """Fill `units` and `links` for a row of slots, each a choice among pronunciations. Gives their counts.

    A phone gets a unit for each pair of neighbours, or one for all if it has no context. Unit 0 is the start.
    The count of units is _FULL if the arrays are too small.
    """
    slots, room = len(first_variant) - 1, len(units)
    lefts, onward = np.empty(len(has_context), np.int32), np.empty(len(has_context), np.int32)
    end = ends[0]
    end["unit"], end["phone"], end["right"], end["cost"], units[0]["final"] = 0, SILENCE, _ANY, 0.0, np.inf
    count, link_count, loose, loose_end = 1, 0, 0, 1
    for slot in range(slots):
        ahead = 0  # `onward` has the phones that can follow this slot
        for later in range(slot + 1, min(slot + (3 if slot % 2 and skip < np.inf else 2), slots + 1)):
            if later == slots:
                ahead = _add_new(onward, ahead, np.int64(SILENCE))
                break
            for variant in range(first_variant[later], first_variant[later + 1]):
                ahead = _add_new(onward, ahead, (labels[first_label[variant]] - 1) // POSITIONS)
        front, back = loose_end, room  # ends inside a word gather at the front, and the slot's at the back
        for variant in range(first_variant[slot], first_variant[slot + 1]):
            low, high = loose, loose_end
            word, cost = (slot + 1) // 2 * (slot % 2), costs[variant]
            for place in range(first_label[variant], first_label[variant + 1]):
                phone, is_last = (labels[place] - 1) // POSITIONS, place + 1 == first_label[variant + 1]
                left_count, right_count, begun = 0, ahead if is_last else 1, front
                for end in ends[low:high]:
                    if end["right"] == phone or end["right"] == _ANY:
                        left_count = _add_new(lefts, left_count, np.int64(end["phone"] * has_context[phone]))
                if max(count, link_count, front + room - back) + (high - low) * right_count > room:
                    return _FULL, 0
                for pair in range(left_count * right_count):
                    left = lefts[pair // right_count]
                    right = onward[pair % right_count] if is_last else (labels[place + 1] - 1) // POSITIONS
                    if has_context[phone] or pair == 0:
                        unit = units[count]
                        unit["label"], unit["left"], unit["right"] = labels[place], left, right
                        unit["final"], unit["variant"] = np.inf, variant
                        for end in ends[low:high]:
                            fits = end["right"] == phone or end["right"] == _ANY
                            if fits and end["phone"] * has_context[phone] == left:
                                link = links[link_count]
                                link["source"], link["target"] = end["unit"], count
                                link["word"], link["cost"] = word, cost + end["cost"]
                                link_count += 1
                        count += 1
                    front, back = front + 1 - is_last, back - is_last
                    end = ends[back if is_last else front - 1]
                    end["unit"], end["phone"], end["right"], end["cost"] = count - 1, phone, right, 0.0
                low, high, word, cost = begun, front, 0, 0.0
        if slot % 2 == 0 and skip < np.inf:
            for end in ends[loose:loose_end]:
                end["cost"] += skip
        else:
            loose = loose_end
        for index in range(back, room):
            ends[loose_end] = ends[index]
            loose_end += 1
    for end in ends[loose:loose_end]:
        if end["right"] == SILENCE:
            units[end["unit"]]["final"] = end["cost"]
    return count, link_count


@brief_kernel
def _expand_units(
    units: Array,
    links: Array,
    first_link: Array,
    first_state: Array,
    first_hmm_arc: Array,
    hmm_targets: Array,
    hmm_costs: Array,
    roots: Array,
    tree: Array,
    questions: Array,
) -> tuple[Array, Array, Array, Array, Array, Array]:
    """Replace each unit by its HMM, whose exits take the unit's links. Gives the arrays of a Graph."""
    first_node, room = np.empty(len(units) + 1, np.int32), first_link[1]
    first_node[0], first_node[1] = 0, 1
    for index in range(1, len(units)):
        phone = (units[index]["label"] - 1) // POSITIONS
        first_node[index + 1] = first_node[index] + first_state[phone + 1] - first_state[phone]
        for step in range(first_hmm_arc[first_state[phone]], first_hmm_arc[first_state[phone + 1]]):
            room += 1 if hmm_targets[step] >= 0 else first_link[index + 1] - first_link[index]
    nodes = first_node[-1]
    states, final = np.empty((nodes - 1, 4), np.int32), np.empty(nodes, np.float32)
    first_arc, target = np.empty(nodes + 1, np.int32), np.empty(room, np.int32)
    word, cost = np.zeros(room, np.int32), np.zeros(room, np.float32)
    arc = 0
    for index in range(len(units)):
        unit = units[index]
        phone, position = (unit["label"] - 1) // POSITIONS, (unit["label"] - 1) % POSITIONS
        for node in range(first_node[index], first_node[index + 1]):
            first_arc[node], exit_cost = arc, np.float32(np.inf if index > 0 else 0)
            if index > 0:
                row, state = states[node - 1], node - first_node[index]
                number = first_state[phone] + state
                pdf = descend(roots[number], unit["left"], unit["right"], np.int32(position), tree, questions)
                row[PHONE], row[POSITION], row[STATE], row[PDF] = phone, position, state, pdf
                for step in range(first_hmm_arc[number], first_hmm_arc[number + 1]):
                    to = hmm_targets[step]
                    if to >= 0:
                        target[arc], cost[arc] = first_node[index] + to, hmm_costs[step]
                        arc += 1
                    elif to == EXIT or (to == EXIT_TO_OTHER and unit["right"] != phone):
                        exit_cost = hmm_costs[step]
            final[node] = unit["final"] + exit_cost
            if exit_cost < np.inf:
                for link in links[first_link[index] : first_link[index + 1]]:
                    target[arc], word[arc] = first_node[link["target"]], link["word"]
                    cost[arc] = link["cost"] + exit_cost
                    arc += 1
    first_arc[nodes] = arc
    return states, final, first_arc, target[:arc], word[:arc], cost[:arc]
