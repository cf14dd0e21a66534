"""Questions for tying trees, found by clustering the phones. No phonetic knowledge is needed."""

from itertools import combinations

import numpy as np

from speechkit.models.phones import POSITIONS, PhoneSet
from speechkit.runtime.arrays import Array
from speechkit.training.tree_statistics import ContextStats, gaussian_log_likelihoods, sum_rows


def _clusters(moments: Array, floor: Array) -> Array:
    """Cluster the rows of `moments` bottom-up, and give every cluster that forms as a mask (clusters, rows).

    The pair that loses least likelihood is merged first. Rows with no frames join no cluster.
    """
    present = np.flatnonzero(moments[:, 0] > 0)
    members, moments = np.eye(len(moments), dtype=bool)[present], moments[present]
    clusters = list(members.copy())
    likelihoods, alive = gaussian_log_likelihoods(moments, floor), np.ones(len(present), bool)
    losses = np.full((len(present), len(present)), np.inf)

    def update(row: int) -> None:
        """Work out what merging the cluster `row` with each other one would lose."""
        together = gaussian_log_likelihoods(moments[row] + moments, floor)
        loss = np.where(alive, likelihoods[row] + likelihoods - together, np.inf)
        loss[row] = np.inf
        losses[row] = losses[:, row] = loss

    for row in range(len(present)):
        update(row)
    for _ in range(len(present) - 2):
        merged, absorbed = np.unravel_index(losses.argmin(), losses.shape)
        moments[merged] += moments[absorbed]
        members[merged] |= members[absorbed]
        likelihoods[merged], alive[absorbed] = gaussian_log_likelihoods(moments[[merged]], floor)[0], False
        losses[absorbed] = losses[:, absorbed] = np.inf
        update(int(merged))
        clusters.append(members[merged].copy())
    return np.array(clusters, bool).reshape(-1, members.shape[1])


def phone_questions(stats: ContextStats, phones: PhoneSet, floor: Array) -> Array:
    """(questions, phones) Masks of the sets of phones whose first, middle or last states are alike."""
    by_state = sum_rows(stats.moments, stats.keys[:, 0], phones.first_state[-1])
    first, counts = phones.first_state[:-1], phones.state_counts
    sets = [_clusters(by_state[first + state], floor) for state in (0, counts // 2, counts - 1)]
    return np.unique(np.concatenate(sets), axis=0)


def position_questions() -> Array:
    """(questions, positions) Masks of every way to divide the four positions within a word in two."""
    sets = [chosen for size in (1, 2) for chosen in combinations(range(1, POSITIONS), size)]
    return np.array([np.isin(range(POSITIONS), chosen) for chosen in sets if len(chosen) == 1 or 1 in chosen])
