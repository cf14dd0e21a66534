"""From utterances' features and their vocabulary to their aligned texts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.graph.pronouncer import UNKNOWN_WORD, Pronouncer
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.entries import Entry
from speechkit.io.store import Store
from speechkit.models.files import StoredModel
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.aligning.corrections import Corrections, conventions_from
from speechkit.pipeline.aligning.drafts import Draft
from speechkit.pipeline.aligning.passes import CorpusAligner
from speechkit.pipeline.aligning.vocabulary import Vocabulary
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.runtime.errors import UtteranceError
from speechkit.search.aligner import too_short
from speechkit.search.boundaries.kinds import phone_sides
from speechkit.search.boundaries.placing import Conventions
from speechkit.search.flexible.pieces import Matches

_SILENT = 3.0  # dB: no more than the rounding of 16-bit samples


def _least_rows(words: Sequence[str], pronouncer: Pronouncer) -> int:
    """A lower bound on the rows that `words` take: one for each phone."""
    return sum(
        min(len(one.labels) for one in pronouncer.pronunciations(word) or UNKNOWN_WORD) for word in words
    )


def align_utterances(
    model: StoredModel,
    vocabulary: Vocabulary,
    utterances: Sequence[UtteranceFeatures],
    store: Store,
    *,
    sil_prob: float,
    adapt: bool,
    jobs: int,
    trust: float = 1.0,
    refine: bool = True,
    corrections: Corrections | None = None,
) -> Iterator[tuple[str, AlignedText | UtteranceError]]:
    """Yield each utterance's key and its aligned text, with times from its own start.

    It is a fault if the audio is silent, or far too short for its words and none is found. `trust` is the
    probability that the model is sound, and scales every confidence. With `refine` the signal places the
    boundaries, as in any `corrections`, and without it they lie between frames.
    """
    adaptable, scorer, pronouncer = (
        AdaptableModel(model),
        model.scorer,
        vocabulary.pronouncer(model.hmms.phones),
    )
    shift, by_key = scorer.frame_shift(adaptable.history.frame_shift), {one.key: one for one in utterances}
    tasks = {
        key: vocabulary.texts[key].task(
            pronouncer, sil_prob, int(scorer.row_counts(np.array(len(one.frames)))), shift
        )
        for key, one in by_key.items()
    }
    phone_labels = partial(vocabulary.phone_labels, model.hmms.phones)
    aligner = CorpusAligner(adaptable, utterances, tasks, store, jobs, adapt=adapt)
    sides = {} if model.hmms.phones.whole_word or not refine else phone_sides(model.hmms.phones.names)

    def draft(found: tuple[str, Matches]) -> Draft:
        key, matches = found
        features = by_key[key]
        clock = scorer.clock(adaptable.history.clock(Entry(key, np.empty(0), features.attributes)))
        matches = replace(matches, words=matches.words.copy())
        matches.words["confidence"] *= trust
        if not refine:
            matches.phones["shifts"] = 0
        return Draft.of(
            features, vocabulary.texts[key], matches, clock, phone_labels, model.hmms.phones, sides
        )

    conventions = Conventions() if refine else None
    if corrections is not None:
        conventions = conventions_from(map(draft, aligner.align(corrections.tiers)), corrections)

    def finish(found: tuple[str, Matches]) -> tuple[str, AlignedText | UtteranceError]:
        key, matches = found
        task, levels = tasks[key], by_key[key].levels
        if levels is not None and len(levels) and levels.max() < _SILENT:
            return key, UtteranceError("its audio is silent; check it, and that its channels do not cancel")
        if not len(matches.words) and task.rows < (needed := _least_rows(task.words, pronouncer)):
            return key, too_short(task.rows, needed)
        return key, draft(found).placed(conventions)

    yield from map(finish, aligner.align())


def word_fit(
    model: StoredModel, vocabulary: Vocabulary, utterances: Sequence[UtteranceFeatures], store: Store
) -> float:
    """The mean confidence of the utterances' words in a quick alignment. One that is not found counts 0."""
    results = align_utterances(
        model,
        vocabulary,
        utterances,
        store,
        sil_prob=SilenceOptions.sil_prob,
        adapt=False,
        jobs=1,
        refine=False,
    )
    found = (word for _, one in results if isinstance(one, AlignedText) for word in one.words)
    count = sum(len(vocabulary.texts[one.key].words) for one in utterances)
    return sum(word.confidence or 0 for word in found) / max(count, 1)
