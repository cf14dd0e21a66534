"""The doubtful stretches of an alignment: unsure words, unspoken words and untranscribed sound."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from speechkit.io.annotations.ctm import Interval

DOUBTFUL = 0.5  # a word of less confidence is unsure

_GAP = 0.6  # seconds between two doubts that make one stretch
_LONGEST = 8.0  # seconds beyond which a stretch takes in no further doubt, so that it fits one view
_WORDS_A_SECOND = 2.5  # to weigh untranscribed sound against words


class Tiers(NamedTuple):
    """What one speaker says in a recording, in order and with the recording's times."""

    speaker: str  # empty if the recording has only one
    words: Sequence[Interval]  # with their punctuation
    phones: Sequence[Interval]
    untranscribed: Sequence[Interval]
    unspoken: Sequence[Interval]


@dataclass(frozen=True)
class Stretch:
    """A place to check, from `start` to `end` seconds, on the tiers of the speaker of that number."""

    speaker: int
    start: float
    end: float
    weight: float  # about how many words are wrong or missing
    text: str = ""  # its unsure and unspoken words
    unsure: int = 0  # words
    unspoken: int = 0  # words
    untranscribed: float = 0.0  # seconds

    def __add__(self, later: Self) -> Self:
        return type(self)(
            self.speaker,
            self.start,
            max(self.end, later.end),
            self.weight + later.weight,
            f"{self.text} {later.text}".strip(),
            self.unsure + later.unsure,
            self.unspoken + later.unspoken,
            self.untranscribed + later.untranscribed,
        )

    @property
    def reason(self) -> str:
        """What is doubtful, as in "2 unsure words, 1.5 s untranscribed"."""
        counts = ((self.unsure, "unsure"), (self.unspoken, "unspoken"))
        parts = [f"{count} {kind} word{'s' * (count > 1)}" for count, kind in counts if count]
        return ", ".join(parts + [f"{self.untranscribed:.1f} s untranscribed"] * (self.untranscribed > 0))


def doubtful_stretches(speakers: Sequence[Tiers]) -> list[Stretch]:
    """The stretches to check in one recording, by speaker and time. Doubts that lie together are one."""
    stretches: list[Stretch] = []
    for number, tiers in enumerate(speakers):
        doubts = [
            Stretch(number, word.start, word.end, 1 - word.confidence, word.label, unsure=1)
            for word in tiers.words
            if word.confidence is not None and word.confidence < DOUBTFUL
        ]
        for run in tiers.unspoken:
            count = len(run.label.split())
            doubts.append(Stretch(number, run.start, run.end, count, run.label, unspoken=count))
        for sound in tiers.untranscribed:
            seconds = sound.end - sound.start
            doubts.append(
                Stretch(number, sound.start, sound.end, _WORDS_A_SECOND * seconds, untranscribed=seconds)
            )
        for place, doubt in enumerate(sorted(doubts, key=lambda doubt: (doubt.start, doubt.end))):
            if place and _joins(stretches[-1], doubt):
                stretches[-1] += doubt
            else:
                stretches.append(doubt)
    return stretches


def _joins(stretch: Stretch, doubt: Stretch) -> bool:
    """Whether `doubt`, which starts no earlier, is part of `stretch`. Unspoken words take no room."""
    fits = doubt.end - stretch.start <= _LONGEST or doubt.start == doubt.end or stretch.start == stretch.end
    return fits and doubt.start - stretch.end <= _GAP
