"""The Xing or Info frame that opens an MP3, and gives its length and its encoder's delay.

libsndfile stops at the length in that frame. Without one it guesses a length from the first frame's bit rate,
stops there, and leaves the delay in.
"""

import re
import struct
from typing import NamedTuple

from speechkit.io.audio.file_bytes import FileBytes, Repair

_MPEG1_KBITS = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}  # by version
_SYNC = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb]")  # of layer III
_RUN = 4  # frames in a row, which other bytes do not imitate by chance
_SEARCHED = 1 << 16  # bytes
_OTHER_FORMATS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b"fLaC", b"OggS", b"NIST", b".snd", b"caff")
_PADDING = 1 << 13  # bytes of frames at the end that the decoder may have no use for
_MOST_FRAMES = (1 << 31) - 1  # the count in a repaired file, which lets the decoder go to the true end
_ENCODER_DELAY = 576  # samples; LAME's, and so ffmpeg's


class _Frame(NamedTuple):
    """A frame of layer III. Positions and sizes are in bytes."""

    start: int
    size: int
    rate: int  # Hz
    side_info: int

    @property
    def end(self) -> int:
        return self.start + self.size


class _Info(NamedTuple):
    """What a Xing or Info frame says. A count that it lacks is 0."""

    frames: int
    size: int  # bytes
    delay: int  # samples


def _frame(header: bytes, start: int) -> _Frame | None:
    """The frame that begins with these four bytes, or None if none does."""
    if len(header) < 4 or not _SYNC.match(header):
        return None
    version, rate_index, mono = header[1] >> 3 & 3, header[2] >> 2 & 3, header[3] >> 6 == 3
    kbits = (_MPEG1_KBITS if version == 3 else _MPEG2_KBITS)[header[2] >> 4]
    if not kbits or rate_index == 3:
        return None
    rate = _RATES[version][rate_index]
    size = (144_000 if version == 3 else 72_000) * kbits // rate + (header[2] >> 1 & 1)
    return _Frame(start, size, rate, ((32, 17) if version == 3 else (17, 9))[mono])


def after_tags(data: FileBytes, offset: int) -> int:
    """The offset of what follows any ID3 and APE tags at `offset`."""
    while len(head := data[offset : offset + 32]) == 32:
        if head.startswith(b"ID3"):
            offset += 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
        elif head.startswith(b"APETAGEX"):
            offset += 32 + int.from_bytes(head[12:16], "little")
        elif head.startswith(b"TAG"):
            offset += 128
        else:
            break
    return offset


def _next_frame(data: FileBytes, offset: int) -> _Frame | None:
    """The first of a run of frames soon after `offset` and any tags there, or None."""
    offset = after_tags(data, offset)
    for sync in _SYNC.finditer(data[offset : offset + _SEARCHED]):
        run: list[_Frame] = []
        start = offset + sync.start()
        while len(run) < _RUN and (frame := _frame(data[start : start + 4], start)):
            run.append(frame)
            start = frame.end
        if len(run) == _RUN:
            return run[0]
    return None


def _first_frame(data: FileBytes, offset: int = 0, *, expected: bool = False) -> _Frame | None:
    """The first frame of an MP3 that starts at `offset`, or None for any other file.

    If an MP3 is `expected`, or there is a tag, padding or the end of a frame may come first.
    """
    start = after_tags(data, offset)
    head = data[start : start + 4]
    if (expected or start > offset) and head not in _OTHER_FORMATS:
        return _frame(head, start) or _next_frame(data, start)
    return _frame(head, start)


def _info(data: FileBytes, frame: _Frame) -> _Info | None:
    """What `frame` says about the file, or None if it is a frame of sound."""
    body = data[frame.start : frame.end]
    if body[36:40] == b"VBRI":  # Fraunhofer's, which the decoder would play
        return _Info(0, 0, _ENCODER_DELAY)
    if not (tag := re.match(rb"(?s).{13,38}?(?:Xing|Info)\0{3}(.)", body)):
        return None
    fields, offset = [], tag.end()
    for bit, width in enumerate((4, 4, 100, 4)):  # frames, bytes, a table for seeking, and the quality
        present = width * (tag[1][0] >> bit & 1)
        fields.append(int.from_bytes(body[offset : offset + present]))
        offset += present
    names_encoder = body[offset : offset + 4].isalnum()
    delay = int.from_bytes(body[offset + 21 : offset + 23]) >> 4 if names_encoder else _ENCODER_DELAY
    return _Info(fields[0], fields[1], delay)


def is_truncated(data: FileBytes) -> bool:
    """Whether an MP3 is over 1% shorter than its Xing or Info frame says.

    Nothing else gives an MP3's size, and encoders differ on whether it counts the tags.
    """
    info = _info(data, first) if (first := _first_frame(data)) else None
    return info is not None and info.size > 1.01 * len(data)


def states_length(data: FileBytes) -> bool:
    """Whether the bytes are an MP3 that gives its true number of frames, as a repaired one does not."""
    info = _info(data, first) if (first := _first_frame(data)) else None
    return info is not None and 0 < info.frames < _MOST_FRAMES


def goes_on(data: FileBytes, offset: int) -> bool:
    """Whether there is more sound after `offset`, where the decoder has stopped."""
    return _next_frame(data, after_tags(data, offset) + _PADDING) is not None


def repair(data: FileBytes, offset: int = 0, *, expected: bool) -> Repair | None:
    """A Xing frame with which all of an MP3 is decoded, at the right times. None if it needs none.

    It needs one if it has none, or if more sound follows what its own covers, as when files were joined.
    The MP3 starts at `offset`, and `expected` says that the file's name or header calls it one.
    """
    if (first := _first_frame(data, offset, expected=expected)) is None:
        return None
    info = _info(data, first)
    if info and info.frames and not (info.size and _next_frame(data, first.start + info.size)):
        return None
    old = data[first.start : first.start + 4]
    header = bytes([0xFF, old[1] | 1, 0xE0 | old[2] & 0x0C, old[3]])  # no checksum, and the top bit rate
    frame = _frame(header, 0)
    assert frame is not None
    delay = info.delay if info else _ENCODER_DELAY
    tag = b"Xing" + struct.pack(">II", 1, _MOST_FRAMES) + b"LAME".ljust(21, b"\0") + (delay << 12).to_bytes(3)
    opening = (header + bytes(frame.side_info) + tag).ljust(frame.size, b"\0")
    return Repair(opening, first.end if info else first.start)
