import numpy as np
import pytest
import soundfile

from speechkit.io.audio import decoding as audio
from speechkit.io.audio.reading import AudioOptions, MonoFormat, read_audio
from speechkit.io.audio.resampling import resample, resample_blocks


@pytest.mark.parametrize(("rate", "wanted"), [(44100, 16000), (48000, 16000), (8000, 16000), (16000, 16000)])
@pytest.mark.parametrize("cuts", [[], [1, 1, 7, 3000, 3001, 8990], range(700, 9001, 700)])
def test_blocks_resample_as_the_whole_does(rate, wanted, cuts):
    waveform = np.random.default_rng(0).normal(size=9001).astype(np.float32)
    pieces = list(resample_blocks(np.split(waveform, cuts), rate, wanted))
    np.testing.assert_allclose(np.concatenate(pieces), resample(waveform, rate, wanted), atol=1e-5)
    assert len(pieces) > 1


@pytest.mark.parametrize(("subtype", "channel", "length"), [("PCM_16", -1, 9001), ("FLOAT", 1, 8000)])
def test_a_file_converted_as_it_is_read_equals_one_converted_after(
    tmp_path, monkeypatch, subtype, channel, length
):
    path, options = tmp_path / "a.wav", AudioOptions(channel=channel)
    soundfile.write(path, np.random.default_rng(0).uniform(-0.5, 0.5, (length, 2)), 44100, subtype)
    whole = read_audio(path)
    monkeypatch.setattr(audio, "_BLOCK", 4000)
    found = read_audio(path, mono=MonoFormat(16000, options))
    np.testing.assert_allclose(found.samples[:, 0], whole.waveform(16000, options), atol=0.05)
    assert (found.rate, found.duration) == (16000, whole.duration)
