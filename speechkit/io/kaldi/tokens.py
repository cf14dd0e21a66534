"""The tokens, numbers and arrays of which Kaldi's models and trees are made, in binary or text form."""

import math
import re
import struct

import numpy as np

from speechkit.io.kaldi.matrices import BINARY
from speechkit.io.streams import FormatError
from speechkit.runtime.arrays import Array

_TEXT_TOKEN = re.compile(rb"\s*(\S{1,100})(?=\s|\Z)")
_BINARY_TOKEN = re.compile(rb"([!-~]{1,100}) ")
_BLANK = re.compile(rb"\s*\Z")
_ARRAY_TYPES = {"F": "<f4", "D": "<f8"}
_CUT_SHORT = "it is cut short"


class TokenReader:
    """Reads one of Kaldi's files from its start. Anything unexpected raises `FormatError`.

    No count in the file claims memory before the bytes that it counts are known to be there.
    """

    def __init__(self, data: bytes) -> None:
        self.is_binary = data.startswith(BINARY)
        self._data, self._place = data, len(BINARY) * self.is_binary

    def _take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self._place:
            raise FormatError(_CUT_SHORT)
        self._place += size
        return self._data[self._place - size : self._place]

    def token(self) -> str:
        """The next token, such as `<Topology>`."""
        match = (_BINARY_TOKEN if self.is_binary else _TEXT_TOKEN).match(self._data, self._place)
        if match is None:
            is_near_end = len(self._data) - self._place < 20 or _BLANK.match(self._data, self._place)
            raise FormatError(_CUT_SHORT if is_near_end else f"byte {self._place} starts no token")
        self._place = match.end()
        return match[1].decode(errors="replace")

    def expect(self, wanted: str, token: str | None = None) -> None:
        """Check that `token`, or else the next one, is `wanted`."""
        if (token := token or self.token()) != wanted:
            is_last = self._place == len(self._data) and wanted.startswith(token)
            raise FormatError(_CUT_SHORT if is_last else f"{token[:40]!r} stands where {wanted} should")

    def integer(self) -> int:
        """The next integer, of 32 bits."""
        if self.is_binary:
            width, value = struct.unpack("<bi", self._take(5))
            if abs(width) != 4:
                raise FormatError(f"byte {self._place - 5} starts no integer")
            return int(value)
        if not re.fullmatch("-?[0-9]{1,9}", token := self.token()):
            raise FormatError(f"{token[:40]!r} stands where an integer should")
        return int(token)

    def count(self, what: str, most: int = 2**31) -> int:
        """The next integer, which is a number of `what`, each of a byte at least."""
        if not 0 <= (count := self.integer()) <= most:
            raise FormatError(f"it claims {count} {what}")
        if count > len(self._data) - self._place:
            raise FormatError(f"{_CUT_SHORT}, before its {count} {what}")
        return count

    def real(self) -> float:
        """The next floating-point number."""
        if not self.is_binary:
            return float(self._numbers(self.token().encode(), np.float64)[0])
        if (width := self._take(1)[0]) not in (4, 8):
            raise FormatError(f"byte {self._place - 1} starts no number")
        return float(np.frombuffer(self._take(width), f"<f{width}")[0])

    @staticmethod
    def _numbers(text: bytes, dtype: type) -> Array:
        try:
            return np.array(text.split(), dtype)
        except (ValueError, OverflowError):
            raise FormatError(f"{text.strip()[:40]!r} is not a row of numbers") from None

    def _bracketed(self) -> bytes:
        """The text between the next brackets."""
        self.expect("[")
        return self._take(self._data.find(b"]", self._place) + 1 - self._place)[:-1]

    def integers(self) -> Array:
        """The next list of integers."""
        if not self.is_binary:
            return self._numbers(self._bracketed(), np.int32)
        width, size = struct.unpack("<bi", self._take(5))
        if width != 4:
            raise FormatError(f"byte {self._place - 5} starts no list of integers")
        return np.frombuffer(self._take(4 * size), "<i4")

    def _binary_array(self, letter: str, axes: int) -> Array:
        if (token := self.token())[1:] != letter or token[0] not in _ARRAY_TYPES:
            raise FormatError(f"{token[:40]!r} stands where F{letter} should")
        dtype, shape = np.dtype(_ARRAY_TYPES[token[0]]), [self.count("numbers") for _ in range(axes)]
        with np.errstate(invalid="ignore"):
            return (
                np.frombuffer(self._take(math.prod(shape) * dtype.itemsize), dtype)
                .astype("f8")
                .reshape(shape)
            )

    def vector(self) -> Array:
        """The next vector, in float64."""
        return self._binary_array("V", 1) if self.is_binary else self._numbers(self._bracketed(), np.float64)

    def matrix(self) -> Array:
        """The next matrix, in float64."""
        if self.is_binary:
            return self._binary_array("M", 2)
        rows = [self._numbers(row, np.float64) for row in self._bracketed().splitlines() if row.strip()]
        if len({len(row) for row in rows}) != 1:
            raise FormatError("a matrix is empty, or its rows differ in length")
        return np.array(rows)
