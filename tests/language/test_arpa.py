import gzip
import math

import numpy as np
import pytest

from speechkit.language.ngram.arpa import BEGIN, END, IMPOSSIBLE, read_arpa, write_arpa
from speechkit.language.ngram.perplexity import measure_perplexity
from speechkit.language.text.sentences import read_sentences
from speechkit.runtime.errors import InputError

ARPA = r"""\data\
ngram 1=4
ngram 2=3
ngram 3=1

\1-grams:
-0.9	</s>
-99	<s>	-0.3
-0.5	yes	-0.2
-0.7	no

\2-grams:
-0.1	<s> yes	-0.05
-0.4	yes no	-0.15
-0.6	no </s>

\3-grams:
-0.25	<s> yes no

\end\
"""
BY_HAND = {
    "": -0.3 - 0.9,
    "yes no": -0.1 - 0.25 + (-0.15 - 0.6),
    "yes yes": -0.1 + (-0.05 - 0.2 - 0.5) + (-0.2 - 0.9),
    "no yes": (-0.3 - 0.7) - 0.5 + (-0.2 - 0.9),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "lm.arpa"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_arpa(path)

    return read


def entries(model):
    return {
        tuple(model.words[i] for i in row): (probability, backoff)
        for ngrams in model.orders
        for row, probability, backoff in zip(
            ngrams.words, ngrams.log10_probability, ngrams.log10_backoff, strict=True
        )
    }


@pytest.mark.parametrize(
    "content",
    [
        ARPA,
        gzip.compress(ARPA.encode()),
        ARPA.replace("\n", "\r\n").encode("utf-16"),
        ARPA.replace("\t", "  ").replace("=", " = "),
        ARPA.replace("s>", "S>"),
        ARPA.replace("<s> yes", "<S> yes"),
        ARPA.replace("-99", "-inf"),
        "It starts at\n\\data\\\nngram 1=nr\n\\1-grams:\np wd\nand ends at\n\\end\\\n" + ARPA + "Thanks.\n",
        ARPA.replace("<s> yes no", "<s> yes no\t-3"),
    ],
    ids=["plain", "gzip", "windows", "spaces", "upper marks", "mixed marks", "inf", "prose", "idle back-off"],
)
def test_scores_equal_those_worked_by_hand(read, content, caplog):
    model = read(content)
    assert model.words == (END, BEGIN, "yes", "no")
    assert [ngrams.words.dtype for ngrams in model.orders] == [np.int32] * 3
    assert model.orders[0].log10_probability[1] == IMPOSSIBLE
    for sentence, expected in BY_HAND.items():
        assert model.log10_sentence(sentence.split()) == pytest.approx(expected)
    assert not caplog.text


def test_an_unknown_word_is_impossible(read):
    assert read(ARPA).log10_sentence(["yes", "maybe"]) == -math.inf


@pytest.mark.parametrize("heading", ["\\4-grams:\n", ""])
def test_an_empty_order_changes_nothing(read, heading):
    model = read(ARPA.replace("3=1\n", "3=1\nngram 4=0\n").replace("\\end", heading + "\\end"))
    assert model.orders[3].words.shape == (0, 4)
    assert model.log10_sentence(["yes", "no"]) == pytest.approx(BY_HAND["yes no"])


def test_missing_sentence_marks_are_added(read, caplog):
    model = read("\\data\\\nngram 1=2\n\\1-grams:\n-0.3 a\n-0.4 b\n\\end\\\n")
    assert model.orders[0].words[:, 0].tolist() == [0, 1, 2, 3]
    assert model.log10_sentence(["a", "b"]) == pytest.approx(-0.7)
    assert "no 1-gram for </s>" in caplog.text
    model = read(ARPA.replace("-99\t<s>\t-0.3\n", "").replace("1=4", "1=3"))
    assert model.log10_sentence(["yes", "no"]) == pytest.approx(BY_HAND["yes no"])


def test_missing_histories_get_their_backed_off_probability(read):
    model = read(
        ARPA.replace("3=1\n", "3=1\nngram 4=1\n").replace("\\end", "\\4-grams:\n-0.01 yes yes no no\n\\end")
    )
    listed = entries(model)
    assert all(ngram[:-1] in listed for ngram in listed if len(ngram) > 1)
    assert listed["yes", "yes"] == pytest.approx((-0.2 - 0.5, 0))
    assert listed["yes", "yes", "no"] == pytest.approx((-0.4, 0))
    assert model.log10_words(["yes", "yes", "no", "no"])[3] == pytest.approx(-0.01)


def test_ngrams_that_cross_sentences_are_dropped(read):
    crossing = ARPA.replace("2=3", "2=5").replace("\\2-grams:", "\\2-grams:\n-1 <s> <s>\n-1 </s> yes")
    assert entries(read(crossing)) == entries(read(ARPA))


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [("2=3", "2=7", "declares 7 2-grams but lists 3"), ("no </s>\n", "no </s>\n-2 yes no\n", "line 16")],
)
def test_wrong_counts_and_repeats_are_read_with_a_warning(read, caplog, old, new, warning):
    assert entries(read(ARPA.replace(old, new))) == entries(read(ARPA))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("yes no\t-0.15", "yes maybe", "line 14: maybe is not among the 1-grams"),
        ("-0.4\t", "-0,4\t", "line 14: .* is not a 2-gram"),
        ("-0.4\tyes no", "-0.4\tyes no no", "line 14: .* is not a 2-gram"),
        ("-0.4\t", "0.4\t", "line 14: a number is out of range"),
        ("-0.15", "nan", "line 14: a number is out of range"),
        ("ngram 3=1\n", "", "line 16: expected"),
        ("\\3-grams", "\\2-grams", "line 17: expected"),
        ("\\data\\", "", "not an ARPA language model"),
    ],
)
def test_a_fault_is_named(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(ARPA.replace(old, new))


def test_a_file_cut_anywhere_is_refused(read):
    for length in range(len(ARPA) - 1):
        with pytest.raises(InputError):
            read(ARPA[:length])
    with pytest.raises(InputError, match="cut short: it stops in the 2-grams"):
        read(ARPA[: ARPA.index("yes no") + 5])


@pytest.mark.parametrize("name", ["copy.arpa", "copy.arpa.gz"])
def test_what_is_written_reads_back(read, tmp_path, name):
    model = read(ARPA)
    write_arpa(tmp_path / name, model)
    assert entries(read_arpa(tmp_path / name)) == entries(model)


def test_an4s_model_is_found_behind_its_prose(corpora):
    model = read_arpa(corpora / "an4/etc/an4.lm")
    assert [len(ngrams.words) for ngrams in model.orders] == [107, 1]
    assert model.log10_sentence(["YES"]) == pytest.approx(2 * -2.0253)


def test_the_librispeech_model_has_the_perplexity_that_its_maker_measured(corpora):
    folder = corpora / "LibriSpeech"
    if not (folder / "lm.arpa.gz").exists():
        pytest.skip("needs LibriSpeech/lm.arpa.gz")
    files = [file for speaker in (19, 1867, 3242, 4640) for file in folder.glob(f"*/{speaker}/*/*.trans.txt")]
    sentences = [sentence for file in files for sentence in read_sentences(file)]
    assert round(measure_perplexity(read_arpa(folder / "lm.arpa.gz"), sentences).value) == 273
