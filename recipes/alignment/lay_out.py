"""Lay out a corpus whose boundaries people marked, for aligners and for compare-alignments.

    lay_out.py timit CORPUS OUT MOST CMUDICT PHONE_MAP
    lay_out.py czech CORPUS OUT MOST

Of each half, dev and test, it keeps at most MOST files, evenly spread. It writes into OUT:

    recordings/    a folder for each speaker, with WAV files and transcripts
    all/           the same as a data directory
    lexicon.txt    the pronunciations of their words
    dev/, test/    the marked TextGrids of each half, with the corpus's own labels
    corrected/     twenty of dev, with the lexicon's labels, as if a user had corrected them
    dev-rest/      the others of dev
"""

import re
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import soundfile

from speechkit.corpus.folders import files_within
from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import write_textgrid
from speechkit.io.audio.reading import SUFFIXES
from speechkit.io.text.files import read_lines, write_table, write_text
from speechkit.runtime.errors import InputError
from speechkit.scoring.phone_map import IGNORE, PhoneMap, read_phone_map

CORRECTED = 20  # files
TIMIT_RATE = 16000  # Hz; its marks count samples
CZECH_IPA = dict(
    zip(
        "_ c c~ ch ch* d~ dz~ g h n* n~ r~ r~* s~ t~ z~".split(),  # noqa: SIM905
        "ʔ ts tʃ x ɣ ɟ dʒ ɡ ɦ ŋ ɲ r̝ r̝̊ ʃ c ʒ".split(),  # noqa: SIM905
        strict=True,
    )
)

Lexicon = dict[str, list[str]]  # each word's pronunciations, with spaces between the phones


@dataclass(frozen=True)
class Utterance:
    key: str
    speaker: str
    part: str
    audio: Path
    words: list[Interval]
    phones: list[Interval]


def index_files(corpus: Path) -> dict[Path, Path]:
    """Each file by its relative path in lower case, where all kinds of audio have the suffix .audio."""
    files = {}
    for path in files_within(corpus):
        name = Path(str(path).lower())
        files[name.with_suffix(".audio") if name.suffix in SUFFIXES else name] = corpus / path
    return files


def timit_tier(path: Path) -> list[Interval]:
    """The intervals of a .phn or .wrd file. Where two words share a sound, it goes to the second."""
    rows = [line.split() for _, line in read_lines(path)]
    starts = [int(row[0]) for row in rows]
    return [
        Interval(label, int(start) / TIMIT_RATE, min(int(end), following) / TIMIT_RATE)
        for (start, end, label), following in zip(rows, [*starts[1:], sys.maxsize], strict=True)
    ]


def timit_utterances(files: dict[Path, Path]) -> Iterator[Utterance]:
    """Yield the sentences of NLTK's sample (dr1-fvmh0/) or of the whole (TRAIN/DR1/FVMH0/).

    The odd dialect regions are dev.
    """
    for name in sorted(name for name in files if name.suffix == ".phn"):
        place = re.search(r"dr(\d)[-/](\w+)$", files[name].parent.as_posix().lower())
        words, audio = (files.get(name.with_suffix(suffix)) for suffix in (".wrd", ".audio"))
        if not (place and words and audio):
            raise InputError(
                f"{files[name]} lacks its audio, its .wrd or its dialect's folder; unpack TIMIT again"
            )
        speaker, part = f"dr{place[1]}-{place[2]}", "dev" if int(place[1]) % 2 else "test"
        phones = [phone for phone in timit_tier(files[name]) if phone.label not in ("h#", "pau")]
        yield Utterance(f"{speaker}_{name.stem}", speaker, part, audio, timit_tier(words), phones)


def timit_lexicon(files: dict[Path, Path], cmudict: Path, phone_map: PhoneMap) -> Lexicon:
    """CMUdict without stress, and for the words that it lacks, the first entry in TIMIT's dictionary."""
    lexicon = defaultdict(list)
    for _, line in read_lines(cmudict):
        if not line.startswith(";;;") and (entry := line.partition("#")[0].split()):
            lexicon[re.sub(r"\(\d+\)$", "", entry[0]).lower()].append(re.sub(r"\d", "", " ".join(entry[1:])))
    for path in (path for name, path in files.items() if name.name == "timitdic.txt"):
        for _, line in read_lines(path):
            if entry := re.fullmatch(r"([^;\s~]+)\S*\s+/(.*)/", line):
                phones = [phone_map.rules[(phone.rstrip("012"),)][0] for phone in entry[2].split()]
                lexicon.setdefault(entry[1], [" ".join(phones)])
    return lexicon


def czech_utterances(files: dict[Path, Path]) -> Iterator[Utterance]:
    """Yield the made-up words, each named after its file's number. Every other one is dev, from the first."""
    recordings = {name.stem: path for name, path in files.items() if name.suffix == ".audio"}
    marks = sorted(name for name in files if name.match("lab/ph*.lab") and name.stem in recordings)
    for number, name in enumerate(marks):
        lines = [line for _, line in read_lines(files[name])]
        phones, start = [], 0.0
        for end, _, label, *_ in map(str.split, lines[lines.index("#") + 1 :]):
            if label != "#":
                phones.append(Interval(CZECH_IPA.get(label, label.replace(":", "ː")), start, float(end)))
            start = float(end)
        spelling = "w" + "".join(chr(ord("a") + int(digit)) for digit in name.stem.removeprefix("ph"))
        word = Interval(spelling, phones[0].start, phones[-1].end)
        yield Utterance(name.stem, "ph", ("dev", "test")[number % 2], recordings[name.stem], [word], phones)


def spread(utterances: Sequence[Utterance], most: int) -> list[Utterance]:
    """At most so many of the `utterances`, evenly spaced."""
    count = min(most, len(utterances))
    return [utterances[place * len(utterances) // count] for place in range(count)]


def write_marks(folder: Path, utterances: Sequence[Utterance]) -> None:
    for utterance in utterances:
        (folder / utterance.speaker).mkdir(parents=True, exist_ok=True)
        duration = max(soundfile.info(utterance.audio).duration, utterance.phones[-1].end)
        with write_text(folder / utterance.speaker / f"{utterance.key}.TextGrid") as file:
            write_textgrid(file, duration, {"words": utterance.words, "phones": utterance.phones})


def write_recordings(out: Path, utterances: Sequence[Utterance], lexicon: Lexicon) -> None:
    """Write recordings/, all/ and lexicon.txt."""
    tables: dict[str, dict[str, str]] = defaultdict(dict)
    for utterance in utterances:
        audio = out.absolute() / "recordings" / utterance.speaker / f"{utterance.key}.wav"
        text = " ".join(word.label for word in utterance.words)
        audio.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(audio, *soundfile.read(utterance.audio, dtype="int16"))
        audio.with_suffix(".lab").write_text(text + "\n", encoding="utf-8")
        for table, value in (("wav.scp", str(audio)), ("text", text), ("utt2spk", utterance.speaker)):
            tables[table][utterance.key] = value
    (out / "all").mkdir()
    for table, values in tables.items():
        write_table(out / "all" / table, values)
    words = {word.label for utterance in utterances for word in utterance.words}
    entries = {f"{word}\t{phones}\n" for word in words for phones in lexicon.get(word, ())}
    (out / "lexicon.txt").write_text("".join(sorted(entries)), encoding="utf-8")


def main(kind: str, corpus: str, out: str, most: str, cmudict: str = "", map_file: str = "") -> None:
    files, folder = index_files(Path(corpus)), Path(out)
    phone_map = read_phone_map(map_file) if map_file else PhoneMap()
    if kind == "timit":
        utterances, lexicon = list(timit_utterances(files)), timit_lexicon(files, Path(cmudict), phone_map)
    else:
        utterances = list(czech_utterances(files))
        lexicon = {u.words[0].label: [" ".join(phone.label for phone in u.phones)] for u in utterances}
    dev, test = (spread([u for u in utterances if u.part == part], int(most)) for part in ("dev", "test"))
    if len(dev) <= CORRECTED or not test:
        raise InputError(
            f"{corpus} has {len(dev)} marked files for dev and {len(test)} for test, which is too few; "
            "give the whole corpus"
        )
    write_recordings(folder, dev + test, lexicon)
    corrected = spread(dev, CORRECTED)
    renaming = PhoneMap({labels: result for labels, result in phone_map.rules.items() if result != (IGNORE,)})
    write_marks(folder / "dev", dev)
    write_marks(folder / "test", test)
    write_marks(folder / "corrected", [replace(u, phones=renaming.apply(u.phones)[0]) for u in corrected])
    write_marks(folder / "dev-rest", [u for u in dev if u not in corrected])


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as fault:
        sys.exit(f"alignment: error: {fault}")
