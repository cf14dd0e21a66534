"""What every front end offers. It need not have a window or a filter bank."""

from typing import Protocol

import numpy as np

from speechkit.features.history import History
from speechkit.runtime.arrays import Array, Frames


class FrontEnd(Protocol):
    """Turns a waveform into frames of features."""

    @property
    def rate(self) -> int:
        """The sample rate of the waveforms that it takes, in Hz."""

    @property
    def frame_shift(self) -> float:
        """The time from one frame to the next, in seconds."""

    @property
    def reach(self) -> int:
        """The frame shifts on each side of a frame beyond which no sample changes `local_frames`."""

    @property
    def piece(self) -> int:
        """The frames of a long waveform that `local_frames` should make at a time, besides their reach."""

    def history(self, **notes: object) -> History:
        """The history of its features: one step, with its name, its options and `notes`, such as the seed."""

    def __call__(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """Turn (samples,) at `rate`, on the scale of ±32768, into float32 features of shape (frames, dim).

        `rng` draws any dither. It is `local_frames` and then `finish`, which a long waveform takes in pieces.
        """

    def local_frames(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """The (frames, dim) features, without any step that depends on the whole utterance."""

    def finish(self, frames: Frames, maxima: Array) -> Frames:
        """Turn some `local_frames` into features, given each column's maximum over the whole utterance."""
