"""One utterance, from its timed phones to its samples."""

from collections.abc import Sequence

import numpy as np
import scipy

from speechkit.corpus.synthesis.channel import record
from speechkit.corpus.synthesis.gestures import plan_gestures
from speechkit.corpus.synthesis.prosody import Melody, pitch_contour, voice_gain
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import PlannedPhone
from speechkit.corpus.synthesis.tracks import make_tracks
from speechkit.corpus.synthesis.waveform import NOMINAL_RATE, render
from speechkit.runtime.arrays import Array


def speak(
    segments: Sequence[PlannedPhone],
    speaker: Speaker,
    sample_rate: int,
    rng: np.random.Generator,
    melody: Melody = pitch_contour,
) -> Array:
    """Turn timed phones, which start and end with a pause, into 16-bit samples up to the last boundary."""
    gestures = plan_gestures(segments, speaker, rng)
    tracks = make_tracks(gestures, melody(segments, speaker, rng), voice_gain(segments), speaker)

    def samples(milliseconds: int) -> int:
        return -(-milliseconds * sample_rate // 1000)

    # Both lengths suit the FFT that resamples, and the rate of synthesis is whatever makes them agree.
    size = scipy.fft.next_fast_len(samples(segments[-1].end))
    synthesis_size = scipy.fft.next_fast_len(round(size * NOMINAL_RATE * speaker.scale / sample_rate))
    wave = render(tracks, speaker, synthesis_size, sample_rate * synthesis_size / size, rng)

    speaking = np.zeros(size, bool)
    for segment in segments:
        speaking[samples(segment.start) : samples(segment.end)] = segment.word is not None
    return record(wave, speaking, speaker.channel, sample_rate, rng)[: samples(segments[-1].end)]
