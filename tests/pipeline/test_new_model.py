"""The model that align-corpus makes for a user's own phones, on real speech."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

import speechkit
from speechkit.runtime.errors import InputError
from tests import toy

DIGITS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
IPA = ["z ɪ ɹ oʊ", "w ʌ n", "t uː", "θ ɹ iː", "f ɔ ɹ", "f aɪ v", "s ɪ ks", "s ɛ v ə n", "eɪ t", "n aɪ n"]


def write_lexicon(name, spell=str):
    lines = (f"{word} {' '.join(map(spell, said.split()))}\n" for word, said in zip(DIGITS, IPA, strict=True))
    Path(name).write_text("".join(lines), "utf-8")


def put_digits(corpora, path, digits, speaker="jackson"):
    """Write some 8 kHz digits with nothing between them, and their text. Gives the times of the joins."""
    parts = [soundfile.read(next((corpora / "fsdd").rglob(f"{d}_{speaker}_7.*")))[0] for d in digits]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.concatenate(parts), 8000)
    Path(path).with_suffix(".txt").write_text(" ".join(DIGITS[digit] for digit in digits))
    return np.cumsum(list(map(len, parts)))[:-1] / 8000


def assert_at_joins(spans, joins):
    for (_, end), (start, _), join in zip(spans[:-1], spans[1:], joins, strict=True):
        assert end - 0.1 < join < start + 0.1  # what a word's confidence is about


def confidences(out):
    return {row[0]: float(row[-1]) for row in toy.read_rows(f"{out}/confidence.tsv")[1:]}


def test_one_short_file_is_enough_and_its_model_serves_again(tools, corpora):
    write_lexicon("ipa.txt")
    digits = [6, 0, 3, 8, 5]
    joins = put_digits(corpora, "a.wav", digits)
    said = tools("align-corpus", "--lexicon=ipa.txt", "--format=json", "a.wav", "out").err
    assert "ks=K+S" in said and "θ=TH" in said and "too little" not in said and confidences("out")["a"] > 0.8
    words = json.loads(Path("out/a.json").read_text("utf-8"))["words"]
    assert_at_joins([(word["start"], word["end"]) for word in words], joins)
    assert [row[4] for row in toy.read_rows("out/phones.ctm")] == " ".join(IPA[d] for d in digits).split()

    tools("align-corpus", "--lexicon=ipa.txt", "--model=out/model.h5", "a.wav", "again")
    assert Path("again/phones.ctm").read_bytes() == Path("out/phones.ctm").read_bytes()
    tools("make-graph", "--from=loop", "out/model.h5", "ipa.txt", "ipa.txt", "graph.h5")
    put_digits(corpora, "b.wav", [7, 1, 4, 2])
    tools("transcribe", "out/model.h5", "graph.h5", "b.wav", "text")
    assert toy.read_rows("text") == [["b", "seven", "one", "four", "two"]]


def test_training_does_not_make_a_wrong_transcript_fit(tools, corpora):
    write_lexicon("ipa.txt")
    put_digits(corpora, "a.wav", [6, 0, 3, 8, 5])
    Path("a.txt").write_text("one two nine seven four")
    said = tools("align-corpus", "--lexicon=ipa.txt", "a.wav", "out").err
    assert confidences("out")["a"] < 0.3 and "check that" in said


def test_speakers_of_one_word_each_are_all_aligned(tools, corpora):
    write_lexicon("ipa.txt")
    for number, speaker in enumerate(["george", "lucas", "nicolas", "theo", "yweweler"] * 2):
        put_digits(corpora, f"in/{number}/{number}.wav", [number], speaker)
    tools("align-corpus", "--lexicon=ipa.txt", "in", "out")
    assert [row[4] for row in toy.read_rows("out/words.ctm")] == DIGITS


def test_the_built_in_model_takes_other_phones_with_no_training(tools, corpora):
    write_lexicon("ipa.txt")
    joins, text = put_digits(corpora, "a.wav", [6, 0, 3]), "six zero three"
    tools("align-corpus", "--model=english", "--lexicon=ipa.txt", "a.wav", "out")
    assert not Path("out/model.h5").exists()
    aligned = speechkit.align("a.wav", text, lexicon="ipa.txt")
    assert [phone.label for phone in aligned.phones] == [row[4] for row in toy.read_rows("out/phones.ctm")]
    assert [phone.label for phone in aligned.phones[:3]] == ["s", "ɪ", "ks"]
    assert_at_joins([(word.start, word.end) for word in aligned.words], joins)
    spelt = speechkit.align(next((corpora / "wanikani").rglob("魚【さかな】.*")), "sakana", graphemes=True)
    assert [phone.label for phone in spelt.phones] == list("sakana")

    Path("slip.txt").write_text("six S IH K SS\n")
    with pytest.raises(InputError, match="has the phone SS"):
        speechkit.align("a.wav", text, lexicon="slip.txt")


def test_phones_that_cannot_be_read(tools, corpora):
    put_digits(corpora, "a.wav", [6, 0, 3])
    write_lexicon("few.txt", lambda phone: "★" if phone == "z" else phone)
    said = tools("align-corpus", "--lexicon=few.txt", "a.wav", "few").err
    assert "sounds are not known: ★" in said and "flat start" not in said
    assert toy.read_rows("few/phones.ctm")[3][4] == "★"

    write_lexicon("codes.txt", lambda phone: f"p{sum(map(ord, phone))}")
    said = tools("align-corpus", "--lexicon=codes.txt", "a.wav", "codes").err
    assert "flat start, because the phones of codes.txt" in said and "too little" in said
    assert "cannot serve" in tools.refuses(
        "align-corpus", "--model=english", "--lexicon=codes.txt", "a.wav", "no"
    )


@pytest.mark.parametrize(("options", "count"), [((), 30), (("--flat-start",), 70)])
def test_a_new_model_does_not_take_untranscribed_speech_for_a_pause(tools, corpora, options, count):
    audio = {path.stem: path for path in (corpora / "an4/wav").rglob("*.*")}
    lines = re.findall(r"<s>(.*)</s> \((.*)\)", (corpora / "an4/etc/an4_train.transcription").read_text())
    halved = set()
    for number, (text, key) in enumerate(sorted(lines, key=lambda line: audio[line[1]].parent.name)[:count]):
        words, path = text.split(), Path("in", audio[key].parent.name, audio[key].name)
        if number % 5 == 1 and len(words) > 2:
            words = words[: len(words) // 2]
            halved.add(key)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.symlink_to(audio[key])
        path.with_suffix(".txt").write_text(" ".join(words))
    tools("align-corpus", *options, f"--lexicon={corpora}/an4/etc/an4.dic", "--pictures=0", "in", "out")
    confidence = confidences("out")
    assert len(halved) > count // 10 and max(confidence[key] for key in halved) < 0.75
    assert np.mean([confidence[key] for key in confidence.keys() - halved]) > 0.95
