"""Transcripts that are not named as a recording is: `film.en.srt`, `talk.wav.txt`, or one for a folder."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from speechkit.io.annotations.label_lines import read_recordings
from speechkit.io.annotations.rows import TimedText
from speechkit.io.annotations.timed_text import SUBTITLE_SUFFIXES
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.text.files import nfc, read_text
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

SHARED_SUFFIXES = (".mlf", ".ctm", ".stm")
_LANGUAGE = re.compile(r"\.[a-z]{2,3}(?:[-_][A-Za-z0-9]{2,8})*")


class Spare(NamedTuple):
    """A recording's transcript. If the file serves several recordings, `rows` are this one's."""

    path: Path
    rows: TimedText | None = None


def _without_audio_suffix(name: str) -> str:
    """`name` without an ending such as .wav."""
    stem, _, ending = name.rpartition(".")
    return stem if stem and f".{ending.lower()}" in SUFFIXES else name


def _key(name: str) -> str:
    """A recording's name, in the form in which a file's and a transcript's are compared."""
    return nfc(name).casefold().replace(" ", "_")


class SpareTranscripts:
    """Finds the transcripts of `recordings` among `files` that have no recording of their own name.

    All paths are within `root`. A file is opened only if some recording needs it.
    """

    def __init__(self, root: Path, files: Iterable[Path], recordings: Collection[Path]) -> None:
        self._root, self._files, self._recordings = root, list(files), recordings
        self._by_stem = defaultdict[tuple[Path, str], list[Spare]](list)
        self._sharers: dict[Path, Counter[str]] = {}
        for path in self._files:
            stem = _without_audio_suffix(path.stem)
            if path.suffix.lower() in SUBTITLE_SUFFIXES and _LANGUAGE.fullmatch(Path(stem).suffix):
                stem = Path(stem).stem
            if stem != path.stem:
                self._by_stem[path.parent, nfc(stem)].append(Spare(path))

    @cached_property
    def _shared(self) -> dict[str, list[Spare]]:
        """What the MLF, CTM and STM files hold, by the `_key` of each recording that they name."""
        shared = defaultdict(list)
        for path in (path for path in self._files if path.suffix.lower() in SHARED_SUFFIXES):
            try:
                lines = [line.strip() for line in read_text(self._root / path).split("\n")]
                by_name = read_recordings(lines, path.suffix.lower(), str(self._root / path))
            except InputError as fault:
                log.warning("%s", fault)
                continue
            for name, rows in by_name.items():
                shared[_key(_without_audio_suffix(name))].append(Spare(path, rows))
        return shared

    def _namesakes(self, folder: Path, key: str) -> int:
        """The number of recordings under `folder` that have this key."""
        if folder not in self._sharers:
            within = (path for path in self._recordings if path.is_relative_to(folder))
            self._sharers[folder] = Counter(_key(path.stem) for path in within)
        return self._sharers[folder][key]

    def find(self, recording: Path) -> Spare | None:
        """The transcript beside `recording`, or else in the nearest folder that has one for it.

        Raises `InputError` if there are several, or if it could be another recording's.
        """
        key, spares = _key(recording.stem), self._by_stem.get((recording.parent, nfc(recording.stem)), [])
        for folder in recording.parents:
            spares = spares or [spare for spare in self._shared.get(key, ()) if spare.path.parent == folder]
        if len(spares) > 1:
            names = first_few(spare.path.name for spare in spares)
            raise InputError(f"{recording.name} has several transcripts ({names}); keep only one of them")
        if spares and spares[0].rows is not None and self._namesakes(spares[0].path.parent, key) > 1:
            raise InputError(
                f"several recordings have the name {recording.stem} that {spares[0].path} gives; rename them"
            )
        return spares[0] if spares else None
