"""`transcribe` and the API rate words by their posteriors, and make lattices only for that."""

import shutil

import pytest

from speechkit import Recogniser
from speechkit.search.lattice import generating
from tests import toy
from tests.pipeline.test_transcribe_forms import write_recogniser

pytestmark = pytest.mark.xdist_group("vtln")


@pytest.fixture
def made(monkeypatch):
    """A list with an item for each lattice that has been made."""
    calls, determinise = [], generating.determinise
    monkeypatch.setattr(generating, "determinise", lambda *given: calls.append(1) or determinise(*given))
    return calls


def test_transcribe_makes_one_lattice_and_only_if_it_writes_a_posterior(trained, tools, made):
    write_recogniser(trained, "mine.h5")
    shutil.copy(trained.home / "graph.h5", "graph.h5")
    trained.copy("in/anna", 1)
    line = ("transcribe", "--model=mine.h5", "in")
    tools(*line, "out.srt")
    tools(*line, "--confidence-measure=acoustic", "acoustic.ctm")
    tools("transcribe", "--write-confidence=whole", trained.model, "graph.h5", "in", "-")
    assert not made
    tools(*line, "posterior.ctm")
    assert len(made) == 1
    tools("transcribe", "--write-word-confidence=words", trained.model, "graph.h5", "in", "-")
    assert len(made) == 2
    posterior, acoustic = toy.read_rows("posterior.ctm"), toy.read_rows("acoustic.ctm")
    assert [row[:5] for row in posterior] == [row[:5] for row in acoustic]
    assert (
        [row[5] for row in toy.read_rows("words")]
        == [row[5] for row in posterior]
        != [row[5] for row in acoustic]
    )


def test_the_api_changes_only_the_confidences_of_words(trained, made):
    recogniser = Recogniser(trained.model, graph=trained.home / "graph.h5")
    features = recogniser.features(trained.said(1)[0], 16000)
    acoustic = recogniser.decode(features, confidence_measure="acoustic")
    assert not made
    result = recogniser.decode(features)
    assert made and result.words != acoustic.words
    assert (result.text, result.phones, result.confidence) == (
        acoustic.text,
        acoustic.phones,
        acoustic.confidence,
    )
