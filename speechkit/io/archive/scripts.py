"""Script files, which say where each entry is: Kaldi's `scp`, ESPnet's index of HDF5 files, and HTK's."""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from string import whitespace

from speechkit.io.archive.keys import plain_keys
from speechkit.io.commands import is_command, require_commands
from speechkit.io.htk import parameters as htk
from speechkit.io.streams import FormatError, on_disk, open_source
from speechkit.io.text.files import ascii_fields, check_key, input_name, nfc, read_text
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

HDF5_SUFFIXES = (".h5", ".hdf5")
HTK_SUFFIXES = (".htk", ".mfc", ".mfcc", ".plp", ".fbk", ".fbank", ".lpc", ".fea", ".feat", ".usr")
_NUMBER = r"([0-9]{1,18})"
_DATASET = re.compile(r"(.+?\.(?:h5|hdf5)):(.+)", re.IGNORECASE)
_HTK_WORD = re.compile(r"""(?a)"[^"]*"|'[^']*'|\S+""")
_SLACK = 3  # rows by which a Kaldi range may overrun, since segments are cut in seconds

Span = tuple[int, int] | None  # the first and the last, or everything


@dataclass(frozen=True, slots=True)
class Place:
    """Where a script says that an entry is: a file, perhaps an offset or a dataset in it, and ranges."""

    key: str
    path: str  # or a command
    origin: str  # for messages
    offset: int | None = None
    dataset: str | None = None
    rows: Span = None
    columns: Span = None
    is_htk: bool = False

    @property
    def is_command(self) -> bool:
        """Whether the path is run. HTK has no commands, and to Kaldi what has an offset is a file."""
        return not self.is_htk and self.offset is None and self.dataset is None and is_command(self.path)

    def cut(self, array: Array) -> Array:
        """The rows and columns of `array` that the script asks for. A range beyond it is refused."""
        for axis, span in enumerate((self.rows, self.columns)):
            if span is None:
                continue
            size = array.shape[axis] if axis < array.ndim else 0
            if span[0] >= size or span[1] >= size + (0 if axis or self.is_htk else _SLACK):
                unit = "columns" if axis else "rows"
                raise FormatError(f"it has {size} {unit}, so {span[0]} to {span[1]} is out of range")
            array = array[(slice(None),) * axis + (slice(span[0], span[1] + 1),)]
        return array


def split_fields(line: str, least: int, maxsplit: int = 0) -> list[str]:
    """Split a line at ASCII white space, as Kaldi does, or at any if that gives under `least` fields."""
    fields = ascii_fields(line, maxsplit)
    return fields if len(fields) >= least else line.split(maxsplit=maxsplit or -1)


def _script_lines(source: str) -> Iterator[tuple[str, str]]:
    """Yield `(origin, line)` for each line of a script that is not blank. The origin is for messages.

    `source` may be a command. Paths keep their Unicode form.
    """
    name, lines = input_name(source), list[str]()
    if is_command(source):
        with open_source(source) as stream:
            while line := stream.readline(limits.LINE):
                lines.append(line.decode(errors="surrogateescape"))
    else:
        lines = read_text(source, normalise=False).split("\n")
    for number, text in enumerate(lines, start=1):
        if "\0" in text:
            raise InputError(f"{name}, line {number}: a zero byte, which text never has; give a script file")
        if text.strip():
            yield f"{name}, line {number}", text.strip(whitespace)


def _parse_span(text: str, separator: str, origin: str) -> Span:
    """Parse a range such as `3:9` into its first and last index. A bare `:` gives None, for everything."""
    if text == separator == ":":
        return None
    match = re.fullmatch(rf" *{_NUMBER} *{separator} *{_NUMBER} *", text)
    if not match or int(match[1]) > int(match[2]):
        raise InputError(f"{origin}: `{text[:40]}` is not a range; write FIRST{separator}LAST, from 0")
    return int(match[1]), int(match[2])


def _split_range(text: str) -> tuple[str, str | None]:
    """Split `path[range]` into the path and the range, which is None if there are no brackets."""
    path, bracket, inside = text.rpartition("[")
    return (path, inside[:-1]) if bracket and text.endswith("]") else (text, None)


def read_pairs(source: str, *, permissive: bool = False) -> Iterator[tuple[str, str, str]]:
    """Yield `(origin, key, rest)` for each line of a Kaldi script. The origin is for messages.

    If `permissive`, a line that has only a key is named and skipped.
    """
    for origin, line in _script_lines(source):
        key, *rest = split_fields(line, 2, maxsplit=1)
        if not rest and permissive:
            log.warning("skipped %s: it is not `key file`", origin)
            continue
        if not rest:
            raise InputError(f"{origin}: it is not `key file`; mend it, or use htk: for an HTK script")
        if is_command(_split_range(rest[0])[0]):
            require_commands(rest[0])
        yield origin, nfc(key), on_disk(rest[0])


def _kaldi_place(origin: str, key: str, text: str) -> Place:
    """Parse what follows a key in an `scp`: `file.h5:dataset`, or `path[:offset]` with any ranges."""
    path = re.sub(r":[0-9]+$", "", _split_range(text)[0])
    if text != text.strip() and not os.path.lexists(path) and not is_command(_split_range(text.strip())[0]):
        text = text.strip()  # a no-break space beside a name, and no part of it
    if not is_command(text) and (dataset := _DATASET.fullmatch(text)):
        return Place(key, dataset[1], origin, dataset=os.fsencode(dataset[2]).decode(errors="replace"))
    path, ranges = _split_range(text)
    rows, comma, columns = (":" if ranges is None else ranges).partition(",")
    if comma and (rows or columns):  # Kaldi's manual writes [,0:12] for all the rows
        rows, columns = rows or ":", columns or ":"
    spans = _parse_span(rows, ":", origin), _parse_span(columns, ":", origin) if comma else None
    if offset := re.fullmatch(rf"(.+):{_NUMBER}", path):
        return Place(key, offset[1], origin, int(offset[2]), None, *spans)
    return Place(key, path, origin, None, None, *spans)


def _with_valid_keys(places: Iterable[Place], source: str) -> list[Place]:
    """The places in `source` with plain keys. A key that is empty, long, not UTF-8 or repeated is refused."""
    by_key: dict[str, Place] = {}
    for place in places:
        if not place.key:
            raise InputError(f"{place.origin}: the key is empty; mend it")
        check_key(place.key, place.origin)
        if any("\ud800" <= letter <= "\udfff" for letter in place.key):
            raise InputError(f"{place.origin}: a key is not valid UTF-8; rename it")
        if by_key.setdefault(place.key, place) is not place:
            raise InputError(f"{place.origin}: the key {place.key} occurs twice; give each its own id")
    keys = plain_keys(by_key, input_name(source))
    return [by_key[key] if plain == key else replace(by_key[key], key=plain) for plain, key in keys.items()]


def read_kaldi_script(source: str, *, permissive: bool = False) -> list[Place]:
    """The place of each entry of a Kaldi `scp` file or an ESPnet index, in the order of its lines."""
    return _with_valid_keys(
        (_kaldi_place(*pair) for pair in read_pairs(source, permissive=permissive)), source
    )


def _htk_place(origin: str, line: str) -> Place:
    """Parse a name in an HTK script: `path`, or the extended `logical=physical[first,last]`."""
    if len(line) > 1 and line[0] == line[-1] and line[0] in "\"'":
        line = line[1:-1]
    names, frames = _split_range(line)
    logical, _, physical = names.partition("=")
    rows = None if frames is None else _parse_span(frames, ",", origin)
    return Place(htk.key_of(logical), on_disk(physical or logical), origin, rows=rows, is_htk=True)


def _htk_line_places(origin: str, line: str) -> list[Place]:
    """The places on a line of an HTK script, which are its words unless the whole line names a file."""
    words = _HTK_WORD.findall(line)
    if is_command(bare := line.strip("\"'")) and not os.path.lexists(bare):
        raise InputError(f"{origin}: an HTK script lists files, and has no commands; name a file there")
    for names in ([line], [line.strip()], words):
        with suppress(InputError):
            places = [_htk_place(origin, name) for name in names]
            if all(os.path.lexists(place.path) for place in places):
                return places
    several = len(words) > 1 and os.path.lexists(on_disk(words[0]))
    return [_htk_place(origin, name) for name in (words if several else [line])]


def htk_places(source: str) -> list[Place]:
    """The place of each HTK parameter file in `source`: a folder, a script, or one such file."""
    path = Path(source)
    if not is_command(source) and path.is_dir():
        files = [
            file for file in path.iterdir() if file.suffix.lower() in HTK_SUFFIXES and file.name[0] != "."
        ]
        if not files:
            raise InputError(
                f"{source} has no file that ends in {', '.join(HTK_SUFFIXES)}; "
                "list the files in a script, and give htk:SCRIPT"
            )
    elif path.suffix.lower() in HTK_SUFFIXES:
        files = [path]
    else:
        listed = (place for line in _script_lines(source) for place in _htk_line_places(*line))
        return _with_valid_keys(listed, source)
    places = (Place(htk.key_of(file), str(file), f"htk:{source}", is_htk=True) for file in files)
    return _with_valid_keys(sorted(places, key=lambda place: place.key), source)
