"""The recordings of noise and rooms that an option names, each prepared only once."""

import os
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from speechkit.io.audio.reading import SUFFIXES, Audio, probe_audio, read_audio
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

_MOST_KEPT = 256  # waveforms; a corpus of noise can be larger than memory


def read_source(path: str, option: str) -> Audio:
    """A fault here belongs to the whole job, not to the utterance that happened to draw the file."""
    try:
        return read_audio(Path(path))
    except UtteranceError as fault:
        raise InputError(f"{option}: {str(fault).removesuffix(', with a command in wav.scp')}") from None


def audio_files(place: str, option: str, *, remedy: str = "check the path") -> list[str]:
    """The file `place`, or the audio files at any depth in that folder."""
    if not os.path.exists(place):  # noqa: PTH110 (never raises)
        raise InputError(f"{option} {place} does not exist; {remedy}")
    files = [place]
    if Path(place).is_dir():
        found = Path(place).rglob("[!.]*")
        files = sorted(str(path) for path in found if path.suffix.lower() in SUFFIXES and not path.is_dir())
    if not files:
        raise InputError(f"{option} {place} holds no audio; name a folder of files such as .wav or .flac")
    for path in files:
        if probe_audio(path) is None:
            read_source(path, option)  # says what is wrong, before any long work
    return files


def prepared_once(prepare: Callable[[str, int], Array]) -> Callable[[str, int], Array]:
    """Cache a function of a name and a sample rate. Threads that want the same name wait for the first."""
    cached = lru_cache(_MOST_KEPT)(prepare)
    locks: dict[str, threading.Lock] = {}

    def fetch(name: str, rate: int) -> Array:
        with locks.setdefault(name, threading.Lock()):
            return cached(name, rate)

    return fetch
