"""The conditions that `--snr` lists, and which utterance gets which."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from speechkit.io.text.speakers import Speakers
from speechkit.runtime.errors import OptionError
from speechkit.runtime.seeding import keyed_rng

_WIDEST = 100  # dB each way; much further, and single precision would lose the weaker of the two


@dataclass(frozen=True)
class Condition:
    snr: float | None  # dB; infinite is the room without noise, and None is neither

    @property
    def noisy(self) -> bool:
        return self.snr is not None and math.isfinite(self.snr)

    @property
    def name(self) -> str:
        """As utt2condition has it."""
        return "clean" if self.snr is None else f"{self.snr:g}"

    @property
    def tag(self) -> str:
        """As ids have it."""
        return self.name if self.snr is None else f"snr{self.name}"


def _parse(word: str) -> Condition:
    if word.lower() == "clean":
        return Condition(None)
    snr = float(word.replace("−", "-")) + 0.0  # so that -0 is 0
    if not (abs(snr) <= _WIDEST or snr == math.inf):
        raise ValueError
    return Condition(snr)


def parse_conditions(text: str) -> list[Condition]:
    try:
        conditions = [_parse(word.strip()) for word in text.split(",")]
    except ValueError:
        raise OptionError(
            f"--snr is {text or 'empty'}, but must be decibels from -{_WIDEST} to {_WIDEST}, inf or clean, "
            "with commas between, such as -6,0,6,clean"
        ) from None
    if len({condition.name for condition in conditions}) < len(conditions):
        raise OptionError(f"--snr is {text}, which lists a condition twice; list each once")
    return conditions


def deal(conditions: Sequence[Condition], speakers: Mapping[str, str], seed: int) -> dict[str, Condition]:
    """One condition for each utterance. Within a speaker, the counts differ by one at most."""
    dealt = {}
    for speaker, keys in Speakers(dict(speakers)).group(speakers).items():
        rng = keyed_rng(seed, speaker, "conditions")
        order = rng.permutation(len(conditions))
        for key, turn in zip(keys, rng.permutation(len(keys)), strict=True):
            dealt[key] = conditions[order[turn % len(order)]]
    return dealt
