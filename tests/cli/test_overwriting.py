"""A slip in the last argument must not destroy an input."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "arguments",
    [
        ("decode", "model.h5", "graph.h5", "feats.h5", "feats.h5"),
        ("align", "model.h5", "lexicon", "text", "feats.h5", "model.h5"),
        ("make-graph", "--from=list", "model.h5", "lexicon", "words", "./words"),
        ("train-lm", "text", "text"),
    ],
)
def test_an_output_never_replaces_an_input_of_another_kind(tools, system, arguments):
    Path("words").write_text("AB\nBA\n")
    before = Path(arguments[-1]).read_bytes()
    outcome = tools.attempt(*arguments)
    assert outcome.code == 1
    assert "is an input, and would be overwritten" in outcome.err.splitlines()[-1]
    assert Path(arguments[-1]).read_bytes() == before


def test_features_can_be_changed_in_place(tools, system):
    tools("splice-feats", "feats.h5", "spliced.h5")
    tools("splice-feats", "feats.h5", "feats.h5")
    assert Path("feats.h5").read_bytes() == Path("spliced.h5").read_bytes()
