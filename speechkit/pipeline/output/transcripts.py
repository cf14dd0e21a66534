"""What `transcribe` writes: one file or a file for each recording, in any of its formats."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import TextIO, TypeAlias

from speechkit.io.annotations.ctm import Interval, write_ctm
from speechkit.io.atomic import is_stream, staged_folder
from speechkit.io.outputs.guard import PLAIN, active_guard
from speechkit.io.text.files import write_text
from speechkit.io.text.nbest import nbest_line
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.output.recording import write_in_format
from speechkit.pipeline.recognising.passages import shifted
from speechkit.pipeline.recognising.recordings import Recordings
from speechkit.runtime.errors import InputError, OptionError
from speechkit.search.confidence import Result

# Each format, which is also its suffix, and the kinds of file that it may replace.
_KINDS = {
    "txt": PLAIN,
    "srt": {"subtitles"},
    "vtt": {"subtitles"},
    "ctm": {"ctm"},
    "json": {"json"},
    "TextGrid": {"textgrid"},
}
FORMATS = tuple(_KINDS)
_OF_MANY = ("txt", "ctm")  # one file of these can hold several recordings
_SENTENCE_PAUSE = 0.6  # seconds
_PRONOUN = re.compile(r"i('(m|d|ll|ve))?")

RankedLists: TypeAlias = Mapping[str, Sequence[tuple[float, Sequence[str]]]]  # costs and words, by utterance
# Takes the surveyed utterances, their results, and any N-best lists to write in their place.
Writer: TypeAlias = Callable[[Recordings, Mapping[str, Result], RankedLists | None], None]


class Destination:
    """The file or folder `out`, whose format is `chosen` or else told by its suffix.

    With a chosen format, a name that has no format's suffix is a folder. `ranked` is for N-best lists.
    """

    def __init__(self, out: str, chosen: str | None, *, ranked: bool = False) -> None:
        suffix = Path(out).suffix[1:].lower()
        told = None if Path(out).is_dir() else next((one for one in FORMATS if one.lower() == suffix), None)
        if told and chosen and told != chosen:
            raise OptionError(
                f"--format is {chosen}, but {out} ends in .{told}; drop --format, or name a folder"
            )
        if not (told or chosen or is_stream(out)):
            suffixes = ", ".join(f".{one}" for one in FORMATS)
            raise OptionError(
                f"cannot tell which format {out} is to have; end it in one of {suffixes}, "
                "or add --format for a folder with a file for each recording"
            )
        self.out, self.format = out, told or chosen or "txt"
        self.is_folder = not told and not is_stream(out)
        self._kinds = {"nbest", "numbers"} if ranked else _KINDS[self.format]

    def _names(self, recordings: Recordings) -> dict[str, Path]:
        """The file of each recording within the folder. A data directory's ids may hold any character."""
        names, taken = {}, dict[str, str]()
        for name in recordings.by_recording():
            if name in recordings.paths:
                names[name] = recordings.paths[name].with_suffix(f".{self.format}")
            else:
                stem = re.sub(r'^\.|[%/\\:*?"<>|]', lambda mark: f"%{ord(mark[0]):02X}", name)
                names[name] = Path(f"{stem}.{self.format}")
            if (other := taken.setdefault(str(names[name]).casefold(), name)) != name:
                raise InputError(f"{other} and {name} would share a file on some disks; rename one of them")
        return names

    @contextmanager
    def open(self, recordings: Recordings) -> Iterator[Writer]:
        """Refuse a bad output at once, and yield a function that writes the results of surveyed utterances.

        Nothing appears unless the block ends cleanly.
        """
        guard, count = active_guard(), len(recordings.by_recording())
        if count > 1 and not self.is_folder and self.format not in _OF_MANY:
            raise OptionError(
                f"there are {count} recordings, but a .{self.format} file holds one; "
                f"give --format {self.format}, and name a folder as the output"
            )
        with ExitStack() as stack:
            if self.is_folder:
                names = self._names(recordings)
                for name in names.values():
                    guard.check(Path(self.out, name), self._kinds)
                folder = stack.enter_context(staged_folder(self.out))
            else:
                if not is_stream(self.out):
                    guard.check(Path(self.out), self._kinds)
                file = stack.enter_context(write_text(self.out))

            def write(surveyed: Recordings, results: Mapping[str, Result], lists: RankedLists | None) -> None:
                if lists is not None:
                    for key in sorted(lists):
                        ranked = enumerate(lists[key] or [(0.0, ())], start=1)
                        file.writelines(nbest_line(key, rank, *answer) for rank, answer in ranked)
                    return
                done = surveyed.with_segments({key: surveyed.index.segments[key] for key in results})
                if not self.is_folder:
                    _write(file, self.format, done, results)
                    return
                for name, keys in done.by_recording().items():
                    (folder / names[name]).parent.mkdir(parents=True, exist_ok=True)
                    one = done.with_segments({key: done.index.segments[key] for key in keys})
                    with write_text(folder / names[name]) as own:
                        _write(own, self.format, one, results)

            yield write


def _write(out: TextIO, kind: str, recordings: Recordings, results: Mapping[str, Result]) -> None:
    """Write the results of the utterances of `recordings`. Times count from the start of each recording."""
    segments = recordings.index.segments
    if kind == "txt":
        out.writelines(f"{key} {results[key].text}".rstrip() + "\n" for key in sorted(segments))
        return
    for name, keys in recordings.by_recording().items():
        if kind == "ctm":
            words = (word for key in keys for word in shifted(results[key].words, segments[key].start))
            write_ctm(out, name, sorted(words, key=lambda word: word.start))
            continue
        has_speakers = len({recordings.speakers[key] for key in keys}) > 1 and any(
            recordings.speakers[key] != key for key in keys
        )
        tiers: dict[str, list[tuple[float, Result]]] = {}
        for key in keys:
            tier = recordings.speakers[key] if has_speakers else ""
            tiers.setdefault(tier, []).append((segments[key].start, results[key]))
        duration, is_read = recordings.lengths[name], kind in ("srt", "vtt")
        texts = {tier: _as_text(parts, duration, recase=is_read) for tier, parts in tiers.items()}
        write_in_format(out, kind.lower(), texts, duration)


def _sentences(words: Sequence[Interval]) -> list[Sequence[Interval]]:
    """The runs of `words` between long pauses."""
    starts = [n for n in range(len(words)) if not n or words[n].start - words[n - 1].end >= _SENTENCE_PAUSE]
    return [words[first:end] for first, end in pairwise([*starts, len(words)])]


def _in_sentence_case(words: Sequence[Interval]) -> list[Interval]:
    """A sentence in small letters, but for its first letter and the pronoun I."""
    labels = [word.label.lower() for word in words]
    return [
        replace(word, label=label[:1].upper() + label[1:] if not n or _PRONOUN.fullmatch(label) else label)
        for n, (word, label) in enumerate(zip(words, labels, strict=True))
    ]


def _as_text(parts: Sequence[tuple[float, Result]], duration: float, *, recase: bool) -> AlignedText:
    """One speaker's results, each with its start in seconds, as one text of a recording of `duration`.

    With `recase`, a text that is all in capitals is put in sentence case.
    """
    sentences = [run for start, result in parts for run in _sentences(shifted(result.words, start))]
    if recase and all(
        word.label.upper() == word.label for run in sentences for word in run if word.label[0] not in "<["
    ):
        sentences = [_in_sentence_case(run) for run in sentences]
    words = sorted((word for run in sentences for word in run), key=lambda word: word.start)
    phones = (phone for start, result in parts for phone in shifted(result.phones, start))
    spans = (
        Interval(" ".join(word.label for word in run), run[0].start, run[-1].end, _confidence(run))
        for run in sentences
    )
    return AlignedText(
        tuple(words),
        tuple(sorted(phones, key=lambda phone: phone.start)),
        tuple(sorted(spans, key=lambda span: span.start)),
        (),
        (),
        _confidence(words),
        duration,
    )


def _confidence(words: Sequence[Interval]) -> float:
    """The mean confidence of the words, or 0 if there are none."""
    return fmean([word.confidence or 0.0 for word in words] or [0.0])
