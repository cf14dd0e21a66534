"""Every file that a release stored opens, whole, and gives the answers that it gave then.

Only the tools and the public names are used, so these tests do not change when the code moves.
"""

import gzip
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.released import answers

HERE = Path(__file__).parent
RELEASES = {
    folder.name: json.loads(gzip.decompress((folder / "answers.json.gz").read_bytes()))
    for folder in sorted(HERE.glob("version_*"))
}


def each(section):
    cases = [(release, name) for release, stored in RELEASES.items() for name in stored[section]]
    return pytest.mark.parametrize(("release", "name"), cases)


def archives(release):
    files = HERE / release / "files"
    return sorted(path.relative_to(files).as_posix() for path in files.rglob("*.h5"))


@pytest.fixture
def stored(release, tools):
    """Puts the release's files in the test's folder. Gives what it recorded of them."""
    shutil.copytree(HERE / release / "files", ".", dirs_exist_ok=True)
    return RELEASES[release]


@pytest.mark.parametrize("release", ["version_1"])
def test_every_kind_of_version_1_is_stored(release, stored):
    found = {"kind": set(), "model_type": set(), "form": set(), "keyed_by": set()}
    for name in archives(release):
        with h5py.File(name) as file:
            for attribute in found.keys() & file.attrs.keys():
                found[attribute].add(file.attrs[attribute])
    assert found["kind"] == set(stored["kinds"]) and len(found["kind"]) == 8
    assert found["model_type"] >= {"gmm", "dnn", "discrete"}
    assert found["form"] == {"affine", "means", "projected", "splice", "ems"}
    assert found["keyed_by"] == {"speaker", "utterance", "nothing"}


@pytest.mark.parametrize("release", RELEASES)
def test_every_archive_is_read_whole(release, stored, tools):
    for name in archives(release):
        assert tools("archive-info", name).out, name
        tools("copy-archive", "--overwrite", name, "copy.h5")
        copied = answers.contents("copy.h5")
        for part, array in answers.contents(name).items():
            assert part in copied, name
            np.testing.assert_array_equal(copied[part], array, err_msg=f"{name}: {part}")


@each("tools")
def test_the_tools_give_the_same_answers(release, stored, tools, name):
    case = stored["tools"][name]
    for line in case["lines"]:
        tool, *arguments = line.split()
        # Version 1 had one measure of a recognised word's confidence, which must now be asked for.
        is_acoustic = release == "version_1" and tool != "align" and "--write-word-confidence" in line
        tools(tool, *["--confidence-measure=acoustic"] * is_acoustic, *arguments)
    answers.check(answers.of_tools(), case["answers"])


@each("recogniser")
def test_a_recogniser_gives_the_same_answers(release, stored, name):
    case = stored["recogniser"][name]
    options = {"confidence_measure": "acoustic"} if release == "version_1" else {}
    answers.check(answers.of_recogniser(*case["system"], **options), case["answers"])


@each("checkpoints")
def test_training_resumes_and_ends_in_the_same_model(stored, tools, name):
    case = stored["checkpoints"][name]
    tool, *arguments = case["line"].split()
    if tool == "train-dnn":
        pytest.importorskip("torch", reason="resuming a network needs PyTorch: install the extra [dnn]")
    if tool == "align-corpus" and answers.training_digest() != stored["training digest"]:
        pytest.skip("the checkpoint is known by the bits of its features, which round differently here")
    (checkpoint,) = Path().glob(f"{name}*.checkpoint")
    log = tools(tool, *arguments, name).err
    assert f" {case['step']}, from " in log and "resuming after" in log and "starts again" not in log, log
    assert not checkpoint.exists()
    answers.check(answers.of_training(name), case["answers"])
