"""Tables of two columns, as spreadsheets save them."""

import csv
from pathlib import Path

import pytest

from speechkit.io.text.files import read_table, write_table
from speechkit.io.text.transcripts import read_transcripts

TEXTS = {"u1": "the café sat", "u2": 'a dog, "Rex"; ran', "u3": "", "u4": "two\nlines"}


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
@pytest.mark.parametrize(
    "above", [[], [["Utterance ID", "Transcript"]], [["My recordings"], [], ["id", "text"]]]
)
@pytest.mark.parametrize("empty_cells", [0, 2])
def test_any_export_gives_the_same_words(tmp_path, delimiter, quoting, above, empty_cells):
    rows = [[*row, *[""] * empty_cells] for row in (*above, *TEXTS.items(), ["", ""])]
    with (tmp_path / "text").open("w", encoding="utf-8-sig", newline="") as out:
        csv.writer(out, delimiter=delimiter, quoting=quoting).writerows(rows)
    assert read_transcripts(tmp_path / "text") == {key: text.split() for key, text in TEXTS.items()}


@pytest.mark.parametrize(
    "table",
    [
        {"Smith,J_1": "hello there", "Smith,J_2": "good day"},
        {"a,b": "a,b.wav"},
        {"u1": '"Hello," she said', "u2": "yes, no"},
        {"id": "texts of old", "u2": "text"},
    ],
)
@pytest.mark.parametrize("gap", " \t")
def test_kaldis_own_form_is_never_taken_for_a_spreadsheet(tmp_path, table, gap):
    (tmp_path / "table").write_text("".join(f"{key}{gap}{value}\n" for key, value in table.items()))
    assert read_table(tmp_path / "table") == table


def test_a_third_column_is_not_read_as_words_in_silence(tmp_path, caplog):
    (tmp_path / "text").write_text("u1\tanna\tthe cat\nu2\tbo\tyes\n")
    read_transcripts(tmp_path / "text")
    assert "has 3 columns" in caplog.text


@pytest.mark.parametrize(
    ("lines", "table"),
    [
        (
            "a,1 sox a.wav -t wav - |\nb,1 sox b.wav -t wav - |",
            {"a,1": "sox a.wav -t wav - |", "b,1": "sox b.wav -t wav - |"},
        ),
        ("Smith,_J hello there", {"Smith,_J": "hello there"}),
        ("Smith,J\thello\nJones,K\tgood day", {"Smith,J": "hello", "Jones,K": "good day"}),
        ('u1\t"Hello\nu2\tthere"\nu3\tx', {"u1": '"Hello', "u2": 'there"', "u3": "x"}),
        ('u1\t"Hello"\nu2\tshe said', {"u1": '"Hello"', "u2": "she said"}),
        ("u1,hello, world\nu2,good day", {"u1": "hello, world", "u2": "good day"}),
        ("u1,a b\nu1,a b\nu2,27 dogs", {"u1": "a b", "u2": "27 dogs"}),
        ("u1,1 2 3\nu2,4 5", {"u1": "1 2 3", "u2": "4 5"}),
        ("wav_filename,transcript\nu1,a b", {"u1": "a b"}),
        ("take\u00a01 hello there", {"take\u00a01": "hello there"}),
        ("u1\u300027 dogs", {"u1": "27 dogs"}),
    ],
)
def test_an_id_ends_where_its_writer_meant(tmp_path, lines, table):
    (tmp_path / "table").write_text(lines, "utf-8")
    assert read_table(tmp_path / "table") == table


@pytest.mark.parametrize("inside", ",;\u00a0\u3000")
def test_an_odd_id_is_the_same_in_every_table(tools, inside):
    keys = [f"Smith{inside}John", f"Jones{inside}Kay"]
    tables = {"wav.scp": "sox a.wav -t wav - |", "text": "hello there", "utt2spk": "anna"}
    Path("data").mkdir()
    for name, value in tables.items():
        write_table(f"data/{name}", dict.fromkeys(keys, value))
    Path("list").write_text(keys[0], "utf-8")
    tools("subset-data", "--utt-list=list", "data", "part")
    for name, value in tables.items():
        assert Path("part", name).read_text("utf-8") == f"{keys[0]} {value}\n"


@pytest.mark.parametrize("gap", ["\u3000", "\u00a0 "])
def test_a_wide_space_before_a_command_ends_the_id(tmp_path, gap):
    (tmp_path / "utt2spk").write_text("u1 anna\n")
    (tmp_path / "wav.scp").write_text(f"u1{gap}cat a.wav |\n", "utf-8")
    assert read_table(tmp_path / "wav.scp", normalise=False) == {"u1": "cat a.wav |"}


def test_three_columns_with_commas_are_not_read_as_ids_in_silence(tmp_path, caplog):
    (tmp_path / "text").write_text("u1,anna,the cat\nu2,bo,yes\n")
    read_transcripts(tmp_path / "text")
    assert "seems to have 3 columns" in caplog.text
