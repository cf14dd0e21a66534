import contextlib
import csv
import logging
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from speechkit.cli.main import run
from speechkit.features.pretrained.checkpoint import DEFAULT_NETWORK, find_checkpoint
from speechkit.runtime.errors import InputError
from tests import toy

settings.register_profile(
    "quick",
    max_examples=40,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Which test first needs a kernel, and so would be told of its compilation, is a matter of chance.
logging.getLogger("speechkit.runtime.compiling.kernel_cache").disabled = True


@pytest.fixture(scope="session")
def corpora():
    """The folder that holds the public corpora."""
    folder = os.environ.get("SPEECHKIT_CORPORA")
    if not folder:
        pytest.skip("needs real speech: set SPEECHKIT_CORPORA to the folder that holds an4/ and the others")
    assert Path(folder).is_dir(), f"SPEECHKIT_CORPORA names {folder}, which is not a folder"
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def real_checkpoint():
    """The default pretrained network's checkpoint, which is downloaded unless it is cached."""
    try:
        return find_checkpoint(DEFAULT_NETWORK)
    except InputError as fault:
        pytest.skip(f"needs {DEFAULT_NETWORK}: {fault}")


@dataclass
class Outcome:
    code: int
    out: str
    err: str


class Tools:
    """Runs tools in this process, in the test's own folder."""

    def __init__(self, capture):
        self._capture = capture

    def attempt(self, *arguments):
        self._capture.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *self._capture.readouterr())

    def __call__(self, *arguments):
        """Run a tool that must succeed."""
        outcome = self.attempt(*arguments)
        assert outcome.code == 0, outcome.err
        return outcome

    def refuses(self, *arguments, code=1):
        """Run a tool that must fail in one line and leave no new file. Returns that line."""
        before = set(Path().rglob("*"))
        outcome = self.attempt(*arguments)
        assert outcome.code == code, outcome.err
        assert len(outcome.err.splitlines()) == 1, outcome.err
        assert outcome.out == ""
        assert set(Path().rglob("*")) == before
        return outcome.err.strip()


@pytest.fixture
def tools(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Tools(capfd)


@pytest.fixture(scope="session")
def _trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("system")
    corpus = toy.sample_corpus(120).write(folder)
    training = ("--gaussians", 1, "--iterations", 10, *toy.TOPOLOGY, *toy.MAXIMUM_LIKELIHOOD)
    with contextlib.chdir(folder):
        for arguments in [
            ("train-gmm", *training, "lexicon", "text", "feats.h5", "model.h5"),
            ("align", "model.h5", "lexicon", "text", "feats.h5", "ali.h5"),
            ("make-graph", "--from", "loop", "model.h5", "lexicon", "lexicon", "graph.h5"),
            ("est-fsmaplr", "--classes=1", "--utt2spk=utt2spk", "--alignment=ali.h5", "model.h5", "feats.h5",
             "trans.h5"),
        ]:  # fmt: skip
            assert run([str(argument) for argument in arguments]) == 0
    return folder, corpus


@pytest.fixture
def system(_trained, tools):
    """Puts a toy corpus, model.h5, ali.h5, graph.h5 and trans.h5 in the test's folder. Gives the corpus."""
    folder, corpus = _trained
    shutil.copytree(folder, ".", dirs_exist_ok=True)
    return corpus


@pytest.fixture(scope="session")
def _voices(tmp_path_factory):
    """Tests that use it are in the xdist group `vtln`, so that it is made once."""
    folder = tmp_path_factory.mktemp("voices")
    lines = """
        synth-corpus --train-speakers=12 --dev-speakers=1 --test-speakers=1 --utterances=10 adults
        synth-corpus --train-speakers=1 --test-speakers=12 --utterances=3 --tract-length=12:19 .
        compute-mfcc adults/train raw.h5
        apply-cmvn --utt2spk=adults/train/utt2spk raw.h5 static.h5
        add-deltas static.h5 train.h5
        compute-mfcc test test.raw.h5
        apply-cmvn --utt2spk=test/utt2spk test.raw.h5 test.static.h5
        add-deltas test.static.h5 test.h5
        train-gmm --gaussians=250 --iterations=12 lexicon.txt adults/train/text train.h5 model.h5
        align model.h5 lexicon.txt adults/train/text train.h5 train.ali.h5
        align model.h5 lexicon.txt test/text test.h5 ali.h5
    """
    with contextlib.chdir(folder):
        for line in lines.strip().splitlines():
            assert run(line.split()) == 0
    return folder


@pytest.fixture
def lengths(_voices, tools):
    """Puts adults' models and test speakers of all sizes in the test's folder. Gives their tract lengths."""
    shutil.copytree(_voices, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("audio"))
    with Path("speakers.tsv").open() as file:
        rows = csv.DictReader(file, delimiter="\t")
        return {row["speaker"]: float(row["tract_length"]) for row in rows if row["part"] == "test"}
