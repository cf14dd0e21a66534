"""Pronunciations for the typed tokens of a language that is known by its code."""

import logging
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry, without_punctuation
from speechkit.language.lexicon.espeak import Phones, Reading, Voice, find_voice, plain_code
from speechkit.language.lexicon.japanese import japanese_pronunciations
from speechkit.language.text.marks import loose_spelling, note_in, plain_letters
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

_SIGNS = "&%@§‰+=°№"  # which stand for words, as currency signs do
_IN_WORDS = "'-·.,:/\u200c\u200d"
_PLAIN_MARKS = str.maketrans("’ʼ−‐‑", "''---")
_CHINESE = ("cmn", "yue", "hak")
_HAN = re.compile("[\u3005-\u3007\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff]")
# espeak-ng gives wrong phones for Thai, Lao, Burmese and Khmer, and does not read the thousands of `10 000`.
_MISREAD = re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]|^000$")
_DOTTED_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:\.[0-9]{3})+")
_UNWRITTEN_VOWELS = ("ar", "he")
_SHORT = 5  # characters; such words change with the next one, as by liaison
_MOST_VARIANTS = 4
_LETTER_NAME = 0.1  # the probability that a letter which is also a word is said by its name


def spoken_form(token: str) -> str:
    """The part of `token` that is read out: its letters, figures and signs. Markup has none."""
    if note_in(token):
        return ""
    text = (token if re.search("[\u200c\u200d]", token) else plain_letters(token)).translate(_PLAIN_MARKS)
    kinds = [(c, unicodedata.category(c)) for c in text]
    text = "".join(
        c if kind[0] in "LMN" or kind == "Sc" or c in _SIGNS + _IN_WORDS else " " * (kind != "Cf")
        for c, kind in kinds
    )
    text = re.sub(r"(?<!\d)[,:/]|[,:/](?!\d)|\.{2,}|-{2,}", " ", text)
    text = re.sub(r"^(?:[ .·]|-(?!\d))+", "", text).rstrip(" -·")
    text = text if re.fullmatch(r"\d+\.", text) else text.rstrip(" .")  # 3. may be an ordinal
    text = text[1:-1] if len(text) > 1 and text[0] == text[-1] == "'" else text
    return " ".join(text.split()) if text.strip(_IN_WORDS + " ") else ""


def _lower(voice: Voice, text: str) -> str:
    """`text` in small letters. Turkish and Azerbaijani have an i with a dot and one without."""
    return (text.replace("I", "ı").replace("İ", "i") if voice.language in ("tr", "az") else text).lower()


def _is_spelt_out(text: str, reading: Reading) -> bool:
    """Whether espeak-ng gave the names of letters, as it does for those of an alphabet that it lacks."""
    letters = [c for c in text if c.isalpha()]
    if "en" in reading.languages and not all("LATIN" in unicodedata.name(c, "") for c in letters):
        return True
    is_plain = text.isascii() or text.isupper() or _HAN.search(text) or any(map(str.isdigit, text))
    return not is_plain and len(reading.words) >= len(letters) > 1


def _readings(voice: Voice, texts: Collection[str]) -> dict[str, Reading]:
    """The readings of those `texts` that espeak-ng can read."""
    characters = set(_HAN.findall("".join(texts)))
    alone = voice.read(characters) if characters and voice.language in _CHINESE else {}
    # A character that it knows is one syllable. It says the code of any other.
    unknown = characters - {c for c, one in alone.items() if 0 < len(one.phones) <= 4 and not one.languages}
    readings = voice.read(text for text in texts if not _MISREAD.search(text) and unknown.isdisjoint(text))
    return {text: one for text, one in readings.items() if one.words and not _is_spelt_out(text, one)}


def _in_context(
    voice: Voice, sentences: Iterable[Sequence[str]], forms: Mapping[str, str], alone: Mapping[str, Reading]
) -> dict[str, Counter[Phones]]:
    """How often short words have each pronunciation before the words that follow them.

    Alone, Czech `v` is read as the letter's name, and French `les` has no z.
    """
    counts, following = Counter[tuple[str, str]](), dict[tuple[str, str], str]()
    for token, next_token in (pair for sentence in sentences for pair in pairwise(sentence)):
        text, after = forms.get(token, ""), forms.get(next_token, "")
        is_joined = token[-1] == text[-1:] and next_token[0].isalpha()
        if is_joined and len(text) <= _SHORT and text in alone and after in alone:
            pair = (text, after[0].lower())  # one word stands for all that start with its letter
            counts[pair] += 1
            following[pair] = min(after, following.get(pair, after), key=lambda word: (-len(word), word))
    phrases = {pair: _lower(voice, f"{pair[0]} {after}") for pair, after in following.items()}
    readings = voice.read(phrases.values()) if phrases else {}
    variants = defaultdict[str, Counter[Phones]](Counter)
    for pair, after in following.items():
        words, share = readings[phrases[pair]].words, len(alone[pair[0]].words)
        if len(words) == share + len(alone[after].words):  # or else espeak-ng has run some together
            variants[pair[0]][Reading(words[:share]).phones] += counts[pair]
    return variants


def _espeak_pronunciations(
    voice: Voice, sentences: Sequence[Sequence[str]], forms: Mapping[str, str], wanted: Collection[str]
) -> tuple[dict[str, tuple[LexiconEntry, ...]], set[str]]:
    """The pronunciations of the texts `wanted`, and those texts that were read as another language."""
    # A word in capitals may be an abbreviation, or only be typed so.
    others = {text: _lower(voice, text) for text in wanted if text.isupper()}
    # A point may part thousands, also where espeak-ng takes it for a decimal's.
    others |= {text: text.replace(".", "") for text in wanted if _DOTTED_THOUSANDS.fullmatch(text)}
    texts = {*forms.values(), *others.values()}
    alone = _readings(voice, texts)
    in_context = _in_context(voice, sentences, forms, alone)
    entries = {}
    for text in filter(alone.__contains__, wanted):
        own = [alone[form].phones for form in (others.get(text, text), text) if form in alone]
        counts = in_context.get(text, Counter())
        joined = sorted(counts, key=lambda phones: (-counts[phones], phones))[: _MOST_VARIANTS - len({*own})]
        is_word_too = len(text) == 1 and text.isalpha() and joined
        variants = dict.fromkeys(own, _LETTER_NAME if is_word_too else 1.0) | dict.fromkeys(joined, 1.0)
        entries[text] = tuple(LexiconEntry(*variant) for variant in variants.items())
    if voice.language in _UNWRITTEN_VOWELS and any(text.isalpha() and not text.isascii() for text in entries):
        log.warning(
            "espeak-ng often misses the vowels that %s does not write; check the phones, or give a --lexicon",
            voice.name,
        )
    return entries, {text for text in entries if alone[text].languages}


def _headword(token: str) -> str:
    """The spelling under which `token` is listed: without its punctuation, unless that is read out."""
    bare = without_punctuation(token)
    return bare if spoken_form(bare) == spoken_form(token) else token


def listed_entries(lexicon: Lexicon, token: str) -> tuple[LexiconEntry, ...]:
    """The pronunciations that `lexicon` has for all of `token`: those of 5 do not serve for 5%."""
    headword = lexicon.find(token)
    if headword is None or {*loose_spelling(spoken_form(token).rstrip("."))} - {
        *loose_spelling(headword),
        *"'_",
    }:
        return ()
    return lexicon.pronunciations[headword]


def language_lexicon(code: str, sentences: Sequence[Sequence[str]], listed: Collection[str] = ()) -> Lexicon:
    """A lexicon for the tokens of `sentences` in the language `code`, other than those `listed`.

    Tokens that cannot be read are left out. Raises `InputError` if that is most of the text.
    """
    counts = Counter(token for sentence in sentences for token in sentence)
    forms = {token: text for token in counts if (text := spoken_form(token))}
    wanted = {text for token, text in forms.items() if token not in listed}
    if plain_code(code) == "ja":  # espeak-ng drops kanji, and misreads long vowels and numbers
        entries = {text: found for text in wanted if (found := japanese_pronunciations(text))}
        name, foreign, remedy = "the words that kana spell", set[str](), "write it in kana"
    else:
        voice = find_voice(code)
        entries, foreign = _espeak_pronunciations(voice, sentences, forms, wanted)
        name, remedy = f"what espeak-ng can read as {voice.name}", "check the code"
    read = entries.keys() - foreign
    unread = [token for token, text in forms.items() if token not in listed and text not in read]
    if 2 * sum(counts[token] for token in unread) > sum(counts[token] for token in forms):
        examples = first_few((token[:20] for token in unread), 3)
        raise InputError(
            f"--language {code} cannot read most of the text, such as {examples}; "
            f"{remedy}, or give --lexicon FILE"
        )
    return Lexicon(
        {_headword(t): entries[text] for t, text in forms.items() if t not in listed and text in entries},
        name,
    )
