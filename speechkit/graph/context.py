"""From a transducer over phones to one over HMM states, with context that crosses word boundaries."""

from dataclasses import replace

import numpy as np

from speechkit.graph.fst import AUXILIARY, EPSILON, FIRST_PHONE, Fst
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE
from speechkit.runtime.arrays import Array, offsets_of, ranges
from speechkit.runtime.compiling.kernels import kernel
from speechkit.runtime.grouping import numbered

PHONE, POSITION, STATE, PDF = range(4)  # the columns of a table of HMM states


def expand_to_states(phones: Fst, hmms: Hmms) -> tuple[Fst, Array]:
    """Replace each phone by the chain of its HMM states. Label n stands for row n − 1 of the table."""
    if hmms.tree.has_context:
        phones, neighbours = _with_context(phones, len(hmms.phones))
    else:
        neighbours = np.zeros((len(phones.input), 2), np.int32)
    is_phone = (phones.input != EPSILON) & (phones.input < AUXILIARY)
    phone, position = np.divmod(np.where(is_phone, phones.input - 1, 0), POSITIONS)
    lengths = np.where(is_phone, hmms.phones.state_counts[phone], 1)
    arc = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    step = ranges(0, lengths)
    first, last = step == 0, step == lengths[arc] - 1
    fresh = len(phones.final) + offsets_of(~last)  # the state between each link of a chain and the next

    emits = is_phone[arc]
    of, state = arc[emits], step[emits]
    contexts = np.column_stack([neighbours[of], position[of]])
    pdf = hmms.tree.pdfs(hmms.phones.first_state[phone[of]] + state, contexts)
    labels = phones.input[arc]
    labels[emits] = np.arange(1, len(of) + 1)
    states = Fst(
        source=np.where(first, phones.source[arc], fresh[:-1] - 1),
        target=np.where(last, phones.target[arc], fresh[:-1]),
        input=labels,
        output=phones.output[arc] * first,
        cost=phones.cost[arc] * first,
        final=np.concatenate([phones.final, np.full(fresh[-1] - len(phones.final), np.inf, np.float32)]),
        start=phones.start,
    )
    return states, np.column_stack([phone[of], position[of], state, pdf]).astype(np.int32)


def share_labels(states: Fst, table: Array) -> tuple[Fst, Array]:
    """Give equal rows one label, so that determinisation can merge their arcs."""
    packed = np.ravel_multi_index(tuple(table.T), table.max(axis=0, initial=0) + 1)
    shared, kept = numbered(packed)
    labels = states.input.copy()
    emits = (labels != EPSILON) & (labels < AUXILIARY)
    labels[emits] = shared[labels[emits] - 1] + 1
    return replace(states, input=labels), table[kept]


def _with_context(fst: Fst, phone_count: int) -> tuple[Fst, Array]:
    """An equivalent transducer whose every phone arc has one left and one right neighbour, and those."""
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
    """Hold each phone back until the next is known. A new state is an old one, a left phone and a held label.

    State 0 is the start and state 1 the end. Beyond both lies silence. An arc's origin is the old arc, or
    for one that ends the utterance, the number of arcs plus the old state.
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
