"""One real recording and only its transcript: the built-in English, from the shell and Python."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

import speechkit
from tests import toy


def sentences_of(corpora, speaker):
    """The samples of each of a TIMIT speaker's sentences, and its words with the times that people marked."""
    for path in sorted((corpora / "timit-sample" / speaker).glob("*.flac")):
        rows = map(str.split, path.with_suffix(".wrd").read_text().splitlines())
        yield soundfile.read(path)[0], [(word, int(a) / 16000, int(b) / 16000) for a, b, word in rows]


def joined(sentences):
    offsets = np.cumsum([0, *(len(samples) for samples, _ in sentences)]) / 16000
    marked = [
        [(w, a + offset, b + offset) for w, a, b in words]
        for (_, words), offset in zip(sentences, offsets, strict=False)
    ]
    return np.concatenate([samples for samples, _ in sentences]), marked


def typed(sentence):
    return " ".join(word for word, *_ in sentence).capitalize() + "."


def tiers(path):
    grid = textgrid.openTextgrid(path, includeEmptyIntervals=False, reportingMode="error")
    return {tier.name: tier.entries for tier in grid.tiers}


def an4(corpora, *names):
    return np.concatenate(
        [soundfile.read(next((corpora / "an4/wav").rglob(f"{name}.*")))[0] for name in names]
    )


def test_an_mp3_and_its_text_need_no_option(tools, corpora):
    samples, marked = joined(list(sentences_of(corpora, "dr3-falk0")))
    soundfile.write("talk.mp3", samples, 16000)
    Path("talk.txt").write_text(" ".join(map(typed, marked)))
    said = tools("align-corpus", "--format=srt", "talk.mp3", "out").err
    found, words = tiers("out/talk.TextGrid"), [word for sentence in marked for word in sentence]
    assert [word.label for word in found["words"]] == Path("talk.txt").read_text().split()
    assert (
        np.mean([abs(word.start - start) for word, (_, start, _) in zip(found["words"], words, strict=True)])
        < 0.025
    )
    assert [phone.label for phone in found["phones"][:5]] == ["SH", "IY1", "HH", "AE1", "D"]
    assert [sentence.label for sentence in found["sentences"]] == list(map(typed, marked))
    assert not found["untranscribed"] and "differ" not in said and "doubtful" not in said
    assert "She had your dark suit" in Path("out/talk.srt").read_text()


def test_what_the_transcript_lacks_is_marked_and_what_was_not_said_is_listed(tools, corpora):
    sentences, stranger = list(sentences_of(corpora, "dr5-mbgt0")), list(sentences_of(corpora, "dr7-fblv0"))
    hiss = np.random.default_rng(0).normal(0, sentences[0][0].std(), 8 * 16000)
    samples, marked = joined(
        [*sentences[:6], (hiss, []), stranger[3], *sentences[6:], (np.zeros(40 * 16000), [])]
    )
    spoken, added = [*marked[1:6], *marked[8:12]], "Nobody ever read out these purple words."
    soundfile.write("talk.wav", samples, 16000)
    Path("talk.txt").write_text(" ".join([*map(typed, spoken[:3]), added, *map(typed, spoken[3:])]))
    said = tools("align-corpus", "talk.wav", "out").err
    rows, words = toy.read_rows("out/words.ctm"), [word for sentence in spoken for word in sentence]
    assert [row[4].lower().strip(".") for row in rows] == [word for word, *_ in words]
    assert (
        np.mean([abs(float(row[2]) - start) < 0.1 for row, (_, start, _) in zip(rows, words, strict=True)])
        > 0.95
    )
    assert added in Path("out/unspoken_words.tsv").read_text() and "7 of" in said
    opening, middle = tiers("out/talk.TextGrid")["untranscribed"]
    assert (opening.start, opening.end) == pytest.approx((marked[0][0][1], marked[0][-1][2]), abs=0.4)
    assert (middle.start, middle.end) == pytest.approx((marked[5][-1][2], marked[7][-1][2]), abs=0.6)


def test_another_recordings_transcript_is_called_doubtful(tools, corpora):
    samples, _ = joined(list(sentences_of(corpora, "dr1-mcpm0"))[2:])
    soundfile.write("talk.wav", samples, 16000)
    Path("talk.txt").write_text(
        " ".join(typed(words) for _, words in list(sentences_of(corpora, "dr3-falk0"))[2:])
    )
    assert "check that" in tools("align-corpus", "talk.wav", "out").err
    assert float(toy.read_rows("out/confidence.tsv")[1][-1]) < 0.4


@pytest.mark.parametrize("lexicon", ["built in", "the user's"])
def test_figures_are_said_as_the_audio_has_them_and_stay_as_typed(tools, corpora, lexicon):
    soundfile.write("talk.wav", an4(corpora, "cen8-fcaw-b"), 16000)  # eleven twenty seven fifty seven
    Path("talk.txt").write_text("11 27 57")
    own = ["--model=english", f"--lexicon={corpora}/an4/etc/an4.dic"] if lexicon == "the user's" else []
    tools("align-corpus", *own, "--format=json", "talk.wav", "out")
    words = json.loads(Path("out/talk.json").read_text())["words"]
    assert [word["label"] for word in words] == ["11", "27", "57"]
    assert "".join(phone["label"].rstrip("012") for phone in words[2]["phones"]).startswith("FIHFTIYSEHV")


def test_labels_time_stamps_and_notes_take_no_time_from_the_words(tools, corpora):
    samples, words = next(sentences_of(corpora, "dr1-fvmh0"))
    text = "ANNA: (00:03) She had your dark suit [door slams loudly] in greasy wash water all year."
    aligned = speechkit.align(samples, text, rate=16000)
    assert aligned.text == typed(words)
    assert [run.label for run in aligned.unspoken] == ["ANNA: (00:03)", "[door slams loudly]"]


@pytest.mark.parametrize("audio", ["another sentence", "noise"])
def test_a_short_clip_with_the_wrong_words_is_not_believed(corpora, audio):
    (_, words), (samples, _), *_ = sentences_of(corpora, "dr3-falk0")
    if audio == "noise":
        samples = np.random.default_rng(0).normal(0, 0.05, len(samples))
    assert speechkit.align(samples, typed(words), rate=16000).confidence < 0.3


def test_a_guess_can_be_corrected_and_passed_back(tools, corpora):
    samples, _ = next(sentences_of(corpora, "dr1-fvmh0"))
    soundfile.write("talk.wav", samples, 16000)
    Path("talk.txt").write_text("Xq had your darque suit in greasy wash water all year.")
    assert "guessed how to say darque" in tools("align-corpus", "talk.wav", "out").err
    guessed = [row[2:] for row in toy.read_rows("out/guessed_words.txt") if row[0] == "darque"]
    assert guessed[0] == ["D", "AA1", "R", "K"]
    Path("one").write_text("darque D AA2 R K\n")
    Path("two").write_text("XQ SH IY0\n")
    said = tools("align-corpus", "--model=english", "--lexicon=one", "--lexicon=two", "talk.wav", "again").err
    phones = " ".join(phone.label for phone in tiers("again/talk.TextGrid")["phones"])
    assert phones.startswith("SH IY0 HH") and "D AA2 R K S UW1 T" in phones and "guessed" not in said


def test_text_that_is_not_english_is_refused_with_the_options_to_use(tools):
    soundfile.write("talk.wav", np.zeros(16000), 16000)
    Path("talk.txt").write_text(
        "Einst stritten sich Nordwind und Sonne, wer von ihnen beiden wohl der Stärkere wäre."
    )
    said = tools.refuses("align-corpus", "talk.wav", "out")
    assert "talk.txt is not English" in said and "--lexicon" in said and "--graphemes" in said
    with pytest.raises(speechkit.InputError, match="not English"):
        speechkit.align("talk.wav", Path("talk.txt").read_text())


def test_python_gives_what_the_tool_does_from_a_file_or_from_samples(tools, corpora):
    samples, words = next(sentences_of(corpora, "dr1-fvmh0"))
    soundfile.write("talk.wav", samples, 16000)
    Path("talk.txt").write_text(text := typed(words))
    tools("align-corpus", "talk.wav", "out")
    aligned = speechkit.align("talk.wav", text)
    assert aligned.text == text and len(repr(aligned)) < 80
    assert speechkit.align(samples, text, rate=16000).words == aligned.words
    aligned.write("talk.TextGrid")
    ours, tool = (
        np.array([word[:2] for word in tiers(f"{folder}/talk.TextGrid")["words"]]) for folder in (".", "out")
    )
    np.testing.assert_allclose(ours, tool, atol=0.0201)  # the dither is seeded by the name


@pytest.mark.parametrize(
    ("audio", "text", "options", "message"),
    [
        ("absent.wav", "hello", {}, "is not a file"),
        ("talk.wav", " ... ", {}, "no words"),
        ("talk.wav", ["hello"], {}, "one string"),
        ("talk.wav", "hello", {"rate": 16000}, "either the path"),
        (np.zeros(100), "hello", {"rate": 16000}, "shorter than a frame"),
        ((np.ones(16000), 16000), "hello", {"rate": 16000}, "not one array"),
        ("talk.wav", "hello", {}, "audio is silent"),
        ("talk.wav", "hello", {"model": "mine.h5"}, "needs pronunciations"),
        (__file__, "hello", {}, "not audio"),
    ],
)
def test_python_refuses_bad_input_in_one_line(tools, audio, text, options, message):
    soundfile.write("talk.wav", np.zeros(16000), 16000)
    with pytest.raises(speechkit.InputError, match=message):
        speechkit.align(audio, text, **options)


def test_words_start_and_end_close_to_where_people_marked_them(corpora):
    errors = []
    for speaker in ("dr1-fvmh0", "dr3-falk0", "dr5-mbgt0", "dr7-fblv0"):
        samples, marked = joined(list(sentences_of(corpora, speaker)))
        found = iter(speechkit.align(samples, " ".join(map(typed, marked)), rate=16000).words)
        for sentence in marked:
            words = [next(found) for _ in sentence]
            errors += [word.start - start for word, (_, start, _) in zip(words, sentence, strict=True)]
            errors.append(words[-1].end - sentence[-1][2])
    assert np.mean(np.abs(errors)) < 0.017
    assert np.median(np.abs(errors)) < 0.008
