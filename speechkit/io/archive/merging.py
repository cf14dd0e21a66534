"""Several archives, named by a pattern, read as one."""

import glob
import heapq
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import repeat
from typing import Any

import numpy as np

from speechkit.io.archive.access import Archive, open_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.archive.shards import Shard, marked
from speechkit.io.commands import is_command
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.errors import InputError, first_few


def _matches(source: str) -> list[str] | None:
    """None if `source` is no pattern. A file of that very name wins."""
    specifier = parse_specifier(source)
    path = specifier.path if specifier else source
    if not re.search(r"[*?[]", path) or is_command(path) or os.path.lexists(path):
        return None
    if not (found := sorted(glob.glob(path))):  # noqa: PTH207 (the pattern may be absolute)
        raise InputError(f"no file matches {path}; check the pattern")
    return [source.removesuffix(path) + one for one in found]


def _require_all_shards(parts: Sequence[Archive], pattern: str) -> None:
    """Archives with no mark, such as Kaldi's, can only be taken on trust."""
    names: dict[Shard | None, str] = {}
    for part in parts:
        if part.shard and part.shard in names:
            raise InputError(f"{names[part.shard]} and {part.name} are both shard {part.shard}; remove one")
        names[part.shard] = part.name
    kinds = {shard.count if shard else None: (shard, name) for shard, name in names.items()}
    if len(kinds) > 1:
        one, other, *_ = (f"{name} is {f'shard {s}' if s else 'no shard'}" for s, name in kinds.values())
        raise InputError(f"{one}, but {other}; narrow the pattern {pattern}, or remove the stale files")
    (count,) = kinds
    if count is not None and len(names) < count:
        missing = (shard for n in range(1, count + 1) if (shard := Shard(n, count)) not in names)
        raise InputError(
            f"{pattern} lacks {count - len(names)} of its shards: {first_few(map(str, missing))}; "
            "run those jobs again, or wait for them"
        )


def _differing(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    return [name for name in sorted({*ours, *theirs}) if not np.array_equal(ours.get(name), theirs.get(name))]  # type: ignore[arg-type]


def _require_same_header(first: Archive, other: Archive) -> None:
    ours, theirs = marked(first.header, None), marked(other.header, None)
    names = _differing(ours.attributes, theirs.attributes) or _differing(ours.shared, theirs.shared)
    if ours.kind != theirs.kind or names:
        what = first_few(names) if ours.kind == theirs.kind else "kind"
        raise InputError(
            f"{other.name} and {first.name} differ in {what}; "
            "make every part with the same options and models"
        )


def _interleaved(parts: Sequence[Archive]) -> Iterator[Entry]:
    """Sorted parts give a sorted whole."""
    sources: dict[str, str] = {}
    labelled = (zip(part, repeat(part.name)) for part in parts)
    for entry, name in heapq.merge(*labelled, key=lambda pair: pair[0].key):
        if entry.key in sources:
            raise InputError(
                f"the key {entry.key} is in both {sources[entry.key]} and {name}; "
                "merge parts that do not overlap"
            )
        sources[entry.key] = name
        yield entry


@contextmanager
def open_merged(source: str, kind: str | None = None, shard: Shard | None = None) -> Iterator[Archive]:
    """Open one archive, or all that match a pattern, and keep to `shard` of the whole."""
    with ExitStack() as stack:
        if (matches := _matches(source)) is None:
            yield stack.enter_context(open_archive(source, kind)).within(shard)
            return
        parts = [stack.enter_context(open_archive(match, kind)) for match in matches]
        _require_all_shards(parts, source)
        for part in parts[1:]:
            _require_same_header(parts[0], part)
        if shard:
            parts = [part.only(shard.holds) for part in parts]
        counts = [part.count for part in parts if part.count is not None]
        count = sum(counts) if len(counts) == len(parts) else None
        yield Archive(source, marked(parts[0].header, shard), _interleaved(parts), count)
