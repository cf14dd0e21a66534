"""The recordings of noise and rooms that an option names, each prepared only once."""

import os
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path

from speechkit.io.audio.reading import SUFFIXES, Audio, probe_audio, read_audio
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError

_MOST_CACHED = 256  # waveforms; a corpus of noise can be larger than memory


def read_source(path: str, option: str) -> Audio:
    """Read the audio file that the flag `option` names.

    A fault is an `InputError`: it belongs to the whole job, not to the utterance that happened to draw the
    file.
    """
    try:
        return read_audio(Path(path))
    except UtteranceError as fault:
        raise InputError(f"{option}: {str(fault).removesuffix(', with a command in wav.scp')}") from None


def audio_files(source: str, option: str, *, remedy: str = "check the path") -> list[str]:
    """List the file `source`, or the audio at any depth in that folder. Errors name the flag `option`."""
    if not os.path.exists(source):  # noqa: PTH110 (never raises)
        raise InputError(f"{option} {source} does not exist; {remedy}")
    files = [source]
    if Path(source).is_dir():
        paths = Path(source).rglob("[!.]*")
        files = sorted(str(path) for path in paths if path.suffix.lower() in SUFFIXES and not path.is_dir())
    if not files:
        raise InputError(f"{option} {source} holds no audio; name a folder of files such as .wav or .flac")
    for path in files:
        if probe_audio(path) is None:
            read_source(path, option)  # says what is wrong, before any long work
    return files


def prepared_once(prepare: Callable[[str, int], Array]) -> Callable[[str, int], Array]:
    """Cache a function of a name and a sample rate. Threads that want the same name wait for the first."""
    cached = lru_cache(_MOST_CACHED)(prepare)
    locks: dict[str, threading.Lock] = {}

    def fetch(name: str, rate: int) -> Array:
        with locks.setdefault(name, threading.Lock()):
            return cached(name, rate)

    return fetch
