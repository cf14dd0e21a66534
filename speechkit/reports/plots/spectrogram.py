"""A spectrogram as a bare PNG. Loading matplotlib would take longer than aligning a sentence does."""

import struct
import zlib

import numpy as np

from speechkit.features.front_ends.framing import FrameOptions, Framer, power_spectrum
from speechkit.runtime.arrays import Array

_RANGE = 60.0  # dB from black to white
_LEVELS = 16


def _png(grey: Array) -> bytes:
    """Encode a (height, width) array of uint8 as a greyscale PNG."""

    def chunk(kind: bytes, body: bytes) -> bytes:
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    header = struct.pack(">IIBBBBB", grey.shape[1], len(grey), 8, 0, 0, 0, 0)
    rows = zlib.compress(np.pad(grey, ((0, 0), (1, 0))).tobytes(), 3)  # each row opens with its filter: none
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", header) + chunk(b"IDAT", rows) + chunk(b"IEND", b"")


def spectrogram_png(waveform: Array, rate: int) -> bytes:
    """A PNG of the wide-band spectrogram of `waveform`, from 0 Hz to half of the sample `rate`."""
    options = FrameOptions(
        sample_frequency=float(rate),
        frame_length=9.0,
        frame_shift=4.0,
        snip_edges=False,
        window_type="hanning",
    )
    blocks = Framer(options)(waveform, np.random.default_rng(0))
    levels = 10 * np.log10(np.concatenate([power_spectrum(frames) for frames, _ in blocks]) + 1e-10)
    black = max(np.percentile(levels, 99.9), _RANGE)  # so that silence stays pale
    darkness = np.clip((levels - black) / _RANGE + 1, 0, 1)
    return _png((255 - np.round(darkness.T[::-1] * (_LEVELS - 1)) * (255 // (_LEVELS - 1))).astype(np.uint8))
