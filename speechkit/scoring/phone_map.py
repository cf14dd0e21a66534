"""A map from the phones that people marked to those of an aligner, in lines such as `tcl t -> T`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from speechkit.io.annotations.ctm import Interval
from speechkit.io.atomic import Location
from speechkit.io.text.files import excerpt, input_name, read_lines
from speechkit.runtime.errors import InputError

PAUSE, IGNORE = "<pause>", "<ignore>"
_ARROW = "->"
_TOUCHING = 1e-6  # seconds


@dataclass(frozen=True)
class PhoneMap:
    """What each marked label, or run of labels, becomes. Any other label stays as it is."""

    rules: Mapping[tuple[str, ...], tuple[str, ...]] = field(default_factory=dict)

    @cached_property
    def _longest(self) -> int:
        return max(map(len, self.rules), default=1)

    def _rule_at(self, phones: Sequence[Interval], first: int) -> tuple[int, tuple[str, ...]]:
        """The length and the result of the longest rule that fits from `first` on, without a pause inside."""
        for length in range(min(self._longest, len(phones) - first), 0, -1):
            run = phones[first : first + length]
            result = self.rules.get(tuple(phone.label for phone in run))
            if result and all(after.start <= before.end + _TOUCHING for before, after in pairwise(run)):
                return length, result
        return 1, (phones[first].label,)

    def apply(self, phones: Sequence[Interval]) -> tuple[list[Interval], set[float]]:
        """Rewrite a tier. Returns its new intervals, and the times of the boundaries that must not be scored.

        Those are the edges of an ignored label, and the places where one label was divided.
        """
        rewritten: list[Interval] = []
        unscored: set[float] = set()
        first = 0
        while first < len(phones):
            length, result = self._rule_at(phones, first)
            start, end = phones[first].start, phones[first + length - 1].end
            first += length
            if result == (IGNORE,):
                unscored |= {start, end}
            elif result != (PAUSE,):
                inner = [start + (end - start) * part / len(result) for part in range(1, len(result))]
                unscored.update(inner)
                rewritten += map(Interval, result, [start, *inner], [*inner, end])
        return rewritten, unscored


def read_phone_map(source: Location) -> PhoneMap:
    """Read lines of `MARKED... -> ALIGNED...`. A line that starts with # and has no arrow is a comment."""
    rules: dict[tuple[str, ...], tuple[str, ...]] = {}
    for number, line in read_lines(source):
        place, parts = f"{input_name(source)}, line {number}", line.split()
        if line.startswith("#") and _ARROW not in parts:
            continue
        if parts.count(_ARROW) != 1 or _ARROW in (parts[0], parts[-1]):
            raise InputError(
                f"{place}: `{excerpt(line)}` is not a rule; write marked labels, ` -> `, "
                f"and then aligned labels, {PAUSE} or {IGNORE}"
            )
        arrow = parts.index(_ARROW)
        labels, result = tuple(parts[:arrow]), tuple(parts[arrow + 1 :])
        if len(result) > 1 and {PAUSE, IGNORE} & set(result):
            raise InputError(
                f"{place}: {PAUSE} and {IGNORE} must stand alone after the arrow; remove the rest"
            )
        if rules.setdefault(labels, result) != result:
            raise InputError(f"{place}: `{excerpt(' '.join(labels))}` already has a rule; keep one")
    if not rules:
        raise InputError(f"{input_name(source)} has no rules; write lines such as `ax -> AH`")
    return PhoneMap(rules)
