from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib import colormaps
from matplotlib.image import imread
from scipy.integrate import trapezoid
from scipy.special import softmax
from scipy.stats import norm

from speechkit.features.history import History, Step
from speechkit.io.archive.access import open_archive
from speechkit.structure.edges import StructureExtractor, StructureOptions, bhattacharyya
from speechkit.structure.states import fit_states, state_posteriors
from speechkit.structure.trimming import level_meter, speech_span
from tests import toy

MFCC = History((Step("compute-mfcc", {"use_energy": True}),))
PRIOR = {"prior_frames": 7.0, "prior_spread": 0.3}
COMPUTE = ("compute-structure", "feats.h5", "out.h5")

SEEDS = st.integers(0, 2**32)
SCALES = arrays(float, 4, elements=st.floats(0.01, 100) | st.floats(-100, -0.01))
OFFSETS = arrays(float, 4, elements=st.floats(-100, 100))


def word(seed=0, lengths=(9, 14, 6, 11)):
    rng = np.random.default_rng(seed)
    return np.repeat(rng.normal(0, 3, (len(lengths), 4)), lengths, 0) + rng.normal(size=(sum(lengths), 4))


def structure(frames, history=MFCC, **options):
    return StructureExtractor(StructureOptions(**{"states": 6, "trim": False, **options}), history, "test")(
        frames
    )


def gaussians(seed, count, dim):
    rng = np.random.default_rng(seed)
    return rng.normal(0, 2, (count, dim)), rng.uniform(0.3, 3, (count, dim))


def test_the_distance_is_the_integral_of_equation_1():
    means, variances = gaussians(0, 4, 2)
    axis = np.linspace(-20, 20, 201)
    plane = np.stack(np.meshgrid(axis, axis), axis=-1)
    densities = [norm.pdf(plane, m, np.sqrt(v)).prod(axis=-1) for m, v in zip(means, variances, strict=True)]
    integrals = [trapezoid(trapezoid(np.sqrt(p * q), axis), axis) for p, q in combinations(densities, 2)]
    assert bhattacharyya(means, variances).sum(axis=1) == pytest.approx(-np.log(integrals), rel=1e-9)


@given(SEEDS, SCALES, OFFSETS, st.permutations(range(4)))
def test_no_affine_map_that_keeps_gaussians_diagonal_changes_their_distance(seed, scales, offsets, order):
    means, variances = gaussians(seed, 5, 4)
    moved = bhattacharyya((means * scales + offsets)[:, order], (variances * scales**2)[:, order])
    assert moved.sum(axis=1) == pytest.approx(bhattacharyya(means, variances).sum(axis=1), rel=1e-7)


@given(SEEDS, SCALES, OFFSETS, st.integers(2, 20), st.integers(1, 4), st.booleans())
def test_no_scale_or_offset_changes_a_structure(seed, scales, offsets, states, block_size, normalise):
    frames, options = word(seed)[:35], {"states": states, "block_size": block_size, "normalise": normalise}
    moved = structure(frames * scales + offsets, **options)
    np.testing.assert_allclose(moved, structure(frames, **options), atol=1e-5)


def test_mixing_dimensions_or_reversing_time_changes_a_structure():
    frames = word()
    for changed in (frames + frames[:, ::-1], frames[::-1]):
        assert abs(structure(changed) - structure(frames)).max() > 0.3


@pytest.mark.parametrize(("length", "states"), [(9, 4), (4, 4), (7, 2), (3, 1)])
def test_state_posteriors_are_sums_over_every_path(length, states):
    (means, variances), frames = gaussians(1, states, 2), np.random.default_rng(2).normal(size=(length, 2))
    scores, times = norm.logpdf(frames[:, None], means, np.sqrt(variances)).sum(axis=2), np.arange(length)
    paths = [np.searchsorted(cuts, times, "right") for cuts in combinations(range(1, length), states - 1)]
    shares = softmax([scores[times, path].sum() for path in paths])
    occupancy = np.full((length, states), np.nan)
    state_posteriors(frames, means, variances, occupancy)
    np.testing.assert_allclose(occupancy, np.tensordot(shares, np.eye(states)[paths], 1), atol=1e-10)


def test_every_state_gets_a_frame_however_badly_it_fits():
    means, occupancy = np.array([[0.0], [1e3], [-1e3], [0]]), np.empty((500, 4))
    state_posteriors(np.zeros((500, 1)), means, np.full((4, 1), 1e-3), occupancy)
    assert occupancy.sum(axis=1) == pytest.approx(1)
    assert occupancy.sum(axis=0) == pytest.approx([249, 1, 1, 249])


@pytest.mark.parametrize(("iterations", "lengths"), [(0, (10, 10, 10, 10)), (20, (9, 14, 6, 11))])
def test_states_are_the_map_estimates_of_their_segments(iterations, lengths):
    frames = np.repeat(20 * np.eye(4), (9, 14, 6, 11), 0) + np.random.default_rng(0).normal(size=(40, 4))
    parts = np.split((frames - frames.mean(axis=0)) / frames.std(axis=0), np.cumsum(lengths)[:-1])
    squares = np.array([len(part) * part.var(axis=0) for part in parts])
    prior = 0.7 * squares.sum(axis=0) / 40 + 0.3
    means, variances = fit_states(frames, 4, iterations=iterations, **PRIOR)
    np.testing.assert_allclose(means, [part.mean(axis=0) for part in parts], atol=1e-4)
    np.testing.assert_allclose(variances, (squares + 7 * prior) / (np.c_[list(lengths)] + 7), atol=1e-4)


def test_a_stream_is_a_block_of_neighbours_that_never_spans_cepstra_and_deltas():
    frames = word()
    each = bhattacharyya(*fit_states(frames, 6, iterations=5, **PRIOR))
    pairs = np.sqrt(each[:, :-1] + each[:, 1:])
    assert structure(frames, block_size=1) == pytest.approx(np.sqrt(each))
    assert structure(frames, block_size=2) == pytest.approx(pairs)
    assert structure(frames, toy.HISTORY, block_size=2) == pytest.approx(pairs[:, [0, 2]])
    assert (structure(frames, normalise=True) ** 2).mean(axis=0) == pytest.approx(1)


@pytest.mark.filterwarnings("error")
def test_a_constant_dimension_or_a_steady_state_gives_finite_distances():
    frames = np.repeat([[0.0, 7], [1, 7], [5, 7]], 10, axis=0)
    edges = structure(frames, states=3, block_size=1, prior_spread=0.0, normalise=True)
    assert edges[:, 0] / edges[0, 0] == pytest.approx([1, 5, 4]) and not edges[:, 1].any()


def test_short_utterances_are_stretched_or_named(tools):
    features = {f"u{length}": word()[:length] for length in (1, 4, 5, 24, 40)}
    toy.write_features("feats.h5", {**features, "flat": np.ones((60, 4)), "nan": word() * np.nan})
    log = tools(*COMPUTE, "--trim=false", "--max-failed=100").err
    for reason in ("u1: it has 1 ", "u4: it has 4 ", "flat: its frames are all alike", "nan: its features"):
        assert f"skipped {reason}" in log
    written = toy.read_arrays("out.h5")
    assert sorted(written) == ["u24", "u40", "u5"]
    for edges in written.values():
        assert edges.shape == (300, 2) and edges.dtype == np.float32
        assert np.isfinite(edges).all() and edges.max() > 0.5


@pytest.mark.parametrize(
    ("runs", "kept"),
    [
        pytest.param([(0, 20), (60, 30), (0, 25)], (20, 50), id="silence"),
        pytest.param([(60, 15), (50, 15)], (0, 30), id="no silence"),
        pytest.param([(42, 20), (60, 30), (42, 25)], (20, 50), id="noise within the range"),
        pytest.param([(0, 2), (60, 1), (0, 17), (60, 30), (0, 25)], (20, 50), id="a click"),
        pytest.param([(0, 20), (60, 20), (0, 8), (50, 5), (0, 25)], (20, 53), id="a closure"),
        pytest.param([(0, 20), (30, 10), (40, 10), (60, 20), (0, 25)], (30, 60), id="a weak start"),
    ],
)
def test_trimming_keeps_the_word(runs, kept):
    levels = np.repeat(*np.transpose(runs)).astype(float)
    assert speech_span(levels, 25) == speech_span(levels - 80, 25) == slice(*kept)


def test_the_silence_around_a_word_changes_nothing():
    frames, silence = word(), np.random.default_rng(1).normal([0, 5, 5, 5], 0.2, (30, 4))
    frames[:, 0] = 20 + frames[:, 0] / 10
    padded = np.concatenate([silence, frames, silence[:12]])
    assert structure(padded, trim=True) == pytest.approx(structure(frames))
    assert structure(padded) != pytest.approx(structure(frames), abs=0.3)


@pytest.mark.parametrize("front_end", ["compute-mcep", "compute-mfcc", "compute-mfcc --use-energy=false"])
def test_levels_are_in_decibels(tools, front_end):
    noise = np.random.default_rng(0).normal(0, 0.1, 3200)
    soundfile.write("a.wav", np.concatenate([noise, noise / 10]), 16000)
    Path("data").mkdir()
    toy.write_lines("data/wav.scp", {"u": "a.wav"})
    tools(*front_end.split(), "data", "static.h5")
    tools("add-deltas", "static.h5", "feats.h5")
    with open_archive("feats.h5", "features") as archive:
        meter = level_meter(History.from_attributes(archive.header.attributes), archive.name)
    levels = meter(toy.read_arrays("feats.h5")["u"])
    assert levels[:18] - levels[20:38] == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize(
    ("history", "options", "code", "message"),
    [
        (History(), "", 1, "give --trim=false"),
        (MFCC.then(Step("apply-cmvn", {"norm_vars": True})), "", 1, "does not show how loud"),
        (MFCC.then(Step("compute-structure", {})), "", 1, "holds structures already"),
        (toy.HISTORY, "--trim=false --block-size=3", 1, "has 2 static dimensions"),
        (MFCC, "--trim=false --trim-range=30", 2, "--trim-range does nothing"),
        (MFCC, "--states=1", 2, "--states"),
    ],
)
def test_refusals(tools, history, options, code, message):
    toy.write_features("feats.h5", {"u": word()}, history)
    assert message in tools.refuses(*COMPUTE, *options.split(), code=code)


def test_the_plot_is_the_symmetric_matrix_of_mean_distances(tools):
    toy.write_features("edges.h5", {"u": [[0, 2], [4, 4], [1, 3]], "frames": np.ones((4, 2))})
    plot = ("plot-archive", "--style=distances", "edges.h5", "out.png")
    assert "not distances between states" in tools.refuses(*plot, "--key=frames")
    assert "leave --frames out" in tools.refuses(*plot, "--frames=1:", code=2)
    tools(*plot, "--key=u")
    pixels, colours = imread("out.png"), colormaps["viridis"]
    diagonal = np.all(abs(pixels - colours(0.0)) < 0.005, axis=2)
    rows, columns = (np.flatnonzero(diagonal.sum(axis=axis) > 50) for axis in (1, 0))
    centres = [np.quantile(places, [1 / 6, 3 / 6, 5 / 6]).astype(int) for places in (rows, columns)]
    expected = colours(np.array([[0, 1, 4], [1, 0, 2], [4, 2, 0]]) / 4)
    np.testing.assert_allclose(pixels[np.ix_(*centres)], expected, atol=0.02)
