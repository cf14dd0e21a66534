"""Connected speech from isolated words: strings of one speaker's utterances, with pauses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from speechkit.corpus.augmentation import storage
from speechkit.corpus.augmentation.mixing import signal_power
from speechkit.corpus.clips import clips
from speechkit.corpus.datadir import (
    read_audio_index,
    read_speakers,
    require_data_dir,
    set_aside_stale_tables,
    write_data_dir,
)
from speechkit.io.atomic import staged_folder
from speechkit.io.audio.mixing import warn_of_mixing
from speechkit.io.audio.reading import Audio, AudioOptions
from speechkit.io.text.files import read_table, write_table
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.runtime.seeding import keyed_rng


@dataclass(frozen=True, kw_only=True)
class JoinOptions(Options):
    """The options of `join-data`."""

    min_length: int = option(1, "Fewest utterances in a string. A speaker's last may have fewer.", least=1)
    max_length: int = option(7, "Most utterances in a string.", least=1, most=10000)
    pad: float = option(0.3, "Seconds of pause at each end.", least=0, most=60)
    max_pause: float = option(
        0.1, "Pauses between utterances last from 0 to this many seconds.", least=0, most=60
    )
    floor: float = option(
        50.0, "White noise runs through the string, this many dB below its speech. inf is none.", least=-100
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_length > self.max_length:
            raise OptionError(f"--min-length is {self.min_length}, but must be at most --max-length")


def _draw_strings(keys: Sequence[str], options: JoinOptions, rng: np.random.Generator) -> Iterator[list[str]]:
    """Shuffle `keys`, and yield them in groups of random length."""
    order = [keys[index] for index in rng.permutation(len(keys))]
    while order:
        length = rng.integers(options.min_length, options.max_length + 1)
        yield order[:length]
        del order[:length]


def _join_audio(sounds: Sequence[Audio], options: JoinOptions, rng: np.random.Generator) -> tuple[Array, int]:
    """Join `sounds` with pauses and faint noise, giving a waveform at their lowest rate, and that rate."""
    rate = min(sound.rate for sound in sounds)
    # A DC offset would make a step at each pause.
    parts = [(samples := sound.waveform(rate, AudioOptions())) - samples.mean() for sound in sounds]
    pauses = [options.pad, *rng.uniform(0, options.max_pause, len(parts) - 1), options.pad]
    pieces = [np.zeros(round(pauses[0] * rate))]
    for part, pause in zip(parts, pauses[1:], strict=True):
        pieces += [part, np.zeros(round(pause * rate))]
    waveform = np.concatenate(pieces)
    level = np.sqrt(signal_power(np.concatenate(parts))) * 10 ** (-options.floor / 20)
    return waveform + level * rng.standard_normal(len(waveform)), rate


def join_data_dir(
    source: Path, target: Path, options: JoinOptions, seed: int, failures: FailureCounter
) -> int:
    """Join each speaker's utterances in `source` into random strings, and write those to `target`.

    Gives the number of strings. `failures` counts the utterances of `source`.
    """
    require_data_dir(source)
    index = read_audio_index(source)
    storage.require_inputs_safe(source, index, None, target)
    speakers, texts = read_speakers(source, index), read_table(source / "text")
    genders = read_table(source / "spk2gender") if (source / "spk2gender").exists() else None
    parts: dict[str, list[str]] = {}
    with staged_folder(target) as staged:
        (staged / storage.FOLDER).mkdir()
        for speaker, keys in Speakers(speakers).group(speakers).items():
            sounds = {}
            for clip in clips(replace(index, segments={key: index.segments[key] for key in keys})):
                try:
                    if clip.key not in texts:
                        raise UtteranceError(f"{source / 'text'} has no transcript for it; add one")
                    if not len((sound := clip.read()).samples):
                        raise UtteranceError("it is shorter than one sample; mend it in segments")
                    if not sound.samples.any():
                        raise UtteranceError("it is digital silence; check the recording")
                except UtteranceError as fault:
                    failures.skip(clip.key, fault)
                else:
                    warn_of_mixing(clip.key, sound.samples)
                    sounds[clip.key] = sound
                    failures.done += 1
            rng = keyed_rng(seed, speaker)
            for number, string in enumerate(_draw_strings(sorted(sounds), options, rng), start=1):
                parts[key := f"{speaker}-{number:04}"] = string
                waveform, rate = _join_audio([sounds[part] for part in string], options, rng)
                storage.write_float_wav(storage.audio_path(staged, key), waveform, rate)
        failures.check()
        write_data_dir(
            staged,
            recordings={key: str(storage.audio_path(target.resolve(), key)) for key in parts},
            text={key: " ".join(texts[part] for part in string) for key, string in parts.items()},
            speakers={key: speakers[string[0]] for key, string in parts.items()},
            genders=genders,
        )
        write_table(staged / "utt2parts", {key: " ".join(string) for key, string in parts.items()})
        written = [path.name for path in staged.iterdir()]
    set_aside_stale_tables(target, written)
    storage.remove_stale_audio(target, parts)
    return len(parts)
