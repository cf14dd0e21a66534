"""What an audio file promises about its own length. libsndfile reads a truncated file without complaint."""

import re
import struct

# What programs write as a length when their output is a pipe: ffmpeg, GStreamer, SoX, arecord and others.
_UNKNOWN_LENGTHS = (range(1), range(0x7FFE0000, 0x80000100), range(0xFFFFF000, 1 << 32))
_OGG_PAGE_HEADER = 27
_OGG_LAST_PAGE = 0x04


def _sample_chunk(data: bytes) -> tuple[int, int] | None:
    """The offset and declared length of the samples in a WAV or AIFF file."""
    layouts = {b"RIFF": ("<I", b"data"), b"RIFX": (">I", b"data"), b"FORM": (">I", b"SSND")}
    if data[:4] not in layouts:
        return None
    number, wanted = layouts[data[:4]]
    offset = 12
    while offset + 8 <= len(data):
        (length,) = struct.unpack_from(number, data, offset + 4)
        if data[offset : offset + 4] == wanted:
            return offset + 8, length
        offset += 8 + length + length % 2
    return None


def _is_unknown(length: int) -> bool:
    """Whether a chunk's length is a placeholder, written by a program that could not seek back."""
    return any(length in lengths for lengths in _UNKNOWN_LENGTHS)


def with_true_length(data: bytes) -> bytes | None:
    """The bytes of a WAV that was written to a pipe, with its lengths filled in. None for any other file."""
    chunk = _sample_chunk(data) if data.startswith(b"RIFF") else None
    if chunk is None or not _is_unknown(chunk[1]):
        return None
    offset, length = chunk
    (whole,) = struct.unpack_from("<I", data, 4)
    if len(data) >= 1 << 32 or (length == 0 and whole == len(data) - 8 and _starts_tags(data, offset)):
        return None
    sizes = struct.pack("<I", len(data) - 8), struct.pack("<I", len(data) - offset)
    return b"".join([data[:4], sizes[0], data[8 : offset - 4], sizes[1], data[offset:]])


def _starts_tags(data: bytes, offset: int) -> bool:
    """Whether a chunk of tags starts at `offset`, as it may in a WAV that is truly empty."""
    return data[offset : offset + 4] in (b"LIST", b"JUNK", b"id3 ", b"ID3 ")


def _sphere_fields(data: bytes) -> dict[bytes, bytes]:
    """The fields of a NIST SPHERE header by name, with `header_size`. Empty for any other file."""
    if not (start := re.match(rb"NIST_1A\s+(\d{1,9})\s", data)):
        return {}
    header = data[: int(start[1])]
    return {b"header_size": start[1], **dict(re.findall(rb"(?m)^(\w+) -\w+ (\S+)", header))}


def is_shorten(data: bytes) -> bool:
    """Whether the bytes are a SPHERE file compressed with shorten, which libsndfile cannot decode."""
    return b"shorten" in _sphere_fields(data).get(b"sample_coding", b"")


def _sphere_is_truncated(data: bytes) -> bool:
    """Whether a SPHERE file holds fewer bytes than its header promises."""
    fields = _sphere_fields(data)
    try:
        size = int(fields[b"sample_count"]) * int(fields[b"channel_count"]) * int(fields[b"sample_n_bytes"])
    except (KeyError, ValueError):
        return False
    return int(fields[b"header_size"]) + size > len(data)


def _ogg_is_truncated(data: bytes) -> bool:
    """Whether the last Ogg page is incomplete, or is not marked as the end of the stream."""
    offset, finished = 0, False
    while data.startswith(b"OggS", offset) and offset + _OGG_PAGE_HEADER <= len(data):
        finished = bool(data[offset + 5] & _OGG_LAST_PAGE)
        table = offset + _OGG_PAGE_HEADER
        body = table + data[table - 1]
        offset = body + sum(data[table:body])
    return offset > len(data) or not finished


def _mp3_is_truncated(data: bytes) -> bool:
    """Whether an MP3 is over 1% shorter than its Xing or Info frame says.

    Nothing else gives an MP3's size, and encoders differ on whether it counts the tags.
    """
    start = 0
    if data.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(data[6:10])))
    # The flags say that a count of frames and one of bytes follow.
    info = re.match(
        rb"(?s)\xff.{12,37}(?:Xing|Info)\0{3}[\x03\x07\x0b\x0f].{4}(.{4})", data[start : start + 64]
    )
    return info is not None and int.from_bytes(info[1]) > 1.01 * len(data)


def is_truncated(data: bytes) -> bool:
    """Whether a WAV, AIFF, SPHERE, Ogg or MP3 file stops early. For FLAC, only decoding tells."""
    if data.startswith(b"OggS"):
        return _ogg_is_truncated(data)
    if chunk := _sample_chunk(data):
        return not _is_unknown(chunk[1]) and sum(chunk) > len(data)
    return _sphere_is_truncated(data) or _mp3_is_truncated(data)
