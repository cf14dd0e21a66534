"""A joint-sequence grapheme-to-phoneme model (Bisani and Ney, 2008), and its file.

It is an n-gram model of graphones, each a letter with the phones that it stands for. It reads a word from the
last letter to the first, because endings decide much of the stress and the vowels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import Bundle, read_bundle, write_bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.language.lexicon.dictionary import LexiconEntry
from speechkit.language.lexicon.g2p.search import best_paths
from speechkit.language.lexicon.g2p.symbols import primary_phones, spelt_in, stressless_phones
from speechkit.language.lexicon.g2p.trie import END_TOKEN, FIRST_GRAPHONE, NgramTrie
from speechkit.runtime.arrays import Array

KIND = "g2p"
MOST_PRIMARIES = 3  # primary stresses that are told apart in a word

_WIDTH = 40  # paths kept at each letter
_WIDTH_PER_GUESS = 10
# A word that was trained on has its own n-grams in the model, so restoring its stress avoids backing off.
_BACKOFF_PENALTY = 25
_LEAST_PROBABILITY = 1e-30


class Graphone(NamedTuple):
    """A letter, and the phones that it stands for, which may be none."""

    letter: str
    phones: tuple[str, ...]


@dataclass(frozen=True)
class G2pModel:
    """Guesses how words are pronounced, in the phones of the lexicon that it was trained on."""

    graphones: tuple[Graphone, ...]  # sorted; the first is token FIRST_GRAPHONE
    trie: NgramTrie
    stress_costs: Array  # int32 (MOST_PRIMARIES + 1,) for a word with each number of primary stresses
    name: str = "the grapheme-to-phoneme model"  # for messages

    @cached_property
    def phones(self) -> list[str]:
        """Every phone that a guess may hold, sorted."""
        return sorted({phone for graphone in self.graphones for phone in graphone.phones})

    @cached_property
    def letters(self) -> dict[str, tuple[int, int]]:
        """Each known letter's first token, and the token after its last."""
        spans: dict[str, tuple[int, int]] = {}
        for token, (letter, _) in enumerate(self.graphones, FIRST_GRAPHONE):
            spans[letter] = (spans.get(letter, (token,))[0], token + 1)
        return spans

    @cached_property
    def _runs(self) -> list[tuple[str, ...]]:
        """The phones of each token."""
        return [()] * FIRST_GRAPHONE + [graphone.phones for graphone in self.graphones]

    @cached_property
    def _stressless_runs(self) -> list[tuple[str, ...]]:
        """The phones of each token, without stress."""
        plain = stressless_phones(self.phones)
        return [tuple(plain[phone] for phone in run) for run in self._runs]

    @cached_property
    def _stressless_texts(self) -> Array:
        """(tokens,) The same as strings, with a space after each phone."""
        return np.array(["".join(phone + " " for phone in run) for run in self._stressless_runs], object)

    @cached_property
    def _readings(self) -> dict[str, dict[int, dict[tuple[str, ...], list[int]]]]:
        """By letter, number of phones and stressless phones: the tokens, counted from the letter's first."""
        readings: dict[str, dict[int, dict[tuple[str, ...], list[int]]]] = {}
        for letter, (low, high) in self.letters.items():
            for token, run in enumerate(self._stressless_runs[low:high]):
                readings.setdefault(letter, {}).setdefault(len(run), {}).setdefault(run, []).append(token)
        return readings

    @cached_property
    def _primaries(self) -> Array:
        """(tokens,) The number of primary stresses in each token."""
        primary = primary_phones(self.phones)
        return np.array([sum(phone in primary for phone in run) for run in self._runs], np.int32)

    @cached_property
    def _is_spoken(self) -> Array:
        """(letters, most tokens of a letter) 1 for each token that has phones, by `_rows`."""
        spoken = np.zeros(
            (len(self.letters), max(high - low for low, high in self.letters.values())), np.int32
        )
        for row, (low, high) in zip(spoken, self.letters.values(), strict=True):
            row[: high - low] = [bool(run) for run in self._runs[low:high]]
        return spoken

    @cached_property
    def _rows(self) -> dict[str, int]:
        """Each letter's row of `_is_spoken`."""
        return {letter: row for row, letter in enumerate(self.letters)}

    def _search(
        self, letters: str, moves: Array, width: int, backoff_penalty: int = 0
    ) -> tuple[Array, Array]:
        """The best tokens for `letters` (paths, letters) in the order of writing, and their costs.

        `moves` is the automaton of `best_paths`, whose steps start at the last letter.
        """
        spans = np.array(
            [*map(self.letters.__getitem__, letters[::-1]), (END_TOKEN, END_TOKEN + 1)], np.int32
        )
        paths, costs = best_paths(
            self.trie, spans, moves, self._primaries, self.stress_costs, width, backoff_penalty
        )
        return paths[:, -2::-1], costs

    def _phones_of(self, path: Array) -> tuple[str, ...]:
        """The phones of a sequence of tokens."""
        return tuple(phone for token in path.tolist() for phone in self._runs[token])

    def guess(self, word: str, count: int = 1) -> tuple[LexiconEntry, ...]:
        """Up to `count` pronunciations of `word`, likeliest first, with probabilities relative to the best.

        Those that differ only in stress count as one, which has their likeliest stress. A word that
        `spelt_in` cannot write in the model's letters gets none.
        """
        if count < 1 or not (letters := spelt_in(word, self.letters)):
            return ()
        # State 1 is reached by the first phone, and only there may the word end.
        moves = np.ones((len(letters) + 1, 2, self._is_spoken.shape[1]), np.int32)
        moves[:-1, 0] = self._is_spoken[[self._rows[letter] for letter in letters[::-1]]]
        moves[-1, 0] = -1
        paths, costs = self._search(letters, moves, max(_WIDTH, _WIDTH_PER_GUESS * count))
        totals: dict[str, float] = {}
        best_path: dict[str, int] = {}
        sounds = map("".join, self._stressless_texts[paths].tolist())
        for path, (sound, cost) in enumerate(zip(sounds, (costs - costs[:1]).tolist(), strict=True)):
            totals[sound] = totals.get(sound, 0.0) + math.exp(-cost)
            best_path.setdefault(sound, path)
        ranked = sorted(totals, key=totals.__getitem__, reverse=True)[:count]
        return tuple(
            LexiconEntry(
                self._phones_of(paths[best_path[sound]]),
                max(totals[sound] / totals[ranked[0]], _LEAST_PROBABILITY),
            )
            for sound in ranked
        )

    def with_stress(self, word: str, phones: Sequence[str]) -> tuple[str, ...] | None:
        """The stressless `phones` of `word` with their likeliest stress, or None if it cannot spell them."""
        if not (letters := spelt_in(word, self.letters)):
            return None
        # A state is the number of phones taken from the end. Only those that lead to the start get moves.
        phones, total = tuple(phones), len(phones)
        moves = np.full((len(letters) + 1, total + 1, self._is_spoken.shape[1]), -1, np.int32)
        moves[-1, total] = total
        starts = {0}
        for number, letter in enumerate(letters, start=1):
            step, ends = moves[-1 - number], set()
            for length, runs in self._readings[letter].items():
                for start in starts:
                    for token in runs.get(phones[start : start + length], ()):
                        step[total - start - length, token] = total - start
                        ends.add(start + length)
            starts = ends
        paths, _ = self._search(letters, moves, _WIDTH, _BACKOFF_PENALTY)
        return self._phones_of(paths[0]) if len(paths) else None


def write_g2p(target: Location, model: G2pModel) -> None:
    """Write `model` as an archive."""
    arrays = {
        "graphones.letters": np.array([ord(letter) for letter, _ in model.graphones], np.int32),
        "graphones.phones": np.array([" ".join(phones) for _, phones in model.graphones], object),
        "stress_costs": model.stress_costs,
        **model.trie.to_arrays(),
    }
    with create_archive(target, Header(KIND)) as write:
        write_bundle(write, arrays)


def g2p_from_bundle(bundle: Bundle) -> G2pModel:
    """The model that the arrays of an archive hold, checked."""
    runs = bundle.texts("graphones.phones")
    letters = bundle.integers("graphones.letters", len(runs), below=0x110000)
    if not runs or (np.diff(letters) < 0).any():
        raise bundle.damaged("graphones.letters")
    return G2pModel(
        tuple(Graphone(chr(code), tuple(run.split())) for code, run in zip(letters, runs, strict=True)),
        NgramTrie.from_bundle(bundle, FIRST_GRAPHONE + len(runs)),
        bundle.integers("stress_costs", MOST_PRIMARIES + 1, below=256),
        bundle.name,
    )


def read_g2p(source: Location) -> G2pModel:
    """Read a model that train-g2p wrote."""
    return g2p_from_bundle(read_bundle(source, KIND))
