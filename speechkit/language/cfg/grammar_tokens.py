"""The text of a BNF or JSGF grammar, cut into tokens."""

import codecs
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from speechkit.io.atomic import Location
from speechkit.io.text.files import input_name, nfc, open_input, read_lines
from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import legacy_encoding


class GrammarToken(NamedTuple):
    """One token of a grammar's file, without its quotes or brackets, and the line it is on."""

    kind: str  # name, word, quoted, weight, tag, join (BNF's line continuation), end, or the mark itself
    text: str
    line: int


_COMMENT = r"//[^\n]*|/\*.*?\*/"
_SHARED_PATTERNS = (
    r"<(?P<name>[^<>\n]*)>",
    r'"(?P<quoted>(?:\\[^\n]|[^"\\\n])*)"',
    r"/(?!\*)(?P<weight>[^/\n]*)/",
    r"(?P<mark>::=|[=;|*+()\[\]])",
    r'(?P<word>[^\s=;|*+()\[\]<>{}"/](?:[^\s=;|*+()\[\]<>{}"/\\]|/(?![/*])|\\(?!\n))*)',
    r"(?P<stray>/\*|.)",
)
_JSGF = re.compile(
    "|".join([rf"\s+|{_COMMENT}", r"(?P<tag>\{(?:\\.|[^\\}])*\})", *_SHARED_PATTERNS]), re.DOTALL
)
_BNF = re.compile(
    "|".join(
        [rf"\s+|#[^\n]*|{_COMMENT}", r"(?P<join>\\)\n", r"'(?P<single>[^'\s]*)'(?![\w'])", *_SHARED_PATTERNS]
    ),
    re.DOTALL,
)
_HEADER = re.compile(
    r"\s*# ?JSGF[ \t]+V?\d[\d.]*(?:[ \t]+([\w.:-]+))?(?:[ \t]+[\w-]+)?[ \t]*(?:;|$)", re.I | re.M
)
_JSGF_OPENING = re.compile(
    rf"(?:\s|{_COMMENT})*+(?:#JSGF|grammar\s+[^\s;]+\s*;|(?:public|import)\s*<|<[^<>\n]*>\s*=.*;)", re.DOTALL
)
_UNCLOSED_MESSAGES = {
    "<": "a rule name is not closed; end it with >",
    '"': 'a quoted word is not closed; end it with " on the same line',
    "/*": "a comment is not closed; end it with */",
    "/": "a weight is not closed; write it as /2/",
}


def _declared_encoding(head: str) -> str | None:
    """The codec that a JSGF header at the start of `head` names, or None if it names no usable one."""
    if (header := _HEADER.match(head)) and header[1]:
        name = {"jis": "iso2022_jp", "windows-31j": "cp932"}.get(header[1].lower(), header[1])
        with suppress(LookupError, UnicodeError):
            if b"#JSGF".decode(name) == "#JSGF":
                return codecs.lookup(name).name
    return None


def _read_text(source: Location) -> str:
    """The text of a grammar's file, decoded as --encoding or its header says. Line numbers are preserved."""
    encoding = legacy_encoding.get()
    if encoding is None and str(source) != "-" and Path(source).is_file():  # a pipe can't be read twice
        with open_input(source) as stream:
            encoding = _declared_encoding(stream.read(200).decode("latin-1").replace("\r", "\n"))
    previous = legacy_encoding.set(encoding)
    try:
        lines = dict(read_lines(source))
    finally:
        legacy_encoding.reset(previous)
    text = "".join(lines.get(number + 1, "") + "\n" for number in range(max(lines, default=0)))
    if encoding and "\x1b" in text:  # JIS has seven bits, so it passed for UTF-8
        with suppress(UnicodeError):
            return nfc(text.encode("ascii").decode(encoding))
    return text


def syntax_error(name: str, line: int, cause: str) -> InputError:
    """The error to raise for bad syntax on a line of the file `name`."""
    return InputError(f"{name}, line {line}: syntax error: {cause}")


def tokenise_grammar(source: Location) -> tuple[list[GrammarToken], bool]:
    """Read a grammar's file, and return its tokens and whether it is JSGF. The last token is an `end`."""
    text = _read_text(source)
    header = _HEADER.match(text)
    jsgf = bool(_JSGF_OPENING.match(text) or (header and header[0].endswith(";")))
    position = header.end() if jsgf and header else 0
    tokens: list[GrammarToken] = []
    line = 1 + text.count("\n", 0, position)
    for match in (_JSGF if jsgf else _BNF).finditer(text, position):
        if kind := match.lastgroup:
            value = match[kind]
            if kind == "stray":
                cause = _UNCLOSED_MESSAGES.get(
                    value, f"{value} is out of place; remove it, or quote the word it is in"
                )
                if value == "{":
                    cause = "a tag is not closed; end it with }" if jsgf else "for a repeat, write ( ... )*"
                raise syntax_error(input_name(source), line, cause)
            if jsgf and not tokens and value.startswith("#"):
                raise syntax_error(input_name(source), line, "write the header as `#JSGF V1.0;`, on line 1")
            if kind in ("quoted", "single"):
                kind, value = "quoted", re.sub(r'\\(["\\])', r"\1", value)
            elif kind == "name":
                value = " ".join(value.split())
            tokens.append(GrammarToken(value if kind == "mark" else kind, value, line))
        line += match[0].count("\n")
    return [*tokens, GrammarToken("end", "", tokens[-1].line if tokens else line)], jsgf
