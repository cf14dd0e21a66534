"""The alignment recipe on the corpora whose boundaries people marked."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import soundfile

from speechkit.corpus.marked import read_marked

ROOT = Path(__file__).parents[2]


@pytest.fixture
def marked(corpora):
    if not all((corpora / name).is_dir() for name in ("timit-sample", "czech-words")):
        pytest.skip("needs timit-sample/ and czech-words/ among the corpora")
    return corpora


def lay_out(*arguments):
    subprocess.run([sys.executable, ROOT / "recipes/alignment/lay_out.py", *arguments], check=True)


def contents(folder):
    files = (path for path in Path(folder).rglob("*.*") if path.name != "wav.scp")
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_timit_in_its_own_layout_is_laid_out_as_the_sample_is(marked, tmp_path):
    for audio in marked.glob("timit-sample/dr[1-3]*/*.flac"):
        stem = tmp_path / "TIMIT/TRAIN" / f"{audio.parent.name.replace('-', '/')}/{audio.stem}".upper()
        stem.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(stem.with_suffix(".WAV"), *soundfile.read(audio, dtype="int16"), format="NIST")
        for suffix in (".phn", ".wrd"):
            shutil.copy(audio.with_suffix(suffix), stem.with_suffix(suffix.upper()))
    (tmp_path / "TIMIT/DOC").mkdir()
    shutil.copy(marked / "timit-sample/timitdic.txt", tmp_path / "TIMIT/DOC/TIMITDIC.TXT")
    shutil.copytree(marked / "timit-sample", tmp_path / "sample", ignore=shutil.ignore_patterns("dr[4-8]*"))
    (tmp_path / "dict").write_text("she SH IY1\n")
    for name in ("TIMIT", "sample"):
        english = tmp_path / "dict", ROOT / "conf/timit_to_cmudict.map"
        lay_out("timit", tmp_path / name, tmp_path / f"{name}.out", "100", *english)
    assert contents(tmp_path / "TIMIT.out") == contents(tmp_path / "sample.out")
    parts = {
        part: list(tmp_path.glob(f"TIMIT.out/{part}/*/*"))
        for part in ("dev", "test", "corrected", "dev-rest")
    }
    assert [len(paths) for paths in parts.values()] == [40, 20, 20, 20]
    assert {path.name[:3] for path in parts["test"]} == {"dr2"}
    assert {p.name for p in parts["corrected"] + parts["dev-rest"]} == {p.name for p in parts["dev"]}


def test_czech_marks_are_end_times_and_become_ipa(marked, tmp_path):
    for path in marked.glob("czech-words/*/ph0[67]*"):
        (tmp_path / "czech" / path.parent.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, tmp_path / "czech" / path.parent.name)
    lay_out("czech", tmp_path / "czech", tmp_path, "1000")
    path = next(tmp_path.glob("*/ph/ph0726.TextGrid"))
    tiers = read_marked(path)[""]
    assert [(p.label, p.start) for p in tiers.phones[2:4]] == [("o", 0.337), ("ʔ", 0.458)]
    assert [(word.label, word.start, word.end) for word in tiers.words] == [("wahcg", 0.2, 2.305)]
    assert "wahcg\tp r o ʔ o t u\n" in (tmp_path / "lexicon.txt").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.xdist_group("second")
def test_the_table_is_made_and_a_peer_is_not_run_twice(recipes, marked, warm):
    if shutil.which("mfa"):
        pytest.skip("MFA is on PATH, and would take minutes")
    arguments = ("alignment/run.sh", "--quick", "--corpus", marked / "timit-sample", "--work", "timit")
    recipes(*arguments)
    rows = [row for row in recipes.rows("timit") if row["metric"] == "phones_within_20ms"]
    assert all(float(row["low"]) < float(row["value"]) < float(row["high"]) for row in rows)
    table = {(row["experiment"], row["system"], row["condition"]): float(row["value"]) for row in rows}
    assert {system for part, system, _ in table if part == "test"} == {
        *("no-options", "lexicon", "flat-start", "corrected", "pocketsphinx")
    }
    assert table["dev", "no-options", "clean"] > table["dev", "pocketsphinx", "clean"] > 65
    assert table["dev", "no-options", "clean"] > table["dev", "no-options", "coffee-shop-5dB"]
    again = recipes(*arguments, "--stage", "7").stderr
    assert re.search(r"stage 7: pocketsphinx\npocketsphinx: the alignments in .* are up to date", again)
