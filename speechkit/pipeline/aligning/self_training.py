"""How far to trust a model that was trained from a flat start on the very speech that it aligns.

Such a model fits its own mistakes as well as it would fit the truth, so its scores cannot tell. What tells
is how much speech it had in utterances that are short enough for a flat start.
"""

from collections.abc import Sequence

import numpy as np

_SHORT = 40.0  # seconds
_ONLY_SHORT = 300.0  # seconds of those, with which the flat start leaves long recordings out
# Seconds of short utterances, and the share of words that such a model put within 0.1 s of the built-in
# model's times: the means of two LibriSpeech dev speakers and of TIMIT's.
_SECONDS, _PLACED = (0, 15, 42, 95, 180), (0.05, 0.2, 0.33, 0.93, 1.0)
_ENOUGH = 0.9
_REMEDY = "for English give --model english, and otherwise"


def trust_in_new_model(durations: Sequence[float]) -> tuple[float, list[str]]:
    """The factor for the confidences of a model trained on utterances of these seconds, and any warning."""
    total, short = sum(durations), sum(duration for duration in durations if duration <= _SHORT)
    useful = short if short >= _ONLY_SHORT else short * short / total
    trust = float(np.interp(useful, _SECONDS, _PLACED))
    if trust >= _ENOUGH:
        return trust, []
    if total > short:
        return trust, [
            f"training starts from recordings of over {_SHORT:.0f} s, so the times may well be far off; "
            f"{_REMEDY} mark some minutes of sentences in TextGrids, or give a --model"
        ]
    return trust, [
        f"{total:.0f} s of speech is too little to train on well, so the times may be far off; "
        f"{_REMEDY} add some minutes of sentences, or give a --model"
    ]
