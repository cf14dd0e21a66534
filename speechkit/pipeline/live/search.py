"""The search of one utterance whose frames are still coming."""

from dataclasses import replace

import numpy as np

from speechkit.graph.hmm_graph import Graph
from speechkit.io.annotations.ctm import FrameClock, Interval
from speechkit.models.given_scores import GivenScores
from speechkit.models.neural.network import NetworkHmm
from speechkit.pipeline.live.frames import Stretch
from speechkit.pipeline.live.levels import MUTED
from speechkit.pipeline.live.speaker import Speaker
from speechkit.runtime.arrays import Array
from speechkit.search.alignment import Alignment
from speechkit.search.confidence import Result, with_confidences
from speechkit.search.decoder import DecodeOptions
from speechkit.search.viterbi import Decoder, SearchSettings

# Digital silence has no features. It favours silence, but so mildly that a word survives a dropout.
_SPEECH_WHEN_MUTED = -5.0  # nats


class GrowingSearch:
    """Decodes an utterance with the model of one `speaker`. It counts time in the scorer's rows."""

    def __init__(self, speaker: Speaker, graph: Graph, options: DecodeOptions) -> None:
        self.speaker, self._graph, self._hmms = speaker, graph, speaker.model.hmms
        weights = 1 / options.lm_weight, options.beam, options.max_active, options.word_ins_penalty
        self.decoder = Decoder(graph, self._hmms, SearchSettings(*weights))
        self._scores: list[Array] = []  # of all pdfs, so that confidences do not delay the result
        self._rows = 0

    def advance(self, utterance: Stretch, *, last: bool = False) -> None:
        """Search the new frames of `utterance`. Unless they are the `last`, wait for a network's context."""
        model, left, right = self.speaker.adapted, 0, 0
        if isinstance(model, NetworkHmm):
            left, right = model.network.left_context, model.network.right_context
        every = model.scorer.subsampling
        stop = -(-(len(utterance) - (0 if last else right)) // every)
        if stop <= self._rows:
            return
        first = max(0, (self._rows * every - left) // every)
        frames = self.speaker.for_model(utterance.frames[first * every :])
        blocks = model.scorer.log_likelihoods(frames, np.arange(len(self._hmms.self_loop)))
        scores = np.concatenate(list(blocks))[self._rows - first : stop - first]
        muted = utterance.levels[::every][self._rows : stop] == MUTED
        scores[muted] = np.where(self._hmms.is_silence, 0, _SPEECH_WHEN_MUTED)
        self.decoder.advance(scores.take(self._graph.pdfs, axis=1))
        self._scores.append(scores)
        self._rows = stop

    def result(self, alignment: Alignment, start: int, duration: float) -> Result:
        """The words of `alignment`, which begins at the frame `start` of a stream of `duration` seconds."""
        history = self.speaker.model.history
        clock = self.speaker.model.scorer.clock(FrameClock(history.frame_shift, history.boundary_delay))
        offset = start * history.frame_shift + clock.delay
        scores = np.concatenate(self._scores)[: len(alignment.frames)]
        local = with_confidences(GivenScores(self._hmms), scores, alignment, FrameClock(clock.frame_shift))

        def time(seconds: float) -> float:
            return int(1000 * min(max(0.0, offset + seconds), duration) + 1e-4) / 1000

        def moved(intervals: tuple[Interval, ...]) -> tuple[Interval, ...]:
            return tuple(replace(one, start=time(one.start), end=time(one.end)) for one in intervals)

        return replace(local, words=moved(local.words), phones=moved(local.phones))
