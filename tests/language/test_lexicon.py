import pytest

from speechkit.language.lexicon.dictionary import read_lexicon, write_lexicon
from speechkit.runtime.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "lexicon").write_text(text, encoding="utf-8")
        return read_lexicon(tmp_path / "lexicon")

    return read


def plain(lexicon):
    return {
        word: {" ".join(way.phones): way.probability for way in ways}
        for word, ways in lexicon.pronunciations.items()
    }


@pytest.mark.parametrize(
    "text",
    [
        "A ə\nA e ɪ\nBE b iː\n",
        "A\tə\nBE\tb iː\nA\te ɪ\nA\tə\n",
        ";;; CMUdict\nA  ə\nA(2)  e ɪ # the letter\n# a note\nBE  b iː\n",
        "A 1 ə\nA 1 e ɪ\nBE 1.0 b iː\n",
        "A\t1.0\t0.2\t1.1\t0.9\tə\nA\te ɪ\nBE\t1.0\t0.1\t1.0\t1.0\tb iː\n",
    ],
    ids=["Kaldi", "unsorted and repeated", "CMUdict", "lexiconp", "Montreal"],
)
def test_each_toolkits_form_reads_alike(read, text):
    assert plain(read(text)) == {"A": {"ə": 1, "e ɪ": 1}, "BE": {"b iː": 1}}


def test_digits_can_be_phones(read):
    assert plain(read("Y 1 s\nEU 2\nX k s\n")) == {"Y": {"1 s": 1}, "EU": {"2": 1}, "X": {"k s": 1}}


def test_probabilities_survive_writing(read, tmp_path):
    lexicon = read("A 0.25 a\nA 1e-05 e\nB 1 b\n")
    write_lexicon(tmp_path / "copy", lexicon)
    assert plain(read_lexicon(tmp_path / "copy")) == {"A": {"a": 0.25, "e": 1e-5}, "B": {"b": 1}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no words"),
        ("A a\nB\n", "line 2: B has no phones"),
        ("A 0.5\n", "line 1: A has no phones"),
        ("A a\n\nB 1.5 b\n", "line 3: B has the probability 1.5"),
        ("A -0.7 a\n", "line 1: A has the probability -0.7"),
    ],
)
def test_faults_name_their_line(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("typed", "entry"),
    [
        ("hello", "HELLO"),
        ("“Hello,”", "HELLO"),
        ("don’t", "DON'T"),
        ("'em.", "'EM"),
        ("em", "EM"),
        ("us", "us"),
        ("US.", "US"),
        ("Us", None),
        ("[hello]", None),
        ("hell", None),
    ],
)
def test_a_typed_word_finds_its_entry_unless_that_is_ambiguous(read, typed, entry):
    lexicon = read("HELLO h e l o\nDON'T d o n t\n'EM @ m\nEM e m\nUS y u e s\nus a s\n")
    assert lexicon.find(typed) == entry
