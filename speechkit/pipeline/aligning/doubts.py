"""What the user must be told of an alignment: guessed words, mismatches, and recordings that are doubtful."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from speechkit.graph.pronouncer import list_with_counts
from speechkit.pipeline.aligned_text import AlignedText
from speechkit.runtime.errors import first_few

_DOUBTFUL = 0.7  # a lower mean confidence of the words that were found
_FEW_FOUND = 0.5  # a lower share of the transcript's words


@dataclass(frozen=True)
class Agreement:
    """How far some audio and its transcript agree, in sums that add up over utterances."""

    found: int = 0  # words
    unspoken: int = 0
    confidence: float = 0.0  # summed over the words that were found
    untranscribed: float = 0.0  # seconds

    @classmethod
    def of(cls, aligned: AlignedText) -> Self:
        """The sums of one utterance."""
        return cls(
            len(aligned.words),
            sum(len(run.label.split()) for run in aligned.unspoken),
            sum(word.confidence or 0 for word in aligned.words),
            sum(stretch.end - stretch.start for stretch in aligned.untranscribed),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(ours + theirs for ours, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def is_mostly_unspoken(self) -> bool:
        """Whether most of the transcript was not found."""
        return self.found < _FEW_FOUND * (self.found + self.unspoken)

    @property
    def is_doubtful(self) -> bool:
        """Whether the words that were found are often in the wrong place."""
        return self.confidence < _DOUBTFUL * self.found


def guess_warnings(counts: Counter[str]) -> list[str]:
    """A line on the words whose pronunciations were guessed, if there are any."""
    return [f"guessed how to say {list_with_counts(counts)} ({len(counts)} in all)"] if counts else []


def agreement_warnings(recordings: Sequence[tuple[str, Agreement]], remedy: str) -> list[str]:
    """Lines on where the named `recordings` differ from their transcripts, and which of them to distrust.

    `remedy` says what else to try for a doubtful one, once its transcript has been checked.
    """
    total, lines = sum((agreement for _, agreement in recordings), Agreement()), []
    differences = [
        f"{total.unspoken} of {total.found + total.unspoken} words were not found in the audio"
    ] * bool(total.unspoken)
    differences += [f"{total.untranscribed:.1f} s of sound has no words"] * bool(total.untranscribed)
    if differences:
        lines.append(f"the audio and the text differ: {', and '.join(differences)}")
    unspoken = [
        f"{name} ({one.found} of {one.found + one.unspoken})"
        for name, one in recordings
        if one.is_mostly_unspoken
    ]
    if unspoken:
        lines.append(
            f"few of the transcript's words were found in {first_few(unspoken, 3)}; "
            f"check that it belongs to that recording, and if it does, {remedy}"
        )
    doubtful = [
        f"{name} ({one.confidence / one.found:.0%})"
        for name, one in recordings
        if one.is_doubtful and not one.is_mostly_unspoken
    ]
    if doubtful:
        lines.append(
            f"the alignment is doubtful, with few words surely in place, in {first_few(doubtful, 3)}; "
            f"check that the transcript belongs to that recording, and if it does, {remedy}"
        )
    return lines
