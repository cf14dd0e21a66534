"""What an audio file promises about its own length. libsndfile reads a truncated file without complaint."""

import re
import struct

from speechkit.io.audio import mp3
from speechkit.io.audio.file_bytes import FileBytes, Repair

# What programs write as a length when their output is a pipe: ffmpeg, GStreamer, SoX, arecord and others.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFE0000, 0x80000100), range(0xFFFFF000, 1 << 32))
_MP3_CODING = b"\x55\0"
_RIFF_LIMIT = 1 << 32  # bytes
_LONGEST_SPHERE_HEADER = 1 << 20
_OGG_PAGE_HEADER = 27
_OGG_LAST_PAGE = 0x04


def _chunk(data: FileBytes, name: bytes | None = None) -> tuple[int, int] | None:
    """The offset and declared length of the samples in a WAV or AIFF file, or of the chunk `name`."""
    layouts = {b"RIFF": ("<I", b"data"), b"RIFX": (">I", b"data"), b"FORM": (">I", b"SSND")}
    if data[:4] not in layouts:
        return None
    number, wanted = layouts[data[:4]]
    offset = 12
    while offset + 8 <= len(data):
        (length,) = struct.unpack(number, data[offset + 4 : offset + 8])
        if data[offset : offset + 4] == (name or wanted):
            return offset + 8, length
        offset += 8 + length + length % 2
    return None


def _is_unknown(length: int) -> bool:
    """Whether a chunk's length is a placeholder, written by a program that could not seek back."""
    return any(length in lengths for lengths in _UNKNOWN_LENGTHS)


def repair(data: FileBytes, *, named_mp3: bool) -> Repair | None:
    """A header with which libsndfile reads all of a WAV or MP3 file, or None if its own will do."""
    if data[:4] != b"RIFF":
        return mp3.repair(data, expected=named_mp3)
    if (samples := _chunk(data)) is None:
        return None
    coding = _chunk(data, b"fmt ")
    holds_mp3 = coding is not None and data[coding[0] : coding[0] + 2] == _MP3_CODING
    return (mp3.repair(data, samples[0], expected=True) if holds_mp3 else None) or _wav_repair(data, *samples)


def _wav_repair(data: FileBytes, offset: int, length: int) -> Repair | None:
    """A header with the true lengths, for a WAV that was written to a pipe or is too long for its own.

    Its samples start at `offset`, and it declares that they take `length` bytes.
    """
    rest = len(data) - offset
    if len(data) >= _RIFF_LIMIT:  # its length is a placeholder, or has wrapped around; RF64 has room for it
        length = rest if _is_unknown(length) else rest - (rest - length) % _RIFF_LIMIT
        lengths = struct.pack("<IQQQI", 28, len(data) + 28, length, 0, 0)
        unknown = b"\xff" * 4
        return Repair(b"RF64" + unknown + b"WAVEds64" + lengths + data[12 : offset - 4] + unknown, offset)
    (whole,) = struct.unpack("<I", data[4:8])
    if not _is_unknown(length) or (length == 0 and whole == len(data) - 8 and _starts_tags(data, offset)):
        return None
    sizes = struct.pack("<I", len(data) - 8), struct.pack("<I", rest)
    return Repair(b"RIFF" + sizes[0] + data[8 : offset - 4] + sizes[1], offset)


def _starts_tags(data: FileBytes, offset: int) -> bool:
    """Whether a chunk of tags starts at `offset`, as it may in a WAV that is truly empty."""
    return data[offset : offset + 4] in (b"LIST", b"JUNK", b"id3 ", b"ID3 ")


def _sphere_fields(data: FileBytes) -> dict[bytes, bytes]:
    """The fields of a NIST SPHERE header by name, with `header_size`. Empty for any other file."""
    if not (start := re.match(rb"NIST_1A\s+(\d{1,9})\s", data[:64])):
        return {}
    header = data[: min(int(start[1]), _LONGEST_SPHERE_HEADER)]
    return {b"header_size": start[1], **dict(re.findall(rb"(?m)^(\w+) -\w+ (\S+)", header))}


def is_shorten(data: FileBytes) -> bool:
    """Whether the bytes are a SPHERE file compressed with shorten, which libsndfile cannot decode."""
    return b"shorten" in _sphere_fields(data).get(b"sample_coding", b"")


def _sphere_is_truncated(data: FileBytes) -> bool:
    """Whether a SPHERE file holds fewer bytes than its header promises."""
    fields = _sphere_fields(data)
    try:
        size = int(fields[b"sample_count"]) * int(fields[b"channel_count"]) * int(fields[b"sample_n_bytes"])
    except (KeyError, ValueError):
        return False
    return int(fields[b"header_size"]) + size > len(data)


def _ogg_is_truncated(data: FileBytes) -> bool:
    """Whether the last Ogg page is incomplete, or is not marked as the end of the stream."""
    offset, finished = 0, False
    while len(page := data[offset : offset + _OGG_PAGE_HEADER]) == _OGG_PAGE_HEADER and page[:4] == b"OggS":
        finished = bool(page[5] & _OGG_LAST_PAGE)
        table = offset + _OGG_PAGE_HEADER
        body = table + page[-1]
        offset = body + sum(data[table:body])
    return offset > len(data) or not finished


def is_truncated(data: FileBytes) -> bool:
    """Whether a WAV, AIFF, SPHERE, Ogg or MP3 file stops early. For FLAC, only decoding tells."""
    if data[:4] == b"OggS":
        return _ogg_is_truncated(data)
    if data[:4] == b"RF64" and data[12:16] == b"ds64":
        return len(data) < int.from_bytes(data[28:36], "little") < 1 << 62  # more is a placeholder
    if chunk := _chunk(data):
        return not _is_unknown(chunk[1]) and sum(chunk) > len(data)
    return _sphere_is_truncated(data) or mp3.is_truncated(data)
