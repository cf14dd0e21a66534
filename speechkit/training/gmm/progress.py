"""How far the training of a GMM-HMM has come, in a form that is small enough to save at every iteration.

Frames and alignments are large, so it holds the means to make them again: the transforms that the frames go
through, and the model that last aligned them. The names of the stored arrays are part of the checkpoint's
layout.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.io.archive.bundle import Bundle
from speechkit.io.checkpoint import State, nested, part
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.training.gmm.batch import AlignmentSource, FrameTransforms
from speechkit.training.gmm.training_set import TrainingSet


def _transforms_state(transforms: FrameTransforms) -> State:
    stored = {"version": transforms.version, "shared": transforms.shared, "own": transforms.per_speaker}
    return {name: np.asarray(value) for name, value in stored.items() if value is not None}


def _saved_transforms(state: State) -> FrameTransforms:
    return FrameTransforms(int(state["version"]), state.get("shared"), state.get("own"))


@dataclass
class Progress:
    """The model after the last finished iteration."""

    model: GmmHmm
    log_determinant: float  # of the frames' STC and speaker transforms, for the logged likelihood

    def state(self, data: TrainingSet) -> State:
        """The arrays for a checkpoint: the model, and the transforms and the aligner of `data`."""
        source = data.setup.alignments
        return {
            **nested("model", self.model.arrays()),
            **nested("view", _transforms_state(data.setup.transforms)),
            **nested("aligner", source.aligner.arrays() if source.aligner else {}),
            **nested("aligned_view", _transforms_state(source.transforms)),
            "log_determinant": np.array(self.log_determinant),
        }

    @classmethod
    def resume(cls, state: State, data: TrainingSet, history: History) -> Self:
        """The progress in `state`. It also restores the transforms and the aligner of a fresh `data`."""

        def load(arrays: State) -> GmmHmm:
            return replace(GmmHmm.load(Bundle("the model", {}, arrays)), history=history)

        model = load(part("model", state))
        aligner = load(arrays) if (arrays := part("aligner", state)) else None
        source = AlignmentSource(0, model.hmms, aligner, _saved_transforms(part("aligned_view", state)))
        data.setup = replace(data.setup, transforms=_saved_transforms(part("view", state)), alignments=source)
        return cls(model, float(state["log_determinant"]))
