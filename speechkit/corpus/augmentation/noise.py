"""Drawing a noise for an utterance from recordings, synthetic noises and babble."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from speechkit.corpus.augmentation.babble import Babble
from speechkit.corpus.augmentation.mixing import at_level_of, speech_mask
from speechkit.corpus.augmentation.sources import audio_files, prepared_once, read_source
from speechkit.corpus.augmentation.stretches import Span, stretch
from speechkit.corpus.augmentation.synthetic_noise import NAMES, synthetic_noise
from speechkit.io.audio.resampling import resample
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError

_ATTEMPTS = 20  # at a stretch that is not silent


class Noises:
    """Each file, each synthetic noise and the babble are equally likely."""

    def __init__(self, places: Sequence[str], babble: str | None, span: Span) -> None:
        remedy = f"name a file, a folder, or one of {', '.join(NAMES)}"
        self._names = [
            name
            for place in places
            for name in ([place] if place in NAMES else audio_files(place, "--noise", remedy=remedy))
        ]
        self._babble = None if babble is None else Babble(Path(babble), span)
        self._span = span
        self._waveform = prepared_once(self._prepare)

    def _prepare(self, name: str, rate: int) -> Array:
        if name in NAMES:
            return self._span.cut(synthetic_noise(name, rate), rate, f"--noise {name}")
        audio = read_source(name, "--noise")
        part = self._span.cut(audio.waveform(audio.rate), audio.rate, f"--noise {name}")
        return resample(part, audio.rate, rate)

    def draw(
        self, speech: Array, rate: int, speaker: str, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        """Noise as long as `speech` and at 0 dB SNR against it, and an account of what was drawn."""
        speaking = speech_mask(speech, rate)
        choice = int(rng.integers(len(self._names) + (self._babble is not None)))
        drawn: dict[str, Any]
        for _ in range(_ATTEMPTS):
            if self._babble is not None and choice == len(self._names):
                noise, talkers = self._babble.draw(len(speech), rate, speaker, rng)
                drawn = {"noise": "babble", "talkers": talkers}
            else:
                noise, start = stretch(self._waveform(self._names[choice], rate), len(speech), rate, rng)
                drawn = {"noise": self._names[choice], "offset": round(start / rate, 6)}
            if (scaled := at_level_of(speech, noise, speaking)) is not None:
                return scaled, drawn
        raise UtteranceError(
            f"{_ATTEMPTS} stretches of {drawn['noise']} were all silent during its speech; "
            "cut the silence out of that noise"
        )
