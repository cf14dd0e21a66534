"""Checkpoints on the Hugging Face hub: finding one in the hub's cache, and downloading what it needs."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import huggingface_hub as hub
from huggingface_hub import constants, errors
from huggingface_hub.utils import are_progress_bars_disabled, disable_progress_bars, enable_progress_bars

from speechkit.features.pretrained.weights import (
    CONFIG,
    PREPROCESSOR,
    SHARD_INDEX,
    WEIGHTS,
    list_tensors,
    no_safetensors,
    weight_files,
)
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

_TOKENS = ("vocab.json", "tokenizer_config.json")
_SMALL_FILES = (*PREPROCESSOR, *_TOKENS, "special_tokens_map.json", "added_tokens.json")


def _absence_mark(folder: Path, file: str) -> Path:
    """The file by which the hub's cache records that the snapshot `folder` has no such `file`."""
    return folder.parents[1] / ".no_exist" / folder.name / file


def cached_folder(name: str, revision: str | None) -> Path | None:
    """The cache's folder for this checkpoint, or None unless it has all that is needed. It stays offline."""
    config = hub.try_to_load_from_cache(name, CONFIG, revision=revision)
    if not isinstance(config, str):
        return None
    folder = Path(config).parent
    weights = weight_files(folder)
    if not weights or not all(path.is_file() for path in weights):
        return None

    def is_settled(file: str) -> bool:
        return (folder / file).is_file() or _absence_mark(folder, file).is_file()

    # Another program may have fetched the weights alone.
    has_head = any("lm_head.weight" in list_tensors(path) for path in weights)
    has_settings = any((folder / file).is_file() for file in PREPROCESSOR)
    needed = (*(() if has_settings else PREPROCESSOR), *(_TOKENS if has_head else ()))
    return folder if all(map(is_settled, needed)) else None


@contextmanager
def _quiet() -> Iterator[None]:
    """Turn off the progress bars and the log of the hub's client."""
    logger, was_quiet = logging.getLogger("huggingface_hub"), are_progress_bars_disabled()
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    if not was_quiet:
        disable_progress_bars()
    try:
        yield
    finally:
        logger.setLevel(level)
        if not was_quiet:
            enable_progress_bars()


def download(name: str, revision: str | None, check_config: Callable[[Path], object]) -> Path:
    """Download a checkpoint's settings, tokens and safetensors weights, and return its folder in the cache.

    `check_config` gets the folder before any weights are fetched, and raises if they are not wanted.
    """
    try:
        with _quiet():
            return _download(name, revision, check_config)
    except InputError:
        raise
    except errors.GatedRepoError:
        raise InputError(
            f"the network {name} is gated; accept its terms on the hub, and log in with `hf auth login`"
        ) from None
    except errors.RevisionNotFoundError:
        raise InputError(f"the network {name} has no revision {revision}; check it on the hub") from None
    except Exception as fault:  # the client's errors are those of whichever HTTP library it uses
        if getattr(getattr(fault, "response", None), "status_code", None) in (401, 403, 404):
            raise InputError(
                f"{name} is neither a folder here nor a network that the hub offers; check the spelling, "
                "or log in with `hf auth login` if it is private"
            ) from None
        reason = (str(fault).strip().splitlines() or [type(fault).__name__])[0][:160]
        raise InputError(
            f"could not download the network {name} ({reason}); check the connection and try again, "
            "or give a folder that holds it"
        ) from None


def _download(name: str, revision: str | None, check_config: Callable[[Path], object]) -> Path:
    listing = hub.model_info(name, revision=revision, timeout=max(30, constants.HF_HUB_DOWNLOAD_TIMEOUT))
    offered = {file.rfilename for file in listing.siblings or ()}
    if CONFIG not in offered:
        raise InputError(f"{name} has no {CONFIG}, so it is no transformers checkpoint; name one that is")
    folder = Path(hub.hf_hub_download(name, CONFIG, revision=revision)).parent
    commit = folder.name
    check_config(folder)
    if offered.isdisjoint((WEIGHTS, SHARD_INDEX)):
        raise no_safetensors(name, has_pickle=any(file.endswith(".bin") for file in offered))
    for file in (*_SMALL_FILES, *(() if WEIGHTS in offered else (SHARD_INDEX,))):
        if file in offered:
            hub.hf_hub_download(name, file, revision=commit)
        else:
            _absence_mark(folder, file).parent.mkdir(parents=True, exist_ok=True)
            _absence_mark(folder, file).touch()
    weights = [folder / WEIGHTS] if WEIGHTS in offered else weight_files(folder)
    if missing := [path.name for path in weights if not path.is_file()]:
        log.info("downloading %s (%s) to %s, once", name, _size(name, missing, commit), folder.parents[2])
    for file in missing:
        hub.hf_hub_download(name, file, revision=commit)
    return folder


def _size(name: str, files: list[str], commit: str) -> str:
    """The total size of these files on the hub, in words."""
    with suppress(Exception):  # the download will report any fault that matters
        sizes = [
            hub.get_hf_file_metadata(hub.hf_hub_url(name, file, revision=commit)).size or 0 for file in files
        ]
        if all(sizes):
            return f"{max(1, round(sum(sizes) / 1e6)):,} MB"
    return "of unknown size"
