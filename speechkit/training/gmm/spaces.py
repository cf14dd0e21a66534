"""Learning the feature space along with the model: LDA, STC, and each training speaker's transform."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from speechkit.adapt.linear import fmllr
from speechkit.adapt.linear.estimate import LinearEstimate, with_summary
from speechkit.adapt.linear.fsmaplr import FsmaplrEstimator, FsmaplrOptions
from speechkit.adapt.supervision import AdaptationData, AdaptationUtterance, aligned
from speechkit.adapt.vtln.estimation import (
    Warp,
    WarpEstimator,
    WarpFamily,
    WarpFamilyOptions,
    WarpOptions,
    with_warp_summary,
)
from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.features.space import apply_affine
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.options import Options, option
from speechkit.training.gmm import lda, stc
from speechkit.training.gmm.batch import Batch, TrainingUtterance
from speechkit.training.gmm.training_set import TrainingSet

log = logging.getLogger(__name__)

# More frames than these would hardly change a matrix, so larger sets are sampled.
_STC_FRAMES = 200_000
_SPEAKER_FRAMES = 30_000


@dataclass(frozen=True, kw_only=True)
class SpaceOptions(Options):
    """Which transforms of the features are learnt along with the model."""

    lda_dim: int | None = option(
        None, "Reduce the features, usually spliced ones, to this many dimensions by LDA.", least=1
    )
    stc: bool = option(False, "Learn a semi-tied covariance matrix (MLLT), which decorrelates the features.")
    sat: bool = option(False, "Speaker-adaptive training, with an fMLLR transform for each speaker.")
    vtln: bool = option(False, "Normalised training, with a linear VTLN warp for each speaker.")


def estimate_lda(data: TrainingSet, hmms: Hmms, dim: int) -> Array:
    """The LDA transform of the training frames to `dim` dimensions, as a matrix [A b].

    The classes are the pdfs of the first alignments, without silence.
    """

    def accumulate(batch: Batch) -> lda.LdaStats:
        _, speech = batch.speech_sample(hmms, 1)
        return lda.accumulate(batch.frames[speech.times], speech.pdfs, len(hmms.self_loop))

    data.use_first_alignments(hmms)
    return lda.solve(data.sum(accumulate), dim)


def update_stc(data: TrainingSet, model: GmmHmm) -> tuple[GmmHmm, float]:
    """Estimate a further STC matrix, and apply it to the frames of `data` and to the model's means.

    It gives the new model, and the matrix's log-determinant.
    """
    step = 1 + sum(data.speakers.values()) // _STC_FRAMES

    def accumulate(batch: Batch) -> stc.StcStats:
        times, speech = batch.speech_sample(model.hmms, step)
        return stc.accumulate(model.gmms, batch.frames[times], speech)

    stats = stc.centred(data.sum(accumulate), model.gmms)
    if (matrix := stc.solve(stats)) is None:
        log.warning("STC is left as it was, since some features are constant or copy others; remove those")
        matrix = fmllr.identity(model.gmms.dim)
    gain = fmllr.objective(stats, matrix) - fmllr.objective(stats, fmllr.identity(len(matrix)))
    log.info("STC: the objective rose by %.4f per frame", gain / max(stats.count, 1))
    data.project(matrix)
    gmms = replace(model.gmms, means=apply_affine(matrix, model.gmms.means))
    projected = replace(model, gmms=gmms, projection=model.space.then(matrix).projection)
    return projected, np.linalg.slogdet(matrix[:, :-1])[1]


def _adaptation_data(speaker: str, utterances: Sequence[TrainingUtterance]) -> AdaptationData:
    """A training speaker's utterances, supervised by their current occupancies."""
    supervised = [
        AdaptationUtterance(example.key, frames, aligned(occupancy), example.deviation)
        for example, frames, occupancy in utterances
    ]
    return AdaptationData(speaker, supervised)


def update_speakers(data: TrainingSet, model: GmmHmm, *, report: bool) -> float:
    """Estimate a further fMLLR transform for each speaker, and apply it to their frames in `data`.

    It gives the mean log-determinant per frame of the new transforms. With `report`, it logs a summary.
    """
    estimator = FsmaplrEstimator(model, model, FsmaplrOptions(classes=1, passes=1, silence_weight=0.0))

    def estimate_speaker(speaker: str, utterances: Sequence[TrainingUtterance]) -> LinearEstimate:
        return estimator(_adaptation_data(speaker, utterances))

    estimates = data.each_speaker(estimate_speaker, _SPEAKER_FRAMES)
    if report:
        estimates = with_summary(estimates, "full")
    transforms = np.array([estimate.transforms[0] for estimate in estimates])
    data.adapt(transforms)
    return float(np.average(np.linalg.slogdet(transforms[..., :-1])[1], weights=[*data.speakers.values()]))


def update_warps(
    data: TrainingSet,
    model: GmmHmm,
    layout: FeatureLayout,
    family_options: WarpFamilyOptions,
    *,
    report: bool,
) -> None:
    """Estimate each speaker's VTLN warp, and apply it to their frames in `data` in place of the last one.

    This is the normalised training of Rokui et al., §4.2.1. With `report`, it logs a summary.
    """
    options = WarpOptions(**asdict(family_options))
    family = WarpFamily(layout, options)
    estimator = WarpEstimator(model, model, family, options)

    def estimate(name: str, utterances: Sequence[TrainingUtterance]) -> tuple[Warp, Array | None]:
        speaker = _adaptation_data(name, utterances)
        return estimator(speaker), speaker.deviation

    data.unadapt()  # warps blur the frames, so each starts from the originals
    warps, deviations = zip(*data.each_speaker(estimate, _SPEAKER_FRAMES), strict=True)
    if report:
        warps = tuple(with_warp_summary(warps, options, centred=layout.centred))
    # Nothing else keeps the speakers and the model from drifting together.
    mean_factor = np.exp(np.average(np.log([w.factor for w in warps]), weights=[w.frames + 1 for w in warps]))
    pairs = zip(warps, deviations, strict=True)
    data.adapt(
        np.array([family.transform(warp.factor / mean_factor, deviation) for warp, deviation in pairs])
    )
