"""The numbers that may stand between a word and its phones."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

_NUMBER = re.compile(r"'?([-+]?(?:\d*\.\d+|\d+\.?(?=[eE][-+]\d)|\d+)(?:[eE][-+]?\d+)?) ?(%?)")
_PLAIN = str.maketrans(",٫−٪", "..-%")
_SILENCE_COLUMNS = 3  # after the probability, in MFA's dictionaries and Kaldi's lexiconp_silprob.txt

_MOST_SILENCE = 0.99  # MFA's own bound on the probability of silence after a word


class WordSilence(NamedTuple):
    """The three columns after a pronunciation's probability, which say how it goes with silence."""

    after: float | None = None  # the probability of silence after it
    silence_before: float = 1.0  # a factor on its probability after silence
    speech_before: float = 1.0  # and one straight after another word


@lru_cache(maxsize=4096)
def number_in(field: str) -> float | None:
    """The value of `field`, which may have a decimal comma, a per cent sign or wide digits; or None."""
    match = _NUMBER.fullmatch(unicodedata.normalize("NFKC", field).translate(_PLAIN))
    return None if match is None else float(match[1]) / (100 if match[2] else 1)


def is_decimal(field: str) -> bool:
    """Whether `field` is a number that cannot be a phone, as a bare digit can in X-SAMPA or for a tone."""
    return number_in(field) is not None and not field.lstrip("'+-").isdigit()


def one_is_probability(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a bare 1 is a probability where it opens one of `rows`, which are the fields after a word."""
    numbered = [row for row in rows if len(row) > 1 and number_in(row[0]) is not None]
    weighted = [row for row in numbered if number_in(row[0]) == 1 or is_decimal(row[0])]
    if len(weighted) == len(rows) or (len(weighted) > 2 and 2 * len(weighted) > len(rows)):
        return True
    has_decimals = any(is_decimal(row[0]) for row in weighted)
    return has_decimals and not any("1" in without_numbers(row, False)[1][1:] for row in rows)


def without_numbers(fields: Sequence[str], one_counts: bool) -> tuple[float, Sequence[str]]:
    """The probability that opens `fields`, or else 1, and the phones. `one_counts` if a bare 1 is one."""
    if not fields or (probability := number_in(fields[0])) is None:
        return 1.0, fields
    further, after = fields[1 : 1 + _SILENCE_COLUMNS], fields[1 + _SILENCE_COLUMNS :]
    is_weight = is_decimal(fields[0]) or (one_counts and probability == 1 and len(fields) > 1)
    if (
        after
        and None not in map(number_in, further)
        and (any(map(is_decimal, further)) or (is_weight and {*further} <= {"0", "1", "2"}))
    ):
        return probability, after
    if not is_weight and not any(map(is_decimal, further[:1])):
        return 1.0, fields
    start = 1
    while start < len(fields) and is_decimal(fields[start]):
        start += 1
    return probability, fields[start:]


@lru_cache(maxsize=4096)
def silence_in(*columns: str) -> WordSilence | None:
    """What the numbers after a probability say of silence, or None. As in MFA, 0 stands for no value."""
    values = [value for value in map(number_in, columns) if value is not None and 0 <= value < 1e30]
    if not len(values) == len(columns) == _SILENCE_COLUMNS or values[0] > 1:
        return None
    return WordSilence(min(values[0], _MOST_SILENCE) or None, values[1] or 1.0, values[2] or 1.0)
