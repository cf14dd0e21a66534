"""The `--memory` option, of the tools that go through their data more than once."""

import re

import click

from speechkit.io.store import DEFAULT_MEMORY


def _parse_size(text: str) -> int:
    """The number of bytes in a size such as 500M or 4G. A bare number is in M."""
    if not (match := re.fullmatch(r"(\d+\.?\d*|\.\d+) *(?:([MGT])I?B?)?", str(text).strip().upper())):
        raise ValueError(f"{text} is not a size, such as 500M or 4G.")
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2] or "M")))


memory_option = click.option(
    "--memory",
    metavar="SIZE",
    type=_parse_size,
    default=f"{DEFAULT_MEMORY >> 20}M",
    envvar="SPEECHKIT_MEMORY",
    show_default=f"$SPEECHKIT_MEMORY, or {DEFAULT_MEMORY >> 20}M",
    help="Memory to stay within, such as 500M or 4G. Data that does not fit waits on disk, in $TMPDIR. "
    "Results do not depend on it.",
)
