"""The files that an alignment is written to."""

import csv
import json
import random
import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from praatio import textgrid

from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.io.annotations.ctm import Interval
from speechkit.io.store import Store
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, read_lexicon
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.pipeline.output.destination import require_apart, staged_output
from speechkit.pipeline.output.files import write_alignments, write_tables
from speechkit.pipeline.output.punctuation import with_punctuation
from speechkit.pipeline.output.results import StoredResults
from speechkit.runtime.errors import InputError, OptionError

GUESSED = Lexicon({"<b>zork": (LexiconEntry(("Z", "AO1", "R", "K")),)})
NOTHING = AlignedText((), (), (), (Interval("", 0, 2),), (Interval("=not <i>said", 0, 0),), 0.0, 2.0)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def said(*sentences, start=0.5, pace=0.25):
    """An alignment with two phones in each word, where a `|` in a sentence is a pause of two seconds."""
    words, phones, spans, time = [], [], [], start
    for sentence in sentences:
        first = time
        for token in sentence.split():
            if token != "|":
                words.append(Interval(token, time, time + pace, 0.75))
                middle = time + pace / 2
                phones += [Interval("A", time, middle, 0.75), Interval("B", middle, time + pace, 0.75)]
            time += 2 if token == "|" else pace
        spans.append(Interval(sentence.replace("| ", ""), first, time))
    return AlignedText(tuple(words), tuple(phones), tuple(spans), (), (), 0.75, time + 1)


def cues_of(path):
    """The start, end and lines of each cue."""
    cues = []
    for times, text in re.findall(r"^(.* --> .*)\n((?:.+\n)+)", Path(path).read_text("utf-8"), re.MULTILINE):
        clocks = np.reshape([int(number) for number in re.findall(r"\d+", times)], (2, 4))
        cues.append((*(clocks @ [3600000, 60000, 1000, 1] / 1000), text.splitlines()))
    return cues


def tiers_of(path):
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False, reportingMode="error")
    return {tier.name: [tuple(entry) for entry in tier.entries] for tier in grid.tiers}


def table(path):
    return list(csv.reader(Path(path).read_text("utf-8").splitlines(), delimiter="\t"))


def recording(name, suffix=".txt", text="hello", seconds=1):
    soundfile.write(name, np.random.default_rng(0).normal(0, 0.1, 8000 * seconds), 8000)
    Path(name).with_suffix(suffix).write_text(text)
    return read_folder(Path(name), FolderOptions(), transcribed=True)


def test_marks_that_stand_alone_join_their_words():
    tokens = ["<s>", "—", "Well", ",", "«", "-", "yes", "»", "(", "</s>"]
    assert with_punctuation(tokens, [token.isalpha() for token in tokens]) == ["— Well ,", "« - yes » ("]
    assert with_punctuation(["..."], [False]) == []


@pytest.mark.parametrize("room", [0, np.inf])
def test_a_stored_result_comes_back_with_the_recordings_times(tmp_path, room):
    def example(start):
        run, stretch = Interval("no", start, start), Interval("", start + 1, start + 2)
        aligned = said("é b", "c", start=start)
        return replace(
            aligned, unspoken=(run,), untranscribed=(stretch,), typed_words=("é —", "b", "c"), duration=3
        )

    store = Store(room, lambda: tmp_path)
    results = StoredResults(store)
    results.add("a", example(0.5), 36000)
    results.add("b", NOTHING, 0)
    assert (results["a"], results["b"]) == (example(36000.5), NOTHING)
    store.close()


def test_an_aligned_text_describes_and_writes_itself():
    aligned = replace(
        said('Say "hi"', "Go"),
        typed_words=("Say —", '"hi"', "Go"),
        untranscribed=(Interval("", 1.5, 2),),
        unspoken=(Interval("now then", 1.25, 1.25),),
    )
    assert aligned.text == 'Say — "hi" Go'
    assert repr(said("a")) == "<AlignedText: 1 word, 2 phones, 1.8 s, confidence 0.75>"
    for name in ("a.textgrid", "a.JSON", "a.srt"):
        aligned.write(name)
    tiers = tiers_of("a.textgrid")
    assert list(tiers) == ["words", "phones", "sentences", "untranscribed"]
    assert tiers["words"][0] == (0.5, 0.75, "Say —") and tiers["untranscribed"] == [(1.5, 2, "untranscribed")]
    assert cues_of("a.srt") == [(0.5, 1, ['Say — "hi"']), (1, 2, ["Go"])]
    written = json.loads(Path("a.JSON").read_bytes())
    assert (written["duration"], written["confidence"]) == (2.25, 0.75)
    assert tuple(word.pop("typed") for word in written["words"]) == aligned.typed_words
    nested = [tuple(Interval(**phone) for phone in word.pop("phones")) for word in written["words"]]
    assert nested == [aligned.phones[n : n + 2] for n in (0, 2, 4)]
    for field in ("words", "sentences", "untranscribed", "unspoken"):
        assert tuple(Interval(**item) for item in written[field]) == getattr(aligned, field)
    with pytest.raises(InputError, match=r"end it in \.TextGrid"):
        aligned.write("a.txt")
    assert not Path("a.txt").exists()


def test_a_text_of_which_nothing_was_found_is_written_too():
    for name in ("a.TextGrid", "a.json", "a.vtt"):
        NOTHING.write(name)
    assert not tiers_of("a.TextGrid")["words"] and Path("a.vtt").read_text() == "WEBVTT\n\n"
    assert json.loads(Path("a.json").read_bytes())["words"] == []


def test_cues_divide_at_sentences_marks_and_pauses():
    said(
        "When the rain had stopped at last that night, we walked down to the harbour and watched the boats.",
        "It was | cold.",
    ).write("a.srt")
    assert [" ".join(lines) for *_, lines in cues_of("a.srt")] == [
        "When the rain had stopped at last that night,",
        "we walked down to the harbour and watched the boats.",
        "It was",
        "cold.",
    ]


@pytest.mark.parametrize("pace", [0.125, 0.75])
def test_cues_hold_every_word_once_within_the_limits(pace):
    rng = random.Random(0)
    tokens = ["a", "of", "then,", "house", "yesterday", "internationalisation", "x" * 50]
    aligned = said(*(" ".join(rng.choices(tokens, k=rng.randint(1, 80))) for _ in range(30)), pace=pace)
    aligned.write("a.vtt")
    cues, words = cues_of("a.vtt"), iter(aligned.words)
    for start, end, lines in cues:
        shown = [next(words) for _ in " ".join(lines).split()]
        assert " ".join(lines) == " ".join(word.label for word in shown)
        assert start == shown[0].start and shown[-1].end <= end <= start + 7
        assert len(lines) <= 2 and all(len(line) <= 42 or " " not in line for line in lines)
    assert next(words, None) is None and all(a[1] <= b[0] for a, b in pairwise(cues))


def test_a_recordings_speakers_are_merged_and_its_textgrid_serves_again():
    Path("in").mkdir()
    grid = textgrid.Textgrid()
    grid.addTier(textgrid.IntervalTier("Zoe", [(1, 4, "One two three four five"), (6, 8, "Six")], 0, 9))
    grid.addTier(textgrid.IntervalTier("Al", [(0, 3, "Oh really")], 0, 9))
    grid.save("in/a.TextGrid", "long_textgrid", includeBlankSpaces=True)
    Path("in/a.wav").touch()
    folder, results = read_folder(Path("in"), FolderOptions(), transcribed=True), StoredResults(Store())
    for key, text in folder.texts.items():
        results.add(
            key, said(text, start=1.5 if text == "Oh really" else 0.5), folder.index.segments[key].start
        )
    write_alignments(Path(), folder, results, {"a": 9.0}, ["vtt", "json"])
    assert list(tiers_of("a.TextGrid")) == [
        f"{who} - {kind}"
        for kinds in (("words", "phones"), ("sentences", "untranscribed"))
        for who in ("Zoe", "Al")
        for kind in kinds
    ]
    cues = cues_of("a.vtt")
    assert [lines for *_, lines in cues] == [
        ["<v Zoe>One two three four five"],
        ["<v Al>Oh really"],
        ["<v Zoe>Six"],
    ]
    assert all(a[0] + 0.5 < a[1] <= b[0] for a, b in pairwise(cues)) and cues[-1][0] == 6.5
    words = json.loads(Path("a.json").read_bytes())["words"]
    assert [word["start"] for word in words] == sorted(word["start"] for word in words)
    assert [word["label"] for word in words if word["speaker"] == "Al"] == ["Oh", "really"]
    assert not Path("a.srt").exists() and len(table("words.ctm")) == len(words) == 8
    Path("a.TextGrid").replace("in/a.TextGrid")
    again = read_folder(Path("in"), FolderOptions(), transcribed=True)
    assert (again.texts, again.tiers) == (folder.texts, folder.tiers)


def test_the_tables_list_what_differs_even_if_no_word_was_found():
    folder, results = recording("a.wav", seconds=2), StoredResults(Store())
    results.add("a", NOTHING, 0)
    write_tables(Path(), folder, results, {}, Counter(), Lexicon({}))
    assert table("unspoken_words.tsv") == [["file", "time", "text"], ["a.wav", "0", "'=not <i>said"]]
    assert table("untranscribed.tsv") == [["file", "start", "end"], ["a.wav", "0", "2"]]
    assert not Path("guessed_words.txt").exists()
    write_tables(Path(), folder, results, {}, Counter(), GUESSED)
    assert read_lexicon("guessed_words.txt").pronunciations == GUESSED.pronunciations


def test_one_recordings_output_may_go_anywhere_but_onto_its_input():
    for out in ("out", ".", ".."):
        require_apart(recording("a.wav"), Path(out))
    subtitled = recording("b.wav", ".srt", "1\n00:00:00,000 --> 00:00:01,000\nhello\n")
    require_apart(subtitled, Path(), ["vtt"])
    for folder, formats in ((subtitled, ["srt"]), (recording("lexicon.wav"), [])):
        with pytest.raises(OptionError, match="would replace"):
            require_apart(folder, Path(), formats)
    said("hello").write("a.TextGrid")
    with pytest.raises(OptionError, match=r"move it away to use a\.txt"):
        require_apart(recording("a.wav"), Path())


def run(root, *names, out="out"):
    with staged_output(Path(out), Path(root), has_textgrids=True) as staged:
        for name in names:
            (staged / name).write_text(" ".join(names))
    return {path.name for path in Path(out).glob("[!.]*")}


def test_running_again_removes_only_the_same_inputs_unchanged_files(caplog):
    recording("a.wav")
    Path("b.wav").symlink_to("a.wav")
    run("a.wav", "a.TextGrid", "a.srt", "a.json")
    assert run("b.wav", "b.TextGrid") == {"a.TextGrid", "a.srt", "a.json", "b.TextGrid"}
    assert not caplog.text
    Path("out/a.json").write_text("corrected")
    assert run("a.wav", "a.TextGrid") == {"a.TextGrid", "a.json", "b.TextGrid"}
    assert "not from this run: a.json\n" in caplog.text
    assert "a.kept1.json" in run("a.wav", "a.TextGrid", "a.json")

    Path("in").mkdir()
    run("in", "c.TextGrid", "c.vtt", "d.TextGrid", "d.vtt", out="all")
    assert run("in", "c.TextGrid", out="all") == {"c.TextGrid"}


def test_subtitles_that_were_written_beside_a_recording_may_now_be_its_transcript():
    recording("a.wav")
    run("a.wav", "a.TextGrid", "a.srt", out=".")
    assert "a.srt" in run("a.wav", "a.TextGrid", out=".")
