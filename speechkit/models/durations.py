"""How long phones and their HMM states last (Hirata, Kawabata and Hanazawa, 1989, §3.3)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.io.archive.access import Table, open_table
from speechkit.io.archive.bundle import Bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.io.text.speakers import Speakers
from speechkit.models.phones import SILENCE, UNKNOWN, PhoneSet, Position
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

INITIAL, FINAL = 1, 2  # the bits of a place
PLACES = 4
EDGES = ("word", "pause")
FREE = -1  # the unit of a phone that may last any time


def place_of(edges: str, left: Array | int, right: Array | int, position: Array | int) -> Array | int:
    """Whether a phone is first, last or both: in its word, or between pauses."""
    if edges == "pause":
        return INITIAL * (left == SILENCE) + FINAL * (right == SILENCE)
    single = position == Position.SINGLE
    return INITIAL * (single | (position == Position.BEGIN)) + FINAL * (single | (position == Position.END))


@dataclass(frozen=True)
class Durations:
    """A unit is a phone in some places. Times are in frames."""

    phones: PhoneSet
    frame_shift: float
    edges: str
    units: Array  # (phones, places)
    limits: Array  # (units, 2) the least and the greatest
    means: Array  # (units, states) zero beyond a unit's last state
    variances: Array  # (units, states)

    @property
    def phone_means(self) -> Array:
        return self.means.sum(axis=1)

    def scaled(self, ratios: Array) -> Self:
        """`ratios` has one for each unit."""
        by = ratios[:, None].astype(np.float64)
        return replace(self, limits=self.limits * by, means=self.means * by, variances=self.variances * by**2)

    def for_model(self, phones: PhoneSet, frame_shift: float, names: tuple[str, str]) -> Self:
        """With phones numbered as in a model. `names` are those of these durations and of their user."""
        remedy = "train the durations on alignments from that model"
        if not np.isclose(frame_shift, self.frame_shift):
            shifts = f"{1000 * self.frame_shift:g} ms, and {names[1]} of {1000 * frame_shift:g} ms"
            raise InputError(f"{names[0]} has frames of {shifts}; {remedy}")
        units = np.full((len(phones), PLACES), FREE, np.int32)
        for number, name in enumerate(phones.names):
            if number > UNKNOWN and (own := self.phones.index(name)) is not None:
                if self.phones.state_counts[own] != phones.state_counts[number]:
                    raise InputError(f"{names[0]} and {names[1]} give {name} different states; {remedy}")
                units[number] = self.units[own]
        if (units == FREE).all():
            raise InputError(f"{names[0]} has none of the phones of {names[1]}; {remedy}")
        return replace(self, phones=phones, units=units)

    def header(self, method: str, speakers: Speakers | None = None) -> Header:
        """With `speakers`, each entry is to hold one speaker's ratios."""
        keyed_by = "nothing" if speakers is None else "utterance" if speakers.table is None else "speaker"
        notes = {"method": method, "keyed_by": keyed_by, "frame_shift": self.frame_shift, "edges": self.edges}
        arrays = {name: getattr(self, name) for name in ("units", "limits", "means", "variances")}
        return Header("durations", notes, self.phones.arrays() | arrays)

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        phones, limits = PhoneSet.load(bundle), bundle.reals("limits", None, 2, above=0)
        shape = len(limits), int(phones.state_counts.max())
        shift, edges = bundle.attributes.get("frame_shift"), bundle.attributes.get("edges")
        if not isinstance(shift, float) or not shift > 0 or edges not in EDGES:
            raise bundle.damaged("frame_shift" if edges in EDGES else "edges")
        units = bundle.integers("units", len(phones), PLACES, least=FREE, below=len(limits))
        means, variances = bundle.reals("means", *shape), bundle.reals("variances", *shape, above=0)
        if not (means.sum(axis=1) > 0).all():
            raise bundle.damaged("means")
        return cls(phones, shift, edges, units, limits, means, variances)


class DurationFile:
    """Durations, and in an adapted archive each speaker's ratios to them."""

    def __init__(self, table: Table, speakers: Speakers) -> None:
        self._table, self.name = table, table.name
        self.shared = Durations.load(Bundle(table.name, table.header.attributes, table.header.shared))
        keyed_by = table.header.attributes.get("keyed_by")
        if keyed_by == "speaker" and speakers.table is None:
            raise InputError(f"{self.name} has durations for each speaker; say who spoke with --utt2spk")
        self._speakers = speakers if keyed_by == "speaker" else Speakers()
        self.is_for_all = keyed_by == "nothing"

    def ratios(self, key: str) -> Array:
        if self.is_for_all:
            return np.ones(len(self.shared.limits))
        if (speaker := self._speakers.of(key)) not in self._table:
            raise UtteranceError(f"{self.name} has no durations for {speaker}; adapt them to it too")
        stored = Bundle(self.name, {}, {speaker: self._table[speaker].array})
        return stored.reals(speaker, len(self.shared.limits), above=0)


@contextmanager
def open_durations(source: Location, speakers: Speakers) -> Iterator[DurationFile]:
    with open_table(source, "durations") as table:
        yield DurationFile(table, speakers)
