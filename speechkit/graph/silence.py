"""Optional silence, as the graphs of transcripts and of grammars both have it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from speechkit.graph.fst import EPSILON, FstBuilder
from speechkit.graph.pronouncer import Pronouncer, phone_label
from speechkit.language.lexicon.dialects.numbers import WordSilence
from speechkit.models.hmm import Hmms, SilencePriors
from speechkit.models.phones import SILENCE, Position
from speechkit.runtime.arrays import Array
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


def silence_costs(
    words: Sequence[str], pronouncer: Pronouncer, hmms: Hmms, pauses: int
) -> tuple[Array, Array]:
    """The costs of what comes before each pronunciation in a transcript, and of what comes after it.

    Each table has a row for every pronunciation of `words`, with `pauses` rows around each word, and a last
    row for the utterance's edge. Column 0 is for no silence, and column 1 for silence. Costs are relative to
    even odds (Chen et al., 2015, "Pronunciation and silence probability modeling for ASR").
    """
    priors, pause = hmms.silence or SilencePriors(), [WordSilence(0.5)] * pauses
    rows = [*pause]
    for word in words:
        count = len(pronouncer.pronunciations(word)) or 1
        rows += [one or WordSilence() for one in pronouncer.silences.get(word, [None] * count)] + pause
    rows.append(WordSilence(priors.initial, priors.final_silence, priors.final_speech))
    chances = np.array([row.after or priors.after_word for row in rows])
    factors = np.array([(row.speech_before, row.silence_before) for row in rows])
    return -np.log(factors), -np.log(2 * np.column_stack([1 - chances, chances]))
