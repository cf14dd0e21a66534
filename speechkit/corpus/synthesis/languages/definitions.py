"""What differs from one language to the next: the phones, their timing and the melody."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.corpus.synthesis.languages import japanese
from speechkit.corpus.synthesis.languages.morae import plan_morae
from speechkit.corpus.synthesis.languages.pitch_accent import accent_contour
from speechkit.corpus.synthesis.phones import PHONES, Phone, split_stress
from speechkit.corpus.synthesis.prosody import Melody, pitch_contour
from speechkit.corpus.synthesis.speakers import Speaker
from speechkit.corpus.synthesis.timing import PlannedPhone, Pronunciations, plan_segments


@dataclass(frozen=True)
class Language:
    """A language's phones, and its functions from words to timed phones and from those to pitch."""

    phones: Mapping[str, Phone]
    plan: Callable[[Sequence[str], Pronunciations, Speaker, np.random.Generator], list[PlannedPhone]]
    melody: Melody
    marks_stress: bool

    def has(self, symbol: str) -> bool:
        """Whether a lexicon's symbol is one of the language's phones, apart from any stress digit."""
        return (split_stress(symbol)[0] if self.marks_stress else symbol) in self.phones


LANGUAGES = {
    "english": Language(PHONES, plan_segments, pitch_contour, marks_stress=True),
    "japanese": Language(japanese.PHONES, plan_morae, accent_contour, marks_stress=False),
}
