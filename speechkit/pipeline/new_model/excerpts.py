"""The stretches of a corpus whose words a model surely finds, which are safe to train on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store, fetch_rows
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.aligning.passes import CorpusAligner
from speechkit.pipeline.aligning.vocabulary import Vocabulary
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.runtime.arrays import Array
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import STARTS, Alignment

_SURE = 0.5  # the least confidence of a word that is trained on
_PAUSE = 30  # frames of a pause that are kept beside a word


@dataclass(frozen=True)
class TrainingSpeech:
    """The utterances that a new model is trained on, their words, and the settings of the job."""

    utterances: Sequence[UtteranceFeatures]
    vocabulary: Vocabulary
    store: Store
    search: AlignOptions
    sil_prob: float
    jobs: int


@dataclass(frozen=True)
class Excerpt:
    """Some words of an utterance, aligned to its frames from `first` on."""

    utterance: UtteranceFeatures
    first: int
    alignment: Alignment

    @property
    def entry(self) -> Entry:
        """Its features."""
        frames = fetch_rows(self.utterance.frames, self.first, self.first + len(self.alignment.frames))
        return Entry(self.utterance.key, frames, self.utterance.attributes)


def _sure_spans(words: Array, first: int, end: int, is_sure: Array) -> Iterator[tuple[slice, int, int]]:
    """Yield each row of sure `words` with no long pause among them, and its first and end frame.

    The words lie between the frames `first` and `end`. A span includes a little of any pause at its ends.
    """
    before, after = np.append(first, words["end"][:-1]), np.append(words["start"][1:], end)
    is_joined = is_sure[:-1] & is_sure[1:] & (words["start"][1:] - before[1:] <= 2 * _PAUSE)
    openers = np.flatnonzero(is_sure & ~np.append(False, is_joined))
    closers = np.flatnonzero(is_sure & ~np.append(is_joined, False))
    for opener, closer in zip(openers, closers, strict=True):
        start = max(before[opener], words["start"][opener] - _PAUSE)
        yield slice(opener, closer + 1), int(start), int(min(after[closer], words["end"][closer] + _PAUSE))


def sure_excerpts(model: GmmHmm, speech: TrainingSpeech) -> list[Excerpt]:
    """The excerpts of `speech` in which flexible alignment with `model` is sure of the words, in order.

    They leave out sound that has no words, words that were not said, and the middles of long pauses.
    """
    pronouncer, shift = speech.vocabulary.pronouncer(model.hmms.phones), model.history.frame_shift
    by_key = {one.key: one for one in speech.utterances}
    tasks = {
        key: speech.vocabulary.texts[key].task(pronouncer, speech.sil_prob, len(one.frames), shift)
        for key, one in by_key.items()
    }
    aligner = CorpusAligner(
        AdaptableModel(model), speech.utterances, tasks, speech.store, speech.jobs, adapt=True
    )
    excerpts, reached = [], dict.fromkeys(by_key, 0)  # pieces overlap, and no word is taken twice
    for key, _, result in aligner.search_pieces():
        found = result.matches.words
        for row, run in result.runs:
            end = row + len(run.frames)
            words = found[(found["start"] >= row) & (found["start"] < end)]
            is_sure = (words["confidence"] >= _SURE) & (words["start"] >= reached[key])
            for chosen, start, stop in _sure_spans(words, row, end, is_sure):
                frames = run.frames[start - row : stop - row].copy()
                frames[0, STARTS] = 1
                spoken = [tasks[key].words[number] for number in words["word"][chosen]]
                excerpts.append(Excerpt(by_key[key], start, Alignment(frames, spoken)))
                reached[key] = words["end"][chosen][-1]
    return excerpts
