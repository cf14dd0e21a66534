"""Kaldi data directories: where the audio is, and the tables that go with it."""

import logging
import math
import os
import shlex
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from speechkit.corpus.audio_tables import Spool, read_recordings
from speechkit.io.archive.scripts import split_fields
from speechkit.io.archive.shards import Shard
from speechkit.io.atomic import Location
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.audio.wave_archives import split_offset
from speechkit.io.commands import is_read_command, names_command
from speechkit.io.outputs.guard import PLAIN
from speechkit.io.outputs.kinds import kind_of
from speechkit.io.specifiers import Specifier, parse_specifier
from speechkit.io.text.files import (
    as_table,
    excerpt,
    input_name,
    nfc,
    read_keyed,
    read_table,
    read_utt2spk,
    write_table,
)
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.failures import FailureCounter

log = logging.getLogger(__name__)

MAX_OVERSHOOT = 0.5  # seconds that a segment may run past its recording, as in Kaldi

_KEYED_BY_NAME = {
    "wav.scp": "recording",
    "segments": "utterance",
    "text": "utterance",
    "feats.scp": "utterance",
    "vad.scp": "utterance",
    "cmvn.scp": "speaker",
}
_KEYED_BY_PREFIX = {"utt2": "utterance", "text.": "utterance", "spk2": "speaker", "reco2": "recording"}
_TABLE_KINDS = {None, *PLAIN, "labels", "ctm", "nbest", "index", "wav.scp"}  # what a table may look like


@dataclass(frozen=True)
class Segment:
    """The part of a recording that one utterance covers. Times are in seconds."""

    recording: str
    start: float = 0.0
    end: float | None = None  # None is the end of the recording
    channel: int | None = None

    def fault(self) -> str | None:
        """Say what is wrong with the times, or return None if they are in order."""
        if self.start < 0 or (self.end is not None and self.end <= self.start):
            return f"it starts at {self.start:g} s and ends at {self.end or 0:g} s; mend it in segments"
        return None


@dataclass(frozen=True)
class AudioIndex:
    """The contents of `wav.scp` and `segments`. Without `segments`, each recording is one utterance."""

    recordings: dict[str, str]  # a path or a command, as written
    segments: dict[str, Segment]  # by utterance
    folder: Path  # the one that holds wav.scp
    permissive: bool = False  # Kaldi's flag p: any number of the recordings may be unreadable
    spool: Spool | None = None  # holds the recordings that came through a pipe

    def locate(self, recording: str) -> str:
        """Return a recording's command, or its path in a form that opens from the working directory.

        It also tries the path without quotes, with ~ expanded, and beside wav.scp. If no form exists, the
        path comes back as written.
        """
        written = self.recordings[recording]
        if is_read_command(written) or os.path.exists(written):  # noqa: PTH110 (never raises)
            return written
        bare = written.strip()
        bare = bare[1:-1] if bare[:1] in ("'", '"') and bare[-1:] == bare[:1] else bare
        bare = os.path.expanduser(bare)  # noqa: PTH111 (never raises)
        # macOS and Linux store the same name in different Unicode forms.
        spellings = [bare, *(unicodedata.normalize(form, bare) for form in ("NFC", "NFD"))]
        candidates = (str(folder / spelling) for folder in (Path(), self.folder) for spelling in spellings)
        paths = (path for path in candidates if bare and not is_read_command(path))
        return next((path for path in paths if os.path.exists(split_offset(path)[0])), written)  # noqa: PTH110

    def pinned(self, recording: str) -> "AudioIndex":
        """Return an index of that recording alone, which can be read from any working directory."""
        if not self.recordings.get(recording):
            return AudioIndex({recording: ""} if recording in self.recordings else {}, {}, self.folder)
        location = self.locate(recording)
        if names_command(location):
            location = f"cd {shlex.quote(str(Path.cwd()))} || exit; {location}"
        else:
            location = str(Path.cwd() / location)
        return AudioIndex({recording: location}, {}, self.folder.absolute())


def keyed_by(table: str) -> str | None:
    """Whether a file of this name is keyed by `utterance`, `speaker` or `recording`. None if no table."""
    if table.endswith(("~", ".bak", ".orig", ".tmp", ".swp", ".h5")):
        return None
    by_prefix = (kind for prefix, kind in _KEYED_BY_PREFIX.items() if table.startswith(prefix))
    return _KEYED_BY_NAME.get(table) or next(by_prefix, None)


def tables_in(folder: Path) -> list[str]:
    """The sorted names of the data directory's tables that are in `folder`."""
    return sorted(path.name for path in folder.iterdir() if keyed_by(path.name) and path.is_file())


def misnamed_table_advice(table: Path) -> str | None:
    """Return advice if `table` is missing but is there under a name such as `text.txt`, or else None."""
    if table.exists():
        return None
    names = {table.name + suffix for suffix in ("", ".txt", ".gz")}
    try:
        near = sorted(path for path in table.parent.iterdir() if path.name.lower() in names)
    except OSError:
        return None
    return f"{near[0]} is not read under that name; rename it to {table.name}" if near else None


def _has_table(table: Path) -> bool:
    """Whether the file exists. It warns if the table is there under a wrong name."""
    if advice := misnamed_table_advice(table):
        log.warning("%s", advice)
    return table.exists()


def require_data_dir(folder: Path) -> None:
    """Raise `InputError`, with a remedy, unless `folder` is a folder that holds wav.scp."""
    if not folder.exists():
        raise InputError(f"{folder} does not exist; check the path")
    if not folder.is_dir():
        raise InputError(f"{folder} is a file; name a data directory, which is a folder that holds wav.scp")
    if not (folder / "wav.scp").exists():
        if advice := misnamed_table_advice(folder / "wav.scp"):
            raise InputError(advice)
        inner = sorted(path.parent for path in folder.glob("*/wav.scp"))
        remedy = f"name one such as {inner[0]}" if inner else "write one, of lines `utterance audio-file`"
        raise InputError(f"{folder} is not a data directory, since it has no wav.scp; {remedy}")


def parse_segment(key: str, value: str, source: Location) -> Segment:
    """Parse `recording start end [channel]`, which follows `key` in a line of the segments file `source`."""
    try:
        recording, start, end, *channel = split_fields(value, 3)
        times = float(start), float(end)
        if "_" in start + end:  # which Python allows within a number
            raise ValueError
        if len(channel) > 1 or not all(map(math.isfinite, times)) or (channel and int(channel[0]) < 0):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{source}: `{key} {excerpt(value)}` is not a segment; write `utterance recording start end`, "
            "with times in seconds such as 1.25"
        ) from None
    return Segment(recording, times[0], None if times[1] == -1 else times[1], *map(int, channel))


def segment_rows(source: Location) -> Iterator[tuple[int, str, str]]:
    """Yield `(line number, utterance, value)` for each line of a `segments` file.

    As in Kaldi, only ASCII white space ends an id, unless that leaves the line short of fields.
    """
    for number, key, value in read_keyed(source, normalise=False):
        key, *fields = split_fields(f"{key} {value}", 4)
        yield number, key, nfc(" ".join(fields))


def read_segments(source: Location) -> dict[str, Segment]:
    """Read a `segments` file, giving each utterance's segment."""
    name = input_name(source)
    return {
        key: parse_segment(key, value, name) for key, value in as_table(segment_rows(source), name).items()
    }


def read_audio_index(data: Location) -> AudioIndex:
    """Read where each utterance's audio is, from a data directory, a `wav.scp`, or `scp:` or `ark:`."""
    specifier = parse_specifier(data) or Specifier(str(data), "scp", (), str(data))
    path = Path(source := specifier.path)
    if source != "-" and os.path.isdir(source):  # noqa: PTH112 (never raises)
        require_data_dir(path)
        source = str(path / "wav.scp")
    elif path.suffix.lower() in SUFFIXES and specifier.form == "scp":
        raise InputError(f"{source} is audio; list it in a wav.scp file as `KEY {source}`, and name that")
    elif path.suffix == ".ark" and specifier.name == source:
        raise InputError(f"{source} is not a wav.scp; for a Kaldi archive of audio, write ark:{source}")
    if specifier.name == specifier.path or source != specifier.path:  # a plain name is never a command
        recordings, spool = read_table(source, normalise=False), None
    else:
        recordings, spool = read_recordings(specifier)
    if not recordings:
        raise InputError(f"{input_name(source)} is empty; give it lines of `utterance audio-file`")
    if not any(recordings.values()):
        raise InputError(f"{input_name(source)} has one column; give it lines of `utterance audio-file`")
    if source != specifier.path and _has_table(listing := path / "segments"):
        if not (segments := read_segments(listing)):
            raise InputError(f"{listing} is empty; list the utterances there, or remove it")
    else:
        segments = {key: Segment(key) for key in recordings}
    return AudioIndex(recordings, segments, Path(source).parent, specifier.has("p"), spool)


def read_speakers(source: Path, index: AudioIndex) -> dict[str, str]:
    """Read the speaker of each utterance of `index` from the data directory `source`.

    Without utt2spk, each utterance is its own speaker.
    """
    if not _has_table(source / "utt2spk"):
        return {key: key for key in index.segments}
    table = read_utt2spk(source / "utt2spk")
    if missing := sorted(index.segments.keys() - table.keys()):
        other_case = next((key for key in table if key.casefold() == missing[0].casefold()), None)
        is_respelt = other_case is not None and other_case not in index.segments
        remedy = (
            f"it has {other_case}, so write ids in the same letter case" if is_respelt else "add each there"
        )
        raise InputError(f"{source / 'utt2spk'} gives no speaker for {first_few(missing)}; {remedy}")
    return {key: table[key] for key in index.segments}


def spk2utt(speakers: Mapping[str, str]) -> dict[str, str]:
    """Invert a utt2spk table, giving each speaker's sorted utterances with spaces between."""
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


def set_aside_stale_tables(folder: Path, written: Collection[str]) -> None:
    """Add .bak to the names of the tables in `folder` that are not among `written`.

    An old `segments` would redefine the new data's utterances, but it may be somebody's only copy.
    """
    for path in (folder / name for name in tables_in(folder) if name not in written):
        if path.name not in _KEYED_BY_NAME and kind_of(path) not in _TABLE_KINDS:
            continue
        if path.name.startswith("text."):  # as likely a document, and no tool takes it for the transcripts
            log.warning("%s was there before, and is no part of this data", path)
            continue
        backups = (path.with_name(f"{path.name}{f'.{n}' if n > 1 else ''}.bak") for n in count(1))
        backup = path.rename(next(name for name in backups if not os.path.lexists(name)))
        log.info("%s was there before, and is no part of this data; it is now %s", path, backup.name)


def audio_in_shard(index: AudioIndex, shard: Shard | None, failures: FailureCounter) -> AudioIndex:
    """Return `index` with only the utterances in `shard`, and tell `failures` that a shard may be empty."""
    if shard is None:
        return index
    failures.may_be_empty = True
    return replace(index, segments={key: part for key, part in index.segments.items() if shard.holds(key)})
