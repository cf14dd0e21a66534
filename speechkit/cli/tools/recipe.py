"""Run a whole experiment, such as `quickstart`."""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click

import speechkit
from speechkit.cli.main import tool_names
from speechkit.io.atomic import scratch_folder
from speechkit.runtime.errors import InputError

_PACKAGE = Path(speechkit.__file__).parent
# A wheel holds the recipes inside the package, and a checkout beside it.
_RECIPES = (_PACKAGE if (_PACKAGE / "recipes").is_dir() else _PACKAGE.parent) / "recipes"
_NAMES = sorted(script.parent.name for script in _RECIPES.glob("*/run.sh"))


def _write_launchers(folder: Path) -> None:
    """Write a launcher for each tool into a folder: recipes call tools by name, and pip installs none."""
    for name in tool_names():
        launcher = folder / name
        launcher.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m speechkit {name} "$@"\n')
        launcher.chmod(0o755)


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
    with scratch_folder() as folder:
        _write_launchers(folder)
        command = [bash, str(_RECIPES / name / "run.sh"), *options]
        code = subprocess.run(
            command,
            env={**os.environ, "SPEECHKIT_BIN": str(folder), "SPEECHKIT_PYTHON": sys.executable},
            check=False,
        ).returncode
    if code:
        sys.exit(code if code > 0 else 128 - code)
