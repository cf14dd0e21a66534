"""What happens to one utterance: tempo, then the room, then noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from speechkit.corpus.augmentation.conditions import Condition, parse_conditions
from speechkit.corpus.augmentation.mixing import mix
from speechkit.corpus.augmentation.noise import Noises
from speechkit.corpus.augmentation.reverberation import Rooms, reverberate
from speechkit.corpus.augmentation.stretches import Span
from speechkit.corpus.augmentation.tempo import change_tempo
from speechkit.io.audio.reading import Audio
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import Options, option
from speechkit.runtime.seeding import keyed_rng

_PLACEHOLDER = "{condition}"


@dataclass(frozen=True, kw_only=True)
class AugmentOptions(Options):
    babble: str | None = option(None, "One more noise: six other speakers of this data directory at once.")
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
        None, "One more room: a synthetic one with this reverberation time, in seconds.", least=0.05, most=10
    )
    tempo: float = option(1.0, "Speak this many times as fast, at the same pitch.", least=0.25, most=4)
    pcm: bool = option(False, "Write 16-bit WAV, which Kaldi reads. What is too loud for it is scaled down.")
    suffix: str | None = option(
        None,
        "Add this to utterance and speaker ids, with {condition} standing for snr-6, clean and so on.  "
        "[default: _{condition} if --snr lists several, or else nothing]",
    )


class Augmenter:
    """Checks the options against each other, and applies them. Safe in any thread."""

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
        if options.snr is None and not has_room and options.tempo == 1 and only_copies:
            raise OptionError("nothing would change; give --noise with --snr, --room, --rt60 or --tempo")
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

    def renamed(self, name: str, condition: Condition) -> str:
        """The new id of an utterance or a speaker."""
        return name + self._suffix.replace(_PLACEHOLDER, condition.tag)

    def versions(
        self, audio: Audio, key: str, speaker: str, conditions: Sequence[Condition]
    ) -> Iterator[tuple[Condition, Array, dict[str, Any]]]:
        """Yield each condition with its waveform and an account of what was drawn.

        All share one room and one stretch of noise, so only the SNR differs. Faults come before the first.
        """
        rate, tempo = audio.rate, self.options.tempo
        clean = speech = change_tempo(audio.waveform(rate), tempo, rate)
        room: dict[str, Any] = {}
        if self._rooms is not None and any(condition.snr is not None for condition in conditions):
            response, room = self._rooms.draw(rate, keyed_rng(self.seed, key, "room"))
            speech = reverberate(clean, response, rate)
        if any(condition.noisy for condition in conditions):
            noise, drawn = self._noises.draw(speech, rate, speaker, keyed_rng(self.seed, key, "noise"))
        for condition in conditions:
            if condition.snr is None:
                yield condition, clean, {"tempo": tempo}
            elif condition.noisy:
                account = {"tempo": tempo, **room, "snr": condition.snr, **drawn}
                yield condition, mix(speech, noise, condition.snr), account
            else:
                yield condition, speech, {"tempo": tempo, **room}


def _checked_suffix(options: AugmentOptions, *, several: bool) -> str:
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
