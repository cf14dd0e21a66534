"""The melody of a Japanese phrase, as in Tokyo: a rise after the first mora, and a fall after the accent."""

from collections.abc import Sequence

import numpy as np
import scipy

from speechkit.corpus.synthesis.languages.morae import is_moraic
from speechkit.corpus.synthesis.prosody import to_hertz
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import PlannedPhone
from speechkit.runtime.arrays import Array
from speechkit.runtime.seeding import keyed_rng

_UNACCENTED = 0.45  # the share of words
_INERTIA = 35  # ms
_LOW_START, _HIGH, _FALLEN = 0.3, 1.4, -0.3  # in units of the speaker's pitch range


def accent_contour(segments: Sequence[PlannedPhone], speaker: Speaker, rng: np.random.Generator) -> Array:
    """(ms,) The pitch of a Japanese phrase in Hz, from its timed phones."""
    moraic = [segment for segment in segments if is_moraic(segment)]
    # A lexicon marks no accents, so the first word's is drawn from its phones: the same in every take.
    lexical = keyed_rng(0, *(segment.label for segment in segments if segment.word == 0))
    mora_count = max(sum(segment.word == 0 for segment in moraic), 1)
    accent = np.inf if lexical.random() < _UNACCENTED else lexical.integers(mora_count)

    times = np.arange(segments[-1].end)
    mora = np.searchsorted([segment.end for segment in moraic[:-1]], times)
    tones = np.where(mora > accent, _FALLEN, np.where((mora == 0) & (accent > 0), _LOW_START, _HIGH))
    decline = np.interp(times, [segments[0].end, segments[-1].start], [0, 0.8])
    shape = scipy.ndimage.gaussian_filter1d(tones * rng.uniform(0.8, 1.2), _INERTIA, mode="nearest") - decline
    return to_hertz(shape, segments, speaker, rng)
