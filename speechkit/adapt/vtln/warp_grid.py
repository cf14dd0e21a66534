"""VTLN by exhaustive search: make the features again under some exact warps, and keep the likeliest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from speechkit.adapt.speakers import Estimation
from speechkit.adapt.supervision import AdaptationUtterance, speech_weights, typical_deviation
from speechkit.adapt.vtln.estimation import Warp, WarpFamily, WarpOptions
from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import read_audio_index, read_speakers
from speechkit.features.front_ends.framing import cut_frames
from speechkit.features.replay import Replay
from speechkit.features.space import apply_affine
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.options import flag
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track


@dataclass(frozen=True)
class _GridScores:
    """One utterance's score under each warp of the grid."""

    scores: Array  # (warps,) log-likelihoods
    frames: float  # of speech
    deviation: Array | None


class GridSearch:
    """Finds each speaker's warp among `size` exact ones, by making the features again under each.

    `data` is the data directory that the features were made from. Its utt2spk says which utterances share a
    cepstral mean.
    """

    def __init__(self, run: Estimation, data: str, options: WarpOptions, size: int) -> None:
        features, history = run.features, run.history
        for unused in ("norm_type", "logdet_scale", "passes"):
            if getattr(options, unused) != getattr(WarpOptions(), unused):
                raise OptionError(f"--grid has no use for {flag(unused)}; leave one of them out")
        if options.warp_function == "rounded":
            raise OptionError("--grid has no rounded warp; use another --warp-function")
        if history.steps[0].notes.get("vtln_map") or history.steps[0].notes.get("vtln_warp", 1) != 1:
            raise InputError(f"{features.name} is warped already; give --grid features that are not")
        self._run, self._model, self._features, self._data = run, run.model, features, data
        self._silence_weight = options.silence_weight
        self.factors = np.geomspace(options.min_warp, options.max_warp, size)
        self._replays = [
            Replay(history, features.name, vtln_warp=float(factor), vtln_function=options.warp_function)
            for factor in self.factors
        ]

    def _normalisation_groups(self) -> Iterator[list[Clip]]:
        """Yield each group of utterances that are normalised together, if the features hold any of them."""
        index = read_audio_index(self._data)
        if not self._replays[0].by_speaker:
            yield from ([clip] for clip in clips(index) if clip.key in self._features)
            return
        for keys in Speakers(read_speakers(Path(self._data), index)).group(index.segments).values():
            if any(key in self._features for key in keys):
                yield list(clips(replace(index, segments={key: index.segments[key] for key in keys})))

    def _projected(self, frames: Frames) -> Frames:
        """The frames after the model's LDA and STC, if it has any."""
        return frames if self._model.projection is None else apply_affine(self._model.projection, frames)

    def _log_likelihoods(
        self,
        waveforms: dict[str, Array],
        wanted: dict[str, tuple[AdaptationUtterance, Array]],
        replay: Replay,
    ) -> dict[str, float]:
        """By key, the log-likelihood of each `wanted` utterance when `replay` makes its features.

        `wanted` also holds each frame's weight. An utterance that cannot be aligned gets −∞.
        """
        features = replay.final_features(
            {key: replay.static_features(key, waveform) for key, waveform in waveforms.items()}
        )
        scores = {}
        for key, (utterance, frame_weights) in wanted.items():
            frames = self._projected(features[key])
            try:
                occupancy = utterance.supervision(self._model, frames)
            except UtteranceError:
                scores[key] = -np.inf
            else:
                weights = occupancy.weights * frame_weights[occupancy.times]
                scores[key] = self._model.gmms.posteriors(
                    frames, occupancy.times, occupancy.pdfs, weights
                ).log_likelihood
        return scores

    def _frame_weights(self, utterance: AdaptationUtterance) -> Array:
        """(time,) Each frame's weight, which is the same under every warp so that their scores compare."""
        occupancy = utterance.supervision(self._model, self._projected(utterance.frames))
        weights = speech_weights(self._model.hmms, occupancy, self._silence_weight)
        return np.bincount(occupancy.times, weights, len(utterance.frames))

    def _score_group(
        self, group: Sequence[Clip], load: Callable[[str], AdaptationUtterance], jobs: int
    ) -> dict[str, _GridScores | UtteranceError]:
        """By key, the scores of each utterance of one normalisation group, or the reason that it has none."""
        replay, waveforms, wanted = self._replays[0], {}, {}
        results: dict[str, _GridScores | UtteranceError] = {}
        for clip in group:
            try:
                waveform = clip.read().waveform(replay.rate, clip.audio_options(replay.audio))
                length, waveforms[clip.key] = len(cut_frames(waveform, replay.options)), waveform
                if clip.key in self._features:
                    if len((utterance := load(clip.key)).frames) != length:
                        raise UtteranceError(f"its audio in {self._data} has another length; give its own")
                    wanted[clip.key] = utterance, self._frame_weights(utterance)
            except UtteranceError as fault:
                results[clip.key] = fault
        table = list(map_ordered(partial(self._log_likelihoods, waveforms, wanted), self._replays, jobs=jobs))
        for key, (utterance, frame_weights) in wanted.items():
            results[key] = _GridScores(
                np.array([row[key] for row in table]), frame_weights.sum(), utterance.deviation
            )
        return results

    def warps(self, family: WarpFamily, load: Callable[[str], AdaptationUtterance]) -> Iterator[Warp]:
        """Yield each speaker's best warp with its linear map, and count the utterances that fail."""
        groups, failures, results = self._run.keys_by_speaker(), self._run.job.failures, {}
        for group in track(self._normalisation_groups(), "speakers", None):
            results.update(self._score_group(group, load, self._run.job.jobs))
        absent = UtteranceError(f"{self._data} has no audio for it; give the data that it was made from")
        for name, keys in groups.items():
            scored = []
            for key in keys:
                if isinstance(result := results.get(key, absent), UtteranceError):
                    failures.skip(key, result)
                else:
                    scored.append(result)
                    failures.done += 1
            yield self._best_warp(name, scored, family)
        failures.check()

    def _best_warp(self, speaker: str, utterances: Sequence[_GridScores], family: WarpFamily) -> Warp:
        """The warp of the grid with the highest total score over a speaker's utterances."""
        totals = np.zeros(len(self.factors))
        for utterance in utterances:
            # A warp under which it cannot be aligned scores as the worst under which it can.
            totals += np.maximum(
                utterance.scores, utterance.scores[np.isfinite(utterance.scores)].min(initial=0)
            )
        if (frames := sum(utterance.frames for utterance in utterances)) <= 0:
            return family.no_warp(speaker)
        factor = self.factors[totals.argmax()]
        deviation = typical_deviation(utterance.deviation for utterance in utterances)
        gain = totals.max() - np.interp(1.0, self.factors, totals)
        warp = Warp(speaker, float(factor), family.transform(factor, deviation), frames, float(gain))
        return family.in_domain(warp, deviation)
