"""Corrections for the speaking rate: against the paper's arithmetic, and against planted rates."""

import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from scipy.optimize import brentq

from speechkit.adapt.durations.rate import BrokenLine, RatePair, interpolate_line
from speechkit.reports.plots.style import COLOURS
from tests import planted_durations as planted
from tests import toy
from tests.planted_durations import PHONES, SHIFT

ADAPT = "adapt-durations"
FILES = ("durations.h5", "out.h5")
PARALLEL = ("--method=piecewise", "--parallel=slow.h5", "--parallel=fast.h5")


def broken(seconds, slope, point):
    """Eq. 1 and 3, as the paper writes them."""
    return np.where(seconds <= point, seconds, slope * seconds + (1 - slope) * point)


def stretch(ratio, slope, point):
    return RatePair(np.ones(1), np.full(1, ratio), None, None, BrokenLine(slope, point))


def spoken_frames(utterances):
    return sum(
        lengths.sum()
        for phones in utterances.values()
        for name, _, lengths in phones
        if name not in ("sil", "spn")
    )


def ratios_in(path, *speaker):
    return planted.read(path, *speaker).phone_means / planted.read("durations.h5").phone_means


@pytest.fixture
def slow(tools):
    utterances = planted.sample(60)
    planted.write("slow.h5", utterances)
    toy.write_lines("utt2spk", {key: f"s{int(key[1:]) % 2}" for key in utterances})
    tools("train-durations", "slow.h5", "durations.h5")
    return utterances


@pytest.fixture
def fast_ratio(slow):
    """Writes the same sentences with a slope of 0.5 above 60 ms."""
    fast = planted.retimed(slow, lambda key, name, seconds: broken(seconds, 0.5, 0.06) / seconds)
    planted.write("fast.h5", fast)
    return spoken_frames(fast) / spoken_frames(slow)


def test_the_papers_broken_line_crosses_its_linear_map_at_76_ms():
    line = BrokenLine(0.665, 0.030)
    assert round(1000 * brentq(lambda x: line(x) - 0.797 * x, 0.001, 1)) == 76
    assert line(np.array([0.010, 0.030, 0.130])) == pytest.approx([0.010, 0.030, 0.0965])


@pytest.mark.parametrize(
    ("slope", "point", "shift"), [(0.665, 0.03, 0.003), (0.4, 0.06, 0.01), (1.5, 0.05, 0.005)]
)
def test_a_planted_line_is_recovered_from_noisy_whole_frames(slope, point, shift):
    rng = np.random.default_rng(0)
    before = shift * np.ceil(rng.gamma(4, 0.022, 20_000) / shift)
    after = broken(before, slope, point) * rng.lognormal(0, 0.15, len(before))
    after[::50] *= 5  # misaligned phones, which a median ignores
    line = RatePair.fitted(before, shift * np.maximum(np.round(after / shift), 1)).line
    assert line.slope == pytest.approx(slope, abs=0.03)
    assert line.break_point == pytest.approx(point, abs=0.005)


def test_the_fit_minimises_the_papers_weighted_error():
    rng = np.random.default_rng(0)
    before = 0.01 * rng.integers(1, 8, (2, 300)).sum(axis=0)
    after = 0.22 * np.sqrt(before) + rng.normal(0, 0.005, 300) - 0.01
    medians = np.array([np.median(after[before == length]) for length in before])
    line = RatePair.fitted(before, after).line
    slopes, points = np.linspace(0.1, 1, 181)[:, None, None], 0.001 * np.arange(90)[:, None]
    least = ((broken(before, slopes, points) - medians) ** 2).sum(axis=2).min()
    assert ((line(before) - medians) ** 2).sum() <= least * (1 + 1e-9)


@pytest.mark.filterwarnings("error")
def test_phones_of_one_length_can_be_fitted():
    for frames in range(2, 30):
        before = np.full(60, frames) * 0.01
        assert RatePair.fitted(before, 0.8 * before).line(before) == pytest.approx(0.8 * before)


@pytest.mark.parametrize(
    ("ratio", "slope", "point"),
    [
        (0.7, 0.5, 0.02),
        (0.8, 0.65, 0.03),
        (0.95, 0.9, 0.04),
        (1, 1, 0.04),
        (0.55, 0.25, 0.02),
        (0.1, 0.05, 0.02),
    ],
)
def test_lines_are_interpolated_by_ratio(ratio, slope, point):
    line = interpolate_line([stretch(0.9, 0.8, 0.04), stretch(0.7, 0.5, 0.02)], ratio)
    assert (line.slope, line.break_point) == pytest.approx((slope, point))


def test_a_ratio_scales_means_and_limits_and_its_square_scales_variances(tools, slow):
    tools(ADAPT, "--ratio=0.8", *FILES)
    old, new = map(planted.read, FILES)
    assert new.means == pytest.approx(0.8 * old.means)
    assert new.limits == pytest.approx(0.8 * old.limits)
    assert new.variances == pytest.approx(0.64 * old.variances)
    assert np.array_equal(new.units, old.units)


def test_a_given_line_maps_each_phones_mean_and_its_states_follow(tools, slow):
    tools(ADAPT, "--method=piecewise", "--slope=0.665", "--break-point=0.06", *FILES)
    old, new = map(planted.read, FILES)
    seconds = SHIFT * old.means.sum(axis=1, keepdims=True)
    ratios = broken(seconds, 0.665, 0.06) / seconds
    assert ratios.max() == 1 and ratios.min() < 0.8
    assert new.means == pytest.approx(ratios * old.means)
    assert new.limits == pytest.approx(ratios * old.limits)
    assert new.variances == pytest.approx(ratios**2 * old.variances)


def test_a_planted_line_is_recovered_from_parallel_alignments_and_drawn(tools, fast_ratio):
    said = tools(ADAPT, *PARALLEL, f"--ratio={fast_ratio}", "--write-plot=fit.png", *FILES).err
    slope, point = map(float, re.search(r"slope (\S+) above (\d+) ms", said).groups())
    assert slope == pytest.approx(0.5, abs=0.02) and point == pytest.approx(60, abs=3)
    seconds = SHIFT * planted.read("durations.h5").phone_means
    assert ratios_in("out.h5") == pytest.approx(broken(seconds, 0.5, 0.06) / seconds, abs=0.02)
    pixels = imread("fit.png")[..., :3]
    for colour in COLOURS[:2]:
        assert np.all(abs(pixels - to_rgb(colour)) < 0.01, axis=2).sum() > 100


def test_a_measured_ratio_chooses_each_speakers_line(tools, fast_ratio):
    tools(ADAPT, *PARALLEL, "--alignment=fast.h5", "--utt2spk=utt2spk", *FILES)
    seconds = SHIFT * planted.read("durations.h5").phone_means
    for key in ("u000", "u001"):
        assert ratios_in("out.h5", key, "utt2spk") == pytest.approx(
            broken(seconds, 0.5, 0.06) / seconds, abs=0.03
        )


def test_each_speakers_planted_ratio_is_recovered_from_other_sentences(tools, slow):
    def ratio_of(key, name, seconds):
        return 3 if name in ("sil", "spn") else (0.65, 1.2)[int(key[1:]) % 2]

    planted.write("test.h5", planted.retimed(planted.sample(60, seed=5), ratio_of))
    tools(ADAPT, "--alignment=test.h5", "--utt2spk=utt2spk", "--write-ratios=ratios", *FILES)
    written = {speaker: float(ratio) for speaker, ratio in toy.read_rows("ratios")}
    assert written == pytest.approx({"s0": 0.65, "s1": 1.2}, rel=0.02)
    assert ratios_in("out.h5", "u002", "utt2spk") == pytest.approx(written["s0"], abs=1e-4)
    assert ratios_in("out.h5", "u003", "utt2spk") == pytest.approx(written["s1"], abs=1e-4)
    summary = tools("archive-info", "out.h5").out
    assert f"speakers    2, with ratios from {written['s0']:.3f} to {written['s1']:.3f}\n" in summary
    assert "adapted to speakers already" in tools.refuses(ADAPT, "--ratio=0.8", "out.h5", "again.h5")

    tools(ADAPT, "--alignment=test.h5", "--write-ratios=ratios", *FILES)
    each = np.array([float(ratio) for _, ratio in toy.read_rows("ratios")])
    assert each.reshape(30, 2).mean(axis=0) == pytest.approx([0.65, 1.2], rel=0.02)
    assert ratios_in("out.h5", "u003") == pytest.approx(each[3], abs=1e-4)


def test_planted_ratios_of_phones_are_recovered_and_a_prior_draws_them_together(tools, slow):
    truth = {"a": 0.6, "k": 0.93, "o": 1.03, "q": 0.5}
    fast = planted.retimed(slow, lambda key, name, seconds: truth.get(name, 1))
    planted.write("test.h5", fast)
    toy.write_lines("utt2spk", dict.fromkeys(slow, "one"))
    per_phone = (ADAPT, "--method=per-phone", "--alignment=test.h5", "--utt2spk=utt2spk")
    tools(*per_phone, "--prior-tokens=0", *FILES)
    units, ratios = planted.read("durations.h5").units, ratios_in("out.h5", "u000", "utt2spk")
    for name, ratio in truth.items():
        # No word has a medial a, so that place must learn from the others.
        assert ratios[units[PHONES.index(name)]] == pytest.approx(ratio, abs=0.02)
    tools(*per_phone, "--prior-tokens=1e9", *FILES)
    overall = spoken_frames(fast) / spoken_frames(slow)
    assert ratios_in("out.h5", "u000", "utt2spk") == pytest.approx(overall, abs=0.002)


def test_a_phone_that_was_not_said_takes_the_overall_ratio(tools, slow):
    planted.write("test.h5", {"u": [("a", 4, np.array([4, 10, 6]))], "quiet": [("sil", 0, np.array([9]))]})
    tools(ADAPT, "--method=per-phone", "--prior-tokens=0", "--alignment=test.h5", *FILES)
    old = planted.read("durations.h5")
    assert ratios_in("out.h5", "u") == pytest.approx(20 / old.phone_means[old.units[PHONES.index("a"), 3]])
    assert ratios_in("out.h5", "quiet") == pytest.approx(1)


def test_bad_usage_and_unfit_inputs_get_one_line(tools, slow):
    planted.write("other.h5", planted.sample(5, seed=9), shift=0.01)
    Path("few").write_text("u000 s0\n")
    for line, code, message in [
        ("", 2, "one of --ratio, --alignment and --slope"),
        ("--ratio=0.8 --alignment=slow.h5", 2, "one of --ratio"),
        ("--method=per-phone --ratio=0.8", 2, "give --alignment"),
        ("--method=piecewise --ratio=0.8 --parallel=slow.h5", 2, "two or more of --parallel"),
        ("--slope=0.6", 2, "--method piecewise, and no other"),
        ("--ratio=0.8 --write-ratios=ratios", 2, "serve only --alignment"),
        ("--ratio=0.8 --write-plot=fit.png", 2, "--parallel"),
        ("--ratio=0.8 --break-point=0.05", 2, "serves only --slope"),
        ("--alignment=slow.h5 --prior-tokens=1", 2, "serves only --method per-phone"),
        ("--alignment=slow.h5 --utt2spk=few --write-ratios=ratios", 1, "few gives no speaker for u001"),
        ("--alignment=other.h5", 1, "frames of 3 ms, and other.h5 of 10 ms"),
        ("--method=piecewise --ratio=0.8 --parallel=slow.h5 --parallel=other.h5", 1, "share under 50 phones"),
        ("--method=piecewise --ratio=0.8 --parallel=slow.h5 --parallel=slow.h5", 1, "by under 2%"),
    ]:
        assert message in tools.refuses(ADAPT, *line.split(), *FILES, code=code)
