"""The `speechkit` command: finds a tool, runs it, and turns faults into one line and an exit code."""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

import click
from click.shell_completion import CompletionItem

from speechkit import __version__
from speechkit.cli.console import attach_console, say
from speechkit.cli.help_pages import WIDEST, HelpPages
from speechkit.cli.tool_names import advice_for
from speechkit.runtime import interrupts
from speechkit.runtime.errors import InputError, OptionError

_TOOLS = Path(__file__).with_name("tools")
_CLOSED_PIPE = 141  # the exit code that shells give for SIGPIPE, which Windows lacks

# The headings of `speechkit --help`, and the tools under each in the order of their use.
TOOL_GROUPS = {
    "Whole jobs": "align-corpus transcribe recipe train-recogniser",
    "Data": "import-corpus synth-corpus validate-data subset-data join-data augment-data",
    "Features": "compute-mfcc compute-fbank compute-mcep compute-lpc compute-embeddings apply-cmvn "
    "add-deltas splice-feats",
    "Training acoustic models": "train-gmm train-dnn train-vq train-discrete train-durations import-model",
    "Language models and graphs": "train-lm train-g2p grammar-info make-graph",
    "Search": "align decode decode-lr decode-lattices rescore-lattices",
    "Adaptation to speakers": "est-adaptation est-fsmaplr est-mllr est-vtln-warp adapt-durations "
    "apply-transform",
    "Adaptation to noise": "train-splice est-splice",
    "Structure-based recognition": "compute-structure train-structure enroll-words decode-structure",
    "Scoring and reports": "compute-wer compute-accuracy compare-alignments make-report plot-alignment",
    "Archives": "archive-info plot-archive copy-archive",
}


def tool_names() -> list[str]:
    """The sorted names of all tools, which are those of the modules in `tools/`."""
    return sorted(path.stem.replace("_", "-") for path in _TOOLS.glob("[a-z]*.py"))


class _Toolbox(click.Group):
    """The group of all tools. It imports only the one that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return tool_names()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import the tool called `cmd_name`, and give its command, or None if there is none."""
        if cmd_name not in tool_names():
            return None
        module = cmd_name.replace("-", "_")
        return getattr(import_module(f"speechkit.cli.tools.{module}"), module)

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        """Find the tool that `args` start with, or say which one was probably meant."""
        if args[0] not in tool_names() and not args[0].startswith("-") and not ctx.resilient_parsing:
            raise click.UsageError(f"No such command '{args[0]}'. {advice_for(args[0], tool_names())}")
        return super().resolve_command(ctx, args)

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list[CompletionItem]:
        """Complete a tool's name without importing any tool."""
        names = [CompletionItem(name) for name in tool_names() if name.startswith(incomplete)]
        return names + click.Command.shell_complete(self, ctx, incomplete)

    def make_context(self, *arguments: Any, **settings: Any) -> click.Context:
        try:
            return super().make_context(*arguments, **settings)
        except BrokenPipeError:  # from --help or --version
            raise click.exceptions.Exit(_CLOSED_PIPE) from None

    def invoke(self, ctx: click.Context) -> None:
        try:
            super().invoke(ctx)
        except BrokenPipeError:  # click would exit with 1, which here means bad input
            ctx.exit(_CLOSED_PIPE)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the tools by group, each with the first line of its source file, without importing any."""

        def summary(name: str) -> str:
            source = _TOOLS / f"{name.replace('-', '_')}.py"
            return source.read_text(encoding="utf-8").partition("\n")[0].strip('"')

        width = max(map(len, tool_names()))
        for heading, names in TOOL_GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), summary(name)) for name in names.split()])


@click.group(
    cls=_Toolbox,
    subcommand_metavar="TOOL [OPTIONS] INPUTS... OUTPUT",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": WIDEST},
)
@click.version_option(__version__, prog_name="speechkit")
def toolbox() -> None:
    """Speech recognition and speaker adaptation, as small tools that pipe into each other.

    `speechkit TOOL --help` explains a tool. `speechkit recipe quickstart` runs a whole experiment.
    """


def _every_help_page() -> dict[str, str]:
    """The help of every tool by name, and the list of tools under "".

    All are cached at once, since people seldom ask for the same page twice.
    """
    pages = {}
    for name in ["", *tool_names()]:
        # A tool with a broken library reports that when it is asked for itself.
        with suppress(Exception), redirect_stdout(io.StringIO()) as page:
            toolbox.main([*name.split(), "--help"], "speechkit", standalone_mode=False)
            pages[name] = page.getvalue()
    return pages


def _fail(message: str, code: int) -> int:
    """Print an error's one line, and return the exit `code`."""
    with suppress(OSError):  # standard error may be the closed pipe, or on the full disk
        say("error: " + message)
    return code


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit code."""
    name = arguments[0] if arguments and arguments[0] in tool_names() else "speechkit"
    with attach_console(name):
        try:
            code = toolbox.main(list(arguments) or ["--help"], "speechkit", standalone_mode=False)
            sys.stdout.flush()
        except click.ClickException as fault:
            return _fail(f"{' '.join(fault.format_message().split())} See `{name} --help`.", 2)
        except OptionError as fault:
            return _fail(str(fault), 2)
        except InputError as fault:
            return _fail(str(fault), 1)
        except (click.Abort, KeyboardInterrupt):
            return 128 + signal.SIGINT
        except BrokenPipeError:
            return _CLOSED_PIPE
        except MemoryError:
            return _fail("out of memory; use less data at a time, or lower --jobs", 1)
        except OSError as fault:
            place = f"{fault.filename}: " if fault.filename else ""
            reason = os.strerror(fault.errno) if fault.errno else fault
            return _fail(f"{place}{reason}; check the path, its rights and the free disk space", 1)
    return code or 0


def main(pages: HelpPages | None = None) -> NoReturn:
    """Set up the process, run its command line, and exit.

    `pages` is given if a tool's help was asked for and was not in the cache, which is then filled.
    """
    # Set before NumPy loads: the tools spread work over cores themselves, and idle BLAS threads spin.
    for library in ("OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # glibc keeps freed blocks up to the largest that it has seen. Otherwise each new array faults in anew.
    bytes(30 << 20)
    # Importing numba makes many objects and no garbage. Searching them, now and at exit, would take a
    # quarter of a short run.
    gc.set_threshold(200_000)
    with interrupts.stopping_quietly():
        code = run(sys.argv[1:])
        if code == 0 and pages and pages.need_saving():
            pages.save(_every_help_page())
    gc.freeze()
    if code:
        # Python flushes both streams as it exits, and would complain of a closed pipe.
        interrupts.silence(1)
        interrupts.silence(2)
    sys.exit(code)
