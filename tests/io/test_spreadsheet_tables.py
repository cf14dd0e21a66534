"""Tables of two columns, as spreadsheets save them."""

import csv

import pytest

from speechkit.io.text.files import read_table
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
