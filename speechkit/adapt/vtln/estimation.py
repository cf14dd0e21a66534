"""Linear VTLN: the warp ν under which a speaker's frames are likeliest (Rokui et al., 2002, eq. 32).

Eq. 32 is quadratic in [B q], so fMLLR's statistics hold all that it needs, and ν is searched for on them.
The closed form of eq. 35 and 36 is not used: it takes B to be linear in ν, which it is not.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.fmllr import FmllrStats
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, in_chunks, speech_shares
from speechkit.adapt.vtln.linear_warp import Layout, StaticWarp
from speechkit.features.space import as_square
from speechkit.io.archive.entries import Entry
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, first_few
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum

log = logging.getLogger(__name__)

_STEP = 0.02  # in log ν, between the points at which the objective is taken
_EDGE = 0.01  # in log ν
_SAMPLE = 1000  # frames


@dataclass(frozen=True, kw_only=True)
class FamilyOptions(Options):
    warp_function: str = option(
        "linear",
        "Shape of the warp. linear interpolates, and mirrors at the top. rounded is the paper's eq. 2, "
        "all-pass is VTLN-R, and piecewise is Kaldi's.",
        choices=("linear", "rounded", "all-pass", "piecewise"),
    )
    min_warp: float = option(0.6, "Least ν. A child on men's models needs about 0.7.", least=0.25, most=4)
    max_warp: float = option(1.67, "Greatest ν. Make the two equal to impose a warp.", least=0.25, most=4)
    logdet_scale: float = option(0.0, "Weight of the Jacobian, log|B|. Eq. 32 has none.", least=0, most=10)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_warp > self.max_warp:
            raise OptionError(
                f"--min-warp is {self.min_warp}, but must be at most --max-warp, {self.max_warp}"
            )


@dataclass(frozen=True, kw_only=True)
class WarpOptions(FamilyOptions):
    passes: int = option(
        3,
        "EM passes. Each shares out the warped frames anew, and all but the last take only about 10 s of a "
        "speaker. The paper makes 1.",
        least=1,
    )
    silence_weight: float = option(
        0.0, "Weight of a frame of silence, against 1 for speech.", least=0, most=1
    )
    norm_type: str = option(
        "none", "offset also fits the cepstral mean, for when that is unreliable.", choices=("none", "offset")
    )
    offset_prior: float = option(20.0, "Frames' worth of belief that the offset is 0.", least=0, most=1e9)
    domain: str = option(
        "features",
        "What moves: the features by ν (eq. 21), or by 1/ν the model's means (eq. 22) or its means and full "
        "covariances (eq. 22 to 30). Give those two to decode --transform.",
        choices=("features", "means", "model"),
    )
    singular_floor: float = option(
        0.8, "With --domain model, the least singular value of B. The paper has no floor.", least=1e-6, most=1
    )


@dataclass(frozen=True)
class Warp:
    speaker: str
    factor: float  # ν
    transform: Array  # (dim, dim + 1), before any LDA or STC
    frames: float  # of speech
    gain: float  # in nats, over all those frames

    def entry(self) -> Entry:
        notes = {"structure": "warp", "warp": self.factor, "frames": self.frames, "gain": self.gain}
        return Entry(self.speaker, self.transform[None].astype(np.float32), notes)


class WarpFamily:
    """The transform of each ν, and the best of them for some statistics."""

    def __init__(self, layout: Layout, options: WarpOptions, prior_precision: float = 0.0) -> None:
        """A warp costs `prior_precision` × (log ν)² nats: a Gaussian prior."""
        self._layout, self._options, self._prior_precision = layout, options, prior_precision
        self._static = StaticWarp(layout.front_end, options.warp_function)
        self._offsets = layout.offsets(self._static.dim)
        ends = np.log([options.min_warp, options.max_warp])
        inner = _STEP * np.arange(np.ceil(ends[0] / _STEP + 0.25), np.floor(ends[1] / _STEP - 0.25) + 1)
        self._points = np.concatenate([ends[:1], inner, ends[1:]])
        self._tabled = np.array([self._static(factor) for factor in np.exp(self._points)])

    def transform(self, factor: float, deviation: Array | None) -> Array:
        return self._layout.expanded(self._static(factor)[None], deviation)[0]

    def in_domain(self, warp: Warp, deviation: Array | None) -> Warp:
        """Turn the map of the features into that of --domain. Any fitted offset is kept."""
        options = self._options
        if options.domain == "features":
            return warp
        offset = warp.transform[:, -1] - self.transform(warp.factor, deviation)[:, -1]
        static = self._static.floored(1 / warp.factor, options.singular_floor * (options.domain == "model"))
        moving = self._layout.expanded(static[None], deviation)[0]
        moving[:, -1] -= moving[:, :-1] @ offset
        # A Gaussian moved by a map scores a frame as the old one scores that frame moved back.
        moved_back = options.domain == "model"
        return replace(warp, transform=np.linalg.inv(as_square(moving))[:-1] if moved_back else moving)

    def _scored(
        self, static: Array, stats: FmllrStats, projection: Array | None, deviation: Array | None
    ) -> tuple[Array, Array]:
        """The objective of each of some static maps, and its whole transform."""
        maps, options = self._layout.expanded(static, deviation), self._options
        rows = (maps if projection is None else projection @ as_square(maps)).transpose(1, 0, 2)
        pulls = stats.linear[:, None] - rows @ stats.quadratic  # the gradient kᵢ − wᵢ Gᵢ
        scores = np.einsum("ind,ind->n", rows, stats.linear[:, None] + pulls) / 2
        if options.logdet_scale:
            jacobians = len(self._layout.levels) * np.linalg.slogdet(static[:, :, :-1])[1]
            scores += options.logdet_scale * stats.count * jacobians
        if options.norm_type == "offset":
            seen = self._offsets if projection is None else projection[:, :-1] @ self._offsets
            curvature = (
                (seen.T * stats.quadratic[:, -1, -1]) @ seen * (1 + options.offset_prior / stats.count)
            )
            slopes = pulls[:, :, -1].T @ seen
            steps = slopes @ np.linalg.pinv(curvature, hermitian=True)
            scores += np.vecdot(slopes, steps) / 2
            maps[:, :, -1] += steps @ self._offsets.T
        return scores, maps

    def no_warp(self, speaker: str) -> Warp:
        return Warp(speaker, 1.0, fmllr.identity(len(self._offsets)), 0.0, 0.0)

    def solve(
        self, speaker: str, stats: FmllrStats, projection: Array | None = None, deviation: Array | None = None
    ) -> Warp:
        """The best point of the table, then the top of a parabola through it and its neighbours."""
        if stats.count <= 0:
            return self.no_warp(speaker)
        if projection is None and not self._static.telling.all():
            rows = np.tile(self._static.telling, len(self._layout.levels))[:, None]
            stats = FmllrStats(stats.count, stats.linear * rows, stats.quadratic * rows[:, None])
        score = partial(self._scored, stats=stats, projection=projection, deviation=deviation)
        scores, maps = score(self._tabled)
        scores -= self._prior_precision * self._points**2
        best = int(scores.argmax())
        point, top, transform = self._points[best], scores[best], maps[best]
        first = np.clip(best - 1, 0, max(len(scores) - 3, 0))
        if len(near := self._points[first : first + 3]) == 3:
            bend, slope, _ = np.polyfit(near, scores[first : first + 3] - top, 2)
            if bend < 0 and near[0] < (peak := -slope / (2 * bend)) < near[-1]:
                (refined,), (there,) = score(self._static(np.exp(peak))[None])
                if (refined := refined - self._prior_precision * peak**2) > top:
                    point, top, transform = peak, refined, there
        unit = np.eye(*transform.shape) if projection is None else projection
        before = (unit * stats.linear).sum() - np.einsum("ij,ijk,ik->", unit, stats.quadratic, unit) / 2
        return Warp(speaker, float(np.exp(point)), transform, stats.count, float(top - before))


@dataclass(frozen=True)
class WarpEstimator:
    """Frames come as they are before the model's LDA and STC, since only there is a warp a linear map."""

    model: GmmHmm
    unadapted: GmmHmm  # finds the first occupancies
    family: WarpFamily
    options: WarpOptions

    def _accumulate(
        self,
        speaker: AdaptationData,
        listener: GmmHmm,
        transform: Array,
        utterances: Sequence[AdaptationUtterance],
    ) -> FmllrStats:
        frames, shares = speech_shares(speaker, utterances, listener, transform, self.options.silence_weight)
        return fmllr.accumulate(self.model.gmms, frames, shares)

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> Warp:
        deviation, projection = speaker.deviation, self.model.projection
        found, listener = self.family.no_warp(speaker.name), self.unadapted
        sample = speaker.utterances[:: 1 + sum(len(one.frames) for one in speaker.utterances) // _SAMPLE]
        for utterances in [*[sample] * (self.options.passes - 1), speaker.utterances] if sample else []:
            seen = found.transform if projection is None else projection @ as_square(found.transform)
            task = partial(self._accumulate, speaker, listener, seen)
            stats = map_sum(task, in_chunks(utterances), jobs=jobs)
            found, listener = self.family.solve(speaker.name, stats, projection, deviation), self.model
        return self.family.in_domain(found, deviation)


def reported(warps: Iterable[Warp], options: WarpOptions, *, centred: bool) -> Iterator[Warp]:
    """Pass the warps on. At the end, give their range, and name those that cannot be trusted."""
    seen = []
    for warp in warps:
        seen.append(replace(warp, transform=warp.transform[:0].copy()))
        yield warp
    ends = np.log([options.min_warp, options.max_warp])
    heard = [warp for warp in seen if warp.frames > 0]
    if silent := [warp.speaker for warp in seen if warp.frames <= 0]:
        log.warning(
            "%d of %d speakers have no speech, and get the warp 1: %s; check their audio and transcripts",
            *(len(silent), len(seen), first_few(silent, 3)),
        )
    edge = [warp for warp in heard if np.abs(np.log(warp.factor) - ends).min() < _EDGE]
    if edge and options.min_warp < options.max_warp:
        remedy = "give more speech, or widen --min-warp and --max-warp"
        if not centred and options.norm_type == "none":
            remedy = "remove the channel with apply-cmvn or --norm-type offset"
        named = first_few((f"{warp.speaker} ({warp.factor:.2f})" for warp in edge), 3)
        log.warning(
            "%d of %d warps are at the edge of the range: %s; %s", len(edge), len(seen), named, remedy
        )
    if heard:
        frames, gain = sum(warp.frames for warp in heard), sum(warp.gain for warp in heard)
        log.info(
            "warps run from %.3f to %.3f, with a median of %.3f; "
            "the objective rose by %.4f per frame over %.0f frames",
            *(*np.percentile([warp.factor for warp in heard], [0, 100, 50]), gain / frames, frames),
        )
