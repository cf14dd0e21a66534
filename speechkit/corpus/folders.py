"""A folder of recordings, or one recording, with transcripts beside them and speakers by subfolder."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.corpus.spare_transcripts import SHARED_SUFFIXES, Spare, SpareTranscripts
from speechkit.corpus.transcripts import (
    TRANSCRIPT_SUFFIXES,
    USUAL_SUFFIXES,
    Passage,
    from_rows,
    read_transcript,
)
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.text.files import NotTextError, nfc
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.options import Options, option

log = logging.getLogger(__name__)

_KINDS = ".txt, .lab, .TextGrid, .srt or .vtt"


@dataclass(frozen=True, kw_only=True)
class FolderOptions(Options):
    """The options for reading a folder of recordings."""

    speaker_from: str = option(
        "folder", "Whether each folder, or each file, is one speaker.", choices=("folder", "file")
    )


@dataclass(frozen=True)
class RecordingFolder:
    """What a folder of recordings holds, as the tables of a data directory.

    `speakers`, `texts`, `sentences` and `tiers` are by utterance. A recording's name is its key in `index`,
    `paths` and `transcripts`. A text keeps its line breaks.
    """

    index: AudioIndex
    speakers: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    tiers: dict[str, str] = field(default_factory=dict)  # only in files that have several speakers
    paths: dict[str, Path] = field(default_factory=dict)  # of each recording, within the folder
    left_out: dict[str, str] = field(default_factory=dict)  # why, by path
    # The parts of a text, only where its file gives them: cues, or a TextGrid's intervals.
    sentences: dict[str, list[str]] = field(default_factory=dict)
    transcripts: dict[str, Path] = field(default_factory=dict)  # of each recording, within the folder
    only_file: str | None = None  # the recording's file name, if it was named in place of its folder

    def describe(self, key: str) -> str:
        """Describe an utterance for a message: its file, and its tier and start time if it has them."""
        segment = self.index.segments[key]
        tier = f", tier {self.tiers[key]}" if key in self.tiers else ""
        return f"{self.paths[segment.recording]}{tier}" + (
            "" if segment.end is None else f" at {segment.start:g} s"
        )


def reword_for_folder(reason: str) -> str:
    """Rewrite the message of a clip's fault, so that its remedy suits a folder and not a data directory."""
    return reason.replace("mend it in segments", "mend its interval in the TextGrid or other transcript")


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


def _transcripts(
    root: Path, files: list[Path], left_out: dict[str, str], is_output: Callable[[Path], bool]
) -> dict[str, Path]:
    """The transcript for each stem among `files`. An earlier run's output serves only if nothing else does.

    A file that gives way is noted in `left_out`, unless its suffix is as likely to be that of other data.
    """
    files = [path for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES]
    outputs, passed_over = {path for path in files if is_output(root / path)}, dict[str, str]()
    texts = _by_stem([path for path in files if path not in outputs], TRANSCRIPT_SUFFIXES, passed_over)
    left_out |= {name: why for name, why in passed_over.items() if name.lower().endswith(USUAL_SUFFIXES)}
    return _by_stem(sorted(outputs), TRANSCRIPT_SUFFIXES, {}) | texts


def _log_remarks(remarks: dict[str, list[str]]) -> None:
    """Log each warning once, with the transcripts that it holds for."""
    for message, paths in remarks.items():
        names = list(dict.fromkeys(paths))
        log.warning("%s%s: %s", first_few(names, 3), f" ({len(names)} in all)" * (len(names) > 3), message)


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


def _with_same_stem(path: Path) -> list[Path]:
    """The names of the files beside `path`, and of itself, that differ from it only in their suffix."""
    names = sorted(Path(neighbour.name) for neighbour in path.parent.iterdir() if not neighbour.is_dir())
    return [name for name in names if nfc(name.stem) == nfc(path.stem)]


def _spares(
    root: Path, files: list[Path], recordings: Collection[Path], is_output: Callable[[Path], bool]
) -> SpareTranscripts:
    """The transcripts among `files` that are named after no audio among them, and are no run's output."""
    stems = {nfc(path.with_suffix("").as_posix()) for path in files if path.suffix.lower() in SUFFIXES}
    texts = (path for path in files if path.suffix.lower() in TRANSCRIPT_SUFFIXES)
    unpaired = [
        p for p in texts if nfc(p.with_suffix("").as_posix()) not in stems and not is_output(root / p)
    ]
    # Of talk.wav.txt and talk.wav.json, the usual order of suffixes chooses.
    doubled = [path for path in unpaired if path.suffix.lower() not in SHARED_SUFFIXES]
    shared = [path for path in unpaired if path.suffix.lower() in SHARED_SUFFIXES]
    return SpareTranscripts(root, [*_by_stem(doubled, TRANSCRIPT_SUFFIXES, {}).values(), *shared], recordings)


def _read_utterances(
    root: Path, source: Spare, recording: Path, tiers: Collection[str], remarks: dict[str, list[str]]
) -> dict[str, list[Passage]]:
    """Read the utterances on each speaker's tier of a transcript, which must have some.

    `remarks` gains the transcript's name under each warning.
    """
    transcript = root / source.path

    def remark(line: str) -> None:
        remarks[line].append(str(transcript))

    try:
        if source.rows is None:
            by_tier = read_transcript(transcript, recording, tiers, remark)
        elif not (by_tier := from_rows(source.rows, tiers, remark)):
            raise InputError(f"{transcript.name} has no words for {recording.stem}; add them")
    except NotTextError:
        raise InputError(
            f"{transcript.name} is not a text file; save it as plain text, or from Praat as a text file"
        ) from None
    if not by_tier:
        raise InputError(f"{transcript.name} is empty; write what is said in it")
    return by_tier


def _read_one(
    path: Path, *, transcribed: bool, tiers: Collection[str], is_output: Callable[[Path], bool]
) -> RecordingFolder:
    """Read the recording at `path` as a folder that holds nothing else. Any fault raises `InputError`."""
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file; name a recording, or a folder of them")
    if path.suffix.lower() in TRANSCRIPT_SUFFIXES:
        sounds = [name for name in _with_same_stem(path) if name.suffix.lower() in SUFFIXES]
        remedy = (
            f"name {path.parent / sounds[0]}" if sounds else "name the recording, which must be beside it"
        )
        raise InputError(f"{path} is a transcript, not a recording; {remedy}")
    folder = RecordingFolder(AudioIndex({}, {}, path.parent), only_file=path.name)
    name, by_tier = _as_key(nfc(path.stem)), {"": [Passage("")]}
    if transcribed:
        texts = _transcripts(path.parent, _with_same_stem(path), folder.left_out, is_output)
        source = next(map(Spare, texts.values()), None)
        if source is None:
            beside = sorted(Path(one.name) for one in path.parent.iterdir() if not one.name.startswith("."))
            source = _spares(path.parent, beside, [Path(path.name)], is_output).find(Path(path.name))
        if source is None:
            raise InputError(
                f"{path} has no transcript; write what is said in {path.with_suffix('.txt')}, "
                "or put a .lab, .TextGrid, .srt or .vtt of that name there"
            )
        folder.transcripts[name] = source.path
        remarks = defaultdict[str, list[str]](list)
        by_tier = _read_utterances(path.parent, source, path, tiers, remarks)
        _log_remarks(remarks)
    _add_recording(folder, name, Path(path.name), name, by_tier)
    return folder


def read_folder(
    root: Path,
    options: FolderOptions,
    *,
    transcribed: bool,
    tiers: Collection[str] = (),
    is_output: Callable[[Path], bool] = lambda _: False,
) -> RecordingFolder:
    """Find the recordings under `root`, with their speakers and, if `transcribed`, their transcripts.

    `root` may also be one recording. `tiers` are the ones to read in a TextGrid. Without them, it takes all
    that may hold speech. A folder's file that cannot be used is noted in the result's `left_out`.
    `is_output` says whether a file is as an earlier run wrote it.
    """
    if not root.exists():
        raise InputError(f"{root} does not exist; check the path")
    if not root.is_dir():
        return _read_one(root, transcribed=transcribed, tiers=tiers, is_output=is_output)
    files, folder = list(files_within(root)), RecordingFolder(AudioIndex({}, {}, root))
    audio = _by_stem(files, SUFFIXES, folder.left_out)
    if not audio:
        raise InputError(f"{root} holds no audio (such as .wav, .flac, .mp3 or .mp4); check the path")
    texts = _transcripts(root, files, folder.left_out, is_output) if transcribed else {}
    remarks = defaultdict[str, list[str]](list)
    spares = _spares(root, files if transcribed else [], audio.values(), is_output)
    for stem in sorted(texts.keys() - audio.keys()):
        if texts[stem].suffix.lower() in (*USUAL_SUFFIXES, ".eaf"):
            folder.left_out[str(texts[stem])] = "it has no audio; put a recording of the same name beside it"
    for stem, name in _recording_names(list(audio)).items():
        try:
            if not (root / audio[stem]).is_file():
                raise InputError("it is a broken link, or not an ordinary file; put the recording there")
            by_tier = {"": [Passage("")]}
            if transcribed:
                source = Spare(texts[stem]) if stem in texts else spares.find(audio[stem])
                if source is None:
                    raise InputError(f"it has no transcript; put a {_KINDS} of the same name beside it")
                folder.left_out.pop(str(source.path), None)
                by_tier = _read_utterances(root, source, root / audio[stem], tiers, remarks)
                folder.transcripts[name] = source.path
        except InputError as fault:
            folder.left_out[str(audio[stem])] = str(fault)
            continue
        speaker = name if options.speaker_from == "file" else stem.rpartition("/")[0] or root.resolve().name
        _add_recording(folder, name, audio[stem], speaker, by_tier)
    _log_remarks(remarks)
    return folder


def _add_recording(
    folder: RecordingFolder, name: str, path: Path, speaker: str, tiers: dict[str, list[Passage]]
) -> None:
    """Add the recording `name`, at `path` within `folder`, and its utterances. Each tier is a speaker."""
    folder.index.recordings[name], folder.paths[name] = str((folder.index.folder / path).absolute()), path
    utterances = [(tier, passage) for tier, passages in tiers.items() for passage in passages]
    for number, (tier, passage) in enumerate(utterances, start=1):
        key = name if len(utterances) == 1 else f"{name}-{number:04d}"
        while key in folder.speakers:
            key += "_"
        folder.index.segments[key] = Segment(name, max(passage.start, 0.0), passage.end)
        folder.texts[key], folder.speakers[key] = passage.text, speaker
        if passage.sentences:
            folder.sentences[key] = list(passage.sentences)
        if len(tiers) > 1:
            folder.tiers[key], folder.speakers[key] = tier, f"{speaker}/{tier}"
