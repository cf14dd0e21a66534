"""The files beside report.html that hold each recording's tiers and sound.

A page that is opened from disk may not read a file, but it may run one as a script. So each file is one call
with JSON as its argument. It is named by its checksum, so that a page never loads another run's data.
"""

import base64
import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from speechkit.io.annotations.ctm import Interval
from speechkit.io.text.layout import visible
from speechkit.reports.alignment_review.stretches import Tiers
from speechkit.runtime.arrays import Array

DATA_FOLDER = "report_files"

# sound.js undoes this coding, and is told these numbers by the page.
PIECE = 1 << 19  # samples in a file
BLOCK = 64  # samples that share a level
STEPS = 12  # levels to a doubling
EMPHASIS = 0.9  # keeps the noise of rounding out of the weak high frequencies

_CALL = b"speechkitData("
_DIGITS = 20
_NAME = re.compile(rf"[0-9a-f]{{{_DIGITS}}}\.js")


@dataclass
class Sound:
    """What the page has of a recording's audio: the peak level of each block, and the files of any copy."""

    peaks: bytearray = field(default_factory=bytearray)
    pieces: list[str] = field(default_factory=list)


def is_data_file(path: Path) -> bool:
    """Whether `path`, in a report's data folder, is a file that this module wrote."""
    if not (_NAME.fullmatch(path.name) and path.is_file()):
        return False
    with path.open("rb") as file:
        return file.read(len(_CALL)) == _CALL


def _write(page_folder: Path, data: bytes) -> str:
    """Write the JSON `data` as a script in the data folder, and give its name without the suffix."""
    name = hashlib.sha256(data).hexdigest()[:_DIGITS]
    (page_folder / DATA_FOLDER).mkdir(exist_ok=True)
    (page_folder / DATA_FOLDER / f"{name}.js").write_bytes(b"%b%b);\n" % (_CALL, data))
    return name


def _pieces(waveform: Iterable[Array]) -> Iterator[Array]:
    """Cut (samples,) arrays anew, to `PIECE` samples each. The last is filled up to whole blocks."""
    rest: Array = np.empty(0, np.float32)
    for samples in waveform:
        rest = np.concatenate([rest, samples])
        while len(rest) >= PIECE:
            yield rest[:PIECE]
            rest = rest[PIECE:]
    if len(rest):
        yield np.pad(rest, (0, -len(rest) % BLOCK))


def _levels(samples: Array) -> Array:
    """(blocks,) uint8: the least level of each block for which 2 ** (level / STEPS) covers its samples."""
    peaks = np.abs(samples).reshape(-1, BLOCK).max(axis=1)
    return np.minimum(np.ceil(STEPS * np.log2(np.maximum(peaks, 1))), 255).astype(np.uint8)


def _encode(piece: Array) -> bytes:
    """The level of each block of the pre-emphasised `piece`, and then a signed byte for each sample."""
    emphasised = piece.copy()
    emphasised[1:] -= EMPHASIS * piece[:-1]
    levels = _levels(emphasised)
    scaled = emphasised.reshape(-1, BLOCK) * (127 * np.exp2(levels / np.float32(-STEPS)))[:, None]
    return levels.tobytes() + np.rint(scaled).clip(-127, 127).astype(np.int8).tobytes()


def write_sound(page_folder: Path, waveform: Iterable[Array], *, copy: bool) -> Sound:
    """Measure the peaks of `waveform`, which comes as (samples,) arrays, and with `copy` write it too."""
    sound = Sound()
    for piece in _pieces(waveform):
        sound.peaks += _levels(piece).tobytes()
        if copy:
            sound.pieces.append(_write(page_folder, b'"%b"' % base64.b64encode(_encode(piece))))
    return sound


def _columns(intervals: Sequence[Interval]) -> dict[str, list[Any]]:
    """A tier as columns, in which each different label is spelt once."""
    numbers: dict[str, int] = {}
    return {
        "start": [round(interval.start, 4) for interval in intervals],
        "end": [round(interval.end, 4) for interval in intervals],
        "label": [numbers.setdefault(interval.label, len(numbers)) for interval in intervals],
        "labels": [visible(" ".join(label.split())) for label in numbers],
    }


def write_tiers(page_folder: Path, speakers: Sequence[Tiers], sound: Sound) -> str:
    """Write the file that the page loads when it opens a recording, and give its name."""
    data = {
        "speakers": [
            {
                "name": visible(tiers.speaker),
                "words": _columns(tiers.words) | {"confidence": [_confidence(word) for word in tiers.words]},
                "phones": _columns(tiers.phones),
                "untranscribed": _columns(tiers.untranscribed),
                "unspoken": _columns(tiers.unspoken),
            }
            for tiers in speakers
        ],
        "peaks": base64.b64encode(sound.peaks).decode(),
        "pieces": sound.pieces,
    }
    return _write(page_folder, json.dumps(data, separators=(",", ":")).encode())


def _confidence(word: Interval) -> float:
    """A word's confidence, rounded down so that an unsure word stays one."""
    return 1.0 if word.confidence is None else int(100 * word.confidence + 1e-9) / 100
