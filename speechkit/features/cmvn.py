"""Cepstral mean and variance normalisation."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from speechkit.arrays import Array, Frames
from speechkit.errors import InputError, OptionError, UtteranceError
from speechkit.features.archive import frames_of
from speechkit.features.history import Step
from speechkit.io.entries import Entry
from speechkit.io.speakers import Speakers
from speechkit.options import Options, option

_VARIANCE_FLOOR = 1e-10  # above rounding error, so that a constant column stays at zero


@dataclass(frozen=True, kw_only=True)
class CmvnOptions(Options):
    norm_means: bool = option(True, "Subtract the speaker's mean.")
    norm_vars: bool = option(False, "Divide by the speaker's standard deviation too.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm_vars and not self.norm_means:
            raise OptionError("--norm-vars needs --norm-means; turn both on, or --norm-vars off")

    def step(self, *, per_speaker: bool) -> Step:
        notes = {"per": "speaker" if per_speaker else "utterance"}
        if not self.norm_means:
            return Step("apply-cmvn", None, asdict(self) | notes)
        return Step("apply-cmvn", asdict(self), notes)


@dataclass(frozen=True)
class CmvnStats:
    count: int
    sums: Array  # (dim,)
    squares: Array  # (dim,)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.sums + other.sums, self.squares + other.squares)


def accumulate(frames: Frames) -> CmvnStats:
    wide = frames.astype(np.float64)
    return CmvnStats(len(frames), wide.sum(axis=0), np.square(wide).sum(axis=0))


def accumulate_speakers(entries: Iterable[Entry], speakers: Speakers) -> dict[str, CmvnStats]:
    """Bad utterances are left out in silence: the pass that normalises them names them."""
    totals: dict[str, CmvnStats] = {}
    for entry in entries:
        try:
            speaker, stats = speakers.of(entry.key), accumulate(frames_of(entry))
        except UtteranceError:
            continue
        if speaker in totals and len(totals[speaker].sums) != len(stats.sums):
            raise InputError(
                f"{entry.key} has {len(stats.sums)} dimensions, but other utterances of {speaker} have "
                f"{len(totals[speaker].sums)}; make all the features the same way"
            )
        totals[speaker] = totals[speaker] + stats if speaker in totals else stats
    return totals


def normalise(frames: Frames, stats: CmvnStats, options: CmvnOptions) -> Frames:
    if not options.norm_means:
        return frames
    mean = stats.sums / stats.count
    centred = frames - mean
    if options.norm_vars:
        centred /= np.sqrt(np.maximum(stats.squares / stats.count - mean**2, _VARIANCE_FLOOR))
    return centred.astype(np.float32)
