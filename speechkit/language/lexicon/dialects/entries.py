"""From the text of a lexicon in any dialect to its entries."""

import re
from collections.abc import Callable, Sequence
from itertools import chain, takewhile

from speechkit.language.lexicon.dialects import htk, ipa
from speechkit.language.lexicon.dialects.numbers import (
    WordSilence,
    is_decimal,
    number_in,
    one_is_probability,
    silence_in,
    without_numbers,
)
from speechkit.language.lexicon.dialects.tables import (
    SAMPLE,
    Fields,
    Line,
    Warn,
    is_header,
    separator_of,
    table_rows,
)
from speechkit.runtime.errors import InputError

Entry = tuple[int, str, float, tuple[str, ...]]  # the line's number, the word, its probability and its phones

_VARIANT = re.compile(r"(?<=.)(?<! ) ?\(\d+\)$")
_QUOTED_WORDS = re.compile(r'"([^\s"][^"\t]* [^"\t]*[^\s"])"\s+(.+)')
_ARROWS = ("=", ":", "-", "–", "->", "=>", "→")
_PREAMBLE = 8  # lines, among which a header may be


def without_variant(word: str) -> str:
    """`word` without the number that marks a further pronunciation: A(2) becomes A."""
    return _VARIANT.sub("", word)


def _spaced_rows(lines: Sequence[Line]) -> list[Fields]:
    """The word and the other fields of lines that have spaces between them."""
    rows, tabbed = list[Fields](), list[tuple[int, list[str]]]()
    for number, line in lines:
        word, *fields = line.split()
        if word[0] == '"' and (quoted := _QUOTED_WORDS.fullmatch(line)):
            word, fields = quoted[1], quoted[2].split()
        elif "\t" in line and " " in (cell := line.strip().partition("\t")[0].strip()):
            tabbed.append((len(rows), cell.split()))
        rows.append((number, word, fields))
    for place, (_, *more) in tabbed:  # an entry of several words, added with a tab
        number, word, fields = rows[place]
        is_word = more[0].isalpha() and len(more) < len(fields)
        if is_word and not any(more[0] in row[2] for row in rows if row[1] != word):
            rows[place] = number, " ".join([word, *more]), fields[len(more) :]
    for start, (_, word, fields) in enumerate(rows[:_PREAMBLE]):
        if len(fields) < 3 and is_header([word, *fields]):
            return rows[start + 1 :]
    return rows


def _lacks_word(line: str, first: str) -> bool:
    """Whether a tab opens `line` not to indent it, but since it has a cell less than the `first` line."""
    return line[0] == "\t" and line.strip().count("\t") < first.strip().count("\t")


def _rows(text: str, name: str, warn: Warn, is_needed: Callable[[str], bool] | None) -> list[Fields]:
    """The word and the other fields of each line that is no comment, title or header."""
    lines = [
        (number, line.rstrip(" "))
        for number, line in enumerate(text.split("\n"), start=1)
        if (bare := line.strip()) and not bare.startswith(("#", ";;", "// "))
    ]
    if all(re.fullmatch(r'"(?:[^"]|"")+ (?:[^"]|"")+"', line) for _, line in lines):  # a sheet of one column
        lines = [(number, line[1:-1].replace('""', '"')) for number, line in lines]
    separator = separator_of([(number, line.strip()) for number, line in lines[:SAMPLE]])
    top = [line for _, line in lines[:SAMPLE]]
    is_plain = separator in ("", "\t") and not any(re.search(r'\s[\[{@/]|[\\"]', line) for line in top)
    if is_needed and is_plain and not any(is_header(line.split()) for line in top[:_PREAMBLE]):
        lines[SAMPLE:] = [one for one in lines[SAMPLE:] if is_needed(one[1].split(None, 1)[0])]
    if separator == "\t" and not any(is_header(line.split("\t")) for line in top[:_PREAMBLE]):
        lines = [(n, line if _lacks_word(line, top[0]) else line.lstrip()) for n, line in lines]
    elif not separator and (pad := next((c for c in ",;" if all(t.endswith(c) for t in top)), "")):
        lines = [(number, bare) for number, line in lines if (bare := line.rstrip(pad).strip())]
    if "#" in text and separator in ("", "\t"):
        lines = [(n, re.split(r"\s#", line)[0] if "#" in line else line) for n, line in lines]
    rows = table_rows(lines, separator, name, warn) if separator else _spaced_rows(lines)
    if "#" in text and separator.strip():
        rows = [(n, word, list(takewhile(lambda f: f[0] != "#", fields))) for n, word, fields in rows]
    return rows


def _as_phones(entries: list[Entry]) -> list[Entry]:
    """`entries` with their transcriptions divided into phones, and without marks that are no sounds."""
    sample = entries[:: 1 + len(entries) // (10 * SAMPLE)]
    if htk.has_short_pauses([phones for *_, phones in sample]):
        entries = [(n, word, weight, htk.without_pause(phones)) for n, word, weight, phones in entries]
    names = set(chain.from_iterable(entry[3] for entry in entries))
    unsplit = ipa.are_unsplit([(word, phones) for _, word, _, phones in sample])
    if unsplit or any(phone[0] in "/[" for phone in names):
        usual = 2 * sum(ipa.is_enclosed(word, phones) for _, word, _, phones in sample) > len(sample)
        known = {p for _, w, _, own in entries if not (unsplit or ipa.is_enclosed(w, own)) for p in own}
        known |= ipa.untied_affricates(names) if unsplit else set()
        entries = [
            (number, word, weight, variant)
            for number, word, weight, phones in entries
            for variant in (
                ipa.transcriptions(" ".join(phones), known, unsplit=unsplit)
                if ipa.is_enclosed(word, phones, usual=usual)
                or (unsplit and phones[0].lower() not in ("sil", "spn"))
                else [phones]
            )
        ]
        names = set(chain.from_iterable(entry[3] for entry in entries))
    if plain := ipa.without_prosody(names):
        entries = [
            (number, word, weight, tuple(filter(None, map(plain.get, phones, phones))) or phones)
            for number, word, weight, phones in entries
        ]
    return entries


def read_entries(
    text: str,
    name: str,
    warn: Warn,
    is_needed: Callable[[str], bool] | None = None,
    silences: dict[int, WordSilence] | None = None,
) -> list[Entry]:
    """The entries in `text`, which is the file `name`. A line that cannot be read raises `InputError`.

    `warn` hears of what is passed over. An entry may be left out unless its first word `is_needed`.
    `silences` is filled with the columns about silence, by the numbers of the lines that have them.
    """
    rows = htk.without_categories(_rows(text, name, warn, is_needed))
    if any(fields[0][0] in "[{@" if fields else word == "DICEND" for _, word, fields in rows):
        rows = list(htk.without_outputs(rows))
    if not rows:
        raise InputError(f"{name} holds no words; write one `word phone phone ...` on each line")
    if len(rows) > 2 and all(is_decimal(word) for _, word, _ in rows):
        raise InputError(
            f"{name}, line {rows[0][0]}: a number stands for the word; start each line with its word"
        )
    # Kaldi's align_lexicon.txt has each word twice.
    if len(rows) > 2 and all(len(rest) > 1 and rest[0] in (word, *_ARROWS) for _, word, rest in rows):
        rows = [(number, word, rest[1:]) for number, word, rest in rows]
    numbers = {first for first in {rest[0] for *_, rest in rows if rest} if number_in(first) is not None}
    one_counts = bool(numbers) and one_is_probability([rest for *_, rest in rows])
    entries: list[Entry] = []
    for number, word, rest in rows:
        probability, phones = without_numbers(rest, one_counts) if numbers else (1.0, rest)
        if not phones:
            raise InputError(f"{name}, line {number}: {word} has no phones; write `word phone phone ...`")
        if not 0 < probability <= 1:
            raise InputError(
                f"{name}, line {number}: {word} has the probability {probability:g}; "
                "give one above 0 and at most 1"
            )
        if (
            silences is not None
            and len(rest) > len(phones)
            and (silence := silence_in(*rest[1 : -len(phones)]))
        ):
            silences[number] = silence
        if word[-1] in "\"'" or "\\" in word:
            word = htk.unescaped(word, f"{name}, line {number}")
        entries.append(
            (number, without_variant(word) if word[-1] == ")" else word, probability, tuple(phones))
        )
    return _as_phones(entries)
