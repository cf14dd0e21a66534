"""The noises that are added to speech: recordings, synthetic noises and babble."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from speechkit.corpus.augmentation.mixing import scale_to_speech, signal_power, speech_mask
from speechkit.corpus.augmentation.sources import audio_files, prepared_once, read_source
from speechkit.corpus.augmentation.stretches import Span, random_stretch
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import AudioIndex, read_audio_index, read_speakers, require_data_dir
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.audio.resampling import resample
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)

_ATTEMPTS = 20  # at a stretch that is not silent

_SLOPES = {"white": 0.0, "pink": -0.5, "brown": -1.0, "hum": -0.75, "surf": -0.5}  # amplitude ∝ f ** slope
SYNTHETIC_NOISES = tuple(_SLOPES)

_SYNTHETIC_SECONDS = 60
_CORNER = 100.0  # Hz; flat below, or most of the power would lie where no front end measures it
_HUM_PITCH = 100  # Hz
_SWELL = 5.0  # dB, the standard deviation of the level of surf from second to second

_TALKERS = 6
_MOST_SPEAKERS = 40
_BABBLE_SECONDS = 30  # of each speaker


def synthetic_noise(name: str, rate: int) -> Array:
    """Return a minute of the noise `name` at `rate` Hz, with unit variance.

    It is the same for every seed, as a recording would be.
    """
    rng, size = keyed_rng(0, "noise", name), _SYNTHETIC_SECONDS * rate
    spectrum = scipy.fft.rfft(rng.standard_normal(size, dtype=np.float32))
    spectrum *= np.maximum(scipy.fft.rfftfreq(size, 1 / rate), _CORNER) ** _SLOPES[name]
    if name == "hum":
        step = _HUM_PITCH * _SYNTHETIC_SECONDS
        spectrum[step::step] *= np.sqrt(10 * step)  # the harmonics hold ten times the power between them
    noise = scipy.fft.irfft(spectrum, size)
    if name == "surf":
        levels = 10 ** (rng.normal(0, _SWELL, _SYNTHETIC_SECONDS + 1) / 20)
        noise *= np.interp(np.arange(size) / rate, np.arange(_SYNTHETIC_SECONDS + 1), levels)
    return noise / noise.std()


class Babble:
    """Makes babble from the speakers of a data directory, of whom it holds up to 30 seconds each.

    Which speech it holds does not depend on the seed, so two spans that do not overlap never share any.
    """

    def __init__(self, folder: Path, span: Span) -> None:
        require_data_dir(folder)
        self._name = f"--babble {folder}"
        self._span = span
        self._index = read_audio_index(folder)
        self._utterances = Speakers(read_speakers(folder, self._index)).group(self._index.segments)
        order = keyed_rng(0, "babble").permutation(len(self._utterances))[:_MOST_SPEAKERS]
        everyone = list(self._utterances)
        self._speakers = [everyone[number] for number in sorted(order)]
        self._track = prepared_once(self._read_track)

    def _read_track(self, speaker: str, rate: int) -> Array:
        """Join the speaker's utterances at `rate` Hz, each at unit level, and cut out the span."""
        segments = {key: self._index.segments[key] for key in self._utterances[speaker]}
        parts: list[Array] = []
        faults = []
        for clip in clips(AudioIndex(self._index.recordings, segments, self._index.folder)):
            try:
                speech = clip.read().waveform(rate, AudioOptions(allow_upsample=True))
                level = signal_power(speech[speech_mask(speech, rate)]) ** 0.5
                parts.append((speech - speech.mean()) / (level or 1.0))
            except UtteranceError as fault:
                faults.append(f"{clip.key}: {fault}")
            if sum(map(len, parts)) >= _BABBLE_SECONDS * rate:
                break
        if not parts:
            raise InputError(f"{self._name} has no usable speech of {speaker}: {faults[0]}")
        for reason in faults:
            log.warning("%s does without %s", self._name, reason)
        track = np.concatenate(parts)[: _BABBLE_SECONDS * rate]
        return self._span.cut(track, rate, f"the speech of {speaker} in {self._name}")

    def draw(self, size: int, rate: int, speaker: str, rng: np.random.Generator) -> tuple[Array, list[str]]:
        """Return `size` samples of babble without `speaker`, and the speakers who are in it.

        If there are fewer than six others, some are in it more than once.
        """
        others = [name for name in self._speakers if name != speaker]
        if not others:
            raise InputError(f"{self._name} has no speaker other than {speaker}; name data with more")
        talkers = [others[number] for number in np.resize(rng.permutation(len(others)), _TALKERS)]
        total = np.zeros(size, np.float32)
        for name in talkers:
            total += random_stretch(self._track(name, rate), size, rate, rng)[0]
        return total, talkers


class Noises:
    """The noises to draw from. Each file, each synthetic noise and the babble are equally likely."""

    def __init__(self, sources: Sequence[str], babble: str | None, span: Span) -> None:
        remedy = f"name a file, a folder, or one of {', '.join(SYNTHETIC_NOISES)}"
        self._names = [
            name
            for source in sources
            for name in (
                [source] if source in SYNTHETIC_NOISES else audio_files(source, "--noise", remedy=remedy)
            )
        ]
        self._babble = None if babble is None else Babble(Path(babble), span)
        self._span = span
        self._waveform = prepared_once(self._prepare)

    def _prepare(self, name: str, rate: int) -> Array:
        """Return the span's part of the file or synthetic noise `name`, at `rate` Hz."""
        if name in SYNTHETIC_NOISES:
            return self._span.cut(synthetic_noise(name, rate), rate, f"--noise {name}")
        audio = read_source(name, "--noise")
        part = self._span.cut(audio.waveform(audio.rate), audio.rate, f"--noise {name}")
        return resample(part, audio.rate, rate)

    def draw(
        self, speech: Array, rate: int, speaker: str, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Any]]:
        """Return noise as long as `speech` and at 0 dB SNR against it, and a description of the draw."""
        speaking = speech_mask(speech, rate)
        choice = int(rng.integers(len(self._names) + (self._babble is not None)))
        description: dict[str, Any]
        for _ in range(_ATTEMPTS):
            if self._babble is not None and choice == len(self._names):
                noise, talkers = self._babble.draw(len(speech), rate, speaker, rng)
                description = {"noise": "babble", "talkers": talkers}
            else:
                noise, start = random_stretch(
                    self._waveform(self._names[choice], rate), len(speech), rate, rng
                )
                description = {"noise": self._names[choice], "offset": round(start / rate, 6)}
            if (scaled := scale_to_speech(speech, noise, speaking)) is not None:
                return scaled, description
        raise UtteranceError(
            f"{_ATTEMPTS} stretches of {description['noise']} were all silent during its speech; "
            "cut the silence out of that noise"
        )
