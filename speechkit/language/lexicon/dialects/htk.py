"""What HTK and Julius add to a lexicon: output symbols, quotes, escapes, categories and short pauses."""

import re
from collections.abc import Iterator, Sequence

from speechkit.io.text.files import nfc
from speechkit.language.lexicon.dialects.numbers import is_decimal, number_in
from speechkit.language.lexicon.dialects.tables import Fields
from speechkit.runtime.errors import InputError
from speechkit.runtime.settings import legacy_encoding

_OCTAL = re.compile(r"(?:\\[0-3][0-7]{2})+")
_OUTPUT = re.compile(r"(?:\[(.*?)]|\{(\S+|)})(?: :[\d.]+)? (?![\[/,;~])(.+)")
_CLASS_MEMBER = re.compile(r"@-?[\d.]+(?:e-?\d+)? ([^\s\[{]\S*) ([\[{].*[]}] .+)")


def unescaped(word: str, where: str) -> str:
    """`word` without HTK's quotes, and with letters for its escapes. `where` starts a message."""
    if len(word) > 2 and word[0] == word[-1] and (word[0] == '"' or (word[0] == "'" and '"' in word)):
        word = word[1:-1]

    def letters(match: re.Match[str]) -> str:
        data = bytes(int(code, 8) for code in match[0].split("\\")[1:])
        for encoding in filter(None, ["utf-8", legacy_encoding.get()]):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError:
                continue
        raise InputError(
            f"{where}: the escapes in {word} are not UTF-8; name their encoding with --encoding "
            "(such as latin-1 or euc_jp)"
        )

    return nfc(_OCTAL.sub(letters, re.sub(r"""\\(['"])|^\\(?=\W)""", r"\1", word)))


def without_categories(rows: list[Fields]) -> list[Fields]:
    """`rows` without the lines `% CATEGORY`, if they are those of a Julius .voca file."""

    def category(word: str, fields: Sequence[str]) -> str:
        names = [*word[1:].split(), *fields]
        return names[0] if word[0] == "%" and len(names) == 1 else ""

    first = category(*rows[0][1:]) if rows else ""
    if not first or first.lower() in ("sil", "spn") or any(first in row[2] for row in rows if row[1] != "%"):
        return rows
    return [row for row in rows if not category(*row[1:])]


def _with_weight(fields: list[str]) -> list[str]:
    """`fields` with a plain probability for any `@p` that opens them. Julius gives its logarithm."""
    weight = fields[0][1:]
    if len(fields) > 1 and fields[0][0] == "@" and (is_decimal(weight) or re.fullmatch(r"-\d+", weight)):
        value = number_in(weight) or 0.0
        return [f"{10**value if value <= 0 else value:e}", *fields[1:]]
    return fields


def without_outputs(rows: Sequence[Fields]) -> Iterator[Fields]:
    """Yield `rows` without their output symbols. One that stands for a category or a tag becomes the word."""
    parsed: list[tuple[int, str, str | None, list[str]]] = []
    for number, word, fields in rows:
        output = None
        if fields and fields[0][0] in "[{@":
            if member := _CLASS_MEMBER.fullmatch(" ".join(fields)):
                word, fields = member[1], member[2].split()
            before = fields[:1] if len(fields) > 2 and re.match(r"@-?[\d.]+ [\[{]", " ".join(fields)) else []
            if match := _OUTPUT.fullmatch(" ".join(fields[len(before) :])):
                output, fields = match[1] or match[2] or "", before + match[3].split()
            fields = _with_weight(["@0.0", *fields[1:]] if before == ["@0"] else fields)
        if fields != ["[]"] and (fields or word != "DICEND"):
            parsed.append((number, word, output, fields))
    are_numbered = all(word.isdigit() and output is not None for _, word, output, _ in parsed)
    names = {(word, output) for _, word, output, _ in parsed} if are_numbered else set()
    are_categories = len(dict(names)) < len(names) or any(output == "<s>" for _, output in names)
    for number, word, output, fields in parsed:
        is_quoted = output is not None and len(word) > 2 and word[0] == word[-1] == "'" and output != word
        if not are_categories:
            yield number, word[1:-1] if is_quoted else word, fields
        if output and (are_numbered or word.startswith((f"{output}+", f"{output}:"))):
            yield number, output, fields


def has_short_pauses(pronunciations: Sequence[Sequence[str]]) -> bool:
    """Whether HTK's `sp` ends many of `pronunciations`, and stands nowhere else."""
    ended = sum(len(phones) > 1 and phones[-1] in ("sp", "SP") for phones in pronunciations)
    return 4 * ended >= len(pronunciations) and not any("sp" in phones[:-1] for phones in pronunciations)


def without_pause(phones: tuple[str, ...]) -> tuple[str, ...]:
    """`phones` without a final `sp` or `sil`, since any word may be followed by silence."""
    return (phones[:-1] or ("sil",)) if phones[-1].lower() in ("sp", "sil") else phones
