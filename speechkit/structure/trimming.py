"""Finding where the word starts and ends, from the loudness that its features imply."""

from collections.abc import Callable

import numpy as np

from speechkit.features.front_ends import mcep
from speechkit.features.history import History
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

_DB = 10 / np.log(10)
_FLOOR = 10  # the percentile of the levels that is taken for the noise
_MARGIN = 6.0  # dB above the noise
_LEAST_RANGE = 15.0  # dB below the peak that count as speech, in a recording that has no noise to measure
_MOST_AGAINST, _MOST_FOR = 2.0, 10.0  # what one frame can count, in dB


def level_meter(history: History, name: str) -> Callable[[Frames], Array]:
    """A function from frames with this history to their power (frames,) in dB, up to a constant.

    Only mel-cepstra and MFCCs show their power. Other features are refused, by the archive's `name`.
    """
    first, *later = (step for step in history.steps if step.space is not None)
    settings = first.space or {}
    if all(step.name == "add-deltas" for step in later):
        if first.name == mcep.NAME and {"num_ceps", "alpha"} <= settings.keys():
            return lambda frames: mcep.envelope_power_db(frames[:, : settings["num_ceps"]], settings["alpha"])
        has_scale = settings.get("use_energy") or settings.get("num_mel_bins", 0) > 0
        if first.name == "compute-mfcc" and has_scale and not settings.get("htk_compat"):
            scale = _DB if settings.get("use_energy") else _DB / np.sqrt(settings["num_mel_bins"])
            return lambda frames: scale * frames[:, 0]
    raise InputError(
        f"{name} does not show how loud its frames are; give the output of compute-mcep or compute-mfcc, "
        "with or without deltas, or cut off the silence yourself and give --trim=false"
    )


def speech_span(levels: Array, trim_range: float) -> slice:
    """The slice of the frames that holds the word, given their `levels` in dB.

    It is the run whose levels exceed a threshold by most in sum, so a click or a stop's closure does not move
    it. The threshold is `trim_range` dB below the peak, or just above the noise.
    """
    peak = levels.max()
    threshold = max(peak - trim_range, min(np.percentile(levels, _FLOOR) + _MARGIN, peak - _LEAST_RANGE))
    sums = np.concatenate([[0], np.clip(levels - threshold, -_MOST_AGAINST, _MOST_FOR).cumsum()])
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return slice(int(sums[: end + 1].argmin()), end)
