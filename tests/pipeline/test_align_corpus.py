"""align-corpus, on folders as people keep them."""

import csv
import os
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile
from praatio import textgrid
from scipy.signal import resample_poly

from speechkit.cli.main import run
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm
from tests import toy
from tests.reports.reviewed import data_of, index_of

pytestmark = pytest.mark.xdist_group("vtln")

ODD_NAME = '=1+1 "会議" <script>'
ODD_TEXT = '"She took — that <script>alert(1)</script> « =rock! »'
SPEAKERS = ('Zoë "Z"', "=Bo")


def tiers_of(path):
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False, reportingMode="error")
    return {tier.name: tier.entries for tier in grid.tiers}


def table(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.reader(file, delimiter="\t"))[1:]


def snapshot(folder):
    paths = [Path(folder), *Path(folder).rglob("*")]
    return {path: (path.lstat().st_mtime_ns, path.is_file() and path.read_bytes()) for path in paths}


def test_boundaries_are_the_synthesisers(trained):
    errors = []
    for key, truth in trained.phones.items():
        found = tiers_of(trained.home / "aligned" / key.partition("-")[0] / f"{key}.TextGrid")
        assert " ".join(word.label for word in found["words"]) == trained.texts[key]
        if len(truth) == len(found["phones"]):
            errors += [own.start - start for own, (_, start, _) in zip(found["phones"], truth, strict=True)]
    assert len(errors) > 0.9 * sum(map(len, trained.phones.values()))
    assert np.mean(np.abs(errors) <= 0.0201) >= 0.9
    assert read_gmm_hmm(trained.model).first_pass is not None  # this much speech gets adaptive training


@pytest.fixture(scope="module")
def awkward(trained, tmp_path_factory):
    """A folder of every fault, and its alignment. Gives the speaker's subfolder in each."""
    home = tmp_path_factory.mktemp("awkward")
    folder = home / "my corpus" / "Zoë K"
    folder.mkdir(parents=True)

    def put(name, samples, text, *, rate=16000, suffix=".txt", encoding="utf-8"):
        if samples is not None:
            soundfile.write(folder / f"{name}.wav", samples, rate)
        if text is not None:
            (folder / f"{name}{suffix}").write_text(text, encoding=encoding)

    def put_grid(name, samples, tiers, form="long_textgrid"):
        grid, length = textgrid.Textgrid(), max(own[-1][1] for own in tiers.values())
        for tier, own in tiers.items():
            grid.addTier(textgrid.IntervalTier(tier, own, 0, length))
        grid.save(str(folder / f"{name}.TextGrid"), form, includeBlankSpaces=True)
        put(name, samples, None)

    put(ODD_NAME, trained.said(1)[0], ODD_TEXT)
    samples, text = trained.said(2)
    wide = resample_poly(samples, 441, 160)[:-7]
    put("plain", samples, text)
    put(
        "stereo",
        np.c_[wide, wide / 2],
        text.capitalize() + ".\r\n",
        rate=44100,
        suffix=".LAB",
        encoding="utf-16",
    )
    put("narrow.v2", resample_poly(samples, 1, 2), text, rate=8000)
    put("swapped", trained.said(4)[0], trained.said(5)[1])
    put("no text", samples, None)
    put("no audio", None, text)
    put("blank", samples, " \n")
    put("latin", samples, "café", encoding="latin-1")
    put("tiny", samples[:300], text)
    for name in ("broken", "lost"):
        put(name, None, text)
    (folder / "broken.wav").write_text("not audio")
    (folder / "lost.wav").symlink_to("nowhere")
    (folder / "._plain.wav").write_text("macOS leaves these")
    put("binary", samples, None)
    (folder / "binary.TextGrid").write_bytes(b"ooBinaryFile\x08TextGrid" + bytes(16))
    put_grid("past", samples, {"speech": [(0, len(samples) / 16000, text), (30, 40, text)]})

    parts = [trained.said(number) for number in (6, 7, 8)]
    ends = np.cumsum([0, *(len(own) for own, _ in parts)]) / 16000
    turns = [(*ends[n : n + 2], own) for n, (_, own) in enumerate(parts)]
    tiers = {SPEAKERS[0]: turns[::2], SPEAKERS[1]: turns[1:2], "notes": [(1, 2, "a door")]}
    for name in ("long", "short"):
        put_grid(name, np.concatenate([own for own, _ in parts]), tiers, f"{name}_textgrid")
    (folder / "short.TextGrid").write_text((folder / "short.TextGrid").read_text("utf-8"), "utf-16")

    before = snapshot(folder.parent)
    assert run(["align-corpus", *trained.options, str(folder.parent), str(home / "out")]) == 0
    assert snapshot(folder.parent) == before
    return folder, home / "out" / folder.name


def test_praatio_reads_each_textgrid_and_it_ends_with_its_audio(awkward):
    folder, out = awkward
    names = {ODD_NAME, "plain", "stereo", "narrow.v2", "swapped", "past", "long", "short"}
    assert {path.name for path in out.iterdir()} == {f"{name}.TextGrid" for name in names}
    for name in names:
        grid = textgrid.openTextgrid(str(out / f"{name}.TextGrid"), includeEmptyIntervals=True)
        assert grid.validate("error")
        assert grid.maxTimestamp == soundfile.info(folder / f"{name}.wav").duration


def test_each_unusable_file_is_listed_with_a_remedy_for_a_folder(awkward):
    reasons = {name.removeprefix("Zoë K/"): why for name, why in table(awkward[1].parent / "skipped.tsv")}
    expected = {
        "no text.wav": "no transcript",
        "no audio.txt": "no audio",
        "blank.wav": "is empty",
        "latin.wav": "--encoding",
        "tiny.wav": "shorter than a frame",
        "broken.wav": "not audio",
        "lost.wav": "broken link",
        "binary.wav": "as a text file",
        "past.wav at 30 s": "in the TextGrid",
    }
    assert reasons.keys() == expected.keys()
    for name, part in expected.items():
        assert part in reasons[name] and "wav.scp" not in reasons[name]


def test_rate_channels_and_encoding_leave_the_times_alone(awkward, trained):
    plain, stereo, narrow = (
        tiers_of(awkward[1] / f"{name}.TextGrid")["words"] for name in ("plain", "stereo", "narrow.v2")
    )
    assert " ".join(word.label for word in stereo) == trained.said(2)[1].capitalize() + "."
    np.testing.assert_allclose([w[:2] for w in stereo], [w[:2] for w in plain], atol=0.0201)
    assert np.median(np.abs(np.subtract([w[:2] for w in narrow], [w[:2] for w in plain]))) <= 0.0201


def test_each_speakers_tier_gets_words_and_phones(awkward, trained):
    long, short = (tiers_of(awkward[1] / f"{name}.TextGrid") for name in ("long", "short"))
    assert (
        list(long)
        == list(short)
        == [f"{who} - {kind}" for who in SPEAKERS for kind in ("words", "phones")]
        + [f"{who} - {kind}" for who in SPEAKERS for kind in ("sentences", "untranscribed")]
    )
    start = trained.phones["train001f-0007"][0][1] + len(trained.said(6)[0]) / 16000
    for found in (long, short):
        assert " ".join(word.label for word in found["=Bo - words"]) == trained.said(7)[1]
        assert found["=Bo - words"][0].start == pytest.approx(start, abs=0.05)


def test_its_own_textgrids_serve_as_transcripts(awkward, trained, tools):
    Path("again").mkdir()
    for folder, name in zip(awkward, ("long.wav", "long.TextGrid"), strict=True):
        Path("again", name).symlink_to(folder / name)
    tools("align-corpus", *trained.options, "--adapt=false", "again", "out")
    before, after = tiers_of("again/long.TextGrid"), tiers_of("out/long.TextGrid")
    for name in (f"{who} - words" for who in SPEAKERS):
        assert [word.label for word in after[name]] == [word.label for word in before[name]]
        assert np.median([abs(a.end - b.end) for a, b in zip(after[name], before[name], strict=True)]) < 0.03
    tools("align-corpus", *trained.options, "--adapt=false", "--tiers", "=Bo - words", "again", "one")
    assert " ".join(word.label for word in tiers_of("one/long.TextGrid")["words"]) == trained.said(7)[1]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_markup_and_formulas_stay_text(awkward):
    out = awkward[1].parent
    words = [word.label for word in tiers_of(awkward[1] / f"{ODD_NAME}.TextGrid")["words"]]
    assert words == ['"She', "took —", "that", "<script>alert(1)</script>", "« =rock! »"]
    rows = [row for row in toy.read_rows(out / "words.ctm") if row[0] == ODD_NAME.replace(" ", "_")]
    assert [row[4] for row in rows] == ['"She', "took", "that", "<script>alert(1)</script>", "=rock!"]
    assert table(out / "unknown_words.tsv") == [["<script>alert(1)</script>", "1"], ["'=rock", "1"]]
    assert "'" + ODD_NAME.replace(" ", "_") in [row[0] for row in table(out / "confidence.tsv")]
    page = Page(out / "report.html")
    assert [own["type"] for tag, own in page.tags if tag == "script"] == ["application/json", "module"]
    assert ODD_NAME in page.text and "<script>alert(1)</script>" in page.text
    (data,) = (entry["data"] for entry in index_of(out)["recordings"] if ODD_NAME in entry["path"])
    assert " ".join(data_of(out, data)["speakers"][0]["words"]["labels"]) == ODD_TEXT


def test_a_swapped_transcript_comes_first(awkward):
    out = awkward[1].parent
    ranked = table(out / "confidence.tsv")
    assert ranked[0][0] == "swapped" and float(ranked[0][-1]) < 0.7 * float(ranked[len(ranked) // 2][-1])
    recordings = index_of(out)["recordings"]
    sounds = [(out / unquote(recording["audio"])).resolve() for recording in recordings]
    assert sounds == list(dict.fromkeys(awkward[0].parent.resolve() / row[1] for row in ranked))
    for recording in recordings:
        assert (out / unquote(recording["textgrid"])).is_file() and data_of(out, recording["data"])["pieces"]


def test_a_rerun_removes_stale_textgrids_but_none_of_the_users_work(trained, tools):
    align = ("align-corpus", *trained.options, "--adapt=false", "--pictures=0")
    trained.copy("in", 1, 2, 3, 4)
    tools(*align, "in", "out")
    own = {
        "2.TextGrid": "corrected",
        "4.TextGrid": "corrected too",
        "mine.TextGrid": "mine",
        "notes.txt": "x",
    }
    for name, text in own.items():
        Path("out", name).write_text(text)
    for name in ("3.txt", "4.txt"):
        Path("in", name).unlink()
    Path("in/1.txt").write_text(trained.said(1)[1].lower())
    said = tools(*align, "in", "out").err
    own["2.kept1.TextGrid"] = own.pop("2.TextGrid")
    assert {name: Path("out", name).read_text() for name in own} == own
    assert {path.stem for path in Path("out").glob("*.TextGrid")} == {"1", "2", "2.kept1", "4", "mine"}
    assert tiers_of("out/1.TextGrid")["words"][0].label.islower() and tiers_of("out/2.TextGrid")["words"]
    assert "now out/2.kept1.TextGrid\n" in said and "not from this run: 4.TextGrid, mine.TextGrid" in said

    trained.copy("other", 5)
    tools(*align, "other", "out")
    assert Path("out/1.TextGrid").exists()  # another folder's are not stale


def test_the_input_is_not_written_to_even_through_a_link(trained, tools):
    trained.copy("real/anna", 1)
    for link in ("linked/anna", "trap/anna"):
        Path(link).parent.mkdir()
        Path(link).symlink_to("../real/anna")
    for pair in ["real real", "real real/out", "real/anna real", "linked real", "real trap"]:
        assert "never written to" in tools.refuses("align-corpus", *trained.options, *pair.split(), code=2)


def test_a_model_of_letters_outlives_a_failure_and_serves_again(trained, tools):
    trained.copy("in", 1, 2, 3)
    Path("in/3.txt").write_text("Zebra! " * 100)
    failed = tools.attempt("align-corpus", "--graphemes", "--flat-start", "--max-failed=0", "in", "out")
    assert failed.code == 1 and "saved out/model.h5" in failed.err
    assert {path.name for path in Path().rglob("[!.]*") if "in" not in path.parts} == {
        *("out", "model.h5", "lexicon.txt")
    }
    model = Path("out/model.h5").read_bytes()
    Path("in/3.txt").write_text("Ωmega, ωmega Ωmega! 42 a")
    tools("align-corpus", "--graphemes", "--model=out/model.h5", "in", "out")
    letters = [phone.label for phone in tiers_of("out/1.TextGrid")["phones"]]
    assert letters == [c for c in trained.said(1)[1].lower() if c.isalpha()]
    assert table("out/unknown_words.tsv") == [["Ωmega", "3"], ["42", "1"]]
    assert Path("out/model.h5").read_bytes() == model


def test_a_name_that_is_not_utf8_keeps_its_bytes(trained, tools):
    trained.copy("in", 1)
    name = os.fsdecode(b"caf\xe9")
    try:
        for path in list(Path("in").iterdir()):
            path.rename(path.with_stem(name))
    except OSError:
        pytest.skip("this file system takes only UTF-8")
    tools("align-corpus", *trained.options, "--adapt=false", "in", "out")
    assert tiers_of(f"out/{name}.TextGrid")["words"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("--model=model.h5 in out", 2, "give the --lexicon"),
        ("--graphemes --lexicon=foreign in out", 2, "give either --lexicon"),
        ("--graphemes absent out", 1, "does not exist"),
        ("--graphemes in/1.txt out", 1, "1.wav"),
        ("--graphemes empty out", 1, "holds no audio"),
        ("--graphemes in foreign", 1, "it is a file"),
        ("--lexicon=foreign in out", 1, "every word"),
        ("--graphemes --model=model.h5 in out", 1, "give the lexicon"),
    ],
)
def test_refusals(trained, tools, line, code, message):
    trained.copy("in", 1)
    Path("empty").mkdir()
    Path("model.h5").symlink_to(trained.model)
    Path("foreign").write_text("kaigi k a i g i\n")
    assert message in tools.refuses("align-corpus", *line.split(), code=code)
