"""Which alphabet a set of phones is written in, and so what each of them sounds like."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection
from functools import partial

from speechkit.language.phonetics.ascii_alphabets import arpabet_to_ipa, xsampa_to_ipa
from speechkit.language.phonetics.ipa import read_ipa
from speechkit.language.phonetics.letters import is_romaji, letter_values, letters_to_ipa
from speechkit.language.phonetics.sounds import Sound

_NOT_SPEECH = re.compile(r"sil|sp|spn|nsn|lau|pau|epi|h#|unk|oov|noise|#\d+|<.+>|\[.+]|\+.+\+", re.IGNORECASE)
_WORD_POSITION = re.compile(r"(?<=.)_[BEIS]$")
# Signs that no ordinary spelling uses, unlike ɛ, ɔ, ə, ŋ, ɓ and their like.
_ONLY_IPA = re.compile("[ɐɑɒɕɘɚɜɝɞɟɡɢɤɥɦɪɫɬɭɮɯɰɱɳɴɵɸɹɺɻɽɾʀʁʂʃʈʊʌʍʎʏʐʑʒʔʕʝʣ-ʨʰʲʷˈːˠˤ˥-˩ᵐᵑⁿ\u0361\u032a\u0329]")
_ALSO_IPA = re.compile("[ɛɔəŋɲɨʉɣɓɗɖʋβθχðçøœæħ]")
_ONLY_XSAMPA = re.compile(r"[@{}\\&?`~=]|^\d:?$|_[h>0<]")
_LEAST_READ = 0.75  # of the phones; with fewer, those that can be read are taken for chance
_MOST_TONES = 12  # more numbers than this after one name are serial numbers


def _is_arpabet(phones: Collection[str]) -> bool:
    """Whether nearly all `phones` are ARPAbet's, in which no vowel is a single letter."""
    known = [phone for phone in phones if arpabet_to_ipa(phone)]
    plain_vowels = {phone.lower().rstrip("012") for phone in phones} & set("aeiou")
    vowels = [phone for phone in known if phone[0] in "aeiouAEIOU"]
    is_spelling = 5 * len(plain_vowels) > len(vowels) or {"j", "x"} & {*phones}
    return len(known) >= _LEAST_READ * len(phones) and not is_spelling


def _is_ipa(phones: Collection[str]) -> bool:
    """Whether `phones` are IPA, and not the letters of a language that has borrowed some of its signs."""
    text = "".join(phones)
    if _ONLY_IPA.search(text):
        return True
    unread = sum(not read_ipa(phone) for phone in phones if any(map(str.isalpha, phone)))
    is_spelling = "y" in phones or {"c", "q", "x"} <= {*phones} or {"sh", "ch", "ny"} & {*phones}
    has_front_rounded = {"y", "ø", "j"} <= {*phones} and bool({"ɛ", "ə", "ŋ"} & {*phones})
    return (
        bool(_ALSO_IPA.search(text)) and 10 * unread <= len(phones) and (has_front_rounded or not is_spelling)
    )


def _is_xsampa(phones: Collection[str]) -> bool:
    """Whether `phones` are X-SAMPA or SAMPA, which use capitals, figures and signs beside small letters."""
    text = "".join(phones)
    if not text.isascii() or not re.search("[a-z]", text) or {"sh", "ch"} & {*phones} or is_romaji(phones):
        return False
    twins = sum(phone.isupper() and phone.lower() in phones for phone in phones)
    return any(map(_ONLY_XSAMPA.search, phones)) or (bool(re.search("[A-Z]", text)) and twins < 22)


def _respelling(phones: Collection[str]) -> Callable[[str], str]:
    """The function that gives the IPA for each of `phones`."""
    if _is_arpabet(phones):
        return arpabet_to_ipa
    if _is_ipa(phones):
        # Where there is a w but no j, y is the glide, as Americanists and Africanists write it.
        is_glide = "w" in phones and not re.search("[jʝøœɥ]", "".join(phones))
        return (lambda phone: phone.replace("y", "j")) if is_glide else str
    if _is_xsampa(phones):
        return xsampa_to_ipa
    return partial(letters_to_ipa, values=letter_values(phones))


def _are_codes(phones: Collection[str]) -> bool:
    """Whether `phones` all start alike, or most are told apart only by a number, as p1, p2 and p3 are."""
    if len(phones) >= 10 and len({phone[:1] for phone in phones}) == 1:
        return True
    stems = Counter(re.sub(r"\d+", "", phone) for phone in phones if re.search(r"\d", phone))
    if 2 * stems.total() <= len(phones):
        return False
    has_plain_ones = len(phones) - stems.total() >= 5  # a tone language's consonants
    return (len(stems) < 3 < stems.total() or max(stems.values()) > _MOST_TONES) and not has_plain_ones


def read_phones(names: Collection[str]) -> dict[str, tuple[Sound, ...]]:
    """The sounds of each phone in `names`: one, or several for a diphthong or a cluster.

    The whole set is taken to be in one alphabet: IPA, X-SAMPA, ARPAbet with TIMIT's additions, or plain
    letters. Silence, noises and phones that cannot be read are left out, and so is all of a set of codes.
    """
    has_positions = 2 * sum(bool(_WORD_POSITION.search(name)) for name in names) > len(names)
    bare = {name: _WORD_POSITION.sub("", name) if has_positions else name for name in names}
    bare = {name: unicodedata.normalize("NFC", phone) for name, phone in bare.items()}
    phones = {phone for phone in bare.values() if not _NOT_SPEECH.fullmatch(phone)}
    if _are_codes(phones) and not _is_arpabet(phones):
        return {}
    to_ipa = _respelling(phones)
    sounds = {phone: read for phone in phones if (read := read_ipa(to_ipa(phone)))}
    codes = [phone for phone in phones if phone.isascii() and phone not in sounds]
    if len(sounds) < _LEAST_READ * (len(sounds) + len(codes)):
        return {}
    return {name: sounds[phone] for name, phone in bare.items() if phone in sounds}
