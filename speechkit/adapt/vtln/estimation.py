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
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, in_chunks
from speechkit.adapt.vtln.linear_warp import FeatureLayout, StaticWarp
from speechkit.features.space import as_homogeneous
from speechkit.io.archive.entries import Entry
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, first_few
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum

log = logging.getLogger(__name__)

_STEP = 0.02  # in log ν, between the points at which the objective is taken
_EDGE = 0.01  # in log ν; a warp this close to an end of the range gets a warning
_SAMPLE = 1000  # frames, for each pass but the last


@dataclass(frozen=True, kw_only=True)
class WarpFamilyOptions(Options):
    """The shape and range of the warps, which training and adaptation both take."""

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
class WarpOptions(WarpFamilyOptions):
    """How a speaker's warp is estimated, and whether it moves the features or the model."""

    passes: int = option(
        3,
        "EM passes. Each computes the posteriors again from the warped frames, and all but the last use only "
        "about 10 s of a speaker's speech. The paper makes 1.",
        least=1,
    )
    silence_weight: float = option(
        0.0, "Weight of a frame of silence, against 1 for speech.", least=0, most=1
    )
    norm_type: str = option(
        "none", "offset also fits the cepstral mean, for when that is unreliable.", choices=("none", "offset")
    )
    offset_prior: float = option(
        20.0, "Weight of the prior that the offset is 0, in frames.", least=0, most=1e9
    )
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
    """One speaker's warp factor and its affine map."""

    speaker: str
    factor: float  # ν
    transform: Array  # (dim, dim + 1), before any LDA or STC
    frames: float  # of speech
    gain: float  # in nats, over all those frames

    def entry(self) -> Entry:
        """The speaker's entry in an archive of transforms."""
        notes = {"structure": "warp", "warp": self.factor, "frames": self.frames, "gain": self.gain}
        return Entry(self.speaker, self.transform[None].astype(np.float32), notes)


class WarpFamily:
    """The transform of each warp ν, and the search for the best of them on fMLLR statistics.

    A warp costs `prior_precision` × (log ν)² nats, which is a Gaussian prior.
    """

    def __init__(self, layout: FeatureLayout, options: WarpOptions, prior_precision: float = 0.0) -> None:
        self._layout, self._options, self._prior_precision = layout, options, prior_precision
        self._static = StaticWarp(layout.front_end, options.warp_function)
        self._channel_directions = layout.channel_directions(self._static.dim)
        ends = np.log([options.min_warp, options.max_warp])
        inner = _STEP * np.arange(np.ceil(ends[0] / _STEP + 0.25), np.floor(ends[1] / _STEP - 0.25) + 1)
        self._log_factors = np.concatenate([ends[:1], inner, ends[1:]])
        self._static_maps = np.array([self._static(factor) for factor in np.exp(self._log_factors)])

    def transform(self, factor: float, deviation: Array | None) -> Array:
        """(dim, dim + 1) The map for the warp `factor`, of frames that were divided by any `deviation`."""
        return self._layout.expand(self._static(factor)[None], deviation)[0]

    def in_domain(self, warp: Warp, deviation: Array | None) -> Warp:
        """`warp`, with its map of the features turned into the map that --domain asks for.

        The model's means, or its means and covariances, move by the warp 1/ν (Rokui et al., eq. 22 to 30).
        Any fitted offset is kept.
        """
        options = self._options
        if options.domain == "features":
            return warp
        offset = warp.transform[:, -1] - self.transform(warp.factor, deviation)[:, -1]
        static = self._static.floored(1 / warp.factor, options.singular_floor * (options.domain == "model"))
        model_map = self._layout.expand(static[None], deviation)[0]
        model_map[:, -1] -= model_map[:, :-1] @ offset
        # A Gaussian moved by a map scores a frame as the old one scores that frame moved back.
        invert = options.domain == "model"
        return replace(warp, transform=np.linalg.inv(as_homogeneous(model_map))[:-1] if invert else model_map)

    def objective(
        self, static: Array, stats: FmllrStats, projection: Array | None, deviation: Array | None
    ) -> tuple[Array, Array]:
        """The objective in nats, (warps,), and the whole map, (warps, dim, dim + 1), of each `static` map.

        This is Rokui et al., eq. 32, up to a constant, with the options' Jacobian and fitted offset.
        `projection` is the model's LDA and STC, which follow the warp.
        """
        maps, options = self._layout.expand(static, deviation), self._options
        rows = (maps if projection is None else projection @ as_homogeneous(maps)).transpose(1, 0, 2)
        gradients = stats.linear[:, None] - rows @ stats.quadratic  # the gradient kᵢ − wᵢ Gᵢ
        scores = np.einsum("ind,ind->n", rows, stats.linear[:, None] + gradients) / 2
        if options.logdet_scale:
            jacobians = len(self._layout.is_static) * np.linalg.slogdet(static[:, :, :-1])[1]
            scores += options.logdet_scale * stats.count * jacobians
        if options.norm_type == "offset":
            directions = (
                self._channel_directions
                if projection is None
                else projection[:, :-1] @ self._channel_directions
            )
            curvature = (
                (directions.T * stats.quadratic[:, -1, -1])
                @ directions
                * (1 + options.offset_prior / stats.count)
            )
            slopes = gradients[:, :, -1].T @ directions
            steps = slopes @ np.linalg.pinv(curvature, hermitian=True)
            scores += np.vecdot(slopes, steps) / 2
            maps[:, :, -1] += steps @ self._channel_directions.T
        return scores, maps

    def no_warp(self, speaker: str) -> Warp:
        """The warp 1, for a speaker who has no speech."""
        return Warp(speaker, 1.0, fmllr.identity(len(self._channel_directions)), 0.0, 0.0)

    def solve(
        self, speaker: str, stats: FmllrStats, projection: Array | None = None, deviation: Array | None = None
    ) -> Warp:
        """The warp that maximises the objective on a speaker's statistics (Rokui et al., eq. 31).

        It takes the best of a table of warps, and then the top of a parabola through that and its neighbours.
        """
        if stats.count <= 0:
            return self.no_warp(speaker)
        if projection is None and not self._static.is_scored.all():
            rows = np.tile(self._static.is_scored, len(self._layout.is_static))[:, None]
            stats = FmllrStats(stats.count, stats.linear * rows, stats.quadratic * rows[:, None])
        score = partial(self.objective, stats=stats, projection=projection, deviation=deviation)
        scores, maps = score(self._static_maps)
        scores -= self._prior_precision * self._log_factors**2
        best = int(scores.argmax())
        log_factor, best_score, transform = self._log_factors[best], scores[best], maps[best]
        first = np.clip(best - 1, 0, max(len(scores) - 3, 0))
        if len(neighbours := self._log_factors[first : first + 3]) == 3:
            curvature, slope, _ = np.polyfit(neighbours, scores[first : first + 3] - best_score, 2)
            if curvature < 0 and neighbours[0] < (peak := -slope / (2 * curvature)) < neighbours[-1]:
                (refined_score,), (refined_map,) = score(self._static(np.exp(peak))[None])
                if (refined_score := refined_score - self._prior_precision * peak**2) > best_score:
                    log_factor, best_score, transform = peak, refined_score, refined_map
        unwarped = np.eye(*transform.shape) if projection is None else projection
        before = (unwarped * stats.linear).sum() - np.einsum(
            "ij,ijk,ik->", unwarped, stats.quadratic, unwarped
        ) / 2
        return Warp(speaker, float(np.exp(log_factor)), transform, stats.count, float(best_score - before))


@dataclass(frozen=True)
class WarpEstimator:
    """Estimates a speaker's warp by EM, from frames before the model's LDA and STC.

    Only there is a warp a linear map.
    """

    model: GmmHmm
    unadapted: GmmHmm  # finds the first occupancies
    family: WarpFamily
    options: WarpOptions

    def _accumulate(
        self,
        speaker: AdaptationData,
        posterior_model: GmmHmm,
        transform: Array,
        utterances: Sequence[AdaptationUtterance],
    ) -> FmllrStats:
        """The statistics of some unwarped utterances, with their posteriors after `transform`."""
        frames, posteriors = speaker.posteriors(
            utterances, posterior_model, transform, self.options.silence_weight
        )
        return fmllr.accumulate(self.model.gmms, frames, posteriors)

    def __call__(self, speaker: AdaptationData, *, jobs: int = 1) -> Warp:
        """The speaker's likeliest warp. Every pass but the last takes only a sample of the speech."""
        deviation, projection = speaker.deviation, self.model.projection
        warp, posterior_model = self.family.no_warp(speaker.name), self.unadapted
        sample = speaker.utterances[
            :: 1 + sum(len(utterance.frames) for utterance in speaker.utterances) // _SAMPLE
        ]
        for utterances in [*[sample] * (self.options.passes - 1), speaker.utterances] if sample else []:
            transform = warp.transform if projection is None else projection @ as_homogeneous(warp.transform)
            task = partial(self._accumulate, speaker, posterior_model, transform)
            stats = map_sum(task, in_chunks(utterances), jobs=jobs)
            warp, posterior_model = self.family.solve(speaker.name, stats, projection, deviation), self.model
        return self.family.in_domain(warp, deviation)


def with_warp_summary(warps: Iterable[Warp], options: WarpOptions, *, centred: bool) -> Iterator[Warp]:
    """Yield the warps unchanged, then log their range and warn of those that cannot be trusted.

    `centred` says whether the features had their mean removed, which decides the advice.
    """
    all_warps = []
    for warp in warps:
        all_warps.append(replace(warp, transform=warp.transform[:0].copy()))
        yield warp
    ends = np.log([options.min_warp, options.max_warp])
    with_speech = [warp for warp in all_warps if warp.frames > 0]
    if silent := [warp.speaker for warp in all_warps if warp.frames <= 0]:
        log.warning(
            "%d of %d speakers have no speech, and get the warp 1: %s; check their audio and transcripts",
            *(len(silent), len(all_warps), first_few(silent, 3)),
        )
    at_edge = [warp for warp in with_speech if np.abs(np.log(warp.factor) - ends).min() < _EDGE]
    if at_edge and options.min_warp < options.max_warp:
        remedy = "give more speech, or widen --min-warp and --max-warp"
        if not centred and options.norm_type == "none":
            remedy = "remove the channel with apply-cmvn or --norm-type offset"
        named = first_few((f"{warp.speaker} ({warp.factor:.2f})" for warp in at_edge), 3)
        log.warning(
            "%d of %d warps are at the edge of the range: %s; %s", len(at_edge), len(all_warps), named, remedy
        )
    if with_speech:
        frames, gain = sum(warp.frames for warp in with_speech), sum(warp.gain for warp in with_speech)
        log.info(
            "warps run from %.3f to %.3f, with a median of %.3f; "
            "the objective rose by %.4f per frame over %.0f frames",
            *(*np.percentile([warp.factor for warp in with_speech], [0, 100, 50]), gain / frames, frames),
        )
