"""The one reader and the one writer of text files, and Kaldi's `key value` tables on top of them."""

import codecs
import gzip
import importlib
import io
import logging
import math
import re
import sys
import unicodedata
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from speechkit.io.atomic import Location, note_input, staged_file
from speechkit.io.specifiers import text_path
from speechkit.io.text.ids import IdClues
from speechkit.io.text.spreadsheets import plain_rows, unread_columns
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError, first_few
from speechkit.runtime.settings import legacy_encoding

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS = {  # by the module that reads it: the program's name, the suffix, and how a file begins
    "gzip": ("gzip", ".gz", rb"\x1f\x8b"),
    "bz2": ("bzip2", ".bz2", rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)"),
    "lzma": ("xz", ".xz", rb"\xfd7zXZ\0"),
}
_CONTAINERS = {  # that hold text, but are not read: how each begins, and what to do
    b"PK\3\4": "a zip file, or a Word or Excel one; unpack it, or save it as plain text",
    b"\xd0\xcf\x11\xe0": "an old Word or Excel file; save it as plain text",
    b"{\\rtf1": "rich text (RTF); save it as plain text",
    b"%PDF-1.": "a PDF; save its text as plain text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it with unzstd",
    b"mmap lm http": "KenLM's binary language model; give the ARPA file that it was built from",
    b"Trie Language Model": "Sphinx's binary language model; convert it to ARPA with sphinx_lm_convert",
}
_ASCII_SPACES = " \t\n\v\f\r"
_ASCII_GAP = re.compile(f"[{_ASCII_SPACES}]+")
_BLOCK = 1 << 20  # bytes
_WIDEST_CHARACTER = 4  # bytes
_QUOTED = 80  # characters


class NotTextError(InputError):
    """A binary file stands where text should."""


class RepeatedKeyError(InputError):
    """Two lines of a table have one key and different values."""


def input_name(source: Location) -> str:
    """The name by which messages call an input: its path, or "standard input"."""
    return "standard input" if str(source) == "-" else str(source)


def excerpt(text: str) -> str:
    """As much of a faulty line as a message should quote."""
    return text if len(text) <= _QUOTED else text[:_QUOTED] + "..."


@contextmanager
def open_input(source: Location) -> Iterator[BinaryIO]:
    """Open a file, or standard input for `-`, to read bytes. A failure is an `InputError`."""
    if str(source) == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped to standard input; pipe a tool into this one, or name a file")
        yield sys.stdin.buffer
        return
    try:
        stream = Path(source).open("rb")  # noqa: SIM115 (faults in the caller's block are not ours to reword)
    except FileNotFoundError:
        raise InputError(f"{source} does not exist; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{source} is a folder, but a file is needed here; check the arguments") from None
    except OSError as fault:
        raise InputError(f"cannot read {source}: {fault.strerror}; check the path and its rights") from None
    note_input(source)
    with stream:
        yield stream


@contextmanager
def open_output(target: Location) -> Iterator[BinaryIO]:
    """Open `target` to write bytes atomically, compressed if its name ends in .gz, .bz2 or .xz."""
    module = next(
        (name for name, (_, suffix, _) in _COMPRESSIONS.items() if str(target).endswith(suffix)), ""
    )
    with staged_file(target) as path, path.open("wb") as file:
        if module == "gzip":
            with gzip.GzipFile(filename="", mode="wb", fileobj=file, mtime=0) as zipped:
                yield cast(BinaryIO, zipped)
        elif module:
            with importlib.import_module(module).open(file, "wb") as packed:
                yield packed
        else:
            yield file


def damaged_gzip(name: str, program: str = "gzip") -> InputError:
    """The error for a compressed file that cannot be unpacked."""
    return InputError(f"{name} is a damaged or incomplete {program} file; make or fetch it again")


def _long_line(name: str, number: int) -> InputError:
    return InputError(
        f"{name}, line {number}: over the limit of {limits.LINE:,} characters in a line; "
        "check that this is the right file, and that it has line breaks"
    )


def _read_bytes(stream: BinaryIO, name: str, most: float = math.inf) -> bytes:
    """Read a stream to its end, or to just past `most` bytes.

    An endless line is refused before it fills the memory.
    """
    data, unbroken = io.BytesIO(), 0
    while data.tell() <= most and (block := stream.read(_BLOCK)):
        data.write(block)
        unbroken = 0 if b"\n" in block or b"\r" in block else unbroken + len(block)
        if unbroken > _WIDEST_CHARACTER * limits.LINE:
            raise _long_line(name, data.getvalue().count(b"\n") + 1)
    return data.getvalue()


def _unpacked(data: bytes, name: str) -> bytes:
    """`data`, unpacked if it is gzip, bzip2 or xz. Refuses any that expands beyond `limits.GZIP_RATIO`."""
    module = next((module for module, (*_, start) in _COMPRESSIONS.items() if re.match(start, data)), None)
    if module is None:
        return data
    program, most = _COMPRESSIONS[module][0], max(limits.GZIP_FREE, limits.GZIP_RATIO * len(data))
    codec = importlib.import_module(module)
    try:
        data = _read_bytes(codec.open(io.BytesIO(data)), name, most)
    except (OSError, EOFError, zlib.error, getattr(codec, "LZMAError", OSError)):
        raise damaged_gzip(name, program) from None
    if len(data) > most:
        raise InputError(
            f"{name} expands beyond the limit of {limits.GZIP_RATIO} times its size; "
            f"if it is the right file, unpack it with {'gunzip' if module == 'gzip' else program + ' -d'}"
        )
    return data


def _check_line_lengths(text: str, name: str) -> None:
    """Refuse a text that has a line of over `limits.LINE` characters."""
    start = 0
    while len(text) - start > limits.LINE:
        if (end := text.rfind("\n", start, start + limits.LINE + 1)) < 0:
            raise _long_line(name, text.count("\n", 0, start) + 1)
        start = end + 1


def _decode(data: bytes, name: str) -> str:
    """Decode a text file: by its byte-order mark, as UTF-16 if zero bytes show that, or else as UTF-8.

    If UTF-8 fails, `--encoding` is tried. Binary data raises `NotTextError`.
    """
    if advice := next((advice for start, advice in _CONTAINERS.items() if data.startswith(start)), None):
        raise InputError(f"{name} is {advice}")
    detected = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if detected is None and b"\0" in data:
        zeros = data[0::2].count(0), data[1::2].count(0)
        if data.startswith((b"\x89HDF", b"\x89SPK")) or min(zeros) > max(zeros) // 4:
            raise NotTextError(f"{name} is not a text file; check the order of the arguments")
        if max(zeros) < max(2, data.count(b"\n")):  # in UTF-16, every line ending has a zero byte
            line = data.count(b"\n", 0, data.index(b"\0")) + 1
            raise InputError(f"{name}, line {line}: a zero byte, which text never has; remove it")
        detected = "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    legacy = legacy_encoding.get()
    for encoding in [detected] if detected else filter(None, ["utf-8", legacy]):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as fault:
            line = data.count(b"\n", 0, fault.start) + 1
    raise InputError(
        f"{name}, line {line}: not valid {encoding} text; save it as UTF-8, "
        "or name its encoding with --encoding (such as shift_jis, euc_jp or latin-1)"
    )


def nfc(text: str) -> str:
    """The text in Unicode's composed normal form, in which keys and words are compared."""
    return unicodedata.normalize("NFC", text)


def read_text(source: Location, *, normalise: bool = True) -> str:
    """The whole text of a file or of `-`, which may be compressed, in any Unicode encoding or line ending.

    Text is made NFC, unless `normalise` is off: a path must keep the form that it has on disk.
    """
    name = input_name(source)
    with open_input(source) as stream:
        data = _read_bytes(stream, name)
    data = _unpacked(data, name)
    # Files joined with `cat` have byte-order marks inside, and DOS ends a file with Ctrl-Z.
    text = _decode(data, name).replace("\ufeff", "").rstrip("\x1a")
    del data
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    _check_line_lengths(text, name)
    return nfc(text) if normalise else text


def read_lines(source: Location, *, normalise: bool = True) -> Iterator[tuple[int, str]]:
    """Yield `(line number, stripped line)` for each line that is not blank."""
    for number, line in enumerate(io.StringIO(read_text(source, normalise=normalise)), start=1):
        if line := line.strip():
            yield number, line


def ascii_fields(line: str, most: int = 0) -> list[str]:
    """The fields of a line as Kaldi and KenLM see them, with at most `most` cuts: only ASCII spaces cut."""
    return _ASCII_GAP.split(line.strip(_ASCII_SPACES), maxsplit=most)


def check_key(key: str, where: str) -> None:
    """Refuse a key of over `limits.KEY` bytes. `where` starts the message."""
    if len(key.encode(errors="replace")) > limits.KEY:
        raise InputError(
            f"{where}: the id {excerpt(key)} is over the limit of {limits.KEY:,} bytes; "
            "shorten it, or put a space after it"
        )


def _key_and_value(line: str, clues: IdClues, *, is_path: bool) -> list[str]:
    """A line's key and any value. A space that is not ASCII ends the key, unless it seems part of it."""
    cut = line.split(maxsplit=1)
    if line.isascii():
        return cut
    field, *rest = (part.strip() for part in ascii_fields(line, 1))
    if field == cut[0]:
        return cut
    if rest and is_path:
        is_whole = clues.knows(field) or not clues.knows(cut[0])
    elif rest and not re.search(r"\d", cut[0]):
        is_whole = clues.is_one_id(field, cut[0])
    else:
        is_whole = clues.knows(field)
    return [field, *rest] if is_whole else cut


def read_keyed(source: Location, *, normalise: bool = True) -> Iterator[tuple[int, str, str]]:
    """Yield `(line number, key, value)` for each line. A value may be empty. Keys are always made NFC.

    Without `normalise`, values are paths.
    """
    name, clues = input_name(source), IdClues(source)
    rows, has_commas = plain_rows(list(read_lines(source, normalise=normalise)), clues)
    if has_commas:
        log.info("%s is read as a spreadsheet's two columns, of which the first has the ids", name)
    elif columns := unread_columns(rows, clues):
        log.warning(
            "%s seems to have %d columns, but its ids are read up to the first space; "
            "save only the ids and their values",
            *(name, columns),
        )
    for number, line in rows:
        key, *rest = _key_and_value(line, clues, is_path=not normalise)
        check_key(key := nfc(key), f"{name}, line {number}")
        yield number, key, "".join(rest)


def read_ids(source: Location, known: Collection[str]) -> set[str]:
    """The ids in the first column of a file. Where a line can be cut in two ways, `known` decides."""
    ids = set()
    for _, line in read_lines(source):
        cuts = line.split()[0], ascii_fields(line, 1)[0], re.split(r"[,;\s]", line)[0].strip('"')
        ids.add(max((cut for cut in cuts if cut in known), key=len, default=cuts[0]))
    return ids


def as_table(rows: Iterable[tuple[int, str, str]], name: str) -> dict[str, str]:
    """The values by key, of rows as from `read_keyed`. A key may repeat only with the same value."""
    table: dict[str, str] = {}
    for number, key, value in rows:
        if table.setdefault(key, value) != value:
            raise RepeatedKeyError(f"{name}, line {number}: {key} is listed twice; keep one line")
    return table


def read_table(source: Location, *, normalise: bool = True) -> dict[str, str]:
    """Read lines of `key value`, in any order, into a dictionary."""
    return as_table(read_keyed(source, normalise=normalise), input_name(source))


def read_utt2spk(source: Location) -> dict[str, str]:
    """Read lines of `utterance speaker` into a dictionary. A speaker must be one word."""
    table = read_table(source)
    for key, speaker in table.items():
        if len(speaker.split()) != 1:
            raise InputError(
                f"{input_name(source)}: the line for {key} is not `utterance speaker`; "
                "give each utterance one speaker id, without spaces"
            )
        check_key(speaker, f"{input_name(source)}, the line for {key}")
    return table


def read_labels(source: str, kind: str, keys: Collection[str]) -> dict[str, str]:
    """Read the one-word label of each of `keys` from a table. `kind` is what messages call a label."""
    path = text_path(source)
    table, name = read_table(path), input_name(path)
    if unlisted := [key for key in keys if key not in table]:
        raise InputError(
            f"{name} gives no {kind} for {first_few(unlisted)}; add a line `utterance {kind}` for each"
        )
    for key in keys:
        if len(table[key].split()) != 1:
            raise InputError(
                f"{name}: the line for {key} is not `utterance {kind}`; give one {kind}, without spaces"
            )
    return {key: table[key] for key in keys}


@contextmanager
def write_text(target: Location) -> Iterator[TextIO]:
    """Open `target` to write UTF-8 text atomically, compressed if its name ends in .gz, .bz2 or .xz."""
    with open_output(target) as binary, io.TextIOWrapper(binary, encoding="utf-8", newline="\n") as text:
        yield text


def write_texts(texts: Iterable[tuple[Location | None, str]]) -> None:
    """Write each `(target, text)` whose target is not None. No file appears until all are written."""
    with ExitStack() as outputs:
        for target, text in texts:
            if target is not None:
                outputs.enter_context(write_text(target)).write(text)


def write_table(target: Location, table: Mapping[str, str]) -> None:
    """Write `key value` lines, sorted as Kaldi wants them."""
    with write_text(target) as out:
        out.writelines(f"{key} {table[key]}".rstrip() + "\n" for key in sorted(table))
