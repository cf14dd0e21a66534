"""Kaldi's text tables (`ark,t:`)."""

import re
from typing import TextIO

import numpy as np

from speechkit.arrays import Array
from speechkit.errors import InputError
from speechkit.io.entries import Entry

_SPECIFIER = re.compile(r"((?:ark|scp|htk)(?:,[a-z]+)*|(?:[a-z]+,)+(?:ark|scp)):(.*)", re.DOTALL)


def split_specifier(location: str) -> tuple[set[str], str]:
    """Split `ark,t:out.txt` into its flags and its path. A plain path has no flags."""
    match = _SPECIFIER.fullmatch(location)
    return (set(match[1].split(",")), match[2]) if match else (set(), location)


def _row(values: Array) -> str:
    # str() of a NumPy scalar is the shortest text that reads back as the same number.
    return " ".join(map(str, values))


def write_text_entry(out: TextIO, entry: Entry) -> None:
    """Write a matrix or vector as Kaldi does. A stack of matrices is written as one, block under block."""
    array = entry.array
    if array.dtype.kind not in "fiu" or len(entry.key.split()) != 1:
        raise InputError(
            f"{entry.key!r} cannot go in a Kaldi table, which takes numbers and keys without spaces"
        )
    if array.ndim > 1:
        rows = np.concatenate(list(array)) if array.ndim > 2 else array
        out.write(f"{entry.key}  [" + "".join(f"\n  {_row(row.ravel())}" for row in rows) + " ]\n")
    elif array.dtype.kind == "f":
        out.write(f"{entry.key}  [ {_row(array.ravel())} ]\n")
    else:
        out.write(f"{entry.key} {_row(array.ravel())}\n")
