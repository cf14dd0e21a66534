"""Transcribing with a model and a graph of our own, adapted to each speaker."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.corpus.datadir import Segment
from speechkit.features.replay import Replay
from speechkit.io.store import Store
from speechkit.models.files import StoredModel
from speechkit.pipeline.features import compute_features
from speechkit.pipeline.passes import search_and_adapt
from speechkit.pipeline.recognising.languages import GrammarSearch
from speechkit.pipeline.recognising.passages import Passage
from speechkit.pipeline.recognising.recordings import Recordings, waveforms
from speechkit.pipeline.recognising.windows import WindowLengths, cut_windows
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter

# The language model may know only short utterances or single words, so every pause cuts.
_LENGTHS = WindowLengths(whole=15.0, shortest=0.5, longest=30.0, overlap=0.0)


@dataclass
class _PassageFaults(FailureCounter):
    """Takes the fault of any passage for that of its utterance, which `failures` has counted as done."""

    failures: FailureCounter = field(default_factory=FailureCounter)
    owners: Mapping[str, str] = field(default_factory=dict)

    def skip(self, key: str, reason: object) -> None:
        if (owner := self.owners[key]) not in self.failures.reasons:
            self.failures.retract(owner, reason if key == owner else f"{key}: {reason}")

    def check(self) -> None:
        self.failures.check()


def _cut_at_pauses(
    recordings: Recordings, rate: int, longest: float, failures: FailureCounter
) -> dict[str, dict[str, Segment]]:
    """The segments of each utterance, by the names of its passages. Up to `longest` s it stays whole."""
    segments = recordings.index.segments
    long = {key: one for key, one in segments.items() if recordings.duration(key) > longest}
    parts = {key: {key: one} for key, one in segments.items() if key not in long}
    for key, blocks in waveforms(recordings.with_segments(long), rate):
        whole = long[key]
        try:
            spans = [(one.start, one.start + len(one.samples)) for one in cut_windows(blocks, rate, _LENGTHS)]
        except UtteranceError as fault:
            failures.retract(key, fault)
            continue
        parts[key] = {
            f"{key} at {start / rate:08.2f} s": replace(
                whole, start=whole.start + start / rate, end=whole.start + end / rate
            )
            for start, end in spans
        }
    return parts


def search_recordings(
    recordings: Recordings,
    model: StoredModel,
    replay: Replay,
    search: GraphSearch | GrammarSearch,
    failures: FailureCounter,
    store: Store,
    jobs: int,
    *,
    adapt: bool,
) -> dict[str, list[Passage]]:
    """The passages of each surveyed utterance. With `adapt`, a first pass fits the model to each speaker."""
    longest = (
        math.inf if isinstance(search, GrammarSearch) else _LENGTHS.whole
    )  # a grammar's sentence is whole
    parts = _cut_at_pauses(recordings, replay.rate, longest, failures)
    owners = {part: key for key, own in parts.items() for part in own}
    segments = {part: segment for own in parts.values() for part, segment in own.items()}
    speakers = {part: recordings.speakers[key] for part, key in owners.items()}
    faults, index = _PassageFaults(failures=failures, owners=owners), recordings.with_segments(segments).index
    features, _ = compute_features(index, speakers, replay, faults, store, jobs, recordings.reword)
    passages = defaultdict(list)
    for part, result in search_and_adapt(
        AdaptableModel(model), features, search, faults, store, jobs, adapt=adapt
    ):
        key, segment = owners[part], segments[part]
        offset = recordings.index.segments[key].start
        end = recordings.duration(key) if part == key else (segment.end or 0) - offset
        passages[key].append(Passage(segment.start - offset, end, result))
    return {
        key: sorted(passages[key], key=lambda one: one.start) for key in parts if key not in failures.reasons
    }
