"""How far the training of a GMM-HMM has come, in a form that is small enough to save at every iteration.

Frames and alignments are large, so it holds the means to make them again: the maps that the frames
go through, and the model that last aligned them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.features.history import History
from speechkit.io.archive.bundle import Bundle
from speechkit.io.checkpoint import State, nested, part
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.training.gmm.batch import Paths, View
from speechkit.training.gmm.training_set import TrainingSet


def _view_state(view: View) -> State:
    return {name: np.asarray(value) for name, value in vars(view).items() if value is not None}


def _saved_view(state: State) -> View:
    return View(int(state["version"]), state.get("shared"), state.get("own"))


@dataclass
class Progress:
    model: GmmHmm
    log_determinant: float  # of all that has moved the frames

    def state(self, data: TrainingSet) -> State:
        paths = data.stage.paths
        return {
            **nested("model", self.model.arrays()),
            **nested("view", _view_state(data.stage.view)),
            **nested("aligner", paths.aligner.arrays() if paths.aligner else {}),
            **nested("aligned_view", _view_state(paths.view)),
            "log_determinant": np.array(self.log_determinant),
        }

    @classmethod
    def resume(cls, state: State, data: TrainingSet, history: History) -> Self:
        """Also brings `data`, which must be fresh, to where it was."""

        def load(arrays: State) -> GmmHmm:
            return replace(GmmHmm.load(Bundle("the model", {}, arrays)), history=history)

        model = load(part("model", state))
        aligner = load(arrays) if (arrays := part("aligner", state)) else None
        paths = Paths(0, model.hmms, aligner, _saved_view(part("aligned_view", state)))
        data.stage = replace(data.stage, view=_saved_view(part("view", state)), paths=paths)
        return cls(model, float(state["log_determinant"]))
