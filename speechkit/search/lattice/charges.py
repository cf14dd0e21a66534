"""Whether a language model is the one whose costs are in some lattices.

A graph moves costs along its paths, so only whole paths can be compared. Take the model's cost from a path's
graph cost. What is left must be −log p for each pause and −log (1 − p) for each place without one, for a
single probability of silence p, unless the graph also has costs for pronunciations or for HMMs' skips.
"""

import numpy as np

from speechkit.language.ngram.automaton import sentence_cost
from speechkit.runtime.arrays import Array
from speechkit.search.lattice.lattice import NO_WORD, Lattice
from speechkit.search.lattice.rescoring import LatticeModel

_LEFT, _PAUSES, _JOINS, _TOLERANCE = range(4)  # the columns of a remainder
_ROUNDING = 0.002  # nats for each word, from the graph's single precision and its minimisation
_ENOUGH = 0.9  # of the paths; pruning may have left a few with only a dearer route through the model
_STEPS = 10_000  # between the least and the greatest probability of silence


def remainders(lattice: Lattice, paths: list[Array], model: LatticeModel) -> Array:
    """(paths, 4) The graph cost of each path less the model's, its pauses, its other joins, and a tolerance.

    Each path after the first is given by its difference from the first, which is precise at any length.
    """
    rows = np.full((len(paths), 4), 10 * _ROUNDING)
    for row, path in zip(rows, paths, strict=True):
        arcs = lattice.arcs[path]
        is_word = arcs["word"] != NO_WORD
        is_pause = ~is_word & (lattice.times[arcs["target"]] > lattice.times[arcs["source"]])
        words = model.words[arcs["word"][is_word]].tolist()
        row[_LEFT] = arcs["graph"].sum() - sentence_cost(model.automaton, words, any_route=model.any_route)
        row[_PAUSES] = len(np.unique(np.cumsum(is_word)[is_pause]))
        row[_JOINS] = len(words) + 1 - row[_PAUSES]
    rows[rows[:, _LEFT] == -np.inf, _LEFT] = np.nan
    rows[1:, :_TOLERANCE] -= rows[0, :_TOLERANCE]
    rows[0, _TOLERANCE] += _ROUNDING * rows[0, [_PAUSES, _JOINS]].sum()
    return rows


def fits(row: Array, silences: Array) -> Array:
    """Whether each of these probabilities of silence accounts for one row of `remainders`."""
    left, pauses, joins, tolerance = row
    return np.abs(left + pauses * np.log(silences) + joins * np.log1p(-silences)) <= tolerance


def fitting_silence(rows: Array) -> Array | None:
    """The probabilities of silence that account for the most of these `remainders`, if that is nearly all."""
    silences = np.linspace(0, 1, _STEPS + 1).clip(1e-12, 1 - 1e-12)
    counts = np.sum([fits(row, silences) for row in rows], axis=0)
    return silences[counts == counts.max()] if counts.max() >= _ENOUGH * len(rows) else None


def scatter(rows: Array) -> float:
    """The mean size of what no cost for each pause and join accounts for in these `remainders`, in nats."""
    if np.isnan(rows).any():
        return np.inf
    counts = rows[:, [_PAUSES, _JOINS]]
    return float(
        np.abs(rows[:, _LEFT] - counts @ np.linalg.lstsq(counts, rows[:, _LEFT], rcond=None)[0]).mean()
    )
