"""Transforms as `transform-feats` takes them: for each key, one D × (D + 1) matrix that maps features."""

import numpy as np

from speechkit.io.archive.entries import Entry, Header
from speechkit.runtime.errors import InputError

KALDI = "kaldi"  # the method of such transforms


def imported_header(first: Entry | None, name: str) -> Header:
    """The header for a Kaldi table of transforms, whose dimension is that of its `first` entry."""
    if first is None:
        raise InputError(f"{name} holds no transforms; check the step that made it")
    attributes = {"method": KALDI, "form": "affine", "keyed_by": "key", "dim": len(first.array)}
    return Header("transform", attributes)


def imported(entry: Entry, dim: int, name: str) -> Entry:
    """A Kaldi transform as an entry of shape (1, dim, dim + 1). A square matrix gets an offset of zero."""
    matrix = entry.array
    if not dim or matrix.shape not in ((dim, dim), (dim, dim + 1)):
        raise InputError(
            f"{name}: {entry.key} is {' × '.join(map(str, matrix.shape))}, but transforms are D × (D + 1) or "
            "D × D, all with one D; check the order of the arguments, or apply it with transform-feats"
        )
    with np.errstate(over="ignore"):
        affine = np.pad(matrix.astype(np.float32), ((0, 0), (0, dim + 1 - matrix.shape[1])))
    return Entry(entry.key, affine[None])


def obstacle(header: Header) -> str | None:
    """The reason why Kaldi's `transform-feats` could not apply an archive's transforms, or None."""
    form = header.attributes.get("form")
    if header.kind != "transform":
        return None
    if form == "means":
        return "they move a model's means, not features"
    if form not in ("affine", "projected"):
        return "they mix several maps in each frame"
    if "classes" in header.shared:
        return "each speaker has one for each regression class (--classes=1 gives a single one)"
    if "projection" in header.shared:
        return "they act after the model's LDA or STC"
    return None
