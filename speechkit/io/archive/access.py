"""The one reader and the one writer of archives, whether they are files, pipes or foreign formats."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeAlias

from speechkit.io.archive import hdf5, pipe
from speechkit.io.archive.entries import Entry, Header
from speechkit.io.archive.entries import Write as Write
from speechkit.io.archive.foreign_reading import open_foreign
from speechkit.io.archive.foreign_writing import cannot_compress, create_foreign, names_hdf5
from speechkit.io.archive.hdf5 import Hdf5Reader, Hdf5Writer
from speechkit.io.archive.shards import Shard, resolve_shard, with_shard_mark
from speechkit.io.atomic import Location, open_stream, scratch_folder, staged_file
from speechkit.io.outputs.kinds import ARCHIVES
from speechkit.io.specifiers import parse_specifier
from speechkit.io.streams import is_piped, is_regular_file, refuse_terminal
from speechkit.io.text.files import input_name, open_input
from speechkit.runtime.errors import InputError

Table: TypeAlias = Hdf5Reader  # an archive with random access: `in`, `[key]`, `len`, and many passes


@dataclass(frozen=True)
class Archive:
    """An archive open for one pass. An HDF5 file yields its keys sorted, and a Kaldi table as stored."""

    name: str
    header: Header
    entries: Iterable[Entry]
    count: int | None  # not known for a pipe

    def __iter__(self) -> Iterator[Entry]:
        return iter(self.entries)

    @property
    def shard(self) -> Shard | None:
        """The part of a job that the archive holds, or None if it is whole."""
        return Shard.of(self.header, self.name)

    def only(self, wanted: Callable[[str], bool]) -> Self:
        """The archive with only the keys that `wanted` accepts. In a file, the others are not read."""
        if not isinstance(table := self.entries, Hdf5Reader):
            return replace(self, entries=(entry for entry in table if wanted(entry.key)), count=None)
        keys = list(filter(wanted, table.sorted_keys()))
        return replace(self, entries=map(table.__getitem__, keys), count=len(keys))

    def for_shard(self, shard: Shard | None) -> Self:
        """The archive restricted to the keys of `shard` and marked as that shard. None restricts nothing."""
        if shard is None or resolve_shard(shard, self.header, self.name) == self.shard:
            return self
        return replace(self.only(shard.holds), header=with_shard_mark(self.header, shard))


def _spool_path(stack: ExitStack) -> Path:
    """A path for a temporary HDF5 file, which is removed when `stack` closes."""
    return stack.enter_context(scratch_folder()) / "spool.h5"


def _open_native(source: Location, stack: ExitStack) -> Archive:
    """Open an HDF5 file or a pipe's stream, whichever its signature shows. `stack` closes it."""
    name = input_name(source)
    stream = stack.enter_context(open_input(source))
    signature = stream.read(len(hdf5.SIGNATURE))
    if signature == pipe.SIGNATURE:
        reader = pipe.PipeReader(stream, name)
        return Archive(name, reader.header, reader, None)
    if not signature and is_regular_file(stream):
        raise InputError(f"{name} is empty: the tool that wrote it failed or was stopped; run that again")
    if pipe.SIGNATURE.startswith(signature):
        raise pipe.cut_short(name)
    if signature != hdf5.SIGNATURE:
        if (suffix := Path(source).suffix) in (".ark", ".scp"):
            raise InputError(f"{name} is not an HDF5 archive; for a Kaldi table, write {suffix[1:]}:{source}")
        if b"\0B" in signature + stream.read(100):
            raise InputError(f"{name} is not an HDF5 archive; for a Kaldi table, write ark:{source}")
        raise InputError(f"{name} is not an HDF5 archive; check the order of the arguments")
    path = Path(source)
    if str(source) == "-" or not is_regular_file(stream):
        path = _spool_path(stack)
        with path.open("wb") as spool:
            spool.write(signature)
            shutil.copyfileobj(stream, spool)
    table = stack.enter_context(closing(Hdf5Reader(path, name)))
    return Archive(name, table.header, table, len(table))


@contextmanager
def open_archive(source: Location, kind: str | None = None) -> Iterator[Archive]:
    """Open a file, a pipe or a foreign table for one pass, and refuse it if it is not of `kind`."""
    with ExitStack() as stack:
        specifier = parse_specifier(source)
        if specifier is None or names_hdf5(specifier):
            path = specifier.path if specifier else source
            archive = _open_native(path, stack)
        else:
            archive = Archive(specifier.name, *open_foreign(specifier, kind, stack))
        stored_kind = archive.header.kind
        if kind is not None and stored_kind != kind:
            raise InputError(
                f"{archive.name} holds {ARCHIVES.get(stored_kind, stored_kind)}, but this argument takes "
                f"{ARCHIVES.get(kind, kind)}; check the order of the arguments"
            )
        yield archive


@contextmanager
def open_table(source: Location, kind: str | None = None) -> Iterator[Table]:
    """Open an archive of `kind` for random access or several passes.

    A pipe or a foreign table is first spooled to $TMPDIR.
    """
    with open_archive(source, kind) as archive, ExitStack() as stack:
        if isinstance(archive.entries, Hdf5Reader):
            yield archive.entries
            return
        path = _spool_path(stack)
        with closing(Hdf5Writer(path, archive.header)) as spool:
            for entry in archive:
                spool.write(entry)
        yield stack.enter_context(closing(Hdf5Reader(path, archive.name)))


@contextmanager
def create_archive(target: Location, header: Header, *, compression: int | None = None) -> Iterator[Write]:
    """Create an archive at `target`, and yield a function that writes one entry to it.

    The archive is complete only if the block ends cleanly. `compression` is Kaldi's number for a compression
    method, and serves only foreign tables.
    """
    specifier = parse_specifier(target, writing=True)
    path = specifier.path if specifier else str(target)
    if specifier and not (specifier.form == "ark" and names_hdf5(specifier)):
        with create_foreign(specifier, header, compression) as write:
            yield write
    elif compression:
        raise cannot_compress(target)
    elif is_piped(path):
        with open_stream(path) as stream:
            refuse_terminal(stream)
            writer = pipe.PipeWriter(stream, header)
            yield writer.write
            writer.finish()
    else:
        with staged_file(path, header.kind) as staged, closing(Hdf5Writer(staged, header)) as file:
            yield file.write
