import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from speechkit.corpus.marked import MarkedTiers, pair_marked, read_marked
from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import write_textgrid
from speechkit.scoring.boundary_errors import BoundaryError
from speechkit.scoring.boundary_summary import summarise

ROOT = Path(__file__).parents[2]
TIMIT_MAP = ROOT / "conf/timit_to_cmudict.map"


def tier(text):
    """Intervals from `time label time label ... time`, in ms, where _ is a pause."""
    times, labels = [int(time) / 1000 for time in text.split()[::2]], text.split()[1::2]
    return [Interval(*item) for item in zip(labels, times, times[1:], strict=False) if item[0] != "_"]


def grid(path, tiers):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with Path(path).open("w", encoding="utf-8") as file:
        write_textgrid(file, 100, {name: tier(t) if isinstance(t, str) else t for name, t in tiers.items()})


def table(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def totals(tools, *arguments):
    """The values of --write-results by metric, and the warnings."""
    outcome = tools("compare-alignments", "--write-results", "results.tsv", *arguments)
    return {row["metric"]: float(row["value"]) for row in table("results.tsv")}, outcome.err


MARKED = {"words": "100 see 300 _ 500 mat 800", "phones": "100 S 200 IY 300 _ 500 M 600 AE 700 T 800"}
ALIGNED = {"words": "110 See, 360 _ 480 mat. 800", "phones": "110 S 189 IY1 360 sil 480 M 630 AE1 800"}


def test_planted_errors_give_their_figures(tools):
    grid("marked.TextGrid", MARKED), grid("aligned.TextGrid", ALIGNED)
    arguments = (
        "--write-boundaries=all.tsv",
        "--write-plot=errors.png",
        "marked.TextGrid",
        "aligned.TextGrid",
    )
    figures, warnings = totals(tools, *arguments)
    names = ("mean_ms", "within_10ms", "within_20ms", "within_50ms", "signed_ms", "scored")
    assert [figures[f"words_{name}"] for name in names] == pytest.approx([22.5, 50, 75, 75, 12.5, 100])
    assert [figures[f"phones_{name}"] for name in names] == pytest.approx([26.2, 20, 60, 80, 13.8, 500 / 7])
    assert [(row["kind"], row["error_ms"]) for row in table("all.tsv") if row["tier"] == "phones"] == [
        ("pause to speech", "10"),
        ("fricative to vowel", "-11"),
        ("speech to pause", "60"),
        ("pause to speech", "-20"),
        ("nasal to vowel", "30"),
        ("vowel to stop", ""),
        ("speech to pause", ""),
    ]
    assert "only 71.4% of the boundaries of phones" in warnings
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    lines = [" ".join(line.split()) for line in tools("compare-alignments", *arguments[2:]).out.splitlines()]
    assert "pause to speech 2 100.0 15.0 50.0 100.0 100.0 -5.0" in lines
    assert "vowel to stop 1 0.0 - - - - -" in lines


def test_a_map_joins_divides_and_ignores(tools):
    grid("m.TextGrid", {"phones": "0 x 100 tcl 150 t 200 ai 400 q 450 s 500 tcl 550 _ 600 t 700"})
    grid("a.TextGrid", {"phones": "101 T 202 AA 333 IY 444 S 503 T 554 _ 605 T 706"})
    Path("map").write_text(
        "# note\nx -> <pause>\ntcl t -> T\ntcl -> T\nt -> T\nai -> AA IY\nq -> <ignore>\ns -> S\n"
    )
    figures, _ = totals(tools, "--phone-map=map", "--write-boundaries=all.tsv", "m.TextGrid", "a.TextGrid")
    assert [row["error_ms"] for row in table("all.tsv")] == list("123456") and figures["phones_scored"] == 100


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("ax AH", "line 1: `ax AH` is not a rule"),
        ("q ->", "is not a rule"),
        ("a -> b\na -> c", "line 2: `a` already has a rule"),
        ("a -> b <ignore>", "must stand alone"),
        ("# nothing", "has no rules"),
    ],
)
def test_a_bad_map_is_refused(tools, text, fault):
    grid("m.TextGrid", MARKED), grid("a.TextGrid", ALIGNED)
    Path("map").write_text(text)
    assert fault in tools.refuses("compare-alignments", "--phone-map=map", "m.TextGrid", "a.TextGrid")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be", "latin-1"])
def test_short_textgrids_are_read_in_praats_encodings(tmp_path, encoding):
    text = (
        'File type = "ooTextFile"\nObject class = "TextGrid"\n0\n2\n<exists>\n2\n'
        '"IntervalTier"\n"Zoë - Word"\n0\n2\n2\n0\n1\n"pau"\n1\n2\n"SIL"\n'
        '"IntervalTier"\n"PHONE"\n0\n2\n2\n0\n1\n"pau"\n1\n2\n"æ"\n'
    )
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_marked(tmp_path / "a") == {
        "Zoë": MarkedTiers(words=[Interval("pau", 0, 1)]),
        "": MarkedTiers(phones=[Interval("æ", 1, 2)]),
    }


def test_files_pair_by_path_and_then_by_a_unique_stem(tmp_path):
    for name in ("anna/one", "bo/one", "two.b", "three", "x/four", "y/four", "five"):
        grid(tmp_path / f"{name}.TextGrid", MARKED)
    recordings = ["anna/one.wav", "cy/one.wav", "bo/two.b.flac", "anna/three.wav", "bo/three.wav", "four.wav"]
    pairing = pair_marked(tmp_path, [Path(name) for name in recordings])
    assert pairing.marked == {
        Path("anna/one.wav"): tmp_path / "anna/one.TextGrid",
        Path("bo/two.b.flac"): tmp_path / "two.b.TextGrid",
    }
    assert sorted(path.stem for path in pairing.unpaired) == ["five", "four", "four", "one", "three"]


def test_what_cannot_be_compared_is_named_and_lowers_the_scored_share(tools):
    for name in ("whole", "lost", "wordless", "other"):
        grid(f"marked/{name}.TextGrid", {"words": MARKED["words"]})
    grid("marked/two.TextGrid", {"A - words": MARKED["words"], "B - words": MARKED["words"]})
    grid("out/whole.TextGrid", {"Anna - words": ALIGNED["words"]})
    grid("out/wordless.TextGrid", {"phones": ALIGNED["phones"]})
    grid("out/other.TextGrid", {"words": "100 quite 300 _ 500 different 800"})
    grid("out/two.TextGrid", {"A - words": ALIGNED["words"], "C - words": ALIGNED["words"]})
    grid("out/extra.TextGrid", ALIGNED)
    figures, warnings = totals(tools, "marked", "out")
    assert figures["words_scored"] == 50
    for words in (
        "no counterpart in out, or several (1: marked/lost.TextGrid)",
        "left out (1: extra.TextGrid)",
        "speaker's words (2: two.TextGrid B, wordless.TextGrid)",
        "no marked words (1: two.TextGrid C)",
        "most words differ (1: other.TextGrid)",
        "marked files have no phones (5:",
        "only 50.0%",
    ):
        assert words in warnings


def test_other_tiers_must_be_named(tools):
    grid("m.TextGrid", {"ORT": MARKED["words"], "MAU": MARKED["phones"]}), grid("a.TextGrid", ALIGNED)
    assert "--word-tier" in tools.refuses("compare-alignments", "m.TextGrid", "a.TextGrid")
    figures, _ = totals(tools, "--word-tier=ORT", "--phone-tier=mau", "m.TextGrid", "a.TextGrid")
    assert (figures["words_mean_ms"], figures["phones_mean_ms"]) == pytest.approx((22.5, 26.2))


def test_a_file_is_never_compared_with_itself(tools):
    grid("out/marked/a.TextGrid", MARKED), grid("out/a.TextGrid", ALIGNED), grid("else/b.TextGrid", ALIGNED)
    assert totals(tools, "out/marked", "out")[0]["words_mean_ms"] == pytest.approx(22.5)
    assert "are both" in tools.refuses("compare-alignments", "out", "out")
    assert "two folders or two" in tools.refuses("compare-alignments", "out", "out/a.TextGrid")
    assert "no TextGrid in out" in tools.refuses("compare-alignments", "out", "else")
    assert "does not exist" in tools.refuses("compare-alignments", "out", "nowhere")


@pytest.mark.parametrize(("files", "unit"), [(50, "files"), (1, "stretches")])
def test_intervals_allow_for_errors_that_go_together(files, unit):
    """Fifty groups of twenty equal errors are worth fifty errors, and not a thousand."""
    errors = np.random.default_rng(0).normal(0, 10, 50)
    boundaries = [
        BoundaryError(str(group % files), "", "a", "b", "kind", time, time + error / 1000)
        for group, error in enumerate(errors)
        for time in 2 * group + np.arange(20) / 10
    ]
    summary = summarise(boundaries)
    value, low, high = summary.kinds["all"].figures["signed_ms"]
    assert (summary.unit, summary.units) == (unit, 50) and value == pytest.approx(errors.mean())
    assert high - low == pytest.approx(2 * 1.96 * errors.std() / 50**0.5, rel=0.05)


def test_timits_own_marks_match_a_late_copy_in_the_dictionarys_phones(tools, corpora):
    if not (corpora / "timit-sample").is_dir():
        pytest.skip("needs timit-sample/ among the corpora")
    arguments = ("timit", corpora / "timit-sample", "data", "21", corpora / "cmudict/cmudict.dict", TIMIT_MAP)
    subprocess.run([sys.executable, ROOT / "recipes/alignment/lay_out.py", *arguments], check=True)
    for path in Path("data/corrected").rglob("*.TextGrid"):
        phones = [phone for phone in read_marked(path)[""].phones if phone.label not in ("q", "epi")]
        grid(
            f"late/{path.name}",
            {"phones": [Interval(p.label, p.start + 0.015, p.end + 0.015) for p in phones]},
        )
    (left_out,) = Path("data/dev-rest").rglob("*.TextGrid")
    Path("data/dev", left_out.relative_to("data/dev-rest")).unlink()
    figures, _ = totals(tools, "--phone-map", TIMIT_MAP, "data/dev", "late")
    names = ("signed_ms", "within_10ms", "within_20ms", "scored")
    assert [figures[f"phones_{name}"] for name in names] == pytest.approx([15, 0, 100, 100])
