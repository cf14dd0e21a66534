"""Features made a block at a time are those of the whole recording."""

import tracemalloc

import numpy as np
import pytest
import soundfile

from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import AudioIndex, Segment
from speechkit.features import blockwise, cmvn
from speechkit.features import replay as replaying
from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions, add_deltas, splice
from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import Step
from speechkit.features.replay import Replay
from speechkit.io.audio import decoding
from speechkit.io.audio.reading import from_samples, read_audio
from speechkit.io.store import SpilledArray, Store, fetch, open_store
from speechkit.pipeline import features
from speechkit.pipeline.features import compute_features, features_of_samples
from speechkit.runtime.failures import FailureCounter

NORMALISE = CmvnOptions(norm_vars=True)


def replay_of(name="compute-mfcc", *steps, **settings):
    kind = FRONT_ENDS[name]
    history = kind.build(kind.recorded_options(Step(name, settings))).history()
    for step in steps:
        history = history.then(step)
    return Replay(history, name)


def syllables(seconds, rate=16000, seed=0):
    """Noise whose level rises and falls three times a second, and grows."""
    times = np.arange(int(seconds * rate)) / rate
    envelope = (0.02 + np.sin(3 * np.pi * times) ** 4) * (0.1 + 0.05 * times / seconds)
    return np.random.default_rng(seed).normal(size=len(times)) * envelope


def index_of(folder, samples, rate, segments=None):
    soundfile.write(folder / "a.wav", samples, rate)
    return AudioIndex({"a": str(folder / "a.wav")}, segments or {"a": Segment("a")}, folder)


def run(index, replay, store, jobs=1, failures=None, **options):
    speakers = dict.fromkeys(index.segments, "s")
    utterances, _ = compute_features(
        index, speakers, replay, failures or FailureCounter(), store, jobs, **options
    )
    return {utterance.key: utterance for utterance in utterances}


@pytest.fixture
def store():
    with open_store(1 << 32) as opened:
        yield opened


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blockwise, "LONG", 2.0)
    monkeypatch.setattr("speechkit.features.front_ends.framing._PIECE", 70)
    monkeypatch.setattr(replaying, "_BLOCK", 50)
    monkeypatch.setattr(decoding, "_BLOCK", 30_001)


@pytest.mark.parametrize("name", FRONT_ENDS)
@pytest.mark.parametrize("snip_edges", [True, False])
def test_a_long_utterance_equals_the_whole_file(tmp_path, store, small_blocks, name, snip_edges, request):
    if name == "compute-embeddings":
        request.getfixturevalue("real_checkpoint")
    steps = DeltaOptions().step(), NORMALISE.step(per="speaker"), SpliceOptions(left_context=1).step()
    replay = replay_of(name, *steps, dither=0.0, snip_edges=snip_edges)
    index = index_of(tmp_path, np.column_stack([syllables(5.003, 44100, seed) for seed in (0, 1)]), 44100)
    audio = read_audio(tmp_path / "a.wav")
    deltas = add_deltas(replay.static_features("a", audio.waveform(replay.rate)))
    wanted = splice(cmvn.normalise(deltas, cmvn.accumulate(deltas), NORMALISE), left_context=1)

    found = run(index, replay, store)["a"]
    assert isinstance(found.frames, SpilledArray)
    np.testing.assert_allclose(fetch(found.frames), wanted, atol=5e-3)
    assert found.attributes["duration"] == pytest.approx(5.003, abs=1e-4)
    assert len(list(store.folder.iterdir())) == 1  # the static features are gone


def test_jobs_memory_and_samples_in_memory_give_the_same_bits(tmp_path, store, small_blocks):
    replay = replay_of("compute-mfcc", NORMALISE.step(per="speaker"))
    index = index_of(tmp_path, syllables(5, 22050), 22050)
    wanted = fetch(run(index, replay, store)["a"].frames)
    with open_store(0) as full:
        assert np.array_equal(fetch(run(index, replay, full, jobs=3)["a"].frames), wanted)
    audio = from_samples(*soundfile.read(tmp_path / "a.wav"))
    for place in (store, Store()):
        found = features_of_samples("a", audio, replay, place, 2, skip_long_pauses=False)
        assert np.array_equal(fetch(found.frames), wanted)


@pytest.mark.parametrize("channels", [(None,), (None, 0, 1)])
def test_intervals_in_any_order_are_as_if_cut_from_the_whole(tmp_path, store, small_blocks, channels):
    spans = [(4, 5.5), (0, 1), (0.5, 1.9), (0.5, 1.9), (5, 6.3), (0.2, 4.4), (1, None), (3, 3.03)]
    segments = {f"u{n}": Segment("a", *span, channels[n % len(channels)]) for n, span in enumerate(spans)}
    index = index_of(
        tmp_path, np.column_stack([syllables(6, 48000, seed) for seed in (0, 1)]), 48000, segments
    )
    replay = replay_of(dither=0.0)
    found = run(index, replay, store, jobs=2)
    whole = read_audio(tmp_path / "a.wav")
    for clip in clips(index):
        if len(channels) == 1:
            start, end = clip.segment.start, clip.segment.end or 6
            waveform = whole.waveform(16000)[round(start * 16000) : round(end * 16000)]
        else:
            waveform = clip.read().waveform(16000)
        is_long = len(waveform) > 2 * 16000
        assert isinstance(found[clip.key].frames, SpilledArray) == is_long
        wanted = replay.static_features(clip.key, waveform)
        np.testing.assert_allclose(fetch(found[clip.key].frames), wanted, rtol=0, atol=1e-3 * is_long)


def test_bad_intervals_are_named_and_the_rest_go_on(tmp_path, store, small_blocks):
    segments = {
        "good": Segment("a", 0, 1),
        "backwards": Segment("a", 2, 1),
        "beyond": Segment("a", 7, 8),
        "overruns": Segment("a", 0, 4),
        "brief": Segment("a", 1, 1.001),
        "channel": Segment("a", 0, 3, 1),
        "elsewhere": Segment("b", 0, 1),
    }
    failures = FailureCounter(max_failed=100)
    assert list(run(index_of(tmp_path, syllables(3), 16000, segments), replay_of(), store, 2, failures)) == [
        "good"
    ]
    assert {key: reason.split(";")[0] for key, reason in failures.reasons.items()} == {
        "backwards": "it starts at 2 s and ends at 1 s",
        "beyond": "it runs to 8 s, but a lasts 3 s",
        "overruns": "it runs to 4 s, but a lasts 3 s",
        "brief": "it lasts 1.0 ms, which is shorter than a frame",
        "channel": "its audio has no channel 1",
        "elsewhere": "its recording b is not in wav.scp",
    }


@pytest.mark.parametrize("jobs", [1, 2])
def test_damage_at_the_end_fails_every_interval_of_its_recording(tmp_path, store, small_blocks, jobs):
    index = index_of(tmp_path, syllables(1), 16000, {"a": Segment("a"), "early": Segment("b", 0, 1)})
    soundfile.write(path := tmp_path / "b.flac", syllables(9), 16000)
    path.write_bytes(path.read_bytes()[:-9000])
    index.recordings["b"] = str(path)
    failures = FailureCounter(max_failed=100)
    assert list(run(index, replay_of(), store, jobs, failures)) == ["a"]
    assert "b.flac is truncated" in failures.reasons["early"]


@pytest.mark.parametrize("cut", [False, True])
def test_memory_does_not_grow_with_the_recording(tmp_path, store, monkeypatch, cut):
    monkeypatch.setattr(blockwise, "LONG", 20.0)
    monkeypatch.setattr(decoding, "_BLOCK", 1 << 16)
    monkeypatch.setattr(features, "_FRAMES_IN_MEMORY", 1 << 20)
    replay = replay_of("compute-mfcc", SpliceOptions().step(), NORMALISE.step(per="speaker"))
    segments = {f"u{n}": Segment("a", 10 * n, 10 * n + 10) for n in range(60)} if cut else None
    index = index_of(tmp_path, np.tile(syllables(10), 60), 16000, segments)
    tracemalloc.start()
    try:
        found = run(index, replay, store, skip_long_pauses=True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert sum(len(utterance.frames) for utterance in found.values()) > 59_000
    assert peak < 16e6  # the samples take 38 MB, and the features 28 MB


def normalised(samples, name="compute-mfcc", *, skip):
    replay = replay_of(name, NORMALISE.step(per="utterance"), dither=0.0)
    audio = from_samples(samples, 16000)
    return fetch(features_of_samples("a", audio, replay, Store(), 1, skip_long_pauses=skip).frames)


@pytest.mark.parametrize("name", ["compute-mfcc", "compute-lpc"])
@pytest.mark.parametrize("room_tone", [0, 0.001])
@pytest.mark.parametrize("long", [3.0, 240.0])
def test_a_long_pause_counts_as_its_first_and_last_half_second(monkeypatch, name, room_tone, long):
    monkeypatch.setattr(blockwise, "LONG", long)
    speech = syllables(4.5)[2400:-5600]
    pause = np.convolve(np.random.default_rng(1).normal(size=24 * 16000), [room_tone / 2] * 4, "same")
    wanted = normalised(np.r_[speech, pause[:8000], pause[-8000:], speech], name, skip=False)[:390]
    samples = np.r_[speech, pause, speech]
    assert np.abs(normalised(samples, name, skip=True)[:390] - wanted).mean() < 0.02
    assert np.abs(normalised(samples, name, skip=False)[:390] - wanted).mean() > 0.1


@pytest.mark.parametrize(
    "parts",
    [
        [syllables(3), np.zeros(28_000), syllables(3)],
        [syllables(9) / 30, np.sin(np.arange(80_000)) * 0.9],
        [np.zeros(80_000)],
        [np.random.default_rng(0).normal(size=80_000) / 1000],
        [syllables(0.05)],
    ],
    ids=["a short pause", "a loud tone", "digital silence", "room tone", "a moment"],
)
def test_without_a_long_pause_the_bits_are_the_same(parts):
    found = normalised(np.concatenate(parts), skip=True)
    assert np.isfinite(found).all()
    assert np.array_equal(found, normalised(np.concatenate(parts), skip=False))
