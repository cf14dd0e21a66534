"""The one rule for outputs: each replaces only a file of its own kind, and nothing that the run reads."""

import filecmp
import os
import re
import stat
from collections.abc import Collection, Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from speechkit.io.outputs.kinds import ARCHIVES, TEXTS, describe, kind_of, read_head
from speechkit.runtime.errors import InputError

PLAIN = frozenset({"text", "numbers", "pronunciations"})  # what lines of `key word ...` may look like
_FEWEST_WORDS = 10  # different first words, from which a text is plainly no table of utterances

# A file that has an output's own suffix, and holds nothing that can be recognised, is a damaged one.
_SUFFIXES = {
    **dict.fromkeys(ARCHIVES, (".h5", ".hdf5")),
    "table": (".ark",),
    "index": (".scp",),
    "picture": (".png",),
    "binary": (".checkpoint", ".htk"),
    "arpa": (".arpa",),
    "html": (".html",),
    "mlf": (".mlf",),
    "ctm": (".ctm",),
    "textgrid": (".textgrid",),
    "subtitles": (".srt", ".vtt"),
    "json": (".json",),
}


def identity(file: Path | IO[Any] | None) -> Hashable | None:
    """What is equal for every name of one ordinary file, links included. None for anything else."""
    with suppress(OSError, ValueError, AttributeError):
        status = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())  # type: ignore[union-attr]
        if stat.S_ISREG(status.st_mode) and status.st_ino:
            return status.st_dev, status.st_ino
        if stat.S_ISREG(status.st_mode) and isinstance(file, Path):  # some network drives number no files
            return os.path.normcase(file.resolve())
    return None


def may_replace(kinds: Collection[str], old: str | None, name: str) -> bool:
    """Whether an output that is one of `kinds` may replace the file `name`, whose kind is `old`."""
    if old is None or old in kinds or (old == "table" and not {"features", "transform"}.isdisjoint(kinds)):
        return True
    suffixes = tuple(suffix for kind in kinds for suffix in _SUFFIXES.get(kind, ()))
    return old in ("text", "binary") and name.lower().endswith(suffixes)


def _first_column(path: Path) -> set[bytes]:
    """The first words of the lines in the first megabyte of a text file, which may be compressed."""
    return {word for line in read_head(path, 1 << 20).splitlines() for word in line.split()[:1]}


def _share_of_ids(first_words: Collection[bytes]) -> float:
    """The share of these that have a digit, an underscore or a hyphen, as ids do and words seldom."""
    return sum(bool(re.search(rb"[\d_-]", word)) for word in first_words) / max(1, len(first_words))


def _is_table_over_words(staged: Path, target: Path) -> bool:
    """Whether lines that start with ids would replace prose or a list of words."""
    old = _first_column(target)
    return (
        len(old) >= _FEWEST_WORDS and _share_of_ids(old) < 0.2 and _share_of_ids(_first_column(staged)) > 0.8
    )


@dataclass
class Guard:
    """What one run reads, and what it may therefore not write."""

    overwrite: bool = False  # turns the rule off
    override: str = "add --overwrite"  # how messages say to do that
    in_place: set[Hashable] = field(default_factory=set)  # the inputs that the tool rewrites by design
    self_kept: set[Path] = field(default_factory=set)  # folders whose tool sets changed files aside itself
    at_end: ExitStack = field(default_factory=ExitStack)  # closes once every input has been closed
    _inputs: dict[Hashable, Path | None] = field(default_factory=dict)

    def note(self, source: Path | IO[Any] | None) -> None:
        """Record that the run reads a file, which is named or already open."""
        if (key := identity(source)) is not None:
            self._inputs[key] = source.absolute() if isinstance(source, Path) else None

    def reads(self, file: Path | IO[Any]) -> bool:
        """Whether `file` is an input, under any name."""
        if (key := identity(file)) not in self._inputs:
            return False
        source = self._inputs[key]
        return source is None or identity(source) == key  # a deleted file's number is used again

    def refusal(self, fault: str) -> InputError:
        """The error for an output that breaks the rule."""
        return InputError(f"{fault}; give the output another name, or {self.override}")

    def check_input(self, target: Path) -> None:
        """Refuse an output that is an input, unless the tool rewrites that by design."""
        if not self.overwrite and self.reads(target) and identity(target) not in self.in_place:
            raise self.refusal(f"{target} is an input, and would be overwritten")

    def check(self, target: Path, kinds: Collection[str]) -> None:
        """Refuse an output, before it is made, that will be one of `kinds`. With none, any may be right."""
        self.check_input(target)
        if kinds and not self.overwrite:
            self._check_kind(target, kinds, kind_of(target, place=target.resolve()))

    def _check_kind(self, target: Path, kinds: Collection[str], old: str | None) -> None:
        if not may_replace(kinds, old, target.name):
            raise self.refusal(f"{target} holds {describe(str(old))}, and would be overwritten")

    def check_finished(self, staged: Path, target: Path, *, in_folder: bool = False) -> None:
        """Refuse to put the finished file `staged` in the place of `target`, if the rule forbids that.

        A file `in_folder` was named by the tool and not by the user, so its name tells its kind too.
        """
        if self.overwrite or identity(target) is None:
            return
        with suppress(OSError):
            if filecmp.cmp(staged, target, shallow=False):
                return
        self.check_input(target)
        place = target.resolve()
        old, new = kind_of(target, place=place), kind_of(staged, place=place if in_folder else None)
        if in_folder and kind_of(staged, place=staged) == "data-table":
            new = "data-table"  # even if the folder is not yet a data directory
        kinds = {str(new)}
        if new is None:  # an empty list
            kinds = {"text", "numbers", "table", "index", "ctm", "nbest", "labels", "subtitles"}
        elif new == "table":
            kinds |= {"features", "transform", "numbers"}
        elif new in PLAIN:
            kinds = {"text", "numbers", "table"} if new == "numbers" else {"text", "numbers"}
        if old == "pronunciations" and new in TEXTS:
            # Hypotheses can look like a lexicon, but then they are of the same utterances.
            keys = _first_column(target)
            if in_folder or 2 * len(keys & _first_column(staged)) >= len(keys):
                return
        if old == "text" and new in PLAIN and not in_folder and _is_table_over_words(staged, target):
            raise self.refusal(f"{target} holds words with no utterance ids, and would be overwritten")
        self._check_kind(target, kinds, old)


_active: ContextVar[Guard | None] = ContextVar("guard", default=None)


def active_guard() -> Guard:
    """The guard of this run. Outside any, one that allows everything."""
    return _active.get() or Guard(overwrite=True)


def is_guarded() -> bool:
    """Whether a guard is in force."""
    return _active.get() is not None


@contextmanager
def guarding(guard: Guard) -> Iterator[Guard]:
    """Within the block, every output obeys `guard`."""
    token = _active.set(guard)
    try:
        with guard.at_end:
            yield guard
    finally:
        _active.reset(token)
