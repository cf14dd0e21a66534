"""The archive of lattices. docs/reference/formats.md gives the layout of an entry."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.annotations.ctm import FrameClock
from speechkit.io.archive.access import Archive, open_archive
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.atomic import Location
from speechkit.models.phones import POSITIONS, PhoneSet
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.search.lattice.lattice import ARC, FRAMES, NO_WORD, PHONE, POSITION, STATE, Lattice

KIND = "lattice"
_PARTIAL = "partial"
_INDICES = ("source", "target", "word", "first_visit", "end_visit")
_COSTS = ("graph", "acoustic")
_MOST_BYTES = 1 << 28  # of one lattice, unpacked


def lattice_header(
    phones: PhoneSet | None, frame_shift: float, lm_weight: float, word_ins_penalty: float
) -> Header:
    """The header of an archive of lattices that were made with these weights.

    `frame_shift` is in seconds for each row of scores. Lattices with no HMM states need no `phones`.
    """
    numbers = {"frame_shift": frame_shift, "lm_weight": lm_weight, "word_ins_penalty": word_ins_penalty}
    attributes = {name: float(number) for name, number in numbers.items()}
    return Header(KIND, attributes, phones.arrays() if phones else {})


def lattice_entry(key: str, lattice: Lattice) -> Entry:
    """The lattice as an entry of an archive. Of its `words`, only those on its arcs are stored."""
    arcs = lattice.arcs.copy()
    used = np.union1d(arcs["word"], [NO_WORD])
    arcs["word"] = np.searchsorted(used, arcs["word"])
    counts = len(lattice.times), len(arcs), len(lattice.visits)
    integers = [np.array(counts), lattice.times, *(arcs[name] for name in _INDICES), lattice.visits.ravel()]
    parts = (
        np.concatenate(integers).astype("<i4").tobytes(),
        *(arcs[name].astype("<f8").tobytes() for name in _COSTS),
        "".join(lattice.words[word - 1] + "\n" for word in used[1:].tolist()).encode(),
    )
    if sum(map(len, parts)) >= _MOST_BYTES:
        raise UtteranceError("its lattice is too large to store; narrow the lattice's beam, or cut the audio")
    return Entry(key, np.frombuffer(zlib.compress(b"".join(parts), 1), np.uint8))


def utterance_marks(clock: FrameClock, *, complete: bool) -> dict[str, float]:
    """The attributes of a lattice's entry: what its times need of `clock`, and whether it is partial."""
    marks = {"delay": clock.delay, "duration": clock.duration, _PARTIAL: int(not complete)}
    return {name: value for name, value in marks.items() if value}


def is_partial(entry: Entry) -> bool:
    """Whether the lattice in `entry` is known to stop short of the end of its graph."""
    return bool(np.all(entry.attributes.get(_PARTIAL) == 1))


def _unpacked(array: Array) -> Lattice:
    """The lattice that `lattice_entry` packed, unchecked. Raises ValueError or zlib.error if it is none."""
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(array.tobytes(), _MOST_BYTES)
    node_count, arc_count, visit_count = counts = np.frombuffer(data, "<i4", 3).tolist()
    if not unpacker.eof or min(counts) < 0:
        raise ValueError(counts)
    offset = 12

    def take(dtype: str, count: int) -> Array:
        nonlocal offset
        values = np.frombuffer(data, dtype, count, offset)
        offset += values.nbytes
        return values

    times = take("<i4", node_count).astype(np.int32)
    columns = {name: take("<i4", arc_count) for name in _INDICES}
    visits = take("<i4", 4 * visit_count).astype(np.int32).reshape(-1, 4)
    columns |= {name: take("<f8", arc_count) for name in _COSTS}
    arcs = np.zeros(arc_count, ARC)
    for name, column in columns.items():
        arcs[name] = column
    return Lattice(tuple(data[offset:].decode().split("\n")[:-1]), times, arcs, visits)


def _is_connected(lattice: Lattice) -> bool:
    """Whether arcs are sorted, go forwards, and each lie on a path from the first node to the last."""
    source, target, times = lattice.arcs["source"], lattice.arcs["target"], lattice.times
    return bool(
        len(times)
        and times[0] >= 0
        and (np.diff(source) >= 0).all()
        and ((source >= 0) & (source < target) & (target < len(times))).all()
        and (times[source] <= times[target]).all()
        and np.bincount(source, minlength=len(times))[:-1].all()
        and np.bincount(target, minlength=len(times))[1:].all()
    )


def is_sound(lattice: Lattice, phones: PhoneSet | None) -> bool:
    """Whether a lattice is all that `Lattice` promises, and any HMM states are those of `phones`."""
    arcs, visits = lattice.arcs, lattice.visits
    first, end = arcs["first_visit"], arcs["end_visit"]
    if not (
        _is_connected(lattice)
        and ((arcs["word"] >= 0) & (arcs["word"] <= len(lattice.words))).all()
        and ((first >= 0) & (first <= end) & (end <= len(visits))).all()
        and all(np.isfinite(arcs[name]).all() for name in _COSTS)
    ):
        return False
    if not len(visits):
        return True
    elapsed = np.append(0, np.cumsum(visits[:, FRAMES], dtype=np.int64))
    return bool(
        phones is not None
        and visits.min() >= 0
        and visits[:, PHONE].max() < len(phones)
        and visits[:, POSITION].max() < POSITIONS
        and (visits[:, STATE] < phones.state_counts[visits[:, PHONE]]).all()
        and visits[:, FRAMES].min() > 0
        and (
            elapsed[end] - elapsed[first] == lattice.times[arcs["target"]] - lattice.times[arcs["source"]]
        ).all()
    )


@dataclass(frozen=True)
class LatticeHeader:
    """What an archive of lattices says of them all, checked. It unpacks the archive's entries."""

    name: str  # the archive's, for messages
    phones: PhoneSet | None  # None if the lattices have no HMM states
    frame_shift: float  # in seconds
    lm_weight: float
    word_ins_penalty: float

    @classmethod
    def of(cls, header: Header, name: str) -> Self:
        """Read the header of the archive called `name`."""
        bundle = Bundle(name, header.attributes, header.shared)

        def number(key: str, above: float) -> float:
            value = header.attributes.get(key)
            if not isinstance(value, int | float) or not above < value < math.inf:
                raise bundle.damaged(key)
            return float(value)

        phones = PhoneSet.load(bundle) if "phones.names" in header.shared else None
        weights = number("lm_weight", 0), number("word_ins_penalty", -math.inf)
        return cls(name, phones, number("frame_shift", 0), *weights)

    def clock(self, entry: Entry) -> FrameClock:
        """The map from the times of the lattice in `entry` to seconds."""
        delay, duration = entry.attributes.get("delay", 0.0), entry.attributes.get("duration")
        if not all(isinstance(one, int | float) and math.isfinite(one) for one in (delay, duration or 0)):
            raise UtteranceError(f"its lattice in {self.name} is damaged; make it again")
        return FrameClock(self.frame_shift, delay, duration)

    def lattice(self, entry: Entry) -> Lattice:
        """The lattice in one of the archive's entries. A damaged one raises `UtteranceError`."""
        try:
            lattice = _unpacked(entry.array)
        except (ValueError, zlib.error):
            lattice = None
        if lattice is None or not is_sound(lattice, self.phones):
            raise UtteranceError(f"its lattice in {self.name} is damaged; make it again")
        return lattice


@contextmanager
def open_lattices(source: Location) -> Iterator[tuple[Archive, LatticeHeader]]:
    """Open the archive of lattices in `source` for one pass, and give it with its checked header."""
    with open_archive(source, KIND) as archive:
        yield archive, LatticeHeader.of(archive.header, archive.name)
