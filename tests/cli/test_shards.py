"""Array jobs: the merged shards of any tool are what one run of it writes."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests import toy


def in_shards(tools, line, count=3):
    """Writes `whole`, and part.1 to part.COUNT."""
    tools(*line.split(), "whole")
    for number in range(1, count + 1):
        tools(*line.split(), f"part.{number}", f"--shard={number}/{count}")


def assert_merged_is_whole(tools):
    tools("copy-archive", "part.*", "merged")
    assert Path("merged").read_bytes() == Path("whole").read_bytes()


@pytest.mark.parametrize(
    "line",
    [
        "add-deltas feats.h5",
        "splice-feats feats.h5",
        "apply-cmvn --norm-vars --utt2spk=utt2spk feats.h5",
        "apply-transform --utt2spk=utt2spk trans.h5 feats.h5",
        "copy-archive ali.h5",
        "align model.h5 lexicon text feats.h5",
        "est-fsmaplr --classes=2 --utt2spk=utt2spk --alignment=ali.h5 model.h5 feats.h5",
        "est-mllr --utt2spk=utt2spk --alignment=ali.h5 model.h5 feats.h5",
    ],
    ids=lambda line: line.split()[0],
)
def test_merged_shards_are_the_whole(system, tools, line):
    """There are two speakers, so some shard of them is empty."""
    in_shards(tools, line)
    assert_merged_is_whole(tools)


def test_shards_of_audio_stay_shards_down_a_chain_even_if_empty(tools):
    soundfile.write("a.wav", np.random.default_rng(0).normal(0, 0.1, 4000), 16000)
    toy.write_lines("wav.scp", dict.fromkeys("abc", "a.wav"))
    in_shards(tools, "compute-mfcc wav.scp", 4)
    for name in ["whole", *Path().glob("part.*")]:
        tools("add-deltas", name, "next")
        shutil.move("next", name)
    assert_merged_is_whole(tools)


def test_each_hypothesis_is_in_one_shard(system, tools):
    in_shards(tools, "decode model.h5 graph.h5 feats.h5")
    parts = [toy.read_rows(part) for part in Path().glob("part.*")]
    assert sorted(row for part in parts for row in part) == toy.read_rows("whole")
    assert min(map(len, parts)) > 25


def test_a_merge_that_would_lose_or_mix_data_is_refused(system, tools):
    in_shards(tools, "add-deltas feats.h5")
    merge = ("copy-archive", "part.*", "merged")
    Path("part.2").unlink()
    assert "lacks 1 of its shards: 2/3" in tools.refuses(*merge)
    shutil.copy("part.1", "part.2")
    assert "both shard 1/3" in tools.refuses(*merge)
    tools("add-deltas", "--shard=2/4", "feats.h5", "part.2")
    assert "part.2 is shard 2/4" in tools.refuses(*merge)
    tools("add-deltas", "--shard=2/3", "--delta-order=1", "feats.h5", "part.2")
    assert "differ in history" in tools.refuses(*merge)
    shutil.copy("whole", "whole.again")
    assert "u000 is in both" in tools.refuses("copy-archive", "whole*", "merged")
    assert "no file matches" in tools.refuses("copy-archive", "none.*", "merged")


def test_a_shard_is_not_taken_for_more_than_it_is(system, tools):
    tools("copy-archive", "--shard=1/2", "feats.h5", "half.h5")
    assert "holds only shard 1/2, not 2/2" in tools.refuses("add-deltas", "--shard=2/2", "half.h5", "out")
    assert "only some of the speech of s0" in tools.refuses(
        "apply-cmvn", "--utt2spk=utt2spk", "half.h5", "out"
    )
    for wrong in ("0/2", "3/2", "1", "1/0"):
        assert "K from 1 to N" in tools.refuses("add-deltas", f"--shard={wrong}", "feats.h5", "out", code=2)
