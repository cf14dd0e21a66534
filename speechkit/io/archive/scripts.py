"""Script files, which say where each entry is: Kaldi's `scp`, ESPnet's index of HDF5 files, and HTK's."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from speechkit.io.commands import is_command, require_commands
from speechkit.io.htk import parameters as htk
from speechkit.io.streams import FormatError, on_disk, open_source
from speechkit.io.text.files import check_key, input_name, nfc, read_lines
from speechkit.runtime import limits
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

HDF5_SUFFIXES = (".h5", ".hdf5")
HTK_SUFFIXES = (".htk", ".mfc", ".mfcc", ".plp", ".fbk", ".fbank", ".lpc", ".fea", ".feat", ".usr")
_NUMBER = r"([0-9]{1,18})"
_DATASET = re.compile(r"(.+?\.(?:h5|hdf5)):(.+)", re.IGNORECASE)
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


def _script_lines(source: str) -> Iterator[tuple[str, str]]:
    """Yield `(origin, line)` for each line of a script that is not blank. The origin is for messages.

    `source` may be a command. Paths keep their Unicode form.
    """
    name, lines = input_name(source), list[tuple[int, str]]()
    if is_command(source):
        with open_source(source) as stream:
            while line := stream.readline(limits.LINE):
                lines.append((len(lines) + 1, line.decode(errors="surrogateescape").strip()))
    for number, text in lines if is_command(source) else read_lines(source, normalise=False):
        if "\0" in text:
            raise InputError(f"{name}, line {number}: a zero byte, which text never has; give a script file")
        if text:
            yield f"{name}, line {number}", text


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


def read_pairs(source: str) -> Iterator[tuple[str, str, str]]:
    """Yield `(origin, key, rest)` for each line of a Kaldi script. The origin is for messages."""
    for origin, line in _script_lines(source):
        key, *rest = line.split(maxsplit=1)
        if not rest:
            raise InputError(f"{origin}: it is not `key file`; mend it, or use htk: for an HTK script")
        if is_command(_split_range(rest[0])[0]):
            require_commands(rest[0])
        yield origin, nfc(key), on_disk(rest[0])


def _kaldi_place(origin: str, key: str, text: str) -> Place:
    """Parse what follows a key in an `scp`: `file.h5:dataset`, or `path[:offset]` with any ranges."""
    if not is_command(text) and (dataset := _DATASET.fullmatch(text)):
        return Place(key, dataset[1], origin, dataset=os.fsencode(dataset[2]).decode(errors="replace"))
    path, ranges = _split_range(text)
    rows, comma, columns = (":" if ranges is None else ranges).partition(",")
    spans = _parse_span(rows, ":", origin), _parse_span(columns, ":", origin) if comma else None
    if offset := re.fullmatch(rf"(.+):{_NUMBER}", path):
        return Place(key, offset[1], origin, int(offset[2]), None, *spans)
    return Place(key, path, origin, None, None, *spans)


def _with_valid_keys(places: Iterable[Place]) -> list[Place]:
    """The places as a list, after refusing any key that is empty, too long, not UTF-8 or repeated."""
    by_key: dict[str, Place] = {}
    for place in places:
        if not place.key:
            raise InputError(f"{place.origin}: the key is empty; mend it")
        check_key(place.key, place.origin)
        if any("\ud800" <= letter <= "\udfff" for letter in place.key):
            raise InputError(f"{place.origin}: a key is not valid UTF-8; rename it")
        if by_key.setdefault(place.key, place) is not place:
            raise InputError(f"{place.origin}: the key {place.key} occurs twice; give each its own id")
    return list(by_key.values())


def read_kaldi_script(source: str) -> list[Place]:
    """The place of each entry of a Kaldi `scp` file or an ESPnet index, in the order of its lines."""
    return _with_valid_keys(_kaldi_place(*pair) for pair in read_pairs(source))


def _htk_place(origin: str, line: str) -> Place:
    """Parse a line of an HTK script: `path`, or the extended `logical=physical[first,last]`."""
    if line[0] == line[-1] and line[0] in "\"'":
        line = line[1:-1]
    names, frames = _split_range(line)
    logical, _, physical = names.partition("=")
    rows = None if frames is None else _parse_span(frames, ",", origin)
    return Place(htk.key_of(logical), on_disk(physical or logical), origin, rows=rows, is_htk=True)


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
        return _with_valid_keys(_htk_place(*line) for line in _script_lines(source))
    places = (Place(htk.key_of(file), str(file), f"htk:{source}", is_htk=True) for file in files)
    return _with_valid_keys(sorted(places, key=lambda place: place.key))
