"""Which part of a noise may be used, and random stretches of that part."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError

_CROSSFADE = 0.05  # seconds
_SHORTEST = 0.02  # seconds


@dataclass(frozen=True)
class Span:
    """Part of a recording, in fractions of its length."""

    start: float = 0.0
    end: float = 1.0

    @classmethod
    def parse(cls, text: str) -> Self:
        """Parse the value of `--noise-span`, which is START:END."""
        try:
            start, end = map(float, text.split(":"))
            if not 0 <= start < end <= 1:
                raise ValueError
        except ValueError:
            raise OptionError(
                f"--noise-span is {text}, but must be START:END in rising fractions from 0 to 1, "
                "such as 0:0.6"
            ) from None
        return cls(start, end)

    def cut(self, waveform: Array, rate: int, name: str) -> Array:
        """Return this part of the noise `name`, without its DC offset. Raise if it is tiny or silent."""
        part = waveform[round(self.start * len(waveform)) : round(self.end * len(waveform))]
        if len(part) < _SHORTEST * rate or not np.ptp(part):
            fault = f"under {1000 * _SHORTEST:g} ms long" if len(part) < _SHORTEST * rate else "silent"
            if self == Span():
                raise InputError(f"{name} is {fault}; use another noise")
            raise InputError(f"{name} is {fault} within --noise-span; widen that, or use another noise")
        return part - part.mean()


def _crossfade(leaving: Array, entering: Array) -> Array:
    """Fade from `leaving` to `entering`, of one length. They are unrelated, so their powers sum to one."""
    angles = np.linspace(0, np.pi / 2, len(leaving), dtype=np.float32)
    return entering * np.sin(angles) + leaving * np.cos(angles)


def crossfaded(pieces: Sequence[Array], rate: int) -> Array:
    """Join pieces of one noise end to end, with short crossfades so that there are no clicks."""
    overlap = max(1, min(round(_SHORTEST * rate), *(len(piece) // 4 for piece in pieces)))
    parts = [pieces[0]]
    for piece in pieces[1:]:
        last = parts.pop()
        parts += [last[:-overlap], _crossfade(last[-overlap:], piece[:overlap]), piece[overlap:]]
    return np.concatenate(parts)


def random_stretch(noise: Array, size: int, rate: int, rng: np.random.Generator) -> tuple[Array, int]:
    """Return `size` samples of `noise` from a random start, and that start.

    Noise that is under twice that long is looped.
    """
    if len(noise) >= 2 * size:
        start = int(rng.integers(len(noise) - size + 1))
        return noise[start : start + size], start
    overlap = min(round(_CROSSFADE * rate), len(noise) // 4)
    loop = noise[: len(noise) - overlap].copy()
    loop[:overlap] = _crossfade(noise[len(loop) :], loop[:overlap])
    start = int(rng.integers(len(loop)))
    return np.resize(np.roll(loop, -start), size), start
