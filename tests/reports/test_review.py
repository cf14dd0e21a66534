"""What align-corpus's report holds, and the files that it leaves. test_review_in_browser.py uses it."""

from pathlib import Path

import pytest
import soundfile

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.pipeline.output.destination import staged_output
from speechkit.reports.alignment_review.stretches import Tiers, doubtful_stretches
from tests.reports.reviewed import RATE, aligned, data_of, index_of, noise, write_report


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def record(name, seconds=2, seed=0):
    soundfile.write(f"in/{name}.wav", noise(seconds, seed), RATE)
    Path(f"in/{name}.txt").write_text(name)


def stretches_of(*speakers):
    found = doubtful_stretches([Tiers("", a.words, a.phones, a.untranscribed, a.unspoken) for a in speakers])
    return [(stretch.speaker, stretch.start, stretch.end, stretch.reason) for stretch in found]


def test_doubts_that_lie_together_are_one_stretch():
    one = aligned(["w"] * 20, 60, unsure={2, 4, 10}, unspoken=[("a b", 11)], untranscribed=[(11, 50)])
    assert stretches_of(one, aligned(["w"], 60, unsure={0})) == [
        (0, 2, 3.5, "2 unsure words"),
        (0, 6, 6.5, "1 unsure word"),
        (0, 11, 50, "2 unspoken words, 39.0 s untranscribed"),
        (1, 1, 1.5, "1 unsure word"),
    ]
    assert not stretches_of(aligned(["w"] * 20, 60))


def test_a_long_run_of_unsure_words_is_cut_into_stretches_that_fit_the_view():
    found = stretches_of(aligned(["w"] * 40, 60, unsure=range(40)))
    assert [stretch[1:3] for stretch in found] == [(1, 9), (9, 17), (17, 21)]


def test_the_report_lists_what_differs_even_if_no_word_was_found():
    record("a")
    nothing = aligned([], 2, untranscribed=[(0, 2)], unspoken=[("=not <i>said", 0)], confidence=0)
    guessed = Lexicon({"<b>zork": (LexiconEntry(("Z", "AO1", "R", "K")),)})
    write_report("in", "out", {"a": nothing}, warnings=["<u>doubtful"], guessed=guessed)
    page = Path("out/report.html").read_text("utf-8")
    assert page.index("&lt;u&gt;doubtful") < page.index("<main") < page.index("2.0 s untranscribed")
    assert "=not &lt;i&gt;said" in page and "&lt;b&gt;zork" in page and "Z AO1 R K" in page


@pytest.mark.parametrize(("pictures", "expected"), [(0, ""), (1, "c"), (2, "cba"), (3, "cdba")])
def test_pictures_says_whose_sound_is_copied(pictures, expected):
    claimed = {"a": (2, 0.9), "b": (1000, 0.5), "c": (700, 0.1), "d": (2, 0.2)}
    if pictures == 1:
        claimed["c"] = (1000, 0.1)  # more than its allowance
    if pictures == 2:
        del claimed["d"]
    for name in claimed:
        record(name)
    results = {name: aligned(["w"], length, confidence=sure) for name, (length, sure) in claimed.items()}
    write_report("in", "out", results, pictures=pictures)
    data = {entry["path"][0]: data_of("out", entry["data"]) for entry in index_of("out")["recordings"]}
    assert "".join(name for name in data if data[name]["pieces"]) == expected
    assert all(bool(one["peaks"]) == bool(pictures) for one in data.values())


def test_audio_that_can_no_longer_be_read_does_not_lose_the_alignment(caplog):
    record("a")
    Path("in/a.wav").write_text("overwritten")
    write_report("in", "out", {"a": aligned(["w"], 2)})
    assert "the report has no sound of a.wav" in caplog.text and Path("out/a.TextGrid").exists()


def test_a_new_report_removes_the_old_ones_data_and_nothing_of_the_users(caplog):
    def data_files():
        return {path.name for path in Path("out/report_files").iterdir()}

    results = {"a": aligned(["w"], 2), "b": aligned(["x"], 2)}
    record("a")
    record("b", seed=1)
    write_report("in/a.wav", "out", results)
    first, own = data_files(), {"notes.js", f"{'0' * 20}.js"}
    for name in own:
        Path("out/report_files", name).write_text("mine")
    with staged_output(Path("out"), Path("in"), has_textgrids=False) as staged:
        (staged / "model.h5").touch()  # a run that fails after this leaves the old report whole
    assert data_files() == first | own
    write_report("in/b.wav", "out", results)
    second = data_files() - own
    assert len(first) == len(second) == 2 and first.isdisjoint(second) and own < data_files()
    Path("out/report_files", min(second)).write_text("damaged")
    write_report("in/b.wav", "out", results)
    assert data_files() == second | own and data_of("out", min(second)[:-3]) and not caplog.text
    assert "report_files" not in Path("out/.written.json").read_text()
