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
from speechkit.io.archive.shards import Shard, with_shard_mark
from speechkit.io.commands import is_command
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.errors import InputError, first_few


def matching_archives(source: str) -> list[str] | None:
    """The sorted archives that the pattern `source` matches, or None if it is no pattern.

    The name of a file that exists is never taken for a pattern.
    """
    specifier = parse_specifier(source)
    path = specifier.path if specifier else source
    if not re.search(r"[*?[]", path) or is_command(path) or os.path.lexists(path):
        return None
    if not (paths := sorted(glob.glob(path))):  # noqa: PTH207 (the pattern may be absolute)
        raise InputError(f"no file matches {path}; check the pattern")
    if commands := list(filter(is_command, paths)):
        raise InputError(f"{path} matches `{commands[0]}`, whose name reads as a command; rename that file")
    return [source.removesuffix(path) + match for match in paths]


def _require_all_shards(parts: Sequence[Archive], pattern: str) -> None:
    """Refuse the parts unless they are each shard of one job once, or none is marked as a shard.

    Archives with no mark, such as Kaldi's, can only be taken on trust.
    """
    names: dict[Shard | None, str] = {}
    for part in parts:
        if part.shard and part.shard in names:
            raise InputError(f"{names[part.shard]} and {part.name} are both shard {part.shard}; remove one")
        names[part.shard] = part.name
    by_count = {shard.count if shard else None: (shard, name) for shard, name in names.items()}
    if len(by_count) > 1:
        first, second, *_ = (
            f"{name} is {f'shard {s}' if s else 'no shard'}" for s, name in by_count.values()
        )
        raise InputError(f"{first}, but {second}; narrow the pattern {pattern}, or remove the stale files")
    (count,) = by_count
    if count is not None and len(names) < count:
        missing = (shard for n in range(1, count + 1) if (shard := Shard(n, count)) not in names)
        raise InputError(
            f"{pattern} lacks {count - len(names)} of its shards: {first_few(map(str, missing))}; "
            "run those jobs again, or wait for them"
        )


def _differing(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    """The sorted names whose values differ between two mappings, or which only one has."""
    return [name for name in sorted({*ours, *theirs}) if not np.array_equal(ours.get(name), theirs.get(name))]  # type: ignore[arg-type]


def _require_same_header(first: Archive, other: Archive) -> None:
    """Refuse two archives whose headers differ in anything but their shard."""
    ours, theirs = with_shard_mark(first.header, None), with_shard_mark(other.header, None)
    names = _differing(ours.attributes, theirs.attributes) or _differing(ours.shared, theirs.shared)
    if ours.kind != theirs.kind or names:
        what = first_few(names) if ours.kind == theirs.kind else "kind"
        raise InputError(
            f"{other.name} and {first.name} differ in {what}; "
            "make every part with the same options and models"
        )


def _interleaved(parts: Sequence[Archive]) -> Iterator[Entry]:
    """Yield the entries of all parts, merged by key, and refuse a key that two of them hold.

    Sorted parts give a sorted whole.
    """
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
    """Open one archive, or all that match a pattern as one. With `shard`, only its keys are read."""
    with ExitStack() as stack:
        if (matches := matching_archives(source)) is None:
            yield stack.enter_context(open_archive(source, kind)).for_shard(shard)
            return
        parts = [stack.enter_context(open_archive(match, kind)) for match in matches]
        _require_all_shards(parts, source)
        for part in parts[1:]:
            _require_same_header(parts[0], part)
        if shard:
            parts = [part.only(shard.holds) for part in parts]
        counts = [part.count for part in parts if part.count is not None]
        count = sum(counts) if len(counts) == len(parts) else None
        yield Archive(source, with_shard_mark(parts[0].header, shard), _interleaved(parts), count)
