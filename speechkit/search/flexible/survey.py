"""Measuring how well a speaker fits a model, from a sample whose transcript may itself be wrong."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.search.flexible.costs import ROUGHEST_FIT, SpeakerFit
from speechkit.search.flexible.piece_search import PieceResult
from speechkit.search.flexible.task import FlexibleTask
from speechkit.search.flexible.word_confidence import WEIGHTS

_FAIR_FIT = 0.4
_WRONG_FIT = 0.1  # about what words in reverse order reach
_MOST_WRONG_FIT = 0.15  # they reach more only by being partly right, as a few words or digits are
_CHANCE = (0.03, 0.15)  # the margin that wrong words may reach: a + b / √words
_FEW_WORDS = 4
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
    """A speaker's fit, and results to adapt to. There are none unless the words seem to be those spoken.

    A strict search settles it for clear speech. Otherwise the transcript is believed, and compared with its
    reverse: that tells rough speech with the right words from any speech with the wrong ones.
    """
    results = search(SpeakerFit(_FAIR_FIT, _FAIR_FIT), False)
    if (fit := measured_fit(results)) > _FAIR_FIT and np.mean([one.coverage for one in results]) > 0.5:
        return SpeakerFit(fit, fit - _WRONG_FIT), results
    results, in_reverse = (
        search(SpeakerFit(ROUGHEST_FIT, ROUGHEST_FIT), reverse) for reverse in (False, True)
    )
    fits, wrong_fits = _fits(results), _fits(in_reverse)
    wrong_fit = min(wrong_fits.mean(), _MOST_WRONG_FIT) if len(wrong_fits) else _WRONG_FIT
    margin = (
        float(fits.mean() - wrong_fit - _CHANCE[0] - _CHANCE[1] / np.sqrt(len(fits))) if len(fits) else 0.0
    )
    if margin <= 0 and 0 < len(fits) <= sum(one.sought for one in results) < _FEW_WORDS and fits.mean() > 0:
        # So few words cannot show that they are right. They get times, with a low confidence.
        return SpeakerFit(ROUGHEST_FIT, _CHANCE[0]), []
    if margin <= 0:
        return SpeakerFit(1.0, margin), []  # no fit was measured, so take the costs of clear speech
    return SpeakerFit(measured_fit(results), margin), results
