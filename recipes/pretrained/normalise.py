"""Normalise English references and hypotheses alike, so that a way of writing is never counted as an error.

    normalise.py REF HYP NEW_REF NEW_HYP

Both lose their case and punctuation, and OH and O become ZERO. Figures in a reference get their likeliest
reading. A hypothesis gets the reading with the fewest errors against its reference, from among these:

- Figures, symbols and abbreviations as align-corpus reads them, and digits in any groups of up to four.
- A day as an ordinal, with "of" before its month.
- The same letters with other spaces: PITT as P I T T, and RUB OUT as RUBOUT.
"""

import re
import sys
from calendar import month_name
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count

from speechkit.io.text.files import read_table, write_table
from speechkit.language.text.english.numerals import cardinal, cardinals, digit_group, ordinal
from speechkit.language.text.english.readings import read_tokens

MONTHS = {name.lower() for name in month_name[1:]}
MOST_JOINED = 3  # words that may be written as one

Words = tuple[str, ...]


def pieces_of(text: str) -> list[str]:
    """The runs of letters and the runs of digits in `text`, in lower case, with any inner apostrophe."""
    return re.findall(r"[0-9]+|[^\W0-9_]+(?:'[^\W0-9_]+)*", text.lower().replace("’", "'"))


def canonical(text: str) -> Words:
    """The words of `text` as they are scored."""
    return tuple("zero" if word in ("o", "oh") else word for word in pieces_of(text))


def normalise_reference(text: str) -> Words:
    """The words of a reference. Only a token with a digit is read, and any other is kept as it is spelt."""
    tokens = text.split()
    return canonical(
        " ".join(
            " ".join(word for part in reading for word in part[0]) if re.search("[0-9]", token) else token
            for token, reading in zip(tokens, read_tokens(tokens, lambda _: True), strict=True)
        )
    )


def piece_readings(piece: str, following: str, reference: Words) -> Iterator[str]:
    """Yield the ways to say one of `pieces_of`, or some digits of one, before the piece `following`."""
    if piece.isascii() and piece.isdigit():
        yield from digit_group(piece)
        if not piece.startswith("0"):
            yield from cardinals(int(piece))
            if int(piece) <= 31:
                day = ordinal(cardinal(int(piece)))
                yield from [day, f"{day} of"] if following in MONTHS else [day]
        return
    yield piece
    if piece.isalpha():
        yield " ".join(piece)
    for start in range(len(reference)):
        for end in range(start + 2, start + MOST_JOINED + 1):
            if "".join(reference[start:end]) == piece:
                yield " ".join(reference[start:end])


def reading_arcs(text: str, reference: Words) -> Iterator[tuple[float, float, str]]:
    """Yield `(start, end, words)` for each arc of a lattice of the readings of `text`, from the node 0.

    An arc leads to a higher node. A whole node lies before a character of the text's pieces.
    """
    tokens = text.split()
    pieces = pieces_of(text)
    node = 0
    for place, piece in enumerate(pieces):
        following = "".join(pieces[place + 1 : place + 2])
        spans = [(0, len(piece))]
        if piece.isascii() and piece.isdigit():
            spans = [
                (at, at + size) for at in range(len(piece)) for size in range(1, 5) if at + size <= len(piece)
            ]
        for start, end in spans:
            for words in piece_readings(piece[start:end], following, reference):
                yield node + start, node + end, words
        for size in range(2, MOST_JOINED + 1):
            if (joined := "".join(pieces[place : place + size])) in reference:
                yield node, node + len(joined), joined
        node += len(piece)

    node, inner = 0, count(1)
    for token, reading in zip(tokens, read_tokens(tokens, lambda _: True), strict=True):
        end = node + len("".join(pieces_of(token)))
        if reading and end > node:
            nodes = [node, *(node + 1 - 1 / (1 + next(inner)) for _ in reading[1:]), end]
            for part, start, stop in zip(reading, nodes, nodes[1:], strict=False):
                yield from ((start, stop, " ".join(phrase)) for phrase in part)
        node = end


def best_reading(text: str, reference: Words) -> Words:
    """The reading of `text` at the least edit distance from `reference`."""
    arcs = defaultdict(list)
    for start, end, words in reading_arcs(text, reference):
        arcs[end].append((start, canonical(words)))
    # For each node and each length of the start of the reference: the fewest errors, and the words so far.
    best: dict[float, list[tuple[int, Words]]] = {0: [(length, ()) for length in range(len(reference) + 1)]}
    for end in sorted(arcs):
        rows = [extend(best[start], words, reference) for start, words in arcs[end]]
        best[end] = [min(cells, key=lambda cell: cell[0]) for cells in zip(*rows, strict=True)]
    return best[max(best)][-1][1]


def extend(row: list[tuple[int, Words]], words: Sequence[str], reference: Words) -> list[tuple[int, Words]]:
    """The row of the table of edit distances that follows `row` after these `words` of the hypothesis."""
    for word in words:
        above = [(errors, (*said, word)) for errors, said in row]
        row = [(above[0][0] + 1, above[0][1])]
        for place, wanted in enumerate(reference):
            steps = ((above[place], word != wanted), (above[place + 1], 1), (row[place], 1))
            row.append(
                min(((errors + cost, said) for (errors, said), cost in steps), key=lambda cell: cell[0])
            )
    return row


def main(references: str, hypotheses: str, new_references: str, new_hypotheses: str) -> None:
    wanted = {key: normalise_reference(text) for key, text in read_table(references).items()}
    said = {key: best_reading(text, wanted.get(key, ())) for key, text in read_table(hypotheses).items()}
    for target, table in ((new_references, wanted), (new_hypotheses, said)):
        write_table(target, {key: " ".join(words) for key, words in table.items()})


if __name__ == "__main__":
    main(*sys.argv[1:])
