"""IPA as dictionaries print it: between slashes, without spaces, and with marks of stress and syllables."""

import re
import unicodedata
from collections.abc import Collection, Sequence

Phones = tuple[str, ...]

IPA_LETTER = re.compile("[\u0250-\u02af\u02b0\u02b2\u02b7ˈˌːθðŋæ\u0361]")
_PROSODY = "ˈˌ.‿|‖↗↘"
_TIES = "\u0361\u035c"
_AFFRICATES = frozenset({"tʃ", "dʒ", "tɕ", "dʑ", "ʈʂ", "ɖʐ"})  # ts, dz and pf are as often two sounds
_TONES = "˥˦˧˨˩¹²³⁴⁵"
_VOWEL = re.compile("[aeiouyæøœɐɑɒɔɘəɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏᵻ\u0329\u030d]", re.I)
_ONE = r"/[^/]*[^/ ][^/]*/|\[[^][]+]"
_ENCLOSED = re.compile(rf"(?:{_ONE})(?: ?[,;~]? ?(?:{_ONE}))*")


def segments(text: str, known: Collection[str] = ()) -> Phones:
    """The phones of `text`: each letter with its diacritics, or two that are tied or make a `known` phone."""
    phones: list[str] = []
    is_open = False
    for c in text:
        if c in _PROSODY + " -'":
            is_open = False
            continue
        is_mark = unicodedata.category(c) in ("Mn", "Lm", "Sk") or c in _TONES + ":"
        if is_open and (is_mark or phones[-1][-1] in _TIES or phones[-1] + c in known):
            phones[-1] += c
        else:
            phones.append(c)
        is_open = True
    return tuple(phones)


def untied_affricates(phones: Collection[str]) -> frozenset[str]:
    """The pairs of letters that are one phone in a lexicon with these `phones`: none, if it has tie bars."""
    return frozenset() if any(tie in phone for phone in phones for tie in _TIES) else _AFFRICATES


def are_unsplit(entries: Sequence[tuple[str, Phones]]) -> bool:
    """Whether most of `entries`, which are words with their fields, have IPA with no spaces in it."""
    whole = [phones for word, phones in entries if len(phones) <= word.count(" ") + 1 and phones[0] != word]
    if 2 * len(whole) <= len(entries) or 2 * len(set(whole)) <= len(whole):  # syllables would recur
        return False
    texts = ["".join(phones) for phones in whole]
    return any(map(IPA_LETTER.search, texts)) and 3 * sum(len(segments(t)) > 2 for t in texts) >= len(texts)


def is_enclosed(word: str, phones: Phones, *, usual: bool = False) -> bool:
    """Whether `phones` are in slashes or square brackets, which may be `usual` in their lexicon.

    The brackets of `[noise] [NSN]` are part of a phone's name.
    """
    if phones[0][0] not in "/[" or not _ENCLOSED.fullmatch(text := " ".join(phones)):
        return False
    return (
        text[0] == "/"
        or len(phones) > 1
        or not text.isascii()
        or (word[0].isalpha() and (usual or text.islower()))
    )


def transcriptions(text: str, known: Collection[str], *, unsplit: bool) -> list[Phones]:
    """The pronunciations in `text`, as in `/a/, /b/`. A sound in round brackets is optional."""
    variants = []
    for one in [part[1:-1] for part in re.findall(_ONE, text)] or re.split(r"[,;~]", text):
        for form in dict.fromkeys([re.sub(r"[()]", "", one), re.sub(r"\(.*?\)", "", one)]):
            fields = form.split()
            is_split = not unsplit and (len(fields) > 1 or form in known or form.isupper())
            variants.append(tuple(fields) if is_split else segments(form, known))
    return list(filter(None, variants)) or [(text,)]


def without_prosody(phones: Collection[str]) -> dict[str, str]:
    """New names for those of a lexicon's `phones` that have marks of stress or syllables; "" for a mere mark.

    Stress that is written only on vowels is a part of their names, as in CMUdict.
    """
    if not any(map(IPA_LETTER.search, phones)):
        return {}
    stressed = [phone for phone in phones if phone[0] in "ˈˌ" and phone.strip(_PROSODY)]
    on_vowels = all(_VOWEL.search(unicodedata.normalize("NFD", phone)) for phone in stressed)
    marks = ".‿" if on_vowels else ".‿ˈˌ"
    names = {phone: phone.strip(marks) if phone.strip(_PROSODY) else "" for phone in phones}
    return {phone: name for phone, name in names.items() if name != phone}
