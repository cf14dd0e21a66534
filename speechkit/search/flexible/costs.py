"""What it costs to depart from a transcript, which depends on how well its speaker's words fit the model.

A fit is the mean by which a path scores above the plain filler, in contrasts. Wrong words fit at about 0.1 in
any audio. Right ones fit at 0.7 in clear speech, and at only 0.2 in very rough speech. So the filler gets a
bonus that sets it between the two, and the closer they are, the more the transcript is believed.
"""

from typing import NamedTuple

import numpy as np

from speechkit.graph.flexible_graphs import MismatchCosts
from speechkit.search.flexible.pieces import WORD_MARGIN, Piece
from speechkit.search.flexible.task import BETWEEN_SENTENCES, FlexibleTask

ROUGHEST_FIT, _ROUGH_FIT, _CLEAR_FIT = 0.1, 0.2, 0.6

# Costs are in contrasts, for clear speech at 10 ms a row. A triple has one for each kind of gap.
_FILLER_COST = (np.inf, 24.0, 12.0)
_SKIP_EDGE_COST = (16.0, 16.0, 6.0)  # paid at both ends of a run of skipped words
_SKIPPED_WORD_COST = 0.8
_UNSAID_COST = 1.0
_BEAM = 300.0  # beyond the cost of skipping every word
_ROUGHNESS_POWER = 2.5  # by which a skipped word's cost rises faster than the others
_DISBELIEF = 0.3
_FASTEST_WORD = 0.15  # seconds; with less time than this for each, some words cannot have been said


class SpeakerFit(NamedTuple):
    """How well one speaker's words fit, and by how much more than chance and the same words in reverse do."""

    fit: float
    margin: float

    @property
    def filler_bonus(self) -> float:
        """What the filler gains at each row, in contrasts."""
        if self.margin <= 0:  # nothing shows that the words are those of this speech
            return _DISBELIEF
        return 0.6 * min(max(self.fit, ROUGHEST_FIT), _CLEAR_FIT) - 0.15


def mismatch_costs(
    task: FlexibleTask, piece: Piece, speaker: SpeakerFit, contrast_cost: float
) -> tuple[MismatchCosts, float]:
    """The costs of departing from the words of `piece`, and a beam that allows for them.

    `contrast_cost` is what one contrast at one row is worth among the costs of the graph.
    """
    roughness = _CLEAR_FIT / min(max(speaker.fit, _ROUGH_FIT), _CLEAR_FIT)
    unit = contrast_cost * roughness * 0.01 / task.row_shift
    words, count = slice(piece.first_word, piece.end_word), piece.end_word - piece.first_word
    spare = min(WORD_MARGIN, count // 2)
    is_crowded = (count - 2 * spare) * task.rows_in(_FASTEST_WORD) > piece.end_row - piece.first_row
    skipped_word = np.full(count, _SKIPPED_WORD_COST * (1 if is_crowded else roughness**_ROUGHNESS_POWER))
    gap_kinds = np.append(task.gap_kinds[words], BETWEEN_SENTENCES)
    gap_kinds[0] = BETWEEN_SENTENCES
    filler, skip_start = np.take(_FILLER_COST, gap_kinds), np.take(_SKIP_EDGE_COST, gap_kinds)
    skip_end = skip_start.copy()
    # Where the piece was cut, it has words to spare, and may begin or end in the middle of one.
    if piece.first_row > 0:
        filler[0] = skip_start[0] = skipped_word[:spare] = 0
    if piece.end_row < task.rows:
        filler[-1] = skip_end[-1] = skipped_word[count - spare :] = 0
    left_unsaid = np.where(task.is_optional[words], _UNSAID_COST, np.inf)
    costs = MismatchCosts(
        *(unit * cost for cost in (filler, skip_start, skip_end, skipped_word, left_unsaid))
    )
    return costs, unit * (_BEAM + skipped_word.sum())
