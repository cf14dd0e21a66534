"""Lexicons in columns: with tabs, as WikiPron and MFA write them, or as a spreadsheet exports them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

from speechkit.language.lexicon.dialects.numbers import is_decimal, number_in
from speechkit.runtime.errors import InputError

Line = tuple[int, str]  # with its number
Cells = tuple[int, list[str]]
Fields = tuple[int, str, list[str]]  # a line's number, its word, and what follows that
Warn = Callable[[int, str], None]  # takes a line's number, and what is doubtful in it

SAMPLE = 100  # lines, which show the form of a file
_TITLE_ROWS = 8
_FIRST_SEPARATOR = re.compile(r'(?:"(?:[^"]|"")*"|[^\t,;|，；]*?) *([\t,;|，；])')
_HEADINGS = {
    "word": re.compile(
        r"(?:head ?)?words?|orthograph\w+|spelling|graphemes?|lemma|lexeme|entry|token|term|(?:word ?)?form"
        r"|wort|mot|palabra|palavra|parola|woord|slovo|слово|単語|表記|词语?|單詞|단어"
    ),
    "probability": re.compile(r"(?:pron\w* )?prob\w*|weight|p|wahrscheinlichkeit|確率|概率"),
    "phones": re.compile(
        r"(?:phon[eè]m?e?s?|phonetics?|pron|pronunciations?|transcriptions?|ipa|(?:x ?)?sampa|arpabet"
        r"|aussprache|prononciation|pronunciación|pronuncia|fonemas|výslovnost|произношение|発音|音素|发音|발음)"
        r"(?: ?\d+| sequence| string| transcription| ipa)?"
    ),
}


def separator_of(lines: Sequence[Line]) -> str:
    """The character between the columns of most `lines`, or "" if only spaces part their fields."""
    if lines and (named := re.fullmatch(r'"?sep=(.)"?\W*', lines[0][1], re.I)):
        return named[1]
    sample = [line for _, line in lines[:SAMPLE] if line.strip('\t,;|" ')]
    found = Counter[str]()
    for line in sample:
        if match := _FIRST_SEPARATOR.match(line):
            first = line[: match.start(1)].strip()
            # A comma may be a word or a phone, or lie in a number.
            is_word = len(first.split()) == 1 or first.startswith('"') or line[0] == line[-1] == match[1]
            is_empty = not first and line.count(match[1]) > 1
            is_number = re.match(r"\d+,\d+ ", line)
            found[match[1]] += match[1] == "\t" or bool((is_word or is_empty) and not is_number)
    for separator, count in found.most_common(1):
        if 2 * count > len(sample) or (separator != "\t" and 2 * count == len(sample)):
            return separator
    for separator in ",;":  # many of the entries may have several words
        if sample and found[separator] and all(re.search(rf"\S{separator}\S", line) for line in sample):
            return separator if not any(re.search(r"\d,\d", line) for line in sample) else ""
    return " " if sample and all(re.fullmatch(r'"[^"]+"(?: .*")?', line) for line in sample) else ""


def _cells(line: str, separator: str) -> list[str]:
    """The cells of a line, without quotes or padding. A quote that is not closed is a letter or a phone."""
    if '"' not in line:
        cells = line.split(separator)
    else:
        mark = re.escape(separator)
        cell = re.compile(rf'(?: *=?"((?:[^"\t]|"")*)" *|([^{mark}]*)){mark}')
        cells = [plain or quoted.replace('""', '"') for quoted, plain in cell.findall(line + separator)]
    return [" ".join(cell.split()) for cell in cells]


def _heading(cell: str) -> str:
    """Which of `_HEADINGS` a cell is, or ""."""
    plain = re.sub(r"\(.*\)|[\W_]+", " ", unicodedata.normalize("NFKC", cell).casefold()).strip()
    return next((kind for kind, names in _HEADINGS.items() if names.fullmatch(plain)), "")


def is_header(cells: Sequence[str]) -> bool:
    """Whether `cells` name a column of words and one of phones."""
    return {"word", "phones"} <= set(map(_heading, cells))


def _by_header(header: Sequence[str], rows: Sequence[Cells]) -> list[Cells]:
    """`rows` as a word, any probability, and phones. Columns of other names are left out."""
    kinds = list(map(_heading, header))
    while not header[len(kinds) - 1]:
        kinds.pop()
    word, phones = kinds.index("word"), [n for n, kind in enumerate(kinds) if kind == "phones"]
    weight = kinds.index("probability") if "probability" in kinds else None
    runs_on = phones[-1] == len(kinds) - 1  # one phone in each cell may go past the last heading
    ordered = []
    for number, cells in rows:
        if cells[: len(kinds)] == header[: len(kinds)]:
            continue
        cells = cells + [""] * (len(kinds) - len(cells))
        value = None if weight is None else number_in(cells[weight] or "1")
        numbers = [] if weight is None else [cells[weight] if value is None else f"{value:e}"]
        said = [cells[n] for n in phones] + cells[len(kinds) :] * runs_on
        ordered.append((number, [cells[word], *numbers, *said]))
    return ordered


def _without_titles(rows: list[Cells], warn: Warn) -> list[Cells]:
    """`rows` without any at the top that hold words, or nothing, where the others hold phones."""
    used = Counter(field for _, cells in rows[: 10 * SAMPLE] for field in {*" ".join(cells[1:]).split()})
    are_shared = 2 * len(used) < used.total()
    for start, (number, cells) in enumerate(rows[:_TITLE_ROWS]):
        word, *rest = " ".join(cells).split()
        is_alone = not any(cells[1:])
        if is_alone:
            is_title = (not rest and len(word) > 3) or 2 * sum(used[field] > 0 for field in rest) < len(rest)
        else:
            fields = " ".join(cells[1:]).split()
            is_word = len(fields[0]) > 3 and fields[0].isalpha() and fields[0].casefold() != word.casefold()
            is_title = are_shared and is_word and all(used[field] == 1 for field in fields)
        if not is_title or not word[0].isalpha() or len(rows) - start < 3:
            return rows[start:]
        warn(number, f"`{' '.join(filter(None, cells))[:40]}` is taken for a title, and passed over")
    return rows


def _with_whole_words(rows: list[Cells]) -> list[Cells]:
    """`rows` with one cell for each word, if tabs part the words of entries too, as in some of MFA's."""
    wide = [cells for _, cells in rows if len(cells) > 2]
    if len(wide) in (0, len(rows)) or not all(" " in cells[-1] and _is_text(cells[1]) for cells in wide):
        return rows
    phones = {phone for _, cells in rows for phone in cells[-1].split()}
    between = [field for cells in wide for field in " ".join(cells[1:-1]).split()]
    if 2 * sum(map(phones.__contains__, between)) >= len(between) or "".join(between).isascii():
        return rows
    return [(n, [" ".join(cells[:-1]), cells[-1]] if len(cells) > 2 else cells) for n, cells in rows]


def _check_probabilities(rows: Sequence[Cells], name: str) -> None:
    """Refuse a row that has text, such as n/a, where the others have a probability before their phones."""
    full = [(number, cells) for number, cells in rows if len(cells) > 2]
    weighted = [cells for _, cells in full if is_decimal(cells[1])]
    sizes = set(map(len, weighted))
    for number, cells in full if 2 * len(weighted) > len(full) and len(sizes) == 1 else ():
        if (
            len(cells) in sizes
            and _is_text(cells[1])
            and not any(cells[1] in c[-1].split() for c in weighted)
        ):
            raise InputError(
                f"{name}, line {number}: {cells[0]} has the probability `{cells[1]}`; give a number, or none"
            )


def _phones_column(rows: list[Cells], name: str, warn: Warn) -> list[Cells]:
    """`rows` without columns of other text, such as parts of speech. Refuses rows with two of phones."""
    texts = [(n, cells, [c for c in cells[1:] if _is_text(c)]) for n, cells in rows if len(cells) > 2]
    wide = [(n, cells, text) for n, cells, text in texts if len(text) > 1]
    for number, cells, text in wide:
        if sum(" " in cell for cell in text) > 1:
            raise InputError(
                f"{name}, line {number}: {cells[0]} has several columns of text; give each pronunciation "
                "its own line, and head the columns `word` and `phones` if there are others"
            )
    spaced = [text for *_, text in wide if any(" " in cell for cell in text)]
    if 2 * len(spaced) <= len(wide):
        return rows
    phones = {phone for _, cells in rows for cell in cells[1:] if " " in cell for phone in cell.split()}
    others = [cell for text in spaced for cell in text if " " not in cell]
    if 2 * sum(cell in phones for cell in others) >= len(others) and not _is_tag(others, rows):
        return rows
    place = Counter(n for text in spaced for n, cell in enumerate(text) if " " in cell).most_common(1)[0][0]
    mended = {
        number: [
            cells[0],
            *(cell for cell in cells[1:] if not _is_text(cell)),
            text[min(place, len(text) - 1)],
        ]
        for number, cells, text in wide
    }
    warn(wide[0][0], f"the column with `{others[0]}` is not phones, and is passed over")
    return [(number, mended.get(number, cells)) for number, cells in rows]


def _is_tag(cells: Sequence[str], rows: Sequence[Cells]) -> bool:
    """Whether `cells` are a few names that many `rows` have, such as N and V, which are phones too."""
    return 2 * len(cells) > len(rows) > 20 and len(set(cells)) < 6


def _is_text(cell: str) -> bool:
    """Whether a cell holds something other than numbers or HTK's output symbol."""
    return cell[0] not in "[{@" and any(number_in(field) is None for field in cell.split())


def _fields(number: int, cells: list[str], phones: set[str]) -> Fields:
    """A row as its word, which may have spaces, and the fields after it."""
    word, rest = cells[0], cells[1:]
    if len(rest) > 1 and is_decimal(rest[-1]) and number_in(rest[0].split()[0]) is None:
        rest = [rest[-1], *rest[:-1]]
    if len(rest) > 1 and " " in rest[-1] and number_in(rest[0]) == 1:
        rest[0] = "1.0"
    fields = " ".join(cell.replace(" ", "") if is_decimal(cell) and "%" in cell else cell for cell in rest)
    first, *more = word.split()
    is_spaced = more and (
        not rest
        or is_decimal(more[0])
        or (more[0][0] in "[{@" and first[0] not in "[{")
        or (phones.issuperset(more) and 2 * len(fields.split()) < len("".join([first, *more])))
    )
    return (number, first, more + fields.split()) if is_spaced else (number, word, fields.split())


def table_rows(lines: Sequence[Line], separator: str, name: str, warn: Warn) -> list[Fields]:
    """The word and the other fields of each of `lines` that is an entry. `name` is the file's."""
    rows = [(n, _cells(line, separator)) for n, line in lines if not re.match(r'(?i)"?sep=', line)]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    header = next((n for n, (_, cells) in enumerate(rows[:_TITLE_ROWS]) if is_header(cells)), None)
    if header is not None:
        rows = _by_header(rows[header][1], rows[header + 1 :])
    while rows and not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows if cells[1:]]
    entries = []
    for number, (word, *cells) in rows:
        if not word and any(cells):
            raise InputError(f"{name}, line {number}: the word's cell is empty; give each row its word")
        comment = next((n for n, cell in enumerate(cells) if cell.startswith("#")), None)
        if word and not word.startswith("#"):
            entries.append((number, [word, *filter(None, cells[:comment])]))
    if header is None:
        entries = _with_whole_words(_without_titles(entries, warn))
    _check_probabilities(entries, name)
    entries = _phones_column(entries, name, warn)
    has_spaces = any(" " in cells[0] for _, cells in entries)
    phones = {phone for _, cells in entries if has_spaces for phone in " ".join(cells[1:]).split()}
    return [_fields(number, cells, phones) for number, cells in entries]
