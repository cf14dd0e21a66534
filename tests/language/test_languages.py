import shutil
import subprocess
import sys

import pytest

from speechkit.language.lexicon import espeak
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon, write_lexicon
from speechkit.language.lexicon.languages import language_lexicon
from speechkit.language.lexicon.spelling import grapheme_lexicon
from speechkit.pipeline.aligning.languages import lexicon_in_language
from speechkit.pipeline.aligning.sources import AlignmentSources
from speechkit.pipeline.texts import lexicon_for
from speechkit.runtime.errors import InputError, OptionError
from speechkit.training.topology import TopologyOptions, new_phone_set

needs_espeak = pytest.mark.skipif(not shutil.which("espeak-ng"), reason="espeak-ng is not installed")


def sounds(lexicon, word):
    return {" ".join(entry.phones) for entry in lexicon.pronunciations.get(lexicon.find(word), ())}


def lexicon_of(**words):
    return Lexicon({word: (LexiconEntry(tuple(phones.split())),) for word, phones in words.items()}, "mine")


def model_phones(names):
    return new_phone_set(lexicon_of(word=names), (), TopologyOptions())


@needs_espeak
def test_a_point_may_part_thousands():
    lexicon = language_lexicon("cs", [["2.000"], ["2000"]])
    assert sounds(lexicon, "2000") < sounds(lexicon, "2.000")


@needs_espeak
def test_no_token_shifts_the_phones_of_another(monkeypatch):
    odd = [
        "[[patakapatakap]]",
        "x[[a",
        "<b>",
        "<break/>a",
        "--help",
        "…",
        "a,b.c;d!e?f",
        "\x01",
        "ž" * 900,
        "😀",
    ]
    words = {"pes": "p e s", "„Dům“": "d uː m", "LES": "l e s", "sto": "s t o", "100": "s t o"}
    runs, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *args, **kwargs: runs.append(args) or run(*args, **kwargs))
    sentences = [[token, word] for token in odd for word in words] + [[str(n)] for n in range(300)]
    lexicon = language_lexicon("cs", sentences)
    assert all(phones in sounds(lexicon, word) for word, phones in words.items())
    assert sounds(lexicon, "105") == {"s t o p j e t"}
    assert not any(sounds(lexicon, token) for token in ("[[patakapatakap]]", "<b>", "…", "😀"))
    assert len(runs) <= 3


@needs_espeak
def test_a_text_that_breaks_espeak_loses_only_its_own_phones(monkeypatch):
    voice, run = espeak.find_voice("cs"), espeak._run

    def crashing(arguments, text):
        result = run(arguments, text.partition("kos")[0])
        result.returncode = -11 * ("kos" in text)
        return result

    monkeypatch.setattr(espeak, "_run", crashing)
    readings = voice.read(["bok", "kos", "les", "pes", "[[a]]"])
    phones = {text: "".join(reading.phones) for text, reading in readings.items()}
    assert phones == {"bok": "bok", "kos": "", "les": "les", "pes": "pes", "[[a]]": "aː"}  # the letter's name


@needs_espeak
@pytest.mark.parametrize(
    ("code", "text", "word", "phones"),
    [
        ("cs", "v lese", "v", "v"),
        ("cs", "5 5%", "5%", "p j e t p r o ts e n t o"),
        ("fr", "les amis", "les", "l e z"),
        ("fr", "un bon week-end", "week-end", "w iː k ɛ n d"),
        ("de", "am 3. Mai", "3.", "d ɾ ɪ t ə"),
        ("pt_BR", "pá", "pá", "p a"),
        ("zh", "你", "你", "n i"),
        ("fr", "lʼeau", "lʼeau", "l o"),
        ("vi", "má", "má", "m aː"),
    ],
)
def test_pronunciations(code, text, word, phones):
    assert phones in sounds(language_lexicon(code, [text.split()]), word)


@needs_espeak
@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("cs", "漢字"),
        ("cs", "привет"),
        ("en-gb", "привет"),
        ("zh", "𠀀"),
        ("th", "ภาษาไทย"),
        ("ja", "食べる"),
    ],
)
def test_what_cannot_be_read_gets_no_phones(code, text):
    assert not sounds(language_lexicon(code, [["1", "2", text]]), text)
    with pytest.raises(InputError, match=f"cannot read most of the text, such as {text}"):
        language_lexicon(code, [[text]])


@needs_espeak
@pytest.mark.parametrize(("code", "near"), [("cz", "cs"), ("German", "de"), ("cs-CZ", "cs"), ("frr", "fr")])
def test_an_unknown_code_gets_suggestions(code, near):
    with pytest.raises(OptionError, match=f"no language `{code}`; try {near} for"):
        espeak.find_voice(code)


@pytest.mark.skipif(sys.platform == "win32", reason="the program is also looked for outside PATH")
def test_a_missing_program_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"apt install espeak-ng.*brew install.*Windows"):
        language_lexicon("cs", [["pes"]])


@needs_espeak
def test_a_lexicon_goes_first_and_its_alphabet_is_kept(tmp_path):
    text = [["Pes,", "čas", "5", "5%", "Čas"]]
    lexicon = lexicon_in_language("cs", text, lexicon_of(**{"pes": "t͡ʃ a", "5": "p e t"}), None)
    write_lexicon(tmp_path / "saved", lexicon)
    for one in (lexicon, read_lexicon(tmp_path / "saved")):
        assert [sounds(one, word) for word in text[0][:3]] == [{"t͡ʃ a"}, {"t͡ʃ a s"}, {"p e t"}]
        assert sounds(one, "5%") == {"p j e t p r o ts e n t o"}
    sampa = lexicon_of(all="a e i o u a: p t k b d g s z S Z tS m n J l r j v")
    assert sounds(lexicon_in_language("cs", [["čáp"]], sampa, None), "čáp") == {"tS a: p"}
    with pytest.raises(InputError, match="mine has phones of another alphabet, such as EH1"):
        lexicon_in_language("cs", text, lexicon_of(pes="p EH1 s"), None)


@needs_espeak
def test_phones_that_a_model_lacks_go_to_its_nearest(caplog):
    lexicon = lexicon_in_language("cs", [["žár"]], Lexicon({}), model_phones("a e ʃ s r p"))
    assert sounds(lexicon, "žár") == {"ʃ a r"} and "a for aː, ʃ for ʒ" in caplog.text
    english = AlignmentSources("english", language="cs").vocabulary({"key": [["žár"]]})
    assert sounds(english.lexicon, "žár") == {"ZH AA R"}
    with pytest.raises(InputError, match="the model has no phone that is like"):
        lexicon_in_language("cs", [["žár"]], Lexicon({}), model_phones("p1 p2 p3 p4"))


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"language": "cs", "graphemes": True}, "--language and --graphemes"),
        ({"language": "cs", "g2p": "g2p.h5"}, "--language and --g2p"),
        ({"language": "cs", "model_name": "model.h5", "flat_start": True}, "none is trained"),
        ({"flat_start": True}, "give --language CODE"),
    ],
)
def test_contradictory_options(options, fault):
    with pytest.raises(OptionError, match=fault):
        AlignmentSources(**options)


def test_plain_english_is_the_built_in_one():
    for sources in (AlignmentSources(language="en"), AlignmentSources(lexicons=["more"], language="EN")):
        assert sources.is_english and not sources.makes_lexicon
    for sources in (AlignmentSources(language="en-gb"), AlignmentSources(language="en", flat_start=True)):
        assert sources.makes_lexicon and sources.model is None and not sources.is_english


KANA = {
    "きって": {"k i q t e"},
    "「コーヒー」": {"k o o h i i"},
    "ｼﾞｬﾝﾌﾟ": {"j a N p u"},
    "ファン。": {"f a N"},
    "いすゞ": {"i s u z u"},
    "は": {"w a", "h a"},
    "おもう": {"o m o o", "o m o u"},
}


def test_kana_are_pronounced():
    for lexicon in (grapheme_lexicon(KANA), language_lexicon("ja", [list(KANA)])):
        assert {word: sounds(lexicon, word) for word in KANA} == KANA
    numbers = language_lexicon("ja", [["3,600", "１００１０"]])
    assert sounds(numbers, "3,600") == {"s a N z e N r o q py a k u"}
    assert sounds(numbers, "１００１０") == {"i ch i m a N j u u"}


def test_japanese_takes_the_alphabet_of_a_lexicon():
    ipa = lexicon_of(犬="a i ɯ e o k ɡ s ɕ z dʑ t tɕ ts d n h b p m j ɾ w ɴ")
    assert sounds(lexicon_in_language("ja", [["犬", "やじ"]], ipa, None), "やじ") == {"j a dʑ i"}
    romaji = lexicon_of(本="h o N")
    assert sounds(lexicon_in_language("ja", [["本", "やじ"]], romaji, None), "やじ") == {"y a j i"}


def test_syllables_are_split_unless_the_model_has_them_whole():
    assert sounds(lexicon_for(["안 食べる"], (), None), "안") == {"\u1161 \u11ab"}
    assert sounds(lexicon_for(["안 食べる"], (), None), "食べる") == {"食 b e r u"}
    whole = lexicon_for(["きって 안"], (), model_phones("き っ て 안"))
    assert sounds(whole, "きって") == {"き っ て"} and sounds(whole, "안") == {"안"}
