"""Where a line's id ends, when it may hold a comma, a semicolon or a space that is not ASCII."""

import os
import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

_NUMBERED = re.compile(r"[^/\\]*(_[^/\\]*|\d)")  # as the end of an id often is, and a word or a path seldom


def _pairs(table: Path) -> Iterator[list[str]]:
    """Yield the lines of a file that an ASCII space cuts, as an id and the rest."""
    with suppress(OSError):
        for line in table.read_bytes().splitlines() if table.is_file() else ():
            if len(fields := line.split(maxsplit=1)) == 2:
                yield [field.decode("utf-8-sig", errors="replace").strip() for field in fields]


class IdClues:
    """What shows that a field is one id: the utt2spk and wav.scp beside its table, or else its own form."""

    def __init__(self, table: str | Path) -> None:
        self._folder = None if str(table) == "-" else Path(table).parent
        self._is_csv = str(table).lower().endswith(".csv")

    @cached_property
    def _known(self) -> set[str]:
        """The ids of the lines beside the table that make sense as Kaldi cuts them."""
        if (folder := self._folder) is None:
            return set()
        ids = {name for pair in _pairs(folder / "utt2spk") if len(pair[1].split()) == 1 for name in pair} | {
            key
            for key, place in _pairs(folder / "wav.scp")
            if os.path.isfile(place) or os.path.isfile(folder / place)  # noqa: PTH113 (never raises)
        }
        return {unicodedata.normalize("NFC", name) for name in ids}

    def knows(self, field: str) -> bool:
        """Whether a table beside this one has `field` as an id."""
        return unicodedata.normalize("NFC", field) in self._known

    def is_one_id(self, field: str, head: str) -> bool:
        """Whether `field` is an id, and not the id `head`, a separator and the start of a value."""
        if self.knows(field) or self.knows(head):
            return self.knows(field)
        tail = field[len(head) + 1 :]
        if self._is_csv or (re.search(r"\d", head) and "_" not in tail):  # such as u1 and a string of digits
            return False
        return _NUMBERED.fullmatch(tail) is not None
