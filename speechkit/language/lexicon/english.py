"""The built-in English pronunciations: CMUdict with its stress restored, and guesses for other words.

The copy of CMUdict in the `pocketsphinx` package has no stress digits, so they come from the
grapheme-to-phoneme model, which was trained on a copy that has them.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache
from importlib.util import find_spec
from itertools import count
from pathlib import Path

import speechkit
from speechkit.language.lexicon.dictionary import LexiconEntry
from speechkit.language.lexicon.g2p.model import G2pModel, read_g2p
from speechkit.runtime.errors import InputError

_G2P = Path(speechkit.__file__).with_name("data") / "english-g2p.h5"
_CMUDICT = "model/en-us/cmudict-en-us.dict"
_LANGUAGE_MODEL = "en-us.lm.bin"  # beside it
_OFTEN_UNSTRESSED = ("AH", "ER", "IH", "IY")


def _cmudict_path() -> Path:
    """The dictionary in the installed `pocketsphinx`, which is found without importing that."""
    package = find_spec("pocketsphinx")
    for folder in (package and package.submodule_search_locations) or ():
        if (path := Path(folder, _CMUDICT)).is_file():
            return path
    raise InputError(
        f"English pronunciations come from {_CMUDICT} in the package pocketsphinx, which is missing; "
        "run `pip install --force-reinstall pocketsphinx`"
    )


@cache
def _cmudict() -> tuple[dict[str, str], dict[str, str]]:
    """The phones of each headword's first pronunciation, and those of the others, under `word(2)` and on."""
    first: dict[str, str] = {}
    others: dict[str, str] = {}
    for line in _cmudict_path().read_text("utf-8").splitlines():
        word, _, phones = line.partition(" ")
        if phones:
            (others if ")" in word else first)[word] = phones
    return first, others


def english_words() -> Collection[str]:
    """The headwords of CMUdict, in lower case."""
    return _cmudict()[0].keys()


def common_english(count: int) -> dict[str, float]:
    """The `count` likeliest words of CMUdict, with their probabilities in the package's language model."""
    from pocketsphinx import LogMath, NGramModel

    model = NGramModel.readfile(str(_cmudict_path().with_name(_LANGUAGE_MODEL)))
    scores = {word: model.prob([word]) for word in english_words() if word.replace("'", "").isalpha()}
    exp = LogMath().exp
    return {word: exp(scores[word]) for word in sorted(scores, key=lambda word: -scores[word])[:count]}


@cache
def english_g2p() -> G2pModel:
    """The built-in grapheme-to-phoneme model, which gives ARPAbet with stress digits."""
    return replace(read_g2p(_G2P), name="the English grapheme-to-phoneme model")


def _stressed_by_rule(phones: Sequence[str]) -> tuple[str, ...]:
    """ARPAbet `phones` with primary stress on the first full vowel, or else the first, and no other."""
    vowels = [n for n, phone in enumerate(phones) if phone[0] in "AEIOU"]
    primary = min(vowels, key=lambda n: phones[n] in _OFTEN_UNSTRESSED, default=None)
    return tuple(phone + str(int(n == primary)) if n in vowels else phone for n, phone in enumerate(phones))


def english_pronunciations(words: Iterable[str]) -> dict[str, tuple[LexiconEntry, ...]]:
    """The pronunciations, with stress digits, of those lower-case `words` that CMUdict has."""
    first, others = _cmudict()
    pronunciations = {}
    for word in filter(first.__contains__, dict.fromkeys(words)):
        variants = [first[word]]
        for number in count(2):
            if (variant := others.get(f"{word}({number})")) is None:
                break
            variants.append(variant)
        pronunciations[word] = tuple(
            LexiconEntry(english_g2p().with_stress(word, phones) or _stressed_by_rule(phones))
            for phones in map(str.split, dict.fromkeys(variants))
        )
    return pronunciations
