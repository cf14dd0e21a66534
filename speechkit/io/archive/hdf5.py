"""The HDF5 layout of an archive. A file is one of these, and a pipe carries a series of them.

Entries go through h5py's low-level calls, which cost a third as much as its high-level ones.
"""

import io
import math
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from speechkit.io.archive.entries import FORMAT_VERSION, Attributes, Entry, Header
from speechkit.io.archive.hdf5_guards import HeapGuard, MemoryBudget, WriteGuard
from speechkit.io.archive.keys import plain_keys
from speechkit.io.archive.shards import Shard
from speechkit.runtime import interrupts, limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SHARED = "%00shared"  # no key escapes to this name
# Their keys start lines of text, and they are read in turn.
_UTTERANCE_KINDS = ("features", "alignment", "lattice")
_STRINGS_AT_ONCE = 256
_STRING_BYTES = 64  # that Python takes for a string, beside its letters
_TEXT = h5py.string_dtype()
_STORED_TEXT, _TEXT_IN_MEMORY = h5py.h5t.py_create(_TEXT, logical=True), h5py.h5t.py_create(_TEXT)
_SCALAR = h5py.h5s.create(h5py.h5s.SCALAR)


def escape_key(key: str) -> bytes:
    """The name of the HDF5 dataset that holds `key`.

    Only what must be is escaped, so that `h5py.File(path)[key]` works for nearly every key.
    """
    name = re.sub(r"%(?=2[5EF]|00)", "%25", key).replace("/", "%2F")
    return b"%2E" if name == "." else name.encode()


def unescape_key(name: str) -> str:
    """The key of the dataset called `name`. It is the inverse of `escape_key`."""
    return re.sub(r"%(2[5EF])", lambda match: chr(int(match[1], 16)), name)


def _python_values(attributes: Any) -> dict[str, Any]:
    """h5py's `(name, value)` pairs as a dictionary of Python's own numbers and strings."""
    values = {name: value.item() if isinstance(value, np.generic) else value for name, value in attributes}
    return {name: v.decode(errors="replace") if isinstance(v, bytes) else v for name, v in values.items()}


def _write_attributes(dataset: Any, attributes: Attributes) -> None:
    """Attach the attributes to a low-level dataset. Strings take the quicker low-level calls."""
    for name, value in sorted(attributes.items()):
        if type(value) is str:
            attribute = h5py.h5a.create(dataset, name.encode(), _STORED_TEXT, _SCALAR)
            attribute.write(np.array(value, _TEXT), mtype=_TEXT_IN_MEMORY)
        else:
            h5py.Dataset(dataset).attrs[name] = value


def _read_attributes(owner: Any, budget: MemoryBudget) -> dict[str, Any]:
    """The attributes of a low-level dataset or group. Strings take the quicker low-level calls.

    Another program's long list of strings is left out, since only reading it would tell its size.
    """
    values, text = {}, np.empty((), _TEXT)
    for index in range(h5py.h5a.get_num_attrs(owner)):
        attribute = h5py.h5a.open(owner, index=index)
        name = attribute.name.decode(errors="replace")
        if attribute.shape == () and attribute.get_type() == _STORED_TEXT:
            attribute.read(text, mtype=_TEXT_IN_MEMORY)
            budget.spend(len(text.item()))
            values[name] = text.item().decode(errors="surrogateescape")
        elif not attribute.dtype.hasobject or (
            h5py.check_string_dtype(attribute.dtype) and math.prod(attribute.shape or ()) <= _STRINGS_AT_ONCE
        ):
            holder = h5py.Dataset(owner) if isinstance(owner, h5py.h5d.DatasetID) else h5py.Group(owner)
            value = holder.attrs[attribute.name]
            if attribute.dtype.hasobject and attribute.shape is not None:
                budget.spend(sum(map(len, np.ravel(value))))
            values |= _python_values([(name, value)])
    return values


def _read_strings(dataset: Any, budget: MemoryBudget) -> Array:
    """Read a low-level dataset of strings a few at a time, since each may be as long as the file."""
    strings = h5py.Dataset(dataset).asstr()
    array = np.empty(dataset.shape, object)
    if not array.ndim:
        array[()] = strings[()]
        budget.spend(len(array.item()))
        return array
    for row in np.ndindex(array.shape[:-1]):
        for start in range(0, array.shape[-1], _STRINGS_AT_ONCE):
            span = (*row, slice(start, start + _STRINGS_AT_ONCE))
            array[span] = strings[span]
            budget.spend(sum(map(len, array[span])))
    return array


@lru_cache
def _stored_type(dtype: np.dtype[Any]) -> Any:
    return h5py.h5t.py_create(dtype, logical=True)


def _require_short_key(key: str, prefix: str = "") -> None:
    """Refuse a key of over `limits.KEY` bytes. `prefix` starts the message."""
    if (size := len(key.encode())) > limits.KEY:
        raise InputError(
            f"{prefix}the key {key[:40]}... has {size} bytes, and the limit is {limits.KEY}; use shorter ids"
        )


def _require_small_array(key: str, size: int, prefix: str = "") -> None:
    """Refuse an array whose `size` is over `limits.ARRAY` bytes. `prefix` starts the message."""
    if size > limits.ARRAY:
        raise InputError(
            f"{prefix}{key} would take {size} bytes, and the limit for one matrix is {limits.ARRAY}; "
            "make it again, in shorter parts"
        )


class Hdf5Writer:
    """Writes a header, and then entries in any order, to an HDF5 file on disk or in memory."""

    def __init__(self, target: Path | BinaryIO, header: Header) -> None:
        self._guard = WriteGuard(target) if isinstance(target, Path) else None
        self._file: Any = None
        try:
            with interrupts.held():  # HDF5 would take an exception within `WriteGuard` for a failed write
                self._begin(target if self._guard is None else self._guard, header)
        except BaseException:
            self.close()
            raise

    def _begin(self, target: object, header: Header) -> None:
        """Create the file, and write the header's attributes and shared arrays."""
        # The 1.8 layout indexes a large group on disk, so memory does not grow with the number of keys.
        self._file = h5py.File(target, "w", libver=("v108", "v108"), locking=False)
        attributes = {"kind": header.kind, "format_version": FORMAT_VERSION, **header.attributes}
        self._file.attrs.update(sorted(attributes.items()))
        self._utf8_names = h5py.h5p.create(h5py.h5p.LINK_CREATE)
        self._utf8_names.set_char_encoding(h5py.h5t.CSET_UTF8)
        self._no_timestamps = h5py.h5p.create(h5py.h5p.DATASET_CREATE)  # equal content gives equal bytes
        self._no_timestamps.set_obj_track_times(False)
        if header.shared:
            group = self._file.create_group(_SHARED)
            for name, array in sorted(header.shared.items()):
                self._store(group.id, name, array, {})

    def _store(self, group: Any, key: str, array: Array, attributes: Attributes) -> None:
        """Write one array with its attributes as a dataset of `group`."""
        _require_short_key(key)
        _require_small_array(key, array.nbytes)
        if not key or "\0" in key:
            raise InputError(f"the key {key!r} is empty or holds a NUL character; give it another id")
        name = escape_key(key)
        if group.links.exists(name):
            raise InputError(f"the key {key} occurs twice; give each utterance its own id")
        array = array.astype(_TEXT) if array.dtype.kind in "UO" else np.asarray(array, order="C")
        stored_type = _stored_type(array.dtype)
        space = h5py.h5s.create_simple(array.shape)
        dataset = h5py.h5d.create(
            group, name, stored_type, space, dcpl=self._no_timestamps, lcpl=self._utf8_names
        )
        dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, array)
        _write_attributes(dataset, attributes)

    def write(self, entry: Entry) -> None:
        """Add an entry. A failed write, as on a full disk, raises OSError."""
        with interrupts.held():
            self._store(self._file.id, entry.key, entry.array, entry.attributes)
        if self._guard is not None:
            self._guard.raise_any_fault()

    def close(self) -> None:
        """Complete the file. A failed write, as on a full disk, raises OSError."""
        with interrupts.held():
            if self._file is not None:
                self._file.close()
            if self._guard is not None:
                self._guard.close()
                self._guard.raise_any_fault()


class Hdf5Reader:
    """Reads an HDF5 archive by key, or in the order of its keys. Messages call it `name`.

    A file from another program, with no `kind`, holds features. The batches of a pipe share a `budget`.
    """

    def __init__(self, source: Path | BinaryIO, name: str, budget: MemoryBudget | None = None) -> None:
        self.name, self._source = name, source
        self._budget, self._counted = budget or MemoryBudget(name), set[str]()
        with ExitStack() as stack:
            file = stack.enter_context(source.open("rb")) if isinstance(source, Path) else source
            with self._damage_reported():
                self._file = stack.enter_context(h5py.File(HeapGuard(file), "r", locking=False))
            self._read_header(name)
            self._opened = stack.pop_all()

    @property
    def shard(self) -> Shard | None:
        """The part of a job that the archive holds, or None if it is whole."""
        return Shard.of(self.header, self.name)

    def _read_header(self, name: str) -> None:
        """Check the format version, and read the header and the list of keys."""
        with self._damage_reported():
            size = self._file.id.get_filesize()
            self._budget.allow(limits.MODEL_RATIO * size)
            attributes = _read_attributes(self._file["/"].id, self._budget)
            kind = str(attributes.pop("kind", "features"))
            if kind in _UTTERANCE_KINDS:
                self._budget.allow((limits.HDF5_RATIO - limits.MODEL_RATIO) * size)
            version = attributes.pop("format_version", FORMAT_VERSION)
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{name} has format version {version}, but this speechkit reads up to {FORMAT_VERSION}; "
                    "upgrade speechkit"
                )
            names = {unescape_key(stored): stored.encode() for stored in self._file if stored != _SHARED}
            for key in names:
                _require_short_key(key, f"{name}: ")
            keys = plain_keys(names, name, keep_spaces=kind not in _UTTERANCE_KINDS)
            self._names = {plain: names[keys[plain]] for plain in sorted(keys)}
            shared = {}
            if self._file.id.links.exists(_SHARED.encode()):
                group = self._open(self._file.id, _SHARED.encode())
                shared = {
                    unescape_key(n.decode()): self._load(group, n, n.decode(), self._budget).array
                    for n in group
                }
        self.header = Header(kind, attributes, shared)

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        """Turn whatever h5py raises on a damaged file into an `InputError`."""
        try:
            yield
        except (OSError, RuntimeError, KeyError, ValueError, TypeError, OverflowError):
            raise InputError(f"{self.name} is a damaged or incomplete HDF5 file; make it again") from None

    def _open(self, group: Any, stored: bytes) -> Any:
        """Open the member of `group` whose escaped name is `stored`. Links are refused."""
        if b"/" in stored:  # HDF5 would follow it as a path, through any link
            raise ValueError(stored)
        if group.links.get_info(stored).type != h5py.h5l.TYPE_HARD:
            raise InputError(f"{self.name}: {stored.decode()} is a link; store the data in the file itself")
        return h5py.h5o.open(group, stored)

    def _load(self, group: Any, stored: bytes, key: str, budget: MemoryBudget) -> Entry:
        """Read the dataset `stored` as the entry `key`, after checking that this file holds its data."""
        dataset = self._open(group, stored)
        if not isinstance(dataset, h5py.h5d.DatasetID):
            raise InputError(f"{self.name}: {key} is not a dataset; store one dataset per key at the root")
        storage = dataset.get_create_plist()  # first, since even a virtual dataset's shape opens its sources
        if storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count():
            raise InputError(f"{self.name}: {key} is kept in other files; store the data in the file itself")
        shape, dtype = dataset.shape, dataset.dtype
        size = math.prod(shape) * dtype.itemsize
        _require_small_array(key, size, f"{self.name}: ")
        budget.spend(math.prod(shape) * _STRING_BYTES if dtype.hasobject else size, key)
        if storage.get_layout() == h5py.h5d.CHUNKED:  # HDF5 unpacks a whole chunk, once for each filter
            filters = [storage.get_filter(index)[0] for index in range(storage.get_nfilters())]
            if len(set(filters)) < len(filters):
                raise ValueError(filters)
            budget.require(math.prod(storage.get_chunk()) * dtype.itemsize, key)
        if dtype.hasobject:
            array = _read_strings(dataset, budget)
        else:
            array = np.empty(shape, dtype)
            dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array)
        return Entry(key, array, _read_attributes(dataset, budget))

    def sorted_keys(self) -> list[str]:
        return list(self._names)

    def restrict_keys(self, wanted: Callable[[str], bool]) -> None:
        """Hide from now on the keys that `wanted` does not accept."""
        self._names = {key: stored for key, stored in self._names.items() if wanted(key)}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the file's whole content, since a cluster cannot see a spool on this machine.

        That suits small archives, such as transforms.
        """
        assert isinstance(self._source, Path)
        return type(self), (io.BytesIO(self._source.read_bytes()), self.name)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, key: str) -> bool:
        return key in self._names

    def __getitem__(self, key: str) -> Entry:
        stored = self._names[key]
        with self._damage_reported():
            # An entry counts once, however many passes read it.
            budget = MemoryBudget(self.name, math.inf) if key in self._counted else self._budget
            entry = self._load(self._file.id, stored, key, budget)
        self._counted.add(key)
        return entry

    def __iter__(self) -> Iterator[Entry]:
        return (self[key] for key in self._names)

    def close(self) -> None:
        self._opened.close()
