"""An MP3 is read to its end at the right times, and so is a WAV file of any size."""

import io
import struct

import numpy as np
import pytest
import soundfile

from speechkit.io.audio.decoding import open_audio
from speechkit.io.audio.reading import AudioOptions, MonoFormat, read_audio
from speechkit.runtime.errors import UtteranceError

MONO = MonoFormat(16000, AudioOptions())
SECONDS, CLICK = 12, 11.5
COVER = b"ID3\3\0\0\0\x08\0\0" + np.random.default_rng(0).bytes(8 << 14)


def mp3(rate=44100, mode="VARIABLE", channels=2):
    """Noise, whose frames are large, and then silence with a click."""
    samples, out = np.zeros((SECONDS * rate, channels)), io.BytesIO()
    samples[: rate // 2] = np.random.default_rng(0).normal(0, 0.1, (rate // 2, channels))
    samples[int(CLICK * rate)] = 0.9
    soundfile.write(out, samples, rate, format="MP3", bitrate_mode=mode, compression_level=0.5)
    return out.getvalue()


def without_xing(data):
    return data[data.index(data[:2], data.index(b"LAME") + 36) :]


def in_wav(data, rate):
    coding = struct.pack("<HHIIHHH", 0x55, 2, rate, 16000, 1152, 0, 12) + bytes(12)
    body = (
        b"WAVEfmt " + struct.pack("<I", len(coding)) + coding + b"data" + struct.pack("<I", len(data)) + data
    )
    return b"RIFF" + struct.pack("<I", len(body)) + body


def written(folder, data):
    (folder / "a.mp3").write_bytes(data)
    return folder / "a.mp3"


@pytest.mark.parametrize("mode", ["CONSTANT", "VARIABLE"])
@pytest.mark.parametrize("rate", [44100, 22050])
def test_a_click_keeps_its_time_with_any_header(tmp_path, capfd, rate, mode):
    data = mp3(rate, mode)
    bare = without_xing(data)
    for form in (
        data,
        bare,
        COVER + data,
        COVER + bare + b"TAG" + bytes(125),
        bytes(99) + bare,
        in_wav(bare, rate),
    ):
        audio = read_audio(written(tmp_path, form), mono=MONO)
        assert SECONDS <= audio.duration < SECONDS + 0.06
        assert 1 + np.abs(audio.samples[16000:]).argmax() / 16000 == pytest.approx(CLICK, abs=2e-4)
        with open_audio(tmp_path / "a.mp3") as decoder:
            decoder.skip_to(11 * rate)
            end = np.concatenate(list(decoder.blocks()))
        np.testing.assert_allclose(end, read_audio(tmp_path / "a.mp3").samples[11 * rate :], atol=0.01)
    assert capfd.readouterr().err == ""


def test_joined_mp3s_are_read_to_the_end_or_refused(tmp_path):
    data = mp3()
    assert read_audio(written(tmp_path, (COVER + data) * 2)).duration == pytest.approx(2 * SECONDS, abs=0.1)
    for other in (mp3(rate=48000), mp3(channels=1)):
        with pytest.raises(UtteranceError, match=r"changes its sample rate or channels at 12\.0 s"):
            read_audio(written(tmp_path, data + other))


def test_an_mp3_that_lacks_seconds_is_refused_though_tags_make_up_its_size(tmp_path):
    data = mp3(mode="CONSTANT")
    with pytest.raises(UtteranceError, match="is truncated"):
        read_audio(written(tmp_path, COVER + data[: len(data) * 3 // 4]))


@pytest.mark.parametrize("declared", [0xFFFFFFFF, 2000], ids=["a placeholder", "wrapped around"])
def test_a_wav_of_over_4_gb_is_read_to_its_end(tmp_path, monkeypatch, declared):
    def write_sparse(repair, source, target):
        with source.open("rb") as old, target.open("wb") as new:
            new.write(repair.header)
            new.seek(old.seek(-4, 2) - repair.offset, 1)
            new.write(old.read())

    monkeypatch.setattr("speechkit.io.audio.file_bytes.Repair.write", write_sparse)
    soundfile.write(path := tmp_path / "a.wav", np.zeros(1), 16000)
    with path.open("r+b") as file:
        file.seek(40)
        file.write(struct.pack("<I", declared))
        file.seek(2**32 + 2000 - 4, 1)
        file.write(struct.pack("<hh", 7, -9))
    with open_audio(path) as decoder:
        decoder.skip_to(2**31 + 1000 - 3)
        assert np.concatenate(list(decoder.blocks())).ravel().tolist() == [0, 7, -9]
