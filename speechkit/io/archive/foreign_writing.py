"""Entries written as Kaldi's and HTK's tables, or as HDF5 with an index for ESPnet."""

import gzip
import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from speechkit.io.archive import hdf5
from speechkit.io.archive.entries import Entry, Header, Write
from speechkit.io.archive.hdf5 import Hdf5Writer
from speechkit.io.archive.scripts import HDF5_SUFFIXES, HTK_SUFFIXES, read_pairs
from speechkit.io.atomic import Location, is_stream, staged_file, staged_folder, staged_pair
from speechkit.io.commands import is_command
from speechkit.io.htk import parameters as htk
from speechkit.io.kaldi import matrices as kaldi
from speechkit.io.kaldi import transforms as kaldi_transforms
from speechkit.io.specifiers import Specifier
from speechkit.io.streams import FormatError, on_disk, open_sink, refuse_terminal
from speechkit.runtime.errors import InputError, OptionError, first_few

log = logging.getLogger(__name__)

Encode = Callable[[Entry], bytes]


class _ArkWriter:
    """Writes entries to a stream as a Kaldi `ark`.

    An `ark` has no end marker. So each array waits for the next key, and a failure leaves a bare key, which
    no reader takes for a whole table. With `flushing`, nothing waits.
    """

    def __init__(self, stream: BinaryIO, encode: Encode, *, flushing: bool) -> None:
        self._stream, self._encode, self._flushing = stream, encode, flushing
        self._waiting, self._size = b"", 0

    def write(self, entry: Entry) -> str:
        """Write an entry, and return the byte offset of its array as an `scp` line gives it."""
        data, key = self._encode(entry), entry.key.encode() + b" "
        offset = self._size + len(key)
        self._size = offset + len(data)
        self._stream.write(self._waiting + key)
        self._waiting = data
        if self._flushing:
            self.finish()
        return str(offset)

    def finish(self) -> None:
        """Write the array that is waiting, and flush the stream."""
        self._stream.write(self._waiting)
        self._stream.flush()
        self._waiting = b""


def cannot_compress(target: Location) -> OptionError:
    """The error for `--compress` with an output that has no compressed form."""
    return OptionError(f"--compress cannot serve {target}; write a binary Kaldi table, or htk:")


def names_hdf5(specifier: Specifier) -> bool:
    """Whether an `ark:` specifier names an HDF5 file, as ESPnet's do."""
    path = specifier.path.partition(",")[0] if specifier.form == "ark,scp" else specifier.path
    is_ark = specifier.form.startswith("ark") and not specifier.has("t")
    return is_ark and not is_command(path) and path.lower().endswith(HDF5_SUFFIXES)


@contextmanager
def _ark_writer(specifier: Specifier, encode: Encode) -> Iterator[Write]:
    """Yield a function that writes an entry to `ark:`."""
    text, flushing = specifier.has("t"), specifier.has("f")
    with open_sink(specifier.path, streaming=flushing or not text) as stream:
        if not text:
            refuse_terminal(stream)
        writer = _ArkWriter(stream, encode, flushing=flushing)

        def write(entry: Entry) -> None:
            writer.write(entry)

        yield write
        writer.finish()


@contextmanager
def _archive_and_index(path: str, script: str) -> Iterator[tuple[Path, BinaryIO]]:
    """Yield a temporary path for the archive `path`, and a stream for its index `script`."""
    if is_command(script) or is_stream(script):
        with open_sink(script) as index, staged_file(path) as staged:
            yield staged, index
            index.flush()
        return
    with staged_pair(path, script) as (staged, staged_index), staged_index.open("wb") as index:
        if script.endswith(".gz"):
            with gzip.GzipFile(filename="", mode="wb", fileobj=index, mtime=0) as zipped:
                yield staged, cast(BinaryIO, zipped)
        else:
            yield staged, index


@contextmanager
def _indexed_writer(specifier: Specifier, header: Header, encode: Encode) -> Iterator[Write]:
    """Yield a function that writes an entry to the archive of `ark,scp:`, and its place to the index."""
    path, _, script = specifier.path.partition(",")
    if not path or not script or is_command(path) or is_stream(path) or path.endswith(".gz"):
        raise InputError(
            f"cannot write {specifier.name}: an index points into an ordinary, unzipped file; "
            "write ark,scp:FILE.ark,FILE.scp"
        )
    with _archive_and_index(path, script) as (staged, index), ExitStack() as stack:
        if names_hdf5(specifier):
            table = stack.enter_context(closing(Hdf5Writer(staged, header)))

            def store(entry: Entry) -> str:
                kaldi.check_table_key(entry.key)
                table.write(entry)
                return hdf5.escape_key(entry.key).decode()
        else:
            store = _ArkWriter(stack.enter_context(staged.open("wb")), encode, flushing=True).write

        def write(entry: Entry) -> None:
            index.write(f"{entry.key} {path}:{store(entry)}\n".encode(errors="surrogateescape"))

        yield write


def _script_writer(specifier: Specifier, encode: Encode) -> Write:
    """A function that writes each entry to the file that an existing `scp:` names for it, as in Kaldi."""
    if not is_command(specifier.path) and not Path(specifier.path).exists():
        raise InputError(
            f"cannot write {specifier.name}: scp: alone takes an existing list of `key file` to write to; "
            "for an archive and its index, write ark,scp:FILE.ark,FILE.scp"
        )
    targets = {}
    for origin, key, target in read_pairs(specifier.path):
        if not is_command(target) and ":" in Path(target).name:
            raise InputError(f"{origin}: cannot write into the middle of a file; use ark,scp: as the output")
        targets[key] = target

    def write(entry: Entry) -> None:
        if entry.key in targets:
            with open_sink(targets[entry.key]) as stream:
                stream.write(encode(entry))
        elif not specifier.has("p"):
            raise InputError(f"{specifier.path} names no file for {entry.key}; add one, or write scp,p:")

    return write


@contextmanager
def _htk_writer(specifier: Specifier, header: Header, *, compressed: bool) -> Iterator[Write]:
    """Yield a function that writes an entry as an HTK parameter file in the folder of `htk:`."""
    if specifier.path == "-" or is_command(specifier.path) or header.kind not in ("features", "alignment"):
        raise InputError(f"cannot write {specifier.name}: htk: takes frames, and a folder for them; use ark:")
    shift, kind = header.attributes.get("frame_shift"), header.attributes.get("htk_kind")
    period = round(htk.TICKS * (shift if isinstance(shift, float) and 0 < shift < 200 else 0.01))
    kind = kind if isinstance(kind, int) and 0 < kind < 1 << 16 else htk.USER
    encode = partial(htk.encode_parameters, compressed=compressed, checked=specifier.has("k"))
    with staged_folder(specifier.path) as folder:

        def write(entry: Entry) -> None:
            try:
                with (folder / on_disk(htk.file_name(entry.key, ".htk"))).open("xb") as file:
                    file.write(encode(htk.Parameters(entry.array, period, kind)))
            except FormatError as fault:
                raise InputError(f"{entry.key} cannot go in an HTK file: {fault}; use HDF5") from None
            except FileExistsError:
                raise InputError(f"the key {entry.key} occurs twice; give each its own id") from None

        yield write
        old = (file.name for file in Path(specifier.path).glob("*") if file.suffix.lower() in HTK_SUFFIXES)
        if stale := sorted(name for name in old if not (folder / name).exists()):
            log.warning(
                "%s still holds older files, which htk: reads too: %s", specifier.path, first_few(stale)
            )


def _require_exportable(specifier: Specifier, header: Header) -> None:
    """Refuse an archive that a foreign table cannot hold, or whose transforms Kaldi could not apply."""
    if header.kind == "lattice" and not names_hdf5(specifier):
        raise InputError(
            f"cannot write lattices to {specifier.name} here; write HDF5, and convert that with copy-archive"
        )
    if header.attributes.get("keyed_by") == "nothing":
        raise InputError(
            f"cannot write {specifier.name}: this output is one model for all utterances, "
            "and has no entries for a table to hold; use HDF5"
        )
    if names_hdf5(specifier) or not (obstacle := kaldi_transforms.obstacle(header)):
        return
    if not specifier.has("t"):
        raise InputError(
            f"cannot write {specifier.name}: Kaldi cannot apply these transforms, because {obstacle}; "
            "keep them in HDF5, for apply-transform or decode --transform"
        )
    log.warning("%s is only to be looked at: Kaldi cannot apply it, because %s", specifier.name, obstacle)


@contextmanager
def create_foreign(specifier: Specifier, header: Header, compression: int | None) -> Iterator[Write]:
    """Create a Kaldi or HTK table, and yield a function that writes one entry to it."""
    _require_exportable(specifier, header)
    if compression and (specifier.has("t") or names_hdf5(specifier)):
        raise cannot_compress(specifier.name)
    encode = partial(kaldi.encode_object, text=specifier.has("t"), compression=compression)
    with (
        _htk_writer(specifier, header, compressed=bool(compression) or specifier.has("c"))
        if specifier.form == "htk"
        else create_kaldi_table(specifier, header, encode)
    ) as write:
        yield write


@contextmanager
def create_kaldi_table(specifier: Specifier, header: Header, encode: Encode) -> Iterator[Write]:
    """Create `ark:`, `scp:` or `ark,scp:`, and yield a function that writes an entry as `encode` gives it."""
    with ExitStack() as stack:
        if specifier.form == "scp":
            yield _script_writer(specifier, encode)
        elif specifier.form == "ark":
            yield stack.enter_context(_ark_writer(specifier, encode))
        else:
            yield stack.enter_context(_indexed_writer(specifier, header, encode))
