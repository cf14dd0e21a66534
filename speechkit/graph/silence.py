"""Optional silence, as the graphs of transcripts and of grammars both have it."""

import math
from dataclasses import dataclass

from speechkit.graph.fst import EPSILON, FstBuilder
from speechkit.graph.pronouncer import phone_label
from speechkit.models.phones import SILENCE, Position
from speechkit.runtime.options import Options, option

SILENCE_LABEL = phone_label(SILENCE, Position.NONE)


@dataclass(frozen=True, kw_only=True)
class SilenceOptions(Options):
    sil_prob: float = option(
        0.5, "Probability of silence between words and at each end. 0 allows none.", least=0, most=1
    )


def add_optional_silence(builder: FstBuilder, source: int, target: int, probability: float) -> None:
    """Join two states by an arc of silence with this probability, and by an epsilon with the rest."""
    if probability > 0:
        builder.arc(source, target, SILENCE_LABEL, cost=-math.log(probability))
    if probability < 1:
        builder.arc(source, target, EPSILON, cost=-math.log1p(-probability))
