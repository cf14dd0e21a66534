"""A folder of recordings, with transcripts beside them and speakers by subfolder."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import read_textgrid
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.text.files import NotTextError, nfc, read_text
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.options import Options, option

_TRANSCRIPTS = (".textgrid", ".lab", ".txt")  # of several, the first is taken
_OTHER_AUDIO = (".m4a", ".aac", ".amr", ".wma", ".3gp", ".mp4", ".webm")  # named when they fail, not ignored
_NOT_SPEECH = re.compile(r"(.* - )?phones?|notes?|comments?", re.IGNORECASE)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE)
_TURN_GAP = 0.5  # seconds; a longer pause between one speaker's words ends a turn


@dataclass(frozen=True, kw_only=True)
class FolderOptions(Options):
    """The options for reading a folder of recordings."""

    speaker_from: str = option(
        "folder", "Whether each folder, or each file, is one speaker.", choices=("folder", "file")
    )


@dataclass(frozen=True)
class RecordingFolder:
    """What a folder of recordings holds, as the tables of a data directory.

    `speakers`, `texts` and `tiers` are by utterance. A recording's name is its key in `index` and `paths`.
    """

    index: AudioIndex
    speakers: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    tiers: dict[str, str] = field(default_factory=dict)  # only in files that have several speakers
    paths: dict[str, Path] = field(default_factory=dict)  # of each recording, within the folder
    left_out: dict[str, str] = field(default_factory=dict)  # why, by path

    def describe(self, key: str) -> str:
        """Describe an utterance for a message: its file, and its tier and start time if it has them."""
        segment = self.index.segments[key]
        tier = f", tier {self.tiers[key]}" if key in self.tiers else ""
        return f"{self.paths[segment.recording]}{tier}" + (
            "" if segment.end is None else f" at {segment.start:g} s"
        )


def reword_for_folder(reason: str) -> str:
    """Rewrite the message of a clip's fault, so that its remedy suits a folder and not a data directory."""
    return reason.replace("mend it in segments", "mend its interval in the TextGrid")


def files_within(root: Path) -> Iterator[Path]:
    """Yield the relative path of each file under `root`, in a fixed order.

    It follows each link once, and leaves out hidden files such as `._a.wav`.
    """
    seen = {root.resolve()}
    for folder, subfolders, names in os.walk(root, followlinks=True):
        unvisited = []
        for name in sorted(subfolders):
            if not name.startswith(".") and (real := Path(folder, name).resolve()) not in seen:
                seen.add(real)
                unvisited.append(name)
        subfolders[:] = unvisited
        yield from (
            Path(folder, name).relative_to(root) for name in sorted(names) if not name.startswith(".")
        )


def _by_stem(files: list[Path], suffixes: tuple[str, ...], left_out: dict[str, str]) -> dict[str, Path]:
    """Index the `files` that have one of `suffixes` by their path without it.

    Of two with one stem, the earlier suffix wins, and the other file is noted in `left_out`.
    """
    paths: dict[str, Path] = {}
    wanted = (path for path in files if path.suffix.lower() in suffixes)
    for path in sorted(wanted, key=lambda path: suffixes.index(path.suffix.lower())):
        if (first := paths.setdefault(nfc(path.with_suffix("").as_posix()), path)) != path:
            left_out[str(path)] = f"{first.name} is used in its place; remove one of the two"
    return dict(sorted(paths.items()))


def _as_key(name: str) -> str:
    """Replace the characters that a key cannot hold with underscores."""
    return "".join("_" if c.isspace() or not c.isprintable() else c for c in name)


def _recording_names(stems: list[str]) -> dict[str, str]:
    """Give each stem a unique key: its file's name or, where that is not unique, its path."""
    short = {stem: _as_key(stem.rpartition("/")[2]) for stem in stems}
    uses, names, taken = Counter(short.values()), {}, set()
    for stem in stems:
        name = short[stem] if uses[short[stem]] == 1 else _as_key(stem)
        while name in taken:
            name += "_"
        names[stem] = name
        taken.add(name)
    return names


def _turns(words: list[Interval]) -> list[Interval]:
    """Join one speaker's words into turns, which long pauses separate. Each has a margin at both ends."""
    runs = [words[:1]]
    for word in words[1:]:
        if word.start - runs[-1][-1].end > _TURN_GAP:
            runs.append([])
        runs[-1].append(word)
    margin = _TURN_GAP / 2
    return [
        Interval(" ".join(word.label for word in run), run[0].start - margin, run[-1].end + margin)
        for run in runs
    ]


def _read_transcript(path: Path, chosen: Collection[str]) -> dict[str, list[Interval]]:
    """Read a text file or a TextGrid, giving the utterances on each speaker's tier.

    `chosen` names the tiers to read, if any. An end of -1 stands for the end of the recording.
    """
    if path.suffix.lower() != ".textgrid":
        text = " ".join(read_text(path).split())
        return {"": [Interval(text, 0.0, -1.0)]} if text else {}
    if not (labelled := [(name.strip(), intervals) for name, intervals in read_textgrid(path) if intervals]):
        return {}
    if chosen:
        tiers = [tier for tier in labelled if tier[0] in chosen]
    else:
        tiers = [tier for tier in labelled if not _NOT_SPEECH.fullmatch(tier[0])]
        tiers = [tier for tier in tiers if not _WORD_TIER.fullmatch(tier[0])] or tiers
    if not tiers:
        names = first_few(name for name, _ in labelled)
        raise InputError(
            f"{path.name} has text only on the tiers {names}; name the transcript's with --tiers"
        )
    by_tier: dict[str, list[Interval]] = {}
    for number, (name, intervals) in enumerate(tiers, start=1):
        if match := _WORD_TIER.fullmatch(name):  # an earlier alignment, whose boundaries are not binding
            whole = Interval(" ".join(interval.label for interval in intervals), 0.0, -1.0)
            name, intervals = match[1] or "", [whole] if len(tiers) == 1 else _turns(intervals)
        while not name or name in by_tier:  # Praat allows both
            name = f"{name or 'tier'} {number}"
        by_tier[name] = intervals
    return by_tier


def read_folder(
    root: Path, options: FolderOptions, *, transcribed: bool, tiers: Collection[str] = ()
) -> RecordingFolder:
    """Find the recordings under `root`, with their speakers and, if `transcribed`, their transcripts.

    `tiers` are the ones to read in a TextGrid. Without them, it takes all that may hold speech. A file that
    cannot be used is noted in the result's `left_out`.
    """
    if not root.is_dir():
        fault = (
            "is a file; name the folder that holds it" if root.exists() else "does not exist; check the path"
        )
        raise InputError(f"{root} {fault}")
    files, folder = list(files_within(root)), RecordingFolder(AudioIndex({}, {}, root))
    audio = _by_stem(files, SUFFIXES + _OTHER_AUDIO, folder.left_out)
    if not audio:
        raise InputError(f"{root} holds no audio ({', '.join(SUFFIXES)}); check the path")
    texts = _by_stem(files, _TRANSCRIPTS, folder.left_out) if transcribed else {}
    for stem in sorted(texts.keys() - audio.keys()):
        folder.left_out[str(texts[stem])] = "it has no audio; put a recording of the same name beside it"
    for stem, name in _recording_names(list(audio)).items():
        try:
            if not (root / audio[stem]).is_file():
                raise InputError("it is a broken link, or not an ordinary file; put the recording there")
            if transcribed and stem not in texts:
                raise InputError(
                    "it has no transcript; put a .txt, .lab or .TextGrid of the same name beside it"
                )
            by_tier = (
                _read_transcript(root / texts[stem], tiers)
                if transcribed
                else {"": [Interval("", 0.0, -1.0)]}
            )
            if not by_tier:
                raise InputError(f"{texts[stem].name} is empty; write what is said in it")
        except NotTextError:
            folder.left_out[str(audio[stem])] = (
                f"{texts[stem].name} is not a text file; save it as plain text, or from Praat as a text file"
            )
            continue
        except InputError as fault:
            folder.left_out[str(audio[stem])] = str(fault)
            continue
        folder.index.recordings[name], folder.paths[name] = str((root / audio[stem]).absolute()), audio[stem]
        speaker = name if options.speaker_from == "file" else stem.rpartition("/")[0] or root.resolve().name
        _add_utterances(folder, name, speaker, by_tier)
    return folder


def _add_utterances(
    folder: RecordingFolder, name: str, speaker: str, tiers: dict[str, list[Interval]]
) -> None:
    """Add each interval of the recording `name` to `folder` as an utterance, with a speaker for each tier."""
    utterances = [(tier, interval) for tier, intervals in tiers.items() for interval in intervals]
    for number, (tier, interval) in enumerate(utterances, start=1):
        key = name if len(utterances) == 1 else f"{name}-{number:04d}"
        while key in folder.speakers:
            key += "_"
        folder.index.segments[key] = Segment(
            name, max(interval.start, 0.0), None if interval.end < 0 else interval.end
        )
        folder.texts[key], folder.speakers[key] = interval.label, speaker
        if len(tiers) > 1:
            folder.tiers[key], folder.speakers[key] = tier, f"{speaker}/{tier}"
