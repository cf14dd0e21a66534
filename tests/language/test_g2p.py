"""Grapheme-to-phoneme models: planted spelling rules are learnt, and the search equals brute force."""

import itertools
import math
import random
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.stats import binomtest

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.language.lexicon.g2p.alignment import align_letters
from speechkit.language.lexicon.g2p.model import read_g2p, write_g2p
from speechkit.language.lexicon.g2p.search import best_paths
from speechkit.language.lexicon.g2p.symbols import primary_phones, spelt_in, stressless_phones
from speechkit.language.lexicon.g2p.training import G2pAccuracy, G2pOptions, estimate_g2p, split_words
from speechkit.language.lexicon.g2p.trie import NgramTrie
from speechkit.language.ngram.kneser_ney import train_kneser_ney
from speechkit.runtime.errors import InputError

# A letter with two phones, two letters with one, a silent letter, and one that depends on the next.
SYLLABLES = {
    "ка": "k a",
    "ки": "tʃ i",
    "ко": "k o",
    "ща": "ʃ t a",
    "джо": "dʒ o",
    "да": "d a",
    "жи": "ʒ i",
    "льо": "l o",
    "ли": "l i",
    "мя": "m j a",
}
HANZI = {"中": "ʈʂ ʊ ŋ", "光": "k w a ŋ", "大": "t a", "天": "tʰ j ɛ n", "一": "i", "山": "ʂ a n"}


def planted(syllables):
    """A lexicon of words that are strings of these syllables."""
    rng = random.Random(0)
    words = [rng.choices(list(syllables), k=rng.randint(1, 5)) for _ in range(900)]
    return {"".join(word): " ".join(map(syllables.get, word)) for word in words}


def write_planted(syllables=SYLLABLES):
    lines = [f"{word} {phones}\n" for word, phones in planted(syllables).items()]
    Path("lexicon").write_text("".join(lines), "utf-8")


def random_sentences():
    rng = random.Random(1)
    return [rng.choices("abcde", [8, 4, 3, 2, 1], k=rng.randint(1, 7)) for _ in range(400)]


@pytest.mark.parametrize("syllables", [SYLLABLES, HANZI], ids=["cyrillic", "hanzi"])
def test_planted_rules_are_learnt_in_any_script(tools, syllables):
    write_planted(syllables)
    outcome = tools.attempt("train-g2p", "--hold-out=0.2", "lexicon", "g2p.h5")
    training, held_out = split_words(read_lexicon("lexicon"), 0.2)
    count = len(held_out.pronunciations)
    assert "stress aside: 100.00% right" in outcome.err and f"{count} of {count} held-out" in outcome.err
    assert f"done {len(training.pronunciations)} words" in outcome.err
    model = read_g2p("g2p.h5")
    assert model.name == "g2p.h5"
    assert {word: model.guess(word.upper()) for word in held_out.pronunciations} == held_out.pronunciations
    assert model.guess("latin") == ()


def test_held_out_words_are_not_trained_on(tools):
    rng = random.Random(2)
    words = ("".join(letters) for letters in itertools.product("abcdef", repeat=3))
    Path("lexicon").write_text(
        "".join(f"{word} {' '.join(rng.choices('PQRSTUVW', k=3))}\n" for word in words)
    )
    line = next(
        line
        for line in tools.attempt("train-g2p", "--hold-out=0.3", "lexicon", "g2p.h5").err.splitlines()
        if "stress aside" in line
    )
    assert float(line.split(": ")[-1].split("%")[0]) < 5


def test_the_forms_of_a_word_are_held_out_together():
    entry = (LexiconEntry(("A",)),)
    words = [form for word in planted(SYLLABLES) for form in (word, word.upper())]
    training, held_out = (
        set(p.pronunciations) for p in split_words(Lexicon(dict.fromkeys(words, entry)), 0.25)
    )
    assert {word.lower() for word in training}.isdisjoint(word.lower() for word in held_out)
    assert len(held_out) / len(words) == pytest.approx(0.25, abs=0.06)


def test_the_interval_is_wilsons():
    for right in (0, 31, 50):
        expected = binomtest(right, 50).proportion_ci(method="wilson")
        assert G2pAccuracy(50, 0, 0).interval(right) == pytest.approx(100 * np.array(expected), abs=0.01)


def test_letters_get_their_own_phones_and_an_abbreviation_gets_them_all():
    entries = {**planted(SYLLABLES), "щ": "ʃ t a k a d a"}
    lengths = dict(
        zip(entries, align_letters(list(entries), [p.split() for p in entries.values()]), strict=True)
    )
    assert all(sum(lengths[word]) == len(phones.split()) for word, phones in entries.items())
    assert (lengths["ща"], lengths["льо"], lengths["ка"], lengths["щ"]) == ([2, 1], [1, 0, 1], [1, 1], [7])


@pytest.mark.parametrize("most_ngrams", [None, 300])
def test_the_search_finds_the_paths_and_costs_of_brute_force(most_ngrams):
    ngrams = train_kneser_ney(random_sentences(), 4, most_ngrams=most_ngrams)
    spans = np.array([(2, 5), (4, 7), (2, 4), (2, 7), (0, 1)], np.int32)
    moves, no_stress = np.zeros((5, 1, 5), np.int32), np.zeros(7, np.int32)
    paths, costs = best_paths(NgramTrie.from_model(ngrams), spans, moves, no_stress, no_stress, 90, 0)

    def cost(path):
        tokens = np.array([[1, *path]])
        return -math.log(10) * sum(ngrams.log10_ngrams(tokens[:, :end])[0] for end in range(2, 7))

    exact = {path: cost(path) for path in itertools.product(*(range(*span) for span in spans))}
    found = dict(zip(map(tuple, paths.tolist()), costs, strict=True))
    assert list(costs) == sorted(costs) and len(found) == len(paths) > 50
    assert found == pytest.approx({path: exact[path] for path in found}, abs=0.3)  # costs are rounded
    assert set(sorted(exact, key=exact.get)[:40]) <= set(found)


def test_a_pruned_model_is_smaller_and_still_sums_to_one():
    full, pruned = (train_kneser_ney(random_sentences(), 4, most_ngrams=most) for most in (None, 200))
    assert 150 < sum(len(n.words) for n in pruned.orders) <= 200 < sum(len(n.words) for n in full.orders) / 2
    for history in full.orders[2].words:
        rows = np.array([[*history, word] for word in range(len(full.words))])
        assert (10 ** pruned.log10_ngrams(rows)).sum() == pytest.approx(1)


def test_a_guess_is_never_empty_even_if_its_letters_are_nearly_always_silent():
    entries = {**planted(SYLLABLES), "ъка": "k a", "ъ": "ə"}
    lexicon = Lexicon({word: (LexiconEntry(tuple(phones.split())),) for word, phones in entries.items()})
    model = estimate_g2p(lexicon, G2pOptions(order=1))
    assert model.guess("ь") == ()
    assert all(entry.phones for entry in model.guess("ъь", 5)) and model.guess("ъь")


@pytest.mark.parametrize(
    ("word", "letters"),
    [
        ("NAÏVE", "naive"),
        ("cafe\u0301", "café"),
        ("Straße", "strasse"),
        ("Ærø", "aero"),
        ("ǿ", "o"),
        ("İz", "iz"),
        ("ﬁn", "fin"),
        ("o’er", "o'er"),
        ("co\u00adop–x.", "coopx"),
        *((word, "") for word in ["r2d2", "x²", "c#", "<unk>", "naïveя", "'", "", "a b"]),
    ],
)
def test_a_word_is_spelt_in_the_letters_that_a_model_has(word, letters):
    assert spelt_in(word, set("abcdefghijklmnopqrstuvwxyzé'")) == letters


def test_stress_is_told_from_tone():
    assert stressless_phones(["AH0", "AH1", "T"]) == {"AH0": "AH", "AH1": "AH", "T": "T"}
    assert stressless_phones(["ˈa", "ˌa", "t"]) == {"ˈa": "a", "ˌa": "a", "t": "t"}
    tones = ["a0", "a1", "a2", "a3", "m"]
    assert list(stressless_phones(tones).values()) == tones and not primary_phones(tones)
    assert primary_phones(["AH0", "AH1", "AH2", "T"]) == {"AH1"}


def test_markup_numbers_and_endless_words_teach_nothing(tools):
    write_planted()
    with Path("lexicon").open("a", encoding="utf-8") as lexicon:
        lexicon.write(f"<unk> spn\n!SIL sil\nка2 k a d v a\n{'z' * 500} z\n")
    assert "1 words have over 60 letters" in tools.attempt("train-g2p", "lexicon", "g2p.h5").err
    assert set(read_g2p("g2p.h5").letters) == set("".join(SYLLABLES))


def test_a_lexicon_of_one_word_trains_and_is_summarised(tools):
    Path("lexicon").write_text("ab A B\n")
    tools("train-g2p", "lexicon", "g2p.h5")
    assert read_g2p("g2p.h5").guess("ba") == (LexiconEntry(("B", "A")),)
    assert "2: A, B" in tools.attempt("archive-info", "g2p.h5").out
    write_g2p("again.h5", replace(read_g2p("g2p.h5"), name="other"))
    assert Path("again.h5").read_bytes() == Path("g2p.h5").read_bytes()


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("<unk> spn\n42 F\n", ["lexicon", "g2p.h5"], "has no word that is spelt in letters"),
        ("ab A B\n", ["--hold-out=0.1", "lexicon", "g2p.h5"], "too few words (1) to hold out"),
        ("ab A B\n", ["lexicon", "lexicon"], "would be overwritten"),
    ],
)
def test_bad_input_gets_one_line(tools, text, arguments, message):
    Path("lexicon").write_text(text)
    outcome = tools.attempt("train-g2p", *arguments)
    assert outcome.code == 1 and message in outcome.err.splitlines()[-1]
    assert Path("lexicon").read_text() == text and not Path("g2p.h5").exists()


@pytest.mark.parametrize(
    "key", ["graphones.letters", "ngrams.tokens", "ngrams.is_first", "ngrams.is_history", "ngrams.order"]
)
def test_a_damaged_model_is_refused(tools, key):
    write_planted()
    tools("train-g2p", "lexicon", "g2p.h5")
    with h5py.File("g2p.h5", "r+") as file:
        file[key][0] = 2000 if key == "graphones.letters" else file[key][0] ^ 127
    with pytest.raises(InputError, match="is damaged"):
        read_g2p("g2p.h5")
