"""What every tool shares: Kaldi's option syntax, `--config`, and the common options."""

import dataclasses
import inspect
import math
import os
import re
import unicodedata
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, get_args, get_type_hints

import click
from click.shell_completion import CompletionItem

from speechkit.cli.console import say
from speechkit.cli.paths import check_outputs, roles
from speechkit.cli.swaps import explaining_swaps
from speechkit.io.outputs.guard import Guard, guarding
from speechkit.io.text.files import excerpt, nfc, read_lines
from speechkit.runtime.errors import OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, flag
from speechkit.runtime.parallel import available_cores
from speechkit.runtime.settings import commands_allowed, legacy_encoding

Callback = Callable[..., None]

CONFIGS = "speechkit.configs"  # where a context's `meta` lists the files given with --config
_OVERWRITE = "speechkit.overwrite"
_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|\u201c[^\u201d]*\u201d)\s*(#.*)?""")  # a value, and any comment


class Tool(click.Command):
    """A command that takes `--a_b` for `--a-b`, a bare boolean for true, and defaults from `--config`."""

    def _options(self) -> dict[str, click.Option]:
        """The tool's options, by each of their spellings."""
        return {name: p for p in self.params if isinstance(p, click.Option) for name in p.opts}

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse `args`, which may be in Kaldi's syntax or come from --config."""
        try:
            return super().parse_args(ctx, self._in_clicks_syntax(ctx, args))
        except BaseException:
            ctx.close()  # or --encoding and --no-commands would outlive the tool
            raise

    def invoke(self, ctx: click.Context) -> None:
        """Run the tool, unless its arguments are swapped or an output would destroy something."""
        with explaining_swaps(ctx), guarding(Guard(overwrite=ctx.meta.get(_OVERWRITE, False))) as guard:
            for path in ctx.meta[CONFIGS]:
                guard.note(Path(path))
            check_outputs(ctx, guard)
            super().invoke(ctx)

    def _in_clicks_syntax(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Rewrite Kaldi-style arguments for click, and read each `--config` into the context's defaults."""
        options = self._options()
        rewritten, configs = [], []
        remaining = list(args)
        while remaining and remaining[0] != "--":
            argument = remaining.pop(0)
            name, equals, value = argument.partition("=")
            name = name.replace("_", "-")
            if name not in options:
                rewritten.append(argument)
                continue
            if options[name].type is click.BOOL and not equals:
                equals, value = "=", remaining.pop(0) if remaining[:1] in (["true"], ["false"]) else "true"
            elif not equals and remaining:
                equals, value = "=", remaining.pop(0)
            if ctx.resilient_parsing:  # a line that is being completed, which bash has split at each `=`
                if value == "=" and remaining:
                    remaining.pop(0)
                continue
            if name == "--encoding" and equals:  # the option files need it before click would set it
                _set_encoding(ctx, options[name], options[name].type.convert(value, options[name], ctx))
            if name == "--config" and equals:
                configs.append(value)
            else:
                rewritten.append(name + equals + value)
        ctx.meta[CONFIGS] = configs
        ctx.default_map = {
            key: value for path in configs for key, value in self._read_config(path, ctx).items()
        }
        return rewritten + remaining

    def _read_config(self, path: str, ctx: click.Context) -> dict[str, Any]:
        """The converted values of an option file, by the names of their parameters."""
        options = self._options()
        values: dict[str, Any] = {}
        for number, line in read_lines(path, normalise=False):
            if not (setting := re.sub(r"#.*", "", line).strip()):
                continue
            name, equals, value = (part.strip() for part in setting.partition("="))
            name = re.sub("^-?[\u2013\u2014]-?", "--", name)  # the dash that an editor makes of --
            option = options.get(name.replace("_", "-"))
            if not name.startswith("--") or len(name.split()) > 1:
                raise OptionError(
                    f"{path}, line {number}: `{excerpt(setting)}` is not an option; write --name=value"
                )
            if option is None or name == "--config":
                raise OptionError(
                    f"{path}, line {number}: {self.name} has no option {name}; remove or mend it"
                )
            if not equals and option.type is not click.BOOL:
                raise OptionError(f"{path}, line {number}: {name} has no value; write {name}=value")
            if quoted := _QUOTED.fullmatch(line.partition("=")[2].strip() if equals else ""):
                value = quoted[1][1:-1]
            elif any(word.partition("=")[0].replace("_", "-") in options for word in value.split()[1:]):
                raise OptionError(f"{path}, line {number}: it holds several options; give each its own line")
            try:
                converted = option.type.convert(
                    self._as_meant(value, option) if equals else "true", option, ctx
                )
            except click.BadParameter as fault:
                raise OptionError(f"{path}, line {number}: {name}: {fault.message}") from None
            key = str(option.name)
            values[key] = [*values.get(key, []), converted] if option.multiple else converted
        return values

    def _as_meant(self, value: str, option: click.Option) -> str:
        """An option file's value without what an editor does to it: capitals, wide letters, a true minus."""
        if option in roles(self) and os.path.exists(value):  # noqa: PTH110 (never raises)
            return value  # a path keeps the Unicode form that it has on disk
        if option.type is click.STRING or option in roles(self):
            return nfc(value)
        plain = re.sub("[\u2212\u2013]", "-", unicodedata.normalize("NFKC", value))
        choices = {str(choice).lower(): str(choice) for choice in getattr(option.type, "choices", ())}
        return choices.get(plain.lower(), plain)


def _forbid_commands(ctx: click.Context, _: click.Parameter, forbidden: bool) -> None:
    """Apply `--no-commands` until the tool ends."""
    token = commands_allowed.set(not forbidden)
    ctx.call_on_close(lambda: commands_allowed.reset(token))


def _complete_path(ctx: click.Context, incomplete: str) -> list[CompletionItem]:
    """Leave it to the shell to complete the name of a file or a folder."""
    return [CompletionItem(incomplete, type="file")]


def tool(example: str) -> Callable[[Callback], click.Command]:
    """A decorator that makes a tool of a function, with `--config`, `--no-commands` and `--overwrite`.

    The function's name gives the tool's, its docstring is the help, and `example` ends the help.
    """

    def decorate(function: Callback) -> click.Command:
        config = click.option(
            "--config",
            metavar="FILE",
            expose_value=False,
            help="Read options from a file of --name=value lines. The command line wins.",
        )
        lines = "\n".join("  " + line for line in inspect.cleandoc(example).splitlines())
        name = function.__name__.replace("_", "-")
        settings = {"show_default": True}
        command = click.command(name, cls=Tool, epilog=f"\b\nExample:\n{lines}", context_settings=settings)
        no_commands = click.option(
            "--no-commands",
            type=click.BOOL,
            default=False,
            envvar="SPEECHKIT_NO_COMMANDS",
            metavar="[true|false]",
            callback=_forbid_commands,
            expose_value=False,
            help="Refuse the shell commands that a wav.scp or a Kaldi table may hold.",
        )
        overwrite = click.option(
            "--overwrite",
            type=click.BOOL,
            default=False,
            metavar="[true|false]",
            callback=lambda ctx, _, value: ctx.meta.update({_OVERWRITE: value}),
            expose_value=False,
            help="Let an output replace an input, or a file of another kind.",
        )
        made = config(no_commands(overwrite(command(function))))
        paths = {parameter for parameter, role in roles(made).items() if role.holds != "name"}
        for parameter in made.params:
            if parameter in paths or parameter.type is click.BOOL:  # an argument follows a bare boolean
                parameter.shell_complete = _complete_path  # type: ignore[method-assign]
        return made

    return decorate


def boolean_option(
    name: str, text: str, *, default: bool = False, hidden: bool = False
) -> Callable[[Callback], Callback]:
    """A decorator that adds a boolean option, given as `--name`, `--name=true` or `--name=false`."""
    return click.option(
        name, type=click.BOOL, default=default, metavar="[true|false]", help=text, hidden=hidden
    )


def option_group(
    parameter: str, group: type[Options], *, hidden: bool = False
) -> Callable[[Callback], Callback]:
    """Give a tool a flag for each field of `group`, and pass it the filled dataclass as `parameter`."""
    fields = dataclasses.fields(group)
    hints = get_type_hints(group)

    def decorate(function: Callback) -> Callback:
        @wraps(function)
        def collect(**values: Any) -> None:
            filled = group(**{field.name: values.pop(field.name) for field in fields})
            function(**values, **{parameter: filled})

        result: Callback = collect
        for field in reversed(fields):
            kind = (get_args(hints[field.name]) or [hints[field.name]])[0]  # `int | None` is an int
            text, choices = field.metadata["help"], field.metadata["choices"]
            if kind is bool:
                result = boolean_option(flag(field.name), text, default=bool(field.default), hidden=hidden)(
                    result
                )
            else:
                kind = click.Choice(choices) if choices else kind
                shown = {"help": text, "metavar": field.metadata["metavar"], "hidden": hidden}
                result = click.option(flag(field.name), type=kind, default=field.default, **shown)(result)
        return result

    return decorate


def counts_failures(function: Callback, default: float = 5.0) -> Callback:
    """Add `--max-failed`, pass the tool a `FailureCounter` as `failures`, and end with "done N, failed M"."""

    @wraps(function)
    def count(*, max_failed: float, **values: Any) -> None:
        if math.isnan(max_failed):  # which passes any check of range
            raise OptionError("--max-failed is nan, but must be a number")
        failures = FailureCounter(max_failed)
        function(**values, failures=failures)
        say(failures)

    return click.option(
        "--max-failed",
        type=click.FloatRange(0, 100),
        default=default,
        metavar="PERCENT",
        help="Fail if more than this percentage of the utterances is skipped.",
    )(count)


def _known_encoding(name: str) -> str:
    """Return the name of a text encoding, or raise ValueError if Python does not know it."""
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError(f"{name} is not a known text encoding.") from None
    return name


def _set_encoding(ctx: click.Context, _: click.Parameter, name: str | None) -> None:
    """Apply `--encoding` until the tool ends."""
    token = legacy_encoding.set(name)
    ctx.call_on_close(lambda: legacy_encoding.reset(token))


def jobs_option_with_note(effect: str) -> Callable[[Callback], Callback]:
    """A decorator that adds `--jobs`, whose help ends with `effect`: how results depend on it."""
    return click.option(
        "--jobs",
        type=click.IntRange(min=1),
        default=available_cores,
        envvar="SPEECHKIT_JOBS",
        metavar="N",
        show_default="$SPEECHKIT_JOBS, or the cores available",
        help=f"Cores to use. {effect}",
    )


jobs_option = jobs_option_with_note("Results do not depend on it.")
seed_option = click.option("--seed", type=int, default=0, help="Seed of the random numbers.")
encoding_option = click.option(
    "--encoding",
    metavar="NAME",
    type=_known_encoding,
    callback=_set_encoding,
    expose_value=False,
    help="Encoding of any text input that is not Unicode, such as shift_jis or latin-1.",
)
utt2spk_option = click.option(
    "--utt2spk",
    metavar="FILE",
    help="Lines of `utterance speaker`. Without it, each utterance is its own speaker.",
)
