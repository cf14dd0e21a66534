"""VTLN by exhaustive search: make the features again under some exact warps, and keep the likeliest."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from speechkit.adapt.speech import group_by_speaker
from speechkit.adapt.supervision import AdaptationUtterance, speech_weights, typical_deviation
from speechkit.adapt.vtln.estimation import Warp, WarpFamily, WarpOptions
from speechkit.corpus.clips import Clip, clips
from speechkit.corpus.datadir import read_audio_index, read_speakers
from speechkit.features.front_ends.framing import cut_frames
from speechkit.features.history import History
from speechkit.features.replay import Replay
from speechkit.features.space import apply_affine
from speechkit.io.archive.access import Table
from speechkit.io.archive.entries import Entry
from speechkit.io.text.speakers import Speakers
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import flag
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track


@dataclass(frozen=True)
class _Scored:
    scores: Array  # (warps,)
    frames: float  # of speech
    deviation: Array | None


class GridSearch:
    """`data` is the data directory that `features` were made from, whose utt2spk gives each its mean."""

    def __init__(self, model: GmmHmm, features: Table, data: str, options: WarpOptions, size: int) -> None:
        history = History.from_attributes(features.header.attributes)
        for unused in ("norm_type", "logdet_scale", "passes"):
            if getattr(options, unused) != getattr(WarpOptions(), unused):
                raise OptionError(f"--grid has no use for {flag(unused)}; leave one of them out")
        if options.warp_function == "rounded":
            raise OptionError("--grid has no rounded warp; use another --warp-function")
        if history.steps[0].notes.get("vtln_map") or history.steps[0].notes.get("vtln_warp", 1) != 1:
            raise InputError(f"{features.name} is warped already; give --grid features that are not")
        self._model, self._features, self._data = model, features, data
        self._silence_weight = options.silence_weight
        self.factors = np.geomspace(options.min_warp, options.max_warp, size)
        self._replays = [
            Replay(history, features.name, vtln_warp=float(factor), vtln_function=options.warp_function)
            for factor in self.factors
        ]

    def _groups(self) -> Iterator[list[Clip]]:
        """The utterances that are normalised together, where some are wanted."""
        index = read_audio_index(self._data)
        if not self._replays[0].by_speaker:
            yield from ([clip] for clip in clips(index) if clip.key in self._features)
            return
        for keys in Speakers(read_speakers(Path(self._data), index)).group(index.segments).values():
            if any(key in self._features for key in keys):
                yield list(clips(replace(index, segments={key: index.segments[key] for key in keys})))

    def _projected(self, frames: Frames) -> Frames:
        return frames if self._model.projection is None else apply_affine(self._model.projection, frames)

    def _under(
        self,
        waveforms: dict[str, Array],
        wanted: dict[str, tuple[AdaptationUtterance, Array]],
        replay: Replay,
    ) -> dict[str, float]:
        made = replay.finished({key: replay.static(key, waveform) for key, waveform in waveforms.items()})
        scores = {}
        for key, (utterance, speech) in wanted.items():
            frames = self._projected(made[key])
            try:
                path = utterance.guide(self._model, frames)
            except UtteranceError:
                scores[key] = -np.inf
            else:
                weights = path.weights * speech[path.times]
                scores[key] = self._model.gmms.posteriors(
                    frames, path.times, path.pdfs, weights
                ).log_likelihood
        return scores

    def _speech(self, utterance: AdaptationUtterance) -> Array:
        """(time,) Each frame's weight. It is the same under every warp, so that their scores compare."""
        path = utterance.guide(self._model, self._projected(utterance.frames))
        weights = speech_weights(self._model.hmms, path, self._silence_weight)
        return np.bincount(path.times, weights, len(utterance.frames))

    def _score(
        self, group: Sequence[Clip], load: Callable[[Entry], AdaptationUtterance], jobs: int
    ) -> dict[str, _Scored | UtteranceError]:
        first, waveforms, wanted = self._replays[0], {}, {}
        results: dict[str, _Scored | UtteranceError] = {}
        for clip in group:
            try:
                waveform = clip.read().waveform(first.options.rate, clip.reading(first.audio))
                length, waveforms[clip.key] = len(cut_frames(waveform, first.options)), waveform
                if clip.key in self._features:
                    if len((utterance := load(self._features[clip.key])).frames) != length:
                        raise UtteranceError(f"its audio in {self._data} has another length; give its own")
                    wanted[clip.key] = utterance, self._speech(utterance)
            except UtteranceError as fault:
                results[clip.key] = fault
        table = list(map_ordered(partial(self._under, waveforms, wanted), self._replays, jobs=jobs))
        for key, (utterance, speech) in wanted.items():
            results[key] = _Scored(np.array([row[key] for row in table]), speech.sum(), utterance.deviation)
        return results

    def warps(
        self,
        family: WarpFamily,
        load: Callable[[Entry], AdaptationUtterance],
        speakers: Speakers,
        jobs: int,
        failures: FailureCounter,
    ) -> Iterator[Warp]:
        """Each comes with the linear map of its warp."""
        groups, results = group_by_speaker(self._features, speakers, failures), {}
        for group in track(self._groups(), "speakers", None):
            results.update(self._score(group, load, jobs))
        absent = UtteranceError(f"{self._data} has no audio for it; give the data that it was made from")
        for name, keys in groups.items():
            own = []
            for key in keys:
                if isinstance(result := results.get(key, absent), UtteranceError):
                    failures.skip(key, result)
                else:
                    own.append(result)
                    failures.done += 1
            yield self._best(name, own, family)
        failures.check()

    def _best(self, speaker: str, utterances: Sequence[_Scored], family: WarpFamily) -> Warp:
        totals = np.zeros(len(self.factors))
        for one in utterances:  # a warp under which it cannot be aligned counts as the worst that can
            totals += np.maximum(one.scores, one.scores[np.isfinite(one.scores)].min(initial=0))
        if (frames := sum(one.frames for one in utterances)) <= 0:
            return family.no_warp(speaker)
        factor, deviation = (
            self.factors[totals.argmax()],
            typical_deviation(one.deviation for one in utterances),
        )
        gain = totals.max() - np.interp(1.0, self.factors, totals)
        warp = Warp(speaker, float(factor), family.transform(factor, deviation), frames, float(gain))
        return family.in_domain(warp, deviation)
