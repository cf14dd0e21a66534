"""Words that can never come out are counted: those that a language model lacks, and speakers' names."""

from pathlib import Path


def test_words_that_the_language_model_lacks_are_counted(tools, system):
    tools("train-lm", "text", "lm.arpa")
    assert "lacks" not in tools("make-graph", "model.h5", "lexicon", "lm.arpa", "g.h5").err
    lines = Path("lexicon").read_text().splitlines()
    phones, count = lines[0].split(None, 1)[1], len({line.split()[0] for line in lines})
    Path("more").write_text("\n".join([*lines, f"extra {phones}", f"other {phones}", "<noise> spn"]))
    said = tools("make-graph", "model.h5", "more", "lm.arpa", "g.h5").err
    assert f"lm.arpa lacks 2 of the {count + 3} words of more" in said and "extra, other" in said


def test_a_word_that_is_taken_for_a_speakers_name_is_named(tools, system):
    key, *words = Path("text").read_text().splitlines()[0].split()
    rest = Path("text").read_text().split("\n", 1)[1]
    Path("labelled").write_text(" ".join([key, "ANNA:", *words]) + "\n" + rest)
    assert "left out: ANNA: (1)" in tools("align", "model.h5", "lexicon", "labelled", "feats.h5", "a.h5").err
