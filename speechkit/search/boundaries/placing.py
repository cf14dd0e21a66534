"""Moving each boundary of an alignment to the place where the cues of its kind are strongest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from speechkit.features.envelopes import Envelopes
from speechkit.io.annotations.ctm import Interval
from speechkit.runtime.arrays import Array
from speechkit.search.boundaries.chain import ordered_posteriors
from speechkit.search.boundaries.cues import MOVES, REACH, boundary_cues
from speechkit.search.boundaries.kinds import KINDS, WEIGHTS, Side

_SHORTEST = 5  # steps that a sound or a pause keeps, unless it had fewer
_LONGEST_CLOSURE = 0.1  # seconds; a shorter pause between a word and a stop is that stop's closure
_BATCH, _OVERLAP = 256, 8  # boundaries that are placed together, and their neighbours that are consulted
_MARGIN = 400  # steps of the signal around a batch; a pause of twice as many ends the batch

Context = tuple[int | str | None, ...]  # a class of boundaries


@dataclass(frozen=True)
class Segmentation:
    """An utterance cut into phones, pauses and untranscribed sound. Segment n starts at `times[n]`."""

    times: Array  # (segments + 1,) in seconds
    sides: Array  # (segments, 2) the `Side` with which each begins and ends
    labels: Sequence[str]  # of each segment; only a phone's is not empty

    @classmethod
    def of(
        cls,
        phones: Sequence[Interval],
        untranscribed: Sequence[tuple[float, float]],
        duration: float,
        sides: Mapping[str, tuple[Side, Side]],
    ) -> Self:
        """The segmentation that has these `phones`, of which `sides` knows the sounds by their labels."""
        unknown, other, pause = ((side, side) for side in (Side.UNKNOWN, Side.UNTRANSCRIBED, Side.PAUSE))
        times, segments, waiting = [0.0], list[tuple[tuple[Side, Side], str]](), [*untranscribed[::-1]]

        def add(start: float, end: float, of_segment: tuple[Side, Side], label: str = "") -> None:
            if start > times[-1]:
                add(times[-1], start, pause)
            times.append(max(end, times[-1]))
            segments.append((of_segment, label))

        for phone in phones:
            while waiting and waiting[-1][0] < phone.start:
                start, end = waiting.pop()
                add(start, min(end, phone.start), other)
            of_phone, follows_phone = sides.get(phone.label, unknown), segments and segments[-1][1]
            is_closure = (
                of_phone[0] == Side.STOP and follows_phone and phone.start < times[-1] + _LONGEST_CLOSURE
            )
            add(times[-1] if is_closure else phone.start, phone.end, of_phone, phone.label)
        if waiting:
            add(*waiting[-1], other)
        else:
            add(times[-1], duration, pause)  # perhaps of no length, so that a last phone can end sooner
        all_sides = np.array([of_segment for of_segment, _ in segments], np.int8).reshape(-1, 2)
        return cls(np.array(times), all_sides, [label for _, label in segments])

    @property
    def phones(self) -> Array:
        """(phones,) The number of each phone's segment."""
        return np.flatnonzero([bool(label) for label in self.labels])


class Candidates(NamedTuple):
    """Some neighbouring boundaries, each with its cues at the steps `centres + MOVES`."""

    numbers: Array  # (boundaries,) in a segmentation's `times`
    is_own: Array  # (boundaries,) False for those that belong to another batch
    left: Array  # (boundaries,) a `Side`
    right: Array
    labels: Array  # (boundaries, 2) of the segments on the left and the right
    centres: Array  # (boundaries,) the step that is nearest to the HMM's time
    cues: Array  # (boundaries, cues, places)
    allowed: Array  # (boundaries, places) within the two segments that it parts

    @property
    def kinds(self) -> Array:
        """(boundaries,) The value of each boundary's `Kind`."""
        return KINDS[self.left, self.right]

    def contexts(self) -> list[tuple[Context, ...]]:
        """For each boundary, the ever narrower classes that it belongs to."""
        sides = zip(self.kinds.tolist(), self.left.tolist(), self.right.tolist(), strict=True)
        return [
            ((kind,), (kind, left, right), (kind, before, None), (kind, None, after))
            for (kind, left, right), (before, after) in zip(sides, self.labels.tolist(), strict=True)
        ]


@dataclass(frozen=True)
class Conventions:
    """Where boundaries belong: how much each cue counts, and how far from its cues a boundary is put."""

    weights: Array = field(default_factory=WEIGHTS.copy)  # (kinds, cues)
    offsets: Mapping[Context, float] = field(default_factory=dict)  # steps; those of a boundary add up

    def scores(self, batch: Candidates) -> Array:
        """(boundaries, places) The log-weight of each place."""
        scores = np.einsum("nc,ncp->np", self.weights[batch.kinds], batch.cues)
        if self.offsets:
            offsets = np.rint([sum(self.offsets.get(c, 0) for c in of_one) for of_one in batch.contexts()])
            sources = (np.arange(len(MOVES)) - offsets.astype(int)[:, None]).clip(0, len(MOVES) - 1)
            scores = np.take_along_axis(scores, sources, axis=1)
        return np.where(batch.allowed, scores, -np.inf)


def candidates(segmentation: Segmentation, envelopes: Envelopes) -> Iterator[Candidates]:
    """Yield all the inner boundaries of an utterance, in batches, so that memory stays flat."""
    exact, steps = segmentation.times / envelopes.step, len(envelopes.rows)
    times, inner = np.rint(exact).astype(int), np.arange(1, len(exact) - 1)
    for stretch in np.split(inner, np.flatnonzero(np.diff(times[inner]) > 2 * _MARGIN) + 1):
        for batch in np.array_split(stretch, 1 + len(stretch) // _BATCH) if steps and len(stretch) else ():
            numbers = np.arange(
                max(stretch[0], batch[0] - _OVERLAP), min(stretch[-1], batch[-1] + _OVERLAP) + 1
            )
            starts, centres, ends = times[numbers - 1], times[numbers], times[numbers + 1]
            left, right = segmentation.sides[numbers - 1, 1], segmentation.sides[numbers, 0]
            first = max(0, min(centres[0], steps) - _MARGIN)
            powers = envelopes.powers(first, min(steps, centres[-1] + _MARGIN))
            falls = (right == Side.PAUSE).astype(int) - (left == Side.PAUSE)
            cues = boundary_cues(powers, exact[numbers] - first, starts - first, ends - first, falls)
            places, is_free = centres[:, None] + MOVES, np.maximum(left, right) != Side.UNTRANSCRIBED
            allowed = (places > starts[:, None]) & (places < ends[:, None]) & is_free[:, None]
            allowed[:, REACH] = True
            is_own = (numbers >= batch[0]) & (numbers <= batch[-1])
            labels = np.array([segmentation.labels[n - 1 : n + 1] for n in numbers.tolist()], object)
            yield Candidates(numbers, is_own, left, right, labels, centres, cues, allowed)


def median_moves(posteriors: Array) -> Array:
    """(boundaries,) The move with the least expected error: the median of each row of `posteriors`."""
    totals, rows = posteriors.cumsum(axis=1), np.arange(len(posteriors))
    middle = (totals < 0.5).sum(axis=1)
    return MOVES[middle] + 0.5 - (totals[rows, middle] - 0.5) / posteriors[rows, middle]


def placed_times(segmentation: Segmentation, envelopes: Envelopes, conventions: Conventions) -> Array:
    """The segmentation's `times`, moved to where their cues are strongest. They stay in order."""
    times = segmentation.times.copy()
    for batch in candidates(segmentation, envelopes):
        gaps = np.diff(batch.centres).clip(max=_SHORTEST)
        moves = median_moves(ordered_posteriors(batch.centres, conventions.scores(batch), gaps))
        times[batch.numbers[batch.is_own]] = (batch.centres + moves)[batch.is_own] * envelopes.step
    return np.maximum.accumulate(times.clip(0, times[-1]))
