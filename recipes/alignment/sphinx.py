"""Align a folder of 16 kHz recordings with PocketSphinx's English model, and write TextGrids.

sphinx.py RECORDINGS LEXICON ALIGNED
sphinx.py --version                     prints nothing if PocketSphinx is not installed
"""

import re
import sys
import tempfile
from collections import Counter
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import soundfile

from speechkit.io.annotations.ctm import Interval
from speechkit.io.annotations.textgrid import write_textgrid

FRAME_RATE = 100  # Hz


def write_dictionary(lexicon: Path, target: Path) -> None:
    """Copy a lexicon into Sphinx's form, in which a second pronunciation is `word(2)`."""
    counts: Counter[str] = Counter()
    with target.open("w", encoding="utf-8") as file:
        for word, phones in (line.split("\t") for line in lexicon.read_text(encoding="utf-8").splitlines()):
            counts[word] += 1
            file.write(f"{word}({counts[word]}) {phones}\n" if counts[word] > 1 else f"{word} {phones}\n")


def align(decoder: Any, samples: bytes, text: str) -> dict[str, list[Interval]]:
    """The tiers of one recording. A first pass finds its words, and a second their phones."""

    def search() -> None:
        decoder.start_utt()
        decoder.process_raw(samples, full_utt=True)
        decoder.end_utt()

    def interval(entry: Any) -> Interval:
        label = re.sub(r"\(\d+\)$", "", entry.name)
        return Interval(label, entry.start / FRAME_RATE, (entry.start + entry.duration) / FRAME_RATE)

    decoder.set_align_text(text)
    search()
    decoder.set_alignment()
    search()
    tiers: dict[str, list[Interval]] = {"words": [], "phones": []}
    for word in decoder.get_alignment():
        if not word.name.startswith(("<", "[")):  # silence and noise
            tiers["words"].append(interval(word))
            tiers["phones"] += map(interval, word)
    return tiers


def main(recordings: Path, lexicon: Path, aligned: Path) -> None:
    from pocketsphinx import Decoder

    with tempfile.TemporaryDirectory() as folder:
        write_dictionary(lexicon, Path(folder, "dict"))
        decoder = Decoder(dict=f"{folder}/dict", lm=None, bestpath=False, loglevel="FATAL")
    for audio in sorted(recordings.glob("*/*.wav")):
        samples, rate = soundfile.read(audio, dtype="int16")
        try:
            tiers = align(decoder, samples.tobytes(), audio.with_suffix(".lab").read_text("utf-8").strip())
        except RuntimeError as fault:
            print(f"PocketSphinx could not align {audio.name}: {fault}", file=sys.stderr)  # noqa: T201
            continue
        target = aligned / audio.relative_to(recordings).with_suffix(".TextGrid")
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("w", encoding="utf-8") as file:
            write_textgrid(file, len(samples) / rate, tiers)


if __name__ == "__main__":
    if sys.argv[1:] == ["--version"]:
        with suppress(PackageNotFoundError):
            sys.stdout.write(version("pocketsphinx") + "\n")
    else:
        main(*map(Path, sys.argv[1:]))
