"""Cutting audio into windows, joining their scores, and merging two sets of word times."""

from itertools import groupby, pairwise

import numpy as np
import pytest

from speechkit.io.annotations.ctm import Interval
from speechkit.pipeline.recognising.stitching import Scores, stitch
from speechkit.pipeline.recognising.windows import cut_windows, levelled
from speechkit.pipeline.recognising.with_network import LENGTHS
from speechkit.pipeline.recognising.word_times import is_english, with_aligned_times
from speechkit.search.confidence import Result

RATE, BLANK, DELIMITER = 8000, 0, 1


def noise(seconds, level):
    return np.random.default_rng(round(seconds * RATE)).normal(0, level, round(seconds * RATE)).astype("f4")


def syllables(seconds, level=3000):
    """Sound that rises and falls five times a second, and never pauses."""
    sound = noise(seconds, level)
    return sound * (0.01 + np.sin(np.pi * 4 * np.arange(len(sound)) / RATE) ** 8).astype("f4")


def spans(samples, blocks=1):
    windows = list(cut_windows(np.array_split(samples, blocks), RATE, LENGTHS))
    for start, own, _ in windows:
        assert np.array_equal(own, samples[start : start + len(own)])
    return [(start / RATE, (start + len(own)) / RATE, overlaps) for start, own, overlaps in windows]


def test_a_short_utterance_is_one_window_whatever_its_pauses():
    assert spans(np.concatenate([syllables(9), np.zeros(12 * RATE, "f4"), syllables(9)])) == [(0, 30, False)]


@pytest.mark.parametrize("seconds", [30.01, 33, 47.3, 120])
def test_sound_with_no_pause_is_covered_by_overlapping_windows(seconds):
    found = spans(samples := syllables(seconds))
    assert found == spans(samples, blocks=97)
    assert found[0][0] == 0 and found[-1][1] == seconds and max(end - start for start, end, _ in found) < 20
    for (_, end, _), (start, _, overlaps) in pairwise(found):
        assert overlaps and end - start == pytest.approx(2 * LENGTHS.overlap)


def test_cuts_fall_in_pauses():
    found = spans(np.concatenate([syllables(10), noise(1, 30)] * 3 + [syllables(10)]))
    assert [end for _, end, _ in found] == pytest.approx([10.5, 21.5, 32.5, 43], abs=0.2)
    assert not any(overlaps for _, _, overlaps in found)


@pytest.mark.parametrize(
    "steady",
    [
        np.zeros(40 * RATE),
        noise(40, 2000),
        5000 * np.sign(np.sin(2 * np.pi * 60 * np.arange(40 * RATE) / RATE)),
    ],
    ids=["zeros", "noise", "hum"],
)
def test_steady_sound_is_left_out_and_quiet_speech_is_not(steady):
    assert spans(steady) == spans(steady[: 5 * RATE]) == []
    found = spans(np.concatenate([syllables(5), steady, syllables(5, 100)]))
    assert sum(end - start for start, end, _ in found) < 14
    assert found[0][0] == 0 and found[0][1] >= 5 and found[-1][0] <= 45 and found[-1][1] == 50


def test_a_quiet_speaker_is_made_louder_and_a_pause_is_not():
    samples = np.concatenate([syllables(3), syllables(3, 100), syllables(3), noise(3, 30)])
    before, after = (
        one.reshape(4, -1)[:, RATE:-RATE].std(axis=1) for one in (samples, levelled(samples, RATE))
    )
    assert (after / before)[[0, 2, 3]] == pytest.approx(1, abs=0.05) and 0.3 < after[1] / after[0] < 1


@pytest.mark.parametrize("seed", range(10))
def test_no_token_is_lost_or_doubled_where_windows_disagree_on_its_frame(seed):
    rng = np.random.default_rng(seed)
    tokens = rng.choice([DELIMITER, 2, 3, 4], 1000)
    frames = 3 + np.cumsum(rng.integers(4, 9, len(tokens)))

    def window(start):
        path = np.zeros(frames[-1] + 9, int)
        path[frames + rng.integers(-1, 2, len(frames))] = tokens
        return Scores(start, np.eye(5)[path[start : start + 500]], overlaps=start > 0)

    passages = list(stitch(map(window, range(0, frames[-1] - 150, 350)), BLANK, DELIMITER))
    assert len(passages) > 1 and all(a.start + len(a.logits) == b.start for a, b in pairwise(passages))
    path = np.concatenate([one.logits for one in passages]).argmax(axis=1)
    assert [token for token, _ in groupby(path) if token != BLANK] == list(tokens)


def test_a_word_that_the_aligner_lacks_keeps_its_rough_time_and_no_words_overlap():
    rough = Result(tuple(Interval(label, n + 0.2, n + 0.8, 0.9) for n, label in enumerate("AABCD")), (), 0.9)
    aligned = [Interval("A", 0.7, 2.3), Interval("C", 2.4, 4.0), Interval("D", 4.0, 5.0)]
    merged = with_aligned_times(rough, aligned, [Interval("k", 2.4, 4.0), Interval("d", 4.0, 5.0)])
    times = [(word.start, word.end) for word in merged.words]
    assert times == [
        (0.2, 0.7),
        (0.7, 2.3),
        (2.3, 2.8),
        (3.2, 3.8),
        (4, 5),
    ]
    assert [phone.label for phone in merged.phones] == ["d"] and merged.text == rough.text


def test_only_english_goes_to_the_english_aligner():
    assert is_english(["SHE", "HAD", "YOUR", "DARK", "SUIT", "IN", "GREASY", "WASHWATER"])
    assert not is_english(
        ["je", "ne", "sais", "pas", "ce", "que", "vous", "voulez", "dire"]
    ) and not is_english([])
