"""Audio from a pipe, against what libsndfile writes and reads."""

import io
import os
import threading

import numpy as np
import pytest
import soundfile

from speechkit.io.audio.piped import Inflow, PipedAudio, RawOptions
from speechkit.runtime.errors import InputError

SAMPLES = np.random.default_rng(0).uniform(-1, 1, (3001, 2))
CODINGS = {"u8": "PCM_U8", "s16le": "PCM_16", "s24le": "PCM_24", "s32le": "PCM_32", "f32le": "FLOAT"}


def encoded(subtype="PCM_16", form="WAV"):
    soundfile.write(file := io.BytesIO(), SAMPLES, 22050, subtype, format=form)
    return file.getvalue()


def through_pipe(data, **raw):
    """The rate and the samples of `data`, when it is written a few bytes at a time."""
    reading, writing = os.pipe()

    def write():
        with os.fdopen(writing, "wb", buffering=0) as pipe:
            for start in range(0, len(data), 997):
                pipe.write(data[start : start + 997])

    (writer := threading.Thread(target=write)).start()
    try:
        audio = PipedAudio(Inflow(reading), RawOptions(**raw), "the pipe")
        return audio.rate, np.concatenate(list(audio.blocks()))
    finally:
        writer.join()
        os.close(reading)


@pytest.mark.parametrize("coding", CODINGS)
def test_every_coding_is_read_as_libsndfile_reads_it(coding):
    subtype = CODINGS[coding]
    wav, raw = encoded(subtype), {"raw_rate": 22050, "raw_channels": 2, "raw_format": coding}
    expected, size = 32768 * soundfile.read(io.BytesIO(wav), dtype="float32")[0], wav.index(b"data") + 4
    unknown = [wav[:size] + n.to_bytes(4, "little") + wav[size + 4 :] for n in (0, 1 << 31, (1 << 32) - 1)]
    results = [through_pipe(data) for data in (wav + b"LIST\2\0\0\0ab", encoded(subtype, "WAVEX"), *unknown)]
    for rate, samples in [*results, through_pipe(encoded(subtype, "RAW"), **raw)]:
        assert rate == 22050
        np.testing.assert_array_equal(samples, expected)


@pytest.mark.parametrize(
    ("data", "raw", "message"),
    [
        (b"", {}, "is empty"),
        (encoded(form="RAW"), {}, "give their rate"),
        (encoded(form="FLAC"), {"raw_rate": 22050}, "neither WAV nor raw"),
        (encoded(), {"raw_rate": 16000}, "header says 22050"),
        (encoded()[:30], {}, "damaged"),
        (encoded()[:-100], {}, "ends 100 bytes before"),
        (encoded() * 2, {}, "goes on after"),
        (encoded("ULAW"), {}, "format 7"),
        (encoded(form="RAW"), {"raw_rate": 22050, "raw_format": "f32le"}, "check its format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_whole_is_refused(data, raw, message):
    with pytest.raises(InputError, match=message):
        through_pipe(data, **raw)
