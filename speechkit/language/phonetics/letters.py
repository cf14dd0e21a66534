"""Phones that are named by ordinary letters, respelt in IPA as most languages sound them."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from speechkit.language.phonetics.ascii_alphabets import spelling_table
from speechkit.language.phonetics.ipa import CHART
from speechkit.language.phonetics.scripts import script_to_ipa

_LATIN = spelling_table("""
    c k  q k  x ks  y j  j dʒ  ä ɛ  å o  ö ø  ő øː  ü y  ű yː  è ɛ  ò ɔ  ě jɛ  ė eː  ẹ ɛ  ọ ɔ  ă ə  ơ ə  ư ɨ
    ı ɯ  ā aː  ē eː  ī iː  ō oː  ū uː  ů uː  ý iː  ã ã  õ õ  ą ɔ̃  ę ɛ̃  ç s  č tʃ  ć tɕ  ĉ tʃ  ċ tʃ  ď ɟ  đ d
    ğ ɰ  ĝ dʒ  ġ dʒ  ģ ɟ  ĥ x  ĵ ʒ  ķ c  ł w  ľ ʎ  ļ ʎ  ñ ɲ  ń ɲ  ň ɲ  ņ ɲ  ṅ ŋ  ř r̝  š ʃ  ś ɕ  ş ʃ  ș ʃ
    ŝ ʃ  ṣ ʃ  ß s  ť c  ţ ts  ț ts  þ θ  ŭ w  ž ʒ  ź ʑ  ż ʒ  ƴ j  ƒ ɸ  ǝ ə  ʻ ʔ  ʼ ʔ  ꞌ ʔ  ' ʔ
""")
_CYRILLIC = spelling_table("""
    а a  б b  в v  г ɡ  ґ ɡ  д d  ђ dʑ  ѓ ɟ  е e  ё jo  є je  ж ʒ  з z  ѕ dz  и i  і i  ї ji  й j  ј j  к k
    л l  љ ʎ  м m  н n  њ ɲ  о o  п p  р r  с s  т t  ћ tɕ  ќ c  у u  ў w  ф f  х x  ц ts  ч tʃ  џ dʒ  ш ʃ
    щ ɕː  ъ ə  ы ɨ  ь j  э ɛ  ю ju  я ja  ә æ  ғ ʁ  қ q  ҡ q  ң ŋ  ө ø  ұ ʊ  ү y  һ h  ҳ h
    җ dʒ  ҷ dʒ  ҙ ð  ҫ θ
""")
_GREEK = spelling_table("""
    α a  β v  γ ɣ  δ ð  ε e  ζ z  η i  θ θ  ι i  κ k  λ l  μ m  ν n  ξ ks  ο o  π p  ρ r  σ s  ς s  τ t  υ i
    φ f  χ x  ψ ps  ω o
""")
_DIGRAPHS = spelling_table("""
    sh ʃ  zh ʒ  ch tʃ  chh tʃʰ  tsh tʃ  tch tʃ  sch ʃ  jh dʒ  dj dʒ  dzh dʒ  cz tʃ  sz ʃ  rz ʒ  cs tʃ  zs ʒ
    ny ɲ  nj ɲ  nh ɲ  gn ɲ  ng ŋ  ng' ŋ  ngg ŋɡ  nk ŋk  ly ʎ  lj ʎ  lh ʎ  th θ  dh ð  kh x  gh ɣ  ph pʰ
    bh bʱ  wh ʍ  hh h  ck k  qu kw  cl ʔ
""")
# Letters that show how an alphabet uses c, j, q, x and y, on which languages differ most.
_HABITS = (
    ("ñ", "j x"),
    ("ãèêçăș", "j ʒ"),
    ("äöåøæ", "j j  y y"),
    ("čćłőřĉ", "j j  y ɪ  c ts"),
    ("ğı", "j ʒ  y j  c dʒ  ç tʃ  x x"),
)
_LETTERS = {c: c for c in CHART} | _LATIN | _CYRILLIC | _GREEK
_ROMAJI = re.compile("[aiueo]:?|[AIUEO]|[Nqjyw]|cl|sh|ch|ts|[kgsztdnhbpmrfv]y?")
_VOWEL = "[aeiouyäöüāēīōū]"
_CONSONANT = "(?:[cstz]h|t[sz]|dz|[b-df-hj-np-tv-z])"
# What a phone of several letters may be, so that arbitrary codes are not taken for clusters.
_SHAPE = re.compile(
    rf"(.)\1?|[vw]?{_VOWEL}{{1,3}}(?:ng?|[rjw])?|[mn]?{_CONSONANT}[hwyj']?|({_CONSONANT})\2|kp|gb|pf|tl|ks|t?tsh?"
)


def is_romaji(phones: Collection[str]) -> bool:
    """Whether `phones` are those of Japanese, with N for ん and q for っ. A few may be other letters."""
    others = [phone for phone in phones if phone.isascii() and not _ROMAJI.fullmatch(phone)]
    return "N" in phones and (not others or ("sh" in phones and all(map(str.islower, others))))


def letter_values(phones: Collection[str]) -> dict[str, str]:
    """The IPA for each letter and digraph, in the alphabet that has these `phones`."""
    letters = set(unicodedata.normalize("NFC", "".join(phones).lower()))
    values = _LETTERS | _DIGRAPHS
    if "y" not in letters:
        values["j"] = "j"
    for signs, habits in _HABITS:
        if letters & set(signs):
            values |= spelling_table(habits)
    if is_romaji(phones):
        values |= spelling_table("q ʔ  r ɾ  j dʒ  y j")
    if {"zh", "x", "q"} <= set(phones):  # pinyin
        values |= spelling_table("x ɕ  q tɕʰ  j tɕ  zh ʈʂ  c tsʰ  z ts  r ɻ  h x  v y")
    return values


def letters_to_ipa(phone: str, values: Mapping[str, str]) -> str:
    """The IPA for a phone named by a letter or a few, which have these `values`. Empty if it has none."""
    letters = unicodedata.normalize("NFC", phone.lower())
    ending = letters[len(letters.rstrip(":ː_0123456789")) :]  # length and tone
    letters = letters.removesuffix(ending)
    if letters in values:
        return values[letters] + ending
    if ipa := script_to_ipa(letters):
        return ipa + ending
    bare = "".join(c for c in unicodedata.normalize("NFD", letters) if unicodedata.category(c) != "Mn")
    if not _SHAPE.fullmatch(bare):
        return ""
    if len(bare) == 2 and bare[1] == "y" and bare[0] not in "aeiouy":  # ky and ry are palatalised
        return values.get(bare[0], "") + "j" + ending
    parts = re.findall("ng|[cstz]h|.", bare)
    return "".join(values[part] for part in parts) + ending if all(p in values for p in parts) else ""
