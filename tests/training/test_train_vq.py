"""Codebooks: the search for neighbours, LBG, and train-vq."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from speechkit.features.history import History, Step
from speechkit.models.discrete.codebooks import EUCLIDEAN, WLR, Codebook, Codebooks, read_codebooks
from speechkit.training.discrete.lbg import train_codebook
from tests import toy


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("distance", [EUCLIDEAN, WLR])
def test_the_nearest_codewords_are_those_of_brute_force(distance, count):
    rng = np.random.default_rng(0)
    words, vectors = (rng.normal(1000, 1, (size, 6)).astype("f4") for size in (40, 700))
    metric = "sqeuclidean" if distance == EUCLIDEAN else lambda x, y: (x - y)[:3] @ (x - y)[3:]
    expected = cdist(vectors, words, metric)
    codes, distances = Codebook(distance, words).nearest(vectors, count)
    np.testing.assert_allclose(distances, np.sort(expected)[:, :count], atol=1e-4)
    np.testing.assert_allclose(distances, np.take_along_axis(expected, codes, axis=1), atol=1e-4)


def test_memberships_fall_with_distance_even_in_a_book_with_too_few_codewords():
    books = Codebooks((Codebook(EUCLIDEAN, np.array([[0.0], [3.0]])),) * 2, History())
    coded = books.quantise(np.array([[1, 3]], "f4"), neighbours=3, fuzziness=2)[0]
    assert coded["code"][:, :2].tolist() == [[0, 1], [3, 2]]
    np.testing.assert_allclose(coded["weight"], [[0.8, 0.2, 0], [1, 0, 0]], atol=1e-6)


@pytest.mark.parametrize("distance", [EUCLIDEAN, WLR])
def test_planted_clusters_are_found(distance):
    rng = np.random.default_rng(1)
    centres = rng.normal(0, 10, (11, 3))
    vectors = np.repeat(centres, 200, axis=0) + rng.normal(0, 0.3, (2200, 3))
    book, distortion = train_codebook(np.tile(vectors, 2).astype("f4"), 11, distance)
    assert cdist(centres, book.codewords[:, :3]).min(axis=1).max() < 0.1
    assert distortion == pytest.approx(0.3**2 * (3 if distance == WLR else 6), rel=0.1)


@pytest.mark.parametrize(
    ("history", "shapes"),
    [
        (toy.HISTORY, [(8, 2), (5, 2)]),
        (toy.HISTORY.then(Step("apply-cmvn", {})), [(8, 2), (5, 2)]),
        (toy.HISTORY.then(Step("splice-feats", {})), [(8, 4)]),
        (History(), [(8, 4)]),
    ],
)
def test_other_features_get_a_codebook_for_each_block_whatever_the_jobs(tools, history, shapes):
    toy.write_features("feats.h5", toy.sample_corpus(20).features, history)
    for jobs in (1, 3):
        tools("train-vq", "--spectrum-size=8", "--delta-size=5", "--jobs", jobs, "feats.h5", f"{jobs}.h5")
    np.testing.assert_equal(toy.read_arrays("1.h5"), toy.read_arrays("3.h5"))
    assert [book.codewords.shape for book in read_codebooks("1.h5").books] == shapes


def test_too_few_distinct_frames_give_a_smaller_codebook(tools):
    toy.write_features("feats.h5", {"a": np.tile([[0.0], [1], [7]], (9, 1))}, History())
    assert "only 3 of 256" in tools("train-vq", "feats.h5", "vq.h5").err
    assert sorted(read_codebooks("vq.h5").books[0].codewords.ravel()) == [0, 1, 7]


def test_mixed_dimensions_are_refused(tools):
    toy.write_features("feats.h5", {"a": np.ones((5, 4)), "b": np.ones((5, 3))})
    assert "3 dimensions, not 4" in tools.refuses("train-vq", "feats.h5", "vq.h5")
