"""MLLR of the means, against weighted least squares and a planted transform."""

import numpy as np
import pytest

from speechkit.adapt.linear import fmllr, mllr
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.models.gmm.mixtures import Posteriors
from tests import toy

ESTIMATE = ("est-mllr", "--utt2spk=utt2spk", "--mllr-update-type=full", "--silence-weight=1")


@pytest.mark.parametrize("structure", ["full", "block", "diag", "offset"])
def test_each_row_is_a_weighted_regression(structure):
    rng = np.random.default_rng(0)
    gmms, frames = toy.random_gmms(rng, [12], 4), rng.normal(0, 2, (50, 4)).astype("f4")
    shares = Posteriors(rng.integers(50, size=150), rng.integers(12, size=150), rng.random(150), 0.0)
    free = fmllr.free_elements(structure, 4, 2)
    found, _ = mllr.solve(gmms, mllr.accumulate(gmms, frames, shares), free)
    extended = np.column_stack([gmms.means[shares.gaussians], np.ones(150)])
    for row in range(4):
        root, expected = np.sqrt(shares.weights / gmms.variances[shares.gaussians, row]), np.eye(4, 5)[row]
        residual = frames[shares.times, row] - extended[:, row]
        expected[free[row]] += np.linalg.lstsq(extended[:, free[row]] * root[:, None], residual * root)[0]
        np.testing.assert_allclose(found[row], expected, atol=1e-5)


@pytest.mark.parametrize("guide", [("--alignment=ali.h5",), ("--text=text", "--lexicon=lexicon")])
def test_a_planted_transform_is_recovered_and_decodes(tools, system, guide):
    planted = np.eye(4, 5) + np.random.default_rng(0).normal(0, 0.15, (4, 5))
    toy.write_features(
        "feats.h5", {k: x @ planted[:, :4].T + planted[:, 4] for k, x in system.features.items()}
    )
    tools(*ESTIMATE, *guide, "--prior-frames=0", "model.h5", "feats.h5", "mllr.h5")
    np.testing.assert_allclose(toy.read_arrays("mllr.h5")["s0"][0], planted, atol=0.08)
    tools("decode", "--transform=mllr.h5", "--utt2spk=utt2spk", "model.h5", "graph.h5", "feats.h5", "hyp")
    assert float(tools("compute-wer", "text", "hyp").out.split()[1]) < 2
    said = tools.refuses("apply-transform", "--utt2spk=utt2spk", "mllr.h5", "feats.h5", "out")
    assert "use decode --transform" in said


def test_the_prior_weighs_as_many_frames_as_it_says(tools, system):
    toy.write_features("feats.h5", {key: frames + 1 for key, frames in system.features.items()})
    toy.write_lines("utt2spk", dict.fromkeys(system.text, "all"))
    count = sum(map(len, system.features.values()))
    tools(*ESTIMATE, "--alignment=ali.h5", f"--prior-frames={count}", "model.h5", "feats.h5", "mllr.h5")
    means, (found,) = read_gmm_hmm("model.h5").gmms.means, toy.read_arrays("mllr.h5")["all"]
    np.testing.assert_allclose(means @ found[:, :4].T + found[:, 4], means + 0.5, atol=0.06)
