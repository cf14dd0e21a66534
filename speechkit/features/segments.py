"""The static features of all the utterances of a recording, in one pass over its audio and in flat memory."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from speechkit.corpus.clips import sample_span
from speechkit.corpus.datadir import Segment
from speechkit.features import blockwise
from speechkit.features.blockwise import BlockwiseAnalysis, StaticFeatures, analyse_whole
from speechkit.features.replay import Replay
from speechkit.io.audio.reading import Audio, AudioOptions
from speechkit.io.store import Allowance, Store, fetch
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError

_STATICS_IN_MEMORY = 8 << 20  # bytes for each recording


@dataclass
class _Utterance:
    """An utterance that has begun. Positions are in samples of the recording."""

    key: str
    channel: int | None
    position: int  # of the first sample that has not been analysed
    stop: int | None
    analysis: BlockwiseAnalysis | None = None  # once it has proved to be long


class SegmentAnalysis:
    """Analyses the `segments` of a recording at `rate` Hz, which may overlap and be in any order.

    `options` choose the channel of a segment that names none, and `levels` adds levels and envelopes.
    """

    def __init__(
        self,
        segments: Mapping[str, Segment],
        rate: int,
        options: AudioOptions,
        replay: Replay,
        store: Store,
        *,
        levels: bool,
    ) -> None:
        self._rate, self._options, self._levels = rate, options, levels
        self._replay, self._store, self._allowance = replay, store, Allowance(store, _STATICS_IN_MEMORY)
        utterances = (
            _Utterance(key, each.channel, *sample_span(each, rate)) for key, each in segments.items()
        )
        self._waiting = deque(sorted(utterances, key=lambda utterance: utterance.position))
        self._begun: dict[str, _Utterance] = {}
        self._blocks: deque[tuple[int, Array]] = deque()  # that are still needed, each with its position
        self._end = 0  # the position after the last block
        self._results: dict[str, StaticFeatures | UtteranceError] = {}

    def run(self, blocks: Iterable[Array]) -> dict[str, StaticFeatures | UtteranceError]:
        """Take the recording's (time, channels) blocks, and return each utterance's features or its fault."""
        for block in blocks:
            needed = min((utterance.position for utterance in self._begun.values()), default=self._end)
            while self._blocks and self._blocks[0][0] + len(self._blocks[0][1]) <= needed:
                self._blocks.popleft()
            self._blocks.append((self._end, block))
            self._end += len(block)
            self._advance(ended=False)
        self._advance(ended=True)
        return self._results

    def _advance(self, *, ended: bool) -> None:
        """Analyse all that the blocks so far allow. `ended` says that the recording has no more."""
        while self._waiting and (ended or self._waiting[0].position < self._end):
            utterance = self._waiting.popleft()
            self._begun[utterance.key] = utterance
        for key, utterance in list(self._begun.items()):
            try:
                if (features := self._analyse(utterance, ended=ended)) is None:
                    continue
                self._results[key] = features
            except UtteranceError as fault:
                self._results[key] = UtteranceError(str(fault))  # without the traceback, which holds audio
            del self._begun[key]

    def _analyse(self, utterance: _Utterance, *, ended: bool) -> StaticFeatures | None:
        """Take an utterance as far as the blocks go, and return its features if it has ended."""
        stop = self._end if utterance.stop is None else min(utterance.stop, self._end)
        ended = ended or stop == utterance.stop
        options = self._options if utterance.channel is None else replace(self._options, channel=-1)
        if utterance.analysis is None and stop - utterance.position > blockwise.LONG * self._rate:
            utterance.analysis = BlockwiseAnalysis(
                utterance.key, self._rate, options, self._replay, self._store, levels=self._levels
            )
        if utterance.analysis:
            for part in self._parts(utterance, stop):
                utterance.analysis.push(part)
            utterance.position = stop
            return utterance.analysis.finish() if ended else None
        if not ended:
            return None
        audio = Audio(np.concatenate(self._parts(utterance, stop)), self._rate)
        features = analyse_whole(utterance.key, audio, options, self._replay, levels=self._levels)
        if envelopes := features.envelopes:
            kept = replace(envelopes, rows=self._allowance.keep(fetch(envelopes.rows)))
            features = replace(features, envelopes=kept)
        return replace(features, frames=self._allowance.keep(fetch(features.frames)))

    def _parts(self, utterance: _Utterance, stop: int) -> list[Array]:
        """The utterance's samples from its position up to `stop`, as a part of each block. Some are empty."""
        parts = [
            block[max(0, utterance.position - start) : max(0, stop - start)] for start, block in self._blocks
        ]
        if utterance.channel is None:
            return parts
        return [Audio(part, self._rate).channel(utterance.channel).samples for part in parts]
