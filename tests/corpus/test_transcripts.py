"""Transcripts with times, ELAN files and irregular TextGrids: their words, and where those may lie."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.corpus.folders import FolderOptions, read_folder
from speechkit.corpus.marked import pair_marked
from speechkit.runtime.errors import InputError


@pytest.fixture
def read(tmp_path):
    """From a transcript of six seconds of audio to the speaker, start, end and text of each utterance."""
    soundfile.write(tmp_path / "a.wav", np.zeros(6 * 16000), 16000)

    def utterances(content, suffix=".txt", tiers=()):
        path = tmp_path / f"a{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        try:
            folder = read_folder(tmp_path / "a.wav", FolderOptions(), transcribed=True, tiers=tiers)
        finally:
            path.unlink()
        return [
            (folder.tiers.get(key, ""), one.start, one.end, " ".join(folder.texts[key].split()))
            for key, one in folder.index.segments.items()
        ]

    return utterances


SAID = "we met in 1984"
ROUGH = {
    "htk.lab": "0 3000000 sil\n3000000 8000000 we\n8000000 9000000 sp\n9000000 12000000 met\n"
    '12000000 15000000 in\n15000000 28000000 "1984"\n',
    "scores.rec": "0 8000000 we -51.5\n8000000 12000000 met -7\n12000000 15000000 in -1e2\n"
    "15000000 28000000 1984 -3.5\n///\n0 28000000 other -9\n",
    "levels.lab": "0 900000 sil\n900000 2000000 w we\n2000000 3000000 iy\n3000000 4000000 m met\n"
    "4000000 5000000 ih in\n5000000 6000000 n 1984\n",
    "starts.lab": "3000000 we\n9000000 met\n12000000 in\n15000000 1984\n",
    "master.mlf": '#!MLF!#\n"*/b.lab"\nno\n.\n"*/a.lab"\nsil\nwe\nmet\nin\n1984\n.\n',
    "timit.txt": "0 96000 we met in 1984\n",
    "timit.wrd": "7812 10610 we\n10610 14496 met\n14496 15791 in\n15791 30720 1984\n",
    "seconds.txt": "start end word\n0.3 0.8 we\n0.9 1.2 met\n1.2 1.5 in\n1.5 2.8 1984\n",
    "xwaves.lab": "signal a\n#\n 0.3 121 pau\n 0.8 121 we\n 1.2 121 met\n 1.5 121 in\n 2.8 121 1984",
    "nist.ctm": ";;\nb 1 0 1 no\na 1 0.9 0.3 met 0.9\na 1 0.3 0.5 we 1\na 1 1.2 0.3 in\na 1 1.5 1 1984\n",
    "subrip.txt": "1\n00:00:00,300 --> 00:00:01,200\nwe met\n\n2\n00:00:01,200 --> 00:00:02,800\nin 1984",
    "webvtt.txt": "WEBVTT\n\n00:00.300 --> 00:02.800 align:start\nwe met\nin 1984\n",
    "youtube.sbv": "0:00:00.300,0:00:01.200\nwe met\n\n0:00:01.200,0:00:02.800\nin\n1984\n",
    "lyrics.lrc": "[ar:Anna]\n[00:01.20]in <00:01.50>1984\n[00:00.30][00:09.00]\n[00:00.30]we met\n",
    "substation.ass": "[Script Info]\n[Events]\nFormat: Start, End, Text\nComment: 0:00:00.00,0:00:01.00,no\n"
    "Dialogue: 0:00:01.20,0:00:02.80,in 1984\nDialogue: 0:00:00.30,0:00:01.20,{\\i1}we\\Nmet\n",
    "whisper.json": json.dumps({"text": "no", "segments": [{"text": " we met"}, {"text": " in 1984"}]}),
    "whisper.tsv": "start\tend\ttext\n300\t1200\twe met\n1200\t2800\tin 1984\n",
    "whisper.txt": "[00:00.000 --> 00:01.200]  we met\n[00:01.200 --> 00:02.800]  in 1984\n",
    "faster.txt": "[0.00s -> 1.20s] we met\n[1.20s -> 2.80s] in 1984\n",
    "one line.srt": "00:00:00,000 --> 00:00:01,200 we met\n00:00:01,200 --> 00:00:02,800 in 1984\n",
    "pasted.txt": "0:00\nwe met\n0:02\n2 seconds\nin\n1984\n",
    "glued.txt": "0:000 secondswe met\n0:033 secondsin 1984\n",
    "sentence.lab": "3400000 17600000 we met in 1984\n",
    "brief.txt": "0.30 2.80 we met in 1984\n",
    "stamped.txt": "0:01 we met\n0:03 in 1984\n",
    "named.txt": "Speaker 1  0:00\nwe met\n\nAnna Lee  0:02\nin 1984\n",
    "sheet.csv": 'My talk;;\n;;\nText;Start (s);End (s)\n"we\nmet";0,3;1,2\nin 1984;1,2;2,8\n',
    "untitled.csv": "1,0.3,1.2,we met\n2,1.2,2.8,in 1984\n",
    "thousands.tsv": "start\tend\ttext\n300\t1,200\twe met\n1,200\t2,800\tin 1984\n",
    "tabs.lab": "0\t3000000\tsil\n3000000\t8000000\twe\n8000000\t9000000\tmet\n9000000\t12000000\tin\n"
    "12000000\t15000000\t1984\n",
    "points.txt": "0.300000\t0.300000\twe met\n1.200000\t1.200000\tin 1984\n",
}


@pytest.mark.parametrize("name", ROUGH)
@pytest.mark.parametrize("as_text", [False, True])
def test_one_speakers_times_are_not_words_and_do_not_cut(read, name, as_text):
    content = ROUGH[name].replace("\n", "\r\n") if as_text else ROUGH[name]
    assert read(content, ".txt" if as_text else Path(name).suffix) == [("", 0, None, SAID)]


@pytest.mark.parametrize(
    "text",
    [
        "1984 2001 were good years",
        "1914 1918 was one war\n1939 1945 was another",
        "1984, 2001, and so on",
        "1 2 3 4\n5 6 7 8",
        "0 1 2 3",
        "1 2 three",
        "0 1000 dollars",
        "1984\t2001\twere good years",
        "3:16\tFor God so loved the world",
        "1.5 2.5 percent",
        "20000 30000 people came",
        "10:30 is when we met\n11:45 is when we left",
        "3:16 For God so loved the world",
        "1 apples\n2 pears",
        "1\tapples\n2\tpears",
        "take a 1.25 2.5 mix",
        "4155551234 4155559876",
        "we met at\n10:30\nand left",
        "0:0 at half time\n0:1 after an hour",
        "Psalm 23:1\nThe Lord\nPsalm 23:2\nHe maketh",
        "Monday 9:00\nmaths\nTuesday 10:00\nart",
        "1:59.40 is a record",
        "1.01 The first rule\n1.02 The second rule\n1.30 The third",
        "1 2 shoe\n3 4 door\n5 6 sticks\n7 8 straight",
        "1, 2, shoe\n3, 4, door\n5, 6, sticks\n7, 8, straight",
        "555 1234 call me\n555 9876 call her",
    ],
)
def test_numbers_that_were_said_are_kept(read, text):
    assert read(text) == [("", 0, None, " ".join(text.split()))]


@pytest.mark.parametrize(
    "text", ["0:00 is midnight", "1.10 apples\n2.50 pears", "1.50 2.50 3.50 were prices", "0 4500 metres"]
)
def test_times_that_may_have_been_said_get_a_warning(read, caplog, text):
    assert read("0:01 we met\n0:03 in 1984")[0][3] == SAID and not caplog.text
    assert text.endswith(read(text)[0][3].split()[-1])
    assert "taken for times" in caplog.text


def folder_of(root, recordings, transcripts):
    for name, content in (dict.fromkeys(recordings, "") | transcripts).items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(content)
    return read_folder(root, FolderOptions(), transcribed=True)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("all.mlf", '#!MLF!#\n"*/a.lab"\nwe\nmet\n.\n"*/B_1.lab"\nsil\nthen\n.\n"*/c.lab"\nno\n.\n'),
        ("all.ctm", "a 1 0.5 0.5 we\nb_1 1 0.5 1 then\na 1 1.0 0.5 met\nc 1 0 1 no\n"),
        ("all.stm", ";; x\na.wav 1 Al 0.5 2 we met\nb_1 1 Bo 1 2 then\nc 1 Al 0 1 no\n"),
    ],
)
def test_one_file_serves_the_recordings_of_a_folder(tmp_path, name, content):
    folder = folder_of(tmp_path, ["a.wav", "bo/b 1.wav", "c.wav", "d.wav"], {name: content, "c.txt": "own"})
    assert folder.texts == {"a": "we met", "b_1": "then", "c": "own"}
    assert list(folder.left_out) == ["d.wav"]
    assert read_folder(tmp_path / "a.wav", FolderOptions(), transcribed=True).texts == {"a": "we met"}
    assert "several recordings have the name a" in folder_of(tmp_path, ["bo/a.wav"], {}).left_out["a.wav"]


def test_a_transcript_may_be_named_with_a_language_or_its_recordings_suffix(tmp_path):
    cue = "1\n00:00:00,300 --> 00:00:01,200\n{}\n".format
    texts = {"a.en-GB.srt": cue("we"), "b.wav.txt": "met", "b.wav.json": "{}", "c.en.srt": cue("in")}
    texts |= {"c.fr.srt": cue("en"), "d.en.srt": cue("other")}
    folder = folder_of(tmp_path, ["a.mp4", "b.wav", "c.mkv", "d.wav", "d.en.wav"], texts)
    assert folder.texts == {"a": "we", "b": "met", "d.en": "other"}
    assert "several transcripts (c.en.srt, c.fr.srt)" in folder.left_out["c.mkv"]
    assert "d.wav" in folder.left_out and "a.en-GB.srt" not in folder.left_out
    assert read_folder(tmp_path / "a.mp4", FolderOptions(), transcribed=True).texts == {"a": "we"}


def test_a_list_of_words_in_json_is_not_one_of_sentences(tmp_path):
    folder = folder_of(tmp_path, ["a.wav"], {"a.json": '{"result": [{"word": "we"}, {"word": "met"}]}'})
    assert folder.sentences == {"a": ["we met"]}


def test_one_corrected_textgrid_pairs_with_its_recording(tmp_path):
    (marked := tmp_path / "a.TextGrid").touch()
    assert pair_marked(marked, [Path("x/a.wav"), Path("b.wav")]).marked == {Path("x/a.wav"): marked}
    assert pair_marked(marked, [Path("b.wav")]).unpaired == [marked]


def test_labels_that_were_placed_against_the_waveform_cut(read):
    labels = (
        "3,000000\t4,500000\tin 1984\n\\\t100,0\t900,0\n0,300000\t1,200000\twe met\n5,000000\t5,500000\t\n"
    )
    assert read(labels) == [("", 0.3, 1.2, "we met"), ("", 3, 4.5, "in 1984")]
    stm = "a A Al 0.3 1.2 <o,f0,male> we { met / meet }\na A gap 1.2 3 ignore_time_segment_in_scoring\n"
    assert read(stm + "a B Bo 3 4.5 in 1984\n", ".stm") == [
        ("Al", 0.3, 1.2, "we met"),
        ("Bo", 3, 4.5, "in 1984"),
    ]


def test_a_sheets_speakers_get_their_turns_with_margins_that_suit_its_times(read):
    wanted = [("Al", 0.25, 2.25, "we, met"), ("Bo", 2.75, 4.75, '"in 1984')]
    assert read('speaker,start,end,text\nAl,0.5,2,"we, met"\nBo,3,4.5,"""in 1984"\n', ".csv") == wanted
    assert read('500\t2000\tAl\twe, met\n3000\t4500\tBo\t"in 1984\n', ".tsv") == wanted
    assert read("Time;Who;Text\n0:00;Al;we met\n0:03;Bo;in 1984\n", ".csv") == [
        ("Al", 0, 4, "we met"),
        ("Bo", 2, None, "in 1984"),
    ]


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".csv", "start,end,text\n0,1,we\nsoon,2,met\n", "line 3: cannot read the time 'soon'"),
        (".txt", "0.5\t1\twe\nn/a\t2\tmet\n2.5\t3\tin\n", "line 2: cannot read the time 'n/a'"),
        (".csv", "start,end,speaker\n0,1,Al\n", "no words"),
        (".csv", "name,age\nAl,3\n", "has no times and text"),
        (".json", '{"rate": 16000}', "has no `segments`"),
        (".ctm", "b 1 0.25 1 we\nc 1 0.25 1 met\n", "several recordings"),
        (".lab", "0 900000 x^x-sil+w=iy@1\n900000 2000000 x^sil-w+iy=m@1\n", "phones in context"),
        (".eaf", '<!DOCTYPE a [<!ENTITY b "c">]><ANNOTATION_DOCUMENT/>', "DOCTYPE"),
        (".eaf", "<ANNOTATION_DOCUMENT><TIER>", "cut short"),
    ],
)
def test_what_is_not_clear_is_refused(read, suffix, content, message):
    with pytest.raises(InputError, match=message):
        read(content, suffix)


def test_other_data_beside_a_recording_is_passed_over_in_silence(tmp_path):
    for name in ("a.wav", "a.txt", "a.json", "a.wrd", "speakers.csv"):
        (tmp_path / name).write_text(name)
    folder = read_folder(tmp_path, FolderOptions(), transcribed=True)
    assert folder.texts == {"a": "a.txt"} and not folder.left_out


def test_elans_tiers_are_speakers_in_the_time_of_their_recording(read, caplog):
    def tier(name, parent, *annotations):
        body = "".join(
            f'<ANNOTATION><{kind}_ANNOTATION ANNOTATION_ID="{key}" {links}>'
            f"<ANNOTATION_VALUE>{text}</ANNOTATION_VALUE></{kind}_ANNOTATION></ANNOTATION>"
            for key, links, text in annotations
            for kind in ["ALIGNABLE" if "SLOT" in links else "REF"]
        )
        return f'<TIER TIER_ID="{name}" PARENT_REF="{parent}">{body}</TIER>'

    span = 'TIME_SLOT_REF1="t{}" TIME_SLOT_REF2="t{}"'.format
    values = ['TIME_VALUE="0"', "", 'TIME_VALUE="1500"', 'TIME_VALUE="2000"', 'TIME_VALUE="4000"']
    document = (
        '<?xml version="1.0" encoding="UTF-8"?><ANNOTATION_DOCUMENT><HEADER>'
        '<MEDIA_DESCRIPTOR MEDIA_URL="file:///film.mp4" TIME_ORIGIN="9000"/>'
        '<MEDIA_DESCRIPTOR MEDIA_URL="file:///x/a.wav" TIME_ORIGIN="500"/></HEADER><TIME_ORDER>'
        + "".join(f'<TIME_SLOT TIME_SLOT_ID="t{n}" {value}/>' for n, value in enumerate(values))
        + "</TIME_ORDER>"
        + tier("Al", "", ("a2", span(1, 2), "met"), ("a1", span(0, 1), "we &amp; they"))
        + tier("ref@Bo", "", ("r", span(3, 4), "story.001"))
        + tier("ft@Bo", "ref@Bo", ("f", 'ANNOTATION_REF="r"', "en 1984"))
        + tier(
            "tx@Bo",
            "ref@Bo",
            ("x2", 'ANNOTATION_REF="r" PREVIOUS_ANNOTATION="x1"', "1984"),
            ("x1", 'ANNOTATION_REF="r"', "in"),
        )
        + "</ANNOTATION_DOCUMENT>"
    )
    assert read(document, ".eaf") == [("Al", 0.5, 2, "we & they met"), ("tx@Bo", 2.5, 4.5, "in 1984")]
    assert "not read (ref@Bo, ft@Bo)" in caplog.text
    assert read(document, ".eaf", ["ft@Bo"]) == [("", 2.5, 4.5, "en 1984")]


TIERS = {"Al": [(0, 1, "we"), (1, 2, "met")], "Bo": [(3, 4, "in"), (4, 6, "1984 ʃ𝄞")]}
UTTERANCES = [(name, *interval) for name, intervals in TIERS.items() for interval in intervals]


def grid(tiers, *, is_long=True, more_tiers=0, more_intervals=0):
    """A TextGrid as a careless script writes it, with no quote doubled."""
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "xmin = 0", "xmax = 6", "<exists>"]
    lines.append(f"size = {len(tiers) + more_tiers}")
    for name, items in tiers.items():
        kind = "IntervalTier" if len(items[0]) == 3 else "TextTier"
        lines += [f'class = "{kind}"', f'name = "{name}"', "xmin = 0", "xmax = 6"]
        lines.append(f"intervals: size = {len(items) + more_intervals}")
        for *times, text in items:
            lines += [*map("{} = {}".format, ("xmin", "xmax"), times), f'text = "{text}"']
    return "".join((line if is_long else line.split(" = ", 1)[-1]) + "\n" for line in lines)


@pytest.mark.parametrize("is_long", [True, False])
@pytest.mark.parametrize("wrong", ["more_tiers", "more_intervals"])
@pytest.mark.parametrize("by", [-1, 1])
def test_a_textgrid_is_read_whole_whatever_it_counts(read, caplog, is_long, wrong, by):
    assert read(grid(TIERS, is_long=is_long, **{wrong: by}), ".TextGrid") == UTTERANCES
    assert ("cut short" in caplog.text) == (by > 0)


@pytest.mark.parametrize("is_long", [True, False])
@pytest.mark.parametrize(
    "text", ['say "no" now', '"no" he said', 'say "no"', 'a 5" nail', '5"', '"no!"', '"']
)
def test_quotes_that_were_not_doubled_lose_nothing(read, is_long, text):
    intervals = [(0, 1, text), (1, 2, "met"), (2, 3, text)]
    assert read(grid({"Al": intervals}, is_long=is_long), ".TextGrid") == [("", *one) for one in intervals]


def test_a_textgrid_that_is_cut_anywhere_gets_a_message(read, caplog):
    text = grid(TIERS).rstrip()
    for length in range(len(text)):
        caplog.clear()
        try:
            read(text[:length], ".TextGrid")
        except InputError:
            continue
        assert "cut short" in caplog.text, text[:length]


def test_chronological_and_binary_textgrids_are_read(read):
    text = '"Praat chronological TextGrid text file"\n0 6 ! Time domain.\n2 ! Number of tiers.\n'
    text += '"IntervalTier" "Al" 0 6\n"IntervalTier" "Bo" 0 6\n'
    text += "".join(f'\n! {who}:\n{1 + (who == "Bo")} {a} {b}\n"{said}"\n' for who, a, b, said in UTTERANCES)
    assert read(text, ".TextGrid") == read(text, ".txt") == UTTERANCES

    def string(text):
        if text.isascii():
            return struct.pack(">H", len(text)) + text.encode()
        return struct.pack(">HH", 0xFFFF, len(text)) + text.encode("utf-16-be")

    data = b"ooBinaryFile\x08TextGrid" + struct.pack(">dd?i", 0, 6, True, 2)
    for name, intervals in TIERS.items():
        data += b"\x0cIntervalTier" + string(name) + struct.pack(">ddi", 0, 6, 2)
        data += b"".join(struct.pack(">dd", a, b) + string(said) for a, b, said in intervals)
    assert read(data, ".TextGrid") == UTTERANCES


def test_intervals_are_sorted_and_those_that_overlap_are_joined(read, caplog):
    tiers = {"Al": [(4, 5, "1984"), (1, 2, "in"), (0, 3, "we met")], "tones": [(1, "H*")]}
    assert read(grid(tiers), ".TextGrid") == [("", 0, 3, "we met in"), ("", 4, 5, "1984")]
    assert "overlap" in caplog.text and "points are not read (tones)" in caplog.text
    assert read(grid({"Al": [(2, "met"), (1, "we")]}), ".TextGrid") == [("", 0, None, "we met")]
