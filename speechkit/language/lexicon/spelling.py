"""Pronunciations for words as people write them: from their letters, or from their parts."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import islice, product

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, is_markup, without_punctuation

_JOINERS = re.compile(r"[-‐‑–—/_]+")
_MOST_VARIANTS = 8  # pronunciations of one compound


def letters_of(word: str) -> tuple[str, ...]:
    """The letters of `word` in lower case, each with its accents.

    Markup and words with a digit give none, since they do not spell their sound.
    """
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
    """A lexicon in which the phones of each word are its letters. Words with no letters are left out."""
    spelt = {word: (LexiconEntry(letters),) for word in sorted(set(words)) if (letters := letters_of(word))}
    plain = Lexicon({without_punctuation(word).lower(): variants for word, variants in spelt.items()})
    # Maße and Masse are one word to a search that ignores case, so such words are also listed as typed.
    ambiguous = {word: variants for word, variants in spelt.items() if plain.find(word) is None}
    return Lexicon({**plain.pronunciations, **ambiguous}, "the letters")


def words_and_parts(words: Iterable[str]) -> Iterator[str]:
    """Yield each word, and then its parts between hyphens, dashes, slashes and underscores."""
    for word in words:
        yield from (word, *_JOINERS.split(word))


def restricted_to_words(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """A lexicon of only `words` and their parts, under the spellings that they have in `words`.

    Use it before `with_compounds`, as adding a compound to a large lexicon would index all of it again.
    """
    needed = {
        word: lexicon.pronunciations[entry]
        for word in words_and_parts(words)
        if (entry := lexicon.find(word))
    }
    return Lexicon(needed, lexicon.name)


def with_compounds(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """`lexicon`, with an entry for each unknown word of `words` whose parts it knows, such as well-worn."""
    added = {}
    for word in set(words):
        parts = [part for part in _JOINERS.split(word) if without_punctuation(part)]
        if len(parts) < 2 or lexicon.find(word):
            continue
        if len(entries := [entry for part in parts if (entry := lexicon.find(part))]) == len(parts):
            variants = islice(product(*(lexicon.pronunciations[entry] for entry in entries)), _MOST_VARIANTS)
            added[word] = tuple(
                LexiconEntry(
                    tuple(phone for variant in chain for phone in variant.phones),
                    max(math.prod(variant.probability for variant in chain), 1e-30),
                )
                for chain in variants
            )
    return Lexicon({**lexicon.pronunciations, **added}, lexicon.name) if added else lexicon
