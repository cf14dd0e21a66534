"""Stereo speech for a noise that has none: its noise, added to clean utterances (Chijiwa et al., §3.3)."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from speechkit.adapt.splice import eigen_splice
from speechkit.adapt.splice.eigen_splice import EigenBiases
from speechkit.adapt.splice.splice import Splice
from speechkit.corpus.activity import ActivityOptions, NoNoiseError, find_background
from speechkit.corpus.augmentation.mixing import signal_power, speech_mask
from speechkit.corpus.augmentation.stretches import crossfaded, random_stretch
from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import AudioIndex
from speechkit.features.front_ends.framing import FrameOptions, cut_frames
from speechkit.features.replay import Replay
from speechkit.io.archive.entries import Entry
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.options import option
from speechkit.runtime.seeding import keyed_rng

log = logging.getLogger(__name__)

_POOL = 256  # clean utterances in memory
_LONGEST = 10  # seconds of each

CleanPool = list[tuple[Array, float]]  # waveforms, each with the power of its speech


@dataclass(frozen=True, kw_only=True)
class BiasOptions(ActivityOptions):
    """How an utterance's noise is found, and how the biases are fitted to it."""

    method: str = option(
        "map",
        "eigen keeps the biases in the principal directions (eq. 14). map prefers those, but may leave them.",
        choices=("map", "eigen"),
    )
    components: int = option(6, "Principal directions, or all that SPLICE has if that is fewer.", least=0)
    prior_frames: float = option(
        10.0,
        "For map, the weight of the prior that a bias stays in those directions, in frames.",
        least=1e-6,
        most=1e12,
    )
    clean_utterances: int = option(8, "Clean utterances to add each noise to.", least=1, most=_POOL)
    match_level: bool = option(True, "Scale the clean speech to the level of the speech in the utterance.")


def read_clean_pool(index: AudioIndex, name: str, replay: Replay, seed: int) -> CleanPool:
    """A random sample of the clean utterances of `index`, at the rate of `replay`'s front end.

    The sample does not depend on the order of the tables. `name` is for messages.
    """
    keys = sorted(index.segments, key=lambda key: keyed_rng(seed, key).random())[:_POOL]
    pool, rate = [], replay.rate
    for clip in clips(replace(index, segments={key: index.segments[key] for key in keys})):
        try:
            if (sound := clip.read()).rate < rate:
                raise UtteranceError(
                    f"it is at {sound.rate} Hz, and SPLICE at {rate}; give wider-band speech"
                )
            waveform = sound.waveform(rate, clip.audio_options(replay.audio))[: _LONGEST * rate]
            framing = replay.options if isinstance(replay.options, FrameOptions) else FrameOptions()
            cut_frames(waveform, framing)  # raises if it is too short
            pool.append((waveform, signal_power(waveform[speech_mask(waveform, rate)])))
        except UtteranceError as fault:
            log.warning("left out %s of %s: %s", clip.key, name, fault)
    if not pool:
        raise InputError(f"{name} has no clean speech that can be used; mend the faults named above")
    return pool


@dataclass(frozen=True)
class BiasEstimator:
    """Fits SPLICE's biases to the noise of one utterance, on pseudo-stereo speech (Chijiwa et al., §3.3)."""

    splice: Splice
    eigen: EigenBiases
    replay: Replay
    pool: CleanPool
    options: BiasOptions
    seed: int = 0

    def _features(self, key: str, waveforms: Sequence[Array]) -> Frames:
        """(time, dim) The waveforms' features end to end, made as SPLICE's training features were."""
        static = {
            str(n): self.replay.static_features(f"{key} {n}", waveform)
            for n, waveform in enumerate(waveforms)
        }
        return np.concatenate(list(self.replay.final_features(static).values()))

    def __call__(self, clip: Clip) -> Entry:
        """The utterance's entry of (components, dim) biases.

        If its noise cannot be found, they are the shared biases, and the attribute `reason` says why.
        """
        options, rate = self.options, self.replay.rate
        waveform = clip.read().waveform(rate, clip.audio_options(self.replay.audio))
        try:
            background = find_background(waveform, rate, options)
        except NoNoiseError as reason:
            return Entry(clip.key, self.splice.biases, {"structure": "none", "reason": str(reason)})
        noise, rng = crossfaded(background.stretches, rate), keyed_rng(self.seed, clip.key)
        chosen = [self.pool[n] for n in rng.permutation(len(self.pool))[: options.clean_utterances]]
        level = max(background.active_power - signal_power(noise), 0.3 * signal_power(noise))
        clean = [
            speech * np.float32(np.sqrt(level / speech_power) if options.match_level else 1)
            for speech, speech_power in chosen
        ]
        noisy = [speech + random_stretch(noise, len(speech), rate, rng)[0] for speech in clean]
        stereo = self._features(clip.key, noisy), self._features(clip.key, clean)
        stats = eigen_splice.accumulate(self.splice, *stereo)
        if options.method == "eigen":
            change, _ = eigen_splice.solve_eigen(self.eigen, stats, options.components)
        else:
            change, _ = eigen_splice.solve_map(self.eigen, stats, options.components, options.prior_frames)
        notes = {"structure": options.method, "noise": len(noise) / rate}
        return Entry(clip.key, (self.splice.biases + change).astype(np.float32), notes)
