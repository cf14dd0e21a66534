import gzip
import unicodedata

import pytest

from speechkit.io.text.files import read_utt2spk, write_table
from speechkit.io.text.transcripts import read_transcripts
from speechkit.runtime.errors import InputError

CLEAN = "u1 café が\nu2\nu3 one two\n"
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "joined with cat": b"".join(line.encode("utf-8-sig") for line in CLEAN.splitlines(keepends=True)),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "tabs and blank lines": CLEAN.replace(" ", "\t ").replace("\n", " \n\n").encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "full-width spaces": CLEAN.replace(" ", "\u3000").encode(),
    "NFD": unicodedata.normalize("NFD", CLEAN).encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_reads_alike(tmp_path, form):
    (tmp_path / "text").write_bytes(FORMS[form])
    assert read_transcripts(tmp_path / "text") == {"u1": ["café", "が"], "u2": [], "u3": ["one", "two"]}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("u1 a\nu2 話者\n".encode("shift_jis"), "line 2: .*--encoding"),
        (b"u1 a\nu2 b\nu1 c\n", "line 3: u1 is listed twice"),
        (b"u1 a b\n", "u1 is not `utterance speaker`"),
        (b"u1\n", "u1 is not `utterance speaker`"),
        (gzip.compress(b"u1 a\n")[:-4], "incomplete gzip"),
    ],
    ids=["legacy", "twice", "two speakers", "no speaker", "cut gzip"],
)
def test_a_faulty_table_is_named_with_the_place(tmp_path, data, message):
    (tmp_path / "utt2spk").write_bytes(data)
    with pytest.raises(InputError, match=f"utt2spk.*{message}"):
        read_utt2spk(tmp_path / "utt2spk")


def test_tables_are_written_sorted_and_zipped_by_name(tmp_path):
    write_table(tmp_path / "text.gz", {"u3": "one two", "u2": "", "u1": "café が"})
    assert gzip.decompress((tmp_path / "text.gz").read_bytes()).decode() == CLEAN
