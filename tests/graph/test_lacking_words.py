"""make-graph counts the words of the lexicon that the language model cannot give."""

from pathlib import Path


def test_words_that_the_language_model_lacks_are_counted(tools, system):
    tools("train-lm", "text", "lm.arpa")
    assert "lacks" not in tools("make-graph", "model.h5", "lexicon", "lm.arpa", "g.h5").err
    lines = Path("lexicon").read_text().splitlines()
    phones, count = lines[0].split(None, 1)[1], len({line.split()[0] for line in lines})
    Path("more").write_text("\n".join([*lines, f"extra {phones}", f"other {phones}", "<noise> spn"]))
    said = tools("make-graph", "model.h5", "more", "lm.arpa", "g.h5").err
    assert f"lm.arpa lacks 2 of the {count + 3} words of more" in said and "extra, other" in said
