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
class Spelling:
    """What two sentences must share to be the same: their words, or with a lexicon their phones."""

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
    reference: WordStrings
    lists: Mapping[str, Mapping[int, Sequence[str]]]
    spell: Spelling
    ranks: Array  # of the right sentence, in sorted order of the keys; infinite if it is not there

    @classmethod
    def of(
        cls,
        reference: WordStrings,
        lists: Mapping[str, Mapping[int, Sequence[str]]],
        name: str,
        spell: Spelling,
    ) -> Self:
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
        if spell.lexicon and (unknown := sorted(word for word in vocabulary if not spell.lexicon.find(word))):
            log.warning("%s lacks %s; they are compared as words", spell.lexicon.name, first_few(unknown))

        def rank(key: str, spell: Spelling) -> float:
            said = spell(reference.words[key])
            return min((n for n, words in lists.get(key, {}).items() if spell(words) == said), default=np.inf)

        ranks, loose = np.array([rank(key, spell) for key in keys]), replace(spell, ignore_case=True)
        if cased := sum(rank(key, loose) == 1 for key, own in zip(keys, ranks, strict=True) if own > 1):
            log.warning("%d of the errors in %s are in letter case alone; see --ignore-case", cased, name)
        return cls(reference, lists, spell, ranks)

    def hits(self, top: int) -> Array:
        return (self.ranks <= top).astype(int)

    def errors_by_kind(self) -> str:
        """The commonest first. Each line has the right sentence's rank, that sentence, and the best one."""
        kinds = defaultdict(list)
        for key, rank in zip(sorted(self.reference.words), self.ranks, strict=True):
            if rank > 1:
                said, heard = self.reference.words[key], self.lists.get(key, {}).get(1)
                kind = "no answer" if heard is None else _kind(self.spell(said), self.spell(heard))
                place = "-" if np.isinf(rank) else int(rank)
                kinds[kind].append(f"  {key} {place}: {' '.join(said)} -> {' '.join(heard or ())}\n")
        ordered = sorted(kinds.items(), key=lambda item: (-len(item[1]), item[0]))
        return "\n".join(f"{kind} ({len(lines)})\n{''.join(lines)}" for kind, lines in ordered)


def _kind(said: Sequence[str], heard: Sequence[str]) -> str:
    # Where a unit is doubled, as the o of /gozyuusyoo/ is, the paper puts the error at the end.
    if said and said[:-1] == heard:
        return f"final deletion of {said[-1]}"
    if heard and heard[:-1] == said:
        return f"final insertion of {heard[-1]}"
    pairs = align_words(said, heard)
    edits = [(index, pair) for index, pair in enumerate(pairs) if edit_of(pair) != "C"]
    names = {"S": "substitution", "D": "deletion", "I": "insertion"}
    kinds = {names[edit_of(pair)] for _, pair in edits}
    if len(edits) > 1:
        return f"several {kinds.pop()}s" if len(kinds) == 1 else "several kinds"
    ((index, pair),) = edits
    place = "initial" if index == 0 else "final" if index == len(pairs) - 1 else "medial"
    return f"{place} {kinds.pop()} of {' by '.join(filter(None, pair))}"
