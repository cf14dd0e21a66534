"""The transcript beside a recording, as utterances: from plain text, text with times, or tiers."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import chain
from pathlib import Path
from statistics import median
from typing import NamedTuple, TypeAlias

from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.elan import is_elan, parse_elan
from speechkit.io.annotations.rows import Row, Source, TimedText
from speechkit.io.annotations.textgrid import Tier, is_textgrid, parse_textgrid, read_binary_textgrid
from speechkit.io.annotations.timed_text import SUBTITLE_SUFFIXES, parse_timed_text
from speechkit.io.audio.decoding import open_audio
from speechkit.io.text.files import nfc, read_text
from speechkit.runtime.errors import InputError, UtteranceError, first_few

log = logging.getLogger(__name__)

USUAL_SUFFIXES = (".textgrid", ".lab", ".txt", *SUBTITLE_SUFFIXES)
_TIMED_SUFFIXES = (".eaf", ".stm", ".ctm", ".wrd", ".mlf", ".rec", ".sbv", ".ass", ".ssa", ".lrc")
_DATA_SUFFIXES = (".tsv", ".csv", ".json")
TRANSCRIPT_SUFFIXES = (*USUAL_SUFFIXES, *_TIMED_SUFFIXES, *_DATA_SUFFIXES)  # of several, the first is taken

Remark: TypeAlias = Callable[[str], None]  # takes a warning that may hold for many files, so names none

_NOT_SPEECH = re.compile(r"(.* - )?(phones?|untranscribed)|notes?|comments?", re.IGNORECASE)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE)
_SENTENCE_TIER = re.compile(r"(?:(.*) - )?sentences", re.IGNORECASE)
_TURN_GAP = 0.5  # seconds; a longer pause between one speaker's words ends a turn
_ROUGH_GAP = 2.0  # the same, where times are whole seconds
_SLIGHT_OVERLAP = 0.05  # seconds
_PHONE = 0.11  # seconds; labels that are usually briefer are hardly words
_LAST_SAMPLE = 1 << 60


class Passage(NamedTuple):
    """The text of one utterance, and its place in seconds. An `end` of None is the end of the recording."""

    text: str
    start: float = 0.0
    end: float | None = None
    sentences: Sequence[str] = ()  # the parts of `text`, if the file itself divides it


def _speaker(pattern: re.Pattern[str], tier: Tier) -> str | None:
    """The speaker in the name of a tier, which may be empty, or None if the name does not match `pattern`."""
    match = pattern.fullmatch(tier.name)
    return (match[1] or "") if match else None


def _turns(intervals: Sequence[Interval], gap: float) -> list[list[Interval]]:
    """Group one speaker's intervals, which are in order, into turns that over `gap` seconds separate."""
    turns, reached = list[list[Interval]](), -math.inf
    for interval in intervals:
        if interval.start - reached > gap:
            turns.append([])
        turns[-1].append(interval)
        reached = max(reached, math.inf if interval.end < 0 else interval.end)
    return turns


def _passage(turn: Sequence[Interval], margin: float, *, are_sentences: bool) -> Passage:
    """The utterance of some intervals, with `margin` seconds at both ends. A negative end is open."""
    labels, ends = [interval.label for interval in turn], [interval.end for interval in turn]
    end = None if min(ends) < 0 else max(ends) + margin
    return Passage(" ".join(labels), turn[0].start - margin, end, labels if are_sentences else [])


def _loosened(
    intervals: Sequence[Interval], *, is_alone: bool, are_sentences: bool, gap: float = _TURN_GAP
) -> list[Passage]:
    """The utterances of words or sentences whose boundaries are not binding.

    A speaker who `is_alone` has the whole recording. Others have their turns, with a margin at both ends.
    """
    if is_alone:
        return [_passage(intervals, 0, are_sentences=are_sentences)._replace(start=0.0, end=None)]
    return [_passage(turn, gap / 2, are_sentences=are_sentences) for turn in _turns(intervals, gap)]


def _bounded(intervals: Sequence[Interval], remark: Remark) -> list[Passage]:
    """An utterance for each of one speaker's intervals, or for each run of them that overlap."""
    empty = [one for one in intervals if 0 <= one.end <= one.start]  # each fails later, by name
    turns = _turns([one for one in intervals if not 0 <= one.end <= one.start], -_SLIGHT_OVERLAP)
    if any(len(turn) > 1 for turn in turns):
        remark("intervals of one speaker overlap, and are aligned as one, in the order of their starts")
    turns = sorted([*turns, *([one] for one in empty)], key=lambda turn: turn[0].start)
    return [_passage(turn, 0, are_sentences=True) for turn in turns]


def _first_word_not_in(words: Tier, sentences: Tier) -> Interval | None:
    """The first of `words` that `sentences` lack, in that order, apart from letter case and punctuation."""
    typed = (
        part for sentence in sentences.intervals for part in re.findall(r"\w+", sentence.label.casefold())
    )
    for word in words.intervals:
        if not all(part in typed for part in re.findall(r"\w+", word.label.casefold())):
            return word
    return None


def _one_for_each_speaker(tiers: list[Tier], path: Path) -> list[Tier]:
    """The `tiers`, with one in place of each speaker's pair of words and sentences.

    The sentences are the fuller text. If the words differ from them, somebody has corrected one of the two.
    """
    kept = list(tiers)
    for words in tiers:
        speaker = _speaker(_WORD_TIER, words)
        sentences = next((tier for tier in kept if _speaker(_SENTENCE_TIER, tier) == speaker), None)
        if speaker is None or sentences is None:
            continue
        kept.remove(sentences)
        if word := _first_word_not_in(words, sentences):
            log.warning(
                "%s: the tiers '%s' and '%s' differ at %g s, and the first is used; to choose, give --tiers",
                *(path, words.name, sentences.name, word.start),
            )
        else:
            kept[kept.index(words)] = sentences
    return kept


def _with_text(tiers: Sequence[Tier], chosen: Collection[str], remark: Remark) -> list[Tier]:
    """The tiers that have text, in order of time. Points count only if chosen, or if nothing else does."""
    labelled = [
        Tier(name.strip(), sorted(intervals, key=lambda interval: interval.start), has_points)
        for name, intervals, has_points in tiers
        if intervals
    ]
    points = [tier.name for tier in labelled if tier.has_points and not _NOT_SPEECH.fullmatch(tier.name)]
    if chosen or all(tier.has_points for tier in labelled):
        return labelled
    if points:
        remark(f"tiers of points are not read ({first_few(points)}); if one is speech, name it with --tiers")
    return [tier for tier in labelled if not tier.has_points]


def _from_tiers(
    all_tiers: Sequence[Tier], path: Path, chosen: Collection[str], remark: Remark
) -> dict[str, list[Passage]]:
    """The utterances on each speaker's tier of a TextGrid or an ELAN file."""
    labelled = _with_text(all_tiers, chosen, remark)
    if not labelled:
        return {}
    with_words = {_speaker(_WORD_TIER, tier) for tier in labelled} - {None}

    def aligned_speaker(tier: Tier) -> str | None:
        """The speaker of a tier that an earlier alignment made, or None for any other tier."""
        speaker = _speaker(_SENTENCE_TIER, tier)
        return speaker if speaker in with_words else _speaker(_WORD_TIER, tier)

    if chosen:
        tiers = [tier for tier in labelled if tier.name in chosen]
    else:
        tiers = [tier for tier in labelled if not _NOT_SPEECH.fullmatch(tier.name)]
        tiers = [tier for tier in tiers if aligned_speaker(tier) is None] or tiers
    if not tiers:
        names = first_few(tier.name for tier in labelled)
        raise InputError(
            f"{path.name} has text only on the tiers {names}; name the transcript's with --tiers"
        )
    tiers = _one_for_each_speaker(tiers, path)
    by_tier: dict[str, list[Passage]] = {}
    for number, tier in enumerate(tiers, start=1):
        if (name := aligned_speaker(tier)) is not None:
            are_sentences = bool(_SENTENCE_TIER.fullmatch(tier.name))
            passages = _loosened(tier.intervals, is_alone=len(tiers) == 1, are_sentences=are_sentences)
        elif tier.has_points:
            name, passages = tier.name, _loosened(tier.intervals, is_alone=True, are_sentences=False)
        else:
            name, passages = tier.name, _bounded(tier.intervals, remark)
        while not name or name in by_tier:  # Praat allows both
            name = f"{name or 'tier'} {number}"
        by_tier[name] = passages
    return by_tier


def from_rows(timed: TimedText, chosen: Collection[str], remark: Remark) -> dict[str, list[Passage]]:
    """The utterances of each speaker of a transcript with times, or of those `chosen` if it has any.

    Exact times bound each utterance. Others only put the text in order, and part several speakers' turns.
    """
    if any(row.speaker in chosen for row in timed.rows):
        timed = timed._replace(rows=[row for row in timed.rows if row.speaker in chosen])
    if timed.is_doubtful:
        remark("the numbers that open its lines are taken for times; if they were said, write them in words")
    rows = [row._replace(text=" ".join(row.text.split())) for row in timed.rows if row.text.strip()]
    rows.sort(key=lambda row: row.start)
    are_words = len(rows) > 1 and all(" " not in row.text for row in rows) and rows[-1].end > rows[-1].start
    if are_words and len(rows) > 5 and median(row.end - row.start for row in rows) < _PHONE:
        remark("the labels are as brief as phones, but are aligned as words; if they are phones, give words")
    is_exact = timed.is_exact and all(row.start < row.end for row in rows)
    gap = _TURN_GAP if any(row.start % 1 or row.end % 1 for row in rows) else _ROUGH_GAP
    by_speaker = defaultdict(list)
    for row, end in zip(rows, _ends(rows), strict=True):
        by_speaker[row.speaker or "unnamed"].append(Interval(row.text, row.start, end))
    if is_exact and not are_words:
        return {speaker: _bounded(intervals, remark) for speaker, intervals in by_speaker.items()}
    if len(by_speaker) == 1 and not is_exact:
        texts = [row.text for row in rows]
        return {"": [Passage(" ".join(texts)) if are_words else Passage("\n".join(texts), sentences=texts)]}
    return {
        speaker: _loosened(intervals, is_alone=False, are_sentences=not are_words, gap=gap)
        for speaker, intervals in by_speaker.items()
    }


def _ends(rows: Sequence[Row]) -> list[float]:
    """The end of each of `rows`, which are in order: its own, or else the next later start, or else -1."""
    starts = sorted({row.start for row in rows})
    following = dict(zip(starts, [*starts[1:], -1.0], strict=False))
    return [row.end if row.end > row.start else following[row.start] for row in rows]


def measure_recording(recording: Path) -> tuple[float, int]:
    """A recording's length in seconds and its rate in Hz. One that cannot be read may be of any length."""
    try:
        with open_audio(recording) as decoder:
            decoder.skip_to(_LAST_SAMPLE)
            return decoder.position / decoder.rate, decoder.rate
    except UtteranceError:
        return math.inf, 16000


def read_transcript(
    path: Path, recording: Path, chosen: Collection[str], remark: Remark
) -> dict[str, list[Passage]]:
    """Read the transcript of `recording`: the utterances of each speaker, or nothing if it has no text.

    Its content tells its format. `chosen` names the tiers to read, if any. Plain text is one utterance.
    """
    if (tiers := read_binary_textgrid(path)) is not None:
        return _from_tiers(tiers, path, chosen, remark)
    measure = cache(lambda: measure_recording(recording))
    source = Source(str(path), nfc(recording.stem), path.suffix.lower(), measure)
    return _parse(read_text(path), source, chosen, remark)


def without_times(text: str, stem: str, measure: Callable[[], tuple[float, int]]) -> str:
    """What all speakers say in `text`, in order, if it is the content of any kind of transcript.

    `stem` is the recording's name, and `measure` gives its length in seconds and its rate in Hz.
    """
    source = Source("the text", stem, ".txt", cache(measure))
    text = text.removeprefix("\ufeff").replace("\r\n", "\n")
    by_speaker = _parse(text, source, (), lambda line: log.warning("%s: %s", source.name, line))
    passages = sorted(chain.from_iterable(by_speaker.values()), key=lambda passage: passage.start)
    return "\n\n".join(part for passage in passages for part in passage.sentences or [passage.text])


def _parse(text: str, source: Source, chosen: Collection[str], remark: Remark) -> dict[str, list[Passage]]:
    """The utterances of each speaker in the `text` of a transcript."""
    path, suffix, stem = Path(source.name), source.suffix, source.stem
    if suffix == ".textgrid" or is_textgrid(text):
        return _from_tiers(parse_textgrid(text, str(path), may_be_short=True), path, chosen, remark)
    if suffix == ".eaf" or is_elan(text):
        speech, others = parse_elan(text, str(path), stem, chosen)
        if others:
            remark(f"some tiers are not read ({first_few(others)}); if one is speech, name it with --tiers")
        return _from_tiers([Tier(*tier) for tier in speech], path, chosen, remark)
    if (timed := parse_timed_text(text, source)) is not None:
        return from_rows(timed, chosen, remark)
    if suffix not in USUAL_SUFFIXES:
        raise InputError(
            f"{path.name} has no times and text that can be read; give its columns the titles start, end and "
            "text or, if it is plain text, rename it to end in .txt"
        )
    text = "\n".join(" ".join(line.split()) for line in text.splitlines()).strip()
    return {"": [Passage(text)]} if text else {}
