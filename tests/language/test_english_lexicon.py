"""The built-in English pronunciations and guesses."""

import re
from collections import Counter

import pytest

from speechkit.language.lexicon import english
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.lexicon.english import english_g2p, english_pronunciations, english_words
from speechkit.language.lexicon.g2p.model import G2pModel
from speechkit.language.lexicon.g2p.training import G2pOptions, estimate_g2p, measure_g2p, split_words
from speechkit.runtime.errors import InputError

ARPABET = re.compile(r"[AEIOU][A-Z][012]|[^AEIOU][A-Z]?")


def texts(entries):
    return [" ".join(entry.phones) for entry in entries]


@pytest.fixture(scope="module")
def cmudict(corpora):
    return read_lexicon(corpora / "cmudict/cmudict.dict")


def test_common_words_and_their_weak_forms_have_their_stress():
    expected = {
        "the": ["DH AH0", "DH IY0"],
        "a": ["AH0", "EY1"],
        "of": ["AH1 V"],
        "to": ["T UW1", "T IH0", "T AH0"],
        "and": ["AH0 N D", "AE1 N D"],
        "is": ["IH1 Z"],
        "mr": ["M IH1 S T ER0"],
        "today": ["T AH0 D EY1", "T UW0 D EY1"],
    }
    found = english_pronunciations(iter([*expected, "the(2)", "The", "zzyzxq", ""]))
    assert {word: texts(entries) for word, entries in found.items()} == expected


def test_the_headwords_are_those_of_cmudict(cmudict):
    assert set(english_words()) == set(cmudict.pronunciations)


def test_restored_stress_is_cmudicts(cmudict, corpora):
    def wrong(words):
        found = english_pronunciations(words)
        assert all(ARPABET.fullmatch(p) for entries in found.values() for e in entries for p in e.phones)
        return [word for word, entries in found.items() if set(entries) - set(cmudict.pronunciations[word])]

    transcripts = (corpora / "LibriSpeech").rglob("*.trans.txt")
    counts = Counter(word for path in transcripts for word in path.read_text().lower().split())
    assert not wrong(word for word, _ in counts.most_common(300))
    sample = sorted(english_words())[::40]
    assert len(wrong(sample)) < 0.01 * len(sample)


def test_a_pronunciation_that_the_model_cannot_spell_is_stressed_by_rule(monkeypatch):
    assert english_g2p().with_stress("cat", ["D", "AO", "G"]) is None
    monkeypatch.setattr(G2pModel, "with_stress", lambda *_: None)
    found = english_pronunciations(["about", "butter", "shh"])
    assert [texts(entries)[0] for entries in found.values()] == ["AH0 B AW1 T", "B AH1 T ER0", "SH"]


def test_guesses_are_distinct_ranked_and_stressed():
    assert "blorking" not in english_words()
    assert texts(english_g2p().guess("Blörking")) == ["B L AO1 R K IH0 NG"]
    guesses = english_g2p().guess("kubernetes", 6)
    probabilities = [entry.probability for entry in guesses]
    assert probabilities[0] == 1 and probabilities == sorted(probabilities, reverse=True)
    assert len({re.sub(r"\d", "", text) for text in texts(guesses)}) == 6
    assert all(ARPABET.fullmatch(phone) for phone in english_g2p().phones)


@pytest.mark.parametrize("word", ["r2d2", "3d", "привет", "'", "-", "", "<unk>"])
def test_a_word_that_is_not_spelt_in_english_letters_gets_no_guess(word):
    assert english_g2p().guess(word) == ()


def test_a_word_of_a_thousand_letters_gets_a_guess():
    assert len(english_g2p().guess("blork" * 200)[0].phones) > 800


def test_a_missing_dictionary_gets_one_line(monkeypatch):
    monkeypatch.setattr(english, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install .*pocketsphinx"):
        english._cmudict.__wrapped__()


@pytest.mark.slow
def test_seven_in_ten_unseen_words_are_guessed_right(cmudict):
    training, held_out = split_words(cmudict, 0.02)
    accuracy = measure_g2p(estimate_g2p(training, G2pOptions()), held_out)
    assert accuracy.interval(accuracy.right)[0] > 70
