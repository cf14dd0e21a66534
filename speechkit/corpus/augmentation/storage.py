"""The audio files that augmentation and synthesis write."""

import hashlib
import os
import re
import struct
from collections.abc import Collection
from pathlib import Path

import numpy as np

from speechkit.corpus.datadir import AudioIndex
from speechkit.io.audio.reading import FULL_SCALE, LOUDEST_UNIT_FLOAT
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

FOLDER = "audio"

_GENERATED_NAME = re.compile(r"[\w-]+\.[0-9a-f]{16}\.wav")
_PCM = 1
_IEEE_FLOAT = 3
_MOST_BYTES = 2**32 - 64


def audio_path(root: Path, key: str) -> Path:
    """The path of an utterance's WAV file in the data directory `root`.

    The name ends in a hash, since a key may hold slashes, be too long, or differ from another only in case.
    """
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", key)[:80]
    return root / FOLDER / f"{readable}.{hashlib.sha256(key.encode()).hexdigest()[:16]}.wav"


def write_float_wav(path: Path, waveform: Array, rate: int) -> None:
    """Write samples on the scale of ±32768 so that `read_audio` gives exactly them back, however loud."""
    samples = (waveform / FULL_SCALE).astype("<f4", copy=False)
    if max(samples.max(), -samples.min()) > LOUDEST_UNIT_FLOAT:
        samples *= np.float32(FULL_SCALE)
    _require_wav_size(samples)
    # Not libsndfile, which stamps the time into float files and hides a full disk behind its own error.
    chunks = struct.pack("<4sIHHIIHHH", b"fmt ", 18, _IEEE_FLOAT, 1, rate, 4 * rate, 4, 32, 0)
    chunks += struct.pack("<4sII4sI", b"fact", 4, len(samples), b"data", samples.nbytes)
    _write_riff(path, chunks, samples)


def write_pcm_wav(path: Path, waveform: Array, rate: int) -> None:
    """Write samples on the scale of ±32768 as 16-bit integers, scaled down if they would clip."""
    excess = max(float(waveform.max()) / (FULL_SCALE - 1), -float(waveform.min()) / FULL_SCALE, 1.0)
    samples = np.rint(waveform / excess).astype("<i2")
    _require_wav_size(samples)
    chunks = struct.pack("<4sIHHIIHH", b"fmt ", 16, _PCM, 1, rate, 2 * rate, 2, 16)
    _write_riff(path, chunks + struct.pack("<4sI", b"data", samples.nbytes), samples)


def _require_wav_size(samples: Array) -> None:
    if samples.nbytes > _MOST_BYTES:
        raise UtteranceError("it is too long for a WAV file; cut it up with a segments file")


def _write_riff(path: Path, chunks: bytes, samples: Array) -> None:
    """Write a WAV file from its `chunks`, which end with the header of the data chunk, and its samples."""
    with path.open("wb") as file:
        file.write(struct.pack("<4sI4s", b"RIFF", 4 + len(chunks) + samples.nbytes, b"WAVE") + chunks)
        file.write(samples.data)


def remove_stale_audio(root: Path, keys: Collection[str]) -> None:
    """Remove the audio that an earlier run wrote for utterances other than `keys`, and no other file."""
    wanted = {audio_path(root, key) for key in keys}
    for path in (root / FOLDER).iterdir():
        if path not in wanted and _GENERATED_NAME.fullmatch(path.name):
            path.unlink()


def require_inputs_safe(source: Path, index: AudioIndex, babble: str | None, target: Path) -> None:
    """Raise if writing `target` would replace the data directory `source`, its audio, or that of `babble`."""
    final = target.resolve()
    for folder in filter(None, [source, babble]):
        if Path(folder).resolve() == final:
            raise InputError(f"the result would replace {folder}, which it comes from; name another folder")
    if (final / FOLDER).exists():
        if not (final / FOLDER).is_dir():
            raise InputError(f"{target / FOLDER} is a file, but the audio goes there; move it")
        folders = {str(Path(index.locate(name)).parent) for name in index.recordings}
        if os.path.realpath(final / FOLDER) in map(os.path.realpath, folders):
            raise InputError(f"the audio of {source} is in {target}, and could be lost; name another folder")
