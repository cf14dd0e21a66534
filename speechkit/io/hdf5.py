"""The HDF5 layout of an archive. A file is one of these, and a pipe carries a series of them.

Entries go through h5py's low-level calls, which cost a third as much as its high-level ones.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from speechkit.arrays import Array
from speechkit.errors import InputError
from speechkit.io.entries import FORMAT_VERSION, Attributes, Entry, Header

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SHARED = "%00shared"  # no key escapes to this name


def _escape(key: str) -> bytes:
    """Escape only what must be, so that `h5py.File(path)[key]` works for nearly every key."""
    name = re.sub(r"%(?=2[5EF]|00)", "%25", key).replace("/", "%2F")
    return b"%2E" if name == "." else name.encode()


def _unescape(name: str) -> str:
    return re.sub(r"%(2[5EF])", lambda match: chr(int(match[1], 16)), name)


def _plain(attributes: Any) -> dict[str, Any]:
    values = {name: value.item() if isinstance(value, np.generic) else value for name, value in attributes}
    return {name: v.decode(errors="replace") if isinstance(v, bytes) else v for name, v in values.items()}


class Hdf5Writer:
    def __init__(self, target: Path | BinaryIO, header: Header) -> None:
        # The 1.8 layout indexes a large group on disk, so memory does not grow with the number of keys.
        self._file = h5py.File(target, "w", libver=("v108", "v108"), locking=False)
        attributes = {"kind": header.kind, "format_version": FORMAT_VERSION, **header.attributes}
        self._file.attrs.update(sorted(attributes.items()))
        self._link = h5py.h5p.create(h5py.h5p.LINK_CREATE)
        self._link.set_char_encoding(h5py.h5t.CSET_UTF8)
        self._timeless = h5py.h5p.create(h5py.h5p.DATASET_CREATE)  # equal content gives equal bytes
        self._timeless.set_obj_track_times(False)
        if header.shared:
            group = self._file.create_group(_SHARED)
            for name, array in sorted(header.shared.items()):
                self._store(group.id, name, array, {})

    def _store(self, group: Any, key: str, array: Array, attributes: Attributes) -> None:
        name = _escape(key)
        if group.links.exists(name):
            raise InputError(f"the key {key} occurs twice; give each utterance its own id")
        array = (
            array.astype(h5py.string_dtype()) if array.dtype.kind in "UO" else np.asarray(array, order="C")
        )
        stored_type = h5py.h5t.py_create(array.dtype, logical=True)
        space = h5py.h5s.create_simple(array.shape)
        dataset = h5py.h5d.create(group, name, stored_type, space, dcpl=self._timeless, lcpl=self._link)
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, array)
        if attributes:
            h5py.Dataset(dataset).attrs.update(sorted(attributes.items()))

    def write(self, entry: Entry) -> None:
        self._store(self._file.id, entry.key, entry.array, entry.attributes)

    def close(self) -> None:
        self._file.close()


class Hdf5Reader:
    """Random access by key. A file from another program, with no `kind`, holds features."""

    def __init__(self, source: Path | BinaryIO, name: str) -> None:
        self.name = name
        with self._damage_reported():
            self._file = h5py.File(source, "r", locking=False)
            attributes = _plain(self._file.attrs.items())
            version = attributes.pop("format_version", FORMAT_VERSION)
            if version != FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {version}, but this speechkit reads up to {FORMAT_VERSION}; "
                    "upgrade speechkit"
                )
            names = {_unescape(stored): stored.encode() for stored in self._file if stored != _SHARED}
            self._names = dict(sorted(names.items()))
            shared = {}
            if self._file.id.links.exists(_SHARED.encode()):
                group = self._open(self._file.id, _SHARED.encode())
                shared = {_unescape(n.decode()): self._load(group, n, n.decode()).array for n in group}
        self.header = Header(str(attributes.pop("kind", "features")), attributes, shared)

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, KeyError, ValueError, TypeError):
            raise InputError(f"{self.name} is a damaged or incomplete HDF5 file; make it again") from None

    def _open(self, group: Any, stored: bytes) -> Any:
        if group.links.get_info(stored).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{self.name}: {stored.decode()} is a link; store the data in the file itself")
        return h5py.h5o.open(group, stored)

    def _load(self, group: Any, stored: bytes, key: str) -> Entry:
        dataset = self._open(group, stored)
        if not isinstance(dataset, h5py.h5d.DatasetID):
            raise InputError(f"{self.name}: {key} is not a dataset; store one dataset per key at the root")
        if dataset.dtype.kind == "O":
            array = np.asarray(h5py.Dataset(dataset).asstr()[()], dtype=object)
        else:
            array = np.empty(dataset.shape, dataset.dtype)
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
        if h5py.h5a.get_num_attrs(dataset):
            return Entry(key, array, _plain(h5py.Dataset(dataset).attrs.items()))
        return Entry(key, array)

    def sorted_keys(self) -> list[str]:
        return list(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, key: str) -> bool:
        return key in self._names

    def __getitem__(self, key: str) -> Entry:
        stored = self._names[key]
        with self._damage_reported():
            return self._load(self._file.id, stored, key)

    def __iter__(self) -> Iterator[Entry]:
        return (self[key] for key in self._names)

    def close(self) -> None:
        self._file.close()
