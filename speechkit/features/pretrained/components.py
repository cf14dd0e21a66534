"""The principal components of a network's hidden layers, from an even sample of a corpus."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import AudioIndex
from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd, EmbeddingOptions
from speechkit.io.audio.reading import AudioOptions
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.parallel import map_ordered

_SAMPLE = 180.0  # seconds
_EXCERPT = 8.0  # seconds
_ROUND = 8  # utterances between looks at how much there is
_GOLDEN = (5**0.5 - 1) / 2


@dataclass
class Moments:
    """Sums over frames."""

    count: int
    first: Array  # (dim,)
    second: Array  # (dim, dim)

    def __add__(self, other: Self) -> "Moments":
        return Moments(self.count + other.count, self.first + other.first, self.second + other.second)


def accumulate(frames: Frames) -> Moments:
    """The moments of (time, dim) frames, in float64."""
    rows = frames.astype(np.float64)
    return Moments(len(rows), rows.sum(axis=0), rows.T @ rows)


def solve(moments: Moments, dim: int) -> Array:
    """The (dim, columns + 1) map [A b] that centres frames and keeps `dim` principal components."""
    mean = moments.first / moments.count
    axes = np.linalg.eigh(moments.second / moments.count - np.outer(mean, mean))[1].T[::-1][:dim]
    axes = axes * np.sign(axes[np.arange(dim), np.abs(axes).argmax(axis=1)])[:, None]  # LAPACK's signs vary
    return np.column_stack([axes, -axes @ mean]).astype(np.float32)


def _excerpts(clip: Clip, *, rate: int, audio: AudioOptions, most: int) -> list[Array]:
    """Up to `most` evenly spread excerpts of a clip's waveform, or none if it cannot be read."""
    try:
        waveform = clip.read().waveform(rate, clip.audio_options(audio))
    except UtteranceError:  # it is named when its own features are computed
        return []
    if not len(waveform):
        return []
    size = min(len(waveform), int(_EXCERPT * rate))
    count = min(most, len(waveform) // size)
    starts = ((2 * number + 1) * len(waveform) // (2 * count) - size // 2 for number in range(count))
    return [waveform[start : start + size].copy() for start in starts]


def _even_sample(index: AudioIndex, rate: int, audio: AudioOptions) -> Iterator[Array]:
    """Yield waveforms from all over a corpus: about three minutes, or what it has."""
    keys = sorted(index.segments)
    order = np.argsort(np.arange(len(keys)) * _GOLDEN % 1)  # any beginning of it is evenly spread
    cut = partial(_excerpts, rate=rate, audio=audio, most=int(np.ceil(_SAMPLE / _EXCERPT / len(keys))))
    samples = 0
    for start in range(0, len(keys), _ROUND):
        segments = {keys[number]: index.segments[keys[number]] for number in order[start : start + _ROUND]}
        for excerpts in map(cut, clips(replace(index, segments=segments))):
            samples += sum(map(len, excerpts))
            yield from excerpts
        if samples >= _SAMPLE * rate:
            return


def with_principal_components(
    options: EmbeddingOptions, dim: int, index: AudioIndex, name: str, *, audio: AudioOptions, jobs: int
) -> EmbeddingOptions:
    """`options`, with a projection onto the first `dim` principal components of the corpus called `name`."""
    wanted = EmbeddingFrontEnd(replace(options, projection=None))
    if dim > wanted.dim:
        raise OptionError(f"--dim is {dim}, but must be at most the layers' {wanted.dim} columns")

    def moments_of(waveform: Array) -> Moments:
        return accumulate(wanted(waveform)[:: wanted.factor])

    sample = _even_sample(index, wanted.rate, audio) if index.segments else ()
    nothing = accumulate(np.zeros((0, wanted.dim), np.float32))
    moments = sum(map_ordered(moments_of, sample, jobs=jobs), nothing)
    if moments.count <= dim:
        raise InputError(
            f"{name} has {moments.count} frames that can be read, too few for {dim} principal components; "
            "check its audio, give more speech, or reuse other components with --projection"
        )
    (matrix,) = map_ordered(
        partial(solve, dim=dim), [moments]
    )  # on one BLAS thread, as the bits depend on it
    return wanted.options.with_projection(matrix)
