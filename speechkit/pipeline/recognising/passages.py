"""What was recognised in an utterance, and the passages that it is joined from."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from speechkit.io.annotations.ctm import Interval
from speechkit.runtime.errors import first_few
from speechkit.search.confidence import Result

log = logging.getLogger(__name__)

_UNSURE = 0.8  # the mean confidence of a network's words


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
    """The result of a whole utterance. Its confidence is the mean over the passages' time, or 0 with none."""
    seconds = sum(one.end - one.start for one in passages)
    return Result(
        tuple(word for one in passages for word in shifted(one.result.words, one.start)),
        tuple(phone for one in passages for phone in shifted(one.result.phones, one.start)),
        sum(one.result.confidence * (one.end - one.start) for one in passages) / (seconds or 1),
    )


def warn_of_doubts(results: Mapping[str, Result], *, is_network: bool) -> None:
    """Warn of the utterances that have no words, and of those of which a network is very unsure."""
    if empty := [key for key, result in results.items() if not result.words]:
        log.warning("no words were found in %s (%d in all); check the audio", first_few(empty, 3), len(empty))
    sure = {
        key: fmean(word.confidence or 0 for word in one.words) for key, one in results.items() if one.words
    }
    if is_network and (unsure := [key for key, confidence in sure.items() if confidence < _UNSURE]):
        log.warning(
            "the network is very unsure of %s (%d in all), so expect many wrong words; for another language "
            "give its --model, and for rough speech try --lm or train-recogniser",
            *(first_few(unsure, 3), len(unsure)),
        )
