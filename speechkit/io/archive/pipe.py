"""An archive on a pipe: a signature, HDF5 batches that each follow their length, and a zero length to end.

The first batch holds the header and no entries, so the next tool can refuse it before any work is done.
"""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

from speechkit.io.archive.entries import Entry, Header
from speechkit.io.archive.hdf5 import Hdf5Reader, Hdf5Writer
from speechkit.io.archive.hdf5_guards import MemoryBudget
from speechkit.io.streams import FormatError, read_exactly
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError

SIGNATURE = b"\x89SPK\r\n\x1a\n"
_LENGTH = struct.Struct("<Q")
_BATCH_BYTES = 1 << 20
_ENTRY_OVERHEAD = 512  # bytes of HDF5 metadata, so that tiny entries fill a batch too


class PipeWriter:
    """Writes an archive to a stream: the header at once, and then entries in batches of about 1 MiB."""

    def __init__(self, stream: BinaryIO, header: Header) -> None:
        self._stream = stream
        self._kind = header.kind
        self._batch: list[Entry] = []
        self._size = 0
        stream.write(SIGNATURE)
        self._send(header)

    def _send(self, header: Header) -> None:
        """Write the waiting entries as one HDF5 batch with this header, after its length."""
        image = io.BytesIO()
        writer = Hdf5Writer(image, header)
        try:
            for entry in self._batch:
                writer.write(entry)
        finally:
            writer.close()
        data = image.getvalue()
        self._stream.write(_LENGTH.pack(len(data)))
        self._stream.write(data)
        self._stream.flush()
        self._batch, self._size = [], 0

    def write(self, entry: Entry) -> None:
        """Add an entry to the batch, and send the batch if it is full."""
        self._batch.append(entry)
        self._size += entry.array.nbytes + _ENTRY_OVERHEAD
        if self._size >= _BATCH_BYTES:
            self._send(Header(self._kind))

    def finish(self) -> None:
        """Send the last batch and the end marker. A writer that has failed never calls this."""
        if self._batch:
            self._send(Header(self._kind))
        self._stream.write(_LENGTH.pack(0))
        self._stream.flush()


def cut_short(name: str) -> InputError:
    """The error for the stream `name` when it stops before its end marker."""
    return InputError(f"{name} was cut short: the tool that wrote it failed or was stopped; run that again")


class PipeReader:
    """Reads an archive from a stream, once. The caller has already consumed the signature."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self._stream = stream
        self._name = name
        self._budget = MemoryBudget(name)
        first = self._next_batch()
        if first is None:
            raise cut_short(name)
        self.header = first.header
        first.close()

    def _read(self, size: int) -> bytearray:
        """The next `size` bytes of the stream, which is cut short if it lacks them."""
        try:
            return read_exactly(self._stream, size, most=limits.PIPE_BATCH)
        except FormatError:
            raise cut_short(self._name) from None

    def _next_batch(self) -> Hdf5Reader | None:
        """A reader of the next batch, or None at the end marker."""
        (size,) = _LENGTH.unpack(self._read(_LENGTH.size))
        if size > limits.PIPE_BATCH:
            raise InputError(
                f"{self._name} is damaged: a batch claims {size} bytes, and the limit is "
                f"{limits.PIPE_BATCH}; make it again, and let nothing else write to the same pipe"
            )
        return Hdf5Reader(io.BytesIO(self._read(size)), self._name, self._budget) if size else None

    def __iter__(self) -> Iterator[Entry]:
        """Yield the entries of every batch. A repeated key, or data after the end marker, is refused."""
        seen: set[str] = set()
        while (batch := self._next_batch()) is not None:
            try:
                if repeated := seen.intersection(batch.sorted_keys()):
                    raise InputError(f"{self._name} has the key {min(repeated)} twice; give each its own id")
                seen.update(batch.sorted_keys())
                yield from batch
            finally:
                batch.close()
        if self._stream.read(1):
            raise InputError(
                f"{self._name} goes on after the end of its archive; archives cannot be joined with cat"
            )
