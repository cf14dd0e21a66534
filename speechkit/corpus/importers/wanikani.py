"""Japanese vocabulary audio from Tofugu and WaniKani: isolated words by one man and one woman."""

import re
from pathlib import Path

from speechkit.corpus.importers.layout import Corpus, ImportedUtterance, audio_by_stem, not_found
from speechkit.corpus.kana import kana_phones
from speechkit.io.audio.reading import probe_audio
from speechkit.runtime.errors import InputError

_PARTS = ("train",) * 5 + ("adapt", "dev") + ("test",) * 3  # by the last digit of a reading's number
_DICTIONARY_SIZE = 2620


def _speaker(audio: Path) -> str:
    """Name the speaker of a file, which the download does not: the man's are mono, and the woman's stereo."""
    if (header := probe_audio(audio)) is None:
        raise InputError(f"{audio} is not audio in a known format; download it again")
    return "man" if header[1] == 1 else "woman"


def read(folder: Path) -> Corpus:
    """Read the download in `folder`. Each reading is a word, and is in one of train, adapt, dev and test."""
    published = folder / "lib" / "mp3"
    utterances = []
    lexicon: dict[str, set[tuple[str, ...]]] = {}
    for stem, audio in audio_by_stem(published if published.is_dir() else folder).items():
        if not (name := re.fullmatch(r"(.*)【(\S+)】", stem)):
            continue
        writing, reading = name.groups()
        # う straight after a kanji is a verb's ending.
        if (phones := kana_phones(reading, final_u=bool(re.search("[一-鿿]う$", writing)))) is None:
            raise InputError(f"{audio}: the reading in 【】 is not kana; rename or remove the file")
        lexicon.setdefault(reading, set()).add(phones)
        speaker = _speaker(audio)
        utterances.append(ImportedUtterance("_".join(f"{speaker}-{stem}".split()), audio, speaker, reading))
    if not utterances:
        raise not_found(folder, "the WaniKani audio", "files named like lib/mp3/一層【いっそう】.mp3")
    part_of = {reading: _PARTS[number % 10] for number, reading in enumerate(sorted(lexicon))}
    words = [reading for reading, part in part_of.items() if part in ("dev", "test")]
    fillers = [reading for reading, part in part_of.items() if part == "adapt"]
    return Corpus(
        {
            name: [utterance for utterance in utterances if part_of[utterance.text] == name]
            for name in dict.fromkeys(_PARTS)
        },
        genders={"man": "m", "woman": "f"},
        lexicon={reading: sorted(variants) for reading, variants in lexicon.items()},
        words=sorted(words + fillers[: max(0, _DICTIONARY_SIZE - len(words))]),
    )
