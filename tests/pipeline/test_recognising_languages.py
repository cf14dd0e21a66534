"""A word list, a language model or a grammar for a recogniser's own HMMs and lexicon."""

from pathlib import Path

import pytest

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import Topology
from speechkit.pipeline.recognising.languages import LanguageOptions, language_search
from speechkit.pipeline.recognising.new_words import with_new_words
from speechkit.search.decoder import DecodeOptions
from tests import toy


@pytest.mark.parametrize("kind", ["lm", "words", "grammar"])
def test_each_kind_of_language_finds_the_planted_words(tools, system, kind, caplog):
    corpus = toy.sample_corpus(5, seed=7, noise=0.3)
    toy.write_lines("said", toy.sample_corpus(40).text)
    tools("train-lm", "said", "lm")
    Path("words").write_text("\n".join([*toy.LEXICON, "ZZZ"]))
    Path("grammar").write_text(f"<s> ::= <w> | <w> <s>\n<w> ::= {' | '.join(toy.LEXICON)}\n")
    model = read_acoustic_model("model.h5")
    options = DecodeOptions(lm_weight=2)
    search = language_search(LanguageOptions(**{kind: kind}), model.hmms, read_lexicon("lexicon"), options)
    for key, frames in corpus.features.items():
        assert " ".join(search(key, model, frames).words) == corpus.text[key]
    assert ("(1 in all): ZZZ" in caplog.text) == (kind == "words")


@pytest.mark.parametrize(
    ("known", "phones", "added"),
    [
        (
            {"ONE": "w ah n", "TWO": "t uw"},
            "w ah n t uw s",
            {"nuts": "n ah t s", "2": "t uw", "snoot": "s n uw t", "snut": "s n ah t", "beige": None},
        ),
        ({"pes": "p e s", "les": "l e s"}, "p e s l", {"Ples": "p l e s", "pas": None}),
        ({"chat": "S a", "eau": "o"}, "S a o", {"chat-eau": "S a o", "show": None}),
    ],
)
def test_new_words_are_said_in_the_manner_of_the_lexicon(known, phones, added):
    names = ("sil", "spn", *phones.split())
    lexicon = Lexicon({word: (LexiconEntry(tuple(said.split())),) for word, said in known.items()})
    grown = with_new_words(lexicon, list(added), PhoneSet(names, Topology.left_to_right([1] * len(names))))
    first = {
        word: entries and " ".join(entries[0].phones)
        for word in added
        for entries in [grown.pronunciations.get(word)]
    }
    assert first == added
