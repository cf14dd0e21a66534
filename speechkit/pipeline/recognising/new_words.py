"""Pronunciations for the words that a recogniser's lexicon lacks, made as align-corpus makes them."""

import logging
from collections.abc import Iterable, Sequence
from itertools import chain, islice, product

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.language.lexicon.english import english_pronunciations
from speechkit.language.lexicon.spelling import grapheme_lexicon, with_compounds
from speechkit.language.text.marks import note_in
from speechkit.language.text.tokens import Token
from speechkit.models.phones import PhoneSet, special_phone
from speechkit.pipeline.aligning.vocabulary import english_vocabulary, lexicon_vocabulary
from speechkit.runtime.errors import first_few

log = logging.getLogger(__name__)

_SAMPLE = 60  # headwords, which show what kind of lexicon it is
_MOST_VARIANTS = 8


def _unstressed(entries: Iterable[LexiconEntry]) -> set[tuple[str, ...]]:
    """The pronunciations, in capitals and without stress digits."""
    return {tuple(phone.rstrip("012").upper() for phone in entry.phones) for entry in entries}


def _agrees(lexicon: Lexicon, sample: Sequence[str], other: Lexicon) -> bool:
    """Whether `other` says most of the headwords in `sample` as `lexicon` does."""
    same = sum(
        not _unstressed(lexicon.pronunciations[word]).isdisjoint(_unstressed(other.pronunciations[twin]))
        for word in sample
        if (twin := other.find(word))
    )
    return 2 * same > len(sample)


def _in_model(said: Iterable[str], phones: PhoneSet) -> tuple[str, ...]:
    """The model's names for the phones `said`, which may differ in stress or case. Empty if it lacks one."""
    names = []
    for phone in said:
        forms = (form for one in (phone, phone.rstrip("012")) for form in (one, one.lower()))
        name = next((form for form in forms if phones.index(form) is not None), None)
        if name is None or special_phone(name) is not None:
            return ()
        names.append(name)
    return tuple(names)


def with_new_words(lexicon: Lexicon, words: Sequence[str], phones: PhoneSet) -> Lexicon:
    """`lexicon`, with those `words` that it lacks and that can be said in the model's `phones`.

    A lexicon in CMUdict's phones gets the built-in English ones, and a lexicon of letters gets letters. Any
    lexicon gets compounds of its words and, if it is English, figures.
    """
    lexicon = with_compounds(lexicon, words)
    lacking = [word for word in words if not lexicon.find(word) and not note_in(word)]
    if not lacking or phones.whole_word:
        return lexicon
    headwords = sorted(
        word for word in lexicon.pronunciations if any(map(str.isalpha, word)) and not note_in(word)
    )
    sample = headwords[:: len(headwords) // _SAMPLE + 1]
    texts = {word: [[Token(word, word)]] for word in lacking}
    if _agrees(lexicon, sample, grapheme_lexicon(sample)):
        letters = Lexicon({**grapheme_lexicon(lacking).pronunciations, **lexicon.pronunciations})
        vocabulary = lexicon_vocabulary(texts, letters, None, whole_words=False)
    elif not sample or _agrees(lexicon, sample, Lexicon(english_pronunciations(map(str.lower, sample)))):
        vocabulary = english_vocabulary(texts, lexicon, None)
    else:
        vocabulary = lexicon_vocabulary(texts, lexicon, None, whole_words=False)
    added, known = {}, vocabulary.lexicon
    for word, text in vocabulary.texts.items():
        parts = (known.pronunciations.get(known.find(part) or "", ()) for part in text.words)
        usable = [[said for entry in part if (said := _in_model(entry.phones, phones))] for part in parts]
        variants = dict.fromkeys(tuple(chain(*way)) for way in islice(product(*usable), _MOST_VARIANTS))
        if any(variants):
            added[word] = tuple(map(LexiconEntry, variants))
    if added:
        log.info(
            "made pronunciations for %d words that %s lacks: %s", len(added), lexicon.name, first_few(added)
        )
    return Lexicon({**lexicon.pronunciations, **added}, lexicon.name)
