"""Babble: several other people, all talking at once."""

import logging
from pathlib import Path

import numpy as np

from speechkit.corpus.augmentation.mixing import power, speech_mask
from speechkit.corpus.augmentation.sources import prepared_once
from speechkit.corpus.augmentation.stretches import Span, stretch
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import AudioIndex, read_audio_index, read_speakers, require_data_dir
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)

_TALKERS = 6
_MOST_SPEAKERS = 40
_SECONDS = 30  # of each speaker


class Babble:
    """Holds some speech of each speaker. The seed has no say in which, so two spans never share any."""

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
        segments = {key: self._index.segments[key] for key in self._utterances[speaker]}
        parts: list[Array] = []
        faults = []
        for clip in clips(AudioIndex(self._index.recordings, segments, self._index.folder)):
            try:
                speech = clip.read().waveform(rate, AudioOptions(allow_upsample=True))
                level = power(speech[speech_mask(speech, rate)]) ** 0.5
                parts.append((speech - speech.mean()) / (level or 1.0))
            except UtteranceError as fault:
                faults.append(f"{clip.key}: {fault}")
            if sum(map(len, parts)) >= _SECONDS * rate:
                break
        if not parts:
            raise InputError(f"{self._name} has no usable speech of {speaker}: {faults[0]}")
        for reason in faults:
            log.warning("%s does without %s", self._name, reason)
        track = np.concatenate(parts)[: _SECONDS * rate]
        return self._span.cut(track, rate, f"the speech of {speaker} in {self._name}")

    def draw(self, size: int, rate: int, speaker: str, rng: np.random.Generator) -> tuple[Array, list[str]]:
        """Babble without `speaker`, and who is in it. If there are few others, some talk twice over."""
        others = [name for name in self._speakers if name != speaker]
        if not others:
            raise InputError(f"{self._name} has no speaker other than {speaker}; name data with more")
        talkers = [others[number] for number in np.resize(rng.permutation(len(others)), _TALKERS)]
        total = np.zeros(size, np.float32)
        for name in talkers:
            total += stretch(self._track(name, rate), size, rate, rng)[0]
        return total, talkers
