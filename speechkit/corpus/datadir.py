"""Kaldi data directories: where the audio is, and the tables that go with it."""

import logging
import math
import os
import shlex
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from speechkit.io.archive.shards import Shard
from speechkit.io.atomic import Location
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.commands import is_read_command
from speechkit.io.text.files import excerpt, input_name, read_table, read_utt2spk, write_table
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)

_KEYED_BY_NAME = {
    "wav.scp": "recording",
    "segments": "utterance",
    "text": "utterance",
    "feats.scp": "utterance",
    "vad.scp": "utterance",
    "cmvn.scp": "speaker",
}
_KEYED_BY_PREFIX = {"utt2": "utterance", "text.": "utterance", "spk2": "speaker", "reco2": "recording"}


@dataclass(frozen=True)
class Segment:
    """The part of a recording that an utterance is. Times are in seconds."""

    recording: str
    start: float = 0.0
    end: float | None = None  # None is the end of the recording
    channel: int | None = None

    def fault(self) -> str | None:
        if self.start < 0 or (self.end is not None and self.end <= self.start):
            return f"it starts at {self.start:g} s and ends at {self.end or 0:g} s; mend it in segments"
        return None


@dataclass(frozen=True)
class AudioIndex:
    """`wav.scp` and `segments`. Without `segments`, each recording is one utterance."""

    recordings: dict[str, str]  # a path or a command, as written
    segments: dict[str, Segment]  # by utterance
    folder: Path  # the one that holds wav.scp

    def locate(self, recording: str) -> str:
        """The command, or a path that works from the working directory if any reading of it does."""
        written = self.recordings[recording]
        if is_read_command(written) or os.path.exists(written):  # noqa: PTH110 (never raises)
            return written
        bare = written[1:-1] if written[:1] in ("'", '"') and written[-1:] == written[:1] else written
        bare = os.path.expanduser(bare)  # noqa: PTH111 (never raises)
        # macOS and Linux store the same name in different Unicode forms.
        spellings = [bare, *(unicodedata.normalize(form, bare) for form in ("NFC", "NFD"))]
        places = (str(folder / spelling) for folder in (Path(), self.folder) for spelling in spellings)
        return next(filter(os.path.exists, places), written) if bare else written

    def pinned(self, recording: str) -> "AudioIndex":
        """That recording alone, written so that it can be read from any working directory."""
        if not self.recordings.get(recording):
            return AudioIndex({recording: ""} if recording in self.recordings else {}, {}, self.folder)
        place = self.locate(recording)
        if is_read_command(place):
            place = f"cd {shlex.quote(str(Path.cwd()))} || exit; {place}"
        else:
            place = str(Path.cwd() / place)
        return AudioIndex({recording: place}, {}, self.folder.absolute())


def keyed_by(table: str) -> str | None:
    """Whether the file of this name has a line for each utterance, speaker or recording."""
    if table.endswith(("~", ".bak", ".orig", ".tmp", ".swp", ".h5")):
        return None
    by_prefix = (kind for prefix, kind in _KEYED_BY_PREFIX.items() if table.startswith(prefix))
    return _KEYED_BY_NAME.get(table) or next(by_prefix, None)


def tables_in(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.iterdir() if keyed_by(path.name) and path.is_file())


def misnamed(table: Path) -> str | None:
    """What to say if a table is missing, but is there under a name such as Notepad gives it."""
    if table.exists():
        return None
    names = {table.name + suffix for suffix in ("", ".txt", ".gz")}
    try:
        near = sorted(path for path in table.parent.iterdir() if path.name.lower() in names)
    except OSError:
        return None
    return f"{near[0]} is not read under that name; rename it to {table.name}" if near else None


def _has_table(table: Path) -> bool:
    if advice := misnamed(table):
        log.warning("%s", advice)
    return table.exists()


def require_data_dir(folder: Path) -> None:
    if not folder.exists():
        raise InputError(f"{folder} does not exist; check the path")
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name a data directory, which is a folder that holds wav.scp")
    if not (folder / "wav.scp").exists():
        if advice := misnamed(folder / "wav.scp"):
            raise InputError(advice)
        inner = sorted(path.parent for path in folder.glob("*/wav.scp"))
        remedy = f"name one such as {inner[0]}" if inner else "write one, of lines `utterance audio-file`"
        raise InputError(f"{folder} is not a data directory, since it has no wav.scp; {remedy}")


def parse_segment(key: str, value: str, source: Location) -> Segment:
    """Read what follows the key in a line of `segments`."""
    try:
        recording, start, end, *channel = value.split()
        times = float(start), float(end)
        if len(channel) > 1 or not all(map(math.isfinite, times)) or (channel and int(channel[0]) < 0):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{source}: `{key} {excerpt(value)}` is not a segment; write `utterance recording start end`, "
            "with times in seconds such as 1.25"
        ) from None
    return Segment(recording, times[0], None if times[1] == -1 else times[1], *map(int, channel))


def read_segments(source: Location) -> dict[str, Segment]:
    return {key: parse_segment(key, value, input_name(source)) for key, value in read_table(source).items()}


def read_audio_index(data: Location) -> AudioIndex:
    """Read a data directory, or a `wav.scp` file on its own."""
    source = str(data).removeprefix("scp:")
    path = Path(source)
    if source != "-" and path.is_dir():
        require_data_dir(path)
        source = str(path / "wav.scp")
    elif path.suffix.lower() in SUFFIXES:
        raise InputError(f"{source} is audio; list it in a wav.scp file as `KEY {source}`, and name that")
    recordings = read_table(source, normalise=False)
    if not recordings:
        raise InputError(f"{input_name(source)} is empty; give it lines of `utterance audio-file`")
    if not any(recordings.values()):
        raise InputError(f"{input_name(source)} has one column; give it lines of `utterance audio-file`")
    if _has_table(listing := path / "segments"):
        if not (segments := read_segments(listing)):
            raise InputError(f"{listing} is empty; list the utterances there, or remove it")
    else:
        segments = {key: Segment(key) for key in recordings}
    return AudioIndex(recordings, segments, Path(source).parent)


def read_speakers(source: Path, index: AudioIndex) -> dict[str, str]:
    """The speaker of each utterance. Without utt2spk, each is its own."""
    if not _has_table(source / "utt2spk"):
        return {key: key for key in index.segments}
    table = read_utt2spk(source / "utt2spk")
    if missing := sorted(index.segments.keys() - table.keys()):
        twin = next((key for key in table if key.casefold() == missing[0].casefold()), None)
        is_respelt = twin is not None and twin not in index.segments
        remedy = f"it has {twin}, so write ids in the same letter case" if is_respelt else "add each there"
        raise InputError(f"{source / 'utt2spk'} gives no speaker for {first_few(missing)}; {remedy}")
    return {key: table[key] for key in index.segments}


def spk2utt(speakers: Mapping[str, str]) -> dict[str, str]:
    return {speaker: " ".join(keys) for speaker, keys in Speakers(dict(speakers)).group(speakers).items()}


def write_data_dir(
    folder: Path,
    *,
    recordings: Mapping[str, str],
    text: Mapping[str, str],
    speakers: Mapping[str, str],
    genders: Mapping[str, str] | None = None,
) -> None:
    """Write wav.scp, text, utt2spk, spk2utt, and spk2gender (`m` or `f`) for the speakers who occur.

    Each file is atomic. For the whole to be, write inside `staged_folder`.
    """
    tables = {"wav.scp": recordings, "text": text, "utt2spk": speakers, "spk2utt": spk2utt(speakers)}
    if genders:
        tables["spk2gender"] = {name: genders[name] for name in tables["spk2utt"] if name in genders}
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_table(folder / name, table)


def remove_stale_tables(folder: Path, written: Collection[str]) -> None:
    """Remove the tables that an earlier data directory left here: an old `segments` would redefine it."""
    for name in tables_in(folder):
        if name not in written:
            (folder / name).unlink()
            log.info("removed %s, which belonged to the data that was there before", folder / name)


def audio_within(index: AudioIndex, shard: Shard | None, failures: FailureCounter) -> AudioIndex:
    if shard is None:
        return index
    failures.may_be_empty = True
    return replace(index, segments={key: part for key, part in index.segments.items() if shard.holds(key)})
