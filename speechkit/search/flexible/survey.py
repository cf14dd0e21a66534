"""Measuring how well a speaker fits a model, from a sample whose transcript may itself be wrong."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.flexible.costs import CLEAR_FIT, ROUGHEST_FIT, SpeakerFit
from speechkit.search.flexible.piece_search import PieceResult
from speechkit.search.flexible.task import FlexibleTask
from speechkit.search.flexible.word_confidence import WEIGHTS

_FAIR_FIT = 0.4
_WRONG_FIT = 0.1  # about what words in reverse order reach
_LEAST_MARGIN = 0.06  # with less, the words are not those of this speech
_LEAST_WORDS = 15  # for that to be sure
_QUANTILE = 0.25  # a speaker's fit is that of their poorer stretches

# Searches every piece of the sample as for a speaker of that fit, with or without its words reversed.
SampleSearch: TypeAlias = Callable[[SpeakerFit, bool], Sequence[PieceResult]]


def reversed_words(task: FlexibleTask, first: int, end: int) -> FlexibleTask:
    """`task` with the words from `first` to `end` in reverse order, so that they are surely wrong."""
    return replace(task, words=[*task.words[:first], *task.words[first:end][::-1], *task.words[end:]])


def _fits(results: Sequence[PieceResult]) -> Array:
    """The fit around each word that was found."""
    return np.concatenate(
        [result.evidence[:, list(WEIGHTS).index("fit of the context")] for result in results]
    )


def measured_fit(results: Sequence[PieceResult]) -> float:
    """The speaker's fit in these results."""
    return float(np.quantile(fits, _QUANTILE)) if len(fits := _fits(results)) else ROUGHEST_FIT


def survey(search: SampleSearch) -> tuple[SpeakerFit, Sequence[PieceResult]]:
    """A speaker's fit, and results to adapt to. There are none if the words are plainly not the speech's.

    A strict search settles it for clear speech. Otherwise the transcript is believed, and compared with its
    reverse: that tells rough speech with the right words from any speech with the wrong ones.
    """
    results = search(SpeakerFit(_FAIR_FIT, 0.0), False)
    if (fit := measured_fit(results)) > _FAIR_FIT and np.mean([one.coverage for one in results]) > 0.5:
        return SpeakerFit(fit, fit - _WRONG_FIT), results
    results, in_reverse = (search(SpeakerFit(ROUGHEST_FIT, 0.0), reverse) for reverse in (False, True))
    fits, wrong_fits = _fits(results), _fits(in_reverse)
    margin = float(fits.mean() - (wrong_fits.mean() if len(wrong_fits) else _WRONG_FIT)) if len(fits) else 0.0
    if not len(fits) or (margin < _LEAST_MARGIN and len(fits) >= _LEAST_WORDS):
        return SpeakerFit(CLEAR_FIT, margin), []
    return SpeakerFit(measured_fit(results), margin), results
