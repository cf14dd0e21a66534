"""Adapting features: each frame gets a weighted sum of its speaker's transforms.

Equations are those of Kanagawa et al. (2017), whose paper `linear/fsmaplr.py` names.
"""

from dataclasses import dataclass, replace

import numpy as np

from speechkit.adapt.transform import MEANS, TransformArchive
from speechkit.features.history import ADAPTATION, PROJECTION, History, Step
from speechkit.features.space import apply_affine, as_homogeneous
from speechkit.models.gmm.mixtures import Gmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignments
from speechkit.search.forward_backward import Occupancy


@dataclass(frozen=True, kw_only=True)
class MappingOptions(Options):
    """How a frame's transforms are weighted, and which space the result is in."""

    weighting: str = option(
        "mixture",
        "Weigh the classes of a state's Gaussians by mixture weight (eq. 16) or by posterior (eq. 15).",
        choices=("mixture", "posterior"),
    )
    restore: bool = option(
        False, "Undo the model's STC matrix H afterwards, so that filter banks come out as filter banks."
    )


def apply_weighted_transforms(transforms: Array, weights: Array, frames: Frames) -> Frames:
    """Map (time, dim) frames by (classes, dim, dim + 1) transforms, summed by (time, classes) weights.

    ô = Σ ρ (A o + b) (Kanagawa et al., eq. 14).
    """
    adapted = np.zeros_like(frames)
    for weight, transform in zip(weights.T, transforms, strict=True):
        adapted += weight[:, None] * apply_affine(transform, frames)
    return adapted


def posterior_class_weights(gmms: Gmms, classes: Array, frames: Frames, occupancy: Occupancy) -> Array:
    """(time, classes) The posteriors of the Gaussians of each frame's state, summed by their `classes`.

    This is ρ = γ (Kanagawa et al., eq. 15).
    """
    posteriors = gmms.posteriors(frames, occupancy.times, occupancy.pdfs, occupancy.weights)
    weights = np.zeros((len(frames), classes.max() + 1), np.float32)
    np.add.at(weights, (posteriors.times, classes[posteriors.gaussians]), posteriors.weights)
    return weights


def mixture_class_weights(gmms: Gmms, classes: Array) -> Array:
    """(pdfs, classes) The mixture weights of each state's Gaussians, summed by their `classes`.

    This is ρ = w (Kanagawa et al., eq. 16).
    """
    weights = np.zeros((len(gmms.sizes), classes.max() + 1), np.float32)
    np.add.at(weights, (gmms.owners, classes), gmms.weights)
    return weights


class FeatureMapper:
    """Applies speakers' affine transforms to utterances whose frames have the given `history`.

    Its own `history` is that of the results. `alignments` are needed only if there are several classes.
    """

    def __init__(
        self,
        transforms: TransformArchive,
        alignments: Alignments | None,
        history: History,
        options: MappingOptions,
    ) -> None:
        if transforms.form == MEANS:
            raise InputError(f"{transforms.name} moves a model's means, not features; use decode --transform")
        self._transforms, self._alignments, self._options = transforms, alignments, options
        self._model = transforms.model and transforms.model.for_features(history)
        if self._model:
            if alignments is None:
                raise OptionError(
                    f"{transforms.name} has {transforms.class_count} transforms for each speaker; "
                    "give the first pass with --alignment, which chooses among them"
                )
            alignments.renumber_for(self._model.hmms.phones, transforms.name)
            self._by_pdf = mixture_class_weights(self._model.gmms, transforms.classes)
        self._inverse = _inverse_projection(transforms) if options.restore else None
        if options.restore:
            last = max(index for index, step in enumerate(history.steps) if step.name == PROJECTION)
            history = replace(history, steps=history.steps[:last] + history.steps[last + 1 :])
        notes = {"method": transforms.method} | ({"weighting": options.weighting} if self._model else {})
        self.history = history.then(Step(ADAPTATION, None, notes))

    def _weights(self, key: str, frames: Frames) -> Array:
        """(time, classes) The weight of each of the speaker's transforms in each frame."""
        if self._model is None or self._alignments is None:
            return np.ones((len(frames), 1), np.float32)
        occupancy = self._alignments.of(key, len(frames)).occupancy(self._model.hmms)
        if self._options.weighting == "mixture":
            return self._by_pdf[occupancy.pdfs]
        return posterior_class_weights(self._model.gmms, self._transforms.classes, frames, occupancy)

    def __call__(self, key: str, frames: Frames) -> tuple[Frames, Array]:
        """An utterance's adapted frames, (time, dim), and each frame's weights, (time, classes)."""
        weights = self._weights(key, frames)
        matrices = self._transforms.matrices_of(self._transforms.speakers.of(key))
        adapted = apply_weighted_transforms(matrices, weights, frames)
        return adapted if self._inverse is None else apply_affine(self._inverse, adapted), weights


def _inverse_projection(transforms: TransformArchive) -> Array:
    """(dim, dim + 1) The map that undoes the STC of the model that the transforms are for."""
    projection, dim = transforms.space.projection, transforms.space.dim
    if projection is None or projection.shape != (dim, dim + 1):
        raise InputError(
            f"--restore needs transforms for a model with STC and no LDA, unlike {transforms.name}; "
            "leave it out"
        )
    return np.linalg.inv(as_homogeneous(projection))[:-1]
