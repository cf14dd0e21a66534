"""Arguments in the wrong order, recognised from the kinds of their files."""

import logging
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import permutations
from pathlib import Path

import click

from speechkit.cli.paths import FOLDERS, Role, roles
from speechkit.io.atomic import is_stream
from speechkit.io.commands import is_command
from speechkit.io.outputs.guard import PLAIN, may_replace
from speechkit.io.outputs.kinds import ARCHIVES, TEXTS, describe, folder_kind, kind_of
from speechkit.io.specifiers import parse_specifier
from speechkit.runtime.errors import InputError, OptionError

log = logging.getLogger(__name__)

_MISSING, _UNKNOWN = "missing", "unknown"
_WRONG, _POSSIBLE, _RIGHT = range(3)
_LEXICONS = {"lexicon", "pronunciations"}
_ANY_TEXT = set(TEXTS) - {"arpa", "grammar", "lexicon", "data-table"}

# For an input: the kinds that are plainly right, and the others that may be. An archive's is its own kind.
_READ: dict[str, tuple[set[str], set[str]]] = {
    "archive": ({*ARCHIVES, "table"}, {*TEXTS, "hdf5", "binary", *FOLDERS} - {"data"}),
    "features": ({"features", "table"}, {"numbers", "index", "hdf5"}),
    "transform": ({"transform"}, {"table", "index", "features"}),
    "lexicon": (_LEXICONS, _ANY_TEXT | {"binary"}),
    "transcripts": ({"data-table", "mlf", "text"}, _ANY_TEXT | {"binary"}),
    "language": ({"arpa", "text"}, _ANY_TEXT | {"lexicon", "binary"}),
    "grammar": ({"grammar"}, _ANY_TEXT),
    "nbest": ({"nbest"}, set(PLAIN)),
    "results": ({"results"}, {*PLAIN, *FOLDERS}),
    "textgrids": ({"textgrid"}, {*TEXTS, *FOLDERS, "binary"}),
    "data": ({"data"}, set()),
    "audio-index": ({"data", "wav.scp"}, _ANY_TEXT | {"audio"}),
    "recordings": ({"recordings", "data", "audio"}, {"binary", "folder"}),
    "folder": (set(), set(FOLDERS)),
    "foreign-model": (set(), {*TEXTS, *FOLDERS, "binary"}),
}


def _kind(value: str) -> str:
    """The kind of what an argument names, without reading any pipe."""
    with suppress(InputError, OSError, ValueError):
        if specifier := parse_specifier(value):
            if specifier.form == "htk":
                return _UNKNOWN
            value = specifier.path
        if is_command(value) or is_stream(value):
            return _UNKNOWN
        if (path := Path(value)).is_dir():
            return folder_kind(path)
        if path.exists():
            return kind_of(path, place=Path(os.path.realpath(path))) or _UNKNOWN
        return _UNKNOWN if set(value) & set("*?[") else _MISSING
    return _UNKNOWN


def _fit(role: Role, value: str, kind: str) -> int:
    """How well a file of `kind` suits an argument."""
    if role.is_output:
        suits = kind in (_MISSING, _UNKNOWN) or may_replace(role.written, kind, value)
        return _POSSIBLE if suits else _WRONG
    right, possible = _READ.get(role.holds, ({role.holds}, set()))
    return _RIGHT if kind in right else _POSSIBLE if kind in possible or kind == _UNKNOWN else _WRONG


class _Arguments:
    """The paths among a tool's arguments, and the order that suits their files best."""

    def __init__(self, ctx: click.Context) -> None:
        self._ctx = ctx
        self._roles = {
            parameter: role
            for parameter, role in roles(ctx.command).items()
            if isinstance(parameter, click.Argument) and role.holds != "name"
        }
        self._values = [str(ctx.params[str(parameter.name)]) for parameter in self._roles]
        self._kinds = [_kind(value) for value in self._values] if len(self._values) > 1 else [_UNKNOWN]
        self._given = tuple(range(len(self._values)))

    def _fits(self, order: tuple[int, ...]) -> list[int]:
        places = zip(self._roles.values(), order, strict=True)
        return [_fit(role, self._values[n], self._kinds[n]) for role, n in places]

    def _line(self, order: tuple[int, ...]) -> str:
        """The names of the arguments, and their values in `order`."""
        moved = dict(zip(self._roles, (self._values[n] for n in order), strict=True))
        arguments = [one for one in self._ctx.command.params if isinstance(one, click.Argument)]
        values = shlex.join(moved.get(one) or str(self._ctx.params[str(one.name)]) for one in arguments)
        return f"{' '.join(one.human_readable_name for one in arguments)}, so write: {values}"

    def _best_order(self) -> tuple[int, ...]:
        """The order that suits the files best and moves the fewest, and none to a place where it is wrong."""
        scores = {}
        for order in permutations(self._given):
            fits, moved = self._fits(order), [n for n in self._given if order[n] != n]
            if all(fits[n] != _WRONG for n in moved):
                scores[order] = -fits.count(_WRONG), sum(fits), -len(moved)
        return max(scores, key=scores.__getitem__)

    def swap(self, failure: InputError | None = None) -> InputError | None:
        """The error that shows a better order, if there is one.

        Before the tool's `failure`, only an input that is plainly of the wrong kind counts.
        """
        if (best := self._best_order()) == self._given:
            return None
        fits, better = self._fits(self._given), self._fits(best)
        moved = [n for n in self._given if best[n] != n]
        inputs = [n for n, role in enumerate(self._roles.values()) if n in moved and not role.is_output]
        wrong = [n for n in inputs if fits[n] == _WRONG]
        misplaced = [n for n in wrong if self._kinds[n] != _MISSING]
        if not misplaced and failure is None:
            return None
        gain = sum(better[n] - fits[n] for n in inputs)
        if not wrong and gain < (1 if any(fits[n] == _WRONG for n in moved) else 2):
            return None
        if wrong and not misplaced:  # a mistyped input, with the output of an earlier run, looks the same
            hint = f"If the arguments are swapped, their order is {self._line(best)}"
            if isinstance(failure, OptionError):
                return OptionError(f"{failure}. {hint}")
            return InputError(f"{self._values[wrong[0]]} does not exist; check the path. {hint}")
        first = (misplaced or [n for n in moved if self._kinds[n] != _UNKNOWN])[0]
        kind, role = self._kinds[first], list(self._roles.values())[first]
        verb = "is" if kind in ("data", "recordings") else "holds"
        wanted = (
            f", but this argument takes {describe(role.holds)}"
            if first in misplaced and role.holds in ARCHIVES
            else ""
        )
        return InputError(
            f"{self._values[first]} {verb} {describe(kind)}{wanted}: the arguments are swapped. "
            f"The order of the arguments is {self._line(best)}"
        )

    def warn_of_swapped_reference(self) -> None:
        """Warn if hypotheses stand where the reference should, which gives a wrong rate and no error."""
        is_scoring = [role.holds for role in self._roles.values()] == ["transcripts", "transcripts"]
        if is_scoring and self._kinds[0] in PLAIN and self._kinds[1] == "data-table":
            log.warning(
                "%s is a data directory's transcript. If the arguments are swapped, their order is %s",
                self._values[1],
                self._line((1, 0)),
            )


@contextmanager
def explaining_swaps(ctx: click.Context) -> Iterator[None]:
    """Refuse arguments that are plainly swapped, and blame a failure of the block on any that seem to be.

    The failure's own advice would be to mend a file that has nothing wrong with it.
    """
    arguments = _Arguments(ctx)
    if fault := arguments.swap():
        raise fault
    try:
        yield
    except InputError as failure:
        raise arguments.swap(failure) or failure from None
    arguments.warn_of_swapped_reference()
