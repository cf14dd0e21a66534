"""A tool with two forms, which are told apart by the number of their arguments."""

from collections.abc import Callable
from copy import copy
from typing import Any

import click
from click.core import ParameterSource

from speechkit.cli.command import Tool


def _arguments(command: click.Command) -> list[click.Argument]:
    return [one for one in command.params if isinstance(one, click.Argument)]


def _count_arguments(command: click.Command, words: list[str]) -> int | None:
    """The number of arguments in a command line, or None if it has an option that `command` lacks."""
    options = {name: one for one in command.params if isinstance(one, click.Option) for name in one.opts}
    count, remaining = 0, list(words)
    while remaining and (word := remaining.pop(0)) != "--":
        name, equals, _ = word.partition("=")
        if word == "-" or not word.startswith("-"):
            count += 1
        elif (option := options.get(name.replace("_", "-"))) is None:
            return None
        elif not equals and (option.type is not click.BOOL or remaining[:1] in (["true"], ["false"])):
            del remaining[:1]
    return count + len(remaining)


class _TwoForms(Tool):
    """The long form of a tool, which hands a line with fewer arguments to the `short` one."""

    short: click.Command

    def _usages(self) -> list[str]:
        return [" ".join(one.human_readable_name for one in _arguments(form)) for form in (self.short, self)]

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        """The context of the form that `args` are in. The long one explains --help or an unknown option."""
        count = _count_arguments(self, args)
        if count == len(_arguments(self.short)) and not extra.get("resilient_parsing"):
            return self.short.make_context(info_name, args, parent, **extra)
        if count not in (None, len(_arguments(self))) and not extra.get("resilient_parsing"):
            raise click.UsageError(f"The arguments are {' or '.join(self._usages())}, but it got {count}.")
        return super().make_context(info_name, args, parent, **extra)

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write a line for each form."""
        for prefix, usage in zip(("Usage: ", "   or: "), self._usages(), strict=True):
            formatter.write_usage(ctx.command_path, f"[OPTIONS] {usage}", prefix)


def short_form(**metavars: str) -> Callable[[click.Command], click.Command]:
    """A decorator that gives a tool a second form, with only these of its arguments, under these names."""

    def decorate(command: click.Command) -> click.Command:
        both = _TwoForms(
            command.name,
            command.context_settings,
            command.callback,
            command.params,
            command.help,
            command.epilog,
        )
        both.short = copy(command)
        both.short.params = [
            copy(one) for one in command.params if isinstance(one, click.Option) or one.name in metavars
        ]
        for argument in _arguments(both.short):
            argument.metavar = metavars[str(argument.name)]
        return both

    return decorate


def given_options() -> dict[str, Any]:
    """The values of the running tool's options that the user gave, on the line or in a file, by name."""
    ctx = click.get_current_context()
    sources = (ParameterSource.COMMANDLINE, ParameterSource.DEFAULT_MAP)
    return {name: value for name, value in ctx.params.items() if ctx.get_parameter_source(name) in sources}
