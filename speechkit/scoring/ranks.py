"""Whole-sentence accuracy within the N best, and errors by kind."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.language.lexicon.dictionary import Lexicon
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, first_few
from speechkit.scoring.edits import align_words, edit_of
from speechkit.scoring.wer import WordStrings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SentenceUnits:
    """Maps a sentence to the units in which it is compared: its words, or with a lexicon their phones."""

    lexicon: Lexicon | None
    ignore_case: bool

    def __call__(self, words: Sequence[str]) -> list[str]:
        units: list[str] = []
        for word in words:
            if self.lexicon and (entry := self.lexicon.find(word)):
                units += self.lexicon.pronunciations[entry][0].phones
            else:
                units.append(word.casefold() if self.ignore_case else word)
        return units


@dataclass(frozen=True)
class Ranking:
    """The rank of the right sentence in each utterance's N-best list."""

    reference: WordStrings
    lists: Mapping[str, Mapping[int, Sequence[str]]]
    units_of: SentenceUnits
    ranks: Array  # of the right sentence, in sorted order of the keys; infinite if it is not there

    @classmethod
    def of(
        cls,
        reference: WordStrings,
        lists: Mapping[str, Mapping[int, Sequence[str]]],
        name: str,
        units_of: SentenceUnits,
    ) -> Self:
        """Find each reference in its N-best list. `lists` is by utterance and rank, from the file `name`."""
        keys = sorted(reference.words)
        if len(absent := [key for key in keys if key not in lists]) == len(keys):
            raise InputError(
                f"{name} ({first_few(sorted(lists), 2)}) shares no utterance with {reference.name} "
                f"({first_few(keys, 2)}); give both for the same speech"
            )
        if absent:
            log.warning(
                "%s lacks %d utterances (%s); they count as wrong", name, len(absent), first_few(absent)
            )
        if extra := sorted(lists.keys() - reference.words.keys()):
            log.warning(
                f"{reference.name} lacks {len(extra)} of the utterances in {name} "
                f"({first_few(extra)}); they are not scored"
            )
        vocabulary = set[str]().union(
            *reference.words.values(), *(words for key in keys for words in lists.get(key, {}).values())
        )
        if units_of.lexicon and (
            unknown := sorted(word for word in vocabulary if not units_of.lexicon.find(word))
        ):
            log.warning("%s lacks %s; they are compared as words", units_of.lexicon.name, first_few(unknown))

        def rank(key: str, units_of: SentenceUnits) -> float:
            right = units_of(reference.words[key])
            return min(
                (n for n, words in lists.get(key, {}).items() if units_of(words) == right), default=np.inf
            )

        ranks, loose = np.array([rank(key, units_of) for key in keys]), replace(units_of, ignore_case=True)
        if case_errors := sum(
            rank(key, loose) == 1 for key, exact in zip(keys, ranks, strict=True) if exact > 1
        ):
            log.warning(
                "%d of the errors in %s are in letter case alone; see --ignore-case", case_errors, name
            )
        return cls(reference, lists, units_of, ranks)

    def hits(self, top: int) -> Array:
        """(utterances,) 1 where the right sentence is among the `top` best, and else 0."""
        return (self.ranks <= top).astype(int)

    def errors_by_kind(self) -> str:
        """List the top-1 errors as text, grouped by kind, with the commonest kind first.

        Each line has the right sentence's rank, that sentence, and the best one.
        """
        kinds = defaultdict(list)
        for key, rank in zip(sorted(self.reference.words), self.ranks, strict=True):
            if rank > 1:
                right, best = self.reference.words[key], self.lists.get(key, {}).get(1)
                kind = "no answer" if best is None else _error_kind(self.units_of(right), self.units_of(best))
                place = "-" if np.isinf(rank) else int(rank)
                kinds[kind].append(f"  {key} {place}: {' '.join(right)} -> {' '.join(best or ())}\n")
        ordered = sorted(kinds.items(), key=lambda item: (-len(item[1]), item[0]))
        return "\n".join(f"{kind} ({len(lines)})\n{''.join(lines)}" for kind, lines in ordered)


def _error_kind(right: Sequence[str], best: Sequence[str]) -> str:
    """Name the error that turns the right units into the best ones, as in `final deletion of o`."""
    # Where a unit is doubled, as the o of /gozyuusyoo/ is, Hirata et al. put the error at the end.
    if right and right[:-1] == best:
        return f"final deletion of {right[-1]}"
    if best and best[:-1] == right:
        return f"final insertion of {best[-1]}"
    pairs = align_words(right, best)
    edits = [(index, pair) for index, pair in enumerate(pairs) if edit_of(pair) != "C"]
    names = {"S": "substitution", "D": "deletion", "I": "insertion"}
    kinds = {names[edit_of(pair)] for _, pair in edits}
    if len(edits) > 1:
        return f"several {kinds.pop()}s" if len(kinds) == 1 else "several kinds"
    ((index, pair),) = edits
    place = "initial" if index == 0 else "final" if index == len(pairs) - 1 else "medial"
    return f"{place} {kinds.pop()} of {' by '.join(filter(None, pair))}"
