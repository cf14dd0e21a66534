from dataclasses import replace

import numpy as np
import pytest

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace, uniform_reader
from speechkit.io.archive.entries import Entry
from speechkit.runtime.errors import InputError
from tests import toy

FRAMES, FIRST, SECOND = (
    np.random.default_rng(0).standard_normal(shape, "f4") for shape in [(9, 4), (3, 5), (2, 4)]
)
HISTORIES = pytest.mark.parametrize("history", [toy.HISTORY, History()], ids=["ours", "foreign"])


def mapped(transform, frames):
    return np.array([transform @ [*frame, 1] for frame in frames])


def read(space, history, frames):
    return space.reader("feats", history.header())(Entry("u", frames))


def test_projections_compose_in_order():
    space = FeatureSpace(toy.HISTORY, 4, "model").then(FIRST).then(SECOND)
    assert space.dim == 2
    np.testing.assert_allclose(
        read(space, toy.HISTORY, FRAMES), mapped(SECOND, mapped(FIRST, FRAMES)), atol=1e-5
    )


@HISTORIES
@pytest.mark.parametrize("matrix", [FIRST, FRAMES[:5].T], ids=["reducing", "square"])
def test_features_are_projected_exactly_once(history, matrix):
    space = FeatureSpace(history, 4, "model").then(matrix)
    after = read(space, history, FRAMES)
    np.testing.assert_allclose(after, mapped(matrix, FRAMES), atol=1e-5)
    np.testing.assert_array_equal(read(space, space.reader("feats", history.header()).history, after), after)


@HISTORIES
def test_another_models_projection_is_refused(history):
    ours, theirs = (FeatureSpace(history, 4, "model").then(matrix) for matrix in (FIRST, FIRST + 1e-3))
    with pytest.raises(InputError, match=r"feats does not match model: .* another model's"):
        read(ours, theirs.projected(history), FRAMES[:, :3])


def test_features_of_another_kind_or_size_are_refused():
    space = FeatureSpace(toy.HISTORY, 4, "model").then(FIRST)
    with pytest.raises(InputError, match="add-deltas"):
        read(space, replace(toy.HISTORY, steps=toy.HISTORY.steps[:1]), FRAMES)
    with pytest.raises(InputError, match="3 dimensions, not 4"):
        read(space, toy.HISTORY, FRAMES[:, :3])
    with pytest.raises(InputError, match="project"):
        read(FeatureSpace(toy.HISTORY, 3, "plain"), space.projected(toy.HISTORY), FRAMES[:, :3])


def test_without_a_model_the_first_utterance_sets_the_dimension():
    reader = uniform_reader("feats", toy.HISTORY.header())
    np.testing.assert_array_equal(reader(Entry("a", FRAMES)), FRAMES)
    with pytest.raises(InputError, match="first utterance, a: b has 3 dimensions, not 4"):
        reader(Entry("b", FRAMES[:, :3]))
