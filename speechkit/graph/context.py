"""From a transducer over phones to one over HMM states, with context that crosses word boundaries."""

from dataclasses import replace

import numpy as np

from speechkit.graph.fst import AUXILIARY, EPSILON, FIRST_PHONE, Fst
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE
from speechkit.models.topology import EXIT, EXIT_TO_OTHER, Topology
from speechkit.models.tree import RIGHT
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.grouping import number_distinct

PHONE, POSITION, STATE, PDF = range(4)  # the columns of a table of HMM states


def neighbour_labels(labels: Array, hmms: Hmms) -> Array:
    """`labels`, with each phone replaced by the value that it has as a neighbour."""
    if hmms.neighbour_count == len(hmms.phones):
        return labels
    is_phone = (labels != EPSILON) & (labels < AUXILIARY)
    phone, position = np.divmod(np.where(is_phone, labels - 1, 0), POSITIONS)
    return np.where(is_phone, 1 + hmms.as_neighbour(phone, position) * POSITIONS + position, labels)


def plain_labels(labels: Array, hmms: Hmms) -> Array:
    """The labels from which `neighbour_labels` made these."""
    if hmms.neighbour_count == len(hmms.phones):
        return labels
    is_phone = (labels != EPSILON) & (labels < AUXILIARY)
    return np.where(is_phone, 1 + (labels - 1) % (len(hmms.phones) * POSITIONS), labels)


def expand_to_states(phones: Fst, hmms: Hmms) -> tuple[Fst, Array]:
    """H ∘ C ∘ `phones`: each phone's arc becomes its HMM. Gives that transducer, and a table of HMM states.

    Label n stands for row n − 1 of the table, and is on each arc that enters that state.
    """
    if hmms.has_context.any():
        phones = replace(phones, input=neighbour_labels(phones.input, hmms))
        phones, neighbours = _with_context(phones, hmms.neighbour_count)
        phones = replace(phones, input=plain_labels(phones.input, hmms))
    else:
        neighbours = np.zeros((len(phones.input), 2), np.int32)
    is_phone = (phones.input != EPSILON) & (phones.input < AUXILIARY)
    phone, position = np.divmod(np.where(is_phone, phones.input - 1, 0), POSITIONS)
    # Any other arc is treated as an HMM of one state, whose label it keeps.
    topology = hmms.phones.topology.followed_by(Topology.left_to_right([1]))
    hmm = np.where(is_phone, phone, len(hmms.phones))

    # An instance is one state of the HMM of one arc.
    sizes = topology.state_counts[hmm]
    owner, state = np.repeat(np.arange(len(hmm), dtype=np.int32), sizes), concatenated_ranges(0, sizes)
    emits = is_phone[owner]
    of = owner[emits]
    contexts = np.column_stack([neighbours[of], position[of]])
    pdf = hmms.tree.pdfs(hmms.phones.first_state[phone[of]] + state[emits], contexts)
    table = np.column_stack([phone[of], position[of], state[emits], pdf]).astype(np.int32)
    labels = phones.input[owner]
    labels[emits] = np.arange(1, len(of) + 1)

    # An instance that can only leave its phone needs no state of its own: the old arc's target serves.
    is_last = _only_exits(topology)[topology.first_state[hmm[owner]] + state]
    fresh = len(phones.final) + offsets_of(~is_last)
    reached = np.where(is_last, phones.target[owner], fresh[:-1])

    first_instance, arc_counts = offsets_of(sizes)[:-1], topology.arc_counts[hmm]
    arc_owner = np.repeat(np.arange(len(hmm), dtype=np.int32), arc_counts)
    arcs = concatenated_ranges(topology.first_arc[topology.first_state[hmm]], arc_counts)
    sources = first_instance[arc_owner] + topology.sources[arcs]
    is_barred = (topology.targets[arcs] == EXIT_TO_OTHER) & (neighbours[:, RIGHT] == phone)[arc_owner]
    arc_owner, arcs, sources = (
        column[~is_last[sources] & ~is_barred] for column in (arc_owner, arcs, sources)
    )
    is_inner = topology.targets[arcs] >= 0
    entered = first_instance[arc_owner] + topology.targets[arcs] * is_inner

    states = Fst(
        source=np.append(phones.source, reached[sources]),
        target=np.append(
            reached[first_instance], np.where(is_inner, reached[entered], phones.target[arc_owner])
        ),
        input=np.append(labels[first_instance], np.where(is_inner, labels[entered], EPSILON)),
        output=np.append(phones.output, np.full(len(arcs), EPSILON, np.int32)),
        cost=np.append(phones.cost, topology.costs[arcs]),
        final=np.append(phones.final, np.full(fresh[-1] - len(phones.final), np.inf, np.float32)),
        start=phones.start,
    )
    return states, table


def _only_exits(topology: Topology) -> Array:
    """(states,) True for the states whose one arc leaves the phone, at no cost."""
    first = topology.first_arc[:-1]
    return (
        (np.diff(topology.first_arc) == 1) & (topology.targets[first] == EXIT) & (topology.costs[first] == 0)
    )


def share_labels(states: Fst, table: Array) -> tuple[Fst, Array]:
    """`states` and its table with one label for equal rows, so that determinisation can merge their arcs."""
    packed = np.ravel_multi_index(tuple(table.T), table.max(axis=0, initial=0) + 1)
    shared, kept = number_distinct(packed)
    labels = states.input.copy()
    emits = (labels != EPSILON) & (labels < AUXILIARY)
    labels[emits] = shared[labels[emits] - 1] + 1
    return replace(states, input=labels), table[kept]


def _with_context(fst: Fst, phone_count: int) -> tuple[Fst, Array]:
    """C ∘ `fst`, in which each phone arc has one left and one right neighbour, and those (arcs, 2)."""
    fst, first_arc = fst.by_source()
    rows, states = _delay(first_arc, fst.target, fst.input, fst.final < np.inf, fst.start, phone_count)
    source, target, labels, left, right, origin = rows.reshape(-1, 6).T.copy()
    output = np.concatenate([fst.output, np.zeros(len(fst.final), np.int32)])[origin]
    cost = np.concatenate([fst.cost, fst.final])[origin]
    final = np.full(states, np.inf, np.float32)
    final[1] = 0
    return Fst(source, target, labels, output, cost, final), np.column_stack([left, right])


@kernel
def _delay(
    first_arc: Array, target: Array, labels: Array, is_final: Array, start: int, phone_count: int
) -> tuple[Array, int]:
    """The arcs of C ∘ fst, six numbers each, and its count of states. A phone waits for the next one.

    An arc is a source, target, label, left phone, right phone and origin. The origin is the old arc or, for
    one that ends the utterance, the number of arcs plus the old state. A new state is an old one, a left
    phone and a held label. State 0 is the start and state 1 the end. Beyond both lies silence.
    """
    label_count = 1 + phone_count * POSITIONS
    keys = [start * phone_count * label_count, -1]
    numbers = {keys[0]: 0}
    rows = np.empty(1024, np.int32)
    filled = 0
    state = 0
    while state < len(keys):
        if state == 1:
            state += 1
            continue
        key = keys[state]
        old, left, held = (
            key // label_count // phone_count,
            key // label_count % phone_count,
            key % label_count,
        )
        for arc in range(first_arc[old], first_arc[old + 1] + is_final[old]):
            emitted, right, origin, number = held, SILENCE, len(target) + old, 1
            if arc < first_arc[old + 1]:
                origin, label = arc, labels[arc]
                if label == EPSILON or label >= AUXILIARY:
                    emitted, next_left, next_held = label, left, held
                else:
                    right, next_held = (label - 1) // POSITIONS, label
                    # Silence sounds the same after anything, so its left neighbour is forgotten.
                    next_left = SILENCE if held == EPSILON or right == SILENCE else (held - 1) // POSITIONS
                    emitted = FIRST_PHONE if held == EPSILON else held
                reached = (target[arc] * phone_count + next_left) * label_count + next_held
                if reached not in numbers:
                    numbers[reached] = len(keys)
                    keys.append(reached)
                number = numbers[reached]
            if filled + 6 > len(rows):
                grown = np.empty(2 * len(rows), np.int32)
                for index in range(filled):
                    grown[index] = rows[index]
                rows = grown
            rows[filled], rows[filled + 1], rows[filled + 2] = state, number, emitted
            rows[filled + 3], rows[filled + 4], rows[filled + 5] = left, right, origin
            filled += 6
        state += 1
    return rows[:filled], len(keys)
