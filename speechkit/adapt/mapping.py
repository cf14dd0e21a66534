"""Adapting features: each frame gets a weighted sum of its speaker's transforms (eq. 14)."""

from dataclasses import dataclass, replace

import numpy as np

from speechkit.adapt.transform import MEANS, Transforms
from speechkit.features.history import ADAPTATION, PROJECTION, History, Step
from speechkit.features.space import apply_affine, as_square
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignments


@dataclass(frozen=True, kw_only=True)
class MappingOptions(Options):
    weighting: str = option(
        "mixture",
        "Weigh the classes of a state's Gaussians by mixture weight (eq. 16) or by posterior (eq. 15).",
        choices=("mixture", "posterior"),
    )
    restore: bool = option(
        False, "Undo the model's STC matrix H afterwards, so that filter banks come out as filter banks."
    )


class Mapper:
    """`history` is that of the frames which it will be given."""

    def __init__(
        self, transforms: Transforms, alignments: Alignments | None, history: History, options: MappingOptions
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
            gmms = self._model.gmms
            self._by_pdf = np.zeros((len(gmms.sizes), transforms.class_count), np.float32)
            np.add.at(self._by_pdf, (gmms.owners, transforms.classes), gmms.weights)  # eq. 16
        self._inverse = _inverse_projection(transforms) if options.restore else None
        if options.restore:
            last = max(index for index, step in enumerate(history.steps) if step.name == PROJECTION)
            history = replace(history, steps=history.steps[:last] + history.steps[last + 1 :])
        notes = {"method": transforms.method} | ({"weighting": options.weighting} if self._model else {})
        self.history = history.then(Step(ADAPTATION, None, notes))

    def _weights(self, key: str, frames: Frames) -> Array:
        """(time, classes) ρ, summed over the Gaussians of each class."""
        if self._model is None or self._alignments is None:
            return np.ones((len(frames), 1), np.float32)
        path = self._alignments.of(key, len(frames)).occupancy(self._model.hmms)
        if self._options.weighting == "mixture":
            return self._by_pdf[path.pdfs]
        shares = self._model.gmms.posteriors(frames, path.times, path.pdfs, path.weights)  # eq. 15
        weights = np.zeros((len(frames), self._transforms.class_count), np.float32)
        np.add.at(weights, (shares.times, self._transforms.classes[shares.gaussians]), shares.weights)
        return weights

    def __call__(self, key: str, frames: Frames) -> tuple[Frames, Array]:
        """Also gives each frame's weight for each class."""
        weights = self._weights(key, frames)
        matrices = self._transforms.of_speaker(self._transforms.speakers.of(key))
        adapted = np.zeros_like(frames)
        for weight, matrix in zip(weights.T, matrices, strict=True):
            adapted += weight[:, None] * apply_affine(matrix, frames)
        return adapted if self._inverse is None else apply_affine(self._inverse, adapted), weights


def _inverse_projection(transforms: Transforms) -> Array:
    projection, dim = transforms.space.projection, transforms.space.dim
    if projection is None or projection.shape != (dim, dim + 1):
        raise InputError(
            f"--restore needs transforms for a model with STC and no LDA, unlike {transforms.name}; "
            "leave it out"
        )
    return np.linalg.inv(as_square(projection))[:-1]
