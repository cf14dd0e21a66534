"""Questions for tying trees, found by clustering the phones. No phonetic knowledge is needed."""

from itertools import combinations

import numpy as np

from speechkit.models.phones import POSITIONS, PhoneSet
from speechkit.runtime.arrays import Array
from speechkit.training.tree_statistics import ContextStats, fit, sum_rows


def _clusters(moments: Array, floor: Array) -> Array:
    """(sets, rows) Each set that forms as rows are merged, cheapest pair first. Empty rows join no set."""
    present = np.flatnonzero(moments[:, 0] > 0)
    members, moments = np.eye(len(moments), dtype=bool)[present], moments[present]
    found = list(members.copy())
    fits, alive = fit(moments, floor), np.ones(len(present), bool)
    losses = np.full((len(present), len(present)), np.inf)

    def update(row: int) -> None:
        loss = np.where(alive, fits[row] + fits - fit(moments[row] + moments, floor), np.inf)
        loss[row] = np.inf
        losses[row] = losses[:, row] = loss

    for row in range(len(present)):
        update(row)
    for _ in range(len(present) - 2):
        kept, gone = np.unravel_index(losses.argmin(), losses.shape)
        moments[kept] += moments[gone]
        members[kept] |= members[gone]
        fits[kept], alive[gone] = fit(moments[kept], floor), False
        losses[gone] = losses[:, gone] = np.inf
        update(int(kept))
        found.append(members[kept].copy())
    return np.array(found, bool).reshape(-1, members.shape[1])


def phone_questions(stats: ContextStats, phones: PhoneSet, floor: Array) -> Array:
    """(questions, phones) Sets of phones that begin alike, end alike, or are alike in the middle."""
    by_state = sum_rows(stats.moments, stats.keys[:, 0], phones.first_state[-1])
    first, counts = phones.first_state[:-1], phones.state_counts
    sets = [_clusters(by_state[first + state], floor) for state in (0, counts // 2, counts - 1)]
    return np.unique(np.concatenate(sets), axis=0)


def position_questions() -> Array:
    """(questions, positions) Every way to cut the four positions within a word in two."""
    sets = [chosen for size in (1, 2) for chosen in combinations(range(1, POSITIONS), size)]
    return np.array([np.isin(range(POSITIONS), chosen) for chosen in sets if len(chosen) == 1 or 1 in chosen])
