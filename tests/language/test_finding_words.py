"""Whatever is typed in, between or around words, the lexicon's own entries are found."""

from pathlib import Path

import pytest

import speechkit
from speechkit.graph.transcripts import transcript_words
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.language.text.english.readings import read_tokens
from speechkit.language.text.segmentation import split_sentences
from speechkit.language.text.tokens import as_typed
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.runtime.errors import InputError

WORDS = """go stop help laughs anna the music fine don't l' d' qu' an 's 've n't should -t- il a ta ta:
'a ka =ni kuma cœur 5 {t b}t [noise] 今日 今 日 は 晴れ 研究 研究生 生命 起源 ฉัน กิน ข้าว new york"""
LEXICON = Lexicon({word: (LexiconEntry((word,)),) for word in [*WORDS.split(), "new york"]})

CASES = {
    "l'an d’l’an an's shouldn't've": "l' an d' l' an an 's should n't 've",
    "qu'a-t-il l'an-go,": "qu' a -t- il l' an go",
    "donʼt don´t ‘don‘t’ ＧＯ ﬁne coeur": "don't don't don't go fine cœur",
    "st\xadop \u200fgo\u200e, he\u200dlp go\u200bstop \u200b": "stop go help go stop",
    "go…stop go...stop go—stop go--stop go–stop go,stop": "go stop " * 6,
    '<i>go</i> <font color="red">stop</font> {\\an8}go ♪ >> <v Anna>help<br>go': "go stop go help go",
    "«go» « stop » ‹help›, „go“": "go stop help go",
    "ta:, «'a» ta. ka=ni ku-ma ku=ma": "ta: 'a ta ka =ni kuma kuma",
    "{t go b}t": "{t go b}t",
    "<<go>> go\\Nstop": "go go stop",
    "ta: go": "ta: go",
    "[help], [go stop] (laughs) *laughs* <noise> {cough} [NOISE].": "? ? ? ? ? ? [noise]",
    "go[help]stop (Anna laughs) go": "go ? stop ? go",
    "ANNA: go. Speaker 2: stop (00:03)": "go stop",
    "[SPEAKER_00]: go. *CHI: stop": "go stop",
    "**ANNA:** go #00:00:04-5# stop 00:01:02 go": "go stop go",
    "(the laughs) go": "the laughs go",
    "(go) (the music) *stop*": "go the music stop",
    "go & % @ # 5% 5": "go ? ? ? ? ? 5",
    "New York, new. York": "new_york new york",
    "今日は晴れ。「今日は曇天」": "今日 は 晴れ 今日 は ?",
    "研究生命起源go": "研究 生命 起源 go",
    "ฉันกินข้าว": "ฉัน กิน ข้าว",
}


@pytest.mark.parametrize(("typed", "expected"), CASES.items())
def test_the_small_tools_find_the_entries(typed, expected):
    words = transcript_words(typed.split(), LEXICON)
    assert [(LEXICON.find(word) or "?").replace(" ", "_") for word in words] == expected.split()
    assert not any(" " in word for word in words)


def said(typed, **sources):
    """The first pronunciation of each word that align-corpus would seek, or `?`."""
    vocabulary = AlignmentSources(**sources).vocabulary({"u": split_sentences(typed)})
    text, lexicon = vocabulary.texts["u"], vocabulary.lexicon
    assert as_typed(text.tokens) == typed
    entries = (lexicon.pronunciations.get(lexicon.find(word)) for word in text.words)
    return " ".join(" ".join(own[0].phones) if own else "?" for own in entries)


@pytest.mark.parametrize(("typed", "expected"), CASES.items())
def test_whole_jobs_find_the_entries(tmp_path, typed, expected):
    numbers = {word.replace(" ", "_"): f"p{n}" for n, word in enumerate(LEXICON.pronunciations)}
    lines = (f"{word.replace('_', ' ')}\t{phone}\n" for word, phone in numbers.items())
    (tmp_path / "lexicon").write_text("".join(lines), "utf-8")
    phones = said(typed, lexicons=[tmp_path / "lexicon"]).replace("?", "").split()
    assert phones == [numbers[word] for word in expected.split() if word != "?"]


@pytest.mark.parametrize("sources", [{}, {"graphemes": True}, {"language": "ja"}], ids=str)
def test_notes_are_never_pronounced(sources):
    word = "はな" if "language" in sources else "go"
    typed = f"ANNA: <i>{word}</i> [{word}], [{word} {word}. {word}] *laughs* (coughs) ({word})…{word}"
    one = said(word, **sources)
    assert said(typed, **sources) == f"{one} ? ? ? {one} {one}"


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("1,5", "one point five"),
        ("1 000", "one thousand"),
        ("1.000", "one thousand"),
        ("$2.000.000", "two million dollars"),
        ("$10 000", "ten thousand dollars"),
        ("per lb.", "per pounds"),
    ],
)
def test_figures_and_units_are_said(typed, words):
    assert said(typed) == said(words)


@pytest.mark.parametrize("heading", ["WARNING:", "CHAPTER ONE:", "I SAID:", "Voiced:", "Personal:"])
def test_a_heading_is_not_taken_for_a_speaker(heading):
    assert said(f"{heading} go") == said(f"{heading[:-1].lower()} go")


def test_a_space_may_part_thousands():
    assert ("thousand",) in read_tokens(["12", "500"], lambda _: True)[0][-1]


def test_a_users_english_lexicon_serves_for_figures_and_units(tmp_path):
    words = ["one", "two", "three", "seven", "point", "five", "thousand", "pounds", "and"]
    (tmp_path / "lexicon").write_text("".join(f"{word} {word}\n" for word in words))
    expected = "one point five pounds and two thousand ?"
    assert said("1,5 lb. & 2 000 @", lexicons=[tmp_path / "lexicon"]) == expected


def test_each_word_of_unspaced_text_gets_an_interval(corpora, tmp_path):
    lexicon = (
        "十一\tIH L EH V AH N\n二十\tT W EH N T IY\n七\tS EH V AH N\nfifty seven\tF IH F T IY S EH V AH N\n"
    )
    Path(tmp_path, "lexicon").write_text(lexicon, "utf-8")
    audio, text = next(corpora.glob("an4/wav/*/fcaw/cen8-fcaw-b.*")), "十一、二十七 [door slams] fifty seven."
    aligned = speechkit.align(audio, text, lexicon=tmp_path / "lexicon")
    assert [word.label for word in aligned.words] == ["十一、", "二十", "七", "fifty seven."]
    assert [word.start for word in aligned.words] == pytest.approx([0.34, 0.95, 1.29, 1.9], abs=0.1)
    assert [sentence.label for sentence in aligned.sentences] == [text]
    with pytest.raises(InputError, match=r"only notes, such as \[music]"):
        speechkit.align(audio, "[music]")
