"""The state of a long job after its last finished step, kept beside its output until that is written.

The file is NumPy's .npz, without pickle. Unlike HDF5 it has checksums, and it keeps each array's order in
memory, on which the rounding of a matrix product can depend.
"""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from speechkit import __version__
from speechkit.io.atomic import Location, is_stream, staged_file
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

State: TypeAlias = dict[str, Array]

_LAYOUT = 2  # rises whenever a trainer changes what it stores


def _pieces(thing: object) -> Iterator[Any]:
    """Buffers that together spell out a nest of dataclasses, containers, arrays and plain values."""
    if isinstance(thing, np.ndarray):
        yield f"{thing.dtype}{thing.shape}".encode()
        yield np.ascontiguousarray(thing).reshape(-1).view(np.uint8)
    elif is_dataclass(thing):
        yield from _pieces([getattr(thing, field.name) for field in fields(thing)])
    elif isinstance(thing, Mapping):
        yield from _pieces(sorted(thing.items()))
    elif isinstance(thing, list | tuple):
        yield b"[%d" % len(thing)
        for item in thing:
            yield from _pieces(item)
    else:
        yield f"{thing!a},".encode()


def _checksum(thing: object) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(thing):
        digest.update(piece)
    return digest.hexdigest()


def nested(prefix: str, state: Mapping[str, Array]) -> State:
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part(prefix: str, state: Mapping[str, Array]) -> State:
    """Undo `nested`."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in state.items() if name.startswith(start)}


@dataclass(frozen=True)
class Saved:
    step: int
    state: State


class Checkpoint:
    """With no path, it keeps nothing."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._job: dict[str, str] = {}
        self._is_ours = self._has_warned = False

    def resume(self, unit: str, *, inputs: object, options: object) -> Saved | None:
        """Say what the job is, and get what an earlier run of the very same job has saved."""
        if self._path is None:
            return None
        self._job = {
            "another version": _checksum([__version__, _LAYOUT, np.__version__]),
            "other options": _checksum(options),
            "other inputs": _checksum(inputs),
        }
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
            step, job = int(arrays["step"]), dict(zip(self._job, arrays["job"].tolist(), strict=True))
        except FileNotFoundError:
            return None
        except Exception:  # zipfile and NumPy answer damage with a dozen unrelated types
            log.warning("%s cannot be read, so training starts again", self._path)
            return None
        for difference, checksum in self._job.items():
            if job[difference] != checksum:
                log.warning("%s is from a run with %s, so training starts again", self._path, difference)
                return None
        self._is_ours = True
        log.info("resuming after %s %d, from %s", unit, step, self._path)
        state = part("state", arrays)
        return Saved(
            step, {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in state.items()}
        )

    def save(self, step: int, state: Mapping[str, Array]) -> None:
        """The job goes on if this fails, since its output may still find room."""
        if self._path is None:
            return
        plain = {name: a.astype(str) if a.dtype.kind == "O" else a for name, a in state.items()}
        arrays: dict[str, Any] = {"step": step, "job": list(self._job.values()), **nested("state", plain)}
        try:
            with staged_file(self._path) as staged, staged.open("wb") as file:
                np.savez(file, **arrays)
            self._is_ours = True
        except (OSError, InputError) as fault:
            if not self._has_warned:
                reason = getattr(fault, "strerror", None) or fault
                log.warning("training goes on without saving its progress to %s: %s", self._path, reason)
            self._has_warned = True

    def discard(self) -> None:
        """Another job's checkpoint stays, so that a mistyped command costs no work."""
        if self._path is not None and self._is_ours:
            with suppress(OSError):
                self._path.unlink()


def is_named_file(output: Location) -> bool:
    return parse_specifier(output, writing=True) is None and not is_stream(output)


@contextmanager
def checkpoint_beside(output: Location) -> Iterator[Checkpoint]:
    """The block must also commit the output. Only a named file has a place beside it."""
    checkpoint = Checkpoint(Path(f"{output}.checkpoint") if is_named_file(output) else None)
    try:
        yield checkpoint
    except InputError:  # the same job would only be refused again
        checkpoint.discard()
        raise
    checkpoint.discard()
