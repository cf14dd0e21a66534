"""A lexicon that spells the user's words in the tokens of a CTC network."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, islice, product

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.language.lexicon.english import english_words
from speechkit.language.text.english.readings import read_tokens
from speechkit.language.text.english.words import is_abbreviation
from speechkit.language.text.marks import APOSTROPHES, is_silent, note_in, plain_letters
from speechkit.models.phones import special_phone
from speechkit.models.pretrained.hmms import phone_name
from speechkit.models.pretrained.tokens import WORD_START, CtcTokens
from speechkit.runtime.errors import InputError, first_few

Spelling = tuple[str, ...]  # the names of phones

_MOST_DIVISIONS = 4  # of one word into pieces
_MOST_SPELLINGS = 16  # of one word
_JOINS = re.compile(r"[-‐‑‒–—_/\s]+")
_PLAIN = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "th", "þ": "th", "ı": "i"}
_PLAIN |= dict.fromkeys(APOSTROPHES, "'")
# How a network that knows English words writes the name of a letter.
_LETTER_NAMES = {
    "a": "ay", "b": "be bee", "c": "see sea", "d": "de dee", "e": "ee", "f": "ef", "g": "gee ge",
    "h": "aitch", "i": "eye", "j": "jay", "k": "kay", "l": "el ell", "m": "em", "n": "en", "o": "oh",
    "p": "pe pea", "q": "cue", "r": "are ar", "s": "es", "t": "tea te", "u": "you", "v": "ve",
    "w": "double_you", "x": "ex", "y": "why", "z": "zee zed",
}  # fmt: skip
_NAME_PROBABILITY = 0.3


class _Speller:
    """Spells text in the tokens of one network."""

    def __init__(self, tokens: CtcTokens) -> None:
        self._tokens = tokens
        self._phones = {text: phone_name(number) for text, number in tokens.spelling_tokens.items()}
        self._longest = max(map(len, self._phones))
        self._characters = set("".join(self._phones))
        self._folded = cache(self._fold)

    def _fold(self, character: str) -> str:
        """`character` as nearly as the tokens can write it. A mark that they lack gives ""."""
        parts = unicodedata.normalize("NFD", character)
        bare = "".join(c for c in parts if not unicodedata.combining(c))
        for form in (character, parts, _PLAIN.get(character.lower(), bare)):
            for cased in (form, form.lower(), form.upper()):
                if self._characters.issuperset(cased):
                    return cased
        return "" if is_silent(character) else character

    def _divisions(self, text: str) -> list[Spelling]:
        """The ways to divide `text` into the fewest tokens."""
        if self._longest == 1:
            return [tuple(map(self._phones.__getitem__, text))] if self._characters.issuperset(text) else []
        ways: list[list[Spelling]] = [[()]]
        for end in range(1, len(text) + 1):
            longer = (
                (*way, self._phones[text[start:end]])
                for start in range(max(end - self._longest, 0), end)
                if text[start:end] in self._phones
                for way in ways[start]
            )
            ways.append(sorted(longer, key=len)[:_MOST_DIVISIONS])
        return ways[-1]

    def _of_word(self, word: str) -> list[Spelling]:
        """The spellings of a word with no hyphen, in each letter case that the tokens have."""
        forms = dict.fromkeys(
            "".join(map(self._folded, form)) for form in (word, word.lower(), word.capitalize())
        )
        mark = WORD_START * self._tokens.marks_word_starts
        return [way for form in filter(None, forms) for way in self._divisions(mark + form)]

    def of_phrase(self, phrase: str) -> Iterator[Spelling]:
        """Yield spellings of `phrase`, whose parts may be written apart, together or with their hyphens."""
        parts = [part for part in _JOINS.split(phrase) if not all(map(is_silent, part))]
        between = ("sil",) * (self._tokens.delimiter is not None or not self._tokens.marks_word_starts)
        for ways in islice(product(*map(self._of_word, parts)), _MOST_DIVISIONS if parts else 0):
            yield tuple(chain.from_iterable((*between, *way) for way in ways))[len(between) :]
        if len(parts) > 1:
            yield from self._of_word("".join(parts))
            yield from self._of_word("-".join(parts))

    def entries(self, word: str) -> tuple[LexiconEntry, ...]:
        """The spellings of `word` as it is written and, in English, as it is read out."""
        if self._tokens.are_phones or note_in(word):
            return ()
        word = plain_letters(word)
        phrases, is_english = [word], self._tokens.may_be_english
        if is_english and not word.replace("'", "").isalpha():
            if any(map(str.isdigit, word)) and not word.isalnum():
                phrases.clear()  # without its point, 1.5 would be 15
            phrases += _readings(word)
        elif is_english and is_abbreviation(word):
            phrases += _readings(word)
        spellings = dict.fromkeys(islice(chain(*map(self.of_phrase, phrases)), _MOST_SPELLINGS), 1.0)
        for name in _LETTER_NAMES.get(word.lower().rstrip("."), "").split() if is_english else ():
            spellings = dict.fromkeys(self.of_phrase(name), _NAME_PROBABILITY) | spellings
        return tuple(LexiconEntry(*entry) for entry in spellings.items())


def _readings(word: str) -> list[str]:
    """The likeliest few ways to read out `word` in English."""
    [reading] = read_tokens([word], english_words().__contains__)
    return [" ".join(chain(*way)) for way in islice(product(*reading), _MOST_SPELLINGS // 2)]


def _in_tokens(lexicon: Lexicon, tokens: CtcTokens) -> Lexicon:
    """The user's `lexicon` of tokens, with their phones' names. Refuses a lexicon of anything else."""
    known = {text: phone_name(number) for text, number in tokens.spelling_tokens.items()}
    if not tokens.are_phones:
        known = {text.swapcase(): phone for text, phone in known.items()} | known
    if tokens.delimiter is not None:
        known[tokens.texts[tokens.delimiter]] = "sil"
    if strange := [phone for phone in lexicon.phones if phone not in known and special_phone(phone) is None]:
        writes = f"{tokens.name} has the tokens {first_few(tokens.spelling_tokens)}"
        remedy = "use those" if tokens.are_phones else "leave out --lexicon, and words are spelt in those"
        raise InputError(f"{lexicon.name} has the phones {first_few(strange)}, but {writes}; {remedy}")

    def spelling(phones: Sequence[str]) -> Spelling:
        """Other toolkits end each word with the delimiter, which the graph adds by itself."""
        names = " ".join(known.get(phone, "sil") for phone in phones)
        return tuple(re.sub(r"^(sil ?)+|( sil)+$", "", names).split())

    spelt = {
        word: tuple(LexiconEntry(way, e.probability) for e in entries if (way := spelling(e.phones)))
        for word, entries in lexicon.pronunciations.items()
    }
    return Lexicon({word: entries for word, entries in spelt.items() if entries})


def spell_words(words: Iterable[str], tokens: CtcTokens, given: Lexicon | None = None) -> Lexicon:
    """A lexicon of those `words` that `tokens` can spell. A spelling that is `given` is taken first."""
    if tokens.are_phones and given is None:
        raise InputError(
            f"{tokens.name} writes phones, which spell no words; give --lexicon, with words in its tokens "
            f"{first_few(tokens.spelling_tokens)}"
        )
    listed, speller = _in_tokens(given, tokens) if given else Lexicon({}), _Speller(tokens)
    spelt = {
        word: listed.pronunciations[headword] if (headword := listed.find(word)) else speller.entries(word)
        for word in words
    }
    name = f"what {tokens.name} can spell, nor in {given.name if given else 'a --lexicon'}"
    return Lexicon({word: entries for word, entries in spelt.items() if entries}, name)
