"""A pretrained network, loaded: waveforms in, and hidden layers or CTC logits out, as NumPy arrays."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint, missing_extra
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

PRECISIONS = ("float32", "bfloat16")
_loading = threading.Lock()
_kept: dict[tuple[NetworkCheckpoint, int | None, str], "Network"] = {}  # the last one loaded


class Engine(Protocol):
    """What computes a network. It takes scaled samples and gives results, all as PyTorch's tensors."""

    def hidden(self, samples: Any, layers: list[int]) -> list[Any]:
        """The (frames, width) hidden layers with these numbers."""

    def logits(self, samples: Any) -> Any:
        """The (frames, tokens) outputs of the CTC head."""


@contextmanager
def _one_thread() -> Iterator[Any]:
    """Give the module torch, set to infer on the calling thread alone."""
    import torch

    if (threads := torch.get_num_threads()) != 1:
        torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield torch
    finally:
        if threads != 1 and threading.current_thread() is threading.main_thread():
            torch.set_num_threads(threads)


class Network:
    """A checkpoint's first `layers` layers, or with None all of them and the CTC head.

    Waveforms are (samples,) at `rate`, on the scale of ±32768. Frame t is centred on sample
    `t × stride + window / 2`, and a waveform shorter than `window` is padded to give one frame.
    A call takes one thread, and many threads may call at once.
    """

    def __init__(self, checkpoint: NetworkCheckpoint, layers: int | None, engine: Engine) -> None:
        self.checkpoint = checkpoint
        self.rate = checkpoint.rate  # Hz
        self.stride, self.window = checkpoint.stride, checkpoint.window  # samples
        self.depth = checkpoint.depth if layers is None else layers  # the layers that it holds
        self.width = checkpoint.width
        self._engine, self._has_head = engine, layers is None
        if self._has_head and (config := checkpoint.config).get("add_adapter"):  # it thins the head's frames
            self.stride *= config.get("adapter_stride", 2) ** config.get("num_adapter_layers", 3)

    def hidden(self, waveform: Array, layers: Sequence[int]) -> list[Frames]:
        """The (frames, width) hidden layers with these numbers. 0 is the input of the first layer."""
        for layer in layers:
            self.checkpoint.require_layer(layer)
        if max(layers) > self.depth:
            raise ValueError(f"layer {max(layers)} was not loaded")
        with _one_thread() as torch:
            states = self._engine.hidden(torch.from_numpy(self._scaled(waveform)), list(layers))
            return [self._checked(state) for state in states]

    def logits(self, waveform: Array) -> Frames:
        """The (frames, tokens) outputs of the CTC head, before any softmax."""
        if not self._has_head:
            raise ValueError("the CTC head was not loaded")
        with _one_thread() as torch:
            return self._checked(self._engine.logits(torch.from_numpy(self._scaled(waveform))))

    def _scaled(self, waveform: Array) -> Array:
        """The float32 samples as the network was trained to take them, at least `window` of them."""
        samples = np.asarray(waveform, np.float32) / np.float32(32768)
        if self.checkpoint.normalises and len(samples):
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + np.float32(1e-7))
        return np.pad(samples, (0, max(0, self.window - len(samples))))

    def _checked(self, tensor: Any) -> Frames:
        frames = tensor.float().cpu().contiguous().numpy()
        if not np.isfinite(frames).all():
            raise InputError(
                f"the network {self.checkpoint.name} gave values that are not numbers, "
                "so its weights are damaged; download or save it again"
            )
        return frames


def load_network(
    checkpoint: NetworkCheckpoint,
    *,
    layers: int | None = None,
    precision: str = "float32",
    or_deeper: bool = False,
) -> Network:
    """Load the first `layers` layers of a checkpoint, or with None all of them and the CTC head.

    It goes to a GPU if there is one. The `precision` bfloat16 is used only where the hardware has it.
    The last network that was loaded is kept, and given again for the same arguments. With `or_deeper`
    it is also given if it holds more layers than were asked for.
    """
    if precision not in PRECISIONS:
        raise ValueError(f"unknown precision {precision}")
    if layers is None:
        checkpoint.require_head()
    else:
        checkpoint.require_layer(layers)
    with _loading:
        for held in _kept:
            suffices = held[1] == layers or (or_deeper and layers is not None and _kept[held].depth >= layers)
            if suffices and (held[0], held[2]) == (checkpoint, precision):
                return _kept[held]
        _kept.clear()  # first, so that two are not in memory at once
        return _kept.setdefault((checkpoint, layers, precision), _load(checkpoint, layers, precision))


def _load(checkpoint: NetworkCheckpoint, layers: int | None, precision: str) -> Network:
    for variable in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
        os.environ.setdefault(variable, "256")  # kernels, which take about 0.5 MB each
    try:
        import_module("torch")
    except (ImportError, OSError) as fault:
        raise missing_extra(f"does not load ({fault})") from None
    with _one_thread() as torch, torch.inference_mode(False), torch.no_grad():
        device = "cuda" if torch.cuda.is_available() else "cpu"
        dtype = torch.bfloat16 if precision == "bfloat16" and _has_bfloat16(torch, device) else torch.float32
        return Network(checkpoint, layers, _engine(checkpoint, layers, dtype, device))


def _has_bfloat16(torch: Any, device: str) -> bool:
    """Whether the device computes in bfloat16 itself. Emulation is slower than float32."""
    if device == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def _engine(checkpoint: NetworkCheckpoint, layers: int | None, dtype: Any, device: str) -> Engine:
    """The fast engine where it knows the checkpoint and the device, and otherwise that of transformers."""
    from speechkit.features.pretrained.fast import fast_engine

    if device == "cpu" and (engine := fast_engine(checkpoint, layers, dtype)):
        return engine
    try:
        from speechkit.features.pretrained.reference import ReferenceEngine
    except ImportError as fault:
        raise missing_extra(f"does not load ({fault})") from None
    return ReferenceEngine(checkpoint, layers, dtype, device)
