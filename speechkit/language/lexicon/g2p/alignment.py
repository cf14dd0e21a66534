"""Sharing out the phones of each pronunciation among its letters, by expectation-maximisation.

A graphone is one letter and the run of phones that it stands for, which may be empty. An alignment's
probability is the product of its graphones' (Bisani and Ney, 2008). Words of one shape are done together.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.progress import track

LONGEST = 60  # letters or phones in an entry, beyond which its probability could underflow

_ITERATIONS = 8
_UNEVEN = 0.1  # the first weight of a graphone, for each phone more or fewer than one
_FLOOR = 1e-12


def _number_graphones(
    spellings: Sequence[str],
    pronunciations: Sequence[Sequence[str]],
    longest_run: int,
    runs: dict[object, int],
) -> Array:
    """(letters, longest_run + 1, phones + 1, words) A code for each graphone that words of one shape allow.

    Item [i, k, j] is letter i with the k phones from j on, or -1 if there are fewer. `runs` numbers the runs
    of phones, and is added to.
    """
    phones = len(pronunciations[0])
    run_ids = np.full((longest_run + 1, phones + 1, len(spellings)), -1)
    for k in range(longest_run + 1):
        for j in range(phones + 1 - k):
            run_ids[k, j] = [runs.setdefault(tuple(p[j : j + k]), len(runs)) for p in pronunciations]
    letters = np.array([list(map(ord, spelling)) for spelling in spellings]).T[:, None, None, :]
    return np.where(run_ids < 0, -1, run_ids * 0x110000 + letters)


def _expected_counts(graphones: Array, probabilities: Array) -> Array:
    """(graphones,) How often each graphone is used by words of one shape, by forward-backward."""
    letters, runs, places, words = graphones.shape
    weights = probabilities[graphones]
    forward = np.zeros((letters + 1, places, words))
    forward[0, 0] = 1
    for i in range(letters):
        for k in range(runs):
            forward[i + 1, k:] += (forward[i] * weights[i, k])[: places - k]
    backward = np.zeros((places, words))
    backward[-1] = 1 / np.maximum(forward[-1, -1], 1e-300)
    for i in reversed(range(letters)):
        for k in range(runs):
            weights[i, k, : places - k] *= backward[k:]
        backward = weights[i].sum(axis=0)
        weights[i] *= forward[i]
    return np.bincount(graphones.ravel(), weights.ravel(), len(probabilities))


def _best_runs(graphones: Array, costs: Array) -> Array:
    """(words, letters) The number of phones that each letter takes in the best alignment."""
    letters, runs, places, words = graphones.shape
    best = np.full((places, words), np.inf)
    best[0] = 0
    choices = []
    for i in range(letters):
        arrivals = np.full((runs, places, words), np.inf)
        for k in range(runs):
            arrivals[k, k:] = (best + costs[graphones[i, k]])[: places - k]
        choices.append(arrivals.argmin(axis=0))
        best = arrivals.min(axis=0)
    lengths = np.empty((words, letters), int)
    place = np.full(words, places - 1)
    for i in reversed(range(letters)):
        lengths[:, i] = choices[i][place, np.arange(words)]
        place -= lengths[:, i]
    return lengths


def align_letters(spellings: Sequence[str], pronunciations: Sequence[Sequence[str]]) -> list[list[int]]:
    """For each spelling and its pronunciation, the number of phones that each letter stands for.

    A letter takes up to two phones, or more if the script or the entry (an abbreviation, say) needs that.
    """
    shapes = defaultdict(list)
    for number, (spelling, phones) in enumerate(zip(spellings, pronunciations, strict=True)):
        shapes[len(spelling), len(phones)].append(number)
    ratios = [len(phones) / len(spelling) for spelling, phones in zip(spellings, pronunciations, strict=True)]
    usual_run = int(np.quantile(ratios, 0.9) + 1.5)
    runs: dict[object, int] = {}
    groups = []
    for (letters, length), numbers in shapes.items():
        longest_run = min(max(2, usual_run, -(-length // letters)), length)
        codes = _number_graphones(
            [spellings[n] for n in numbers], [pronunciations[n] for n in numbers], longest_run, runs
        )
        distinct, places = np.unique(codes, return_inverse=True)
        groups.append((distinct, places.reshape(codes.shape).astype(np.int32)))
    inventory = np.unique(np.concatenate([distinct for distinct, _ in groups]))  # the first is -1
    lattices = [np.searchsorted(inventory, distinct).astype(np.int32)[places] for distinct, places in groups]

    probabilities = np.zeros(len(inventory))
    for graphones in lattices:
        for k in range(graphones.shape[1]):
            probabilities[graphones[:, k]] = _UNEVEN ** abs(k - 1)
    for _ in track(range(_ITERATIONS), "aligning letters", _ITERATIONS):
        probabilities[0] = 0
        counts = np.zeros(len(inventory))
        for graphones in lattices:
            counts += _expected_counts(graphones, probabilities)
        probabilities = np.maximum(counts / counts.sum(), _FLOOR)
    # Whole numbers add exactly, so a tie, as for the two letters of "ll", always falls the same way.
    costs = np.round(-1000 * np.log(probabilities))
    costs[0] = np.inf
    alignments: list[list[int]] = [[] for _ in spellings]
    for numbers, graphones in zip(shapes.values(), lattices, strict=True):
        for number, lengths in zip(numbers, _best_runs(graphones, costs).tolist(), strict=True):
            alignments[number] = lengths
    return alignments
