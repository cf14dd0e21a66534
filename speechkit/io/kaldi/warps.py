"""Kaldi's tables of VTLN warp factors: lines of `speaker warp`, or of `utterance warp`."""

import math
import re
from collections.abc import Mapping
from typing import TextIO

from speechkit.io.archive.scripts import split_fields
from speechkit.io.atomic import Location
from speechkit.io.specifiers import text_path
from speechkit.io.text.files import check_key, excerpt, input_name, read_lines
from speechkit.io.text.ids import IdClues
from speechkit.io.text.spreadsheets import plain_rows
from speechkit.runtime.errors import InputError

_HEADINGS = re.compile(r"(?i)(speaker|spk|utterance|utt)\w*\s+(vtln|warp|factor)[a-z_ ]*")


def warps_name(source: Location) -> str:
    """The name by which messages call the warp table `source`."""
    return input_name(text_path(source))


def read_warps(source: Location) -> dict[str, float]:
    """Read a table of warp factors, by speaker or by utterance. Each must be positive, and listed once."""
    warps: dict[str, float] = {}
    name, path = warps_name(source), text_path(source)
    for number, line in plain_rows(list(read_lines(path)), IdClues(path))[0]:
        if not warps and _HEADINGS.fullmatch(line):
            continue
        where = f"{name}, line {number}"
        try:
            key, text = split_fields(line, 2)
            warp = float(text.replace("_", " "))  # Python would allow an underscore
        except ValueError:
            raise InputError(
                f"{where}: `{excerpt(line)}` is not a warp; "
                "write a speaker or utterance, then a number such as 0.95"
            ) from None
        check_key(key, where)
        if not 0 < warp < math.inf:
            raise InputError(f"{where}: the warp of {key} is {text}; give a positive number such as 0.95")
        if key in warps:
            raise InputError(f"{where}: {key} is listed twice; keep one line")
        warps[key] = warp
    if not warps:
        raise InputError(f"{name} is empty; write one `speaker warp` or `utterance warp` on each line")
    return warps


def write_warps(stream: TextIO, mapping: Mapping[str, float]) -> None:
    """Write lines of `key warp` to 4 decimals, sorted as Kaldi wants them."""
    stream.writelines(f"{key} {mapping[key]:.4f}\n" for key in sorted(mapping))
