"""Ranked answers, as lines of `utterance rank cost word word ...`."""

from collections.abc import Sequence
from itertools import count
from math import isfinite

from speechkit.io.atomic import Location
from speechkit.io.text.files import check_key, input_name, read_lines
from speechkit.runtime.errors import InputError


def nbest_line(key: str, rank: int, cost: float, words: Sequence[str]) -> str:
    """The line for one hypothesis of the utterance `key`. Ranks count from 1."""
    return " ".join([key, str(rank), f"{cost:.4f}", *words]) + "\n"


def _is_parse(words: Sequence[str]) -> bool:
    """Whether the words are a bracketed parse. A word such as `(laugh)`, which closes itself, starts none."""
    return len(words) > 1 and words[0].startswith("(") and ")" not in words[0] and words[-1].endswith(")")


def read_nbest(source: Location) -> dict[str, dict[int, list[str]]]:
    """Read N-best lists into the words of each hypothesis, by utterance and then by rank."""
    lists = read_scored_nbest(source)
    return {key: {rank: words for rank, (_, words) in ranked.items()} for key, ranked in lists.items()}


def read_scored_nbest(source: Location) -> dict[str, dict[int, tuple[float, list[str]]]]:
    """Read N-best lists into the cost and the words of each hypothesis, by utterance and then by rank."""
    lists: dict[str, dict[int, tuple[float, list[str]]]] = {}
    for number, line in read_lines(source):
        where = f"{input_name(source)}, line {number}"
        try:
            key, rank_text, cost, *words = line.split()
            rank, value = int(rank_text), float(cost)
        except ValueError:
            raise InputError(
                f"{where} is not `utterance rank cost word ...`; give the file from --write-nbest"
            ) from None
        check_key(key, where)
        if not isfinite(value):
            raise InputError(f"{where}: the cost is {cost}; give a finite number")
        if rank < 1 or rank in lists.setdefault(key, {}):
            raise InputError(f"{where}: {key} cannot take the rank {rank}; count from 1, and use each once")
        lists[key][rank] = value, words
    if not lists:
        raise InputError(f"{input_name(source)} holds no utterances; check the step that made it")
    # Plain hypotheses of digits, such as `utterance 3 5 7`, read as a rank and a cost.
    for key, ranked in lists.items():
        if max(ranked) > len(ranked):
            rank = next(rank for rank in count(1) if rank not in ranked)
            raise InputError(
                f"{input_name(source)}: {key} has the rank {max(ranked)}, but no rank {rank}; "
                "give the whole file from --write-nbest"
            )
    if all(_is_parse(words) for ranked in lists.values() for _, words in ranked.values()):
        raise InputError(f"{input_name(source)} holds parses, not words; give the file from --write-nbest")
    return lists
