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

INITIAL, FINAL = 1, 2  # the bits of a phone's place, so 0 is medial and 3 is both
PLACES = 4
EDGES = ("word", "pause")  # what a phone can be initial or final in: a word, or a stretch between pauses
FREE = -1  # the unit of a phone that may last any time


def place_of(edges: str, left: Array | int, right: Array | int, position: Array | int) -> Array | int:
    """The place (`INITIAL` and `FINAL` bits) of phones, from their neighbours and their position in the word.

    `edges` says whether first and last are counted in the word, or between pauses.
    """
    if edges == "pause":
        return INITIAL * (left == SILENCE) + FINAL * (right == SILENCE)
    single = position == Position.SINGLE
    return INITIAL * (single | (position == Position.BEGIN)) + FINAL * (single | (position == Position.END))


@dataclass(frozen=True)
class Durations:
    """The duration parameters of §3.3, in frames: each unit's limits, and a Gaussian for each state.

    A unit is a phone in one or more places, such as a word-final /o/.
    """

    phones: PhoneSet
    frame_shift: float  # in seconds
    edges: str  # one of EDGES
    units: Array  # (phones, places) the unit of each phone in each place, or FREE
    limits: Array  # (units, 2) the least and the greatest duration of the whole phone
    means: Array  # (units, states) zero beyond a unit's last state
    variances: Array  # (units, states)

    @property
    def phone_means(self) -> Array:
        """(units,) The mean duration of each whole unit, in frames."""
        return self.means.sum(axis=1)

    def scaled(self, ratios: Array) -> Self:
        """These durations with each unit's times multiplied by its entry in the (units,) `ratios`.

        Every correction for speaking rate in §4.3.2 to §4.3.4 is applied by this.
        """
        factors = ratios[:, None].astype(np.float64)
        return replace(
            self,
            limits=self.limits * factors,
            means=self.means * factors,
            variances=self.variances * factors**2,
        )

    def for_model(self, phones: PhoneSet, frame_shift: float, names: tuple[str, str]) -> Self:
        """These durations with their phones numbered as in a model's `phones`.

        A phone that they lack is `FREE`. A different frame shift or number of states is an InputError, which
        calls the durations and the model by the two `names`.
        """
        remedy = "train the durations on alignments from that model"
        if not np.isclose(frame_shift, self.frame_shift):
            shifts = f"{1000 * self.frame_shift:g} ms, and {names[1]} of {1000 * frame_shift:g} ms"
            raise InputError(f"{names[0]} has frames of {shifts}; {remedy}")
        units = np.full((len(phones), PLACES), FREE, np.int32)
        for number, name in enumerate(phones.names):
            if number > UNKNOWN and (index := self.phones.index(name)) is not None:
                if self.phones.state_counts[index] != phones.state_counts[number]:
                    raise InputError(f"{names[0]} and {names[1]} give {name} different states; {remedy}")
                units[number] = self.units[index]
        if (units == FREE).all():
            raise InputError(f"{names[0]} has none of the phones of {names[1]}; {remedy}")
        return replace(self, phones=phones, units=units)

    def header(self, method: str, speakers: Speakers | None = None) -> Header:
        """The header of an archive that stores these durations, and records `method` as their origin.

        With `speakers`, each entry of the archive is to hold one speaker's ratios.
        """
        keyed_by = "nothing" if speakers is None else "utterance" if speakers.table is None else "speaker"
        notes = {"method": method, "keyed_by": keyed_by, "frame_shift": self.frame_shift, "edges": self.edges}
        arrays = {name: getattr(self, name) for name in ("units", "limits", "means", "variances")}
        return Header("durations", notes, self.phones.arrays() | arrays)

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """Read durations from the attributes and shared arrays of an archive, and check them."""
        phones, limits = PhoneSet.load(bundle), bundle.floats("limits", None, 2, above=0)
        shape = len(limits), int(phones.state_counts.max())
        shift, edges = bundle.attributes.get("frame_shift"), bundle.attributes.get("edges")
        if not isinstance(shift, float) or not shift > 0 or edges not in EDGES:
            raise bundle.damaged("frame_shift" if edges in EDGES else "edges")
        units = bundle.integers("units", len(phones), PLACES, least=FREE, below=len(limits))
        means, variances = bundle.floats("means", *shape), bundle.floats("variances", *shape, above=0)
        if not (means.sum(axis=1) > 0).all():
            raise bundle.damaged("means")
        return cls(phones, shift, edges, units, limits, means, variances)


class DurationFile:
    """An open archive of durations: the `shared` ones, and after adaptation each speaker's ratios to them."""

    def __init__(self, table: Table, speakers: Speakers) -> None:
        self._table, self.name = table, table.name
        self.shared = Durations.load(Bundle(table.name, table.header.attributes, table.header.shared))
        keyed_by = table.header.attributes.get("keyed_by")
        if keyed_by == "speaker" and speakers.table is None:
            raise InputError(f"{self.name} has durations for each speaker; say who spoke with --utt2spk")
        self._speakers = speakers if keyed_by == "speaker" else Speakers()
        self.is_for_all = keyed_by == "nothing"

    def ratios(self, key: str) -> Array:
        """(units,) The ratios that scale the durations for the utterance `key`: ones if not adapted."""
        if self.is_for_all:
            return np.ones(len(self.shared.limits))
        if (speaker := self._speakers.of(key)) not in self._table:
            raise UtteranceError(f"{self.name} has no durations for {speaker}; adapt them to it too")
        stored = Bundle(self.name, {}, {speaker: self._table[speaker].array})
        return stored.floats(speaker, len(self.shared.limits), above=0)


@contextmanager
def open_durations(source: Location, speakers: Speakers) -> Iterator[DurationFile]:
    """Open an archive of durations. `speakers` says whose ratios each utterance gets."""
    with open_table(source, "durations") as table:
        yield DurationFile(table, speakers)
