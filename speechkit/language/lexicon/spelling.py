"""Pronunciations for words as people write them: from their letters, or from their parts."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice, product

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, without_punctuation
from speechkit.language.lexicon.dividing import lexicon_tokens, parts_of, possible_parts
from speechkit.language.lexicon.japanese import KANA, kana_variants
from speechkit.language.text.marks import note_in, plain_letters
from speechkit.language.text.tokens import find_tokens

_HANGUL = re.compile("[가-힣]")
_SILENT_JAMO = "\u110b"  # it fills the place of a first consonant
_MOST_VARIANTS = 8  # pronunciations of one compound


def letters_of(word: str) -> tuple[str, ...]:
    """The letters of `word` in lower case, each with its accents.

    Markup and words with a digit give none, since they do not spell their sound.
    """
    if note_in(word) or any(c.isdigit() for c in word):
        return ()
    letters: list[str] = []
    for c in plain_letters(word).lower():
        category = unicodedata.category(c)
        if category == "Mn" and letters:
            letters[-1] += c
        elif category[0] in "LM":
            letters.append(c)
    return tuple(letters)


def has_syllables(phones: Iterable[str]) -> bool:
    """Whether some of `phones` are kana or blocks of Hangul."""
    return any(KANA.match(phone) or _HANGUL.match(phone) for phone in phones)


def _with_syllables_split(letters: Sequence[str]) -> list[tuple[str, ...]]:
    """The ways to say `letters`, with phones for kana, and with its jamo for each block of Hangul."""
    runs: list[list[tuple[str, ...]]] = []
    for is_kana, group in groupby(letters, lambda letter: bool(KANA.match(letter))):
        run = tuple(group)
        if is_kana:
            runs.append(kana_variants("".join(run)))
        else:
            parts = (unicodedata.normalize("NFD", c) if _HANGUL.match(c) else [c] for c in run)
            runs.append([tuple(letter for part in parts for letter in part if letter != _SILENT_JAMO)])
    return [sum(variant, ()) for variant in islice(product(*runs), _MOST_VARIANTS)]


def grapheme_lexicon(words: Iterable[str], *, whole_syllables: bool = False) -> Lexicon:
    """A lexicon in which the phones of each word are its letters. Words with no letters are left out.

    Kana and Hangul are split into their sounds, unless `whole_syllables` makes a phone of each.
    """
    spelt = {}
    for word in sorted(set(words)):
        letters = letters_of(word)
        variants = (
            [letters] if whole_syllables or not has_syllables(letters) else _with_syllables_split(letters)
        )
        if any(variants):
            spelt[word] = tuple(map(LexiconEntry, variants))
    plain = Lexicon({without_punctuation(word).lower(): variants for word, variants in spelt.items()})
    # Maße and Masse are one word to a search that ignores case, so such words are also listed as typed.
    ambiguous = {word: variants for word, variants in spelt.items() if plain.find(word) is None}
    return Lexicon({**plain.pronunciations, **ambiguous}, "the letters")


def words_and_parts(words: Iterable[str]) -> Iterator[str]:
    """Yield each word, and each stretch of it that may be looked up, such as a part between hyphens."""
    for word in words:
        yield word
        if not word.isalnum():
            yield from possible_parts(word)
            for token in find_tokens([[word]])[0]:
                yield from possible_parts(token.form)


def _compound(word: str, lexicon: Lexicon) -> tuple[LexiconEntry, ...]:
    """The pronunciations of `word` from those of its parts, or none."""
    parts = [lexicon.pronunciations[headword] for _, headword in parts_of(word, lexicon)]
    return tuple(
        LexiconEntry(
            tuple(phone for variant in chain for phone in variant.phones),
            max(math.prod(variant.probability for variant in chain), 1e-30),
        )
        for chain in islice(product(*parts), _MOST_VARIANTS if parts else 0)
    )


def restricted_to_words(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """A lexicon of only the text `words`, with its compounds.

    Use it before `with_compounds`, as adding a compound to a large lexicon would index all of it again.
    """
    needed = {}
    for token in lexicon_tokens([list(words)], lexicon)[0]:
        if headword := lexicon.find(token.form):
            needed[headword] = needed[token.form] = lexicon.pronunciations[headword]
        elif entries := _compound(token.form, lexicon):
            needed[token.form] = entries
    return Lexicon(needed, lexicon.name)


def with_compounds(lexicon: Lexicon, words: Iterable[str]) -> Lexicon:
    """`lexicon`, with an entry for each unknown word of `words` whose parts it knows: well-worn, l'an."""
    unknown = (word for word in sorted(set(words)) if not word.isalnum() and not lexicon.find(word))
    added = {word: entries for word in unknown if (entries := _compound(word, lexicon))}
    return Lexicon({**lexicon.pronunciations, **added}, lexicon.name) if added else lexicon
