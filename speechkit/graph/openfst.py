"""Composition, by OpenFst.

Transducers cross to kaldifst and back as OpenFst's binary files, since a Python call for each arc is slow.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import kaldifst
import numpy as np

from speechkit.graph.fst import Fst
from speechkit.io.atomic import scratch_folder
from speechkit.runtime.arrays import Array, concatenated_ranges
from speechkit.runtime.compiling.kernels import kernel

# Magic number, FST type, arc type, version, flags, properties, start, states, arcs.
_HEADER = struct.Struct("=ii6si8siiQqqq")
_MAGIC, _VERSION, _EXPANDED_AND_MUTABLE = 2125659606, 2, 3
_STATE, _ARC = 3, 4  # 32-bit words: final cost and a 64-bit count of arcs; input, output, cost and target


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with scratch_folder() as folder:
        yield folder / "fst"


def _export(fst: Fst) -> Any:
    """`fst` as kaldifst's StdVectorFst."""
    fst, first_arc = fst.by_source()
    states, arcs = len(fst.final), len(fst.source)
    words = np.zeros(_STATE * states + _ARC * arcs, np.int32)
    state_at = _STATE * np.arange(states) + _ARC * first_arc[:-1].astype(np.int64)
    words[state_at], words[state_at + 1] = fst.final.view(np.int32), np.diff(first_arc)
    arc_at = _STATE * (fst.source.astype(np.int64) + 1) + _ARC * np.arange(arcs)
    for field, values in enumerate((fst.input, fst.output, fst.cost.view(np.int32), fst.target)):
        words[arc_at + field] = values
    kind = (_MAGIC, 6, b"vector", 8, b"standard", _VERSION, 0, _EXPANDED_AND_MUTABLE)
    with _scratch_file() as path:
        with path.open("wb") as file:
            file.write(_HEADER.pack(*kind, fst.start, states, arcs))
            file.write(words.data)
        return kaldifst.StdVectorFst.read(str(path))


@kernel
def _state_places(words: Array, states: int) -> Array:
    """Where each state starts, among the 32-bit `words` of an OpenFst file's body."""
    places = np.zeros(states, np.int64)
    for state in range(1, states):
        places[state] = places[state - 1] + _STATE + _ARC * words[places[state - 1] + 1]
    return places


def _import(native: Any) -> Fst:
    """kaldifst's StdVectorFst as an `Fst`."""
    with _scratch_file() as path:
        if not native.write(str(path)):
            raise OSError(f"cannot write {path}")
        words = np.fromfile(path, np.int32, offset=_HEADER.size)
    state_at = _state_places(words, native.num_states)
    counts = words[state_at + 1]
    source = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    arc_at = state_at[source] + _STATE + _ARC * concatenated_ranges(0, counts)
    labels, output, cost, target = (words[arc_at + field] for field in range(_ARC))
    final = words[state_at].view(np.float32)
    return Fst(source, target, labels, output, cost.view(np.float32), final, native.start)


def compose(first: Fst, second: Fst) -> Fst | None:
    """`first` ∘ `second`, or None if no path leads through both."""
    left, right = _export(first), _export(second)
    kaldifst.arcsort(left, "olabel")
    kaldifst.arcsort(right, "ilabel")
    composed = kaldifst.StdVectorFst(kaldifst.compose(left, right))
    return _import(composed) if composed.num_states else None
