"""The posterior mean of each change of state, over the paths that visit the same states as the best one."""

from collections.abc import Iterable

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.boundaries.chain import ordered_posteriors

REACH = 8  # rows by which a change of state may move
_ACOUSTIC_SCALE = 0.3
_LEAST_STAY = -20.0  # nats, for a state with no self-loop; `ordered_posteriors` flattens steeper scores


def expected_shifts(blocks: Iterable[Array], pdfs: Array, times: Array, stay: Array) -> Array:
    """(visits + 1,) The rows from each of `times` to its posterior mean.

    Visit n is to `pdfs[n]`, from the row `times[n]`. `blocks` are the (rows, pdfs) log-likelihoods, and
    `stay` (pdfs,) is the log-probability of each self-loop. A visit to a pdf beyond those keeps its times.
    """
    shifts = np.zeros(len(times))
    if len(pdfs) < 2:
        return shifts
    stay = stay.clip(_LEAST_STAY)
    known, moves = pdfs.clip(max=len(stay) - 1), np.arange(-REACH, REACH + 1)
    rows = times[1:-1, None] + moves[:-1]
    before, after = (np.broadcast_to(side[:, None], rows.shape) for side in (known[:-1], known[1:]))
    gains, start = np.zeros(rows.shape), 0  # of giving a row to the earlier of the two states
    for block in blocks:
        inside = (rows >= start) & (rows < start + len(block))
        local = rows[inside] - start
        gains[inside] = block[local, before[inside]] - block[local, after[inside]]
        start += len(block)
    scores = np.pad((_ACOUSTIC_SCALE * (gains + stay[before] - stay[after])).cumsum(axis=1), [(0, 0), (1, 0)])
    places, is_fixed = times[1:-1, None] + moves, np.maximum(pdfs[:-1], pdfs[1:]) >= len(stay)
    scores[(places < 1) | (places >= times[-1]) | (is_fixed[:, None] & (moves != 0))] = -np.inf
    shifts[1:-1] = ordered_posteriors(places[:, 0], scores, np.ones(len(scores) - 1, int)) @ moves
    return shifts
