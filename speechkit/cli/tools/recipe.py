"""Run a whole experiment, such as `quickstart`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import click

import speechkit
from speechkit.cli.main import tool_names
from speechkit.runtime import interrupts
from speechkit.runtime.errors import InputError

_PACKAGE = Path(speechkit.__file__).parent
# A wheel holds the recipes inside the package, and a checkout beside it.
_RECIPES = (_PACKAGE if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent) / "recipes"
_NAMES = sorted(script.parent.name for script in _RECIPES.glob("*/run.sh"))


def _run_script(command: list[str]) -> int:
    """Run a recipe's script, and return its exit code. If this tool is stopped, it stops the script first."""
    tools = {"SPEECHKIT_TOOLS": " ".join(tool_names()), "SPEECHKIT_PYTHON": Path(sys.executable).as_posix()}
    script = None
    try:
        with interrupts.held():
            script = subprocess.Popen(command, env=os.environ | tools)
            interrupts.on_forced_exit(script.terminate)
        return script.wait()
    finally:
        if script is not None:
            with interrupts.held():
                script.terminate()  # it passes that on to its tools, and waits for them
                script.wait()


@click.command(
    context_settings={"allow_interspersed_args": False},
    epilog="\b\nExample:\n  speechkit recipe quickstart\n  speechkit recipe an4 --corpus ~/an4",
)
@click.argument("name", type=click.Choice(_NAMES))
@click.argument("options", nargs=-1, type=click.UNPROCESSED)
def recipe(name: str, options: tuple[str, ...]) -> None:
    """Run the named recipe from any folder. `speechkit recipe NAME --help` lists its OPTIONS."""
    if (bash := shutil.which("bash")) is None:
        raise InputError("recipes are bash scripts, but bash is not on PATH; install it")
    code = _run_script([bash, (_RECIPES / name / "run.sh").as_posix(), *options])
    if code:
        sys.exit(code if code > 0 else 128 - code)
