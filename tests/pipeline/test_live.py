"""Live recognition, on synthetic speech."""

import json
import os
import signal
import subprocess
import sys
import threading
import tracemalloc
from dataclasses import replace
from pathlib import Path

import kaldialign
import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter, resample_poly

from speechkit import InputError, Recogniser, Stream
from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import EMBEDDINGS, History, Step
from speechkit.graph.hmm_graph import read_graph
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.models.files import read_acoustic_model
from speechkit.models.header import model_header
from speechkit.models.neural.network import Layer, Network, NetworkHmm
from speechkit.pipeline.live.frames import FrameStream, LiveFeatures, Stretch
from speechkit.pipeline.live.options import EndpointOptions
from speechkit.pipeline.live.recogniser import LiveRecogniser, LiveSystem
from speechkit.pipeline.live.search import GrowingSearch
from speechkit.pipeline.live.speaker import Speaker
from speechkit.pipeline.recogniser import file as recogniser_file
from speechkit.search.decoder import DecodeOptions, decode_frames

pytestmark = pytest.mark.xdist_group("vtln")

RATE = 16000
CMVN, DELTAS = CmvnOptions(norm_vars=True).step(per="speaker"), DeltaOptions().step()
SPLICING = SpliceOptions(left_context=3, right_context=2).step()


def hiss(seconds, level=3.0, seed=0):
    return level * np.random.default_rng(seed).standard_normal(int(seconds * RATE))


def talk(trained, *numbers, gap=0.7):
    """Those utterances with the quiet of the first one's start between them, as int16, and their texts."""
    said = [trained.said(number) for number in numbers]
    quiet = np.resize(32768 * said[0][0][:3200], int(gap * RATE))
    parts = [part for samples, _ in said for part in (32768 * samples, quiet)]
    return np.concatenate(parts).astype(np.int16), [text for _, text in said]


def stream_of(trained, rate=RATE, **options):
    return Stream(trained.model, graph=trained.home / "graph.h5", rate=rate, **options)


def heard(stream, samples):
    return stream.push(samples) + stream.finish()


def errors(texts, results):
    said, found = " ".join(texts).split(), " ".join(result.text for result in results).split()
    return kaldialign.edit_distance(said, found)["total"]


@pytest.fixture(scope="module")
def offline(trained):
    """The results for the first four utterances, each decoded whole. They too have some errors."""
    recogniser = Recogniser(trained.model, graph=trained.home / "graph.h5")
    features = recogniser.speaker_features([trained.said(number)[0] for number in (1, 2, 3, 4)], RATE)
    return list(map(recogniser.decode, features))


def system_of(trained):
    model = read_acoustic_model(trained.model)
    return LiveSystem(model, read_graph(trained.home / "graph.h5", model.hmms, ""), DecodeOptions(), True)


@pytest.mark.parametrize("rate", [16000, 44100])
def test_results_do_not_depend_on_the_blocks(trained, rate):
    samples = np.r_[np.zeros(999), talk(trained, 1)[0], np.zeros(3000), talk(trained, 2, gap=0)[0]]
    samples = resample_poly(samples / 32768, rate, RATE)[:, None] * [0.9, 0.7]
    whole = heard(stream_of(trained, rate), samples)
    assert len(whole) == 2
    for seed, count in enumerate([20, 900]):
        cuts = np.random.default_rng(seed).integers(0, len(samples), count)
        stream, blocks = (
            stream_of(trained, rate),
            np.split(samples, np.sort([*cuts, *cuts[:2], *cuts[:9] + 1])),
        )
        assert [result for block in blocks for result in stream.push(block)] + stream.finish() == whole


@pytest.mark.parametrize(
    "steps", [(), (CMVN, DELTAS), (DELTAS, CMVN), (CMVN, SPLICING), (SPLICING, CMVN, DELTAS)]
)
@pytest.mark.parametrize("snip_edges", [True, False])
def test_frames_are_the_offline_ones_given_the_same_statistics(trained, steps, snip_edges):
    history = mfcc_front_end(MfccOptions(dither=0, snip_edges=snip_edges)).history()
    features = LiveFeatures(replace(history, steps=history.steps + steps), "it")
    waveform, stream = np.float32(talk(trained, 1)[0][: RATE + 77]), FrameStream(features, RATE, 16)
    first, *later = [*stream.push(waveform), *stream.finish()]
    frames = sum(later, first).frames
    speaker = Speaker(system_of(trained).model, features, None).normalised_by(frames)
    offline = features.replay.final_features({"": features.replay.static_features("", waveform)})[""]
    np.testing.assert_allclose(speaker.normalised(frames), offline, atol=1e-3)


@pytest.mark.parametrize("subsampling", [1, 3])
def test_a_network_gives_the_offline_path_when_its_frames_come_in_steps(trained, subsampling):
    system, rng = system_of(trained), np.random.default_rng(0)
    hmms, features = system.model.hmms, LiveFeatures(system.model.history, "it")
    dim, pdfs = features.dim, len(hmms.self_loop)
    layer = Layer(rng.standard_normal((8 * dim, pdfs), np.float32), np.zeros(pdfs, np.float32), "linear")
    network = Network(np.zeros(dim, np.float32), np.ones(dim, np.float32), 4, 3, (layer,))
    model = NetworkHmm(hmms, network, np.full(pdfs, 1 / pdfs), system.model.history, subsampling=subsampling)
    stretch = Stretch(0, rng.standard_normal((100, dim), np.float32), np.zeros(100))
    search = GrowingSearch(Speaker(model, features, None), system.graph, system.search)
    for stop in (2, 16, 17, 50, 100):
        search.advance(stretch.part(0, stop))
    search.advance(stretch, last=True)
    path, offline = search.decoder.finish(), decode_frames(model, system.graph, stretch.frames, system.search)
    assert path.words == offline.words and path.cost == pytest.approx(offline.cost, rel=1e-5)
    samples = np.float32(talk(trained, 1)[0])[:, None]
    results = heard(LiveRecogniser(replace(system, model=model), RATE, EndpointOptions()), samples)
    assert 0 <= results[0].words[0].start < results[-1].words[-1].end <= len(samples) / RATE


def test_utterances_end_at_pauses_with_their_words_and_times(trained, offline):
    (samples, texts), stream = talk(trained, 1, 2, 3), stream_of(trained)
    results, partials, offset = [], set(), 0.0
    for start in range(0, len(samples), 160):
        for result in stream.push(samples[start : start + 160]):
            results.append(result)
            assert 0.5 <= start / RATE - result.words[-1].end <= 0.8
        partials.add(stream.partial)
    assert len(results) == 3 and not stream.finish()
    assert errors(texts, results) <= errors(texts, offline[:3]) + 1
    assert texts[1].split()[0] in partials
    for number, result in enumerate(results, start=1):
        words = offline[number - 1].words
        assert result.words[0].start == pytest.approx(offset + words[0].start, abs=0.05)
        assert result.words[-1].end == pytest.approx(offset + words[-1].end, abs=0.05)
        offset += len(trained.said(number)[0]) / RATE + 0.7


def test_an_overlong_utterance_is_cut_between_words(trained, offline):
    samples, texts = talk(trained, 1, 2, 3, 4, gap=0)
    results = heard(stream_of(trained, min_pause=5, max_utterance=3), samples)
    assert len(results) >= 4 and errors(texts, results) <= errors(texts, offline) + 1
    assert all(result.words[-1].end - result.words[0].start <= 3 for result in results)
    times = [time for result in results for word in result.words for time in (word.start, word.end)]
    assert times == sorted(times)


def test_silence_and_noise_give_no_words_and_leave_the_mean_alone(trained, offline, caplog):
    zeros, rumble = np.zeros(3 * RATE), lfilter([1], [1, -0.99], hiss(5, 30))
    click = np.r_[hiss(1), 20000, hiss(1)]
    nothing = np.r_[zeros, hiss(4), hiss(4, 300), zeros, zeros + 50, rumble, zeros, click, zeros]
    assert not heard(stream_of(trained), np.int16(nothing)) and "no words were found" in caplog.text
    (first, texts), (second, more) = talk(trained, 1, 2, 3), talk(trained, 4)
    recogniser = LiveRecogniser(system_of(trained), RATE, EndpointOptions())
    results = recogniser.push(np.float32(np.r_[nothing, first, zeros])[:, None])
    before = recogniser.speaker.moments
    assert not recogniser.push(np.float32(nothing)[:, None])
    assert (recogniser.speaker.moments == before).all()
    results += heard(recogniser, np.float32(second)[:, None])
    assert len(results) == 4 and errors(texts + more, results) <= errors(texts + more, offline) + 1


def test_a_new_noise_after_speech_adds_no_word(trained):
    samples = talk(trained, 1, gap=0)[0]
    (plain,), (noisy,) = (heard(stream_of(trained), np.int16(np.r_[samples, hiss(n, 29)])) for n in (0, 3))
    assert len(noisy.words) == len(plain.words)


def test_the_warp_follows_a_change_of_scale_within_the_first_utterance(trained):
    samples, warps = talk(trained, 1)[0][: int(1.8 * RATE)], []
    for stretch in (9, 11):
        recogniser = LiveRecogniser(system_of(trained), RATE, EndpointOptions())
        assert not recogniser.push(np.float32(resample_poly(np.float32(samples), stretch, 10))[:, None])
        warps.append(recogniser.speaker.transform.warp)
    assert 1.08 < warps[1] / warps[0] < 1.3  # the planted ratio is 1.22, and the prior draws both to 1


def test_a_recogniser_file_with_a_projection_gives_what_its_plain_model_does(trained, tools):
    """The projection undoes the splicing, so the two models are the same."""
    system, samples = system_of(trained), talk(trained, 1, 2)[0]
    dim, history = system.model.gmms.dim, system.model.history.then(SPLICING)
    model = replace(system.model, history=history, projection=np.eye(dim, 6 * dim + 1, 3 * dim, np.float32))
    whole = recogniser_file.Recogniser(
        model, system.graph, read_lexicon(trained.lexicon), system.search, True
    )
    with create_archive("mine.h5", model_header(history)) as write:
        write_bundle(write, whole.arrays())
    soundfile.write("a.wav", samples, RATE)
    lines = tools("transcribe", "--live", "--model=mine.h5", "a.wav", "-").out.splitlines()
    plain, spliced = (
        LiveRecogniser(one, RATE, EndpointOptions()) for one in (system, replace(system, model=model))
    )
    expected, _ = (heard(one, np.float32(samples)[:, None]) for one in (plain, spliced))
    assert [line.split()[1:] for line in lines] == [result.text.split() for result in expected]
    assert spliced.speaker.transform.warp == pytest.approx(plain.speaker.transform.warp, abs=0.01)
    scores = []
    for one in (plain.speaker, spliced.speaker):
        frames = np.vstack([step.frames for step in FrameStream(one.features, RATE, 16).push(samples[:RATE])])
        table = next(one.adapted.scorer.log_likelihoods(one.for_model(frames), system.graph.pdfs))
        scores.append(table.max(axis=1).mean())
    assert scores[1] == pytest.approx(scores[0], abs=0.5)


def test_memory_does_not_grow(trained):
    samples, stream, sizes = talk(trained, 1, 2)[0], stream_of(trained), []
    stream.push(np.tile(samples, 2))
    tracemalloc.start()
    try:
        for _ in range(2):
            assert len(stream.push(np.tile(samples, 3))) == 6
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] < sizes[0] + 100_000  # the frames alone would take three times that


def test_the_stream_refuses_what_it_would_have_to_guess(trained):
    stream = stream_of(trained)
    stream.push(np.zeros(10, np.int16))
    for samples in ([1, 2], b"ab", [3000.0], [np.nan], np.zeros((2, 160)), np.zeros((160, 2))):
        with pytest.raises(InputError, match="the samples"):
            stream.push(samples)
    assert not stream.finish()
    with pytest.raises(InputError, match="is finished"):
        stream.push([0.0])
    with pytest.raises(InputError, match="pretrained network"):
        LiveFeatures(History((Step(EMBEDDINGS, {}),)), "mine.h5")


@pytest.fixture
def live(trained):
    return "transcribe", "--live", str(trained.model), str(trained.home / "graph.h5")


def test_the_tool_writes_lines_of_text_or_json(trained, live, tools):
    samples = talk(trained, 1, 2)[0]
    texts = [result.text for result in heard(stream_of(trained), samples)]
    soundfile.write("a.flac", samples, RATE)
    samples.tofile("a.raw")
    for _ in range(2):  # each may replace its own output
        tools(*live, "a.flac", "said.txt")
        tools(*live, "--raw-rate=16000", "a.raw", "said.jsonl")
    rows = list(map(json.loads, Path("said.jsonl").read_text().splitlines()))
    finals = [row for row in rows if row["final"]]
    assert not rows[0]["final"] and [[word["label"] for word in row["words"]] for row in finals] == [
        text.split() for text in texts
    ]
    lines = [f"{row['start']:.2f}-{row['end']:.2f} {row['text']}" for row in finals]
    assert Path("said.txt").read_text().splitlines() == lines
    Path("prose.txt").write_text("\n".join(f"{letter}word and more" for letter in "abcdefghijkl"))
    for arguments, message, code in [
        ("a.raw out", "--raw-rate", 1),
        ("--raw-rate=8000 a.flac out", "has a header", 2),
        ("--channel=1 a.flac out", "--channel is 1", 2),
        ("a.flac out.srt", "only lines", 2),
        ("--write-confidence=c a.flac out", "does nothing with --live", 2),
        ("--live=false --min-pause=1 a.flac out", "is for --live", 2),
        ("a.flac prose.txt", "would be overwritten", 1),
    ]:
        assert message in tools.refuses(*live, *arguments.split(), code=code)
    assert "pretrained network" in tools.refuses("transcribe", "--live", "a.flac", "out")


def test_results_come_while_the_pipe_is_open_and_ctrl_c_loses_nothing(trained, live, request):
    first, second = talk(trained, 1, gap=1)[0], talk(trained, 2, gap=0)[0]
    second = second[: int(RATE * (trained.phones["train001f-0002"][-1][2] + 0.1))]
    expected = [result.text.split() for result in heard(stream_of(trained), np.r_[first, second])]
    command = [sys.executable, "-m", "speechkit", *live, "--raw-rate=16000", "-", "-"]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL)) as tool:
        (watchdog := threading.Timer(200, tool.kill)).start()
        request.addfinalizer(watchdog.cancel)
        tool.stdin.write(first.tobytes())
        tool.stdin.flush()
        assert tool.stdout.readline().decode().split()[1:] == expected[0]
        tool.stdin.write(second.tobytes())
        tool.stdin.flush()
        os.kill(tool.pid, signal.SIGINT)
        assert tool.stdout.read().decode().split()[1:] == expected[1]
        assert tool.wait() == -signal.SIGINT
