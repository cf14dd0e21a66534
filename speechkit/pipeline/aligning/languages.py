"""The lexicon for --language: the user's own entries first, and all in the phones that the model has."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.language.lexicon.espeak import plain_code
from speechkit.language.lexicon.languages import language_lexicon, listed_entries
from speechkit.language.phonetics.alphabets import read_phones
from speechkit.language.phonetics.ascii_alphabets import CMUDICT
from speechkit.language.phonetics.english import nearest_english
from speechkit.language.phonetics.ipa import read_ipa
from speechkit.language.phonetics.letters import is_romaji
from speechkit.language.phonetics.nearest import nearest_phones
from speechkit.language.phonetics.sounds import Sound
from speechkit.models.phones import PhoneSet, special_phone
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

_WHOLE_SET = 20  # phones; a lexicon with fewer shows only a part of its language's


def _respelt(lexicon: Lexicon, spellings: Mapping[str, tuple[str, ...]]) -> Lexicon:
    """`lexicon`, with each phone in `spellings` replaced by the phones that it has there."""

    def entries(variants: Sequence[LexiconEntry]) -> tuple[LexiconEntry, ...]:
        by_phones = {
            tuple(new for phone in one.phones for new in spellings.get(phone, (phone,))): one.probability
            for one in sorted(variants, key=lambda one: one.probability)
        }
        return tuple(LexiconEntry(*variant) for variant in by_phones.items())

    return replace(lexicon, pronunciations={w: entries(own) for w, own in lexicon.pronunciations.items()})


def _sounds(phones: Collection[str], code: str) -> dict[str, tuple[Sound, ...]]:
    """The sounds of those `phones` that are in the alphabet which the language `code` gives."""
    if plain_code(code) == "ja":
        romaji = read_phones(
            {"N", "sh", *(phone for phone in phones if is_romaji({"N", phone}) and phone.isascii())}
        )
        return {phone: romaji[phone] for phone in phones if phone in romaji}
    return {phone: sounds for phone in phones if (sounds := read_ipa(phone))}


def _in_phones_of(lexicon: Lexicon, code: str, phones: Collection[str], owner: str, remedy: str) -> Lexicon:
    """`lexicon`, with the nearest of the `phones` of `owner` for each that it lacks. Warns of those."""
    is_other_alphabet = plain_code(code) == "ja" and any(read_ipa(p) for p in phones if not p.isascii())
    shared = () if is_other_alphabet else phones  # the j of romaji is not that of IPA
    lacking = [phone for phone in lexicon.phones if phone not in shared and special_phone(phone) is None]
    ours, theirs = _sounds(lacking, code), read_phones(phones)
    if {*CMUDICT} <= {*phones}:
        stand_ins = {phone: nearest_english(ours.get(phone, ())) for phone in lacking}
    else:
        stand_ins = {phone: nearest_phones(ours.get(phone, ()), theirs) for phone in lacking}
    if hopeless := [phone for phone in lacking if not stand_ins[phone]]:
        raise InputError(f"{owner} has no phone that is like {first_few(hopeless)}; {remedy}")
    changed = [
        f"{' '.join(new)} for {phone}"
        for phone, new in stand_ins.items()
        if tuple(sound for one in new for sound in theirs.get(one, ())) != ours[phone]
    ]
    if changed:
        log.warning(
            "%s lacks %d of the %d phones, so the nearest stand in: %s",
            owner, len(changed), len(lexicon.phones), first_few(changed, 10),
        )  # fmt: skip
    return _respelt(lexicon, stand_ins)


def _in_alphabet_of(made: Lexicon, code: str, listed: Lexicon) -> Lexicon:
    """`made`, in the alphabet of the user's lexicon, so that one sound does not get two names."""
    phones = [phone for phone in listed.phones if special_phone(phone) is None]
    remedy = "write its phones as --language does in lexicon.txt, or leave out --language"
    as_ours = _sounds(phones, code)
    if len(phones) >= _WHOLE_SET and (not as_ours or as_ours != read_phones(phones)):
        return _in_phones_of(made, code, phones, listed.name, remedy)
    if len(phones) < _WHOLE_SET and (foreign := [phone for phone in phones if phone not in as_ours]):
        raise InputError(f"{listed.name} has phones of another alphabet, such as {foreign[0]}; {remedy}")
    # Only ties and the like may differ. Sounds leave out tone and fine detail, so they cannot decide.
    plain = str.maketrans("g:", "ɡː", "\u0361\u035c")
    names = {phone.translate(plain): (phone,) for phone in phones}
    return _respelt(made, {phone: names[phone] for phone in made.phones if phone in names})


def lexicon_in_language(
    code: str, sentences: Sequence[Sequence[str]], listed: Lexicon, phones: PhoneSet | None
) -> Lexicon:
    """A lexicon for the tokens of `sentences`: from `listed` if it has them, or else by the language's rules.

    `phones` are those of the model, or None if one is still to be trained.
    """
    tokens = {token for sentence in sentences for token in sentence}
    known = {token for token in tokens if listed_entries(listed, token)}
    made = language_lexicon(code, sentences, known)
    own = Lexicon({word: listed.pronunciations[word] for word in map(listed.find, known) if word})
    if phones is not None and not phones.whole_word:
        remedy = "leave out --model, and one will be trained"
        made = _in_phones_of(made, code, phones.names, "the model", remedy)
        own = _in_phones_of(own, "", phones.names, "the model", f"correct {listed.name}, or {remedy}")
    elif listed.pronunciations and made.pronunciations:
        made = _in_alphabet_of(made, code, listed)
    if not listed.pronunciations:
        return made
    both = Lexicon({**made.pronunciations, **own.pronunciations}, f"{listed.name} or {made.name}")
    # A token must still find the user's entry, and not one that was made for a spelling like it.
    astray = {t: own.pronunciations[w] for t in known if (w := listed.find(t)) and both.find(t) != w}
    return replace(both, pronunciations={**both.pronunciations, **astray})
