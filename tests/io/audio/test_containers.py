"""Video files and AAC, made by FFmpeg's encoders from a known signal, and truncated files of every kind."""

import struct
import tracemalloc
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from scipy.signal import butter, correlate, lfilter

from speechkit.io.archive.access import open_archive
from speechkit.io.audio.decoding import open_audio
from speechkit.io.audio.reading import probe_audio, read_audio
from speechkit.runtime.errors import UtteranceError

RATE = 48000
SIGNAL = 0.3 * lfilter(
    *butter(4, [200, 3000], "band", fs=RATE), np.random.default_rng(0).normal(size=2 * RATE)
)
PIECE = 4800  # samples


def encode(path, coding, *, video=False, delay=0, lost=range(0), signals=(SIGNAL,), **options):
    """Write `signals` as audio streams that start at the sample `delay`, without the samples in `lost`."""
    with av.open(str(path), "w", options=options) as file:
        pictures = file.add_stream("mpeg4", 25, width=32, height=32) if video else None
        sounds = [file.add_stream(coding, RATE, layout="mono", bit_rate=64000) for _ in signals]
        for number in range(75 if video else 0):
            picture = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            picture.pts = number
            file.mux(pictures.encode(picture))
        file.mux(pictures.encode(None) if video else [])
        for stream, signal in zip(sounds, signals, strict=True):
            for start in (start for start in range(0, len(signal), PIECE) if start not in lost):
                piece = signal[None, start : start + PIECE].astype(np.float32)
                frame = av.AudioFrame.from_ndarray(piece, "flt", "mono")
                frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), start + delay
                file.mux(stream.encode(frame))
            file.mux(stream.encode(None))
    return path


def lag(path):
    """The samples by which the end of the signal comes late in the file, whose level must be right too."""
    tail = SIGNAL[-RATE // 2 :]
    match = correlate(read_audio(path).samples[:, 0], tail * 32768, "valid") / np.sum((tail * 32768) ** 2)
    assert 0.8 < match.max() < 1.2
    return int(match.argmax()) - (len(SIGNAL) - len(tail))


def padded_lag(path, coding, **options):
    return lag(encode(path, coding, signals=[np.pad(SIGNAL, (0, PIECE))], **options))


@pytest.mark.parametrize(
    ("suffix", "coding", "video"),
    [
        *[(suffix, "aac", False) for suffix in ("m4a", "aac", "3gp", "mka")],
        *[(suffix, "aac", True) for suffix in ("mp4", "mov", "mkv", "ts")],
        ("webm", "libopus", False),
        ("mp4", "libopus", True),
        ("wma", "wmav2", False),
        ("avi", "pcm_s16le", True),
        ("avi", "pcm_u8", True),
        ("m4a", "alac", False),
        ("oga", "flac", False),
        ("ac3", "ac3", False),
    ],
)
def test_a_container_gives_the_signal_at_its_own_times(tmp_path, suffix, coding, video):
    assert padded_lag(tmp_path / f"a.{suffix}", coding, video=video) == 0
    assert probe_audio(tmp_path / f"a.{suffix}") == (RATE, 1)


def test_the_padding_of_aac_is_cut_off(tmp_path):
    assert len(read_audio(encode(tmp_path / "a.m4a", "aac")).samples) == len(SIGNAL)


def test_amr_is_read(tmp_path):
    (tmp_path / "a.amr").write_bytes(b"#!AMR\n" + (b"\x3c" + bytes(31)) * 50)  # frames of 20 ms
    audio = read_audio(tmp_path / "a.amr")
    assert (audio.rate, audio.duration) == (8000, 1.0)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_sound_that_starts_after_the_picture_keeps_its_place(tmp_path, suffix):
    late = padded_lag(tmp_path / f"a.{suffix}", "aac", video=True, delay=RATE // 2)
    assert late == pytest.approx(RATE // 2, abs=RATE // 1000)


def test_a_gap_in_the_timestamps_is_silence(tmp_path, caplog):
    late = padded_lag(tmp_path / "a.mkv", "pcm_s16le", lost=range(5 * PIECE, 10 * PIECE))
    assert late == 0 and "gaps" in caplog.text
    assert not read_audio(tmp_path / "a.mkv").samples[5 * PIECE : 10 * PIECE].any()


def test_days_of_silence_are_refused(tmp_path):
    with pytest.raises(UtteranceError, match="gaps between its timestamps"):
        read_audio(encode(tmp_path / "a.mkv", "pcm_s16le", video=True, delay=RATE * 10**5))


def test_of_several_streams_the_first_is_read_with_a_warning(tmp_path, caplog):
    assert lag(encode(tmp_path / "a.mp4", "aac", signals=[SIGNAL, SIGNAL[::-1]])) == 0
    assert "has 2 audio streams" in caplog.text


def test_ogg_files_end_to_end_are_read_to_the_end(tmp_path):
    for name in "ab":
        soundfile.write(tmp_path / f"{name}.ogg", SIGNAL, RATE)
    (tmp_path / "c.ogg").write_bytes((tmp_path / "a.ogg").read_bytes() + (tmp_path / "b.ogg").read_bytes())
    assert read_audio(tmp_path / "c.ogg").duration == pytest.approx(4.0, abs=0.05)


def test_no_sound_and_encryption_are_named(tmp_path):
    with pytest.raises(UtteranceError, match="has no audio stream"):
        read_audio(encode(tmp_path / "a.mp4", "aac", video=True, signals=[]))
    keys = {"encryption_scheme": "cenc-aes-ctr", "encryption_key": "1" * 32, "encryption_kid": "2" * 32}
    with pytest.raises(UtteranceError, match="DRM"):
        read_audio(encode(tmp_path / "b.mp4", "aac", **keys))


@pytest.mark.parametrize(
    "playlist",
    [
        "ffconcat version 1.0\nfile a.m4a\n",
        "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.m4a\n#EXT-X-ENDLIST\n",
    ],
)
def test_a_playlist_opens_no_other_file(tmp_path, monkeypatch, playlist):
    monkeypatch.chdir(tmp_path)
    encode("a.m4a", "aac")
    Path("list.mp4").write_text(playlist)
    with pytest.raises(UtteranceError, match="not audio in a known format"):
        read_audio("list.mp4")
    with pytest.raises(UtteranceError, match="does not exist"):
        read_audio("concat:a.m4a|a.m4a")


def test_memory_does_not_grow_with_the_length(tmp_path):
    path = encode(tmp_path / "a.mkv", "pcm_s16le", video=True, delay=RATE * 600)  # 115 MB as floats
    tracemalloc.start()
    with open_audio(path) as decoder:
        count = sum(map(len, decoder.blocks()))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == RATE * 602 and peak < 30e6


def test_a_lossless_container_gives_the_features_of_its_wav(tools):
    encode("a.mov", "pcm_f32le", video=True)
    soundfile.write("a.wav", SIGNAL, RATE, "FLOAT")
    Path("wav.scp").write_text("file a.mov\npipe cat a.mov |\nwav a.wav\n")
    tools("compute-mfcc", "--dither=0", "wav.scp", "out.h5")
    with open_archive("out.h5") as archive:
        file, pipe, wav = (entry.array for entry in archive)
    np.testing.assert_array_equal(file, wav)
    np.testing.assert_array_equal(pipe, wav)


@pytest.mark.parametrize("kept", [0.5, 0.97])
@pytest.mark.parametrize(
    "kind",
    [
        "RF64",
        "W64",
        "AU",
        "AIFF",
        "CAF",
        "NIST",
        "OGG",
        "VOC",
        "AVR",
        "SVX",
        "m4a",
        "mkv",
        "wma",
        "flv",
        "avi",
    ],
)
def test_a_truncated_file_is_refused(tmp_path, kind, kept):
    path = tmp_path / f"a.{kind}"
    if kind.isupper():
        soundfile.write(path, SIGNAL, RATE, format=kind)
    else:
        options = {"movflags": "faststart"} if kind == "m4a" else {}
        encode(path, "wmav2" if kind == "wma" else "aac", **options)
    assert read_audio(path).duration == pytest.approx(2, abs=0.05)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(UtteranceError, match="truncated"):
        read_audio(path)


@pytest.mark.parametrize(
    ("kind", "mark", "skip", "placeholder"),
    [
        ("AU", b".snd", 8, b"\xff" * 4),
        ("AU", b".snd", 8, bytes(4)),
        ("RF64", b"ds64", 8, bytes(24)),
        ("RF64", b"ds64", 8, b"\xff" * 24),
        ("W64", b"data", 16, struct.pack("<q", 2**63 - 1)),
        ("CAF", b"data", 4, b"\xff" * 8),
        ("AIFF", b"SSND", 4, struct.pack(">I", 0x7F000008)),
    ],
)
def test_a_streamed_file_with_a_placeholder_is_read_whole(tmp_path, kind, mark, skip, placeholder):
    samples = (SIGNAL * 32768).astype(np.int16)
    soundfile.write(path := tmp_path / "a", samples, RATE, format=kind)
    data = bytearray(path.read_bytes())
    start = data.index(mark) + skip
    data[start : start + len(placeholder)] = placeholder
    path.write_bytes(data)
    np.testing.assert_array_equal(read_audio(path).samples[:, 0], samples)


@pytest.mark.parametrize(("gain", "words"), [(-1, "opposite phase"), (0, "silent"), (0.9, None)])
def test_harmful_mixing_gets_a_warning_that_names_the_channel(tools, caplog, gain, words):
    Path("data").mkdir()
    soundfile.write("a.wav", np.stack([gain * 0.99 * SIGNAL, SIGNAL], axis=1), RATE)
    Path("data/wav.scp").write_text("u a.wav\n")
    said = tools("compute-mfcc", "data", "out.h5").err
    warnings = [line for line in said.splitlines() if "warning" in line]
    assert [words in line and "--channel=1" in line for line in warnings] == ([True] if words else [])
    assert "warning" not in tools("compute-mfcc", "--channel=1", "data", "out.h5").err
    assert ("no --channel" in tools("augment-data", "--speed=1.1", "data", "fast").err) == bool(words)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "ts"])
def test_a_damaged_container_is_read_or_refused_without_a_traceback(tmp_path, capfd, suffix):
    whole = np.fromfile(path := encode(tmp_path / f"a.{suffix}", "aac", video=True), np.uint8)
    rng, refusals = np.random.default_rng(0), 0
    for _ in range(30):
        damaged = whole.copy()
        damaged[rng.integers(-2000, 2000, 20)] = rng.integers(256, size=20)
        damaged.tofile(path)
        try:
            with open_audio(path) as decoder:
                assert all(np.isfinite(block).all() for block in decoder.blocks())
        except UtteranceError:
            refusals += 1
    assert "Traceback" not in capfd.readouterr().err and (refusals or suffix == "ts")


@pytest.mark.parametrize("coding", ["mp3", "aac", "ac3"])
def test_an_avi_does_not_lose_its_delay_in_silence(tmp_path, caplog, coding):
    read_audio(encode(tmp_path / "prompt.avi", coding, video=True))
    assert not caplog.text
    read_audio(encode(tmp_path / "late.avi", coding, video=True, delay=RATE // 2))
    assert "declares 0.5 s more sound than it holds" in caplog.text
