"""HTK's label files and master label files (The HTK Book, "Transcriptions and Label Files")."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple, TypeAlias

from speechkit.io.annotations.ctm import FrameSpan
from speechkit.io.atomic import staged_folder
from speechkit.io.htk import parameters as htk
from speechkit.io.kaldi.matrices import decode_name
from speechkit.io.specifiers import parse_specifier
from speechkit.io.streams import FormatError, on_disk
from speechkit.io.text.files import read_lines, write_text
from speechkit.runtime.errors import InputError

MLF_MARK = "#!MLF!#"
_SUFFIXES = (".lab", ".rec")
_TOKEN = re.compile(r"""(["'])((?:\\.|(?!\1)[^\\])*+)\1(?!\S)|\S+""")
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?")
_ESCAPE = re.compile(r"((?:\\[0-3][0-7][0-7])+)|\\(.)")

Lines: TypeAlias = Iterable[tuple[int, str]]
KeyedWords: TypeAlias = Iterator[tuple[str, list[str]]]
WriteLabels: TypeAlias = Callable[[str, Iterable[FrameSpan]], None]


class _Token(NamedTuple):
    """A word of a label file, unquoted and unescaped, and whether it was written as a bare number."""

    text: str
    is_number: bool


def _unescape(match: re.Match[str]) -> str:
    """The text that a backslash escape stands for. HTK writes each byte beyond ASCII in octal."""
    return match[2] or decode_name(bytes(int(code, 8) for code in match[1].split("\\")[1:]))


def _tokens(line: str, origin: str) -> list[_Token]:
    """Split a line into tokens by HTK's rules for quotes and escapes.

    A quote that is never closed, as in 'EM, is part of the word.
    """
    try:
        return [
            _Token(
                _ESCAPE.sub(_unescape, match[2] if match[1] else match[0]), bool(_NUMBER.fullmatch(match[0]))
            )
            for match in _TOKEN.finditer(line)
        ]
    except FormatError as fault:
        raise InputError(f"{origin}: {fault}; mend its octal codes") from None


def split_labels(text: str, origin: str) -> list[str]:
    """The labels and scores in a line's `text`, without HTK's quotes and escapes."""
    return [token.text for token in _tokens(text, origin)]


def _words(lines: Lines, name: str) -> list[str]:
    """The words in one utterance's numbered lines of labels: the top level of the first alternative.

    A line is `[start [end]] name [score] {name [score]}`.
    """
    rows = []
    for number, line in lines:
        if line == "///":
            break
        tokens, times = _tokens(line, origin := f"{name}, line {number}"), 0
        while times < min(2, len(tokens) - 1) and tokens[times].is_number:
            times += 1
        labels = [tokens[times].text, *(token.text for token in tokens[times + 1 :] if not token.is_number)]
        if len(labels) > 1 and not times:
            raise InputError(f"{origin}: several labels and no times; put one word on each line")
        if times == 1 and tokens[1].is_number:
            raise InputError(f"{origin}: times and no label; add the label, or quote one that is a number")
        rows.append(labels)
    levels = max(map(len, rows), default=0)
    return [word for labels in rows if len(labels) == levels for word in labels[-1].split()]


def _label_files(files: Iterable[Path]) -> KeyedWords:
    """Yield `(key, words)` for each label file that is not hidden, in sorted order."""
    for file in sorted(files):
        if not file.name.startswith("."):
            yield htk.key_of(file), _words(read_lines(file), str(file))


def _search_folder(pattern: str, mode: str, folder: str, origin: str) -> KeyedWords:
    """Yield `(key, words)` for the label files that an MLF's line `pattern -> folder` finds.

    With the mode `=>`, subfolders are searched too.
    """
    if "\0" in folder or not Path(folder).is_dir():
        raise InputError(f"{origin}: {folder!r} is not a folder; mend the path")
    files = Path(folder).glob("*" if mode == "->" else "**/*")
    wanted = pattern.rpartition("/")[2]
    return _label_files(file for file in files if file.suffix in _SUFFIXES and fnmatchcase(file.name, wanted))


def _mlf_entries(lines: Lines, name: str) -> KeyedWords:
    """Yield `(key, words)` for each utterance that the numbered lines of an MLF define or point to."""
    remaining = iter(lines)
    for number, line in remaining:
        if line == MLF_MARK:
            continue
        origin = f"{name}, line {number}"
        # In a pattern from Windows, a backslash before anything but an octal code parts folders.
        pattern, *rest = (token.text for token in _tokens(re.sub(r"\\(?![0-3][0-7]{2})", "/", line), origin))
        if len(rest) == 2 and rest[0] in ("->", "=>"):
            yield from _search_folder(pattern, rest[0], on_disk(rest[1]), origin)
            continue
        if rest or not htk.key_of(pattern) or re.search(r"[*?][^/]*\.[^/]*$|[*?]$", pattern[-300:]):
            raise InputError(f'{origin}: it does not name one utterance; write "*/NAME.lab"')
        labels = []
        for label in remaining:
            if label[1] == ".":
                break
            if label[1].startswith('"') and label[1].endswith(('.lab"', '.rec"')):
                raise InputError(f"{name}, line {label[0]}: the labels above have no end; add a line of `.`")
            labels.append(label)
        else:
            raise InputError(f"{origin}: these labels have no end; add a line of `.`, or make the file again")
        yield htk.key_of(pattern), _words(labels, name)


def _by_key(transcripts: KeyedWords, name: str) -> dict[str, list[str]]:
    """The words by key. A key may repeat only with the same words."""
    table: dict[str, list[str]] = {}
    for key, words in transcripts:
        if table.setdefault(key, words) != words:
            raise InputError(f"{name} has two different transcripts for {key}; keep one, or rename one")
    return table


def parse_mlf(lines: Lines, name: str) -> dict[str, list[str]]:
    """The words of each utterance in an MLF's numbered lines, keyed by its file's name without suffix."""
    return _by_key(_mlf_entries(lines, name), name)


def read_label_files(source: str) -> dict[str, list[str]]:
    """The words of each utterance in `source`: a folder of .lab or .rec files, one such file, or an MLF."""
    if Path(source).is_dir():
        files = (file for file in Path(source).iterdir() if file.suffix.lower() in _SUFFIXES)
        return _by_key(_label_files(files), source)
    lines = list(read_lines(source))
    if lines and lines[0][1] == MLF_MARK:
        return parse_mlf(lines, source)
    return {htk.key_of(source): _words(lines, source)}


def _quoted(label: str) -> str:
    """The label as it is written: in quotes if HTK would take it for a time, a string or the labels' end."""
    label = label.replace("\\", "\\\\")
    if label[:1] in "\"'.+-0123456789" or label == "///" or len(label.split()) != 1:
        return '"' + label.replace('"', '\\"') + '"'
    return label


@contextmanager
def write_labels(target: str, suffix: str, frame_shift: float) -> Iterator[WriteLabels]:
    """Yield a function that writes a key's spans to an MLF or, for `htk:DIR`, to a label file of its own.

    As in HTK, frame t starts at t × `frame_shift` seconds. `suffix` ends each label file's name.
    """
    period = round(frame_shift * htk.TICKS)

    def lines(segments: Iterable[FrameSpan]) -> str:
        return "".join(
            f"{start * period} {end * period} {_quoted(label)}\n" for label, start, end in segments
        )

    specifier = parse_specifier(target, writing=True)
    if specifier and specifier.form != "htk":
        raise InputError(f"cannot write labels to {target}; name an MLF, or htk:DIR for a file each")
    if specifier:
        with staged_folder(specifier.path) as folder:

            def write_file(key: str, segments: Iterable[FrameSpan]) -> None:
                if (path := folder / on_disk(htk.file_name(key, suffix))).exists():
                    raise InputError(f"{key} and another key name one file on this disk; write an MLF")
                path.write_text(lines(segments), "utf-8", newline="\n")

            yield write_file
        return
    with write_text(target) as out:

        def write(key: str, segments: Iterable[FrameSpan]) -> None:
            out.write(f'"*/{htk.file_name(key, suffix)}"\n{lines(segments)}.\n')

        out.write(MLF_MARK + "\n")
        yield write
