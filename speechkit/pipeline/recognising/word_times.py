"""Better times for a network's English words, from the built-in aligner."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from speechkit.corpus.datadir import Segment
from speechkit.features.replay import Replay
from speechkit.graph.silence import SilenceOptions
from speechkit.io.annotations.ctm import Interval, enclosing
from speechkit.io.store import Store
from speechkit.language.lexicon.english import english_words
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.aligning.utterances import align_utterances
from speechkit.pipeline.features import compute_features
from speechkit.pipeline.recognising.passages import Passage
from speechkit.pipeline.recognising.recordings import Recordings
from speechkit.runtime.failures import FailureCounter
from speechkit.search.confidence import Result

_SECTION = 300.0  # seconds of a recording that are adapted to together, since its speakers may change
_FARTHEST = 0.3  # seconds between a word's two places, beyond which the aligner has gone astray
_SHORTEST = 0.1  # seconds of a passage that can be aligned
_ENGLISH_SHARE = 0.5  # of the words


class _Unreported(FailureCounter):
    """A counter for work whose failure does no harm."""

    def skip(self, key: str, reason: object) -> None:
        pass

    def check(self) -> None:
        pass


def is_english(words: Sequence[str]) -> bool:
    """Whether there are words, and they seem to be English."""
    known = english_words()
    share = sum(word.lower() in known for word in words) / max(len(words), 1)
    return share >= _ENGLISH_SHARE and not AlignmentSources().is_foreign(words)


def with_aligned_times(rough: Result, aligned: Sequence[Interval], phones: Sequence[Interval]) -> Result:
    """The words of `rough`, with their times in `aligned` and their `phones`. Confidences stay.

    A word that the aligner lacks or puts far away keeps its rough times. So does a neighbour that would
    leave it no room.
    """
    placed: dict[int, int] = {}  # from a word's number to that in `aligned`
    first = 0
    for place, found in enumerate(aligned):
        distances = {
            number: abs(word.start + word.end - found.start - found.end)
            for number, word in enumerate(rough.words[first:], first)
            if word.label == found.label and max(word.start - found.end, found.start - word.end) < _FARTHEST
        }
        if distances:
            number = min(distances, key=distances.__getitem__)
            placed[number], first = place, number + 1

    def timed(number: int) -> Interval:
        return aligned[placed[number]] if number in placed else rough.words[number]

    unplaced = [number for number in range(len(rough.words)) if number not in placed]
    while unplaced:
        word = rough.words[number := unplaced.pop()]
        middle = (word.start + word.end) / 2
        for side in (-1, 1):
            if (other := number + side) in placed and (
                timed(other).end >= middle if side < 0 else timed(other).start <= middle
            ):
                del placed[other]
                unplaced.append(other)
    words = []
    for number, word in enumerate(rough.words):
        start, end = timed(number).start, timed(number).end
        if number not in placed:
            start = max(start, timed(number - 1).end) if number - 1 in placed else start
            end = min(end, timed(number + 1).start) if number + 1 in placed else end
        words.append(replace(word, start=start, end=end))
    kept, owners = set(placed.values()), enclosing(phones, aligned)
    own_phones = (phone for phone, owner in zip(phones, owners, strict=True) if owner in kept)
    return Result(tuple(words), tuple(own_phones), rough.confidence)


def align_english(
    recordings: Recordings, passages: Mapping[str, Sequence[Passage]], store: Store, jobs: int
) -> dict[str, list[Passage]]:
    """The `passages` of each utterance, with the aligner's times in the recordings that are in English."""
    improved = {key: list(own) for key, own in passages.items()}
    places, segments, speakers, texts = {}, {}, {}, {}
    for name, keys in recordings.by_recording().items():
        own = [(key, number, one) for key in keys for number, one in enumerate(passages.get(key, ()))]
        if not is_english([word.label for _, _, one in own for word in one.result.words]):
            continue
        for key, number, (start, end, result) in own:
            if result.words and end - start >= _SHORTEST:
                whole, part = recordings.index.segments[key], f"{key} {number:06d}"
                segments[part] = Segment(name, whole.start + start, whole.start + end, whole.channel)
                speakers[part] = f"{name} {recordings.speakers[key]} {(whole.start + start) // _SECTION}"
                places[part], texts[part] = (key, number), [[word.label for word in result.words]]
    if not segments:
        return improved
    sources = AlignmentSources()
    model = sources.model
    assert model is not None
    replay, index = Replay(model.space.history, "the speech"), recordings.with_segments(segments).index
    features, _ = compute_features(index, speakers, replay, _Unreported(), store, jobs, skip_long_pauses=True)
    results = align_utterances(
        model,
        sources.vocabulary(texts),
        features,
        store,
        sil_prob=SilenceOptions.sil_prob,
        adapt=True,
        jobs=jobs,
    )
    for part, aligned in results:
        if isinstance(aligned, AlignedText):
            key, number = places[part]
            rough = improved[key][number]
            result = with_aligned_times(rough.result, aligned.words, aligned.phones)
            improved[key][number] = rough._replace(result=result)
    return improved
