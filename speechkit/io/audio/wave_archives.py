"""Recordings within a Kaldi archive: WAV files end to end, or any format as ESPnet wraps it."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

from speechkit.io.audio import headers
from speechkit.io.audio.file_bytes import FileBytes
from speechkit.io.kaldi.matrices import decode_name
from speechkit.io.streams import FormatError
from speechkit.runtime import limits

_WRAPPED = b"AUDIO"  # ESPnet's mark; then come the width of the length, the length, and a whole file
_KEY = re.compile(rb"[\0\s]*([^\0-\x20]+)[ \t]")
_NEXT_RECORDING = re.compile(rb"(?s) (RIF[FX].{4}WAVE|fLaC[\0\x80]\0\0\x22)")
_SEARCHED = 1 << 20  # bytes at a time


class Extent(NamedTuple):
    """The bytes of one recording in an archive."""

    start: int
    stop: int


def split_offset(location: str) -> tuple[str, int | None]:
    """Split `wav.ark:123` into a path and an offset. That is None if there is none, or a file is so named."""
    match = re.fullmatch(r"(?s)(.+):([0-9]{1,18})", location)
    if match is None or os.path.exists(location):  # noqa: PTH110 (never raises)
        return location, None
    return match[1], int(match[2])


def _next_recording(data: FileBytes, offset: int) -> int | None:
    """The position of the space before the next WAV or FLAC header after `offset`, or None."""
    for start in range(offset, len(data), _SEARCHED):
        if match := _NEXT_RECORDING.search(data[start : start + _SEARCHED + 16]):
            return start + match.start()
    return None


def extent_at(data: FileBytes, offset: int) -> Extent:
    """The extent of the recording that starts at `offset`. A fault is a `FormatError`."""
    head = data[offset : offset + 16]
    if head.startswith(_WRAPPED) and len(head) == 16 and head[5] <= 8:
        start = offset + 6 + head[5]
        stop = start + int.from_bytes(head[6 : 6 + head[5]], "little")
    elif head[:4] in (b"RIFF", b"RIFX") and head[8:12] == b"WAVE":
        start, size = offset, headers.wav_size(data.after(offset))
        if size is None and _next_recording(data, offset) is not None:
            raise FormatError(f"the WAV at byte {offset} does not give its length")
        stop = len(data) if size is None else offset + size
    elif head.startswith(b"fLaC"):  # which has no length in bytes, but whose decoder knows where to stop
        start, stop = offset, _next_recording(data, offset) or len(data)
    else:
        raise FormatError(f"no recording starts at byte {offset}")
    if stop > len(data):
        raise FormatError("it is truncated")
    return Extent(start, stop)


def offsets(data: FileBytes) -> Iterator[tuple[str, int]]:
    """Yield the key and the offset of each recording of an archive. A fault is a `FormatError`."""
    position = 0
    while (head := data[position : position + limits.KEY + 16]).strip():
        if not (key := _KEY.match(head)):
            raise FormatError(f"no key starts at byte {position}")
        offset = position + key.end()
        position = extent_at(data, offset).stop
        if data[offset : offset + 4] == b"fLaC" and position < len(data):
            raise FormatError("its FLAC files do not give their lengths, so it needs its wav.scp")
        yield decode_name(key[1]), offset
