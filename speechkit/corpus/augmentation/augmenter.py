"""Augmenting one utterance: its tempo and speed, pauses, a room, noise and a band, under each `--snr`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from speechkit.corpus.augmentation.band import Band
from speechkit.corpus.augmentation.mixing import mix
from speechkit.corpus.augmentation.noise import Noises
from speechkit.corpus.augmentation.reverberation import Rooms, reverberate
from speechkit.corpus.augmentation.stretches import Span
from speechkit.corpus.augmentation.tempo import change_speed, change_tempo
from speechkit.io.audio.reading import Audio
from speechkit.io.text.speakers import Speakers
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.runtime.seeding import keyed_rng

_PLACEHOLDER = "{condition}"

_MAX_SNR = 100  # dB each way; much further, and single precision would lose the weaker of the two


@dataclass(frozen=True)
class Condition:
    """One item of `--snr`: whether an utterance gets the room, and at what SNR it gets noise."""

    snr: float | None  # dB; infinite is the room without noise, and None is neither

    @property
    def noisy(self) -> bool:
        """Whether noise is added."""
        return self.snr is not None and math.isfinite(self.snr)

    @property
    def name(self) -> str:
        """The condition as utt2condition gives it, such as `-6` or `clean`."""
        return "clean" if self.snr is None else f"{self.snr:g}"

    @property
    def tag(self) -> str:
        """The condition as utterance and speaker ids give it, such as `snr-6` or `clean`."""
        return self.name if self.snr is None else f"snr{self.name}"


def _parse_condition(word: str) -> Condition:
    """The condition that `clean`, or an SNR in dB, stands for. Anything else raises ValueError."""
    if word.lower() == "clean":
        return Condition(None)
    snr = float(word.replace("−", "-")) + 0.0  # so that -0 is 0
    if not (abs(snr) <= _MAX_SNR or snr == math.inf):
        raise ValueError
    return Condition(snr)


def parse_conditions(text: str) -> list[Condition]:
    """Parse the value of `--snr`, such as `-6,0,inf,clean`."""
    try:
        conditions = [_parse_condition(word.strip()) for word in text.split(",")]
    except ValueError:
        raise OptionError(
            f"--snr is {text or 'empty'}, but must be decibels from -{_MAX_SNR} to {_MAX_SNR}, "
            "inf or clean, with commas between, such as -6,0,6,clean"
        ) from None
    if len({condition.name for condition in conditions}) < len(conditions):
        raise OptionError(f"--snr is {text}, which lists a condition twice; list each once")
    return conditions


def assign_conditions(
    conditions: Sequence[Condition], speakers: Mapping[str, str], seed: int
) -> dict[str, Condition]:
    """Draw a condition for each utterance of the utt2spk table `speakers`.

    Within a speaker, the conditions' counts differ by one at most.
    """
    assigned = {}
    for speaker, keys in Speakers(dict(speakers)).group(speakers).items():
        rng = keyed_rng(seed, speaker, "conditions")
        order = rng.permutation(len(conditions))
        for key, turn in zip(keys, rng.permutation(len(keys)), strict=True):
            assigned[key] = conditions[order[turn % len(order)]]
    return assigned


@dataclass(frozen=True, kw_only=True)
class AugmentOptions(Options):
    """The options of `augment-data`, apart from the lists of noises and rooms."""

    babble: str | None = option(
        None, "Also use babble as a noise: six other speakers of this data directory, talking at once."
    )
    noise_span: str = option(
        "0:1", "START:END: use only this part of each noise, in fractions of its length."
    )
    snr: str | None = option(
        None,
        "Conditions, with commas between: an SNR in dB, inf (the room, but no noise) or clean (neither). "
        "Each utterance draws one, evenly within each speaker.",
    )
    every_snr: bool = option(False, "Write each utterance once for every condition, instead of drawing one.")
    rt60: float | None = option(
        None, "Also use a synthetic room with this reverberation time, in seconds.", least=0.05, most=10
    )
    tempo: float = option(1.0, "Speak this many times as fast, at the same pitch.", least=0.25, most=4)
    speed: float = option(
        1.0, "Play this many times as fast, which also multiplies the pitch and formants.", least=0.5, most=2
    )
    pad: float = option(
        0.0, "Add from 0 to this many seconds of zeros at each end. Noise fills them.", least=0, most=600
    )
    band: str | None = option(None, "LOW:HIGH: keep only these frequencies, in Hz. A telephone is 300:3400.")
    pcm: bool = option(False, "Write 16-bit WAV, which Kaldi reads. What is too loud for it is scaled down.")
    suffix: str | None = option(
        None,
        "Add this to utterance and speaker ids, with {condition} standing for snr-6, clean and so on.  "
        "[default: _{condition} if --snr lists several, or else nothing]",
    )


class Augmenter:
    """Makes the augmented versions of utterances. It checks its options first, and is safe in any thread."""

    def __init__(
        self, options: AugmentOptions, *, noises: Sequence[str] = (), rooms: Sequence[str] = (), seed: int = 0
    ) -> None:
        self.options = options
        self.seed = seed
        has_room = bool(rooms) or options.rt60 is not None
        has_noise = bool(noises) or options.babble is not None
        only_copies = options.suffix is None and not options.pcm
        if options.snr is None and has_noise:
            raise OptionError("noise needs a level; add --snr, such as --snr 10")
        keeps_times = options.tempo == options.speed == 1 and not options.pad
        if options.snr is None and not has_room and keeps_times and options.band is None and only_copies:
            raise OptionError(
                "nothing would change; "
                "give --noise with --snr, --room, --rt60, --tempo, --speed, --pad or --band"
            )
        default = "inf" if has_room else "clean"
        self.conditions = parse_conditions(default if options.snr is None else options.snr)
        if not has_noise and any(condition.noisy for condition in self.conditions):
            raise OptionError(f"--snr is {options.snr}, but there is no noise; add --noise or --babble")
        span = Span.parse(options.noise_span)
        if span != Span() and not has_noise:
            raise OptionError("--noise-span has no noise to cut; add --noise or --babble")
        self._suffix = _checked_suffix(options, several=len(self.conditions) > 1)
        self._noises = Noises(noises, options.babble, span)
        self._rooms = Rooms(rooms, options.rt60) if has_room else None
        self._band = None if options.band is None else Band.parse(options.band)

    def renamed(self, name: str, condition: Condition) -> str:
        """The id that the utterance or speaker `name` has under `condition`."""
        return name + self._suffix.replace(_PLACEHOLDER, condition.tag)

    def versions(
        self, audio: Audio, key: str, speaker: str, conditions: Sequence[Condition]
    ) -> Iterator[tuple[Condition, Array, dict[str, Any]]]:
        """Yield each condition with the utterance's waveform under it, and a description of the changes.

        All share one room and one stretch of noise, so only the SNR differs. Any fault is raised before the
        first is yielded.
        """
        rate = audio.rate
        clean, timing = self._retimed(audio, key)
        speech = clean
        room_description: dict[str, Any] = {}
        if self._rooms is not None and any(condition.snr is not None for condition in conditions):
            response, room_description = self._rooms.draw(rate, keyed_rng(self.seed, key, "room"))
            speech = reverberate(clean, response, rate)
        if any(condition.noisy for condition in conditions):
            noise, noise_description = self._noises.draw(
                speech, rate, speaker, keyed_rng(self.seed, key, "noise")
            )
        for condition in conditions:
            if condition.snr is None:
                waveform, description = clean, timing
            elif condition.noisy:
                waveform = mix(speech, noise, condition.snr)
                description = {**timing, **room_description, "snr": condition.snr, **noise_description}
            else:
                waveform, description = speech, timing | room_description
            if band := self._band:
                waveform, description = (
                    band.filter(waveform, rate),
                    description | {"band": [band.low, band.high]},
                )
            yield condition, waveform, description

    def _retimed(self, audio: Audio, key: str) -> tuple[Array, dict[str, Any]]:
        """Return the utterance's waveform at its new tempo and speed, with its padding, and a description."""
        rate, options = audio.rate, self.options
        waveform = change_tempo(audio.waveform(rate), options.tempo, rate)
        description: dict[str, Any] = {"tempo": options.tempo}
        if options.speed != 1:
            waveform = change_speed(waveform, options.speed)
            description["speed"] = options.speed
        if options.pad:
            before, after = (
                keyed_rng(self.seed, key, "pad").integers(round(options.pad * rate) + 1, size=2).tolist()
            )
            waveform = np.pad(waveform, (before, after))
            description["pad"] = [before / rate, after / rate]
        return waveform, description


def _checked_suffix(options: AugmentOptions, *, several: bool) -> str:
    """Return the suffix for new ids, or raise if unusable. `several` says that `--snr` lists several."""
    suffix = options.suffix
    if suffix is None:
        return "_" + _PLACEHOLDER if several else ""
    if not suffix.isprintable() or set(suffix.replace(_PLACEHOLDER, "")) & set(" {}"):
        raise OptionError(
            f"--suffix is {suffix!r}, but can hold no spaces, and no braces except {_PLACEHOLDER}; mend it"
        )
    if several and options.every_snr and _PLACEHOLDER not in suffix:
        raise OptionError(
            f"with --every-snr, the versions would share one id; put {_PLACEHOLDER} in --suffix"
        )
    return suffix
