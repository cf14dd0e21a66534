"""Estimating warps: against a direct sum of eq. 32, planted warps, and the synthesiser's tract lengths."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal, norm

from speechkit.adapt.linear import fmllr
from speechkit.adapt.transform import open_transforms
from speechkit.adapt.vtln.estimation import WarpFamily, WarpOptions
from speechkit.adapt.vtln.linear_warp import FeatureLayout, StaticWarp
from speechkit.features.front_ends.filter_banks import MfccOptions
from speechkit.features.history import History
from speechkit.io.kaldi.warps import read_warps
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.gmm.mixtures import Posteriors
from tests import toy

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.xdist_group("vtln")]

SPEAKERS = "--utt2spk=test/utt2spk"
TEXT = ("--text=test/text", "--lexicon=lexicon.txt")
ESTIMATE = ("est-vtln-warp", SPEAKERS, "--write-warps=warps")


@pytest.mark.parametrize(("scale", "norm_type", "lda"), [(0, "none", 0), (1, "none", 0), (0, "offset", 9)])
def test_the_search_finds_the_top_of_eq_32(scale, norm_type, lda):
    rng, static = np.random.default_rng(0), StaticWarp(MfccOptions(), "linear")
    projection = rng.normal(0, 0.3, (lda, 14)) if lda else np.eye(13, 14)
    gmms, chosen = toy.random_gmms(rng, [20], len(projection)), rng.integers(20, size=200)
    targets = gmms.means[chosen] + rng.normal(0, 0.3, (200, len(projection))) - projection[:, -1]
    frames = (targets @ np.linalg.pinv(projection[:, :-1]).T @ static(1 / 0.913)[:, :-1].T).astype("f4")
    stats = fmllr.accumulate(gmms, frames, Posteriors(np.arange(200), chosen, np.ones(200), 0.0))
    options = WarpOptions(logdet_scale=scale, norm_type=norm_type, offset_prior=0)
    family = WarpFamily(FeatureLayout(MfccOptions(), np.ones(1), centred=True), options)
    found = family.solve("s", stats, projection if lda else None)

    def direct(matrix, offset=0):
        seen = (frames @ matrix.T + offset) @ projection[:, :-1].T + projection[:, -1]
        total = norm.logpdf(seen, gmms.means[chosen], np.sqrt(gmms.variances[chosen])).sum()
        return total + scale * 200 * np.linalg.slogdet(matrix)[1]

    free = norm_type == "offset"
    best = minimize(
        lambda p: -direct(static(p[0])[:, :-1], p[1:] if free else 0),
        [0.9, *np.zeros(13 * free)],
        bounds=[(0.6, 1.67), *[(None, None)] * 13 * free],
    )
    assert found.factor == pytest.approx(best.x[0], abs=3e-3)
    reached = direct(found.transform[:, :-1], found.transform[:, -1])
    assert reached == pytest.approx(-best.fun, abs=0.5)
    assert found.gain == pytest.approx(reached - direct(np.eye(13)), rel=1e-4)


def correlation(lengths):
    warps = read_warps("warps")
    return np.corrcoef(list(lengths.values()), [warps[speaker] for speaker in lengths])[0, 1]


def retrain(tools, features, *options):
    tools(
        *("train-gmm", "--alignment=train.ali.h5", "--gaussians=250", "--iterations=5", *options),
        *("lexicon.txt", "adults/train/text", features, "other.h5"),
    )


@pytest.mark.parametrize(
    "options",
    [TEXT, ("--alignment=ali.h5",), (), (*TEXT, "--warp-function=all-pass"), (*TEXT, "--grid=test")],
)
def test_tract_lengths_are_recovered(tools, lengths, options):
    log = tools(*ESTIMATE, *options, "model.h5", "test.h5", "trans.h5").err
    assert correlation(lengths) >= 0.95
    assert "warning" not in log and log.endswith("done 36, failed 0\n")


def test_the_grid_recovers_the_inverse_of_a_warp_that_was_given_to_the_models_speech(tools, lengths):
    tools("compute-mfcc", "--vtln-warp=1.15", "--vtln-function=linear", "test", "warped.h5")
    tools("apply-cmvn", SPEAKERS, "warped.h5", "warped.h5")
    tools("add-deltas", "warped.h5", "warped.h5")
    tools(
        "train-gmm", "--alignment=ali.h5", "--iterations=3", "lexicon.txt", "test/text", "warped.h5", "own.h5"
    )
    grid = ("--grid=test", "--grid-size=3", "--min-warp=1", f"--max-warp={1.15**2}")
    tools(*ESTIMATE, "--alignment=ali.h5", *grid, "own.h5", "test.h5", "trans.h5")
    assert set(read_warps("warps").values()) == {1.15}


def test_an_lda_model_is_warped_before_its_projection(tools, lengths):
    tools("splice-feats", "static.h5", "spliced.h5")
    tools("splice-feats", "test.static.h5", "test.h5")
    retrain(tools, "spliced.h5", "--lda-dim=30", "--stc")
    tools(*ESTIMATE, *TEXT, "other.h5", "test.h5", "trans.h5")
    assert correlation(lengths) >= 0.95
    tools("apply-transform", SPEAKERS, "trans.h5", "test.h5", "warped.h5")
    tools("align", "other.h5", "lexicon.txt", "test/text", "warped.h5", "one.h5")
    tools(
        "align", SPEAKERS, "--transform=trans.h5", "other.h5", "lexicon.txt", "test/text", "test.h5", "two.h5"
    )
    one, two = (np.concatenate(list(toy.read_arrays(name).values())) for name in ("one.h5", "two.h5"))
    assert (one == two).all(axis=1).mean() > 0.999
    assert "leave out --domain" in tools.refuses(*ESTIMATE, "--domain=model", "other.h5", "test.h5", "out")


def test_normalised_variances_are_undone_around_the_warp(tools, lengths):
    tools("apply-cmvn", "--norm-vars", "--utt2spk=adults/train/utt2spk", "train.h5", "scaled.h5")
    tools("apply-cmvn", "--norm-vars", SPEAKERS, "test.h5", "test.scaled.h5")
    retrain(tools, "scaled.h5")
    tools(*ESTIMATE, *TEXT, "other.h5", "test.scaled.h5", "trans.h5")
    assert correlation(lengths) >= 0.95
    speaker, factor = next(iter(read_warps("warps").items()))
    own = np.concatenate([x for key, x in toy.read_arrays("test.h5").items() if key.startswith(speaker)])
    matrix, deviation = toy.read_arrays("trans.h5")[speaker][0, :13, :13], own.std(axis=0)[:13]
    expected = StaticWarp(MfccOptions(), "linear")(factor)[:, :-1]
    np.testing.assert_allclose(matrix * deviation[:, None] / deviation, expected, atol=5e-3)
    with h5py.File("test.scaled.h5", "r+") as file:
        del file[next(iter(file))].attrs["deviation"]
    assert "run apply-cmvn on it again" in tools.refuses(*ESTIMATE, "other.h5", "test.scaled.h5", "out")


def test_normalised_training_fits_better_and_keeps_a_first_pass(tools, lengths):
    def spread():
        return np.log(read_gmm_hmm("other.h5").gmms.variances).mean()

    retrain(tools, "train.h5")
    plain = spread()
    retrain(tools, "train.h5", "--vtln", "--utt2spk=adults/train/utt2spk")
    model = read_gmm_hmm("other.h5")
    assert spread() < plain - 0.02 and spread() < np.log(model.first_pass.variances).mean() - 0.02
    tools(*ESTIMATE, *TEXT, "other.h5", "test.h5", "trans.h5")
    assert correlation(lengths) >= 0.95
    tools("compute-mfcc", "--vtln-map=warps", SPEAKERS, "test", "exact.h5")
    with h5py.File("exact.h5") as file:
        assert model.for_features(History.from_attributes(file.attrs)).gmms is model.gmms
    assert model.for_features(model.history).gmms is model.first_pass


@pytest.mark.parametrize("domain", ["means", "model"])
def test_the_model_moves_by_the_opposite_warp(tools, lengths, domain):
    imposed = ("--min-warp=0.97", "--max-warp=0.97", "--singular-floor=1e-6", f"--domain={domain}")
    assert "warning" not in tools(*ESTIMATE, *imposed, "model.h5", "test.h5", "trans.h5").err
    model, frames = read_gmm_hmm("model.h5"), next(iter(toy.read_arrays("test.h5").values()))[40:45]
    with open_transforms("trans.h5", Speakers.read("test/utt2spk")) as transforms:
        (found,) = (
            transforms.speaker_transform(model, min(lengths))
            .apply_to(model)
            .scorer.log_likelihoods(frames, np.array([7]))
        )
    b, gmms = np.kron(np.eye(3), StaticWarp(MfccOptions(), "linear")(1 / 0.97)[:, :-1]), model.gmms
    expected = np.zeros(len(frames))
    for one in range(*gmms.offsets[7:9]):
        covariance = np.diag(gmms.variances[one].astype(float))
        covariance = b @ covariance @ b.T if domain == "model" else covariance  # eq. 23, 29, 30
        expected += gmms.weights[one] * multivariate_normal.pdf(frames, b @ gmms.means[one], covariance)
    np.testing.assert_allclose(found[:, 0], np.log(expected), atol=0.01)


def test_a_slip_of_the_front_ends_options_is_not_passed_over(tools, lengths):
    files = ("model.h5", "test.h5", "out")
    assert "give --warp-function" in tools.refuses(*ESTIMATE, "--vtln-function=linear", *files, code=2)
    assert "no use for --passes" in tools.refuses(*ESTIMATE, "--grid=test", "--passes=1", *files, code=2)
    toy.write_features("test.h5", toy.read_arrays("test.h5"), History())
    Path("passes.conf").write_text("--passes=2\n")
    assert "has no history" in tools.refuses(*ESTIMATE, "--config=passes.conf", *files)
    assert "model.h5 contradicts" in tools.refuses(*ESTIMATE, "--num-mel-bins=40", *files)


def test_high_cepstra_do_not_choose_the_warp():
    rng, options = np.random.default_rng(0), MfccOptions(num_mel_bins=20, num_ceps=20)
    gmms, frames = toy.random_gmms(rng, [20], 20), rng.normal(0, 2, (200, 20)).astype("f4")
    shares = Posteriors(np.arange(200), rng.integers(20, size=200), np.ones(200), 0.0)
    family = WarpFamily(FeatureLayout(options, np.ones(1), centred=True), WarpOptions())
    before = family.solve("s", fmllr.accumulate(gmms, frames, shares))
    gmms.variances[:, 13:] /= 1000
    assert family.solve("s", fmllr.accumulate(gmms, frames, shares)).factor == before.factor


def test_features_with_no_history_need_their_options(tools, lengths):
    tools(*ESTIMATE, *TEXT, "model.h5", "test.h5", "trans.h5")
    expected = read_warps("warps")
    Path("mfcc.conf").write_text("--num-mel-bins=23\n--allow_downsample=true\n")
    Path("other.conf").write_text("--num-ceps=10\n")
    assert "--num-ceps=13, not 10" in tools.refuses(
        *ESTIMATE, "--config=other.conf", "model.h5", "test.h5", "out"
    )
    toy.write_features("test.h5", toy.read_arrays("test.h5"), History())
    said = tools.refuses(*ESTIMATE, *TEXT, "model.h5", "test.h5", "out")
    assert "has no history" in said and "--config" in said
    tools(*ESTIMATE, *TEXT, "--config=mfcc.conf", "model.h5", "test.h5", "trans.h5")
    assert read_warps("warps") == expected


def test_a_warp_at_the_edge_gets_a_warning(tools, lengths):
    log = tools(*ESTIMATE, *TEXT, "--min-warp=0.95", "model.h5", "test.h5", "trans.h5").err
    assert "at the edge of the range" in log and "(0.95)" in log
    assert read_warps("warps")[min(lengths, key=lengths.get)] == 0.95


def test_results_do_not_depend_on_the_jobs(tools, lengths):
    for jobs in (1, 3):
        tools("est-vtln-warp", f"--jobs={jobs}", *TEXT, "model.h5", "test.h5", f"{jobs}.h5")
    assert Path("1.h5").read_bytes() == Path("3.h5").read_bytes()


def test_an_utterance_that_cannot_be_used_is_named_and_gets_no_warp(tools, lengths):
    with h5py.File("test.h5", "r+") as file:
        first, second = list(file)[:2]
        file[first][:] = np.nan
        frames = file.pop(second)[:2]
        file[second] = frames
    log = tools(
        "est-vtln-warp", "--max-failed=10", "--write-warps=warps", *TEXT, "model.h5", "test.h5", "out"
    ).err
    assert f"skipped {first}: its features hold NaN" in log and f"skipped {second}: it has 2 frames" in log
    assert "2 of 36 speakers have no speech" in log and log.endswith("done 34, failed 2\n")
    assert read_warps("warps")[first] == read_warps("warps")[second] == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("est-vtln-warp --text=a", "--text and --lexicon go together"),
        ("est-vtln-warp --text=a --lexicon=b --alignment=c", "give only one"),
        ("est-vtln-warp --min-warp=1.2 --max-warp=1.1", "at most --max-warp"),
        ("est-vtln-warp --grid-size=5", "serves only --grid"),
        ("train-gmm --alignment=a --vtln --min-warp=1 --max-warp=1 lexicon", "normalises nothing"),
        ("est-mllr", "must know what was spoken"),
        ("train-gmm --alignment=a --vtln --sat lexicon", "apply-transform"),
        ("train-gmm --min-warp=0.9 lexicon", "serve only --vtln"),
    ],
)
def test_options_that_do_not_go_together(tools, line, message):
    assert message in tools.refuses(*line.split(), "a", "b", "c", code=2)
