"""Pronunciations for words as people write them: from their letters, or from their parts."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice, product

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, is_markup, without_punctuation

_JOINS = re.compile(r"[-‐‑–—/_]+")
_MOST_WAYS = 8


def letters_of(word: str) -> tuple[str, ...]:
    """In lower case, each with its accents. A word with a digit has none, since those don't spell a sound."""
    if is_markup(word) or any(c.isdigit() for c in word):
        return ()
    letters: list[str] = []
    for c in word.lower():
        category = unicodedata.category(c)
        if category == "Mn" and letters:
            letters[-1] += c
        elif category[0] in "LM":
            letters.append(c)
    return tuple(letters)


def grapheme_lexicon(words: Iterable[str]) -> Lexicon:
    spelt = {word: (LexiconEntry(own),) for word in sorted(set(words)) if (own := letters_of(word))}
    plain = Lexicon({without_punctuation(word).lower(): ways for word, ways in spelt.items()})
    # Maße and Masse are one word to a search that ignores case, so such words are also listed as typed.
    lost = {word: ways for word, ways in spelt.items() if plain.find(word) is None}
    return Lexicon({**plain.pronunciations, **lost}, "the letters")


def with_parts(words: Iterable[str]) -> Iterator[str]:
    for word in words:
        yield from (word, *_JOINS.split(word))


def narrowed(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """Only what these words need. Adding a compound to a large lexicon would index all of it again."""
    found = {
        word: lexicon.pronunciations[entry] for word in with_parts(words) if (entry := lexicon.find(word))
    }
    return Lexicon(found, lexicon.name)


def with_compounds(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """Add each unknown word, such as well-worn, that joins known ones."""
    added = {}
    for word in set(words):
        parts = [part for part in _JOINS.split(word) if without_punctuation(part)]
        if len(parts) < 2 or lexicon.find(word):
            continue
        if len(entries := [entry for part in parts if (entry := lexicon.find(part))]) == len(parts):
            ways = islice(product(*(lexicon.pronunciations[entry] for entry in entries)), _MOST_WAYS)
            added[word] = tuple(
                LexiconEntry(
                    tuple(phone for way in chain for phone in way.phones),
                    max(math.prod(way.probability for way in chain), 1e-30),
                )
                for chain in ways
            )
    return Lexicon({**lexicon.pronunciations, **added}, lexicon.name) if added else lexicon
