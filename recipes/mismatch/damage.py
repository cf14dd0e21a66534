"""damage.py DATA OUT: join each speaker of a data directory into one recording, with several transcripts.

OUT/right has the recordings as they are. In OUT/damaged, the transcript lacks 15% of the sentences, the first
among them, and has 10% more that were not said. A minute of other sound is put into the audio there. In
OUT/unbroken the same transcripts are on one line, so nothing shows where a sentence ends. OUT/wrong has other
speakers' transcripts. OUT/truth.json says where each word of a damaged transcript stands in the right one, or
null, and where the minute begins.
"""

import json
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

from speechkit.io.audio.reading import FULL_SCALE, AudioOptions, read_audio
from speechkit.io.text.files import read_table
from speechkit.runtime.seeding import keyed_rng

RATE = 16000
DROPPED, ADDED = 0.15, 0.10
PART = 20 * RATE  # samples of each of the three other sounds


def music(rng: np.random.Generator) -> np.ndarray:
    """Chords of plucked notes, two a second."""
    time = np.arange(RATE // 2) / RATE
    pitches = 110 * 2 ** (rng.integers(0, 36, (2 * PART // RATE, 3)) / 12)
    overtones = np.arange(1, 9)[:, None, None, None]
    notes = np.sin(2 * np.pi * overtones * pitches[..., None] * time) / overtones * np.exp(-4 * time)
    return notes.sum(axis=(0, 2)).ravel()


def other_sound(rng: np.random.Generator, stranger: np.ndarray, level: float) -> np.ndarray:
    """A minute of music, of another speaker and of swelling noise, each at the RMS `level`."""
    noise = rng.standard_normal(PART) * (1.2 + np.sin(np.arange(PART) * 2 / RATE))
    return np.concatenate(
        [level * part / part.std() for part in (music(rng), np.resize(stranger, PART), noise)]
    )


def write(folder: Path, speaker: str, samples: np.ndarray, text: str) -> None:
    """Write a recording and its transcript, in a subfolder for the speaker."""
    (folder / speaker).mkdir(parents=True)
    soundfile.write(folder / speaker / f"{speaker}.flac", samples.clip(-1, 1), RATE)
    (folder / speaker / f"{speaker}.txt").write_text(text + "\n", encoding="utf-8")


def main(data: Path, out: Path) -> None:
    texts, paths, by_speaker = read_table(data / "text"), read_table(data / "wav.scp"), defaultdict(list)
    for key, speaker in sorted(read_table(data / "utt2spk").items()):
        by_speaker[speaker].append(key)
    audio = {
        key: read_audio(path).waveform(RATE, AudioOptions(allow_upsample=True)) / FULL_SCALE
        for key, path in paths.items()
    }
    truth = {}
    for speaker, keys in by_speaker.items():
        rng, count = keyed_rng(0, speaker), len(keys)
        others = [key for key in sorted(texts) if key not in keys]
        sentences, parts = [texts[key].split() for key in keys], [audio[key] for key in keys]
        write(out / "right", speaker, np.concatenate(parts), "\n".join(map(" ".join, sentences)))

        first_word = np.cumsum([0, *map(len, sentences)]).tolist()
        dropped = {0, *rng.choice(np.arange(1, count), max(0, round(DROPPED * count) - 1), replace=False)}
        lines = [(n, sentences[n], range(*first_word[n : n + 2])) for n in range(count) if n not in dropped]
        strangers = rng.permutation(others[: len(others) // 2])
        for key in strangers[: max(1, round(ADDED * count))]:
            lines.append((rng.uniform(0, count), texts[key].split(), [None] * len(texts[key].split())))
        lines.sort(key=lambda line: line[0])

        place, stranger = int(rng.integers(1, count)), np.concatenate([audio[key] for key in others[-10:]])
        minute = other_sound(rng, stranger, np.concatenate(parts).std())
        samples = np.concatenate([*parts[:place], minute, *parts[place:]])
        for name, between in (("damaged", "\n"), ("unbroken", " ")):
            write(out / name, speaker, samples, between.join(" ".join(words) for _, words, _ in lines))
        wrong = [texts[key] for key in others[:count]]
        write(out / "wrong", speaker, np.concatenate(parts), "\n".join(wrong))
        sources = [source for *_, of_line in lines for source in of_line]
        truth[speaker] = {
            "sources": sources,
            "first word after the minute": first_word[place],
            "wrong words": len(" ".join(wrong).split()),
        }
    (out / "truth.json").write_text(json.dumps(truth))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
