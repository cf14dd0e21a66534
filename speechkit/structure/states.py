"""One utterance as a sequence of Gaussians: its own left-to-right HMM, fitted by MAP."""

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import vector_kernel

_LEAST_SPREAD = 1e-4  # of the utterance's variance, for states that each hold one repeated frame
_WORST = -30.0  # log-likelihood against a frame's best state, so that no path underflows
_TINY = 1e-200


def fit_states(
    frames: Array, states: int, *, prior_frames: float, prior_spread: float, iterations: int
) -> tuple[Array, Array]:
    """The means and variances (states, dim) of a left-to-right HMM fitted to one utterance (§2.3, table 1).

    Baum-Welch starts from equal parts of `frames` (frames, dim), and every state gets a frame. The paper does
    not give its MAP prior. Here a variance's prior is the mean variance within the states, moved
    `prior_spread` of the way to that of the whole utterance. So the fit follows any scale and offset of a
    dimension, and the result is in units of the utterance's own deviation from its mean. A dimension that
    never changes has means 0 and variances 1.
    """
    deviations = frames.std(axis=0, dtype=np.float64)
    moving = np.ptp(frames, axis=0) > 0
    standard = np.ascontiguousarray((frames - frames.mean(axis=0, dtype=np.float64))[:, moving])
    standard /= deviations[moving]
    occupancy = np.eye(states)[np.arange(len(frames)) * states // len(frames)]
    means, variances = np.zeros((states, len(moving))), np.ones((states, len(moving)))
    means[:, moving], variances[:, moving] = _baum_welch(
        standard, occupancy, prior_frames, prior_spread, iterations
    )
    return means, variances


@vector_kernel
def _baum_welch(
    frames: Array, occupancy: Array, prior_frames: float, spread: float, iterations: int
) -> tuple[Array, Array]:
    """The means and variances (states, dim) after `iterations` rounds. It overwrites `occupancy`."""
    means, variances = _map_estimate(frames, occupancy, prior_frames, spread)
    for _ in range(iterations):
        state_posteriors(frames, means, variances, occupancy)
        means, variances = _map_estimate(frames, occupancy, prior_frames, spread)
    return means, variances


@vector_kernel
def _map_estimate(frames: Array, occupancy: Array, prior_frames: float, spread: float) -> tuple[Array, Array]:
    """The means and the MAP variances (states, dim) of standardised `frames`, given `occupancy`."""
    (length, dim), states = frames.shape, occupancy.shape[1]
    counts, means, squares = np.zeros(states), np.zeros((states, dim)), np.zeros((states, dim))
    for time in range(length):
        for state in range(states):
            posterior = occupancy[time, state]
            if posterior > 1e-12:
                counts[state] += posterior
                for d in range(dim):
                    means[state, d] += posterior * frames[time, d]
                    squares[state, d] += posterior * frames[time, d] ** 2
    for d in range(dim):
        within = 0.0
        for state in range(states):
            means[state, d] /= counts[state]
            squares[state, d] = max(squares[state, d] - counts[state] * means[state, d] ** 2, 0.0)
            within += squares[state, d] / length
        prior = max((1 - spread) * within + spread, _LEAST_SPREAD)
        for state in range(states):
            squares[state, d] = (squares[state, d] + prior_frames * prior) / (counts[state] + prior_frames)
    return means, squares


@vector_kernel
def state_posteriors(frames: Array, means: Array, variances: Array, occupancy: Array) -> None:
    """Fill `occupancy` (frames, states) with the posterior of each state, by forward-backward.

    No state is skipped, and all paths are equally likely beforehand.
    """
    (length, dim), states = frames.shape, len(means)
    forward, scores = np.zeros((length, states + 1)), np.empty(states)  # column 0 stands before the first
    precisions, constants = 1 / variances, np.log(variances).sum(axis=1)
    for time in range(length):
        first, end, best = max(0, states - length + time), min(states, time + 1), -np.inf
        for state in range(first, end):
            total = constants[state]
            for d in range(dim):
                total += (frames[time, d] - means[state, d]) ** 2 * precisions[state, d]
            scores[state] = -0.5 * total
            best = max(best, scores[state])
        total = 0.0
        for state in range(first, end):
            before = forward[time - 1, state] + forward[time - 1, state + 1] if time else 1.0
            forward[time, state + 1] = before * np.exp(max(scores[state] - best, _WORST)) + _TINY
            total += forward[time, state + 1]
        for state in range(first, end):
            forward[time, state + 1] /= total
    occupancy[:] = 0
    occupancy[-1, -1] = 1
    for time in range(length - 2, -1, -1):
        for state in range(states):
            if occupancy[time + 1, state] > 0:
                stay, move = forward[time, state + 1], forward[time, state]
                scale = occupancy[time + 1, state] / (stay + move)
                occupancy[time, state] += scale * stay
                if state:
                    occupancy[time, state - 1] += scale * move
