"""The probability that a word was said within 0.1 s of where flexible alignment puts it.

It is a logistic regression on how well the word and its neighbours fit, and on what lies beside it. Fits are
in contrasts, so the same weights serve every model. `recipes/mismatch/calibrate.sh` fits them.
"""

import numpy as np

from speechkit.runtime.arrays import Array

_CONTEXT = 1.5  # seconds on each side of a word
_BRIEF_PHONE = 0.035  # seconds: as short as three states allow

# The weight of each kind of evidence, in the order in which `word_evidence` gives them.
WEIGHTS = {
    "constant": 4.79,
    "fit": 2.32,
    "shortfall": 0.51,
    "worst phone's shortfall": -1.09,
    "neighbours' worst shortfall": -2.84,
    "fit of the context": 1.57,
    "shortfall of the context": -1.89,
    "share of filler in the context": -1.39,
    "sides with a filler": -0.42,
    "sides with a skip": -0.74,
    "share of brief phones": -0.90,
    "longest phone": -2.60,
    "pauses beside it": -0.89,
    "margin of the speaker": 0.37,
}


def _sums(values: Array, starts: Array, ends: Array) -> Array:
    """The sum of `values` over each span of rows, which may reach beyond them."""
    totals = np.append(0, np.cumsum(values, dtype=np.float64))
    return totals[ends.clip(0, len(values))] - totals[starts.clip(0, len(values))]


def _neighbours(values: Array) -> Array:
    """(2, words) Each word's value of the word before it and of the word after, and 0 at the ends."""
    padded = np.pad(values, 1)
    return np.array([padded[:-2], padded[2:]])


def word_evidence(
    words: Array,
    phones: Array,
    fits: Array,
    shortfalls: Array,
    in_filler: Array,
    is_optional: Array,
    margin: float,
    row_shift: float,
) -> Array:
    """(words, len(WEIGHTS)) The evidence on each of the `words` that a search found, with their `phones`.

    For each row, `fits` is how far the path is above the filler, and `shortfalls` how far below the best
    state. `is_optional` covers all the words that were sought. `margin` is that of the `SpeakerFit`.
    """
    if not len(words):
        return np.zeros((0, len(WEIGHTS)))
    starts, ends, reach = words["start"], words["end"], round(_CONTEXT / row_shift)
    first_phone = np.searchsorted(phones["word"], words["word"])
    phone_rows, phone_counts = phones["end"] - phones["start"], np.diff(first_phone, append=len(phones))
    in_word = np.cumsum(
        np.bincount(starts, minlength=len(fits) + 1) - np.bincount(ends, minlength=len(fits) + 1)
    )[:-1]
    around = starts - reach, ends + reach
    context_rows = _sums(in_word, *around)
    by_phone = np.log1p(_sums(shortfalls, phones["start"], phones["end"]) / phone_rows)
    shortfall = np.log1p(_sums(shortfalls, starts, ends) / (ends - starts))

    # Gap n lies before the nth word that was found.
    gap_starts, gap_ends = np.append(0, ends), np.append(starts, len(fits))
    has_filler = _sums(in_filler, gap_starts, gap_ends) > 0
    has_skip = (
        _sums(~is_optional, np.append(0, words["word"] + 1), np.append(words["word"], len(is_optional))) > 0
    )
    has_pause = gap_ends > gap_starts
    return np.column_stack([
        np.ones(len(words)),
        (_sums(fits, starts, ends) / (ends - starts)).clip(-1, 1),
        shortfall,
        np.maximum.reduceat(by_phone, first_phone),
        _neighbours(shortfall).max(axis=0),
        (_sums(fits * in_word, *around) / context_rows).clip(-1, 1),
        np.log1p(_sums(shortfalls * in_word, *around) / context_rows),
        _sums(in_filler, *around) / (2 * reach),
        1.0 * has_filler[:-1] + has_filler[1:],
        1.0 * has_skip[:-1] + has_skip[1:],
        np.add.reduceat(1.0 * (phone_rows * row_shift < _BRIEF_PHONE), first_phone) / phone_counts,
        np.log(np.maximum.reduceat(phone_rows, first_phone) * row_shift / 0.15).clip(0, 2),
        1.0 * has_pause[:-1] + has_pause[1:],
        np.full(len(words), np.log(min(max(margin, 0.03), 0.4) / 0.4)),
    ])  # fmt: skip


def word_confidences(evidence: Array) -> Array:
    """(words,) The probability that each word is in its place, from `word_evidence`."""
    return 0.5 + 0.5 * np.tanh(evidence @ np.array(list(WEIGHTS.values())) / 2)
