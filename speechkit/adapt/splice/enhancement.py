"""Applying SPLICE: plain, with each utterance's own biases, or with a model chosen for each frame (EMS)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.adapt.splice.splice import Splice, component_posteriors
from speechkit.adapt.transform import EMS, TransformArchive
from speechkit.features.history import ADAPTATION, ENHANCEMENT, History, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option

SHARED = "splice"  # the prefix of the arrays of a model for all environments


@dataclass(frozen=True, kw_only=True)
class EnhancementOptions(Options):
    """How environment selection (EMS) chooses a model for each frame."""

    smoothing: int = option(
        200,
        "For EMS, frames on each side over which likelihoods are summed to choose an environment.",
        least=0,
    )


def environment_arrays(models: Mapping[str, Splice]) -> dict[str, Array]:
    """The arrays that store a SPLICE model for each named environment."""
    arrays = {"environments": np.array(list(models), object)}
    for number, model in enumerate(models.values()):
        arrays |= model.arrays(f"environment.{number}")
    return arrays


def choose_environments(models: Sequence[Splice], frames: Frames, smoothing: int) -> Array:
    """(time,) For each frame, the number of the model whose GMM finds it likeliest (Chijiwa et al., eq. 7).

    Log-likelihoods are summed over `smoothing` frames on each side.
    """
    scores = [np.concatenate(list(model.gmm.log_likelihoods(frames, np.zeros(1, int)))) for model in models]
    sums = np.cumsum(np.vstack([np.zeros(len(models)), np.hstack(scores)]), axis=0)
    times, smoothing = np.arange(len(frames)), min(smoothing, len(frames))
    windows = sums[np.minimum(times + smoothing + 1, len(frames))] - sums[np.maximum(times - smoothing, 0)]
    return windows.argmax(axis=1)


class Enhancer:
    """Applies an archive from train-splice or est-splice to utterances whose frames have `history`.

    Its own `history` is that of the results.
    """

    def __init__(self, transforms: TransformArchive, history: History, options: EnhancementOptions) -> None:
        self._transforms, self._options = transforms, options
        bundle, prefixes = transforms.bundle, [SHARED]
        if transforms.form == EMS:
            prefixes = [
                f"environment.{number}" for number in range(max(1, len(bundle.texts("environments"))))
            ]
        self._models = [Splice.load(bundle, prefix, transforms.space.dim) for prefix in prefixes]
        self.history = history.then(Step(ADAPTATION, None, {"method": transforms.method, ENHANCEMENT: True}))

    def __call__(self, key: str, frames: Frames) -> tuple[Frames, Array]:
        """An utterance's enhanced frames, (time, dim), and each frame's weights, (time, components).

        With EMS, the weights are (time, environments).
        """
        if self._transforms.form == EMS:
            chosen = choose_environments(self._models, frames, self._options.smoothing)
            enhanced = frames.copy()
            for number in np.unique(chosen):
                model, part = self._models[number], frames[chosen == number]
                enhanced[chosen == number] = model.enhanced(part, component_posteriors(model.gmm, part))
            return enhanced, np.eye(len(self._models), dtype=np.float32)[chosen]
        (model,) = self._models
        biases = None if self._transforms.is_for_all else self._transforms.array_of(key, model.biases.shape)
        posteriors, weights = (
            component_posteriors(model.gmm, frames),
            np.zeros((len(frames), len(model.maps)), "f4"),
        )
        weights[posteriors.times, posteriors.gaussians] = posteriors.weights
        return model.enhanced(frames, posteriors, biases), weights
