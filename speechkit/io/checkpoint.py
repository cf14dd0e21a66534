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

from speechkit.io.atomic import Location, is_stream, staged_file
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

State: TypeAlias = dict[str, Array]

# Only this number decides whether a checkpoint of another release resumes. Raise it whenever a trainer
# changes what it stores, or what its stored values mean.
_LAYOUT = 2
_UNNUMBERED_LAYOUT = 2  # of the files of release 0.1.0, which store no number


def _buffers(value: object) -> Iterator[Any]:
    """Yield bytes that spell out `value`, a nest of dataclasses, containers, arrays and plain values.

    A dataclass gives the values of its fields in order, and a mapping also gives its keys. Stored checkpoints
    hold checksums of these bytes, so the spelling must not change: a field that is added later has the
    metadata `checksummed=False`.
    """
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif is_dataclass(value):
        counted = (field for field in fields(value) if field.metadata.get("checksummed", True))
        yield from _buffers([getattr(value, field.name) for field in counted])
    elif isinstance(value, Mapping):
        yield from _buffers(sorted(value.items()))
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _buffers(item)
    else:
        yield f"{value!a},".encode()


def _checksum(value: object) -> str:
    """The SHA-256 of a nest of dataclasses, containers, arrays and plain values."""
    digest = hashlib.sha256()
    for buffer in _buffers(value):
        digest.update(buffer)
    return digest.hexdigest()


def nested(prefix: str, state: Mapping[str, Array]) -> State:
    """`state` with `prefix.` before each name, so that several states fit in one."""
    return {f"{prefix}.{name}": array for name, array in state.items()}


def part(prefix: str, state: Mapping[str, Array]) -> State:
    """The arrays of `state` whose names start with `prefix.`, without that prefix. It undoes `nested`."""
    start = f"{prefix}."
    return {name.removeprefix(start): array for name, array in state.items() if name.startswith(start)}


@dataclass(frozen=True)
class SavedStep:
    """The number of the last finished iteration or epoch, and the arrays that were saved after it."""

    step: int
    state: State


class Checkpoint:
    """The checkpoint file of one job. Call `resume` first, then `save` after each step.

    With no path, it saves nothing and never resumes.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._checksums: dict[str, str] = {}  # by the words with which a warning names a mismatch
        self._is_ours = self._has_warned = False

    def _difference(self, arrays: State) -> str | None:
        """Words for how the job that stored `arrays` differs from this one, or None if it does not."""
        if int(arrays.get("layout", _UNNUMBERED_LAYOUT)) != _LAYOUT:
            return "another version"
        stored = arrays["job"].tolist()[-2:]  # release 0.1.0 puts a checksum of its versions first
        pairs = zip(self._checksums.items(), stored, strict=True)
        return next((difference for (difference, ours), theirs in pairs if ours != theirs), None)

    def resume(self, unit: str, *, inputs: object, options: object) -> SavedStep | None:
        """The last step that was saved by a run with the same `inputs` and `options`, or None.

        Both are compared by checksum. `unit` names a step in the log, such as "iteration".
        """
        if self._path is None:
            return None
        self._checksums = {"other options": _checksum(options), "other inputs": _checksum(inputs)}
        try:
            with self._path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                if any(member.compress_type for member in stored.zip.infolist()):
                    raise ValueError("ours are never compressed, and so never larger than their file")
                arrays = dict(stored)
            difference = self._difference(arrays)
            step = 0 if difference else int(arrays["step"])
        except FileNotFoundError:
            return None
        except Exception:  # zipfile and NumPy answer damage with a dozen unrelated types
            log.warning("%s cannot be read, so training starts again", self._path)
            return None
        if difference:
            log.warning("%s is from a run with %s, so training starts again", self._path, difference)
            return None
        self._is_ours = True
        log.info("resuming after %s %d, from %s", unit, step, self._path)
        state = part("state", arrays)
        return SavedStep(
            step, {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in state.items()}
        )

    def save(self, step: int, state: Mapping[str, Array]) -> None:
        """Replace the file with `state`, the arrays that the job has after `step`.

        A failure is only a warning, since the job's output may still find room.
        """
        if self._path is None:
            return
        plain = {name: a.astype(str) if a.dtype.kind == "O" else a for name, a in state.items()}
        arrays: dict[str, Any] = {"layout": _LAYOUT, "step": step, "job": list(self._checksums.values())}
        arrays |= nested("state", plain)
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
        """Remove the file if it is this job's. Another job's stays, so a mistyped command costs no work."""
        if self._path is not None and self._is_ours:
            with suppress(OSError):
                self._path.unlink()


def is_named_file(output: Location) -> bool:
    """Whether `output` is a plain file, and neither a stream nor a Kaldi or HTK specifier."""
    return parse_specifier(output, writing=True) is None and not is_stream(output)


@contextmanager
def checkpoint_beside(output: Location) -> Iterator[Checkpoint]:
    """Give the checkpoint `OUTPUT.checkpoint`, and remove it when the block succeeds or refuses its input.

    The block must also commit the output. An output that is not a named file gets a checkpoint that saves
    nothing.
    """
    checkpoint = Checkpoint(Path(f"{output}.checkpoint") if is_named_file(output) else None)
    try:
        yield checkpoint
    except InputError:  # the same job would only be refused again
        checkpoint.discard()
        raise
    checkpoint.discard()
