"""Print the GFLOPS of one core on a large float32 matrix product, and on scoring. Arguments: MODEL FEATURES.

Scoring counts 4 operations for each dimension, Gaussian and frame, as a product with [x, x²] would take.
The sums over mixtures are in its time, but not in that count.
"""

import sys
import timeit
from collections.abc import Callable
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from speechkit.io.archive.access import open_archive
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm

_SIDE = 2048


def _gflops(operations: int, work: Callable[[], object]) -> float:
    """The speed, in GFLOPS, of the fastest of eight runs of `work`, which makes so many operations."""
    return operations / min(timeit.repeat(work, number=1, repeat=8)) / 1e9


def main(model_file: str, features: str) -> None:
    """Print the speed of a matrix product, and of scoring ten utterances with the model."""
    model = read_gmm_hmm(model_file)
    with open_archive(features, "features") as archive:
        read = model.space.reader(archive.name, archive.header)
        frames = np.concatenate([read(entry) for entry in islice(archive, 10)])
    matrix, pdfs = np.ones((2, _SIDE, _SIDE), np.float32), np.arange(len(model.gmms.sizes))
    with threadpool_limits(1):
        peak = _gflops(2 * _SIDE**3, lambda: matrix[0] @ matrix[1])
    scoring = _gflops(
        4 * model.gmms.means.size * len(frames),
        lambda: sum(map(len, model.scorer.log_likelihoods(frames, pdfs))),
    )
    sys.stdout.write(f"sgemm {peak:.1f}\nlikelihoods {scoring:.1f}\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
