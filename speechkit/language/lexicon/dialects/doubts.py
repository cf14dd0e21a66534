"""Finding, among the phones of a lexicon, what can hardly be phones."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

from speechkit.language.lexicon.dialects.entries import Entry
from speechkit.language.lexicon.dialects.ipa import IPA_LETTER, segments
from speechkit.language.lexicon.dialects.numbers import is_decimal, number_in
from speechkit.language.phonetics.ascii_alphabets import CMUDICT

_NOT_SPEECH = re.compile(r"sil[be]?|spn?|nsn|lau(gh\w*)?|pau|noise|garbage|unk|oov|<.+>|\+.+\+", re.I)
_POSITION = re.compile(r"_[BEIS]$")
_RARE = 2  # uses
_ENOUGH = 450  # uses of all phones, among which a rare one stands out
_MANY = 2000


def _letters(phone: str) -> int:
    """The number of letters in `phone`, not counting diacritics or any mark of its place in the word."""
    return sum(unicodedata.category(c) in ("Ll", "Lu", "Lo") for c in _POSITION.sub("", phone))


class _PhoneSet:
    """The phones of a lexicon with their counts, and what is usual among them."""

    def __init__(self, entries: Sequence[Entry]) -> None:
        self.counts = Counter(chain.from_iterable(entry[3] for entry in entries))
        self.total = self.counts.total()
        self.common = {p for p, count in self.counts.items() if count > _RARE and not _NOT_SPEECH.match(p)}
        self.longest = max(map(_letters, self.common), default=0)
        self.has_digits = any(map(str.isdigit, self.common))
        self.is_arpabet = len(self.common) > 15 and {p.rstrip("012").upper() for p in self.common} <= {
            *CMUDICT
        }
        self.are_shared = 2 * len(self.counts) < self.total
        self.has_one_case = "".join(self.common).isupper() or "".join(self.common).islower()

    def fault(self, phone: str) -> str:
        """What `phone` looks like, if that is not a phone, or else ""."""
        if _NOT_SPEECH.fullmatch(phone):
            return ""
        if is_decimal(phone) or re.fullmatch(r"-\d+|@-?\d*\.\d+", phone):
            return "a number"
        if re.search(r"^[\[(/]\w|\w[])/]$|^[][()/]$|\w[,;]|[,;]\w\w|^\".+\"$", phone):
            return "brackets or punctuation"
        if self.counts[phone] > _RARE or not self.are_shared:
            return ""
        if phone.isdigit() and not self.has_digits and (len(phone) > 1 or self.is_arpabet):
            return "a number"
        if _letters(phone) > max(3, self.longest + 1) and self.common and "_" not in phone:
            return "a word, or phones with no spaces between them"
        return self._slip(phone) if self.total >= _ENOUGH else ""

    def _slip(self, phone: str) -> str:
        """What a rare `phone` may be a slip for, or ""."""
        if self.is_arpabet and phone.rstrip("012").upper() not in CMUDICT:
            return "a slip, as ARPAbet lacks it"
        if (
            self.is_arpabet
            and self.total >= _MANY
            and phone + "1" in self.common
            and phone not in self.common
        ):
            return "a vowel without its stress" if "AH" not in self.common else ""
        twins = [phone.strip(".,;!"), "".join(c for c in phone if unicodedata.category(c) != "Cf")]
        twins += [phone.upper(), phone.lower()] * (self.has_one_case and self.is_arpabet)
        if self.counts[phone] == 1 and self.total >= _MANY and self.has_one_case:
            twins += [phone.upper(), phone.lower()]
        if twin := next((twin for twin in twins if twin != phone and twin in self.common), ""):
            return f"a slip for {twin}"
        parts = segments(phone, self.common)
        is_long = len(parts) > 2 and bool(IPA_LETTER.search(phone)) and _letters(phone) > self.longest
        is_joined = is_long or (self.total >= _MANY and self.longest == 1 and len(parts) > 1)
        return "phones with no spaces between them" if is_joined and self.common.issuperset(parts) else ""


def _faults_of_form(entries: Sequence[Entry]) -> Iterator[tuple[int, str]]:
    """Yield the first line and the nature of a fault that most of `entries` share."""
    counted = [e for e in entries if e[3][0].isdigit() and all(number_in(p) is None for p in e[3][1:])]
    if len(counted) > 2 and 2 * len(counted) > len(entries):
        number, word, _, phones = counted[0]
        yield number, f"the phone `{phones[0]}` of {word} looks like a count or an id, as on most lines"
    whole = [e for e in entries if len(e[3]) == 1 and len(e[3][0]) > 3 and e[3][0].lower() != e[1].lower()]
    if len(whole) > 20 and 2 * len({entry[3] for entry in whole}) > len(entries):
        number, word, _, phones = whole[0]
        yield (
            number,
            f"{word} has the one phone `{phones[0]}`, and most words are so: put spaces between phones",
        )
    for mark in ".-":
        parted = [e for e in entries if mark in e[3][1:-1] and mark not in e[1]]
        if len(parted) > 2 and 5 * len(parted) > len(entries):
            yield parted[0][0], f"the phone `{mark}` of {parted[0][1]} looks like a mark between syllables"


def doubtful_phones(entries: Sequence[Entry]) -> list[tuple[int, str]]:
    """The line number and a description of each doubtful phone of `entries`, where it is first used."""
    phone_set = _PhoneSet(entries)
    faults = {phone: fault for phone in phone_set.counts if (fault := phone_set.fault(phone))}
    doubts = list(_faults_of_form(entries[:_MANY]))
    for number, word, _, phones in entries if faults else ():
        if len(phones) > 1 or (word[0].isalnum() and phones[0].lower() != word.lower()):  # not a filler's
            doubts += [
                (number, f"the phone `{phone[:40]}` of {word[:40]} looks like {fault}")
                for phone in phones
                if (fault := faults.pop(phone, ""))
            ]
    return doubts
