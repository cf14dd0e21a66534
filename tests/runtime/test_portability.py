"""The main tools work without POSIX's interfaces, and the recipes use nothing that macOS lacks."""

import re
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from speechkit.io.htk.parameters import file_name, key_of
from speechkit.io.leftovers import temporary_beside
from tests import like_windows, toy
from tests.processes import PATIENCE, needs_proc, started, wait_until

pytestmark = [needs_proc, pytest.mark.usefixtures("tools")]

RECORDINGS = toy.ROOT / "tests/released/version_1/files/recordings/test"


def run(line):
    """Runs tools, which may be joined by pipes, and gives their standard output."""
    pipe = " | ".join(f"{shlex.join(like_windows.COMMAND)} {tool}" for tool in line.split(" | "))
    done = subprocess.run(["bash", "-o", "pipefail", "-c", pipe], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert not list(Path().rglob("*.tmp"))
    return done.stdout


def assert_same(first, second):
    np.testing.assert_equal(toy.read_arrays(first), toy.read_arrays(second))


def test_features_through_a_pipe(tools):
    Path("data").mkdir()
    shutil.copy(next(RECORDINGS.rglob("*.flac")), "žluť 音.flac")
    toy.write_lines("data/wav.scp", {"音": "žluť 音.flac", "piped": "cat *.flac |"})
    run("compute-mfcc --sample-frequency=8000 --jobs=2 data - | apply-cmvn - ours.h5")
    tools("compute-mfcc", "--sample-frequency=8000", "data", "raw.h5")
    tools("apply-cmvn", "raw.h5", "usual.h5")
    assert_same("ours.h5", "usual.h5")


def test_training_and_decoding(system):
    options = " ".join(map(str, ["--gaussians=1", "--iterations=10", *toy.TOPOLOGY, *toy.MAXIMUM_LIKELIHOOD]))
    run(f"train-gmm {options} --memory=1 --jobs=2 lexicon text feats.h5 model.h5")
    run("make-graph --from=loop model.h5 lexicon lexicon graph.h5")
    lines = run("decode model.h5 graph.h5 feats.h5 -").decode().split("\n")[:-1]
    assert [line.split(" ") for line in lines] == toy.read_rows("text")


def test_aligning_a_folder():
    shutil.copytree(RECORDINGS, "talks")
    run("align-corpus talks out")
    said = [word for path in sorted(Path("talks").rglob("*.txt")) for word in path.read_text().split()]
    assert [row[4] for row in toy.read_rows("out/words.ctm")] == said


def test_an_archive_is_replaced_in_place(tools):
    toy.write_features("a.h5", {"u": [[1.0], [3.0]]})
    tools("add-deltas", "a.h5", "usual.h5")
    run("add-deltas a.h5 a.h5")
    assert_same("a.h5", "usual.h5")


def test_a_drive_letter_is_no_specifier_or_offset():
    toy.write_features(r"C:\in.h5", {"u": [[1.0], [3.0]]})
    subprocess.run([*toy.COMMAND, "copy-archive", r"C:\in.h5", r"ark,scp:c:\new\1,d:\a.scp"], check=True)
    run(r"copy-archive 'scp:d:\a.scp' out.h5")
    assert_same("out.h5", r"C:\in.h5")


def test_keys_are_escaped_in_file_names_that_windows_forbids(monkeypatch):
    keys = ["a:b", "<s>|", "aux", "COM1.x", "auxiliary"]
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        names = [file_name(key, ".htk") for key in keys]
    assert names == ["a%3Ab.htk", "%3Cs%3E%7C.htk", "%61ux.htk", "%43OM1.x.htk", "auxiliary.htk"]
    assert list(map(key_of, names)) == keys


def test_printed_text_is_utf8_with_plain_line_ends():
    Path("words.bnf").write_text("<S> ::= 音\n", encoding="utf-8")
    toy.write_lines("lexicon", {"音": "o t o"})
    printed = run("grammar-info --sample=1 words.bnf lexicon")
    assert "音\n".encode() in printed and b"\r" not in printed


def test_another_process_is_never_probed_by_a_signal(tools):
    toy.write_features("in.h5", {"u": [[1.0]]})
    (busy := temporary_beside(Path("other.h5"))).touch()
    subprocess.run([*like_windows.COMMAND, "copy-archive", "in.h5", "out.h5"], check=True)
    assert busy.exists()


def test_a_stopped_tool_cleans_up():
    command = [*like_windows.COMMAND, "copy-archive", "ark:touch begun; exec sleep 1000 |", "out.h5"]
    with started(command, stderr=subprocess.PIPE) as tool:
        wait_until(lambda: Path("begun").exists() or tool.poll() is not None)
        tool.send_signal(signal.SIGINT)
        assert (tool.communicate(timeout=PATIENCE)[1], tool.returncode) == (b"", 130)
    assert list(Path().iterdir()) == [Path("begun")]


def test_scripts_use_nothing_of_bash_4_or_gnu_alone():
    newer = re.compile(
        r"\b(declare|local) -[a-z]*[Agn]|\b(mapfile|readarray|coproc|globstar|BASHPID|EPOCH\w+)\b|wait -n"
        r"|\$\{\w+(,,|\^\^|@Q|\[-\d\])|&>>|\|& |;;&|\[\[ -v "
        r"|\b(tac|shuf|timeout|realpath|md5sum|sha\d+sum) |sed -\w*[ir]|readlink -f|grep -\w*P|head -[nc] -"
        r"| -printf |\b(gensub|asorti?)\("
    )
    scripts = [*toy.ROOT.glob("recipes/**/*.sh"), *toy.ROOT.glob("recipes/**/*.awk")]
    scripts += [toy.ROOT / "bin/speechkit", toy.ROOT / "bin/environment.sh"]
    lines = [line for script in scripts for line in script.read_text().splitlines()]
    assert [line for line in lines if newer.search(line) and not line.lstrip().startswith("#")] == []
