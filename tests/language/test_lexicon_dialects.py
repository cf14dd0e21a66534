"""A lexicon means the same in every toolkit's form and every spreadsheet's, and what is doubtful is named."""

import pytest

from speechkit.language.lexicon.dictionary import read_lexicon, write_lexicon
from speechkit.language.text.sentences import read_vocabulary
from speechkit.runtime.errors import InputError

ROWS = [("ON", 0.9, "AA N"), ("NO", 1, "N OW"), ("OWN", 0.25, "OW N"), ("OH", 1, "OW"), ("NON", 1, "N AA N")]


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "lexicon").write_text(text, encoding="utf-8")
        return {
            word: {" ".join(entry.phones): entry.probability for entry in entries}
            for word, entries in read_lexicon(tmp_path / "lexicon").pronunciations.items()
        }

    return read


def written(form):
    """`ROWS` in a form whose text before any ¶ is its head."""
    head, _, line = form.rpartition("¶")
    wide = str.maketrans("0123456789.", "０１２３４５６７８９．")
    return head + "".join(
        line.format(
            n=n, w=word, p=p, ph=phones, cells=phones.replace(" ", ","), comma=str(p).replace(".", ","),
            percent=f"{p:.0%}", wide=str(p).translate(wide),
        ) + "\n"
        for n, (word, p, phones) in enumerate(ROWS)
    )  # fmt: skip


@pytest.mark.parametrize(
    "form",
    [
        "{w} {p} 0.2 1.1 0.9 {ph}",
        "{w}\t{p}\t0\t1\t1\t{ph}",
        "{w} [{w}] {p} {ph} sp",
        '"{w}" [] {p} {ph}',
        "{w} @{p:.2f} [{w}] {ph}",
        "{w}\t{comma}\t{ph}",
        "{w} {wide} {ph}",
        "{w}\t{percent}\t{ph}\t\t\n\t\t",
        "{w}\t{ph}\t{p:.2f}",
        "{w},{p},{ph}",
        "{w}\t{p:.4f}\t{ph}",
        "{w}, {p}, {cells},,\n,,,",
        '{w},"{comma}",{ph}',
        "{w};{comma};{ph}\n;;",
        '"{w}"\t"{p}"\t"{ph}"',
        '"{w}" {p} "{ph}"',
        '"{w} {p} {ph}"',
        "{w} {p} {ph},,",
        "sep=;\n¶{w};{percent};{ph}",
        "My words, 2024;;\n;;\nWord;Probability;Phones\n¶{w};{comma};{ph}",
        ",Pronunciation,gloss,word,prob\n¶{n},{ph},a small word,{w},{p}",
        "word,prob,phone 1,phone 2\n¶{w},{p},{cells}",
        "word probability phones\n¶{w} {p} {ph}",
    ],
)
def test_words_with_probabilities_read_alike(read, caplog, form):
    assert read(written(form)) == {word: {phones: p} for word, p, phones in ROWS}
    assert not caplog.text


@pytest.mark.parametrize(
    "form",
    [
        "{w},{cells}",
        "{w} = {ph}",
        "{w} {w} {ph}",
        "{w} {ph} sp\n{w} {ph} sil",
        "{w}\t[{w} as shown]\t{ph}",
        "{w} {{{w}}} {ph}",
        "0\t[{w}]\t{ph}",
        "<name> @-1.5 {w} [{w}] {ph}",
        "% FIRST\n¶{w}\t{ph}\n%NEXT",
        "{w}\t/{ph}/",
        "{w} [{ph}]",
    ],
)
def test_words_without_probabilities_read_alike(read, caplog, tmp_path, form):
    assert read(written(form)) == {word: {phones: 1} for word, _, phones in ROWS}
    assert {*read_vocabulary(tmp_path / "lexicon")} == {word for word, *_ in ROWS}
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("A\t1\t0.0\t0.0\t0.0\ta\nB\tb\n", {"A": "a", "B": "b"}),
        ("A 1 a\nB 1 b\nC 1 c\nD d\n", {"A": "a", "B": "b", "C": "c", "D": "d"}),
        ('\\\'EM @ m\ncaf\\303\\251 k a\n"A B" a b\n', {"'EM": "@ m", "café": "k a", "A B": "a b"}),
        ("今日+名詞 [今日] ky o:\nDICEND\n", {"今日+名詞": "ky o:", "今日": "ky o:"}),
        ("a\tə\nvitamin a\tv ɪ t ə m ɪ n ə\n", {"a": "ə", "vitamin a": "v ɪ t ə m ɪ n ə"}),
        ("A a\nB b\nNEW YORK\tn u j o k\n", {"A": "a", "B": "b", "NEW YORK": "n u j o k"}),
        ("church\tˈt͡ʃɜːt͡ʃ\nan ape\tən ˈe.pʰ\n", {"church": "t͡ʃ ɜː t͡ʃ", "an ape": "ə n e pʰ"}),
        ("pie\tp aɪ\ntie\t/ˈtaɪ/\n", {"pie": "p aɪ", "tie": "t aɪ"}),
        ("ago\tə . ˈ ɡ o\nlow\tˈl o\n", {"ago": "ə ɡ o", "low": "l o"}),
        ("ago\tə ɡ ˈo\n", {"ago": "ə ɡ ˈo"}),
        (
            ', sil\n"QUOTE k " o\nneuf n 9 f\neux 2\n',
            {",": "sil", '"QUOTE': 'k " o', "neuf": "n 9 f", "eux": "2"},
        ),
        ('at\t" { t\nout\t{ } t\n"\tk w\n', {"at": '" { t', "out": "{ } t", '"': "k w"}),
        ("ma m a 1\nmama m a 1 m a 5\na @1\n", {"ma": "m a 1", "mama": "m a 1 m a 5", "a": "@1"}),
        ("% SIL\n[noise] [NSN]\n++UM++ +UM+\n", {"%": "SIL", "[noise]": "[NSN]", "++UM++": "+UM+"}),
        ("one one\nthree three\n", {"one": "one", "three": "three"}),
    ],
)
def test_each_entry_gets_its_own_word_and_phones(read, caplog, tmp_path, text, expected):
    assert read(text) == {word: {phones: 1} for word, phones in expected.items()}
    assert not caplog.text
    write_lexicon(tmp_path / "copy", read_lexicon(tmp_path / "lexicon"))
    assert read((tmp_path / "copy").read_text("utf-8")) == read(text)


def test_printed_ipa_may_give_several_pronunciations(read):
    assert read("far\t/fɑː(ɹ)/, /fa/\n") == {"far": {"f ɑː ɹ": 1, "f ɑː": 1, "f a": 1}}


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("Lexicon of the valley\n¶{w},{ph}", "line 1: `Lexicon of the valley` is taken for a title"),
        ("Sana\tÄäntämys\n¶{w}\t{ph}", "line 1: `Sana Ääntämys` is taken for a title"),
        ("{w}\tNOUN\t{ph}", "line 1: the column with `NOUN` is not phones"),
    ],
)
def test_what_is_passed_over_is_named(read, caplog, form, message):
    assert read(written(form)) == {word: {phones: 1} for word, _, phones in ROWS}
    assert message in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\ta b\ta c\n", "line 1: A has several columns of text"),
        ("A,a b\n,a c\nB,b\n", "line 2: the word's cell is empty"),
        ("A\ta b\n\ta c\nB\tb\n", "line 2: the word's cell is empty"),
        ("A,0.5,a b\nB,n/a,b\nC,0.5,c\n", "line 2: B has the probability `n/a`"),
        ("0.5 a\n0.2 b\n0.1 c\n", "line 1: a number stands for the word"),
        ("caf\\351 k a\n", "line 1: the escapes in .* are not UTF-8"),
    ],
)
def test_what_is_unclear_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize("phone", ["0.5", "27", "SEVEN", "SEHVAHN", "(N)", "N,", "n", "0W", "TH/"])
def test_a_doubtful_phone_is_named_with_its_line(read, caplog, corpora, phone):
    lines = (corpora / "an4/etc/an4.dic").read_text().splitlines()
    read("\n".join([*lines[:50], f"SLIP S {phone} P", *lines[50:]]))
    (warning,) = caplog.messages
    assert f"line 51: the phone `{phone}` of SLIP" in warning


def test_a_column_of_counts_is_named(read, caplog):
    read(written("{w} 2{n} {ph}"))
    assert "line 1: the phone `20` of ON looks like a count" in caplog.text


@pytest.mark.parametrize("path", ["an4/etc/an4.dic", "cmudict/cmudict.dict"])
def test_real_lexicons_raise_no_doubt(corpora, caplog, path):
    assert len(read_lexicon(corpora / path).phones) in (33, 69)
    assert not caplog.text


def test_affricates_need_no_tie_bar_in_a_lexicon_that_has_none(read):
    text = "chin\ttʃɪn\njudge\tdʒʌdʒ\ncats\tkæts\n"
    assert read(text) == {"chin": {"tʃ ɪ n": 1}, "judge": {"dʒ ʌ dʒ": 1}, "cats": {"k æ t s": 1}}
    assert read("czy\tt͡ʃɨ\ntrzy\ttʃɨ\nkot\tkɔt\n")["trzy"] == {"t ʃ ɨ": 1}
