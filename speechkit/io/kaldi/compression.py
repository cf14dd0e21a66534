"""Kaldi's compressed matrices: CM (a byte each, by a column's quartiles), CM2 (two bytes) and CM3 (one).

Each step is in the precision that Kaldi's `CompressedMatrix` uses, so that the two round alike.
"""

import struct
from typing import BinaryIO

import numpy as np

from speechkit.io.streams import FormatError, read_exactly
from speechkit.runtime.arrays import Array

TOKENS = (b"CM", b"CM2", b"CM3")
_HEADER = struct.Struct("<ffii")  # least value, range, rows, columns
_CODES = {b"CM2": ("<u2", 65535), b"CM3": ("u1", 255)}  # the type, and its greatest value
_KNOTS = np.array([0, 64, 192, 255])  # the codes of a column's least value, quartiles and greatest value
_METHODS = {2: b"CM", 3: b"CM2", 4: b"CM2", 5: b"CM3", 6: b"CM3", 7: b"CM3"}
_FIXED_RANGES = {4: (-32768, 65535), 6: (0, 255), 7: (0, 1)}


def _knot_values(codes: Array, least: float, span: float) -> Array:
    """The float32 values that 16-bit quartile codes stand for, in a range of `span` from `least`."""
    return np.float32(least) + np.float32(span) * np.float32(1 / 65535) * codes.astype(np.float32)


def read_compressed(stream: BinaryIO, token: bytes) -> Array:
    """(rows, columns) The float32 matrix that follows the token CM, CM2 or CM3 in `stream`."""
    least, span, rows, columns = _HEADER.unpack(read_exactly(stream, _HEADER.size))
    if min(rows, columns) < 0:
        raise FormatError(f"it claims {rows} rows and {columns} columns")
    if not columns:
        return np.zeros((0, 0), np.float32)
    with np.errstate(all="ignore"):
        if token in _CODES:
            code, top = _CODES[token]
            codes = np.frombuffer(read_exactly(stream, rows * columns * np.dtype(code).itemsize), code)
            step = np.float32(span * (1 / top))
            return (np.float32(least) + codes.astype(np.float32) * step).reshape(rows, columns)
        quartiles = np.frombuffer(read_exactly(stream, 8 * columns), "<u2").reshape(columns, 4)
        codes = np.frombuffer(read_exactly(stream, rows * columns), "u1").reshape(columns, rows).T
        knots, column = _knot_values(quartiles, least, span), np.arange(columns)
        piece = (codes > _KNOTS[1]).astype(np.uint8) + (codes > _KNOTS[2])
        rise = np.diff(knots)[column, piece] * (codes - _KNOTS[piece]).astype(np.float32)
        return np.ascontiguousarray(knots[column, piece] + rise * (1 / np.diff(_KNOTS))[piece], np.float32)


def _quantise(values: Array, least: float, span: float, top: int) -> Array:
    """The values as integer codes from 0 to `top`, over a range of `span` from `least`."""
    fraction = np.clip((values - np.float32(least)) / np.float32(span), 0, 1)
    return ((fraction * np.float32(top)).astype(float) + 0.499).astype(np.int64)


def _by_quartiles(matrix: Array, least: float, span: float) -> bytes:
    """The data of the form CM: each column's four 16-bit quartiles, then a byte for each value."""
    rows, columns = matrix.shape
    ranks = [0, rows // 4, 3 * (rows // 4), rows - 1] if rows > 4 else list(range(rows))
    quartiles = np.zeros((columns, 4), np.int64)
    quartiles[:, : len(ranks)] = _quantise(np.sort(matrix, axis=0)[ranks].T, least, span, 65535)
    for index in range(4):  # they must rise strictly, and leave room for those that follow
        floor = quartiles[:, index - 1] + 1 if index else 0
        quartiles[:, index] = np.clip(quartiles[:, index], floor, 65532 + index)
    knots, column = _knot_values(quartiles, least, span), np.arange(columns)
    piece = (matrix >= knots[:, 1]).astype(np.uint8) + (matrix >= knots[:, 2])
    fraction = np.nan_to_num((matrix - knots[column, piece]) / np.diff(knots)[column, piece])
    steps = np.diff(_KNOTS)[piece]
    codes = _KNOTS[piece] + np.clip((fraction * steps.astype(np.float32)).astype(float) + 0.5, 0, steps)
    return quartiles.astype("<u2").tobytes() + codes.astype("u1").T.tobytes()


def compress(matrix: Array, method: int) -> bytes:
    """The bytes of a compressed matrix, from its token on. `method` is Kaldi's --compression-method.

    The matrix must not be empty.
    """
    token = _METHODS[method] if method > 1 else b"CM" if len(matrix) > 8 else b"CM2"
    with np.errstate(all="ignore"):
        matrix = matrix.astype(np.float32)
        least, greatest = matrix.min(), matrix.max()
        if least == greatest:
            greatest = np.float32(float(least) + 1 + abs(float(least)))
        if not np.isfinite(greatest - least):
            raise FormatError("it holds NaN or infinity, which cannot be compressed")
        low, span = _FIXED_RANGES.get(method, (float(least), float(greatest - least)))
        if token in _CODES:
            code, top = _CODES[token]
            data = _quantise(matrix, low, span, top).astype(code).tobytes()
        else:
            data = _by_quartiles(matrix, low, span)
    return token + b" " + _HEADER.pack(low, span, *matrix.shape) + data
