"""Applying SPLICE: plain, with each utterance's own biases, or with a model chosen for each frame (EMS)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.adapt.splice.splice import Splice, component_shares
from speechkit.adapt.transform import EMS, Transforms
from speechkit.features.history import ADAPTATION, ENHANCEMENT, History, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.options import Options, option

SHARED = "splice"  # the prefix of the arrays of a model for all environments


@dataclass(frozen=True, kw_only=True)
class EnhancementOptions(Options):
    smoothing: int = option(
        200,
        "For EMS, frames on each side over which likelihoods are summed to choose an environment.",
        least=0,
    )


def environment_arrays(models: Mapping[str, Splice]) -> dict[str, Array]:
    arrays = {"environments": np.array(list(models), object)}
    for number, model in enumerate(models.values()):
        arrays |= model.arrays(f"environment.{number}")
    return arrays


def choose_environments(models: Sequence[Splice], frames: Frames, reach: int) -> Array:
    """(time,) Eq. 7, over a window."""
    scores = [np.concatenate(list(one.gmm.log_likelihoods(frames, np.zeros(1, int)))) for one in models]
    sums = np.cumsum(np.vstack([np.zeros(len(models)), np.hstack(scores)]), axis=0)
    times, reach = np.arange(len(frames)), min(reach, len(frames))
    windows = sums[np.minimum(times + reach + 1, len(frames))] - sums[np.maximum(times - reach, 0)]
    return windows.argmax(axis=1)


class Enhancer:
    """`history` is that of the frames which it will be given."""

    def __init__(self, transforms: Transforms, history: History, options: EnhancementOptions) -> None:
        self._transforms, self._options = transforms, options
        bundle, prefixes = transforms.bundle, [SHARED]
        if transforms.form == EMS:
            prefixes = [
                f"environment.{number}" for number in range(max(1, len(bundle.texts("environments"))))
            ]
        self._models = [Splice.load(bundle, prefix, transforms.space.dim) for prefix in prefixes]
        self.history = history.then(Step(ADAPTATION, None, {"method": transforms.method, ENHANCEMENT: True}))

    def __call__(self, key: str, frames: Frames) -> tuple[Frames, Array]:
        """Also gives each frame's weight for each component, or with EMS for each environment."""
        if self._transforms.form == EMS:
            chosen = choose_environments(self._models, frames, self._options.smoothing)
            enhanced = frames.copy()
            for number in np.unique(chosen):
                model, own = self._models[number], frames[chosen == number]
                enhanced[chosen == number] = model.enhanced(own, component_shares(model.gmm, own))
            return enhanced, np.eye(len(self._models), dtype=np.float32)[chosen]
        (model,) = self._models
        biases = None if self._transforms.is_for_all else self._transforms.entry(key, model.biases.shape)
        shares, weights = component_shares(model.gmm, frames), np.zeros((len(frames), len(model.maps)), "f4")
        weights[shares.times, shares.gaussians] = shares.weights
        return model.enhanced(frames, shares, biases), weights
