"""Splitting a score by the condition of each utterance, such as its SNR."""

import logging

from speechkit.io.text.files import input_name, read_labels
from speechkit.runtime.errors import InputError, OptionError
from speechkit.scoring.results import as_number
from speechkit.scoring.wer import AlignedHypotheses

log = logging.getLogger(__name__)


def by_condition(
    score: AlignedHypotheses, utt2condition: str, *, pooled: str | None = None
) -> dict[str, AlignedHypotheses]:
    """Split a score by the conditions in the file `utt2condition`, and return the score of each.

    The numeric conditions come first, in order, then all of those together under the name `pooled`,
    then the rest.
    """
    members: dict[str, list[str]] = {}
    for key, condition in read_labels(utt2condition, "condition", score.alignments).items():
        members.setdefault(condition, []).append(key)
    numbers = {name: number for name in sorted(members) if (number := as_number(name)) is not None}
    groups = {name: members[name] for name in sorted(numbers, key=numbers.__getitem__)}
    source = input_name(utt2condition)
    if numbers:
        if (label := (pooled or "").strip() or "pooled") in members:
            raise OptionError(
                f"{source} already has a condition {label}; name the pooled row otherwise with --condition"
            )
        groups[label] = [key for name in numbers for key in members[name]]
    elif pooled:
        log.warning("no condition in %s is a number, so there is no pooled row %s", source, pooled)
    groups |= {name: members[name] for name in sorted(members) if name not in numbers}
    parts = {name: score.part(keys) for name, keys in groups.items()}
    if empty := [name for name, part in parts.items() if not part.total.words]:
        raise InputError(
            f"the condition {empty[0]} in {source} has no reference words; merge it with another"
        )
    return parts
