import string
import unicodedata
from itertools import product

import pytest

from speechkit.language.phonetics.alphabets import read_phones
from speechkit.language.phonetics.english import nearest_english
from speechkit.language.phonetics.ipa import read_ipa
from speechkit.language.phonetics.nearest import nearest_phones
from speechkit.language.phonetics.sounds import Manner

VOWELS = "AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW"
CONSONANTS = "B CH D DH F G HH JH K L M N NG P R S SH T TH V W Y Z ZH"
ENGLISH = f"{VOWELS} {CONSONANTS}".split()
IPA_CHART = {
    Manner.STOP: "pbtdʈɖcɟkɡgqɢʡʘǀǃǂǁɓɗʄɠʛ",
    Manner.NASAL: "mɱnɳɲŋɴ",
    Manner.TAP: "ʙrʀⱱɾɽɺ",
    Manner.FRICATIVE: "ɸβfvθðszʃʒʂʐçʝxɣχʁħʕɬɮʍʜʢɕʑɧ",
    Manner.GLIDE: "ʋjɰwɥ",
    Manner.RHOTIC: "ɹɻ",
    Manner.LATERAL: "lɭʎʟɫ",
    Manner.GLOTTAL_STOP: "ʔ",
    Manner.ASPIRATE: "hɦ",
    Manner.VOWEL: "iyɨʉɯuɪʏʊeøɘɵɤoəɛœɜɞʌɔæɐaɶɑɒɚɝ",
}


def in_english(names):
    return {name: "+".join(nearest_english(sounds)) for name, sounds in read_phones(names).items()}


def test_every_letter_of_the_chart_has_its_manner_and_an_english_phone():
    for manner, letters in IPA_CHART.items():
        for letter in letters:
            (sound,) = read_ipa(letter)
            assert sound.manner is manner, letter
            (phone,) = nearest_english([sound])
            assert phone in (VOWELS if manner is Manner.VOWEL else CONSONANTS).split(), letter
    voiceless = {c for letters in IPA_CHART.values() for c in letters if not read_ipa(c)[0].voiced}
    assert voiceless == set("ptʈckqʡʘǀǃǂǁɸfθsʃʂçxχħɬʍʜɕɧʔh")


@pytest.mark.parametrize(
    "spellings",
    ["t͡ʃ tʃ ʧ t͜ʃ č", "aː a: aa ˈaː aː˥˩ aː35 áː aː²", "ɡ g ɡʷ", "pʰ ph", "k͡p kp p", "ǃ kǃ k͡ǃ !", "tʼ t' t̪ t̚"],
)
def test_spellings_of_one_sound(spellings):
    forms = [unicodedata.normalize(form, one) for one in spellings.split() for form in ("NFC", "NFD")]
    (sounds,) = set(map(read_ipa, forms))
    assert len(sounds) == 1


def test_diacritics():
    assert read_ipa("tsʰ")[0].aspirated and read_ipa("tsʰ")[0].sibilant and read_ipa("tːs")[0].long
    assert read_ipa("ts")[0].manner is Manner.AFFRICATE and len(read_ipa("ks")) == 2
    assert read_ipa("ã")[0].nasalised and not read_ipa("n̥")[0].voiced and read_ipa("l̩")[0].syllabic
    assert [sound.manner for sound in read_ipa("ᵐb")] == [Manner.NASAL, Manner.STOP]
    assert read_ipa("β̞")[0].manner is Manner.GLIDE and read_ipa("r̝")[0].manner is Manner.FRICATIVE


@pytest.mark.parametrize("spell", [str, str.lower, lambda p: p + "1" * (p in VOWELS.split()), "{}_B".format])
def test_english_phones_are_their_own_nearest(spell):
    assert in_english([*map(spell, ENGLISH), "sil", "SPN"]) == {spell(phone): phone for phone in ENGLISH}


@pytest.mark.parametrize(
    "expected",
    [
        "a=AA eː=EY o=AO y=UW ø=UH r=R ɾ=D ʔ=T x=HH ç=HH ɲ=N c=K j=Y ts=T+S d͡ʑ=JH r̝̊=SH ⁿd=N+D ɐ̃w̃=AW ɓ=B",
        "aj=AY aw=AW ej=EY ow=OW ɔj=OY ɝ=ER ɫ̩=L tʰ=T ɟ=G ɹ=R",  # as the Montreal Forced Aligner has English
        "a=AA ʔ=T y=Y w=W š=SH kʷ=K ƛ=T+SH",  # Americanist
        "a˥˩=AA i˧=IY ʈʂʰ=CH ŋ=NG",
        "a=AA @=AH {=AE 2:=UH aI=AY S=SH tS=CH N=NG r\\=R t_h=T s`=SH j=Y y=UW 4=D e~=EH ?=T b_<=B",
        "iy=IY ix=IH ax=AH axr=ER dx=D q=T el=L hv=HH tcl=T aa=AA",
        "AH0=AH AH1=AH AH2=AH N=N",
        "a=AA e=EH y=Y j=JH sh=SH ch=CH ny=N ng'=NG mb=M+B ɛ=EH ɔ=AO",
        "a=AA á=AA c=T+S č=CH j=Y y=IH ř=ZH š=SH ů=UW",
        "a=AA ñ=N j=HH y=Y c=K",
        "a=AA i=IY N=N q=T ky=K+Y y=Y j=JH r=D",
        "a1=AA a2=AA ang4=AA+NG iao3=IY+AW zh=CH x=SH q=CH b=B m=M",
        "а=AA ж=ZH ц=T+S я=Y+AA й=Y щ=SH",
        "ά=AA β=V θ=TH ψ=P+S λ=L μ=M",
        "\u1100=K \u1161=AA \u1167=Y+AH \u11bc=NG 한=HH+AA+N",
        "क=K कु=K+UW ा=AA श=SH ბ=B ა=AA շ=SH ب=B ش=SH מ=M ሉ=L+UW ม=M ⴱ=B",
    ],
)
def test_alphabets(expected):
    pairs = dict(pair.split("=") for pair in expected.split())
    assert in_english(pairs) == pairs


@pytest.mark.parametrize(
    "names",
    [
        *([f"{stem}{n}" for n in range(size)] for stem in ("p", "a", "", "ph_", "N") for size in (4, 40)),
        [a + b for a, b in product("ABCDEF", repeat=2)],
        [f"{c}{n}" for c in "abcdefg" for n in range(5)],
        [f"M_{c}" for c in string.ascii_lowercase],
        ["zero", "one", "two", "three", "four", "five", "six"],
        list("日本語"),
        [],
    ],
)
def test_codes_are_not_guessed(names):
    assert read_phones(["sil", "spn", *names]) == {}


def test_the_nearest_phones_of_another_set():
    phones = read_phones([*"aeiouptkbdsʃmnlrj", "tʃ"])
    expected = {"aː": "a", "ʒ": "ʃ", "dʒ": "tʃ", "ŋ": "n", "ɾ": "r", "aʊ": "a u", "w": "u", "kʰ": "k"}
    assert {name: " ".join(nearest_phones(read_ipa(name), phones)) for name in expected} == expected
    assert nearest_phones(read_ipa("s"), read_phones(["a", "i"])) == ()
