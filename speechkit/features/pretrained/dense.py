"""Dense layers through oneDNN, read straight from a checkpoint's files.

PyTorch's own go through MKL, which runs at half the speed on AMD processors.
"""

from collections.abc import Mapping
from functools import cache

import torch
from torch.nn import functional

from speechkit.features.pretrained.weights import StoredTensor

_DTYPES = {"F64": torch.float64, "F32": torch.float32, "F16": torch.float16, "BF16": torch.bfloat16}
_ROWS, _SIZES = 8, 16  # rows come in multiples of 8, and of a sixteenth of the next power of two


class UnknownLayout(Exception):
    """The checkpoint has a setting or a tensor that the fast path does not expect."""


class Weights:
    """Reads the tensors whose names start with `prefix`, one at a time, so that no file is held in memory."""

    def __init__(self, tensors: Mapping[str, StoredTensor], prefix: str = "") -> None:
        self._tensors, self._prefix = tensors, prefix

    def __truediv__(self, part: str | int) -> "Weights":
        return Weights(self._tensors, f"{self._prefix}{part}.")

    def __contains__(self, name: str) -> bool:
        return self._prefix + name in self._tensors

    def read(self, name: str, *shape: int) -> torch.Tensor:
        """The tensor `name` in float32. It must have this `shape`."""
        stored = self._tensors.get(self._prefix + name)
        if stored is None or stored.shape != shape or stored.dtype not in _DTYPES or not stored.size:
            raise UnknownLayout(name)
        data = torch.empty(stored.size, dtype=torch.uint8)
        with stored.path.open("rb") as file:
            file.seek(stored.start)
            file.readinto(data.numpy())
        return data.view(_DTYPES[stored.dtype]).view(shape).float()

    def affine(self, outputs: int, *inputs: int) -> tuple[torch.Tensor, torch.Tensor]:
        """The (outputs, *inputs) weight and the (outputs,) bias of one layer."""
        return self.read("weight", outputs, *inputs), self.read("bias", outputs)


class Dense:
    """Maps (rows, inputs) to (rows, outputs) in `dtype`, and then through a GELU if asked to."""

    def __init__(
        self, weight: torch.Tensor, bias: torch.Tensor | None, dtype: torch.dtype, *, gelu: bool = False
    ) -> None:
        self._weight = torch.ops.mkldnn._reorder_linear_weight(weight.to(dtype).contiguous())
        self._bias, self._dtype = None if bias is None else bias.to(dtype).contiguous(), dtype
        self._activation: tuple[object, ...] = ("gelu", [], "none") if gelu else ("none", [], "")

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        count = len(rows)
        # oneDNN compiles a kernel for each number of rows, which stalls every thread, so those are rounded.
        if extra := -count % max(_ROWS, (1 << count.bit_length()) // _SIZES):
            padded = rows.new_empty((count + extra, rows.shape[1]), dtype=self._dtype)
            padded[:count], padded[count:] = rows, 0
        else:
            padded = rows.to(self._dtype).contiguous()
        return torch.ops.mkldnn._linear_pointwise(padded, self._weight, self._bias, *self._activation)[:count]


def product(left: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    """`left @ right.T`, for two matrices that are used only once."""
    return torch.ops.mkldnn._linear_pointwise(left.contiguous(), right.contiguous(), None, "none", [], "")


class LayerNorm:
    """Normalises each row of (rows, width), in float32."""

    def __init__(self, weights: Weights, width: int, epsilon: float = 1e-5) -> None:
        self._arguments = ((width,), *weights.affine(width), epsilon)

    def __call__(self, rows: torch.Tensor) -> torch.Tensor:
        return functional.layer_norm(rows.float(), *self._arguments)


@cache
def dense_works(dtype: torch.dtype) -> bool:
    """Whether this PyTorch has the private operators that `Dense` uses, and they give the right values."""
    rows, weight = torch.linspace(-1, 1, 24).view(3, 8), torch.linspace(1, -0.5, 40).view(5, 8)
    try:
        actual = Dense(weight, weight[:, 0], dtype, gelu=True)(rows).float()
    except (AttributeError, RuntimeError, TypeError):
        return False
    expected = functional.gelu(functional.linear(rows, weight, weight[:, 0]))
    return torch.allclose(actual, expected, atol=1e-5 if dtype == torch.float32 else 0.1)
