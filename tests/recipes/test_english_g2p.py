"""The recipe of the built-in grapheme-to-phoneme model."""

import pytest

from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.g2p.model import read_g2p
from speechkit.language.lexicon.g2p.training import measure_g2p, split_words


@pytest.mark.slow
def test_the_recipe_makes_a_model_and_records_its_figures(recipes, corpora):
    recipes("english/g2p.sh", "--quick", "--lexicon", corpora / "cmudict", "--work", "g2p")
    rows = {row["condition"]: row for row in recipes.rows("g2p")}
    assert list(rows) == ["stress-aside", "with-stress", "pronunciations"]
    assert 25 < float(rows["stress-aside"]["low"]) < float(rows["stress-aside"]["value"])
    assert float(rows["pronunciations"]["value"]) > 99
    # The final model has seen the held-out words too.
    _, held_out = split_words(read_lexicon("g2p/data/lexicon.txt"), 0.1)
    accuracy = measure_g2p(read_g2p("g2p/model/english-g2p.h5"), held_out)
    assert accuracy.right > 0.95 * accuracy.words


def test_the_recipe_asks_for_cmudict(recipes):
    done = recipes.attempt("english/g2p.sh", "--work", "g2p")
    assert done.returncode == 1 and "give --lexicon" in done.stderr
