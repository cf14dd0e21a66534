"""Which files and tiers of a folder become utterances."""

from pathlib import Path

import pytest
from praatio import textgrid

from speechkit.corpus.datadir import Segment
from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.runtime.errors import InputError


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("hello")


def test_names_are_unique_and_subfolders_are_speakers(tmp_path):
    touch(tmp_path, "a/x.wav", "b/x.wav", "b/x.mp3", "b/c/y z.FLAC", "b/c/y_z.wav", "top.wav", ".git/h.wav")
    (tmp_path / "b/loop").symlink_to(tmp_path)
    folder = read_folder(tmp_path, FolderOptions(), transcribed=False)
    assert folder.speakers == {
        "a/x": "a",
        "b/x": "b",
        "b/c/y_z": "b/c",
        "b/c/y_z_": "b/c",
        "top": tmp_path.name,
    }
    assert list(folder.left_out) == ["b/x.mp3"]
    by_file = read_folder(tmp_path, FolderOptions(speaker_from="file"), transcribed=False)
    assert len(set(by_file.speakers.values())) == 5


def test_tiers_are_chosen_by_name_and_namesakes_stay_apart(tmp_path):
    touch(tmp_path, "a.wav")
    grid, path = textgrid.Textgrid(), tmp_path / "a.TextGrid"
    for name in ("ortho", "gloss", "twin", "words", "phones"):
        grid.addTier(textgrid.IntervalTier(name, [(1, 2, name.upper())], 0, 3))
    grid.save(str(path), "long_textgrid", includeBlankSpaces=True)
    path.write_text(path.read_text().replace("twin", "gloss"))

    def read(*tiers):
        return read_folder(tmp_path, FolderOptions(), transcribed=True, tiers=tiers)

    every = read()
    assert {every.tiers[key]: text for key, text in every.texts.items()} == {
        "ortho": "ORTHO",
        "gloss": "GLOSS",
        "gloss 3": "TWIN",
    }
    assert read("ortho").texts == {"a": "ORTHO"}
    assert "only on the tiers ortho, gloss" in read("absent").left_out["a.wav"]


def transcribed(root, *tiers):
    return read_folder(root, FolderOptions(), transcribed=True, tiers=tiers)


def put_grid(root, tiers):
    touch(root, "a.wav")
    grid = textgrid.Textgrid()
    for name, intervals in tiers.items():
        grid.addTier(textgrid.IntervalTier(name, intervals, 0, 10))
    grid.save(str(root / "a.TextGrid"), "long_textgrid", includeBlankSpaces=True)


def test_one_recording_is_read_without_its_neighbours(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    touch(tmp_path, "my talk.v2.mp3", "my talk.v2.wav", "my talk.txt", "other.wav", "sub/my talk.v2.lab")
    Path("my talk.v2.TXT").write_bytes(b"\r\nA  title\r\n\r\nOne line,\tand \r\nanother.\r\n")
    folder = transcribed(Path("my talk.v2.mp3"))
    assert folder.texts == {"my_talk.v2": "A title\n\nOne line, and\nanother."}
    assert folder.index.recordings == {"my_talk.v2": str(tmp_path / "my talk.v2.mp3")}
    assert not folder.left_out and not folder.sentences
    alone = read_folder(Path("other.wav"), FolderOptions(), transcribed=False)
    assert alone.index.segments == {"other": Segment("other")}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.txt", r"is a transcript, not a recording; name .*a\.mp3$"),
        ("lone.srt", "name the recording"),
        ("b.wav", r"has no transcript; write what is said in .*b\.txt"),
        ("c.wav", "c.vtt is empty"),
        ("d.wav", "does not exist"),
    ],
)
def test_one_recording_that_cannot_be_used_is_refused(tmp_path, name, message):
    touch(tmp_path, "a.mp3", "a.txt", "lone.srt", "b.wav", "c.wav")
    (tmp_path / "c.vtt").write_text("WEBVTT\n")
    with pytest.raises(InputError, match=message):
        transcribed(tmp_path / name)


def test_subtitles_are_one_utterance_and_give_way_to_plain_text(tmp_path):
    touch(tmp_path, "a.wav", "b.wav", "b.txt")
    for name in ("a.SRT", "b.srt"):
        (tmp_path / name).write_text(
            "1\n0:00:01,0 --> 0:00:02,0\nOne\ntwo.\n\n2\n0:00:05,0 --> 0:00:06,0\nThree\n"
        )
    folder = transcribed(tmp_path)
    assert folder.texts == {"a": "One two.\nThree", "b": "hello"}
    assert folder.sentences == {"a": ["One two.", "Three"]}
    assert folder.index.segments["a"] == Segment("a") and list(folder.left_out) == ["b.srt"]


SENTENCES = [(1, 2, "Oh, never said, yes."), (2.25, 3, "No!"), (6, 7, "Bye")]
WORDS = [(1, 1.5, "Oh,"), (1.5, 2, "yes."), (2.25, 3, "No!"), (6, 7, "Bye")]


def test_a_users_tier_of_sentences_keeps_its_times(tmp_path):
    put_grid(tmp_path, {"sentences": SENTENCES, "words": []})
    folder = transcribed(tmp_path)
    assert [(part.start, part.end) for part in folder.index.segments.values()] == [s[:2] for s in SENTENCES]
    assert list(folder.sentences.values()) == [[text] for *_, text in SENTENCES]


@pytest.mark.parametrize("chosen", [(), ("sentences",), ("words", "sentences")])
def test_an_earlier_alignment_gives_its_sentences_but_not_their_times(tmp_path, chosen):
    put_grid(tmp_path, {"words": WORDS, "sentences": SENTENCES, "untranscribed": [(4, 5, "untranscribed")]})
    folder = transcribed(tmp_path, *chosen)
    assert folder.index.segments == {"a": Segment("a")}
    assert folder.texts == {"a": "Oh, never said, yes. No! Bye"}
    assert folder.sentences == {"a": [text for *_, text in SENTENCES]}


def test_each_speaker_of_an_earlier_alignment_has_turns_with_margins(tmp_path):
    bo = [(4, 5, "Hm")]
    put_grid(
        tmp_path,
        {"A - words": WORDS, "Bo - words": bo, "A - sentences": SENTENCES, "Bo - sentences": bo}
        | {"A - untranscribed": [(8, 9, "untranscribed")]},
    )
    folder = transcribed(tmp_path)
    assert [
        (folder.tiers[key], s.start, s.end, folder.sentences[key]) for key, s in folder.index.segments.items()
    ] == [
        ("A", 0.75, 3.25, ["Oh, never said, yes.", "No!"]),
        ("A", 5.75, 7.25, ["Bye"]),
        ("Bo", 3.75, 5.25, ["Hm"]),
    ]


def test_a_corrected_word_is_not_lost_to_the_sentences(tmp_path, caplog):
    put_grid(tmp_path, {"words": [*WORDS[:3], (6, 7, "Buy")], "sentences": SENTENCES})
    assert transcribed(tmp_path).texts == {"a": "Oh, yes. No! Buy"}
    assert "differ at 6 s" in caplog.text
