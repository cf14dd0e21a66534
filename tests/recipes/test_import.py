"""Models that Kaldi itself trains give Kaldi's answers once they are imported."""

import os

import pytest

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("second")]


def test_the_recipe_asks_for_kaldi(recipes):
    done = recipes.attempt("import/run.sh")
    assert done.returncode == 1 and "checkout of Kaldi" in done.stderr


@pytest.mark.skipif("KALDI_ROOT" not in os.environ, reason="needs Kaldi: set KALDI_ROOT to a built checkout")
def test_imported_models_agree_with_kaldi(recipes):
    recipes("import/run.sh", "--quick", "--kaldi", os.environ["KALDI_ROOT"], "--work", "import")
    values = {(row["condition"], row["metric"]): row["value"] for row in recipes.rows("import")}
    for system in ("tri", "first", "sat"):
        assert float(values[system, "log_likelihoods_within_0.001"]) > 99
        assert float(values[system, "frames_with_same_phone"]) > 99
