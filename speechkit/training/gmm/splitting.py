"""Growing mixtures by splitting their heaviest Gaussians."""

import heapq

import numpy as np

from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of
from speechkit.runtime.compiling.kernels import kernel

_POWER = 0.25  # a state's share of the Gaussians grows with this power of its frames, as in Kaldi
_LEAST_FRAMES = 20  # for each Gaussian
_STEP = 0.2  # standard deviations by which each half moves


def _target_sizes(sizes: Array, occupancy: Array, total: int) -> Array:
    """(pdfs,) The size of each mixture when they have grown from `sizes` to at most `total` Gaussians.

    Each new Gaussian goes to the state that has fewest for its occupancy.
    """
    targets = sizes.tolist()
    demands, limits = (occupancy**_POWER).tolist(), (occupancy // _LEAST_FRAMES).tolist()
    queue = [(-demands[pdf] / size, pdf) for pdf, size in enumerate(targets) if size < limits[pdf]]
    heapq.heapify(queue)
    for _ in range(total - sizes.sum()):
        if not queue:
            break
        pdf = heapq.heappop(queue)[1]
        targets[pdf] += 1
        if targets[pdf] < limits[pdf]:
            heapq.heappush(queue, (-demands[pdf] / targets[pdf], pdf))
    return np.array(targets)


def split_gaussians(gmms: Gmms, occupancy: Array, total: int, rng: np.random.Generator) -> Gmms:
    """The mixtures grown to `total` Gaussians, or fewer where a state has too few frames.

    `occupancy` (pdfs,) is each state's number of frames. The halves of a Gaussian move apart in a random
    direction.
    """
    sizes = _target_sizes(gmms.sizes, occupancy, total)
    offsets = offsets_of(sizes)
    weights = np.zeros(offsets[-1], np.float32)
    means, variances = np.zeros((2, offsets[-1], gmms.dim), np.float32)
    old = concatenated_ranges(offsets[:-1], gmms.sizes)
    weights[old], means[old], variances[old] = gmms.weights, gmms.means, gmms.variances
    directions = rng.standard_normal((len(weights) - len(old), gmms.dim))
    _split(offsets, gmms.sizes, directions, weights, means, variances)
    return Gmms(offsets, weights, means, variances)


@kernel
def _split(
    offsets: Array, sizes: Array, directions: Array, weights: Array, means: Array, variances: Array
) -> None:
    """Fill the rest of each mixture, beyond its first `sizes`, with halves of its heaviest Gaussians."""
    done = 0
    for pdf in range(len(sizes)):
        for new in range(offsets[pdf] + sizes[pdf], offsets[pdf + 1]):
            parent = offsets[pdf]
            for other in range(offsets[pdf], new):
                parent = other if weights[other] > weights[parent] else parent
            weights[parent] = weights[new] = weights[parent] / 2
            for d in range(means.shape[1]):
                step = _STEP * np.sqrt(variances[parent, d]) * directions[done, d]
                means[parent, d], means[new, d] = means[parent, d] + step, means[parent, d] - step
                variances[new, d] = variances[parent, d]
            done += 1
