"""est-adaptation. Each test gives the priors that its truth rests on."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from speechkit.features.history import History
from speechkit.features.space import apply_affine, as_homogeneous
from speechkit.io.archive.access import create_archive, open_table
from speechkit.io.archive.entries import Entry
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from speechkit.search.alignment import Alignment, alignment_header, open_alignments
from tests import toy

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.xdist_group("vtln")]

PRIORS = (
    "--warp-prior=0",
    "--root-prior=500",
    "--diagonal-prior=500",
    "--class-prior=10",
)


@pytest.mark.parametrize("classes", [1, 3])
def test_much_speech_recovers_a_planted_transform(tools, system, classes):
    rng = np.random.default_rng(0)
    planted = np.eye(4, 5) + rng.normal(0, 0.2, (4, 5))
    moving = np.linalg.inv(as_homogeneous(planted))[:-1]
    moved = {key: apply_affine(moving, frames) for key, frames in system.features.items()}
    toy.write_features("moved.h5", moved, History())
    toy.write_lines("utt2spk", dict.fromkeys(moved, "s"))
    weak = ("--root-prior=1", "--diagonal-prior=1", "--class-prior=1000", f"--classes={classes}")
    log = tools(
        "est-adaptation", *weak, "--utt2spk=utt2spk", "--alignment=ali.h5", "model.h5", "moved.h5", "t.h5"
    )
    assert "no warp" in log.err
    found = toy.read_arrays("t.h5")["s"]
    np.testing.assert_allclose(found, np.tile(planted, (classes, 1, 1)), atol=0.03)


def test_no_speech_gives_the_identity(tools, system):
    toy.write_features("quiet.h5", {"u": toy.MEANS["sil"] + np.random.default_rng(0).normal(size=(50, 4))})
    Path("text").write_text("u\n")
    tools("align", "model.h5", "lexicon", "text", "quiet.h5", "ali.h5")
    log = tools("est-adaptation", "--classes=2", "--alignment=ali.h5", "model.h5", "quiet.h5", "t.h5").err
    assert "no speech was found for u" in log
    np.testing.assert_array_equal(toy.read_arrays("t.h5")["u"], [np.eye(4, 5)] * 2)


def keep(keys, *, one_word=False):
    """Writes some.h5 and some.ali.h5. Gives the frames."""
    with (
        open_table("test.h5") as table,
        open_alignments("ali.h5") as alignments,
        create_archive("some.h5", table.header) as features,
        create_archive("some.ali.h5", alignment_header(alignments.phones, 0.01)) as paths,
    ):
        for key in keys:
            path = alignments.of(key)
            word, start, end = max(path.word_segments(), key=lambda word: word.end - word.start)
            part = slice(start, end) if one_word else slice(None)
            features(Entry(key, table[key].array[part], table[key].attributes))
            paths(Alignment(path.frames[part], [word] if one_word else path.words).entry(key))
    return toy.read_arrays("some.h5")


def smallest(lengths):
    """The utterances of the speaker who is least like the adults."""
    speaker = min(lengths, key=lengths.get)
    return speaker, [key for key, own in toy.read_rows("test/utt2spk") if own == speaker]


GUIDED = ("--utt2spk=test/utt2spk", "--alignment=some.ali.h5")


def test_one_word_stays_near_the_warp_and_more_speech_leaves_it(tools, lengths):
    speaker, keys = smallest(lengths)
    frames, departures = np.concatenate(list(keep(keys).values())), []
    for chosen, one_word in [(keys[:1], True), (keys, False)]:
        keep(chosen, one_word=one_word)
        tools("est-vtln-warp", *GUIDED, "model.h5", "some.h5", "warp.h5")
        tools("est-adaptation", *GUIDED, *PRIORS, "--classes=3", "model.h5", "some.h5", "auto.h5")
        with h5py.File("warp.h5") as warps, h5py.File("auto.h5") as found:
            assert found[speaker].attrs["warp"] == pytest.approx(warps[speaker].attrs["warp"])
            warped = apply_affine(warps[speaker][0], frames)
            furthest = max(np.linalg.norm(apply_affine(own, frames) - warped) for own in found[speaker])
        departures.append(furthest / np.linalg.norm(warped - frames))
    assert departures[0] < 0.25 and departures[0] < departures[1] / 2


def test_projected_transforms_serve_features_and_models_alike(tools, lengths):
    speaker, keys = smallest(lengths)
    features = keep(keys)
    for line in (
        "train-gmm --alignment=train.ali.h5 --gaussians=150 --iterations=2 --lda-dim=20 "
        "lexicon.txt adults/train/text train.h5 lda.h5",
        "make-graph --from=loop lda.h5 lexicon.txt lexicon.txt graph.h5",
    ):
        tools(*line.split())
    tools("est-vtln-warp", *GUIDED, "lda.h5", "some.h5", "warp.h5")
    front = read_gmm_hmm("lda.h5").projection @ as_homogeneous(toy.read_arrays("warp.h5")[speaker][0])

    def decoded(*arguments):
        tools("decode", "--write-confidence=sure", *arguments, "hyp")
        return Path("hyp").read_text(), np.array([float(row[1]) for row in toy.read_rows("sure")])

    plain = decoded("lda.h5", "graph.h5", "some.h5")
    for classes in (3, 1):
        tools("est-adaptation", *GUIDED, *PRIORS, f"--classes={classes}", "lda.h5", "some.h5", "t.h5")
        tools("apply-transform", *GUIDED, "--write-weights=weights.h5", "t.h5", "some.h5", "adapted.h5")
        entry, weights = toy.read_arrays("t.h5")[speaker], toy.read_arrays("weights.h5")
        np.testing.assert_allclose(entry[:, :40], front, atol=1e-4)
        for key, found in toy.read_arrays("adapted.h5").items():
            projected = apply_affine(front, features[key])
            each = [apply_affine(matrix, projected) for matrix in np.hsplit(entry[:, 40:], classes)]
            np.testing.assert_allclose(found, np.einsum("tc,ctd->td", weights[key], each), atol=1e-3)
        moved = decoded(GUIDED[0], "--transform=t.h5", "lda.h5", "graph.h5", "some.h5")
        assert moved[1].mean() > plain[1].mean()
    mapped = decoded("lda.h5", "graph.h5", "adapted.h5")
    assert mapped[0] == moved[0] != plain[0]
    np.testing.assert_allclose(mapped[1], moved[1], atol=1e-3)
    assert "acts before that" in tools.attempt("apply-transform", *GUIDED, "t.h5", "adapted.h5", "x.h5").err
    assert "does not match" in tools.refuses(
        "align", GUIDED[0], "--transform=t.h5", "model.h5", "lexicon.txt", "test/text", "some.h5", "x.h5"
    )
