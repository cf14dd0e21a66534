"""Recognising a stream: finding its utterances, decoding each as it comes, and learning from it."""

import logging
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from speechkit.adapt.automatic import AutoEstimator, AutoOptions
from speechkit.graph.context import POSITION
from speechkit.graph.hmm_graph import Graph
from speechkit.io.audio.reading import Audio
from speechkit.models.files import StoredModel
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.neural.network import NetworkHmm
from speechkit.models.phones import Position
from speechkit.pipeline.live import levels
from speechkit.pipeline.live.frames import FrameStream, LiveFeatures, Stretch
from speechkit.pipeline.live.options import EndpointOptions
from speechkit.pipeline.live.search import GrowingSearch
from speechkit.pipeline.live.speaker import Speaker
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.compiling.simd import LANES
from speechkit.runtime.errors import InputError
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result
from speechkit.search.decoder import DecodeOptions
from speechkit.search.viterbi import Decoder, Path, SearchSettings

log = logging.getLogger(__name__)

# All in seconds.
_LEAD_IN = 0.3  # kept from before a sound starts
_SYLLABLE = 0.6  # within which speech falls away on each side of a peak
_LEAST_PEAKS = 0.08  # in an utterance; a click has less
_MARGIN = 0.3  # of the pause around speech that counts in the mean, as it does in a corpus
_STEADY = 1.0  # beyond a pause, after which a steady level ends an utterance whatever the decoder says
_WORDLESS = 2.0  # after which an utterance of only silence is dropped
_FIRST_LOOK = 0.7  # of the first utterance, with its lead-in, that give the first mean
_SETTLED = 10.0  # of speech, after which no utterance is decoded again
_LAST_PASS = 4.0  # the longest utterance that is decoded again once it has ended, which delays its result
_UNSURE = 0.5  # at the end of a partial path, whose words may yet change

_REFIT = 1.5  # until then, the utterance in hand is decoded again when the speech has grown by this factor


@dataclass(frozen=True)
class LiveSystem:
    """A model, its graph, and how they are searched."""

    model: StoredModel
    graph: Graph
    search: DecodeOptions
    adapt: bool


class LiveRecogniser:
    """Takes samples at `rate` Hz, and gives each utterance's result as it ends.

    `channel` is as in `AudioOptions`, and None for the model's own. Everything is compiled at the start.
    """

    def __init__(
        self, system: LiveSystem, rate: int, endpoints: EndpointOptions, channel: int | None = None
    ) -> None:
        model = system.model
        if not isinstance(model, GmmHmm | NetworkHmm):
            raise InputError(f"{model.name} is a discrete model; for live audio, give a GMM or a network")
        features = LiveFeatures(model.history, model.name)
        replay, estimator = features.replay, None
        self._audio = replay.audio if channel is None else replace(replay.audio, channel=channel)
        if fault := self._audio.rate_fault(rate, replay.rate):
            raise InputError(f"the audio is {fault}")
        if rate < replay.rate:
            log.warning(
                "the audio is at %d Hz, but %s was trained at %d; expect more errors, or record at that rate",
                *(rate, model.name, replay.rate),
            )
        if system.adapt and isinstance(model, GmmHmm):
            estimator = AutoEstimator.for_features(
                model, model.history, "the model's features", AutoOptions()
            )
        self._system, self._rate, self._endpoints = system, rate, endpoints
        self._shift, self._every = model.history.frame_shift, model.scorer.subsampling
        step = math.ceil(LANES / self._every) * self._every
        self._stream = FrameStream(features, rate, step)
        self._speaker = Speaker(model, features, estimator)  # from finished utterances only
        self._held = Stretch(0, np.zeros((0, features.dim), np.float32), np.zeros(0))
        self._is_open = False  # whether `_held` is an utterance, or only the lead-in to one
        self._search: GrowingSearch | None = None
        self._fitted = 0  # the frames of `_held` that the search's speaker has learned from
        self._lesson: tuple[Stretch, Alignment, Speaker] | None = None  # put off until its result is out
        self._samples = self._results = 0
        self.partial = ""  # the words so far of the utterance in hand
        self._warm_up(FrameStream(features, rate, step))

    @property
    def speaker(self) -> Speaker:
        """The normalisation and the transform that are in use."""
        return self._search.speaker if self._search else self._speaker

    @property
    def duration(self) -> float:
        """The seconds of audio so far."""
        return self._samples / self._rate

    def push(self, samples: Array) -> list[Result]:
        """Take (time, channels) float32 on the scale of ±32768. Gives the utterances that have now ended."""
        waveform = Audio(samples, self._rate).waveform(self._rate, self._audio)
        self._samples += len(samples)
        return [result for step in self._stream.push(waveform) for result in self._step(step)]

    def finish(self) -> list[Result]:
        """End the stream, and give the utterances that were still in hand."""
        results = [result for step in self._stream.finish() for result in self._step(step)]
        if self._is_open:
            self._learn()
            results += self._end_utterance()
        if not self._results:
            log.warning("no words were found in %.1f s of audio; check its level and format", self.duration)
        return results

    def _warm_up(self, stream: FrameStream) -> None:
        """Run every compiled loop on a second of noise, and keep nothing."""
        rng = np.random.default_rng(0)
        noise = 100 * rng.standard_normal(self._rate, np.float32)
        first, *later = [*stream.push(noise), *stream.finish()] or [self._held]
        if not len(stretch := sum(later, first)):
            return
        speaker = self._speaker.normalised_by(stretch.frames)
        search = self._searched(speaker, stretch)
        search.advance(stretch, last=True)
        if path := search.decoder.partial():
            alignment = self._alignment(path)
            search.result(alignment, 0, 1.0)
            speaker = speaker.adapted_to(stretch, alignment, None)
            if speaker.estimator and speaker.stats:
                speaker.estimator.solve("noise", speaker.stats, None)
        search.decoder.finish()
        # A long search also clears away dead paths.
        graph, settings = self._system.graph, SearchSettings(1.0, max_active=200)
        decoder = Decoder(graph, speaker.model.hmms, settings)
        scores = 10 * rng.random((100, len(graph.pdfs)), np.float32)
        for _ in range(20):
            decoder.advance(scores)

    def _frames(self, seconds: float) -> int:
        return max(1, round(seconds / self._shift))

    def _alignment(self, path: Path) -> Alignment:
        return Alignment.from_path(path, self._system.graph)

    def _searched(self, speaker: Speaker, utterance: Stretch) -> GrowingSearch:
        """A new search with the model of `speaker`, which has caught up with `utterance`."""
        search = GrowingSearch(speaker, self._system.graph, self._system.search)
        search.advance(utterance)
        return search

    def _peaks(self, utterance: Stretch) -> Array | None:
        """(time,) True for the frames that are as loud as syllables. None if too few are for any speech."""
        peaks = levels.peaks(utterance.levels, self._frames(_SYLLABLE), after_silence=utterance.start == 0)
        return peaks if peaks.sum() >= self._frames(_LEAST_PEAKS) else None

    def _speech(self, utterance: Stretch) -> Frames:
        """The frames of `utterance` that count in the mean: its speech, with the edges of its pauses."""
        counted = utterance.levels != levels.MUTED
        if (peaks := self._peaks(utterance)) is not None:
            counted &= levels.near(peaks, self._frames(_MARGIN))
        return utterance.frames[counted]

    def _step(self, step: Stretch) -> list[Result]:
        """Take the next frames, and give any utterance that ends with them."""
        self._learn()
        self._held = held = self._held + step
        if not self._is_open and levels.is_steady(held.levels):
            self._hold_from(len(held) - self._frames(_LEAD_IN))
            return []
        self._is_open = True
        if not (search := self._caught_up()):
            return []
        alignment = self._alignment(path) if (path := search.decoder.partial()) else None
        words = alignment.words if alignment else ()
        self.partial = " ".join(words) if words and self._peaks(held) is not None else ""
        steady = self._frames(self._endpoints.min_pause + _STEADY)
        if len(held) >= steady and levels.is_steady(held.levels[-steady:]):
            return self._end_utterance()
        if alignment and self._ends_in_pause(alignment):
            return self._end_utterance()
        if len(held) >= self._frames(self._endpoints.max_utterance):
            return self._cut_utterance(alignment) if alignment else self._end_utterance()
        return []

    def _caught_up(self) -> GrowingSearch | None:
        """The search of the utterance in hand, with all its frames. None until there is a first mean."""
        heard, length = self._speaker.heard, len(self._held)
        if self._search is None and not heard and length < self._frames(_FIRST_LOOK):
            return None
        if heard < self._frames(_SETTLED) and heard + length >= _REFIT * (heard + self._fitted):
            self._refit(self._search.decoder.partial() if self._search else None)
        if self._search is None:
            self._search = self._searched(self._speaker, self._held)
        self._search.advance(self._held)
        return self._search

    def _refit(self, path: Path | None) -> None:
        """Decode the utterance in hand from its start, having learned from it and from any `path` so far."""
        speaker = self._speaker
        if len(speech := self._speech(self._held)):
            speaker = speaker.normalised_by(speech)
        if path and path.words:
            speaker = speaker.adapted_to(self._held, self._alignment(path), self.speaker.transform)
        self._search, self._fitted = self._searched(speaker, self._held), len(self._held)

    def _ends_in_pause(self, alignment: Alignment) -> bool:
        """Whether the best path so far has been in silence for long enough."""
        spoken = np.flatnonzero(alignment.frames[:, POSITION] != Position.NONE)
        if not len(spoken):
            return len(self._held) >= self._frames(_WORDLESS)
        silent = (len(alignment.frames) - 1 - spoken[-1]) * self._every
        return bool(silent >= self._frames(self._endpoints.min_pause))

    def _final_path(self) -> Path | None:
        assert self._search
        self._search.advance(self._held, last=True)
        return self._search.decoder.finish()

    def _trimmed(self, path: Path, peaks: Array) -> Alignment:
        """The alignment of `path`, less any last words that were found in the noise after the speech."""
        alignment = self._alignment(path)
        last = (np.flatnonzero(peaks)[-1] + self._frames(_MARGIN)) / self._every
        for number, word in enumerate(alignment.word_segments()):
            if (word.start + word.end) / 2 > last and word.start:
                return Alignment(alignment.frames[: word.start], alignment.words[:number])
        return alignment

    def _end_utterance(self) -> list[Result]:
        """Finish the utterance in hand, and give its result if it has words."""
        held, results, spoken = self._held, [], 0
        if (peaks := self._peaks(held)) is not None:
            if self._search is None:
                self._refit(None)
            path = self._final_path()
            if self._speaker.heard < self._frames(_SETTLED) and len(held) <= self._frames(_LAST_PASS):
                self._refit(path)
                path = self._final_path()
            if path and (words := (alignment := self._trimmed(path, peaks)).word_segments()):
                results, spoken = [self._result(alignment)], words[-1].end * self._every
            if not (path and path.complete):
                log.warning(
                    "the utterance at %.2f s does not reach the end of the graph, so words may be missing; "
                    "if the audio was not cut off, raise --beam",
                    held.start * self._shift,
                )
        self._hold_from(max(spoken, len(held) - self._frames(_LEAD_IN)))
        return results

    def _cut_utterance(self, alignment: Alignment) -> list[Result]:
        """End an overlong utterance at the widest gap between its later words. The rest begins the next."""
        rows = len(alignment.frames)
        gaps = [
            (after.start - before.end, (before.end + after.start) // 2, number)
            for number, (before, after) in enumerate(pairwise(alignment.word_segments()), start=1)
            if rows // 2 <= before.end <= rows - self._frames(_UNSURE) // self._every
        ]
        if not gaps or self._peaks(self._held) is None:
            return self._end_utterance()
        _, cut, words = max(gaps)
        result = self._result(Alignment(alignment.frames[:cut], alignment.words[:words]))
        self._hold_from(cut * self._every)
        self._is_open, self.partial = True, " ".join(alignment.words[words:])
        return [result]

    def _result(self, alignment: Alignment) -> Result:
        """The result for `alignment` of the utterance in hand, or of its start. It is learned later."""
        assert self._search
        self._lesson = self._held.part(0, len(alignment.frames) * self._every), alignment, self.speaker
        self._results += 1
        return self._search.result(alignment, self._held.start, self.duration)

    def _learn(self) -> None:
        """Add the last utterance to the speaker's statistics, if that is still to do."""
        if self._lesson:
            (utterance, alignment, guide), self._lesson = self._lesson, None
            if len(speech := self._speech(utterance)):
                speaker = self._speaker.normalised_by(speech)
                self._speaker = speaker.adapted_to(utterance, alignment, guide.transform)

    def _hold_from(self, first: int) -> None:
        """Close any utterance, and keep only the frames from `first` on."""
        self._held = self._held.part(min(max(0, first), len(self._held)))
        self._is_open, self._search, self._fitted, self.partial = False, None, 0, ""
