"""What the first bytes of a container say: its kind, whether it is whole, and whether it is encrypted."""

import re
from collections.abc import Iterator
from uuid import UUID

from speechkit.io.audio import mp3
from speechkit.io.audio.file_bytes import FileBytes

# By the name of FFmpeg's demuxer. No playlist is among them, so none of these opens another file.
_SIGNATURES = {
    "mov": rb".{4}(ftyp|styp|moov|mdat|wide|free|skip|pnot)",
    "matroska": rb"\x1a\x45\xdf\xa3",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11",
    "avi": rb"RIFF.{4}AVI ",
    "flv": rb"FLV\x01",
    "amr": rb"#!AMR",
    "mpeg": rb"\0\0\x01\xba",
    "mpegts": rb"(\x47.{187}){4}|(.{4}\x47.{187}){4}",
    "mxf": rb"\x06\x0e\x2b\x34\x02\x05",
    "wv": rb"wvpk",
    "ape": rb"MAC ",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "ac3": rb"\x0b\x77",
}
_NOT_CONTAINERS = re.compile(rb"(?s)RIFF.{4}WAVE|FORM|fLaC|OggS|NIST|\.snd")
_SHARED_WITH_LIBSNDFILE = {b"OggS": "ogg", b"caff": "caf"}
_ASF_PROPERTIES = UUID("8CABDCA1-A947-11CF-8EE4-00C00C205365").bytes_le
_ASF_ENCRYPTION = (
    UUID("2211B3FB-BD23-11D2-B4B7-00A0C955FC6E").bytes_le,
    UUID("298AE614-2622-4C17-B935-DAE07EE9289C").bytes_le,
)
_ENCRYPTED_TRACK = re.compile(rb"(?s)stsd.{12}(enca|drms|aavd)")
_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"
_LONGEST_HEADER = 1 << 26  # bytes


def demuxer_of(data: FileBytes) -> str | None:
    """The name of FFmpeg's demuxer for a file that libsndfile cannot read, or None for any other file."""
    start = mp3.after_tags(data, 0)
    if _NOT_CONTAINERS.match(head := data[start : start + 1024]):
        return None
    return next((name for name, mark in _SIGNATURES.items() if re.match(mark, head, re.DOTALL)), None)


def second_choice(data: FileBytes) -> str | None:
    """The demuxer for a container of which libsndfile knows only some codings, or None."""
    return _SHARED_WITH_LIBSNDFILE.get(data[:4])


def _boxes(data: FileBytes) -> Iterator[tuple[bytes, int, int]]:
    """Yield the name, start and declared end of each outermost box of an MP4 or QuickTime file."""
    start = 0
    while re.fullmatch(rb"(?s).{4}[\w ]{4}.*", head := data[start : start + 16]):
        size = int.from_bytes(head[:4])
        size = int.from_bytes(head[8:]) if size == 1 else size or len(data) - start
        if size < 8:
            return
        yield head[4:8], start, start + size
        start += size


def _asf_header(data: FileBytes) -> bytes:
    return data[: min(int.from_bytes(data[16:24], "little"), _LONGEST_HEADER)]


def _mov_is_truncated(data: FileBytes) -> bool:
    """Whether the index is missing, or the file ends within it or within the samples."""
    ends = {name: end for name, _, end in _boxes(data)}
    lacks_samples = ends.get(b"moof", 0) > ends.get(b"mdat", 0)
    last = max(ends.get(name, 0) for name in (b"moov", b"moof", b"mdat"))
    return b"moov" not in ends or lacks_samples or last > len(data)


def _matroska_is_truncated(data: FileBytes) -> bool:
    """Whether the segment is longer than the file. A browser's recording leaves its length unknown."""
    start = data[:1024].find(_MATROSKA_SEGMENT) + 4
    if start < 4 or not (first := data[start : start + 1].strip(b"\0")):
        return True
    width = 9 - first[0].bit_length()
    unknown = (1 << 7 * width) - 1
    size = int.from_bytes(data[start : start + width]) & unknown
    return size != unknown and start + width + size > len(data)


def _asf_is_truncated(data: FileBytes) -> bool:
    """Whether the file is shorter than its properties say. Those of a broadcast give no size."""
    _, _, properties = _asf_header(data).partition(_ASF_PROPERTIES)
    if len(properties) < 76:
        return True
    return not properties[72] & 1 and int.from_bytes(properties[24:32], "little") > len(data)


def _avi_is_truncated(data: FileBytes) -> bool:
    """Whether the last RIFF part is longer than the file. A part from a pipe has no true length."""
    start = 0
    while data[start : start + 4] == b"RIFF":
        if (size := int.from_bytes(data[start + 4 : start + 8], "little")) in (0, 0xFFFFFFFF):
            return False
        start += 8 + size
    return start > len(data)


def _flv_is_truncated(data: FileBytes) -> bool:
    """Whether the file does not end with a whole tag, which is followed by its size."""
    size = int.from_bytes(data[-4:])
    return size > len(data) or int.from_bytes(data[-size - 3 : -size]) != size - 11


def _transport_stream_is_truncated(data: FileBytes) -> bool:
    """Whether the file ends within a packet. A camcorder's packets have four bytes more than others."""
    return len(data) % (188 if data[:1] == data[188:189] == b"G" else 192) != 0


def is_truncated(data: FileBytes, demuxer: str) -> bool:
    """Whether a container stops before the end that it declares. Some kinds declare none."""
    checks = {
        "mov": _mov_is_truncated,
        "matroska": _matroska_is_truncated,
        "asf": _asf_is_truncated,
        "avi": _avi_is_truncated,
        "flv": _flv_is_truncated,
        "mpegts": _transport_stream_is_truncated,
    }
    return demuxer in checks and checks[demuxer](data)


def is_encrypted(data: FileBytes, demuxer: str) -> bool:
    """Whether the sound of an MP4 or Windows Media file is under DRM, and so would decode to noise."""
    if demuxer == "asf":
        return any(mark in _asf_header(data) for mark in _ASF_ENCRYPTION)
    return demuxer == "mov" and any(
        _ENCRYPTED_TRACK.search(data[start : min(end, start + _LONGEST_HEADER)])
        for name, start, end in _boxes(data)
        if name == b"moov"
    )
