import json
import wave
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soundfile

from speechkit.corpus.augmentation.noise import SYNTHETIC_NOISES
from speechkit.corpus.augmentation.reverberation import synthetic_response
from speechkit.io.audio.reading import read_audio
from speechkit.io.text.files import read_table

RATE = 8000
SPEECH = slice(RATE, 2 * RATE)  # of three seconds
PITCHES = {"a": 200, "b": 310, "c": 470}
TIMES = np.arange(3 * RATE) / RATE


def save(path, samples, rate=RATE):
    Path(path).parent.mkdir(exist_ok=True)
    soundfile.write(path, samples, rate, subtype="FLOAT")


def load(folder, key):
    return soundfile.read(read_table(f"{folder}/wav.scp")[key])[0]


def decibels(signal, noise):
    return 10 * np.log10(np.mean(signal**2) / np.mean(noise**2))


def share_near(samples, frequency):
    spectrum = np.abs(np.fft.rfft(samples * np.hanning(len(samples)))) ** 2
    return spectrum[abs(np.fft.rfftfreq(len(samples), 1 / RATE) - frequency) < 15].sum() / spectrum.sum()


@pytest.fixture(autouse=True)
def _data(tools):
    keys = [f"{speaker}{number}" for speaker in PITCHES for number in range(4)]
    for key in keys:
        samples = np.random.default_rng(0).normal(0, 1e-3, len(TIMES))
        samples[SPEECH] += 0.8 * np.sin(2 * np.pi * PITCHES[key[0]] * TIMES[SPEECH])
        save(f"data/{key}.wav", samples)
    for name, value in {"wav.scp": "data/{0}.wav", "utt2spk": "{0[0]}", "text": "SAY {0}"}.items():
        Path("data", name).write_text("".join(f"{key} {value.format(key)}\n" for key in keys))
    Path("data/spk2gender").write_text("a m\nb f\nc f\n")


@pytest.mark.parametrize("noise", [*(f"--noise={name}" for name in SYNTHETIC_NOISES), "--babble=data"])
def test_the_snr_holds_over_the_speech_and_nothing_clips(tools, noise):
    tools("augment-data", noise, "--snr", "-50,-6,9,clean", "--every-snr", "data", "out")
    clean = load("data", "a0")
    assert np.array_equal(load("out", "a0_clean"), clean)
    for snr in (-50, -6, 9):
        added = read_audio(read_table("out/wav.scp")[f"a0_snr{snr}"]).samples[:, 0] / 32768 - clean
        assert decibels(clean[SPEECH], added[SPEECH]) == pytest.approx(snr, abs=0.05)


def test_pcm_gives_16_bit_input_back_exactly(tools):
    samples = np.append(np.random.default_rng(0).integers(-32768, 32768, RATE), [-32768, 32767])
    soundfile.write("data/a0.wav", samples.astype(np.int16), RATE, subtype="PCM_16")
    tools("augment-data", "--pcm", "data", "out")
    with wave.open(read_table("out/wav.scp")["a0"]) as file:
        assert (file.getsampwidth(), file.getnchannels(), file.getframerate()) == (2, 1, RATE)
        assert np.array_equal(np.frombuffer(file.readframes(file.getnframes()), "<i2"), samples)


def test_pcm_scales_down_what_would_clip(tools):
    tools("augment-data", "--noise=white", "--snr=-20", "data", "floats")
    tools("augment-data", "--noise=white", "--snr=-20", "--pcm", "data", "out")
    loud = load("floats", "a0")
    assert abs(loud).max() > 10
    assert load("out", "a0") == pytest.approx(loud / abs(loud).max(), abs=2 / 32768)


def test_the_snr_is_against_the_reverberated_speech(tools):
    tools("augment-data", "--noise=white", "--rt60=0.1", "--snr=3,inf", "--every-snr", "data", "out")
    heard = load("out", "b1_snrinf")
    assert decibels(heard[SPEECH], (load("out", "b1_snr3") - heard)[SPEECH]) == pytest.approx(3, abs=0.3)


def test_tables_follow_the_new_ids_back_to_the_first_original(tools):
    tools("augment-data", "--noise=white", "--snr=-6,clean", "--every-snr", "data", "out")
    assert "warnings 0" in tools("validate-data", "out").err
    for name, value in {
        "utt2spk": "b_snr-6",
        "utt2uniq": "b1",
        "utt2condition": "-6",
        "text": "SAY b1",
    }.items():
        assert read_table(f"out/{name}")["b1_snr-6"] == value
    assert read_table("out/spk2gender")["b_clean"] == "f"
    tools("augment-data", "--rt60=0.2", "--suffix=_again", "out", "again")
    assert read_table("again/utt2uniq")["b1_snr-6_again"] == "b1"


def test_drawn_conditions_are_balanced_in_each_speaker_and_a_rerun_leaves_nothing_stale(tools):
    tools("augment-data", "--noise=white", "--snr=0,5", "data", "out")
    assert set(Counter(read_table("out/utt2spk").values()).values()) == {2}
    Path("out/audio/mine.wav").touch()
    tools("augment-data", "--noise=white", "--snr=0", "data", "out")
    assert read_table("out/utt2spk") == read_table("data/utt2spk")
    assert len(list(Path("out/audio").iterdir())) == 12 + 1


def test_a_planted_response_is_applied_from_its_direct_path(tools):
    response = np.zeros(900)
    response[[100, 400, 800]] = -0.4, 0.5, 0.1  # a reflection is the highest peak
    save("room.wav", response)
    tools("augment-data", "--room=room.wav", "data", "out")
    clean = load("data", "b0")
    expected = np.convolve(clean, response)[100 : 100 + len(clean)]
    np.testing.assert_allclose(load("out", "b0"), expected * clean.std() / expected.std(), atol=1e-4)


def test_a_response_at_another_rate_adds_no_delay(tools):
    save("rooms/pulse.wav", np.eye(500)[3], 3 * RATE)
    tools("augment-data", "--room=rooms", "data", "out")
    assert decibels(load("data", "c0"), load("out", "c0") - load("data", "c0")) > 35


def test_a_synthetic_room_decays_in_its_rt60():
    response = synthetic_response(0.6, RATE, np.random.default_rng(0))
    remaining = 10 * np.log10(np.cumsum(response[::-1] ** 2)[::-1])
    assert -60 / np.polyfit(TIMES[200:2400], remaining[200:2400], 1)[0] == pytest.approx(0.6, rel=0.05)


@pytest.mark.parametrize(("span", "frequency"), [("0:0.5", 1003), ("0.5:1", 2507)])
def test_a_span_of_a_short_stereo_noise_is_resampled_and_looped_without_clicks(tools, span, frequency):
    times = np.arange(4410) / 11025
    tones = np.concatenate([np.sin(2 * np.pi * 1003 * times), np.sin(2 * np.pi * 2507 * times)])
    save("noise/tones.wav", np.column_stack([0 * tones, tones]), 11025)
    tools("augment-data", "--noise=noise", "--noise-span", span, "--snr=0", "data", "out")
    added = load("out", "a0") - load("data", "a0")
    assert share_near(added, frequency) > 0.97
    # Any sinusoid obeys this recurrence, and a click breaks it.
    residue = added[2:] + added[:-2] - 2 * np.cos(2 * np.pi * frequency / RATE) * added[1:-1]
    assert abs(residue).max() < 0.05 * abs(added).max()


def test_babble_is_the_other_speakers(tools):
    tools("augment-data", "--babble=data", "--snr=0", "data", "out")
    added = load("out", "a0") - load("data", "a0")
    assert share_near(added, 200) < 1e-3 < 0.9 < share_near(added, 310) + share_near(added, 470)
    assert set(json.loads(read_table("out/utt2augmentation")["a0"])["talkers"]) == {"b", "c"}


@pytest.mark.parametrize("tempo", [0.25, 0.8, 1.54, 4])
def test_tempo_changes_the_timing_and_keeps_pitch_and_level(tools, tempo):
    tools("augment-data", "--tempo", tempo, "data", "out")
    changed = load("out", "b0")
    assert len(changed) == round(3 * RATE / tempo)
    ends = np.flatnonzero(abs(changed) > 0.4)[[0, -1]] / RATE
    np.testing.assert_allclose(ends * tempo, [1, 2], atol=0.025 * max(1, tempo))
    middle = changed[round(1.1 * RATE / tempo) : round(1.9 * RATE / tempo)]
    assert share_near(middle, 310) > 0.99
    assert middle.std() == pytest.approx(0.8 / 2**0.5, rel=0.02)


def test_only_the_seed_changes_the_result(tools):
    def run(folder, *options):
        line = "--noise=white --babble=data --rt60=0.2 --tempo=1.1 --snr=0,5,clean"
        tools("augment-data", *line.split(), *options, "data", folder)
        return {path.name: path.read_bytes() for path in Path(folder).rglob("*.*") if path.name != "wav.scp"}

    assert run("one", "--jobs=1") == run("three", "--jobs=3") != run("other", "--seed=1")


def test_odd_keys_and_tiny_segments_stay_inside_the_output(tools):
    keys = ["../../up", "..", "Up", "up", "語" * 200]
    Path("data/utt2spk").unlink()
    Path("data/segments").write_text("".join(f"{key} a0 1.1 {1.101 + n / 9}\n" for n, key in enumerate(keys)))
    before = set(Path().rglob("*"))
    tools("augment-data", "--noise=white", "--snr=0", "--rt60=0.3", "--tempo=2", "data", "out")
    assert {path.parts[0] for path in set(Path().rglob("*")) - before} == {"out"}
    assert len(list(Path("out/audio").iterdir())) == len(keys)


def test_silence_is_skipped_by_name(tools):
    save("data/a1.wav", np.zeros(RATE))
    line = ["augment-data", "--noise=white", "--snr=0,clean", "--every-snr", "data", "out"]
    assert tools.attempt(*line).code == 1 and not Path("out").exists()
    assert "skipped a1: its audio is digital silence" in tools(*line, "--max-failed=10").err
    assert len(read_table("out/text")) == len(list(Path("out/audio").iterdir())) == 22


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("data out", 2, "nothing would change"),
        ("--band=3400:300 data out", 2, "must be LOW:HIGH"),
        ("--band=nan:300 data out", 2, "must be LOW:HIGH"),
        ("--band=telephone data out", 2, "such as 300:3400"),
        ("--noise=white data out", 2, "add --snr"),
        ("--snr=3 data out", 2, "no noise"),
        ("--noise=white --snr=3,nan data out", 2, "must be decibels"),
        ("--noise=white --snr=0,-0.0 data out", 2, "twice"),
        ("--noise=white --snr=0 --noise-span=0:60 data out", 2, "fractions"),
        ("--noise=white --snr=0,1 --every-snr --suffix= data out", 2, "share one id"),
        ("--rt60=1 --suffix={snr} data out", 2, "no braces"),
        ("--tempo=0 data out", 2, "at least 0.25"),
        ("--noise=purple --snr=0 data out", 1, "one of white"),
        ("--noise=data/text --snr=0 data out", 1, "not audio"),
        ("--noise=odd/zero.wav --snr=0 data out", 1, "is silent"),
        ("--room=odd/zero.wav data out", 1, "is silent"),
        ("--room=alone data out", 1, "holds no audio"),
        ("--babble=alone --snr=0 data out", 1, "no speaker other than a"),
        ("--babble=alone --snr=0 data alone", 1, "would replace"),
        ("--tempo=2 data data", 1, "would replace"),
        ("--tempo=2 data data/text", 1, "is a file"),
        ("--tempo=2 odd out", 1, "no wav.scp"),
    ],
)
def test_refusals(tools, line, code, message):
    save("odd/zero.wav", np.zeros(RATE))
    Path("alone").mkdir()
    Path("alone/wav.scp").write_text("a data/a0.wav\n")
    assert message in tools.refuses("augment-data", *line.split(), code=code)


def test_it_will_not_overwrite_the_audio_that_it_reads(tools):
    tools("augment-data", "--rt60=0.1", "data", "out")
    tools("subset-data", "--per-speaker=1", "out", "part")
    assert "could be lost" in tools.refuses("augment-data", "--rt60=0.1", "part", "out")


@pytest.mark.parametrize(("speed", "tempo", "seconds"), [(1.25, 1, 2.4), (0.8, 1, 3.75), (1.25, 0.8, 3)])
def test_speed_multiplies_frequencies_and_tempo_restores_the_length(tools, speed, tempo, seconds):
    tools("augment-data", f"--speed={speed}", f"--tempo={tempo}", "data", "out")
    samples = load("out", "b0")
    assert len(samples) == seconds * RATE
    assert share_near(samples, speed * PITCHES["b"]) > 0.95


def test_padding_is_zeros_of_the_recorded_lengths_and_noise_fills_it(tools):
    tools("augment-data", "--pad=2", "--noise=white", "--snr=10,clean", "--every-snr", "data", "out")
    records = {key: json.loads(text) for key, text in read_table("out/utt2augmentation").items()}
    pads = np.array([record["pad"] for record in records.values()])
    assert 0 <= pads.min() < 0.5 and 1.5 < pads.max() <= 2
    before, after = (round(seconds * RATE) for seconds in records["a0_clean"]["pad"])
    padded = np.pad(load("data", "a0"), (before, after))
    assert np.array_equal(load("out", "a0_clean"), padded)
    added = load("out", "a0_snr10") - padded
    assert decibels(load("data", "a0")[SPEECH], added[padded == 0]) == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(
    ("band", "kept"),
    [("300:3400", [450, 3250]), ("0:3400", [150, 450, 3250]), ("300:4000", [450, 3250, 3950])],
)
def test_a_band_keeps_its_tones_in_place_and_removes_the_others(tools, band, kept):
    def tones(frequencies):
        return sum(0.1 * np.sin(2 * np.pi * frequency * TIMES) for frequency in frequencies)

    save("data/a0.wav", tones([150, 450, 3250, 3950]))
    tools("augment-data", "--band", band, "data", "out")
    assert load("out", "a0")[SPEECH] == pytest.approx(tones(kept)[SPEECH], abs=1e-5)


def test_a_band_limits_the_noise_too(tools):
    tools("augment-data", "--noise=white", "--snr=-20", "--band=0:2000", "data", "out")
    assert share_near(load("out", "a0"), 3000) < 1e-9 < 1e-3 < share_near(load("out", "a0"), 1000)
