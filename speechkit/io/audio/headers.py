"""What an audio file promises about its own length. libsndfile reads a truncated file without complaint."""

import re
import struct
from collections import deque
from collections.abc import Iterator
from typing import Literal

from speechkit.io.audio import mp3
from speechkit.io.audio.file_bytes import FileBytes, Repair

# What programs write as a length when their output is a pipe: ffmpeg, GStreamer, SoX, arecord and others.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFE0000, 0x80000100), range(0xFFFFF000, 1 << 32))
_SOX_AIFF_LENGTHS = range(0x7EFFFF00, 0x7F000100)
_MP3_CODING = b"\x55\0"
_RIFF_LIMIT = 1 << 32  # bytes
_LONGEST_SPHERE_HEADER = 1 << 20
_OGG_PAGE_HEADER = 27
_OGG_FIRST_PAGE, _OGG_LAST_PAGE = 0x02, 0x04
_UNKNOWN_LONG = 1 << 62  # a 64-bit length of this or more is a placeholder


def _chunk(data: FileBytes, name: bytes | None = None) -> tuple[int, int] | None:
    """The offset and declared length of the samples in a WAV or AIFF file, or of the chunk `name`."""
    layouts = {b"RIFF": ("<I", b"data"), b"RIFX": (">I", b"data"), b"FORM": (">I", b"SSND")}
    layouts[b"RF64"] = layouts[b"BW64"] = layouts[b"RIFF"]
    if data[8:12] in (b"8SVX", b"16SV"):
        layouts[b"FORM"] = (">I", b"BODY")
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
    """A header with which libsndfile reads all of a file, or None if its own will do."""
    if data[:4] in (b"RF64", b"BW64"):
        return _rf64_repair(data)
    if data[:4] == b"caff" and (chunk := _caf_samples(data)) and chunk[1] >= _UNKNOWN_LONG:
        return Repair(data[: chunk[0] - 8] + (len(data) - chunk[0]).to_bytes(8), chunk[0])
    if (span := _au_samples(data)) and _is_unknown(span[1]) and span[1] != 0xFFFFFFFF:
        return Repair(data[:8] + b"\xff" * 4, 12)
    if data[:4] != b"RIFF":
        return mp3.repair(data, expected=named_mp3)
    if (samples := _chunk(data)) is None:
        return None
    coding = _chunk(data, b"fmt ")
    holds_mp3 = coding is not None and data[coding[0] : coding[0] + 2] == _MP3_CODING
    return (mp3.repair(data, samples[0], expected=True) if holds_mp3 else None) or _wav_repair(data, *samples)


def wav_size(data: FileBytes) -> int | None:
    """The bytes of the WAV file with which `data` starts, or None if its header has a placeholder."""
    whole = 8 + int.from_bytes(data[4:8], "little" if data[:4] == b"RIFF" else "big")
    if (samples := _chunk(data)) is None:
        return whole
    if _is_unknown(samples[1]) and (samples[1] or _is_unknown(whole - 8)):
        return None
    end = sum(samples)
    return whole if whole >= end + 8 and re.match(rb"\0?[\w ]{4}", data[end : end + 5]) else end


def _rf64_repair(data: FileBytes) -> Repair | None:
    """A header with the true lengths for an RF64 file from a pipe, and RF64's name for a BW64 file."""
    if data[12:16] != b"ds64" or (samples := _chunk(data)) is None:
        return None
    if 0 < int.from_bytes(data[28:36], "little") < _UNKNOWN_LONG or _starts_tags(data, samples[0]):
        return Repair(b"RF64", 4) if data[:4] == b"BW64" else None
    return Repair(b"RF64" + data[4:20] + struct.pack("<QQ", len(data) - 8, len(data) - samples[0]), 36)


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
        channels, width = int(fields.get(b"channel_count", 1)), int(fields[b"sample_n_bytes"])
        size = int(fields[b"sample_count"]) * channels * width
    except (KeyError, ValueError):
        return False
    return int(fields[b"header_size"]) + size > len(data)


def _ogg_pages(data: FileBytes) -> Iterator[tuple[int, int]]:
    """Yield the flags and the declared end of each page of an Ogg file."""
    offset = 0
    while len(page := data[offset : offset + _OGG_PAGE_HEADER]) == _OGG_PAGE_HEADER and page[:4] == b"OggS":
        table = offset + _OGG_PAGE_HEADER
        body = table + page[-1]
        offset = body + sum(data[table:body])
        yield page[5], offset


def _ogg_is_truncated(data: FileBytes) -> bool:
    """Whether the last Ogg page is incomplete, or is not marked as the end of the stream."""
    last = deque(_ogg_pages(data), maxlen=1)
    return not last or last[0][1] > len(data) or not last[0][0] & _OGG_LAST_PAGE


def has_several_streams(data: FileBytes) -> bool:
    """Whether an Ogg file has streams side by side or end to end. libsndfile would read only the first."""
    return sum(bool(flags & _OGG_FIRST_PAGE) for flags, _ in _ogg_pages(data)) > 1


def _au_samples(data: FileBytes) -> tuple[int, int] | None:
    """The offset and declared length of the samples in an AU file of either byte order, or None."""
    if data[:4] not in (b".snd", b"dns.") or len(data) < 12:
        return None
    offset, length = struct.unpack(">II" if data[:4] == b".snd" else "<II", data[4:12])
    return offset, length


def _caf_samples(data: FileBytes) -> tuple[int, int] | None:
    """The offset and declared length of the samples' chunk in a CAF file, or None if it has none."""
    offset = 8
    while len(head := data[offset : offset + 12]) == 12:
        if head[:4] == b"data":
            return offset + 12, int.from_bytes(head[4:])
        offset += 12 + int.from_bytes(head[4:])
    return None


def _w64_samples(data: FileBytes) -> tuple[int, int] | None:
    """The offset and declared length of the samples in a Wave64 file, or None if it has none."""
    offset = 40
    while len(head := data[offset : offset + 24]) == 24:
        size = max(24, int.from_bytes(head[16:], "little"))  # it counts the chunk's own header
        if head[:4] == b"data":
            return offset + 24, size - 24
        offset += size + -size % 8
    return None


def _rare_samples(data: FileBytes) -> tuple[int, int] | None:
    """The offset and declared length of the samples in a VOC, AVR or Psion file, or None."""

    def number(start: int, stop: int, order: Literal["little", "big"] = "big") -> int:
        return int.from_bytes(data[start:stop], order)

    if data[:19] == b"Creative Voice File" and data[26:27] == b"\x09":
        return 30, number(27, 30, "little") - 4  # some writers count up to 4 bytes too many
    if data[:4] == b"2BIT":
        return 128, number(26, 30) * number(14, 16) // 8
    return (32, number(18, 22)) if data[:15] == b"ALawSoundFile**" else None


def is_truncated(data: FileBytes) -> bool:
    """Whether a file stops before the end that its header declares. For FLAC, only decoding tells."""
    if data[:4] == b"OggS":
        return _ogg_is_truncated(data)
    if data[:4] in (b"RF64", b"BW64", b"riff", b"caff"):
        span = {b"riff": _w64_samples, b"caff": _caf_samples}.get(data[:4], _chunk)(data)
        if span and data[12:16] == b"ds64":
            span = span[0], int.from_bytes(data[28:36], "little")
        return span is None or (span[1] < _UNKNOWN_LONG and sum(span) > len(data))
    if span := _chunk(data) or _au_samples(data) or _rare_samples(data):
        is_placeholder = _is_unknown(span[1]) or (data[:4] == b"FORM" and span[1] in _SOX_AIFF_LENGTHS)
        return not is_placeholder and sum(span) > len(data)
    return _sphere_is_truncated(data) or mp3.is_truncated(data)
