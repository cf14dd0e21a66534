"""The transcript beside a recording, as utterances: from plain text, subtitles or a TextGrid."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.subtitles import read_subtitles
from speechkit.io.annotations.textgrid import read_textgrid
from speechkit.io.text.files import read_text
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

SUBTITLE_SUFFIXES = (".srt", ".vtt")
TRANSCRIPT_SUFFIXES = (".textgrid", ".lab", ".txt", *SUBTITLE_SUFFIXES)  # of several, the first is taken

_NOT_SPEECH = re.compile(r"(.* - )?(phones?|untranscribed)|notes?|comments?", re.IGNORECASE)
_WORD_TIER = re.compile(r"(?:(.*) - )?words?", re.IGNORECASE)
_SENTENCE_TIER = re.compile(r"(?:(.*) - )?sentences", re.IGNORECASE)
_TURN_GAP = 0.5  # seconds; a longer pause between one speaker's words ends a turn


class Passage(NamedTuple):
    """The text of one utterance, and its place in seconds. An `end` of None is the end of the recording."""

    text: str
    start: float = 0.0
    end: float | None = None
    sentences: Sequence[str] = ()  # the parts of `text`, if the file itself divides it


class _Tier(NamedTuple):
    """A TextGrid's tier that has text."""

    name: str
    intervals: list[Interval]


def _speaker(pattern: re.Pattern[str], tier: _Tier) -> str | None:
    """The speaker in the name of a tier, which may be empty, or None if the name does not match `pattern`."""
    match = pattern.fullmatch(tier.name)
    return (match[1] or "") if match else None


def _turns(intervals: list[Interval]) -> list[list[Interval]]:
    """Group one speaker's words or sentences into turns, which long pauses separate."""
    turns = [intervals[:1]]
    for interval in intervals[1:]:
        if interval.start - turns[-1][-1].end > _TURN_GAP:
            turns.append([])
        turns[-1].append(interval)
    return turns


def _loosened(tier: _Tier, *, is_alone: bool) -> list[Passage]:
    """The utterances of an earlier alignment's words or sentences, whose boundaries are not binding.

    A speaker who `is_alone` has the whole recording. Others have their turns, with a margin at both ends.
    """
    passages = []
    for turn in [tier.intervals] if is_alone else _turns(tier.intervals):
        labels = [interval.label for interval in turn]
        start, end = (
            (0.0, None) if is_alone else (turn[0].start - _TURN_GAP / 2, turn[-1].end + _TURN_GAP / 2)
        )
        sentences = labels if _SENTENCE_TIER.fullmatch(tier.name) else []
        passages.append(Passage(" ".join(labels), start, end, sentences))
    return passages


def _first_word_not_in(words: _Tier, sentences: _Tier) -> Interval | None:
    """The first of `words` that `sentences` lack, in that order, apart from letter case and punctuation."""
    typed = (
        part for sentence in sentences.intervals for part in re.findall(r"\w+", sentence.label.casefold())
    )
    for word in words.intervals:
        if not all(part in typed for part in re.findall(r"\w+", word.label.casefold())):
            return word
    return None


def _one_for_each_speaker(tiers: list[_Tier], path: Path) -> list[_Tier]:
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


def _read_tiers(path: Path, chosen: Collection[str]) -> dict[str, list[Passage]]:
    """Read the utterances on each speaker's tier of a TextGrid."""
    labelled = [_Tier(name.strip(), intervals) for name, intervals in read_textgrid(path) if intervals]
    if not labelled:
        return {}
    with_words = {_speaker(_WORD_TIER, tier) for tier in labelled} - {None}

    def aligned_speaker(tier: _Tier) -> str | None:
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
            passages = _loosened(tier, is_alone=len(tiers) == 1)
        else:
            name = tier.name
            passages = [
                Passage(i.label, i.start, None if i.end < 0 else i.end, [i.label]) for i in tier.intervals
            ]
        while not name or name in by_tier:  # Praat allows both
            name = f"{name or 'tier'} {number}"
        by_tier[name] = passages
    return by_tier


def read_transcript(path: Path, chosen: Collection[str]) -> dict[str, list[Passage]]:
    """Read a transcript, and return the utterances on each speaker's tier, or nothing if it has no text.

    `chosen` names the tiers to read in a TextGrid, if any. Any other file is one utterance, with a line for
    each of its lines or cues. The times of subtitles are too rough to use.
    """
    if path.suffix.lower() == ".textgrid":
        return _read_tiers(path, chosen)
    if path.suffix.lower() in SUBTITLE_SUFFIXES:
        cues = read_subtitles(path)
        return {"": [Passage("\n".join(cues), sentences=cues)]} if cues else {}
    text = "\n".join(" ".join(line.split()) for line in read_text(path).splitlines()).strip()
    return {"": [Passage(text)]} if text else {}
