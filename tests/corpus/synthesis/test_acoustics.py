"""The sound is measured with textbook methods that share nothing with the synthesiser."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from speechkit.corpus.synthesis.phones import PHONES
from speechkit.corpus.synthesis.speakers import Population, draw_speaker
from speechkit.corpus.synthesis.timing import PlannedPhone, plan_segments
from speechkit.corpus.synthesis.utterance import speak

RATE = 16000


def plain_speaker(**ranges):
    settings = {"tract_length": "17.5", "pitch": "100", "snr": "60", "accent": 0, "colouring": 0} | ranges
    return replace(draw_speaker("plain", "m", Population(**settings), 0), closure_voicing=1.0)


def say(speaker, take, *phones, rate=RATE):
    """The samples of each `(phone, ms)`, and then those of the closing pause."""
    segments = [PlannedPhone("sil", duration=200)]
    for label, duration in phones:
        segments.append(PlannedPhone(label, 0, True, segments[-1].end, duration))
    segments.append(PlannedPhone("sil", start=segments[-1].end, duration=200))
    samples = speak(segments, speaker, rate, np.random.default_rng(take)).astype(float)
    return [samples[s.start * rate // 1000 : s.end * rate // 1000] for s in segments[1:]]


def middle(samples):
    return samples[len(samples) // 4 : -len(samples) // 4]


def decibels(samples):
    return 10 * np.log10(np.mean(samples**2))


def lpc_formants(samples, ceiling=5000, rate=RATE):
    """F1 to F3, from the roots of a predictor fitted to the five formants below `ceiling`."""
    band = signal.resample(samples, round(len(samples) * 2 * ceiling / rate))
    frame = (band[1:] - 0.95 * band[:-1]) * np.hamming(len(band) - 1)
    lags = np.correlate(frame, frame, "full")[len(frame) - 1 :][:13]
    roots = np.roots([1, *-linalg.solve_toeplitz(lags[:-1], lags[1:])])
    roots = roots[(roots.imag > 0) & (np.abs(roots) > 0.85)]
    return np.sort(np.angle(roots))[:3] * ceiling / np.pi


def autocorrelation_pitch(samples):
    """The pitch, and how periodic the samples are."""
    low = signal.sosfiltfilt(signal.butter(4, 900, fs=RATE, output="sos"), samples)
    lags = np.correlate(low, low, "full")[len(low) - 1 :]
    lag = RATE // 450 + np.argmax(lags[RATE // 450 : RATE // 60])
    return RATE / lag, lags[lag] / lags[0]


def typical(measure, takes=15):
    """Tokens vary on purpose, so a target shows in the median of several."""
    return np.median([measure(take) for take in range(takes)], axis=0)


@pytest.mark.parametrize("vowel", ["IY", "EH", "AA", "AO", "UH", "UW", "ER"])
def test_a_long_vowel_has_its_target_formants(vowel):
    speaker = plain_speaker()
    measured = typical(lambda take: lpc_formants(middle(say(speaker, take, (vowel, 300))[0])))
    assert measured == pytest.approx(PHONES[vowel].formants, rel=0.06)


@pytest.mark.parametrize("length", [11, 14, 20])
def test_formants_are_inverse_to_tract_length(length):
    def formants(speaker, ceiling):
        return typical(lambda take: lpc_formants(middle(say(speaker, take, ("EH", 300))[0]), ceiling))

    # Both are analysed in a band that suits them only roughly, so that the band cannot make the ratio.
    measured = formants(plain_speaker(tract_length=str(length)), round(87500 / length, -3))
    assert measured / formants(plain_speaker(), 5000) == pytest.approx(17.5 / length, rel=0.025)


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
def test_formants_do_not_depend_on_the_sample_rate(rate):
    speaker = plain_speaker()
    measured = typical(lambda t: lpc_formants(middle(say(speaker, t, ("EH", 300), rate=rate)[0]), 4000, rate))
    assert measured == pytest.approx(PHONES["EH"].formants, rel=0.05)


@pytest.mark.parametrize("pitch", [85, 130, 220, 320])
def test_pitch_is_the_speakers(pitch):
    speaker = plain_speaker(pitch=str(pitch))

    def measure(take):
        vowel = say(speaker, take, ("AA", 800))[0]
        return np.median([autocorrelation_pitch(frame)[0] for frame in vowel.reshape(-1, 640)])

    assert typical(measure, 9) == pytest.approx(pitch, rel=0.04)


def test_f2_leaves_a_stop_from_its_place():
    speaker = plain_speaker()
    onset = {
        stop: typical(
            lambda take, stop=stop: lpc_formants(say(speaker, take, (stop, 60), ("AA", 250))[1][:400])
        )
        for stop in "BDG"
    }
    assert onset["B"][1] < PHONES["AA"].formants[1] < min(onset["D"][1], onset["G"][1]) - 50
    assert onset["G"][2] < onset["D"][2]  # the velar pinch


def test_a_short_vowel_is_undershot():
    speaker = plain_speaker()

    def f2(duration):
        phones = ("D", 60), ("UW", duration), ("D", 60)
        return typical(lambda take: lpc_formants(middle(say(speaker, take, *phones)[1]))[1])

    assert f2(55) > f2(250) + 100


def test_a_stop_has_a_closure_and_then_a_burst():
    speaker = plain_speaker()
    for take in range(5):
        _, stop, vowel, _ = say(speaker, take, ("AA", 150), ("T", 120), ("AA", 150))
        closure, release = decibels(stop[480:720]), decibels(stop[720:])
        assert closure + 15 < release < decibels(vowel) - 5


def test_fricatives_differ_in_place_strength_and_voicing():
    speaker = plain_speaker()

    def measure(phone, take):
        vowel, samples, *_ = say(speaker, take, ("AA", 150), (phone, 120), ("AA", 150))
        frequencies, power = signal.welch(middle(samples), RATE, nperseg=128)
        periodicity = autocorrelation_pitch(middle(samples))[1]
        return frequencies[power.argmax()], decibels(middle(samples)) - decibels(vowel), periodicity

    s, sh, f, z = (typical(lambda take, p=phone: measure(p, take), 7) for phone in ("S", "SH", "F", "Z"))
    assert 2000 < sh[0] < 3500 < 4500 < s[0]
    assert f[1] + 6 < s[1] < -6
    assert s[2] < 0.4 and z[2] > 0.6


def test_a_nasal_is_weaker_and_lower_than_its_vowel():
    vowel, nasal, *_ = say(plain_speaker(), 0, ("AA", 150), ("M", 100), ("AA", 150))
    frequencies, power = signal.welch(middle(nasal), RATE, nperseg=256)
    assert power[frequencies < 500].sum() > 0.9 * power.sum()
    assert 3 < decibels(vowel) - decibels(nasal) < 15


def test_moving_formants_make_no_clicks():
    phones = [(phone, 60) for phone in ("AA", "W", "IY", "M", "AA", "R", "UW", "Y", "AO", "N", "IY", "AA")]
    samples = np.concatenate(say(plain_speaker(), 0, *phones)[1:-2])
    high = signal.sosfilt(signal.butter(6, 6000, "high", fs=RATE, output="sos"), samples)
    assert decibels(high) < decibels(samples) - 20
    assert np.abs(high).max() < 0.15 * np.abs(samples).max()


@pytest.mark.parametrize("snr", [5, 30])
def test_level_and_noise_are_the_channels(snr):
    speaker = plain_speaker(snr=str(snr), colouring=1)

    def measure(take):
        vowel, pause = say(speaker, take, ("AA", 400))
        noise = np.mean(pause[800:] ** 2)
        return 10 * np.log10(np.array([1 / noise, 1 / 32768**2]) * (np.mean(vowel**2) - noise))

    assert typical(measure) == pytest.approx([snr, speaker.channel.level], abs=1.2)


def test_fast_speech_shortens_vowels_most():
    def durations(rate):
        speaker, rng = plain_speaker(speaking_rate=rate), np.random.default_rng(0)
        segments = plan_segments(["SAD"] * 30, {"SAD": [["S", "AE1", "D"]]}, speaker, rng)
        return np.array([sum(s.duration for s in segments if s.label == label) for label in ("S", "AE", "D")])

    normal, fast = durations("1"), durations("2")
    assert fast.sum() / normal.sum() == pytest.approx(0.5, abs=0.03)
    assert (fast / normal)[1] < (fast / normal)[0] - 0.1
