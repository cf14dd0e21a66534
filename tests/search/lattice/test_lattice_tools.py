"""decode-lattices and rescore-lattices, on the lattices of a toy model in heavy noise."""

import math
import re
from pathlib import Path

import numpy as np
import pytest

from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.text.nbest import read_scored_nbest
from speechkit.io.text.transcripts import read_transcripts
from speechkit.language.ngram.arpa import read_arpa
from speechkit.pipeline.archives import rescore_lattices
from tests import toy
from tests.search.lattice.small_lattices import random_arpa
from tests.toy import read_arrays, write_features, write_lines

WORDS = tuple(toy.LEXICON)
WEIGHTS = ("--lm-weight=80", "--word-ins-penalty=0.3")


def decode(tools, lm="old.arpa", *, lexicon="lexicon", silence=0.5, features="noisy.h5"):
    tools("make-graph", f"--sil-prob={silence}", "model.h5", lexicon, lm, "graph.h5")
    outputs = "--write-lattices=lat.h5", "--write-alignment=decoded.h5", "--write-word-mlf=decoded.mlf"
    outputs += ("--write-word-confidence=decoded.ctm",)
    return tools(
        "decode",
        *WEIGHTS,
        "--beam=100",
        "--lattice-beam=9",
        *outputs,
        "model.h5",
        "graph.h5",
        features,
        "decoded",
    )


@pytest.fixture
def noisy(system):
    corpus = toy.sample_corpus(8, seed=1, noise=4.0)
    write_features("noisy.h5", corpus.features)
    write_lines("reference", corpus.text)
    for name, order, seed in (("old", 2, 1), ("new", 4, 2), ("other", 3, 3)):
        random_arpa(Path(f"{name}.arpa"), order, seed, WORDS)
    return corpus


@pytest.fixture
def decoded(noisy, tools):
    decode(tools)


def nbest_costs(tools, lattices):
    tools("decode-lattices", "--nbest=30", "--write-nbest=nbest", lattices, "hyp")
    ranked = read_scored_nbest("nbest")
    return {(key, *words): cost for key in ranked for cost, words in ranked[key].values()}


def errors(tools, hypotheses):
    return int(tools("compute-wer", "reference", hypotheses).out.split()[3])


def test_the_defaults_give_what_the_decoder_gave(tools, decoded):
    outputs = "--write-alignment=path.h5", "--write-word-mlf=path.mlf", "--write-nbest=nbest"
    tools("decode-lattices", *outputs, "--write-word-confidence=path.ctm", "lat.h5", "hyp")
    assert Path("path.ctm").read_text() == Path("decoded.ctm").read_text()
    assert read_transcripts("hyp") == read_transcripts("decoded")
    assert Path("path.mlf").read_text() == Path("decoded.mlf").read_text()
    np.testing.assert_equal(read_arrays("path.h5"), read_arrays("decoded.h5"))
    assert {key: ranked[1][1] for key, ranked in read_scored_nbest("nbest").items()} == read_transcripts(
        "hyp"
    )
    tools("decode-lattices", "--word-ins-penalty=20", "lat.h5", "fewer")
    assert len(Path("fewer").read_text().split()) < len(Path("hyp").read_text().split())


@pytest.mark.parametrize("search", ["--mbr=false", "--mbr", "--oracle=reference"])
def test_each_search_writes_its_words_with_their_posteriors(tools, decoded, search):
    outputs = "--write-word-confidence=ctm", "--write-confidence=confidence", "--write-alignment=path.h5"
    tools("decode-lattices", search, *outputs, "lat.h5", "hyp")
    lines = [line.split() for line in Path("ctm").read_text().splitlines()]
    for key, words in read_transcripts("hyp").items():
        assert [line[4] for line in lines if line[0] == key] == words
        posteriors = [float(line[5]) for line in lines if line[0] == key] or [0.0]
        assert float(read_transcripts("confidence")[key][0]) == pytest.approx(np.mean(posteriors), abs=1e-3)
    assert 0 <= min(float(line[5]) for line in lines) < 0.9
    if "oracle" in search:
        assert errors(tools, "hyp") < errors(tools, "decoded") / 2


@pytest.mark.xdist_group("vtln")
def test_a_lattice_keeps_its_clock_and_says_that_it_is_partial(tools, lengths):
    Path("words").write_text(Path("lexicon.txt").read_text().split()[0])
    tools("make-graph", "--from=list", "model.h5", "lexicon.txt", "words", "one.h5")
    with open_archive("test.h5") as archive, create_archive("two.h5", archive.header) as write:
        first = next(iter(archive))
        write(Entry("short", first.array[:2]))
        write(Entry("whole", first.array))
    outputs = "--write-word-confidence=a.ctm", "--write-lattices=lat.h5"
    tools("decode", *outputs, "model.h5", "one.h5", "two.h5", "a")
    err = tools("decode-lattices", "--write-word-confidence=b.ctm", "lat.h5", "b").err
    assert "short is a partial result" in err and "whole is" not in err
    assert Path("b.ctm").read_text().splitlines()[-1] == Path("a.ctm").read_text().splitlines()[-1]


def test_searches_that_cannot_be_done_are_refused(tools, decoded):
    assert "only one" in tools.refuses("decode-lattices", "--mbr", "--oracle=text", "lat.h5", "hyp", code=2)
    assert "--write-nbest" in tools.refuses("decode-lattices", "--nbest=9", "lat.h5", "hyp", code=2)
    assert "takes lattices" in tools.refuses("decode-lattices", "noisy.h5", "hyp")
    write_lines("one", {"u000": "AB"})
    outcome = tools.attempt("decode-lattices", "--oracle=one", "lat.h5", "hyp")
    assert outcome.code == 1 and "u001: one has no transcript" in outcome.err


@pytest.mark.parametrize("silence", [0.5, 0.137])
def test_rescoring_forgets_the_model_that_decoded(tools, noisy, silence):
    costs = []
    for lm in ("old.arpa", "other.arpa"):
        decode(tools, lm, silence=silence)
        assert "warning" not in tools("rescore-lattices", lm, "new.arpa", "lat.h5", "new.h5").err
        costs.append(nbest_costs(tools, "new.h5"))
    shared = costs[0].keys() & costs[1].keys()
    assert len(shared) > 100
    assert [costs[0][key] for key in shared] == pytest.approx([costs[1][key] for key in shared], abs=0.01)


def test_rescored_lattices_can_be_rescored_again(tools, decoded):
    tools("rescore-lattices", "old.arpa", "new.arpa", "lat.h5", "new.h5")
    assert "with another model" in tools.refuses("rescore-lattices", "old.arpa", "other.arpa", "new.h5", "x")
    tools("rescore-lattices", "new.arpa", "other.arpa", "new.h5", "other.h5")
    before, after = nbest_costs(tools, "new.h5"), nbest_costs(tools, "other.h5")
    new, other, shared = read_arpa("new.arpa"), read_arpa("other.arpa"), before.keys() & after.keys()
    assert len(shared) > 50
    for key in shared:
        change = math.log(10) * (new.log10_sentence(key[1:]) - other.log10_sentence(key[1:]))
        assert after[key] - before[key] == pytest.approx(change, abs=1e-3)


def test_the_wrong_old_model_is_refused(tools, decoded):
    assert "swapped" in tools.refuses("rescore-lattices", "new.arpa", "old.arpa", "lat.h5", "out.h5")
    unchecked = "rescore-lattices", "--check-old=false"
    assert "swapped" in tools.refuses(*unchecked, "new.arpa", "old.arpa", "lat.h5", "out.h5")
    assert "not those of other" in tools.refuses(
        "rescore-lattices", "other.arpa", "new.arpa", "lat.h5", "out.h5"
    )
    random_arpa(Path("few.arpa"), 2, 1, WORDS[1:])
    assert "few.arpa lacks words" in tools.refuses(*unchecked, "few.arpa", "new.arpa", "lat.h5", "out.h5")


def test_a_lexicon_with_probabilities_needs_the_check_turned_off(tools, noisy):
    lines = [f"{word} 0.3 {phones}\n{word} 1.0 {phones} a\n" for word, phones in toy.LEXICON.items()]
    Path("lexiconp").write_text("".join(lines))
    decode(tools, lexicon="lexiconp")
    assert "--check-old=false" in tools.refuses(
        "rescore-lattices", "old.arpa", "new.arpa", "lat.h5", "out.h5"
    )
    unchecked = "rescore-lattices", "--check-old=false"
    assert "warning" not in tools(*unchecked, "old.arpa", "new.arpa", "lat.h5", "out.h5").err
    assert "order of the arguments" in tools(*unchecked, "new.arpa", "old.arpa", "lat.h5", "out.h5").err


def test_words_that_the_new_model_lacks_are_named(tools, decoded):
    def rescoring(*words):
        random_arpa(Path("few.arpa"), 2, 1, words)
        return "rescore-lattices", "--max-failed=50", "old.arpa", "few.arpa", "lat.h5", "out.h5"

    assert "(AB), so paths with them were dropped" in tools(*rescoring(*WORDS[1:])).err
    assert not any("AB" in key for key in nbest_costs(tools, "out.h5"))
    assert "(AB), so they were scored as <unk>" in tools(*rescoring("<unk>", *WORDS[1:])).err
    assert any("AB" in key for key in nbest_costs(tools, "out.h5"))
    assert "letter case" in tools.refuses(*rescoring("<unk>", *map(str.lower, WORDS)))


def test_a_partial_result_is_named_and_pays_for_no_end(tools, noisy):
    corpus = toy.sample_corpus(20, seed=1, noise=4.0)
    write_features("cut.h5", {**corpus.features, "v": toy.MEANS["a"][:1]})
    Path("ends.arpa").write_text(re.sub(r"(?m)^\S+(?= (\S+ )*</s>)", "-9", Path("old.arpa").read_text()))
    assert "v is a partial result" in decode(tools, silence=0, features="cut.h5").err
    costs = []
    for new in ("old.arpa", "ends.arpa"):
        err = tools("rescore-lattices", "old.arpa", new, "lat.h5", "out.h5").err
        assert re.findall(r"warning: (\S+)", err) == ["v"]
        costs.append(min(cost for key, cost in nbest_costs(tools, "out.h5").items() if key[0] == "v"))
    assert costs[0] == costs[1]


def test_later_lattices_of_another_graph_are_refused(tools, noisy, monkeypatch):
    monkeypatch.setattr(rescore_lattices, "_CHECKED_LATTICES", 4)
    entries = []
    for lm, part in (("old.arpa", slice(4)), ("other.arpa", slice(4, None))):
        decode(tools, lm)
        with open_archive("lat.h5") as archive:
            entries += list(archive)[part]
    with create_archive("mixed.h5", archive.header) as write:
        for entry in entries:
            write(entry)
    outcome = tools.attempt("rescore-lattices", "old.arpa", "new.arpa", "mixed.h5", "out.h5")
    assert outcome.code == 1 and "the costs of 4 lattices" in outcome.err
    assert not Path("out.h5").exists()
