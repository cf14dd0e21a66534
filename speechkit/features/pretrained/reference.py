"""Running a network through the modules of transformers, which know every member of the family."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import torch
import transformers

from speechkit.features.pretrained.checkpoint import NetworkCheckpoint
from speechkit.runtime.errors import InputError, first_few

# Settings with which a config.json could name code, or other files, to load.
_IGNORED = ("auto_map", "attn_implementation", "experts_implementation", "transformers_weights")


class _DeepEnough(Exception):
    """Ends a forward pass at the last layer that is wanted."""


@contextmanager
def _quiet() -> Iterator[None]:
    """Turn off the progress bars, the log and the warnings of transformers."""
    logging = transformers.logging
    level, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    with warnings.catch_warnings(action="ignore"):
        logging.set_verbosity(logging.CRITICAL)
        logging.disable_progress_bar()
        try:
            yield
        finally:
            logging.set_verbosity(level)
            if had_bars:
                logging.enable_progress_bar()


def _load(checkpoint: NetworkCheckpoint, layers: int | None, dtype: torch.dtype) -> Any:
    """The module with the first `layers` layers, or with all of them and the head."""
    settings = {
        name: value
        for name, value in checkpoint.config.items()
        if not name.startswith("_") and name not in _IGNORED
    }
    if layers is not None:
        settings["num_hidden_layers"] = max(1, layers)
    loader = transformers.AutoModelForCTC if layers is None else transformers.AutoModel
    try:
        with _quiet():
            module, report = loader.from_pretrained(
                checkpoint.folder,
                config=transformers.AutoConfig.for_model(**settings),
                dtype=dtype,
                use_safetensors=True,
                trust_remote_code=False,
                local_files_only=True,
                ignore_mismatched_sizes=True,  # so that they are reported below
                output_loading_info=True,
            )
    except MemoryError:
        raise
    except Exception as fault:  # a bad setting may raise anything
        reason = " ".join(str(fault).split())[:160]
        raise InputError(
            f"transformers cannot load {checkpoint.name} ({reason}); check its config.json"
        ) from None
    misshapen = [key if isinstance(key, str) else key[0] for key in report["mismatched_keys"]]
    # transformers fills these with random numbers. The mask's embedding serves only in training.
    if unset := sorted(key for key in (*report["missing_keys"], *misshapen) if "masked_spec" not in key):
        raise InputError(
            f"{checkpoint.name} lacks weights that its config.json calls for: {first_few(unset, 2)}; "
            "download or save the network again"
        )
    return module.eval()


class ReferenceEngine:
    """Runs the first `layers` layers of a checkpoint on `device`, or with None all of them and the head."""

    def __init__(
        self, checkpoint: NetworkCheckpoint, layers: int | None, dtype: torch.dtype, device: str
    ) -> None:
        self._module, self._dtype, self._device = _load(checkpoint, layers, dtype).to(device), dtype, device
        self._call = threading.local()
        # Hooks, because versions of transformers differ on whether the last hidden state is normalised.
        stack = getattr(self._module.base_model.encoder, "layers", ())
        for number, layer in enumerate(stack, start=1):
            if number == 1:
                layer.register_forward_pre_hook(lambda _, inputs: self._keep(0, None, None, inputs))
            layer.register_forward_hook(partial(self._keep, number))
        # A conformer caches its positions in the module, and a GPU has the memory for one call.
        is_shared = device == "cpu" and checkpoint.config["model_type"] != "wav2vec2-conformer"
        self._turn = threading.Semaphore(1 << 30 if is_shared else 1)

    def _keep(self, number: int, module: Any, inputs: Any, outputs: Any) -> None:
        """Keep the hidden layer `number` if this thread's call wants it."""
        if number in (wanted := self._call.wanted):
            wanted[number] = (outputs[0] if isinstance(outputs, tuple) else outputs)[0].clone()
            if number == max(wanted):
                raise _DeepEnough

    def _run(self, samples: torch.Tensor, wanted: dict[int, Any]) -> Any:
        self._call.wanted = wanted
        try:
            with self._turn:
                return self._module(samples[None].to(self._device, self._dtype))
        finally:
            del self._call.wanted

    def hidden(self, samples: torch.Tensor, layers: list[int]) -> list[torch.Tensor]:
        """The (frames, width) hidden layers with these numbers, for scaled (samples,)."""
        wanted: dict[int, Any] = dict.fromkeys(layers)
        with suppress(_DeepEnough):
            self._run(samples, wanted)
        return [wanted[layer] for layer in layers]

    def logits(self, samples: torch.Tensor) -> torch.Tensor:
        """The (frames, tokens) outputs of the CTC head, for scaled (samples,)."""
        return self._run(samples, {}).logits[0]
