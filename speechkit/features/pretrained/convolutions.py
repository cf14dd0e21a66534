"""The convolutions that turn a waveform into frames, as matrix products over pieces that fit the cache."""

from collections.abc import Callable

import torch
from torch.nn import functional

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.features.pretrained.dense import Dense, LayerNorm, UnknownLayout, Weights

_PIECE = 48  # frames of the last layer; the first then has about 6 MB
_EPSILON = 1e-5

Layer = Callable[[torch.Tensor], torch.Tensor]


def _patches(rows: torch.Tensor, kernel: int, stride: int) -> torch.Tensor:
    """View contiguous (time, channels) as (patches, kernel × channels), one patch every `stride` rows."""
    time, channels = rows.shape
    return rows.as_strided(((time - kernel) // stride + 1, kernel * channels), (stride * channels, 1))


def _normalised(dense: Dense, norm: LayerNorm) -> Layer:
    return lambda rows: functional.gelu(norm(dense(rows)))


class ConvolutionalEncoder:
    """Maps contiguous (samples,) to (frames, channels)."""

    def __init__(self, checkpoint: NetworkCheckpoint, weights: Weights, dtype: torch.dtype) -> None:
        config = checkpoint.config
        self._stride, self._window, self._dtype = checkpoint.stride, checkpoint.window, dtype
        self._shapes = list(zip(config["conv_kernel"], config["conv_stride"], strict=True))
        norm = "layer" if config["model_type"] == "data2vec-audio" else config["feat_extract_norm"]
        if norm not in ("layer", "group"):
            raise UnknownLayout(norm)
        self._layers: list[Layer] = []
        self._group_norm = None  # the first layer's weight, and the scale and offset of its group norm
        inputs = 1
        for number, (outputs, (kernel, _)) in enumerate(zip(config["conv_dim"], self._shapes, strict=True)):
            layer = weights / number
            weight = layer.read("conv.weight", outputs, inputs, kernel).transpose(1, 2).flatten(1)
            bias = layer.read("conv.bias", outputs) if config["conv_bias"] else None
            if norm == "layer":
                dense = Dense(weight, bias, dtype if number else torch.float32)
                self._layers.append(_normalised(dense, LayerNorm(layer / "layer_norm", outputs)))
            elif number == 0:
                self._group_norm = (weight.double(), *(layer / "layer_norm").affine(outputs))
            else:
                self._layers.append(Dense(weight, bias, dtype, gelu=True))
            inputs = outputs

    def _first_layer(self, samples: torch.Tensor) -> list[Layer]:
        """The first layer with this waveform's group norm folded into it, if it has one.

        The norm needs each channel's mean and variance over all time. The layer is linear, so they follow
        from the mean and covariance of its input patches, and its output need never be held whole.
        """
        if self._group_norm is None:
            return []
        weight, scale, offset = self._group_norm
        patches = _patches(samples[:, None], *self._shapes[0]).double()
        mean = patches.mean(dim=0)
        patches -= mean
        variances = ((weight @ (patches.T @ patches / len(patches))) * weight).sum(dim=1)
        weight = weight * (scale / torch.sqrt(variances.clamp(min=0) + _EPSILON))[:, None]
        return [Dense(weight, offset - weight @ mean, torch.float32, gelu=True)]

    def __call__(self, samples: torch.Tensor) -> torch.Tensor:
        layers, pieces = [*self._first_layer(samples), *self._layers], []
        for start in range(0, len(samples) - self._window + 1, _PIECE * self._stride):
            rows = samples[start : start + (_PIECE - 1) * self._stride + self._window, None]
            for layer, shape in zip(layers, self._shapes, strict=True):
                rows = layer(_patches(rows, *shape)).to(self._dtype)
            pieces.append(rows)
        return torch.cat(pieces)
