"""HDF5 files with keys that text cannot hold, sizes that memory cannot, or a malformed history."""

import io
import json
import struct
import tracemalloc
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import History, Step
from speechkit.features.replay import Replay
from speechkit.io.archive import pipe
from speechkit.io.archive.access import open_archive, open_table
from speechkit.io.archive.bundle import read_bundle
from speechkit.runtime.errors import InputError
from speechkit.structure.trimming import level_meter


@pytest.mark.parametrize("letter", [" ", "\n", "\t", "\x1b", "\x85", "\u2028"])
def test_a_foreign_key_stays_one_field(tools, letter):
    with h5py.File("a.h5", "w") as file:
        file[f"a{letter}b"] = np.ones((1, 2), np.float32)
    outcome = tools("copy-archive", "a.h5", "ark,t:-")
    assert outcome.out.split() == ["a_b", "[", "1.0", "1.0", "]"] and "warning" in outcome.err
    with open_table("a.h5") as table:
        assert table["a_b"].key == "a_b"
    with h5py.File("a.h5", "a") as file:
        file["a_b"] = np.ones((1, 2), np.float32)
    assert "would both be read as a_b" in tools.refuses("copy-archive", "a.h5", "b.h5")


def claim(target, keys):
    """Write a model whose arrays each claim 40 MB, and take no room."""
    with h5py.File(target, "w") as file:
        file.attrs["kind"] = "model"
        for key in keys:
            file.create_dataset(key, (10**7,), np.float32)
    return target


def test_the_limit_is_on_the_sum_of_the_arrays(tmp_path):
    with open_table(claim(tmp_path / "one.h5", "a")) as table:
        assert [table["a"].array.size for _ in range(3)] == [10**7] * 3
    with pytest.raises(InputError, match="which the file lacks"):
        read_bundle(claim(tmp_path / "many.h5", "abcd"), "model")
    batches = [claim(io.BytesIO(), keys).getvalue() for keys in ["", *"abcd"]]
    stream = pipe.SIGNATURE + b"".join(struct.pack("<Q", len(batch)) + batch for batch in [*batches, b""])
    (tmp_path / "stream").write_bytes(stream)
    with pytest.raises(InputError, match="which the file lacks"):
        read_bundle(tmp_path / "stream", "model")


@pytest.mark.parametrize("as_attribute", [False, True])
def test_strings_that_share_their_letters_cannot_fill_the_memory(tmp_path, as_attribute):
    length, count = 100_003, 3000
    texts = np.array(["x" * length] + ["y"] * count, h5py.string_dtype())
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["kind"] = "model"
        (file.attrs if as_attribute else file)["words"] = texts
    data = bytearray(path.read_bytes())
    first = next(
        start
        for start in range(len(data))
        if data[start : start + 4] + data[start + 16 : start + 20] == struct.pack("<II", length, 1)
    )
    data[first + 16 : first + 16 * (count + 1)] = data[first : first + 16] * count
    path.write_bytes(data)
    tracemalloc.start()
    with suppress(InputError):
        read_bundle(path, "model")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < length * count / 2


JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 30) | st.text(max_size=3)
    | st.sampled_from([0.5, -1.5, 1e300, 10**400, float("nan"), float("inf")]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=3,
)  # fmt: skip


def good_history(name):
    kind = FRONT_ENDS[name]
    history = kind.build(kind.recorded_options(Step(name, {}))).history(seed=0, channel=-1)
    history = history.then(Step("apply-cmvn", {"norm_means": True, "norm_vars": True}, {"per": "speaker"}))
    history = history.then(Step("add-deltas", {"delta_order": 2, "delta_window": 2}))
    return history.then(Step("splice-feats", {"left_context": 1, "right_context": 1}))


@settings(max_examples=300, deadline=None)
@given(st.sampled_from(["compute-mfcc", "compute-fbank"]), st.data())
def test_a_malformed_history_is_used_or_refused_in_one_line(name, data):
    good = good_history(name)
    attributes = good.attributes()
    steps = json.loads(attributes["history"])
    parts = [attributes, *steps, *(step[part] for step in steps for part in ("space", "notes") if step[part])]
    part, key = data.draw(st.sampled_from([(part, key) for part in parts for key in [*part, "other"]]))
    if data.draw(st.integers(0, 4)):
        part[key] = data.draw(JSON)
    else:
        part.pop(key, None)
    if part is not attributes:
        attributes["history"] = json.dumps(steps)
    try:
        history = History.from_attributes(attributes)
        assert history.frame_shift > 0 and history.boundary_delay >= 0 and history.delta_order(39) >= 0
        assert "\n" not in f"{history.difference(good)} {good.difference(history)} {history.steps[0]}"
        with suppress(InputError):
            level_meter(History(history.steps[:1]), "it")
        replay = Replay(history, "it")
        waveform = np.random.default_rng(0).normal(size=4000).astype(np.float32)
        assert replay.final_features({"u": replay.static_features("u", waveform)})["u"].ndim == 2
    except InputError as fault:
        assert "\n" not in str(fault)


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_every_front_ends_own_history_is_valid(name, request):
    if name == "compute-embeddings":
        request.getfixturevalue("real_checkpoint")
    history = History.from_attributes(good_history(name).attributes())
    assert history == good_history(name) and Replay(history, "it").rate > 0


@pytest.mark.parametrize("history", ['[{"name": "compute-mfcc", "space": [1]}]', '[{"name": "compute-mf'])
def test_a_tool_names_a_damaged_history(tools, history):
    with h5py.File("a.h5", "w") as file:
        file["u"], file.attrs["history"] = np.ones((3, 2), np.float32), history
    assert "history of a.h5 is damaged" in tools.refuses("add-deltas", "a.h5", "b.h5")
    with open_archive(Path("a.h5")) as archive:
        assert archive.count == 1
