"""What adaptation learns, and the archive that every estimator writes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from speechkit.arrays import Array, Frames
from speechkit.errors import InputError, UtteranceError
from speechkit.features.archive import Space
from speechkit.features.history import History, Step
from speechkit.io.archive import Table, open_table
from speechkit.io.atomic import Location
from speechkit.io.entries import Header
from speechkit.io.speakers import Speakers

_AFFINE = "affine"


def apply_affine(transform: Array, frames: Frames) -> Frames:
    """`transform` is [A b], of shape (dim, dim + 1)."""
    return (frames @ transform[:, :-1].T + transform[:, -1]).astype(np.float32)


def transform_header(method: str, space: Space, speakers: Speakers) -> Header:
    """`method` only says where a transform came from. `form` says how it is applied."""
    keyed_by = "utterance" if speakers.table is None else "speaker"
    described = {"method": method, "form": _AFFINE, "keyed_by": keyed_by, "dim": space.dim}
    return Header("transform", {**described, **space.history.attributes()})


class Transforms:
    """An archive of transforms, found by utterance."""

    def __init__(self, table: Table, speakers: Speakers) -> None:
        attributes = table.header.attributes
        self._table, self.name = table, table.name
        if (form := attributes.get("form")) != _AFFINE:
            raise InputError(f"{self.name} holds transforms of the unknown form {form}; upgrade speechkit")
        by_speaker = attributes.get("keyed_by") == "speaker"
        if by_speaker and speakers.table is None:
            raise InputError(f"{self.name} has a transform for each speaker; say who spoke with --utt2spk")
        self._speakers = speakers if by_speaker else Speakers()
        self.space = Space(History.from_attributes(attributes), attributes.get("dim", 0), self.name)
        self.step = Step("apply-transform", None, {"method": attributes.get("method")})

    def of(self, key: str) -> Array:
        """(classes, dim, dim + 1)"""
        owner = self._speakers.of(key)
        if owner not in self._table:
            raise UtteranceError(f"{self.name} has no transform for {owner}; estimate one")
        array, dim = self._table[owner].array, self.space.dim
        if array.shape != (1, dim, dim + 1) or array.dtype.kind != "f" or not np.isfinite(array).all():
            raise InputError(f"{self.name} is damaged: the transform for {owner} is invalid; make it again")
        return array


@contextmanager
def open_transforms(source: Location, speakers: Speakers) -> Iterator[Transforms]:
    with open_table(source, "transform") as table:
        yield Transforms(table, speakers)
