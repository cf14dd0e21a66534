"""Kaldi's matrices and vectors, binary and text, and the `ark` that is a series of them under keys."""

import codecs
import math
import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from speechkit.io.archive.entries import Entry
from speechkit.io.kaldi.compression import TOKENS, compress, read_compressed
from speechkit.io.streams import FormatError, read_exactly
from speechkit.io.text.files import check_key, nfc
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import legacy_encoding

BINARY = b"\0B"
_PLAIN = {b"FM": ("<f4", 2), b"DM": ("<f8", 2), b"FV": ("<f4", 1), b"DV": ("<f8", 1)}
_INTEGER = struct.Struct("<bi")  # each integer follows its own width
_INTEGERS = np.dtype([("width", "i1"), ("value", "<i4")])
_UNKNOWN = "it is not a matrix, a vector or a list of integers"
_LATTICE_HINT = "lattices need copy-archive --word-symbol-table"


def _parse_size(data: bytes | bytearray) -> int:
    """The size that five bytes hold: the width 4, and then an int32 that must not be negative."""
    width, size = _INTEGER.unpack(data)
    if width != 4 or size < 0:
        raise FormatError("its size is invalid")
    return int(size)


def _read_binary(stream: BinaryIO) -> Array:
    """Read the matrix, vector or list of integers that follows the binary mark."""
    token = bytes(read_exactly(stream, 3))
    if token[0] == 4:
        size = _parse_size(token + read_exactly(stream, 2))
        integers = np.frombuffer(read_exactly(stream, size * _INTEGERS.itemsize), _INTEGERS)
        if (integers["width"] != 4).any():
            raise FormatError(_UNKNOWN)
        return integers["value"].astype(np.int32)
    if token in TOKENS:
        token += read_exactly(stream, 1)
    token, space = token[:-1], token[-1:]
    if space != b" " or token not in (*TOKENS, *_PLAIN):
        raise FormatError(_UNKNOWN)
    if token in TOKENS:
        return read_compressed(stream, token)
    dtype, axes = _PLAIN[token]
    shape = [_parse_size(read_exactly(stream, _INTEGER.size)) for _ in range(axes)]
    data = read_exactly(stream, math.prod(shape) * np.dtype(dtype).itemsize)
    return np.frombuffer(data, dtype).reshape(shape if data else [0] * axes)


def read_line(stream: BinaryIO) -> bytes:
    """The next line of `stream`. One that is over the limit is refused."""
    if len(line := stream.readline(limits.LINE + 1)) > limits.LINE:
        raise FormatError(f"it has a line of over {limits.LINE} characters")
    return line


def _parse_row(text: bytes, dtype: type) -> Array:
    """Parse one row of text into a vector of `dtype`, which is int32 or float32."""
    try:
        if b"_" not in text:  # which Python allows within a number
            with np.errstate(over="ignore"):
                return np.array(list(map(int if dtype is np.int32 else float, text.split())), dtype)
    except (ValueError, OverflowError):
        pass
    shown = " ".join(text.decode(errors="replace").split())[:40]
    hint = f" ({_LATTICE_HINT})" if re.search(rb"[0-9],[-0-9.e+]+(,|\s*$)", text) else ""
    raise FormatError(f"{shown!r} is not a row of {'integers' if dtype is np.int32 else 'numbers'}{hint}")


def _read_text(stream: BinaryIO, line: bytes) -> Array:
    """Read a matrix, a vector or a list of integers in text form, whose first line is `line`."""
    if not line.lstrip().startswith(b"["):
        return _parse_row(line, np.int32)
    line, rows, is_vector = line.lstrip()[1:], [], b"]" in line and b";" not in line
    while True:
        inside, bracket, after = line.partition(b"]")
        rows += [
            _parse_row(row, np.float32) for row in inside.replace(b";", b"\r").split(b"\r") if row.strip()
        ]
        if bracket:
            break
        if not (line := read_line(stream)):
            raise FormatError("it is cut short, with no closing ]")
    if after.strip():
        is_mac = b"\r" in after.rstrip()
        raise FormatError("its lines end in CR, not LF" if is_mac else "its line goes on after the closing ]")
    if len({len(row) for row in rows}) > 1:
        raise FormatError("its rows differ in length")
    if not rows:
        return np.zeros((0, 0), np.float32)
    return rows[0] if is_vector and len(rows) == 1 else np.stack(rows)


def read_object(stream: BinaryIO) -> Array:
    """Read the array that follows a key and its space. Text is float32 within brackets, and int32 without."""
    first = bytes(read_exactly(stream, 1))
    if first == b"\xd6":  # which starts an FST
        raise FormatError(f"{_UNKNOWN} ({_LATTICE_HINT})")
    if first != BINARY[:1]:
        return _read_text(stream, first if first == b"\n" else first + read_line(stream))
    if read_exactly(stream, 1) != BINARY[1:]:
        raise FormatError(_UNKNOWN)
    return _read_binary(stream)


def decode_name(data: bytes) -> str:
    """Decode a key or a label as UTF-8, or else by `--encoding`, and make it NFC."""
    for encoding in filter(None, ["utf-8", legacy_encoding.get()]):
        try:
            return nfc(data.decode(encoding))
        except UnicodeDecodeError:
            continue
    raise FormatError(f"{data[:40]!r} is not UTF-8 (--encoding names another encoding)")


def read_key(stream: BinaryIO, padding: bytes) -> tuple[str, bytes]:
    """Read the next key, and return it with the byte after it. It is empty at the end of the table.

    White space, a byte-order mark and `padding` are skipped before it.
    """
    key = b""
    while (byte := stream.read(1)) and not (key and byte.isspace()):
        key = (key + byte.strip()).removeprefix(codecs.BOM_UTF8).removeprefix(padding)
        if len(key) > limits.KEY:
            raise FormatError(f"a key is over {limits.KEY} bytes long")
    if key and min(key) < ord(" "):
        raise FormatError("binary data or UTF-16 stands where a key should")
    if key and not byte:
        raise FormatError("it is cut short")
    return decode_name(key), byte


def read_ark(stream: BinaryIO, name: str) -> Iterator[Entry]:
    """Yield each entry of a binary or text `ark`, as stored. Messages call the stream `name`."""
    place, padding = "at its start", b""
    while True:
        try:
            key, separator = read_key(stream, padding)
            if not key:
                return
            place = f"at {key}"
            array = np.zeros(0, np.int32) if separator == b"\n" else read_object(stream)
        except FormatError as fault:
            raise FormatError(
                f"{name}, {place}: {fault}; give a whole Kaldi archive of matrices or vectors"
            ) from None
        yield Entry(key, array)
        # Kaldi writes an empty compressed matrix with four more bytes than it reads.
        place, padding = f"after {key}", b"" if array.size else bytes(4)


def _format_row(values: Array) -> str:
    # str() of a NumPy scalar is the shortest text that reads back as the same number.
    return " ".join(map(str, values))


def _encode_text(array: Array) -> str:
    """A matrix, a vector or a list of integers in Kaldi's text form."""
    if array.ndim > 1:
        return " [" + "".join(f"\n  {_format_row(row)}" for row in array) + " ]\n"
    return f" [ {_format_row(array)} ]\n" if array.dtype.kind == "f" else _format_row(array) + "\n"


def _encode_binary(array: Array, compression: int | None) -> bytes:
    """An array in Kaldi's binary form, from after the binary mark. `compression` serves only matrices."""
    if array.ndim == 1 and array.dtype.kind != "f":
        integers = np.empty(len(array), _INTEGERS)
        integers["width"], integers["value"] = 4, array
        if (integers["value"] != array).any():
            raise FormatError("its integers need more than 32 bits")
        return _INTEGER.pack(4, len(array)) + integers.tobytes()
    if compression and array.ndim == 2 and array.size:
        return compress(array, compression)
    # Kaldi has no matrix of integers.
    is_double = array.itemsize > 4 if array.dtype.kind == "f" else (array.astype("f4") != array).any()
    token = (b"D" if is_double else b"F") + (b"M" if array.ndim == 2 else b"V")
    sizes = b"".join(_INTEGER.pack(4, size if array.size else 0) for size in array.shape)
    return token + b" " + sizes + array.astype(_PLAIN[token][0]).tobytes()


def _unwritable(key: str) -> InputError:
    return InputError(f"{key!r} cannot go in a Kaldi table, which takes numbers and keys without spaces")


def check_table_key(key: str) -> None:
    """Refuse a key that a Kaldi table cannot hold: one too long, or with spaces or control characters."""
    check_key(key, "cannot write a Kaldi table")
    if not key or min(key) <= " ":
        raise _unwritable(key)


def encode_object(entry: Entry, *, text: bool, compression: int | None = None) -> bytes:
    """The bytes that follow an entry's key and its space in an `ark`, in text or binary form.

    A stack of matrices is written as one, block under block.
    """
    check_table_key(entry.key)
    array = np.atleast_1d(entry.array)
    if array.dtype.kind not in "fiu":
        raise _unwritable(entry.key)
    if array.ndim > 2:
        array = array.reshape(math.prod(array.shape[:2]), math.prod(array.shape[2:]))
    try:
        return _encode_text(array).encode() if text else BINARY + _encode_binary(array, compression)
    except FormatError as fault:
        raise InputError(f"{entry.key} cannot go in this Kaldi table: {fault}; use HDF5") from None
