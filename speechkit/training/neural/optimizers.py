"""The updates of a network's weights, in PyTorch."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch

from speechkit.io.checkpoint import State, nested, part

_MOMENTUM = 0.9
_ADAM_DECAYS = (0.9, 0.99)
_LEAST_INTERVAL, _MOST_INTERVAL = 10, 200  # updates between two estimates of the principal axes
_SCATTER_DECAY = 0.7  # from one estimate to the next


class Optimizer(Protocol):
    def update(self, rate: float, inputs: Sequence[torch.Tensor]) -> None:
        """Use up the gradients of a minibatch, in which the layers had these inputs."""

    def state(self) -> State:
        """All that it has learnt from the updates so far."""

    def restore(self, state: State) -> None: ...


def numbered(name: str, tensors: Sequence[torch.Tensor]) -> State:
    return {f"{name}.{number}": tensor.detach().cpu().numpy() for number, tensor in enumerate(tensors)}


def fill(name: str, tensors: Sequence[torch.Tensor], state: State) -> None:
    """Undo `numbered`, in place."""
    for number, tensor in enumerate(tensors):
        tensor.detach().copy_(torch.from_numpy(state[f"{name}.{number}"]))


def _moments(optimizer: torch.optim.Optimizer) -> State:
    state: State = {}
    for number, own in optimizer.state_dict()["state"].items():
        state |= nested(f"moments.{number}", {name: tensor.cpu().numpy() for name, tensor in own.items()})
    return state


def _restore_moments(optimizer: torch.optim.Optimizer, state: State) -> None:
    whole = optimizer.state_dict()
    whole["state"] = {
        number: {name: torch.tensor(array) for name, array in part(f"moments.{number}", state).items()}
        for number in whole["param_groups"][0]["params"]
    }
    optimizer.load_state_dict(whole)


class Sgd:
    def __init__(self, weights: Sequence[torch.Tensor], biases: Sequence[torch.Tensor]) -> None:
        self._sgd = torch.optim.SGD([*weights, *biases], momentum=_MOMENTUM, fused=True)

    def update(self, rate: float, inputs: Sequence[torch.Tensor]) -> None:
        self._sgd.param_groups[0]["lr"] = rate
        self._sgd.step()
        self._sgd.zero_grad()

    def state(self) -> State:
        return _moments(self._sgd)

    def restore(self, state: State) -> None:
        _restore_moments(self._sgd, state)


class RotatedAdam:
    """Adam along the principal axes of each layer's input.

    Adam scales each weight on its own, which does little when inputs are correlated, as those of spliced
    frames, filter banks and rectified units are. Along the principal axes they are not.
    """

    def __init__(self, weights: Sequence[torch.Tensor], biases: Sequence[torch.Tensor]) -> None:
        self._weights = weights
        self._moves = [torch.zeros_like(matrix) for matrix in weights]
        self._axes = [torch.eye(len(matrix), device=matrix.device) for matrix in weights]
        self._scatters = [torch.zeros_like(axes) for axes in self._axes]
        self._adam = torch.optim.Adam([*self._moves, *biases], betas=_ADAM_DECAYS, fused=True)
        self._updates = self._next_axes = 0

    def update(self, rate: float, inputs: Sequence[torch.Tensor]) -> None:
        """Adam steps `moves` away from zero, and they are rotated back and added to the weights."""
        if self._updates == self._next_axes:
            self._find_axes(inputs)
            # The hidden units change fastest at the start.
            self._next_axes += min(max(self._updates // 2, _LEAST_INTERVAL), _MOST_INTERVAL)
        self._updates += 1
        for weights, move, axes in zip(self._weights, self._moves, self._axes, strict=True):
            move.zero_()
            move.grad, weights.grad = axes.T @ weights.grad, None
        self._adam.param_groups[0]["lr"] = rate
        self._adam.step()
        self._adam.zero_grad()
        for weights, move, axes in zip(self._weights, self._moves, self._axes, strict=True):
            weights.addmm_(axes, move)

    def state(self) -> State:
        state = _moments(self._adam) | numbered("axes", self._axes) | numbered("scatters", self._scatters)
        return state | {"counts": np.array([self._updates, self._next_axes])}

    def restore(self, state: State) -> None:
        _restore_moments(self._adam, state)
        fill("axes", self._axes, state)
        fill("scatters", self._scatters, state)
        self._updates, self._next_axes = state["counts"].tolist()

    def _find_axes(self, inputs: Sequence[torch.Tensor]) -> None:
        for number, (values, scatter, move) in enumerate(
            zip(inputs, self._scatters, self._moves, strict=True)
        ):
            scatter.addmm_(values.T, values, beta=_SCATTER_DECAY)
            if not scatter.isfinite().all():  # the trainer reports divergence
                continue
            axes = torch.linalg.eigh(scatter.cpu().double()).eigenvectors.to(scatter)
            if moments := self._adam.state.get(move):
                turn = axes.T @ self._axes[number]
                moments["exp_avg"] = turn @ moments["exp_avg"]
                moments["exp_avg_sq"] = turn.square() @ moments["exp_avg_sq"]
            self._axes[number] = axes.contiguous()
