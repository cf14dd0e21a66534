"""Transcribing with a pretrained network: its windows run side by side, and their scores are joined."""

import logging
import math
from collections import defaultdict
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
from speechkit.pipeline.recognising.passages import UNSURE, Passage, place
from speechkit.pipeline.recognising.recordings import Recordings, waveforms
from speechkit.pipeline.recognising.stitching import Scores, stitch
from speechkit.pipeline.recognising.windows import Window, WindowLengths, cut_windows, holds_notes, levelled
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError, first_few
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.search.confidence import Result
from speechkit.search.ctc.words import CtcSentence, greedy_sentence, log_posteriors

log = logging.getLogger(__name__)

LENGTHS = WindowLengths(whole=30.0, shortest=3.0, longest=16.0, overlap=1.5)
_CERTAIN = 20.0  # the logit of a token that the network did not give


@dataclass
class Heard:
    """What the network found in one utterance."""

    passages: list[Passage] = field(default_factory=list)
    ranked: list[CtcSentence] = field(default_factory=list)  # if they were asked for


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


def _blanks(frames: int, tokens: CtcTokens) -> Array:
    """(frames, tokens) The logits of a stretch in which nothing is said."""
    logits = np.zeros((frames, len(tokens)), np.float32)
    logits[:, tokens.blank] = _CERTAIN
    return logits


def _as_one(passages: Iterable[Scores], tokens: CtcTokens) -> Iterator[Scores]:
    """Yield the passages, if there are any, as one. Between two go the end of a word and blanks."""
    parts, first, end = list[Array](), 0, 0
    for start, logits, _ in passages:
        if not parts:
            first = start
        elif start > end:
            best = parts[-1].argmax(axis=1)
            parts.append(gap := _blanks(start - end, tokens))
            if tokens.delimiter is not None and (best[best != tokens.blank][-1:] != tokens.delimiter).any():
                gap[0, [tokens.blank, tokens.delimiter]] = 0, _CERTAIN
        parts.append(logits)
        end = start + len(logits)
    if parts:
        yield Scores(first, np.concatenate(parts))


def _is_music(window: Window, rate: int, logits: Array, tokens: CtcTokens) -> bool:
    """Whether the words that `logits` spell for a window are unsure, and its sound is held notes."""
    words = greedy_sentence(log_posteriors(logits), tokens).words
    is_unsure = bool(words) and fmean(word.confidence for word in words) < UNSURE
    return is_unsure and holds_notes(window.samples, rate)


def _passage(sentence: CtcSentence, scores: Scores, shift: float, duration: float) -> Passage:
    """The passage that `sentence` was found in, within an utterance of `duration` seconds."""
    start = shift * scores.start
    clock = FrameClock(shift, duration=duration - start)
    words = tuple(
        Interval(one.text, clock(one.start), clock(one.end), one.confidence) for one in sentence.words
    )
    confidence = fmean([one.confidence for one in sentence.words] or [0.0])
    return Passage(
        start, min(start + shift * (len(scores.logits) + 1), duration), Result(words, (), confidence)
    )


def run_network(
    recordings: Recordings,
    network: Network,
    recogniser: CtcRecogniser,
    failures: FailureCounter,
    jobs: int,
    *,
    rank: bool,
) -> dict[str, Heard]:
    """What the network hears in each surveyed utterance. Only a few windows are in memory at a time.

    With `rank`, each utterance is searched as a whole, and all its answers are kept.
    """
    as_one = rank or recogniser.needs_whole_utterance
    shift, tokens = network.stride / network.rate, recogniser.tokens
    music: list[tuple[str, float]] = []  # where each window of it starts

    def is_long(key: str) -> bool:
        """Whether an utterance is cut. If not, its words are just those that the network gives for it."""
        return recordings.duration(key) > LENGTHS.whole

    def score(step: _Step) -> _Step:
        if not isinstance(window := step.content, Window):
            return step
        start = round(window.start / network.stride)
        samples = levelled(window.samples, network.rate) if is_long(step.key) else window.samples
        logits = network.logits(samples)
        if _is_music(window, network.rate, logits, tokens):
            logits = _blanks(len(logits), tokens)
            music.append((step.key, window.start / network.rate))
        return _Step(step.key, Scores(start, logits, window.overlaps))

    def passages() -> Iterator[_Step]:
        scored = _with_progress(
            map_ordered(score, _steps(recordings, network.rate), jobs=jobs), recordings, shift
        )
        for key, steps in groupby(scored, lambda step: step.key):
            joined = stitch(_scores_of(steps), tokens.blank, tokens.delimiter)
            try:
                for scores in _as_one(joined, tokens) if as_one else joined:
                    yield _Step(key, scores)
            except UtteranceError as fault:
                yield _Step(key, fault)

    heard = {key: Heard() for key in recordings.index.segments}
    doubts = defaultdict(list)
    for key, scores in passages():
        try:
            if isinstance(scores, UtteranceError):
                raise scores
            if key in heard and isinstance(scores, Scores):
                ranked = recogniser(scores.logits)
                heard[key].passages.append(_passage(ranked[0], scores, shift, recordings.duration(key)))
                heard[key].ranked = ranked if rank else []
                if ranked[0].doubt:
                    doubts[ranked[0].doubt].append(place(key, shift * scores.start) if is_long(key) else key)
        except UtteranceError as fault:
            if heard.pop(key, None):
                failures.retract(key, recordings.reword(str(fault)))
    failures.check()
    for doubt, places in doubts.items():
        others = (
            f" The same holds for {first_few(places[1:], 3)} ({len(places)} in all)." if places[1:] else ""
        )
        log.warning("%s %s.%s", places[0], doubt, others)
    if left_out := [place(key, start) for key, start in sorted(music)]:
        log.warning("taken for music, and left out: %s (%d in all)", first_few(left_out, 3), len(left_out))
    return heard
