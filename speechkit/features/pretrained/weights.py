"""The safetensors files of a checkpoint: which tensors they hold and where. It needs no PyTorch."""

import hashlib
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from speechkit.runtime.errors import InputError

CONFIG = "config.json"
PREPROCESSOR = ("preprocessor_config.json", "processor_config.json")  # either says how audio is prepared
WEIGHTS = "model.safetensors"
SHARD_INDEX = "model.safetensors.index.json"
_LONGEST_HEADER = 10**8  # bytes, as the format says
_FLOAT_BYTES = {"F64": 8, "F32": 4, "F16": 2, "BF16": 2}


@dataclass(frozen=True)
class StoredTensor:
    """The place of one tensor in a safetensors file."""

    path: Path
    dtype: str  # as the format names it: F32, BF16 and so on
    shape: tuple[int, ...]
    start: int  # bytes from the start of the file
    size: int  # bytes


def damaged_file(path: Path, fault: str) -> InputError:
    """The error for a checkpoint's file that has this `fault`."""
    return InputError(f"{path} is damaged: {fault}; delete it, and download or save the network again")


def read_settings(path: Path) -> dict[str, Any]:
    """The object in one of a checkpoint's JSON files."""
    try:
        settings = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        settings = None
    if not isinstance(settings, dict):
        raise damaged_file(path, "it is not a JSON object")
    return settings


def weight_files(folder: Path) -> list[Path]:
    """The files that should hold the weights of the checkpoint in `folder`: one, its shards, or none."""
    if (folder / WEIGHTS).is_file():
        return [folder / WEIGHTS]
    if not (folder / SHARD_INDEX).is_file():
        return []
    shards = read_settings(folder / SHARD_INDEX).get("weight_map")
    if not (isinstance(shards, dict) and shards and all(map(_is_shard_name, shards.values()))):
        raise damaged_file(folder / SHARD_INDEX, "it does not list safetensors files beside it")
    return [folder / name for name in sorted(set(shards.values()))]


def _is_shard_name(name: object) -> bool:
    return isinstance(name, str) and name.endswith(".safetensors") and Path(name).name == name


def list_tensors(path: Path) -> dict[str, StoredTensor]:
    """The tensors of a safetensors file, by name. A file that is cut short is an `InputError`."""
    with path.open("rb") as file:
        length, total = int.from_bytes(file.read(8), "little"), path.stat().st_size
        if not 2 <= length <= min(_LONGEST_HEADER, total - 8):
            raise damaged_file(path, "it is not a safetensors file (perhaps only a Git LFS pointer)")
        header = file.read(length)
    tensors = {}
    try:
        for name, entry in json.loads(header).items():
            if name != "__metadata__":
                start, stop = map(int, entry["data_offsets"])
                shape, each = tuple(map(int, entry["shape"])), _FLOAT_BYTES.get(entry["dtype"])
                if min(start, *shape, 0) < 0 or (each and each * math.prod(shape) != stop - start):
                    raise ValueError
                if 8 + length + stop > total:
                    raise damaged_file(path, "it is cut short")
                tensors[name] = StoredTensor(path, entry["dtype"], shape, 8 + length + start, stop - start)
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise damaged_file(path, "its table of tensors cannot be read") from None
    return tensors


def digest(paths: Iterable[Path]) -> str:
    """A digest of the contents of these files, as `sha256:` and 32 hexadecimal digits."""
    whole = hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return "sha256:" + whole.hexdigest()[:32]


def no_safetensors(name: str, *, has_pickle: bool) -> InputError:
    """The error for a checkpoint that has no safetensors weights."""
    if not has_pickle:
        return InputError(f"{name} has no {WEIGHTS}; give a checkpoint that has its weights in that form")
    return InputError(
        f"{name} has its weights only as a .bin file, which can run code when it is read; "
        "if you trust it, convert it to safetensors with transformers' save_pretrained and give that folder"
    )
