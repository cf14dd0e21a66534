import io
import shlex
import struct
import wave

import numpy as np
import pytest
import soundfile

from speechkit.io.audio.reading import Audio, AudioOptions, read_audio
from speechkit.runtime.errors import UtteranceError

RATE = 16000


def tone(hertz, rate=RATE, seconds=1.0):
    return 8000 * np.sin(2 * np.pi * hertz * np.arange(int(rate * seconds)) / rate)


SAMPLES = (tone(440) + tone(1230)).astype(np.int16)


def plain_wav(samples=SAMPLES):
    """Written by Python's own library, not by the one under test."""
    out = io.BytesIO()
    with wave.open(out, "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(samples.astype("<i2").tobytes())
    return out.getvalue()


def sphere(coding="pcm", order="01"):
    fields = [
        "NIST_1A",
        "   1024",
        "channel_count -i 1",
        f"sample_count -i {len(SAMPLES)}",
        f"sample_rate -i {RATE}",
        "sample_n_bytes -i 2",
        f"sample_byte_format -s2 {order}",
        f"sample_coding -s{len(coding)} {coding}",
        "end_head\n",
    ]
    return (
        "\n".join(fields).encode().ljust(1024) + SAMPLES.astype("<i2" if order == "01" else ">i2").tobytes()
    )


def encoded(container, coding, samples=SAMPLES):
    out = io.BytesIO()
    soundfile.write(out, samples / 32768, RATE, coding, format=container)
    return out.getvalue()


@pytest.fixture
def read(tmp_path):
    def read_bytes(data, name="audio.wav"):
        (tmp_path / name).write_bytes(data)
        return read_audio(tmp_path / name).waveform(RATE)

    return read_bytes


@pytest.mark.parametrize(
    ("container", "coding", "error"),
    [
        ("WAVEX", "PCM_16", 1e-4),
        ("WAV", "PCM_24", 1e-6),
        ("WAV", "PCM_32", 1e-6),
        ("WAV", "FLOAT", 0),
        ("WAV", "DOUBLE", 0),
        ("WAV", "PCM_U8", 0.03),
        ("WAV", "ULAW", 0.03),
        ("WAV", "ALAW", 0.03),
        ("RF64", "PCM_24", 1e-6),
        ("AIFF", "PCM_24", 1e-6),
        ("FLAC", "PCM_24", 1e-6),
        ("NIST", "ULAW", 0.03),
        ("OGG", "VORBIS", 0.1),
        ("OGG", "OPUS", 0.1),
        ("MP3", "MPEG_LAYER_III", 0.1),
    ],
)
def test_every_coding_gives_16_bit_values_whatever_the_name(read, container, coding, error):
    found = read(encoded(container, coding), "audio.WAV")
    assert np.linalg.norm(found - SAMPLES) <= error * np.linalg.norm(SAMPLES)


@pytest.mark.parametrize("order", ["01", "10"])
def test_sphere_in_either_byte_order(read, order):
    assert np.array_equal(read(sphere(order=order)), SAMPLES)


def test_a_float_file_that_already_holds_16_bit_values_is_not_scaled_again(read):
    assert np.array_equal(read(encoded("WAV", "FLOAT", SAMPLES * 32768.0)), SAMPLES)


def test_other_chunks_are_not_samples(read):
    data = plain_wav()
    body = b"WAVEJUNK\3\0\0\0abc\0" + data[12:] + b"LIST\4\0\0\0INFO"
    assert np.array_equal(read(b"RIFF" + struct.pack("<I", len(body)) + body), SAMPLES)


@pytest.mark.parametrize("length", [0, 0xFFFFFFFF, 0x7FFFF000, 0x80000000])
def test_a_wav_of_unknown_length_is_read_to_its_end(read, tmp_path, length):
    data = bytearray(plain_wav())
    data[4:8] = data[40:44] = struct.pack("<I", length)
    assert np.array_equal(read(data), SAMPLES)
    piped = read_audio(f"cat {shlex.quote(str(tmp_path / 'audio.wav'))} |")
    assert np.array_equal(piped.waveform(RATE), SAMPLES)


def test_a_flac_of_unknown_length_is_read_to_its_end(read):
    data = bytearray(encoded("FLAC", "PCM_24"))
    data[22:26] = bytes(4)  # the sample count in STREAMINFO
    assert np.array_equal(read(data), SAMPLES)


@pytest.mark.parametrize("name", ["two  words.wav", "音声【おんせい】.wav", "it's $HOME;.wav", "-", "a.raw"])
def test_odd_file_names(read, name):
    assert np.array_equal(read(plain_wav(), name), SAMPLES)


def test_shorten_gives_the_line_that_converts_it(tmp_path):
    path = tmp_path / "sw 1.sph"
    path.write_bytes(sphere("pcm,embedded-shorten-v2.00")[:5000])
    with pytest.raises(UtteranceError, match="shorten") as fault:
        read_audio(path, key="sw1")
    assert str(fault.value).endswith(f"sw1 sph2pipe -f wav -p '{path}' |")


@pytest.mark.parametrize(
    ("container", "coding"),
    [
        ("WAV", "PCM_16"),
        ("AIFF", "PCM_16"),
        ("NIST", "PCM_16"),
        ("FLAC", "PCM_16"),
        ("OGG", "VORBIS"),
        ("OGG", "OPUS"),
        ("MP3", "MPEG_LAYER_III"),
    ],
)
def test_a_truncated_file_is_refused_in_silence(read, capfd, container, coding):
    data = encoded(container, coding)
    with pytest.raises(UtteranceError, match=r"audio\.wav is truncated"):
        read(data[: len(data) * 9 // 10])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"<html>Not found</html>", "is not audio"),
        (plain_wav()[:30], "is not audio"),
        (plain_wav(SAMPLES[:0]), "holds no samples"),
        (encoded("WAV", "FLOAT", np.array([0, np.nan])), "NaN"),
        (plain_wav()[:27] + b"\x7f" + plain_wav()[28:], "sample rate"),
    ],
    ids=["empty", "html", "half a header", "no samples", "nan", "absurd rate"],
)
def test_unusable_files_are_named(read, data, message):
    with pytest.raises(UtteranceError, match=f"audio.wav.*{message}"):
        read(data)


def test_a_missing_file_and_a_failed_command(tmp_path):
    with pytest.raises(UtteranceError, match="does not exist"):
        read_audio(tmp_path / "none.wav")
    with pytest.raises(UtteranceError, match=r"failed \(no such tape\)"):
        read_audio("echo no such tape >&2; exit 3 |")


def test_a_device_and_a_command_that_cannot_start_are_named():
    with pytest.raises(UtteranceError, match="/dev/null is a device"):
        read_audio("/dev/null")
    with pytest.raises(UtteranceError, match=r"cannot run `echo a+\.\.\.`"):
        read_audio("echo " + "a" * (1 << 22) + " |")


def test_channels_are_mixed_or_chosen():
    audio = Audio(np.array([[2, 4], [10, 0]], np.float32), RATE)
    assert audio.waveform(RATE).tolist() == [3, 5]
    assert audio.waveform(RATE, AudioOptions(channel=1)).tolist() == [4, 0]
    with pytest.raises(UtteranceError, match="no channel 2"):
        audio.waveform(RATE, AudioOptions(channel=2))


@pytest.mark.parametrize("rate", [22050, 44100, 48000])
def test_downsampling_keeps_the_band_and_does_not_alias(rate):
    audio = Audio((tone(7500, rate) + tone(8500, rate))[:, None].astype(np.float32), rate)
    assert np.abs(audio.waveform(RATE) - tone(7500))[200:-200].max() < 8


def test_upsampling_only_on_request():
    audio = Audio(tone(440, 8000)[:, None].astype(np.float32), 8000)
    with pytest.raises(UtteranceError, match=r"--sample-frequency=8000, or --allow-upsample"):
        audio.waveform(RATE)
    assert np.abs(audio.waveform(RATE, AudioOptions(allow_upsample=True)) - tone(440))[200:-200].max() < 8
