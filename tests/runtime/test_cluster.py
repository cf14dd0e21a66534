"""A real scheduler and worker processes on this machine. The workers have another working directory."""

import json
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests import toy

distributed = pytest.importorskip("distributed", reason="needs Dask: install the extra [cluster]")
dask = pytest.importorskip("dask")

pytestmark = pytest.mark.xdist_group("cluster")

LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
TRAIN = (
    "train-gmm --alignment=ali.h5 --leaves=15 --min-leaf-frames=5 --gaussians=30 --iterations=4 "
    "--realign-interval=2 --lda-dim=3 --stc --sat --utt2spk=utt2spk lexicon text feats.h5"
)
# The worker that first finishes a task after the countdown in `fuse` has run out dies before it reports.
FUSE = """
import os, signal
from speechkit.runtime.cluster import worker

def run_task(*task, run=worker.run_task):
    report = run(*task)
    for name in sorted(os.listdir("fuse"))[:1]:
        try:
            os.remove(f"fuse/{name}")
        except FileNotFoundError:
            break
        if name == "last":
            os.kill(os.getpid(), signal.SIGKILL)
    return report

worker.run_task = run_task
"""


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        (folder / "fuse").mkdir()
        (folder / "lit.py").write_text(FUSE)

    def start(self, program, *options):
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--scheduler-file", self.file]
        with (self.folder / "log").open("a") as log:
            self.processes.append(subprocess.Popen([*command, *LOCAL, *options], cwd=self.folder, stderr=log))

    def kill_one_after(self, tasks):
        for name in [*range(tasks), "last"]:
            (self.folder / "fuse" / str(name)).touch()

    def killed(self):
        return sum(process.poll() == -signal.SIGKILL for process in self.processes)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        started.start("scheduler", "--port", "0")
        for _ in range(3):
            started.start("worker", "--no-nanny", "--nthreads", "1", "--preload", "lit.py")
        deadline = time.monotonic() + 120
        while not (started.file.exists() and started.file.stat().st_size):
            assert time.monotonic() < deadline, (started.folder / "log").read_text()
            time.sleep(0.1)
        with distributed.Client(scheduler_file=str(started.file), set_as_default=False) as client:
            client.wait_for_workers(3, timeout=120)
        yield started
    finally:
        for process in started.processes:
            process.kill()
            process.wait()


def alike(tools, cluster, line, *outputs):
    """Run a line in one process and on the cluster. Each output, and all that is said, must be the same."""
    here = tools(*line.split(), "--jobs=1")
    wanted = [Path(name).read_bytes() for name in outputs]
    for name in outputs:
        Path(name).unlink()
    before = {*Path().iterdir(), *map(Path, outputs)}
    there = tools(*line.split(), "--scheduler", cluster.file)
    assert [Path(name).read_bytes() for name in outputs] == wanted
    assert there.err == here.err
    assert set(Path().iterdir()) == before


def test_training_gives_the_same_bytes(cluster, system, tools):
    alike(tools, cluster, "train-gmm --iterations=3 --gaussians=30 lexicon text feats.h5 mono.h5", "mono.h5")
    alike(tools, cluster, f"{TRAIN} sat.h5", "sat.h5")


@pytest.mark.parametrize(
    "line",
    [
        "align --max-failed=50 model.h5 lexicon some.text feats.h5 out",
        "decode --transform=trans.h5 --utt2spk=utt2spk model.h5 graph.h5 feats.h5 out",
        "decode-lr model.h5 lexicon grammar few.h5 out",
        "est-fsmaplr --classes=2 --utt2spk=utt2spk --alignment=ali.h5 model.h5 feats.h5 out",
        "est-mllr --utt2spk=utt2spk --text=text --lexicon=lexicon model.h5 few.h5 out",
    ],
    ids=lambda line: line.split()[0],
)
def test_search_and_adaptation_give_the_same_bytes(cluster, system, tools, line):
    toy.write_lines("some.text", dict(list(system.text.items())[3:]))
    toy.write_features("few.h5", dict(list(system.features.items())[:6]))
    Path("grammar").write_text(f"#JSGF V1.0;\ngrammar toy;\npublic <s> = ({' | '.join(toy.LEXICON)})+;")
    alike(tools, cluster, line, "out")


def test_workers_find_audio_by_relative_paths_and_commands(cluster, tools):
    Path("data").mkdir()
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, 16000), 16000)
    toy.write_lines("data/wav.scp", {"file": "a.wav", "command": "cat a.wav |"})
    toy.write_lines("data/segments", {"one": "file 0 0.5", "two": "file 0.5 1", "three": "command 0 1"})
    alike(tools, cluster, "compute-mfcc data out", "out")
    line = tools.refuses("compute-mfcc", "--no-commands", "--scheduler", cluster.file, "data", "other")
    assert "--no-commands forbids" in line


def test_one_variable_serves_and_a_fault_of_the_work_is_one_line(cluster, system, tools, monkeypatch):
    monkeypatch.setenv("SPEECHKIT_SCHEDULER", json.loads(cluster.file.read_text())["address"])
    toy.write_features("narrow.h5", {"u": np.zeros((20, 3))})
    (cluster.folder / "fuse" / "0").touch()
    assert "u has 3 dimensions" in tools.refuses("decode", "model.h5", "graph.h5", "narrow.h5", "out")
    assert not (cluster.folder / "fuse" / "0").exists()  # so a worker did it


def test_a_wrong_scheduler_is_one_line(system, tools):
    line = ("decode", "model.h5", "graph.h5", "feats.h5", "out", "--scheduler")
    assert "neither an address nor a scheduler file" in tools.refuses(*line, "lexicon")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": 0.2}):
        deaf.bind(("127.0.0.1", 0))
        assert "cannot reach" in tools.refuses(*line, f"tcp://127.0.0.1:{deaf.getsockname()[1]}")


def test_a_worker_killed_midway_changes_nothing(cluster, system, tools):
    """It goes last, since it leaves one worker."""
    cluster.kill_one_after(25)
    alike(tools, cluster, f"{TRAIN} sat.h5", "sat.h5")
    assert cluster.killed() == 1
    cluster.kill_one_after(5)
    alike(tools, cluster, "decode --write-alignment=path.h5 model.h5 graph.h5 feats.h5 out", "out", "path.h5")
    assert cluster.killed() == 2
