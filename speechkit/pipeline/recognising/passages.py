"""What was recognised in an utterance, and the passages that it is joined from."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from speechkit.io.annotations.ctm import Interval
from speechkit.runtime.errors import first_few
from speechkit.search.confidence import Result

log = logging.getLogger(__name__)

UNSURE = 0.7  # a network's mean confidence: about 0.9 in its own language, and 0.55 in others
_FEWEST_WORDS = 4  # by which to judge a passage


class Passage(NamedTuple):
    """A part of an utterance that was searched by itself. The result's times count from `start`."""

    start: float  # seconds into the utterance
    end: float
    result: Result


def shifted(intervals: Iterable[Interval], seconds: float) -> tuple[Interval, ...]:
    """The intervals, so many seconds later, in whole milliseconds."""
    return tuple(
        replace(one, start=round(one.start + seconds, 3), end=round(one.end + seconds, 3))
        for one in intervals
    )


def join_passages(passages: Sequence[Passage]) -> Result:
    """The result of a whole utterance. Its confidence is a mean over the passages that have words."""
    rated = [one for one in passages if one.result.words] or passages
    seconds = sum(one.end - one.start for one in rated)
    return Result(
        tuple(word for one in passages for word in shifted(one.result.words, one.start)),
        tuple(phone for one in passages for phone in shifted(one.result.phones, one.start)),
        sum(one.result.confidence * (one.end - one.start) for one in rated) / (seconds or 1),
    )


def place(key: str, seconds: float) -> str:
    """A time within an utterance, for a message."""
    return f"{key} at {int(seconds) // 60}:{int(seconds) % 60:02d}"


def warn_of_no_words(results: Mapping[str, Result]) -> None:
    """Warn of the utterances in which no word was found."""
    if empty := [key for key, result in results.items() if not result.words]:
        log.warning("no words were found in %s (%d in all); check the audio", first_few(empty, 3), len(empty))


def warn_if_unsure(passages: Mapping[str, Sequence[Passage]]) -> None:
    """Warn of the utterances of which a network is very unsure, and of such passages in the others."""
    unsure = []
    for key, own in sorted(passages.items()):
        if any(one.result.words for one in own) and join_passages(own).confidence < UNSURE:
            unsure.append(key)
        else:
            judged = (one for one in own if len(one.result.words) >= _FEWEST_WORDS)
            unsure += [place(key, one.start) for one in judged if one.result.confidence < UNSURE]
    if unsure:
        log.warning(
            "the network is very unsure of %s (%d in all), so expect many wrong words there; for another "
            "language give its --model, and for rough speech try --lm or train-recogniser",
            *(first_few(unsure, 3), len(unsure)),
        )
