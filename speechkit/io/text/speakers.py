"""Who spoke each utterance."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from speechkit.io.atomic import Location
from speechkit.io.specifiers import text_path
from speechkit.io.text.files import input_name, read_utt2spk
from speechkit.runtime.errors import InputError, UtteranceError


@dataclass(frozen=True)
class Speakers:
    """A `utt2spk` table. Without one, each utterance is its own speaker."""

    table: dict[str, str] | None = None
    name: str = ""

    @classmethod
    def read(cls, source: Location | None) -> Self:
        """Read a `utt2spk` file. With None for `source`, each utterance is its own speaker."""
        if source is None:
            return cls()
        path = text_path(source)
        if not (table := read_utt2spk(path)):
            raise InputError(f"{input_name(path)} is empty; write one `utterance speaker` on each line")
        return cls(table, input_name(path))

    def of(self, key: str) -> str:
        """The speaker of the utterance `key`. One that the table lacks raises `UtteranceError`."""
        if self.table is None:
            return key
        if key not in self.table:
            raise UtteranceError(f"{self.name} gives it no speaker; add it there")
        return self.table[key]

    def group(self, keys: Iterable[str]) -> dict[str, list[str]]:
        """The utterances of each speaker, both sorted. Those with no speaker are left out."""
        groups: dict[str, list[str]] = {}
        for key in sorted(keys):
            if self.table is None or key in self.table:
                groups.setdefault(self.of(key), []).append(key)
        return dict(sorted(groups.items()))
