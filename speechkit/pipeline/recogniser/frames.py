"""The front end's frames of every utterance and of some noisy copies, kept on disk so that a job resumes."""

import hashlib
import logging
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from speechkit.corpus.augmentation.mixing import mix, scale_to_speech, speech_mask
from speechkit.corpus.augmentation.noise import SYNTHETIC_NOISES, synthetic_noise
from speechkit.corpus.augmentation.stretches import random_stretch
from speechkit.features.front_ends.interface import FrontEnd
from speechkit.io.atomic import staged_file
from speechkit.pipeline.recognising.recordings import Recordings, waveforms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)

_SNRS = (5.0, 20.0)  # dB
_TALKERS = 6
_BABBLE = 8  # utterances that it is drawn from, for each talker


def even_sample(recordings: Recordings, keys: Collection[str], seconds: float, purpose: str) -> list[str]:
    """Some of `keys` that last about `seconds` in all, drawn from each speaker in turn."""
    turns: dict[str, int] = {}
    ranks = {}
    for key in sorted(keys, key=lambda key: keyed_rng(0, purpose, key).random()):
        speaker = recordings.speakers[key]
        turns[speaker] = ranks[key] = turns.get(speaker, 0) + 1
    ordered = sorted(ranks, key=ranks.__getitem__)
    ends = np.cumsum([recordings.duration(key) for key in ordered])
    return sorted(ordered[: np.searchsorted(ends, seconds) + 1])


def _read(
    recordings: Recordings, keys: Collection[str], rate: int
) -> Iterator[tuple[str, Array | UtteranceError]]:
    """Yield the (samples,) at `rate` Hz of each of the utterances `keys`, or its fault."""
    chosen = recordings.with_segments({key: recordings.index.segments[key] for key in keys})
    for key, blocks in waveforms(chosen, rate):
        try:
            waveform = np.concatenate([np.zeros(0, np.float32), *blocks])
            if not len(waveform) or not np.ptp(waveform):
                raise UtteranceError("its audio is empty or silent; check it, or remove it")
        except UtteranceError as fault:
            yield key, fault
        else:
            yield key, waveform


class NoiseMixer:
    """Adds to a waveform one of the synthetic noises, or babble from the utterances `keys`."""

    def __init__(self, recordings: Recordings, keys: Collection[str], rate: int) -> None:
        self._rate, self._noise = rate, cache(synthetic_noise)
        sample = even_sample(recordings, keys, _TALKERS * _BABBLE * 3.0, "babble")
        speech = [
            one / one.std() for _, one in _read(recordings, sample, rate) if isinstance(one, np.ndarray)
        ]
        self._speech = np.concatenate(speech) if speech else synthetic_noise("pink", rate)

    def __call__(self, key: str, waveform: Array) -> Array:
        """The noisy copy of the utterance `key`."""
        rng, size = keyed_rng(0, "noise", key), len(waveform)
        choice = rng.integers(len(SYNTHETIC_NOISES) + 2)
        sources = (
            [self._noise(SYNTHETIC_NOISES[choice], self._rate)]
            if choice < len(SYNTHETIC_NOISES)
            else [self._speech] * _TALKERS
        )
        noise = np.sum([random_stretch(source, size, self._rate, rng)[0] for source in sources], axis=0)
        scaled = scale_to_speech(waveform, noise, speech_mask(waveform, self._rate))
        return waveform if scaled is None else mix(waveform, scaled, rng.uniform(*_SNRS))


@dataclass(frozen=True)
class FrameCache:
    """A folder of frames, each file named by a digest of the waveform and the front end that made it."""

    folder: Path
    jobs: int

    def compute(
        self,
        front_end: FrontEnd,
        recordings: Recordings,
        keys: Sequence[str],
        label: str,
        failures: FailureCounter | None = None,
        change: Callable[[str, Array], Array] | None = None,
    ) -> Mapping[str, Path]:
        """The file of frames of each of the utterances `keys`, whose waveforms go through any `change`.

        One that is at fault is left out, and retracted from any `failures`. `label` names the progress bar.
        """
        made_by = hashlib.sha256(repr(front_end.history().attributes()).encode())

        def file_of(item: tuple[str, Array | UtteranceError]) -> tuple[str, Path | UtteranceError, bool]:
            """An utterance's key, its file or its fault, and whether that file was there already."""
            key, waveform = item
            if isinstance(waveform, UtteranceError):
                return key, waveform, False
            waveform, digest = change(key, waveform) if change else waveform, made_by.copy()
            digest.update(key.encode() + waveform.tobytes())
            path = self.folder / f"{digest.hexdigest()[:32]}.npy"
            with suppress(OSError, ValueError, EOFError):
                load_frames(path)
                return key, path, True
            try:
                frames = front_end(waveform, keyed_rng(0, key))
            except UtteranceError as fault:
                return key, fault, False
            with staged_file(path) as staged, staged.open("wb") as file:
                np.save(file, frames, allow_pickle=False)
            return key, path, False

        files, resumed = {}, 0
        outcomes = map_ordered(file_of, _read(recordings, keys, front_end.rate), jobs=self.jobs)
        for key, outcome, was_there in track(outcomes, label, len(keys)):
            resumed += was_there
            if isinstance(outcome, Path):
                files[key] = outcome
            elif failures:
                failures.retract(key, recordings.reword(str(outcome)))
        if resumed:
            log.info("resuming with the %s of %d utterances, from %s", label, resumed, self.folder)
        return dict(sorted(files.items()))


def load_frames(path: Path) -> Frames:
    """The (time, dim) frames in a file of a `FrameCache`."""
    return np.load(path, allow_pickle=False)
