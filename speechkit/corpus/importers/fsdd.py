"""The Free Spoken Digit Dataset: isolated English digits at 8 kHz."""

import re
from pathlib import Path

from speechkit.corpus.importers.layout import Corpus, ImportedUtterance, audio_by_stem, not_found

_DIGITS = {
    "ZERO": ("Z IH R OW", "Z IY R OW"),
    "ONE": ("W AH N",),
    "TWO": ("T UW",),
    "THREE": ("TH R IY",),
    "FOUR": ("F AO R",),
    "FIVE": ("F AY V",),
    "SIX": ("S IH K S",),
    "SEVEN": ("S EH V AH N",),
    "EIGHT": ("EY T",),
    "NINE": ("N AY N",),
}
_MEN = ("george", "jackson", "lucas", "nicolas", "theo", "yweweler")


def read(folder: Path) -> Corpus:
    """Read the download in `folder`. Takes 0 to 4 are the part test, 5 to 9 dev, and the rest train."""
    words = list(_DIGITS)
    parts: dict[str, list[ImportedUtterance]] = {"train": [], "dev": [], "test": []}
    for stem, audio in audio_by_stem(folder).items():
        if name := re.fullmatch(r"([0-9])_(\S+)_([0-9]+)", stem):
            digit, speaker, take = int(name[1]), name[2], int(name[3])
            part = "test" if take < 5 else "dev" if take < 10 else "train"
            parts[part].append(
                ImportedUtterance(f"{speaker}-{digit}-{take:02}", audio, speaker, words[digit])
            )
    if not any(parts.values()):
        raise not_found(folder, "FSDD", "audio named like recordings/7_jackson_32.wav")
    lexicon = {word: [tuple(phones.split()) for phones in variants] for word, variants in _DIGITS.items()}
    return Corpus(parts, dict.fromkeys(_MEN, "m"), lexicon, words=words)
