"""Cepstral mean and variance normalisation."""

import json
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from typing import Literal, Self

import numpy as np

from speechkit.features.archives.reading import frames_of
from speechkit.features.history import CMVN, Step
from speechkit.io.archive.entries import Entry
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.options import Options, option

DEVIATION = "deviation"  # an entry's attribute: what each column was divided by, as a JSON list

_VARIANCE_FLOOR = 1e-10  # above rounding error, so that a constant column stays at zero


@dataclass(frozen=True, kw_only=True)
class CmvnOptions(Options):
    """The options of `apply-cmvn`."""

    norm_means: bool = option(True, "Subtract the speaker's mean.")
    norm_vars: bool = option(False, "Divide by the speaker's standard deviation too.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.norm_vars and not self.norm_means:
            raise OptionError("--norm-vars needs --norm-means; turn both on, or --norm-vars off")

    def step(self, *, per: Literal["utterance", "speaker", "other"]) -> Step:
        """The history step for these options. `per` says where the statistics come from.

        `other` stands for the speaker's speech in another archive.
        """
        notes = {"per": per}
        if not self.norm_means:
            return Step(CMVN, None, asdict(self) | notes)
        return Step(CMVN, asdict(self), notes)


@dataclass(frozen=True)
class CmvnStats:
    """The count, the sum and the sum of squares of some frames."""

    count: int
    sums: Array  # (dim,)
    squares: Array  # (dim,)

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.sums + other.sums, self.squares + other.squares)

    @property
    def mean(self) -> Array:
        """(dim,) The mean of the frames."""
        return self.sums / self.count

    @property
    def deviation(self) -> Array:
        """(dim,) The standard deviation of the frames, floored above zero."""
        return np.sqrt(np.maximum(self.squares / self.count - self.mean**2, _VARIANCE_FLOOR))


def accumulate(frames: Frames) -> CmvnStats:
    """Sum the statistics of (frames, dim), in double precision."""
    doubles = frames.astype(np.float64)
    return CmvnStats(len(frames), doubles.sum(axis=0), np.square(doubles).sum(axis=0))


def accumulate_speakers(
    entries: Iterable[Entry], speakers: Speakers, on_skip: Callable[[str, str], None] | None = None
) -> dict[str, CmvnStats]:
    """Sum the statistics of `entries` for each speaker.

    A bad utterance is left out, and `on_skip` is called with its key and the reason.
    """
    totals: dict[str, CmvnStats] = {}
    for entry in entries:
        try:
            speaker, stats = speakers.of(entry.key), accumulate(frames_of(entry))
        except UtteranceError as fault:
            if on_skip:
                on_skip(entry.key, str(fault))
            continue
        if speaker in totals and len(totals[speaker].sums) != len(stats.sums):
            raise InputError(
                f"{entry.key} has {len(stats.sums)} dimensions, but other utterances of {speaker} have "
                f"{len(totals[speaker].sums)}; make all the features the same way"
            )
        totals[speaker] = totals[speaker] + stats if speaker in totals else stats
    return totals


def normalise(frames: Frames, stats: CmvnStats, options: CmvnOptions) -> Frames:
    """Subtract the mean of `stats` from (frames, dim), and divide by their deviation, as `options` say."""
    if not options.norm_means:
        return frames
    centred = frames - stats.mean
    if options.norm_vars:
        centred /= stats.deviation
    return centred.astype(np.float32)


def normalise_entry(entry: Entry, stats: CmvnStats, options: CmvnOptions) -> Entry:
    """Return the entry with its frames normalised, and any scaling recorded so that it can be undone."""
    attributes = {**entry.attributes, **scaling_attributes(stats, options)}
    return Entry(entry.key, normalise(entry.array, stats, options), attributes)


def scaling_attributes(stats: CmvnStats, options: CmvnOptions) -> dict[str, str]:
    """The attributes that record what `normalise` divides by, if it divides."""
    if not options.norm_vars:
        return {}
    return {DEVIATION: "[" + ",".join(f"{value:.6g}" for value in stats.deviation.tolist()) + "]"}


def deviation_of(entry: Entry) -> Array | None:
    """Read the deviations that `apply-cmvn --norm-vars` divided an entry by, or None if absent or malformed.

    There is one for each column that the entry had then, before any deltas or splicing.
    """
    try:
        values = json.loads(entry.attributes[DEVIATION], parse_int=float)
    except (KeyError, TypeError, ValueError):
        return None
    if not isinstance(values, list) or not values:
        return None
    return np.array(values) if all(isinstance(v, float) and 0 < v < np.inf for v in values) else None
