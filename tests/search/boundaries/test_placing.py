"""Placing boundaries, and learning conventions, on signals with planted boundaries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speechkit.features.envelopes import EnvelopeMeter, Envelopes
from speechkit.io.annotations.ctm import Interval
from speechkit.search.boundaries import placing
from speechkit.search.boundaries.kinds import Kind, Side, kind_between, phone_sides
from speechkit.search.boundaries.learning import learn_conventions
from speechkit.search.boundaries.placing import Conventions, Segmentation, candidates, placed_times

SIDES = phone_sides(["a", "m", "s", "t"])
WORD = ("", "s", "a", "t", "a", "m", "a", "s")


def sound(label, count, rate, rng):
    """Harmonics for a vowel, their lowest for a nasal, hiss for s, and silence for a pause or a closure."""
    times, frequencies = np.arange(count) / rate, np.fft.rfftfreq(count, 1 / rate)
    if label == "s":
        return np.fft.irfft(np.fft.rfft(rng.normal(0, 2000, count)) * (frequencies > 3400), count)
    harmonics = range(1, {"a": 20, "m": 3}.get(label, 0))
    return sum((1000 * np.sin(2 * np.pi * 160 * n * times + n * n) for n in harmonics), np.zeros(count))


def speech(words, *, rate=16000, noise=10, seed=0):
    """The true times of some words' segments, a segmentation that is up to 35 ms off, and envelopes."""
    rng, labels = np.random.default_rng(seed), [*WORD * words, ""]
    counts = [int(rate * rng.uniform(0.09, 0.15)) * (1 if label else 3) for label in labels]
    samples = np.concatenate([sound(*part, rate, rng) for part in zip(labels, counts, strict=True)])
    truth = np.append(0, np.cumsum(counts)) / rate
    rough = (truth + rng.uniform(-0.035, 0.035, len(truth))).round(2)
    phones = [Interval(label, *rough[n : n + 2]) for n, label in enumerate(labels) if label]
    rows = EnvelopeMeter(rate).push(samples + rng.normal(0, noise, len(samples)))
    return truth, Segmentation.of(phones, [], truth[-1], SIDES), Envelopes(rows, rate)


@pytest.mark.parametrize(("rate", "noise"), [(16000, 0), (16000, 10), (16000, 500), (8000, 10), (22050, 10)])
def test_planted_boundaries_are_found_between_the_frames(rate, noise):
    truth, segmentation, envelopes = speech(4, rate=rate, noise=noise)
    errors = np.abs(placed_times(segmentation, envelopes, Conventions()) - truth)
    assert np.abs(segmentation.times - truth).mean() > 0.01
    assert errors.max() < 0.01  # the length of the window
    assert errors.mean() < 0.006


def test_batches_give_what_the_whole_does(monkeypatch):
    _, segmentation, envelopes = speech(12)
    whole = placed_times(segmentation, envelopes, Conventions())
    monkeypatch.setattr(placing, "_BATCH", 10)
    np.testing.assert_allclose(placed_times(segmentation, envelopes, Conventions()), whole, atol=0.001)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.sampled_from(["", "?", "spn", *SIDES]), st.sampled_from([1, 3, 30, 200, 2000])),
        max_size=12,
    )
)
def test_any_segments_keep_their_order_and_stay_in_the_audio(segments):
    times = np.cumsum([0, *(length for _, length in segments)]) / 1000
    spans = [(label, *times[n : n + 2]) for n, (label, _) in enumerate(segments)]
    phones = [Interval(*span) for span in spans if span[0] not in ("", "?")]
    segmentation = Segmentation.of(phones, [span[1:] for span in spans if span[0] == "?"], times[-1], SIDES)
    rows = np.random.default_rng(0).integers(0, 200, (int(500 * times[-1]), 9), np.uint8)
    placed = placed_times(segmentation, Envelopes(rows, 16000), Conventions())
    assert [segmentation.labels[n] for n in segmentation.phones] == [phone.label for phone in phones]
    assert (placed[0], placed[-1]) == (0, segmentation.times[-1])
    assert (np.diff(placed) >= 0).all()
    assert (
        np.diff(placed)[segmentation.phones]
        >= np.diff(segmentation.times)[segmentation.phones].clip(max=0.01) / 2 - 1e-3
    ).all()


def test_a_word_never_moves_into_untranscribed_sound():
    truth, _, envelopes = speech(1)
    phone = Interval("a", truth[2] + 0.03, truth[3])
    segmentation = Segmentation.of([phone], [(truth[1], phone.start)], truth[-1], SIDES)
    start = placed_times(segmentation, envelopes, Conventions())[segmentation.phones[0]]
    assert start == pytest.approx(phone.start, abs=0.001)


@pytest.mark.parametrize(
    ("gap", "label", "joins"), [(0.06, "t", True), (0.2, "t", False), (0.06, "s", False)]
)
def test_a_brief_pause_before_a_stop_is_its_closure(gap, label, joins):
    segmentation = Segmentation.of([Interval("a", 0.05, 1), Interval(label, 1 + gap, 2)], [], 3, SIDES)
    assert segmentation.times[segmentation.phones].tolist() == [0.05, 1 if joins else 1 + gap]


@pytest.mark.parametrize("names", [("tʃ", "aj", "m"), ("tS", "aj", "m", "@"), ("CH", "AY1", "M")])
def test_an_affricate_begins_as_a_stop_and_ends_as_a_sibilant(names):
    sides = phone_sides(names)
    assert sides[names[0]] == (Side.STOP, Side.SIBILANT)
    assert kind_between(sides[names[1]][1], sides[names[0]][0]) is Kind.CLOSURE


def test_a_convention_is_learnt_for_its_kind_alone():
    def marks(truth, segmentation):
        """A person who ends each closure 20 ms early, and each word 40 ms late."""
        before = np.array(["", *segmentation.labels])
        return truth - 0.02 * (before == "t") + 0.04 * (before == "s") * (np.roll(before, -1) == "")

    truth, segmentation, envelopes = speech(20)
    (batch,) = candidates(segmentation, envelopes)
    moves = marks(truth, segmentation)[batch.numbers] / envelopes.step - batch.centres
    conventions = learn_conventions(batch, moves)
    truth, segmentation, envelopes = speech(6, seed=1)
    usual, learnt = (
        np.abs(placed_times(segmentation, envelopes, one) - marks(truth, segmentation))
        for one in (Conventions(), conventions)
    )
    assert usual.max() > 0.03
    assert learnt.max() < 0.008


def test_a_word_keeps_out_of_a_pause_that_is_noisier_than_the_others():
    rng, labels = np.random.default_rng(0), ("", "", "a", "", "")
    samples = np.concatenate([sound(label, 8000, 16000, rng) for label in labels])
    samples[8000:32000] += rng.normal(0, 70, 24000)  # 33 dB below the vowel, between digital silences
    segmentation = Segmentation.of([Interval("a", 0.98, 1.52)], [], 2.5, SIDES)
    times = placed_times(segmentation, Envelopes(EnvelopeMeter(16000).push(samples), 16000), Conventions())
    np.testing.assert_allclose(times[1:3], [1.0, 1.5], atol=0.01)
