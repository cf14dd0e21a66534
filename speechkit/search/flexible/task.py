"""What flexible alignment takes: the words of one utterance, and its frames a stretch at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from speechkit.graph.pronouncer import Pronouncer
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames

# From a first and an end row of scores to the model for that stretch, and its frames. The model may be
# adapted differently from one stretch to the next.
Stretches: TypeAlias = Callable[[int, int], tuple[AcousticModel, Frames]]

# Nothing else is said between the words of one figure, and transcripts go wrong most often between sentences.
IN_TOKEN, IN_SENTENCE, BETWEEN_SENTENCES = range(3)


@dataclass(frozen=True)
class FlexibleTask:
    """One utterance to align. Its time counts in the rows of its model's scorer."""

    words: Sequence[str]
    gap_kinds: Array  # (words,) of the gap before each: IN_TOKEN, IN_SENTENCE or BETWEEN_SENTENCES
    is_optional: Array  # (words,) True for one that may well be left unsaid, such as a symbol
    pronouncer: Pronouncer
    sil_prob: float
    rows: int
    row_shift: float  # seconds

    def rows_in(self, seconds: float) -> int:
        """The number of rows that last this long, and at least 1."""
        return max(1, round(seconds / self.row_shift))
