"""Transcribing with a pretrained network: its windows run side by side, and their scores are joined."""

import logging
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby, islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from speechkit.features.pretrained.network import Network
from speechkit.io.annotations.ctm import FrameClock, Interval
from speechkit.models.pretrained.tokens import CtcTokens
from speechkit.pipeline.recognising.ctc import CtcRecogniser
from speechkit.pipeline.recognising.passages import Passage
from speechkit.pipeline.recognising.recordings import Recordings, waveforms
from speechkit.pipeline.recognising.stitching import Scores, stitch
from speechkit.pipeline.recognising.windows import Window, WindowLengths, cut_windows
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.search.confidence import Result
from speechkit.search.ctc.words import CtcSentence

log = logging.getLogger(__name__)

LENGTHS = WindowLengths(whole=30.0, shortest=3.0, longest=16.0, overlap=1.5)
_CERTAIN = 20.0  # the logit of a token that is put between two passages


@dataclass
class Heard:
    """What the network found in one utterance."""

    passages: list[Passage] = field(default_factory=list)
    ranked: list[CtcSentence] = field(default_factory=list)  # if the utterance was searched as a whole


class _Step(NamedTuple):
    """A window of an utterance or its scores, or else the utterance's end or its fault."""

    key: str
    content: Window | Scores | UtteranceError | None


def _steps(recordings: Recordings, rate: int) -> Iterator[_Step]:
    """Yield the windows of every utterance, and after each utterance its end or its fault."""
    for key, blocks in waveforms(recordings, rate):
        try:
            yield from (_Step(key, window) for window in cut_windows(blocks, rate, LENGTHS))
        except UtteranceError as fault:
            yield _Step(key, fault)
        else:
            yield _Step(key, None)


def _with_progress(steps: Iterable[_Step], recordings: Recordings, shift: float) -> Iterator[_Step]:
    """Pass scored steps through a progress bar that counts seconds of audio. Frames last `shift` seconds."""
    total = math.ceil(sum(map(recordings.duration, recordings.index.segments)))
    ticks, shown, finished = iter(track(range(total), "seconds of audio", total)), 0, 0.0
    for step in steps:
        if isinstance(scores := step.content, Scores):
            reached = finished + shift * (scores.start + len(scores.logits))
        else:
            reached = finished = finished + recordings.duration(step.key)
        shown += len(list(islice(ticks, max(0, int(reached) - shown))))
        yield step
    list(ticks)


def _scores_of(steps: Iterable[_Step]) -> Iterator[Scores]:
    """Yield the scores among one utterance's steps, and raise any fault."""
    for _, content in steps:
        if isinstance(content, UtteranceError):
            raise content
        if isinstance(content, Scores):
            yield content


def _as_one(passages: Iterable[Scores], tokens: CtcTokens) -> Iterator[Scores]:
    """Yield the passages, if there are any, as one. Between two go the end of a word and blanks."""
    parts, first, end = list[Array](), 0, 0
    for start, logits, _ in passages:
        if not parts:
            first = start
        elif start > end:
            best = parts[-1].argmax(axis=1)
            parts.append(gap := np.zeros((start - end, logits.shape[1]), np.float32))
            gap[:, tokens.blank] = _CERTAIN
            if tokens.delimiter is not None and (best[best != tokens.blank][-1:] != tokens.delimiter).any():
                gap[0, [tokens.blank, tokens.delimiter]] = 0, _CERTAIN
        parts.append(logits)
        end = start + len(logits)
    if parts:
        yield Scores(first, np.concatenate(parts))


def _passage(sentence: CtcSentence, scores: Scores, shift: float, duration: float) -> Passage:
    """The passage that `sentence` was found in, within an utterance of `duration` seconds."""
    start = shift * scores.start
    clock = FrameClock(shift, duration=duration - start)
    words = tuple(
        Interval(one.text, clock(one.start), clock(one.end), one.confidence) for one in sentence.words
    )
    confidence = fmean([one.confidence for one in sentence.words] or [1.0])
    return Passage(
        start, min(start + shift * (len(scores.logits) + 1), duration), Result(words, (), confidence)
    )


def run_network(
    recordings: Recordings, network: Network, recogniser: CtcRecogniser, failures: FailureCounter, jobs: int
) -> dict[str, Heard]:
    """What the network hears in each surveyed utterance. Only a few windows are in memory at a time."""
    shift, tokens = network.stride / network.rate, recogniser.tokens

    def score(step: _Step) -> _Step:
        if not isinstance(window := step.content, Window):
            return step
        start = round(window.start / network.stride)
        return _Step(step.key, Scores(start, network.logits(window.samples), window.overlaps))

    def passages() -> Iterator[_Step]:
        scored = _with_progress(
            map_ordered(score, _steps(recordings, network.rate), jobs=jobs), recordings, shift
        )
        for key, steps in groupby(scored, lambda step: step.key):
            joined = stitch(_scores_of(steps), tokens.blank, tokens.delimiter)
            try:
                for scores in _as_one(joined, tokens) if recogniser.needs_whole_utterance else joined:
                    yield _Step(key, scores)
            except UtteranceError as fault:
                yield _Step(key, fault)

    heard = {key: Heard() for key in recordings.index.segments}
    for key, scores in passages():
        try:
            if isinstance(scores, UtteranceError):
                raise scores
            if key in heard and isinstance(scores, Scores):
                ranked = recogniser(scores.logits)
                heard[key].passages.append(_passage(ranked[0], scores, shift, recordings.duration(key)))
                heard[key].ranked = ranked if recogniser.needs_whole_utterance else []
                if ranked[0].doubt:
                    log.warning("%s %s", key, ranked[0].doubt)
        except UtteranceError as fault:
            if heard.pop(key, None):
                failures.retract(key, recordings.reword(str(fault)))
    failures.check()
    return heard
