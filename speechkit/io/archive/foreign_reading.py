"""Kaldi's and HTK's tables, read as a header and entries."""

import io
import logging
import subprocess
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import chain
from pathlib import Path

from speechkit.io.archive import hdf5
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.archive.hdf5 import Hdf5Reader
from speechkit.io.archive.keys import plain_key, plain_keys
from speechkit.io.archive.scripts import Place, htk_places, read_kaldi_script
from speechkit.io.atomic import note_input
from speechkit.io.htk import parameters as htk
from speechkit.io.kaldi import matrices as kaldi
from speechkit.io.kaldi import transforms as kaldi_transforms
from speechkit.io.specifiers import Specifier
from speechkit.io.streams import FormatError, is_regular_file, open_source, unzipped
from speechkit.io.text.files import open_input
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

_FILES_KEPT_OPEN = 64


def _ark_entries(specifier: Specifier) -> Generator[Entry, None, None]:
    """Yield the entries of a Kaldi `ark`. With the flag `p`, damage ends it with only a warning."""
    seen: set[str] = set()
    repeated = None
    try:
        with open_source(specifier.path) as raw, unzipped(raw, specifier.name) as stream:
            for entry in kaldi.read_ark(stream, specifier.name):
                (key,) = plain_keys([entry.key], specifier.name)
                if key in seen:
                    repeated = InputError(f"{specifier.name} has the key {key} twice; give each its own id")
                    raise repeated
                seen.add(key)
                yield Entry(key, entry.array)
    except InputError as fault:
        is_damage = isinstance(fault, FormatError) or (seen and not repeated)  # as of gzip, or a command
        if not (specifier.has("p") and is_damage):
            raise
        log.warning("the rest is skipped: %s", fault)


class _ScriptLoader:
    """Loads the entries that a script points to."""

    def __init__(self) -> None:
        self._tables: dict[str, Hdf5Reader] = {}
        self.first_htk: htk.Parameters | None = None

    def table(self, path: str) -> Hdf5Reader:
        """The reader of the HDF5 file at `path`, which stays open for later entries."""
        if path not in self._tables:
            if len(self._tables) == _FILES_KEPT_OPEN:
                self._tables.pop(next(iter(self._tables))).close()
            with open_input(path):  # which explains a missing file
                self._tables[path] = Hdf5Reader(Path(path), path)
        return self._tables[path]

    def close(self) -> None:
        for table in self._tables.values():
            table.close()

    def _same_as_first(self, parameters: htk.Parameters) -> htk.Parameters:
        """Return an HTK file's parameters, after checking its period and kind against the first file's."""
        first = self.first_htk = self.first_htk or parameters
        if (parameters.period, parameters.kind) != (first.period, first.kind):
            raise FormatError(
                f"its period and kind are {parameters.period} and {parameters.kind}, "
                f"but the first file's are {first.period} and {first.kind}"
            )
        return parameters

    def _load(self, place: Place) -> Entry:
        """Read one entry from an HDF5 dataset, an HTK file, or a Kaldi object in a file or a command."""
        if place.dataset is not None:
            table, key = self.table(place.path), hdf5.unescape_key(place.dataset.removeprefix("/"))
            if key not in table and (key := plain_key(key)) not in table:
                raise FormatError(f"it has no dataset {place.dataset}")
            return replace(table[key], key=place.key)
        path = "./-" if place.is_htk and place.path == "-" else place.path
        with open_source(path, stdin=subprocess.DEVNULL) if place.is_command else open_input(path) as stream:
            is_file, is_htk = is_regular_file(stream), place.is_htk
            if is_file:
                size = stream.seek(0, io.SEEK_END)
                stream.seek(0)
                if place.offset is None and not is_htk:  # as `copy-feats --htk-in` takes them
                    is_htk = htk.byte_order(stream.read(htk.HEADER_BYTES), size) is not None
                stream.seek(min(place.offset or 0, size))
            elif place.offset is not None or is_htk:
                raise FormatError("it is not an ordinary file")
            if is_htk:
                return Entry(place.key, place.cut(self._same_as_first(htk.read_parameters(stream)).frames))
            array = kaldi.read_object(stream)
            if place.offset is not None and is_file and array.dtype.kind == "i":
                # Without brackets or a binary mark, only the key's space shows that an offset is right.
                stream.seek(max(place.offset - 1, 0))
                if place.offset and stream.read(1) not in b" \t":
                    raise FormatError(f"nothing starts at byte {place.offset}")
            return Entry(place.key, place.cut(array))

    def entries(self, places: Sequence[Place], *, permissive: bool) -> Iterator[Entry]:
        """Yield the entry at each place. If `permissive`, an unreadable one is named and skipped."""
        for place in places:
            try:
                yield self._load(place)
            except InputError as fault:
                reason = str(fault)
                if isinstance(fault, FormatError):
                    reason = f"cannot read {place.path}: {fault}; check that file, or make it again"
                if not permissive:
                    raise InputError(f"{place.origin}: {reason}") from None
                log.warning("skipped %s: %s", place.key, reason)

    def shared_header(self, places: Sequence[Place]) -> Header | None:
        """The header of the HDF5 files that an index points into, or None unless all have the same one."""
        if not places or any(place.dataset is None for place in places):
            return None
        paths = dict.fromkeys(place.path for place in places)
        try:
            first, *others = (self.table(path).header for path in paths)
        except InputError:  # reported with its line, when its turn comes
            return None
        if others and (first.shared or any(repr(other) != repr(first) for other in others)):
            return None
        return first


def open_foreign(
    specifier: Specifier, kind: str | None, stack: ExitStack
) -> tuple[Header, Iterator[Entry], int | None]:
    """Open a Kaldi or HTK table, and return its header, its entries, and their number if it is known.

    Matrices are features, unless `kind` asks for transforms. `stack` closes the files.
    """
    loader, header, count = stack.enter_context(closing(_ScriptLoader())), None, None
    entries: Iterator[Entry]
    if specifier.form == "ark":
        entries = stack.enter_context(closing(_ark_entries(specifier)))
    else:
        places = (
            htk_places(specifier.path)
            if specifier.form == "htk"
            else read_kaldi_script(specifier.path, permissive=specifier.has("p"))
        )
        for path in {place.path for place in places if not place.is_command}:
            note_input(path)
        header, count = loader.shared_header(places), None if specifier.has("p") else len(places)
        entries = loader.entries(places, permissive=specifier.has("p"))
    if header is not None and (header.kind, kind) != ("features", "transform"):
        return header, entries, count
    if kind == "lattice":
        raise InputError(
            f"cannot read {specifier.name} here; convert Kaldi's lattices with "
            "copy-archive --word-symbol-table words.txt"
        )
    if kind not in (None, "features", "transform"):
        raise InputError(
            f"cannot read {specifier.name} here: Kaldi and HTK tables serve as features or transforms, and "
            f"lack what speechkit's {kind} files hold; give the HDF5 file that a speechkit tool wrote"
        )
    if (first := next(entries, None)) is not None:
        entries = chain([first], entries)
    if kind == "transform":
        header = kaldi_transforms.imported_header(first, specifier.name)
        dim = header.attributes["dim"]
        return header, (kaldi_transforms.imported(entry, dim, specifier.name) for entry in entries), count
    if (first_htk := loader.first_htk) and first_htk.period:
        attributes = {
            "history": "[]",
            "frame_shift": first_htk.period / htk.TICKS,
            "htk_kind": first_htk.kind,
        }
        return Header("features", attributes), entries, count
    return Header("features"), entries, count
