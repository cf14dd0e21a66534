"""The letters of Hangul and of scripts that have no table here, respelt in IPA from their Unicode names."""

import re
import unicodedata

from speechkit.language.phonetics.ascii_alphabets import spelling_table

# First consonants, vowels and last consonants, in the order of their codes. A first ㅇ is silent.
_JAMO = {
    chr(first + offset): ipa.strip("-")
    for first, row in (
        (0x1100, "k kː n t tː ɾ m p pː s sː - tɕ tɕː tɕʰ kʰ tʰ pʰ h"),
        (0x1161, "a ɛ ja jɛ ʌ e jʌ je o wa wɛ we jo u wʌ we wi ju ɯ ɰi i"),
        (0x11A8, "k k k n n n t l k m l l l p l m p p t t ŋ t t k t p t"),
    )
    for offset, ipa in enumerate(row.split())
}
_INDIC = "DEVANAGARI|BENGALI|GURMUKHI|GUJARATI|ORIYA|TAMIL|TELUGU|KANNADA|MALAYALAM|TIBETAN|MYANMAR|KHMER"
_ALPHABETS = "ARMENIAN|GEORGIAN|ARABIC|HEBREW|SYRIAC|THAI|LAO|TIFINAGH|NKO|ADLAM|COPTIC"
_SYLLABARIES = "ETHIOPIC SYLLABLE|CHEROKEE (?:SMALL )?LETTER|CANADIAN SYLLABICS|VAI SYLLABLE"
_NAME = re.compile(
    rf"(?:(?P<indic>{_INDIC})|(?P<alphabet>{_ALPHABETS})) (?:SMALL )?(?:LETTER|CHARACTER|VOWEL SIGN) "
    rf"(?:FINAL |SARA |CHILLU |CANDRA |SHORT |FARSI )?(?P<letter>[A-Z]+)"
    rf"|(?:{_SYLLABARIES}) (?:\S+ )?(?P<syllable>[A-Z]+)$"
)
_ONSETS = spelling_table("""
    c tʃ  ch tʃ  j dʒ  jh dʒ  y j  yy j  sh ʃ  ss ʃ  zh ʒ  ng ŋ  ny ɲ  tt ʈ  tth ʈʰ  dd ɖ  ddh ɖʱ  nn ɳ  nnn n
    ll ɭ  lll ɻ  rr r
""")
_VOWELS = spelling_table("aa aː  ii iː  uu uː  ee eː  oo oː  ae ɛ  ue ɯ  uee ɯː")
# Letters whose names mislead, and marks that have a sound.
_EXCEPTIONS = spelling_table("""
    ث θ  ذ ð  خ x  غ ɣ  ع ʕ  ء ʔ  ة a  ى a  ح ħ  ע ʔ  ח x  ך x  ף f  ը ə  ո o  ւ u  է e  ծ ts  ց ts  ձ dz
    ღ ɣ  ც ts  ძ dz  ऋ ri  อ ɔ
""") | {"\u064e": "a", "\u064f": "u", "\u0650": "i", "\u0902": "n", "\u0943": "ri", "\u0e31": "a"}


def _letter_to_ipa(letter: str) -> str:
    """The IPA for one letter or vowel sign, whose name starts with its sound. Empty for any other."""
    if letter in _JAMO or letter in _EXCEPTIONS:
        return _JAMO.get(letter) or _EXCEPTIONS.get(letter, "")
    match = _NAME.match(unicodedata.name(letter, ""))
    if not match or match["letter"] in (
        "VOCALIC",
        "MAI",
        "MAIYAMOK",
        "PAIYANNOI",
        "MAITAIKHU",
        "THANTHAKHAT",
    ):
        return ""
    name = (match["letter"] or match["syllable"]).lower()
    if match["alphabet"] == "TIFINAGH":
        name = name[2:] or name[1:]  # these are yab, yag and so on
    onset, vowel = re.findall("([^aeiou]*)([aeiou]*)", name)[0]
    onset, vowel = _ONSETS.get(onset, onset), _VOWELS.get(vowel, vowel)
    if match["syllable"]:
        return onset + vowel
    return onset or (vowel if match["indic"] or vowel == name else vowel[0])


def script_to_ipa(phone: str) -> str:
    """The IPA for a letter and the marks on it. Empty if its script does not spell sounds, or is not known.

    An Indic consonant is read without its inherent vowel, since a vowel sign may follow as another phone.
    """
    letters = unicodedata.normalize("NFD", phone).lstrip("\u110b")
    return "".join(map(_letter_to_ipa, letters)) if letters and _letter_to_ipa(letters[0]) else ""
