from pathlib import Path

import pytest
from kaldialign import edit_distance

from speechkit.io.text.files import read_table
from speechkit.io.text.transcripts import read_transcripts
from tests import toy

pytestmark = pytest.mark.xdist_group("vtln")


def test_a_folder_and_a_data_directory_give_the_same_words(trained, tools):
    numbers, system = (1, 2, 3, 4), (trained.model, trained.home / "graph.h5")
    trained.copy("in/anna", *numbers)
    Path("in/anna/1.txt").unlink()
    Path("in/broken.wav").write_text("not audio")
    outcome = tools("transcribe", "--max-failed=20", "--write-confidence=sure", *system, "in", "folder.txt")
    assert "skipped broken" in outcome.err and "wav.scp" not in outcome.err
    assert outcome.err.endswith("done 4, failed 1\n")
    found = read_transcripts("folder.txt")
    truth = {str(number): trained.said(number)[1].split() for number in numbers}
    assert found.keys() == truth.keys() == read_table("sure").keys()
    errors = sum(edit_distance(truth[key], found[key])["total"] for key in truth)
    assert errors <= 0.15 * sum(map(len, truth.values()))

    Path("data").mkdir()
    toy.write_lines("data/wav.scp", {key: f"in/anna/{key}.wav" for key in truth})
    toy.write_lines("data/utt2spk", dict.fromkeys(truth, "anna"))
    tools("transcribe", "--jobs=2", "--write-confidence=same", *system, "data", "data.txt")
    assert read_transcripts("data.txt") == found and read_table("same") == read_table("sure")
    assert "drop --speaker-from" in tools.refuses(
        "transcribe", "--speaker-from=file", *system, "data", "x", code=2
    )
    assert "is an input" in tools.refuses("transcribe", *system, "in", "in/anna/1.wav")
