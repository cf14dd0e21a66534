"""The alignment of one recording as a file: a TextGrid, subtitles, or JSON."""

import heapq
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TextIO, TypeAlias

from speechkit.io.annotations.ctm import Interval, enclosing
from speechkit.io.annotations.subtitles import Cue, write_srt, write_vtt
from speechkit.io.annotations.textgrid import write_textgrid
from speechkit.io.text.files import write_text
from speechkit.pipeline.output.cues import one_at_a_time, speaker_cues
from speechkit.runtime.errors import InputError

if TYPE_CHECKING:
    from speechkit.pipeline.aligned_text import AlignedText

FORMATS = ("srt", "vtt", "json")  # that can be written beside a TextGrid; each is also its file's suffix

BySpeaker: TypeAlias = "Mapping[str, AlignedText]"  # the name is empty if there is only one speaker


def typed_intervals(aligned: "AlignedText") -> Sequence[Interval]:
    """The words of `aligned`, with the punctuation that stood alone in their labels."""
    if not aligned.typed_words:
        return aligned.words
    return [
        word if label == word.label else Interval(label, word.start, word.end, word.confidence)
        for word, label in zip(aligned.words, aligned.typed_words, strict=True)
    ]


def mean_confidence(parts: Iterable["AlignedText"]) -> float:
    """The confidence of several texts together, each weighted by the number of words in its transcript."""
    weighted = [
        (part.confidence, max(len(part.words) + sum(len(run.label.split()) for run in part.unspoken), 1))
        for part in parts
    ]
    return sum(value * count for value, count in weighted) / sum(count for _, count in weighted)


def _tiers(speakers: BySpeaker) -> dict[str, Sequence[Interval]]:
    """The tiers of a TextGrid. Every speaker's words and phones come first, as scripts count on that."""
    first: dict[str, Sequence[Interval]] = {}
    later: dict[str, Sequence[Interval]] = {}
    for speaker, aligned in speakers.items():
        prefix = f"{speaker} - " if speaker else ""
        first[prefix + "words"], first[prefix + "phones"] = typed_intervals(aligned), aligned.phones
        later[prefix + "sentences"] = aligned.sentences
        later[prefix + "untranscribed"] = [  # an interval without text would look like a pause
            Interval(stretch.label or "untranscribed", stretch.start, stretch.end)
            for stretch in aligned.untranscribed
        ]
    return first | later


def _cues(speakers: BySpeaker, duration: float) -> list[Cue]:
    cues = (
        cue
        for speaker, aligned in speakers.items()
        for cue in speaker_cues(typed_intervals(aligned), aligned.sentences, speaker)
    )
    return one_at_a_time(cues, duration)


@lru_cache(maxsize=4096)
def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _members(interval: Interval) -> str:
    """The members of an interval's JSON object, without the braces."""
    confidence = "null" if interval.confidence is None else f"{interval.confidence:.3f}"
    return (
        f'"label": {_string(interval.label)}, "start": {interval.start:.3f}, "end": {interval.end:.3f}, '
        f'"confidence": {confidence}'
    )


def _objects(aligned: "AlignedText", field: str, speaker: str) -> Iterator[tuple[float, str]]:
    """Yield the start time and the JSON object of each interval in one `field` of `aligned`."""
    opening = f'{{"speaker": {_string(speaker)}, ' if speaker else "{"
    if field != "words":
        yield from ((item.start, f"{opening}{_members(item)}}}") for item in getattr(aligned, field))
        return
    owners, first = enclosing(aligned.phones, aligned.words), 0
    for number, (word, typed) in enumerate(zip(aligned.words, typed_intervals(aligned), strict=True)):
        end = first
        while end < len(owners) and owners[end] == number:
            end += 1
        phones = ", ".join(f"{{{_members(phone)}}}" for phone in aligned.phones[first:end])
        yield (
            word.start,
            f'{opening}{_members(word)}, "typed": {_string(typed.label)}, "phones": [{phones}]}}',
        )
        first = end


def _write_json(out: TextIO, speakers: BySpeaker, duration: float) -> None:
    """Write one JSON object, a word at a time, so that hours of speech need no tree in memory."""
    out.write(f'{{\n  "duration": {duration:.3f},\n  "confidence": {mean_confidence(speakers.values()):.3f}')
    for field in ("words", "sentences", "untranscribed", "unspoken"):
        out.write(f',\n  "{field}": [')
        separator = ""
        for _, text in heapq.merge(*(_objects(aligned, field, name) for name, aligned in speakers.items())):
            out.write(f"{separator}\n    {text}")
            separator = ","
        out.write("\n  ]" if separator else "]")
    out.write("\n}\n")


def write_recording(path: Path, speakers: BySpeaker, duration: float) -> None:
    """Write what `speakers` say in a recording of `duration` seconds, in the format that `path` ends in."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("textgrid", *FORMATS):
        raise InputError(
            f"cannot tell which format {path} is to have; end it in .TextGrid, .srt, .vtt or .json"
        )
    with write_text(path) as out:
        write_in_format(out, kind, speakers, duration)


def write_in_format(out: TextIO, kind: str, speakers: BySpeaker, duration: float) -> None:
    """Write what `speakers` say in a recording of `duration` seconds, as "textgrid" or one of `FORMATS`."""
    if kind == "textgrid":
        write_textgrid(out, duration, _tiers(speakers))
    elif kind == "json":
        _write_json(out, speakers, duration)
    else:
        (write_srt if kind == "srt" else write_vtt)(out, _cues(speakers, duration))
