"""Finding a pretrained network's files, by its name on the hub or in a folder. It needs no PyTorch."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from speechkit.features.pretrained.weights import (
    CONFIG,
    PREPROCESSOR,
    StoredTensor,
    damaged_file,
    digest,
    list_tensors,
    no_safetensors,
    read_settings,
    weight_files,
)
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError

DEFAULT_NETWORK = "facebook/wav2vec2-base-960h"
# The values of model_type whose networks take a waveform through convolutions and then a transformer.
FAMILY = (
    "wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat", "wav2vec2-conformer",
    "sew", "sew-d",
)  # fmt: skip
_PACKAGES = ("torch", "transformers", "huggingface_hub")
_HUB_NAME = re.compile(r"(\w[\w.-]{0,95}/)?\w([\w.-]{0,94}\w)?", re.ASCII)


@dataclass(frozen=True)
class NetworkCheckpoint:
    """The files of one pretrained network, on this machine."""

    name: str  # on the hub, or the absolute path of a folder
    revision: str  # the hub's commit, or a digest of a folder's weights and settings
    folder: Path
    config: Mapping[str, Any] = field(compare=False, repr=False)  # config.json

    @cached_property
    def tensors(self) -> Mapping[str, StoredTensor]:
        """Where each of its weights is stored, by name."""
        return {name: at for path in weight_files(self.folder) for name, at in list_tensors(path).items()}

    @cached_property
    def _preprocessor(self) -> Mapping[str, Any]:
        alone, joint = (self.folder / file for file in PREPROCESSOR)
        nested = read_settings(joint) if joint.is_file() else {}
        for settings in (nested.get("feature_extractor"), nested.get("audio_processor")):
            if isinstance(settings, dict):
                return settings
        if not alone.is_file():
            raise InputError(
                f"{self.name} has no {alone.name}, which gives the sample rate and the scaling of its audio; "
                "save its feature extractor beside it"
            )
        return read_settings(alone)

    @property
    def rate(self) -> int:
        """The sample rate that the network takes, in Hz."""
        rate = self._preprocessor.get("sampling_rate", 16000)
        if type(rate) is not int or rate not in limits.SAMPLE_RATES:
            raise damaged_file(self.folder / PREPROCESSOR[0], "its sampling_rate is not a sample rate")
        return rate

    @property
    def normalises(self) -> bool:
        """Whether the network takes each waveform scaled to zero mean and unit variance."""
        return bool(self._preprocessor.get("do_normalize", True))

    @property
    def stride(self) -> int:
        """The samples from one frame of a hidden layer to the next."""
        return math.prod(self.config["conv_stride"])

    @property
    def window(self) -> int:
        """The samples from which the convolutions make one frame."""
        kernels, strides = self.config["conv_kernel"], self.config["conv_stride"]
        return 1 + sum((kernel - 1) * math.prod(strides[:place]) for place, kernel in enumerate(kernels))

    @property
    def depth(self) -> int:
        """The number of transformer layers."""
        return self.config["num_hidden_layers"]

    @property
    def width(self) -> int:
        """The number of columns in a hidden layer."""
        return self.config["hidden_size"]

    @property
    def has_head(self) -> bool:
        """Whether it has a CTC head, and so can give words as well as hidden layers."""
        return "lm_head.weight" in self.tensors

    def require_head(self) -> None:
        """Raise an `InputError` unless it has a CTC head."""
        if not self.has_head:
            raise InputError(
                f"{self.name} has no CTC head, so it gives embeddings but no words; name a checkpoint "
                f"that was fine-tuned for recognition, such as {DEFAULT_NETWORK}, or use train-recogniser"
            )

    def require_layer(self, layer: int) -> None:
        """Raise an `InputError` unless the hidden layer `layer` can serve as features."""
        if self.config["model_type"].startswith("sew"):
            raise InputError(f"the hidden layers of {self.name} are pooled in time; name another network")
        if not 0 <= layer <= self.depth:
            raise InputError(f"{self.name} has no layer {layer}; choose one from 0 to {self.depth}")


def is_available() -> bool:
    """Whether the extra [pretrained] is installed. It imports none of it."""
    return all(find_spec(package) is not None for package in _PACKAGES)


def missing_extra(reason: str = "is not installed") -> InputError:
    """The error for an extra [pretrained] that cannot be used."""
    return InputError(
        f"a pretrained network needs the extra [pretrained], which {reason}; "
        "run `pip install 'speechkit[pretrained]'`, or in a checkout `pip install -e '.[pretrained]'`"
    )


def find_checkpoint(name: str, revision: str | None = None) -> NetworkCheckpoint:
    """Find the checkpoint `name`, a folder or a name on the hub, and download it unless it is cached.

    On the hub, `revision` is a commit, branch or tag. For a folder it is the digest that the files must have.
    """
    if not is_available():
        raise missing_extra()
    path = Path(name).expanduser() if name.startswith("~/") else Path(name)
    is_commit = re.fullmatch("[0-9a-f]{40}", revision or "") and _HUB_NAME.fullmatch(name)
    if name and path.is_dir() and not is_commit:
        return _in_folder(path.resolve(), revision)
    if path.is_file() and not is_commit:
        raise InputError(f"{name} is a file, but a network is a folder with {CONFIG}, or a name on the hub")
    if not _HUB_NAME.fullmatch(name) or "--" in name or ".." in name:
        raise InputError(f"there is no folder {name}; give a network's folder, or its name on the hub")
    from speechkit.features.pretrained import hub

    folder = hub.cached_folder(name, revision) or hub.download(
        name, revision, lambda folder: _read_config(name, folder)
    )
    return NetworkCheckpoint(name, folder.name, folder, _read_config(name, folder))


def _in_folder(folder: Path, revision: str | None) -> NetworkCheckpoint:
    """The checkpoint in a folder of the user's, which must have the digest `revision` if that is given."""
    if not (folder / CONFIG).is_file():
        raise InputError(
            f"{folder} has no {CONFIG}; give the folder that transformers' save_pretrained wrote"
        )
    config = _read_config(str(folder), folder)
    if not (weights := weight_files(folder)):
        raise no_safetensors(str(folder), has_pickle=any(folder.glob("*.bin")))
    for path in weights:
        if not path.is_file():
            raise InputError(f"{folder} lacks {path.name}, a part of its weights; copy the whole folder")
        list_tensors(path)
    files = [*weights, *(folder / file for file in (CONFIG, *PREPROCESSOR) if (folder / file).is_file())]
    actual = _digest(tuple((path, path.stat().st_size, path.stat().st_ctime_ns) for path in files))
    if revision not in (None, actual):
        raise InputError(
            f"the network in {folder} has changed: its revision is {actual}, not {revision}; "
            "put the old files back, or make the features and their models again"
        )
    return NetworkCheckpoint(str(folder), actual, folder, config)


@lru_cache(8)
def _digest(files: tuple[tuple[Path, int, int], ...]) -> str:
    """The digest of some files, cached by their paths, sizes and times."""
    return digest(path for path, _, _ in files)


def _read_config(name: str, folder: Path) -> dict[str, Any]:
    """The config.json of the checkpoint `name`, which must be of the family."""
    config = read_settings(folder / CONFIG)
    if (kind := config.get("model_type")) not in FAMILY:
        raise InputError(
            f"{name} is a network of the kind {str(kind)[:40]!r}, but only the wav2vec 2.0 family is taken "
            f"(wav2vec 2.0, HuBERT, WavLM, data2vec, MMS); name one such as {DEFAULT_NETWORK}"
        )
    for setting in ("num_hidden_layers", "hidden_size", "conv_kernel", "conv_stride"):
        value = config.get(setting)
        sizes = value if isinstance(value, list) and value else [value]
        if isinstance(value, list) != setting.startswith("conv") or not all(
            type(size) is int and 0 < size < 1 << 16 for size in sizes
        ):
            raise damaged_file(folder / CONFIG, f"it has no valid {setting}")
    return config
