"""Data directories as users bring them: in other forms, with commands, and with odd ids."""

import contextlib
import gzip
import os
import re
import shutil
import threading
import unicodedata
from itertools import count
from pathlib import Path

import pytest

from speechkit.cli.main import run, tool_names, toolbox
from speechkit.io.text.files import read_table
from speechkit.runtime.settings import commands_allowed
from speechkit.search import decoder
from tests import toy

pytestmark = pytest.mark.xdist_group("real input")

TRANSCRIBE = ("transcribe", "--jobs=1", "--write-confidence=sure", "model.h5", "graph.h5", "data", "hyp")


def heard():
    return Path("hyp").read_bytes(), Path("sure").read_bytes()


def run_lines(lines):
    for line in lines.strip().splitlines():
        assert run(line.split()) == 0, line


@pytest.fixture(scope="module")
def _home(tmp_path_factory):
    """A small recogniser, and `data`, whose ids have an accent and don't start with their speaker."""
    with contextlib.chdir(folder := tmp_path_factory.mktemp("real")):
        run_lines("""
            synth-corpus --train-speakers=2 --dev-speakers=1 --test-speakers=1 --utterances=5 .
            compute-mfcc train raw.h5
            apply-cmvn --utt2spk=train/utt2spk raw.h5 feats.h5
            train-gmm --gaussians=1 --iterations=4 lexicon.txt train/text feats.h5 model.h5
            make-graph --from=loop model.h5 lexicon.txt lexicon.txt graph.h5
        """)
        Path("data").mkdir()
        sources = list(read_table("train/wav.scp").values())[3:7]
        for number, source in enumerate(sources):
            shutil.copy(source, f"data/Pré{number}.wav")
        toy.write_lines("data/wav.scp", {f"Ré{n}": f"Pré{n}.wav" for n in range(4)})
        toy.write_lines("data/segments", {f"Dé{n}": f"Ré{n} 0.05 -1" for n in range(4)})
        toy.write_lines("data/utt2spk", {f"Dé{n}": ["Zoé", "René"][n // 2] for n in range(4)})
        toy.write_lines("data/text", {f"Dé{n}": "ONE" for n in range(4)})
        run_lines(" ".join(TRANSCRIBE))
        assert len(set(read_table("hyp").values()) - {""}) > 1
        return folder, heard()


@pytest.fixture
def clean(_home, tools):
    """Puts it all in the test's folder. Gives the transcripts and confidences of the clean directory."""
    folder, result = _home
    shutil.copytree(folder, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("audio", "hyp", "sure"))
    return result


def rewrite(change, names=("wav.scp", "segments", "utt2spk")):
    for path in (Path("data", name) for name in names):
        changed = change(path.read_text("utf-8"))
        path.write_bytes(changed.encode() if isinstance(changed, str) else changed)


FORMS = {
    "byte-order mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR, and none at the end": lambda text: text.strip().replace("\n", "\r"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-be"),
    "NFD": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: text.replace(" ", "\t"),
    "no-break and full-width spaces": lambda text: text.replace(" ", "\xa0\u3000"),
    "blank lines and margins": lambda text: "\n\n " + text.replace("\n", " \n\t\n  "),
    "reversed": lambda text: "\n".join(reversed(text.splitlines())),
    "joined to itself": lambda text: text.encode("utf-8-sig") * 2,
    "speakers and recordings in another case": lambda text: re.sub(r"Zoé|Ré", lambda m: m[0].upper(), text),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_data_directory_gives_the_same_transcripts(tools, clean, form):
    rewrite(FORMS[form])
    tools(*TRANSCRIBE)
    assert heard() == clean


@pytest.mark.parametrize(("name", "delimiter"), [("wav.scp", ","), ("utt2spk", ";")])
def test_a_spreadsheets_table_gives_the_same_transcripts(tools, clean, name, delimiter):
    rewrite(lambda text: text.replace(" ", delimiter), [name])
    tools(*TRANSCRIBE)
    assert heard() == clean


@pytest.mark.parametrize("encoding", ["latin-1", "euc_jp"])
def test_a_legacy_encoding_is_named_and_then_gives_the_same_transcripts(tools, clean, encoding):
    rewrite(lambda text: text.encode(encoding), ["wav.scp", "utt2spk"])
    assert re.search(r"wav\.scp, line 1: .*--encoding", tools.refuses(*TRANSCRIBE))
    tools(*TRANSCRIBE, "--encoding", encoding)
    assert heard() == clean


def test_a_lexicon_in_another_case_and_order_gives_the_same_transcripts(tools, clean):
    rows = [f"{word.swapcase()}\t{' '.join(phones)}\r\n" for word, *phones in toy.read_rows("lexicon.txt")]
    Path("other.txt").write_bytes("".join(reversed(rows)).encode("utf-16"))
    tools("make-graph", "--from=loop", "model.h5", "other.txt", "lexicon.txt", "graph.h5")
    tools(*TRANSCRIBE)
    assert heard() == clean


@pytest.mark.parametrize(
    ("name", "change", "said"),
    [
        ("wav.scp", lambda text: text.replace(" ", "="), "wav.scp has one column"),
        ("utt2spk", lambda text: text.replace(" ", "="), "is not `utterance speaker`"),
        ("utt2spk", str.lower, "it has dé0, so write ids in the same letter case"),
        ("utt2spk", lambda text: text + "Dé0 René\n", "line 5: Dé0 is listed twice"),
        ("segments", lambda text: text.replace(".", ","), "with times in seconds such as 1.25"),
        ("segments", lambda text: "utterance recording start end\n" + text, "start end` is not a segment"),
        ("segments", lambda text: "", "segments is empty"),
    ],
)
def test_an_ambiguous_form_gets_its_cause(tools, clean, name, change, said):
    rewrite(change, [name])
    assert said in tools.refuses(*TRANSCRIBE)


def test_a_table_under_a_near_name_is_pointed_out(tools, clean):
    Path("data/utt2spk").rename("data/utt2spk.txt")
    Path("data/segments").rename("data/Segments.TXT")
    for said in (tools(*TRANSCRIBE).err, tools.attempt("validate-data", "data").out):
        assert "utt2spk.txt is not read under that name; rename it to utt2spk" in said
        assert "Segments.TXT is not read under that name; rename it to segments" in said
    Path("data/wav.scp").rename("data/wav.scp.txt")
    assert "rename it to wav.scp" in tools.refuses("compute-mfcc", "data", "out.h5")


def test_one_speaker_keeps_two_cores_busy(tools, clean, monkeypatch):
    rewrite(lambda text: text.replace("René", "Zoé"), ["utt2spk"])
    both, calls, search = threading.Barrier(2, timeout=60), count(), decoder.best_path

    def side_by_side(*arguments):
        if next(calls) < 2:
            both.wait()
        return search(*arguments)

    monkeypatch.setattr(decoder, "best_path", side_by_side)
    tools(*TRANSCRIBE, "--jobs=2")
    assert next(calls) >= 4 and not both.broken


@pytest.fixture
def piped(clean, monkeypatch):
    """`piped` is `train`, with commands that leave the file `ran`."""
    monkeypatch.delenv("SPEECHKIT_NO_COMMANDS", raising=False)
    shutil.copytree("train", "piped")
    paths = read_table("train/wav.scp")
    toy.write_lines("piped/wav.scp", {key: f"touch ran; cat '{path}' |" for key, path in paths.items()})


@pytest.mark.parametrize(
    "line",
    [
        "validate-data --jobs=2 piped",
        "compute-mfcc --jobs=1 piped out",
        "compute-mfcc --jobs=2 --max-failed=100 scp:piped/wav.scp out",
        "compute-fbank --jobs=2 piped out",
        "compute-mcep --jobs=2 piped out",
        "compute-lpc --jobs=2 piped out",
        "augment-data --jobs=2 --tempo=1.1 piped out",
        "augment-data --jobs=2 --babble=piped --snr=10 train out",
        "join-data piped out",
        "est-vtln-warp --jobs=2 --utt2spk=train/utt2spk --grid=piped model.h5 feats.h5 out",
        "transcribe --jobs=2 model.h5 graph.h5 piped out",
    ],
)
def test_no_commands_stops_a_tool_before_any_runs(tools, piped, line):
    assert "which --no-commands forbids" in tools.refuses(*line.split(), "--no-commands")
    assert not Path("ran").exists() and commands_allowed.get()


def test_no_commands_covers_both_directories_of_est_splice(tools, piped):
    tools("compute-mfcc", "--seed=1", "--dither=100", "train", "noisy.h5")
    tools("train-splice", "--gaussians=1", "raw.h5", "noisy.h5", "splice.h5")
    for data in (["piped", "train"], ["train", "piped"]):
        said = tools.refuses("est-splice", "--no-commands", "--jobs=2", "splice.h5", *data, "out")
        assert "which --no-commands forbids" in said and not Path("ran").exists()


def test_commands_run_unless_a_flag_an_option_file_or_the_environment_forbids_them(tools, piped, monkeypatch):
    Path("no.conf").write_text("--no-commands\n")
    Path("yes.conf").write_text("--no-commands=false\n")
    line = ("compute-mfcc", "piped", "out.h5")
    assert "forbids" in tools.refuses(*line, "--config=no.conf")
    assert "forbids" in tools.refuses(*line, "--no-commands", "--config=yes.conf")
    with monkeypatch.context() as patch:
        patch.setenv("SPEECHKIT_NO_COMMANDS", "1")
        assert "forbids" in tools.refuses(*line, "--config=yes.conf")
    tools("subset-data", "--num-utterances=1", "piped", "part")
    tools("validate-data", "--check-audio=false", "piped")
    assert not Path("ran").exists()
    tools(*line)
    assert Path("ran").exists() and toy.read_arrays("out.h5").keys() == toy.read_arrays("raw.h5").keys()


def test_every_tool_takes_no_commands_and_the_manual_says_that_commands_run():
    for name in set(tool_names()) - {"recipe"}:
        assert any("--no-commands" in option.opts for option in toolbox.get_command(None, name).params)
    for page in ("guides/data", "reference/limits", "reference/tools"):
        text = " ".join(Path(toy.ROOT, f"docs/{page}.md").read_text("utf-8").split())
        assert re.search(r"runs?, as in Kaldi", text) and "--no-commands" in text


@contextlib.contextmanager
def writing_only_in(out):
    """The tools run two folders down, so that a path that climbs stays within the test's own."""

    def everything():
        return {path.absolute(): path.is_file() and path.stat().st_mtime_ns for path in top.rglob("*")}

    top = Path.cwd()
    (top / "down/down").mkdir(parents=True)
    before, target = everything(), top / "down/down" / out
    yield target
    changed = {path for path, time in everything().items() if before.get(path) != time}
    assert changed and all(path.is_relative_to(target) for path in changed)


@pytest.mark.parametrize("line", ["augment-data --tempo=1.1", "join-data", "subset-data --per-speaker=1"])
def test_ids_that_look_like_paths_stay_ids(tools, clean, line):
    ids = ["../../up", "..", f"{Path.cwd()}/absolute", "..\\a/./b"]
    toy.write_lines("data/segments", {key: f"Ré{n} 0 0.5" for n, key in enumerate(ids)})
    toy.write_lines("data/utt2spk", {key: key for key in ids})
    toy.write_lines("data/text", dict.fromkeys(ids, "ONE"))
    with writing_only_in("out") as out:
        tools(*line.split(), "data", out)
    speakers = sorted(read_table(out / "utt2spk").values())
    assert len(speakers) == len(ids) and all(any(own.startswith(key) for own in speakers) for key in ids)


def test_tier_names_steer_no_write(tools, clean):
    Path("in").mkdir()
    key, source = next(iter(read_table("train/wav.scp").items()))
    shutil.copy(source, "in/a.wav")
    said = f'0 9 1 0 -1 "{read_table("train/text")[key]}"'
    tiers = "".join(f'"IntervalTier" "{name}" {said}\n' for name in ("../../up", Path.cwd() / "absolute"))
    Path("in/a.TextGrid").write_text(f'"ooTextFile" "TextGrid" 0 9 <exists> 2\n{tiers}')
    with writing_only_in("out") as out:
        tools("align-corpus", "--model=model.h5", "--lexicon=lexicon.txt", "--pictures=0", "in", out)
    assert "../../up - words" in (out / "a.TextGrid").read_text("utf-8")


def test_labels_of_results_steer_no_write(tools):
    rows = [f"../../up\t{Path.cwd()}/absolute\t../{n}\t..\t../wer\t{n}\n" for n in (1, 2)]
    Path("r.tsv").write_text("corpus\texperiment\tsystem\tcondition\tmetric\tvalue\n" + "".join(rows))
    with writing_only_in("out") as out:
        out.mkdir()
        tools("make-report", "r.tsv", out / "report.html")
    assert {path.suffix for path in out.iterdir()} == {".html", ".png"}


def test_a_downloads_names_steer_no_write_and_make_no_command(tools, clean):
    Path("fsdd").mkdir()
    os.link("data/Pré0.wav", "fsdd/7_.._0.wav")
    with writing_only_in("out") as out:
        tools("import-corpus", "fsdd", "fsdd", out)
    assert read_table(out / "test/utt2spk") == {"..-7-00": ".."}
    os.link("data/Pré0.wav", "fsdd/7_theo_1.wav |")
    assert "a closing | makes a command" in tools.refuses("import-corpus", "fsdd", "fsdd", "other")
