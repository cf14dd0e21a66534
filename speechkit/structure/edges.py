"""The structure of an utterance: for each pair of states, an edge vector with a distance for each stream."""

from dataclasses import asdict, dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from speechkit.features.history import STRUCTURE, History, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.options import Options, option
from speechkit.structure.states import fit_states
from speechkit.structure.trimming import level_meter, speech_span

_LEAST_FRAMES = 5
_FRAMES_EACH = 2  # a shorter word is stretched to this many for each state


@dataclass(frozen=True, kw_only=True)
class StructureOptions(Options):
    """How an utterance becomes a structure. The states and the block size are those of table 1."""

    states: int = option(25, "Gaussians in the utterance's own HMM.", least=2, most=200)
    block_size: int = option(2, "Neighbouring dimensions in a stream. Streams overlap.", least=1, most=1000)
    prior_frames: float = option(
        7.0, "Weight of the prior on each variance, in frames.", least=0.01, most=1e9
    )
    prior_spread: float = option(
        0.3,
        "Prior variance: 0 is the mean variance within states, and 1 that of the utterance.",
        least=0,
        most=1,
    )
    iterations: int = option(
        5, "Rounds of Baum-Welch. With 0, the states are equally long.", least=0, most=1000
    )
    normalise: bool = option(
        False, "Scale each stream to a mean distance of 1, which evens out how clearly words are spoken."
    )
    trim: bool = option(True, "Cut off the silence at each end first.")
    trim_range: float = option(25.0, "Silence is this many dB below the peak, or near the noise.", above=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.trim and self.trim_range != StructureOptions.trim_range:
            raise OptionError("--trim-range does nothing with --trim=false; leave one of them out")


def bhattacharyya(means: Array, variances: Array) -> Array:
    """(pairs, dim) The Bhattacharyya distance between each two diagonal Gaussians, in each dimension.

    `means` and `variances` are (states, dim), and pairs run (0, 1), (0, 2) ... (1, 2) ... For Gaussians, eq.
    1 (§2.2) is (μ₁ − μ₂)² / (4 (σ₁² + σ₂²)) + ½ ln((σ₁² + σ₂²) / (2 σ₁ σ₂)).
    """
    first, second = np.triu_indices(len(means), 1)
    sums, logs = variances[first] + variances[second], np.log(variances)
    log_ratios = np.log(sums / 2) - (logs[first] + logs[second]) / 2
    return np.maximum((means[first] - means[second]) ** 2 / (4 * sums) + log_ratios / 2, 0)


def stream_distances(distances: Array, width: int, block_size: int) -> Array:
    """(pairs, streams) The distance of each pair of states in each stream, from `distances` (pairs, dim).

    A stream is `block_size` neighbouring dimensions, and starts one dimension after the last (§2.4). None
    reaches beyond the `width` static dimensions, or beyond one order of their deltas.
    """
    # Distances add over independent dimensions.
    blocks = sliding_window_view(np.eye(width), block_size, axis=1).sum(axis=2)
    return (distances.reshape(-1, width) @ blocks).reshape(len(distances), -1)


def _stretched(frames: Frames, length: int) -> Array:
    """`frames` interpolated linearly to `length` frames."""
    times = np.linspace(0, len(frames) - 1, length)
    before = np.minimum(times.astype(int), len(frames) - 2)
    return frames[before] + (times - before)[:, None] * (frames[before + 1] - frames[before])


class StructureExtractor:
    """Turns utterances into structures (§2.3, figure 1a). `history` and `name` are their archive's."""

    def __init__(self, options: StructureOptions, history: History, name: str) -> None:
        if history.is_structure:
            raise InputError(f"{name} holds structures already; give the output of compute-mcep")
        self._options, self._history, self._name = options, history, name
        self._levels = level_meter(history, name) if options.trim else None
        self.step = Step(STRUCTURE, asdict(options))

    def __call__(self, frames: Frames) -> Frames:
        """(edges, streams) The square roots of the distances between the states of `frames` (frames, dim)."""
        options, parts = self._options, self._history.delta_order(frames.shape[1]) + 1
        if options.block_size > (width := frames.shape[1] // parts):
            raise InputError(
                f"{self._name} has {width} static dimensions; give a --block-size of at most that"
            )
        if self._levels:
            frames = frames[speech_span(self._levels(frames), options.trim_range)]
        if len(frames) < _LEAST_FRAMES:
            raise UtteranceError(
                f"it has {len(frames)} frames of speech, of the {_LEAST_FRAMES} needed; check its audio"
            )
        if not np.ptp(frames, axis=0).any():
            raise UtteranceError("its frames are all alike, as in digital silence; check its audio")
        if len(frames) < _FRAMES_EACH * options.states:
            frames = _stretched(frames, _FRAMES_EACH * options.states)
        priors = {"prior_frames": options.prior_frames, "prior_spread": options.prior_spread}
        means, variances = fit_states(frames, options.states, iterations=options.iterations, **priors)
        edges = stream_distances(bhattacharyya(means, variances), width, options.block_size)
        if options.normalise:
            edges /= np.maximum(edges.mean(axis=0), 1e-12)
        return np.sqrt(edges).astype(np.float32)


def structure_step_of(history: History) -> History:
    """`history` cut down to its compute-structure step, which even another program's frames are given."""
    steps = tuple(step for step in history.steps if step.name == STRUCTURE)
    return History(steps) if steps else History()
