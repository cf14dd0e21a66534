"""From typed English to spoken words, and telling English from other languages."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speechkit.language.text.english.detection import is_plainly_not_english
from speechkit.language.text.english.numerals import cardinal
from speechkit.language.text.english.readings import read_tokens


@pytest.fixture(scope="module")
def is_known():
    cmudict = Path(find_spec("pocketsphinx").origin).parent / "model/en-us/cmudict-en-us.dict"
    return {line.split()[0] for line in cmudict.read_text("utf-8").splitlines()}.__contains__


def can_be_said(readings, said):
    words, reached = tuple(said.split()), {0}
    for part in (part for reading in readings for part in reading):
        reached = {at + len(way) for at in reached for way in part if words[at : at + len(way)] == way}
    return len(words) in reached


SAID = """
27 = twenty seven | two seven
105 = one hundred five | a hundred and five | one oh five | one zero five
1984 = nineteen eighty four | one thousand nine hundred and eighty four
2005 = two thousand and five | twenty oh five
1,200 = twelve hundred | a thousand two hundred
2,000,017 = two million and seventeen | two million seventeen
90210 = nine oh two one oh | ninety thousand two hundred ten
007 = double oh seven
-0.25 = minus zero point two five | negative point two five
3.14159 = three point one four one five nine
½ 1¾ = a half one and three quarters
2 1/2 = two and a half
24/7 = twenty four seven
21st 100th = twenty first hundredth
'90s 1800's = nineties eighteen hundreds
10–20% = ten to twenty percent
3-0 = three nil | three to nothing
3 - 2 = three to two | three two | three minus two
3:05pm = three oh five p. m. | five past three p. m.
15:45 = fifteen forty five | quarter to four
9:00 AM = nine o'clock a. m. | nine a. m.
5/6/2020 = may sixth twenty twenty | the fifth of june two thousand and twenty
2020-05-06 = may sixth twenty twenty
May 5, = may fifth | may the fifth | may five
5 Sept. = the fifth of september
$5 million = five million dollars
$5-10 billion = five to ten billion dollars
$1 = a dollar | one dollar
$12.95 = twelve dollars and ninety five cents | twelve ninety five
£0.50 €2.5m = fifty pence two point five million euros
$ 5 = five dollars
1 kg 60mph = one kilogram sixty miles an hour
five km = five kilometers
-5°C 3µm = minus five degrees celsius three microns
5'10" = five foot ten | five feet ten inches
(555) 123-4567 = five five five one two three four five six seven
1-800-555-0199 = one eight hundred five five five oh one nine nine
Henry VIII's = henry the eighth's
World War I = world war one
CHAPTER XIV = chapter fourteen
& % @ + = and percent at plus
# $ / × § = number dollars slash times section
2+2=4 = two plus two equals four
#1 R&amp;D = number one r. and d.
Dr. Lee, Elm Dr. = doctor lee elm drive
St. John St. = saint john street
Mr Li vs. No. 5, etc. = mister li versus number five etc.
e.g., = for example | e. g.
the US = the u. s. | the us
the XKCD PDFs = the x. k. c. d. p. d. f.'s
MP3 B2B COVID-19 3rd-party = m. p. three b. two b. covid nineteen third party
4x4 v1.2.3 = four by four v. one point two point three
https://www.example.org/help = example dot org slash help
jo_b@mit.edu = jo underscore b. at m. i. t. dot e. d. u.
he/she = he she | he or she | he slash she
"""


@pytest.mark.parametrize("row", SAID.strip().splitlines())
def test_what_people_say_is_among_the_readings(row, is_known):
    typed, ways = row.split(" = ")
    readings = read_tokens(typed.split(), is_known)
    for said in ways.split(" | "):
        assert can_be_said(readings, said), said


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("“Don’t,” _go_ *now*… ‘here’ —yes— (see)", "don't go now here yes see"),
        ("ﬁne hy\xadphen zero\u200b Café cafe\u0301 ｗｉｄｅ", "fine hyphen zero cafe cafe wide"),
        ("'em goin' 'dogs' don&#8217;t <i>so</i> [T]he", "'em goin' dogs don't so the"),
        (
            "word,word wait...what up--down well-known tea-stained",
            "word word wait what up down well-known tea stained",
        ),
        ("Zorblat's naïvetz B U.S.", "zorblat's naïvetz b. u.s."),
        (
            "[laughs], <unk> {cough} (laughs) 日本語。 Привет!",
            "[laughs] <unk> {cough} (laughs) 日本語 привет",
        ),
        ("IT IS US I MIX A PART I PLAYED", "it is us i mix a part i played"),
        ("the part I played in no sun. Mix it", "the part i played in no sun mix it"),
        ("<s> — ... ♪ * >> </s>", ""),
    ],
)
def test_ordinary_words_have_one_reading(typed, words, is_known):
    parts = [part for reading in read_tokens(typed.split(), is_known) for part in reading]
    assert parts == [((word,),) for word in words.split()]


def test_the_currency_is_said_within_the_token_of_the_scale(is_known):
    amount, scale = read_tokens(["$5", "million."], is_known)
    assert amount == ((("five",),),)
    assert [part[0] for part in scale] == [("million",), ("dollars",)]


@given(st.integers(0, 10**15 - 1))
def test_a_cardinal_adds_up_to_its_number(number):
    values = {cardinal(small): small for small in (*range(20), *range(20, 100, 10))}
    scales = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
    total = group = 0
    for word in cardinal(number).split():
        if word in scales:
            total, group = total + group * scales[word], 0
        else:
            group = group * 100 if word == "hundred" else group + values[word]
    assert total + group == number


PIECES = [*"0123456789,.-/:'\"$£%#&xsAIé½²°①٣μ[]\u0301\u200b", "000", "th", "May", "km", "www.", "million"]


@settings(max_examples=500, deadline=None)
@given(tokens=st.lists(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(), max_size=4))
def test_any_tokens_get_well_formed_readings(tokens, is_known):
    readings = read_tokens(tokens, is_known)
    assert len(readings) == len(tokens)
    for token, reading in zip(tokens, readings, strict=True):
        assert reading or not any(digit in token for digit in "0123456789") or "&" in token
        for part in reading:
            assert any(part)
            assert len(set(part)) == len(part) <= 12
            assert all(word and word == word.lower() for phrase in part for word in phrase)
    assert is_plainly_not_english(tokens, is_known) in (True, False)


def test_an_absurd_number_is_read_digit_by_digit(is_known):
    assert read_tokens(["7" * 5000], is_known) == [((("seven",),),) * 5000]


@pytest.mark.parametrize(
    "text",
    [
        "Ich habe heute keine Zeit, weil ich arbeiten muss.",
        "Je ne sais pas où il est allé ce matin.",
        "el perro de mi hermano come mucho por la noche",
        "Včera jsem šel do města a koupil si chleba.",
        "Ik heb het boek gisteren niet gelezen.",
        "Non ho ancora mangiato la torta della nonna.",
        "Saya tidak tahu di mana dia tinggal.",
        "watashi wa gakusei desu",
        "ICH HABE HEUTE KEINE ZEIT",
        "今日はいい天気ですね。",
        "Я не знаю, где мой iPhone.",
    ],
)
def test_a_sentence_of_another_language_is_not_english(text, is_known):
    assert is_plainly_not_english(text.split(), is_known)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "heed hid head had hod hawed hood",
        "Juan de la Cruz, Ludwig van der Waals, María de los Ángeles del Río, Antonín Dvořák",
        "JUAN DE LA CRUZ",
        "1 2 3 45 6",
        "e l y o u s k v z",
        "kubectl etcd nginx systemd grpc",
        "Say bift again. Say gloop again. Say θɪp again.",
        "ba da ga ka pa ta",
        "He said je ne sais quoi and left.",
        "The sign read 出口 in red.",
        "α β γ",
        "crème brûlée, café au lait, apple pie",
    ],
)
def test_odd_english_is_not_refused(text, is_known):
    assert not is_plainly_not_english(text.split(), is_known)


def test_no_sentence_of_an4_or_librispeech_is_refused(corpora, is_known):
    files = [*corpora.glob("an4/etc/*.transcription"), *corpora.glob("LibriSpeech/*/*/*/*.trans.txt")]
    lines = [line for file in files for line in file.read_text().splitlines()]
    assert len(lines) > 2000
    assert [line for line in lines if is_plainly_not_english(line.split(), is_known)] == []
