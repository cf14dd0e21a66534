"""One of N parts of a job. A key's part depends on the key alone, so all tools and machines agree."""

import hashlib
import re
from dataclasses import dataclass, replace
from typing import Self

from speechkit.io.archive.entries import Header
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import InputError

_MARK = "shard"  # the attribute of an archive that holds only one


@dataclass(frozen=True)
class Shard:
    """Part `number` of the `count` parts into which a job's keys are divided."""

    number: int  # from 1
    count: int

    @classmethod
    def parse(cls, text: object) -> Self:
        """The shard that `K/N` names. Any other text raises ValueError."""
        match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", str(text).strip())
        if not match or not 1 <= int(match[1]) <= int(match[2]):
            raise ValueError(f"{text} is not K/N with K from 1 to N, such as 3/8.")
        return cls(int(match[1]), int(match[2]))

    @classmethod
    def of(cls, header: Header, name: str) -> Self | None:
        """The shard that an archive holds, or None if it is whole."""
        try:
            return cls.parse(header.attributes[_MARK]) if _MARK in header.attributes else None
        except ValueError:
            raise InputError(
                f"{name} is damaged: its attribute `{_MARK}` is not K/N; make it again"
            ) from None

    def __str__(self) -> str:
        return f"{self.number}/{self.count}"

    def holds(self, key: str) -> bool:
        """Whether the key belongs to this shard, which a hash of the key decides."""
        digest = hashlib.sha256(key.encode(errors="surrogatepass")).digest()
        return int.from_bytes(digest[:8], "little") % self.count == self.number - 1


def with_shard_mark(header: Header, shard: Shard | None) -> Header:
    """A copy of the header that is marked as holding `shard`, or as whole if that is None."""
    attributes = {name: value for name, value in header.attributes.items() if name != _MARK}
    return replace(header, attributes=attributes | ({_MARK: str(shard)} if shard else {}))


def resolve_shard(wanted: Shard | None, header: Header, name: str) -> Shard | None:
    """The shard that a tool works on: `wanted`, or else the one that its input's header is marked with.

    It refuses an input that holds another shard than `wanted`.
    """
    stored = Shard.of(header, name)
    if wanted and stored and wanted != stored:
        raise InputError(f"{name} holds only shard {stored}, not {wanted}; give that shard, or the whole")
    return wanted or stored


def require_whole_speakers(header: Header, name: str, speakers: Speakers) -> None:
    """Refuse an archive whose shard holds only some of the utterances of a speaker.

    Statistics from part of a speaker's speech would differ, unnoticed, from those of an unsharded run.
    """
    if speakers.table is None or (shard := Shard.of(header, name)) is None:
        return
    for speaker, keys in speakers.group(speakers.table).items():
        if len(set(map(shard.holds, keys))) > 1:
            raise InputError(
                f"{name} holds only shard {shard}, and so only some of the speech of {speaker}; "
                "merge the shards with copy-archive, and give this tool the whole"
            )
