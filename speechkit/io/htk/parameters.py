"""HTK's parameter files (The HTK Book, "Storage of Parameter Files"), and their names."""

import re
import struct
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote, unquote

import numpy as np

from speechkit.io.streams import FormatError, read_exactly
from speechkit.io.text.files import nfc
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

TICKS = 10_000_000  # HTK's units of time in a second
HEADER_BYTES = 12
USER = 9
_WAVEFORM, _LPREFC, _IREFC, _DISCRETE, _PLP = 0, 2, 5, 10, 11
_BASE, _COMPRESSED, _CHECKSUM, _VQ = 0o77, 0o2000, 0o10000, 0o40000
_HEADER = "iihH"  # frames, period, bytes in a frame, kind
_SCALE_ROWS = 4  # a compressed file counts its two rows of floats as frames
_SHORT = 32767
_MODULUS = 36897
_LONGEST_NAME = 255  # bytes


@dataclass(frozen=True)
class Parameters:
    """The content of a parameter file: frames of shape (time, dim), their period and their parameter kind."""

    frames: Array
    period: int  # ticks
    kind: int = USER  # without the qualifiers _C and _K, which only say how it is stored


def file_name(key: str, suffix: str) -> str:
    """The name of the file for `key`, ending in `suffix`.

    Whatever could leave a folder, hide the file, or mean something in a script or an MLF is escaped.
    """
    name = re.sub(r"""^\.|[\x00-\x20/\\%*?"'=\[\]]""", lambda match: f"%{ord(match[0]):02X}", key)
    if sys.platform == "win32":  # where `a:b` would be a hidden stream of the file `a`, and `aux` a device
        forbidden = r"(?i)[:<>|]|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))."
        name = re.sub(forbidden, lambda match: f"%{ord(match[0]):02X}", name)
    name += suffix
    if not key or len(name.encode()) > _LONGEST_NAME:
        raise InputError(f"the key `{quote(key[:40])}` is empty or too long to name a file; rename it")
    return name


def key_of(path: str | Path) -> str:
    """The key of a file: its name without folders or suffix, unescaped. It is the inverse of `file_name`."""
    name = str(path).encode(errors="surrogateescape").decode(errors="surrogateescape")  # undoes `on_disk`
    return nfc(unquote(Path(name.replace("\\", "/")).stem))


def _checksum(data: bytes) -> int:
    """HTK's checksum of big-endian data, for the qualifier _K.

    HTK folds in 16 bits at a time, which comes to the remainder of all the data as one number.
    """
    return int.from_bytes(data, "big") % _MODULUS


def _file_size(count: int, width: int, kind: int) -> int:
    return HEADER_BYTES + count * width + (2 if kind & _CHECKSUM else 0)


def byte_order(head: bytes, size: int) -> str | None:
    """The byte order, ">" or "<", in which the header `head` fits a file of `size` bytes, or else None.

    HTK writes big-endian files, unless NATURALWRITEORDER is set.
    """
    for order in "><" if len(head) == HEADER_BYTES else "":
        count, period, width, kind = struct.unpack(order + _HEADER, head)
        if min(count, period, width - 1) >= 0 and size == _file_size(count, width, kind):
            return order
    return None


def read_parameters(stream: BinaryIO) -> Parameters:
    """Read a parameter file, and undo any compression. `stream` is one whole file, and can seek."""
    size = stream.seek(0, 2)
    stream.seek(0)
    if (order := byte_order(head := stream.read(HEADER_BYTES), size)) is None:
        raise FormatError("it is cut short or is no HTK parameter file, for its header does not fit its size")
    count, period, width, kind = struct.unpack(order + _HEADER, head)
    base, is_compressed = kind & _BASE, bool(kind & _COMPRESSED)
    if base == _WAVEFORM:
        raise FormatError("it holds a waveform, not features")
    dtype = np.dtype(order + ("i2" if is_compressed or base in (_IREFC, _DISCRETE) else "f4"))
    if base > _PLP or kind & _VQ or width % dtype.itemsize or (is_compressed and count < _SCALE_ROWS):
        raise FormatError(
            f"its kind {kind}, with {count} frames of {width} bytes, is not one that HTK stores"
        )
    data = read_exactly(stream, count * width)
    values, dim = np.frombuffer(data, dtype), width // dtype.itemsize
    scales = np.frombuffer(data, order + "f4", 2 * dim if is_compressed else 0)
    values = values[2 * len(scales) :]
    if kind & _CHECKSUM:
        big_endian = scales.astype(">f4").tobytes() + values.astype(dtype.newbyteorder(">")).tobytes()
        (stored,) = struct.unpack(order + "H", read_exactly(stream, 2))
        if stored != _checksum(big_endian):
            raise FormatError("its checksum is wrong")
    frames: Array = values.reshape(-1, dim).astype(np.int32 if base == _DISCRETE else np.float32)
    if is_compressed:
        with np.errstate(all="ignore"):
            frames = ((frames + scales[dim:]) / scales[:dim]).astype(np.float32)
    elif base == _IREFC:
        frames, kind = frames / np.float32(_SHORT), kind - _IREFC + _LPREFC
    return Parameters(frames, period, kind & ~(_COMPRESSED | _CHECKSUM))


def _compressed(frames: Array) -> bytes:
    """The bytes of frames under the qualifier _C: the rows A and B, then each x as the short A x − B."""
    if not np.isfinite(frames).all():
        raise FormatError("it holds NaN or infinity, which cannot be compressed")
    low, high = frames.min(axis=0).astype(float), frames.max(axis=0).astype(float)
    spread = np.where(high - low > 1e-30, high - low, 2 * _SHORT)
    scale = (2 * _SHORT / spread).astype(np.float32)
    offset = (scale * (high + low) / 2).astype(np.float32)
    shorts = np.clip(np.rint(frames * scale.astype(float) - offset), -_SHORT, _SHORT)
    return np.stack([scale, offset]).astype(">f4").tobytes() + shorts.astype(">i2").tobytes()


def encode_parameters(parameters: Parameters, *, compressed: bool = False, checked: bool = False) -> bytes:
    """The bytes of a big-endian parameter file. `compressed` is the qualifier _C, and `checked` is _K."""
    frames, kind = parameters.frames, parameters.kind
    frames = frames[:, None] if frames.ndim == 1 else frames
    if frames.ndim != 2 or frames.dtype.kind not in "fiu" or not 0 < frames.shape[1] <= _SHORT // 4:
        raise FormatError(f"it is not a matrix of numbers with 1 to {_SHORT // 4} columns")
    count, dim = frames.shape
    if kind & _BASE == _DISCRETE:
        data, width = frames.astype(">i2").tobytes(), 2 * dim
    elif compressed and count:
        data, width = _compressed(frames.astype(np.float32)), 2 * dim
        count, kind = count + _SCALE_ROWS, kind | _COMPRESSED
    else:
        data, width = frames.astype(">f4").tobytes(), 4 * dim
    if checked:
        data, kind = data + _checksum(data).to_bytes(2, "big"), kind | _CHECKSUM
    return struct.pack(">" + _HEADER, count, parameters.period, width, kind) + data
