"""The search of one piece: which of its words were said, where, and what else was heard."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from speechkit.graph.context import PDF, PHONE, POSITION, STATE
from speechkit.graph.flexible_graphs import ANY_WORD, FILLER, FlexibleGraph, flexible_graph
from speechkit.graph.hmm_graph import Graph
from speechkit.models.hmm import Hmms
from speechkit.models.phones import UNKNOWN, Position
from speechkit.runtime.arrays import Array, offsets_of
from speechkit.search.aligner import ACOUSTIC_SCALE
from speechkit.search.alignment import Alignment
from speechkit.search.boundaries.expected import expected_shifts
from speechkit.search.flexible import pieces
from speechkit.search.flexible.costs import SpeakerFit, mismatch_costs
from speechkit.search.flexible.filler import FillerRatios, filler_ratios, typical_contrast
from speechkit.search.flexible.pieces import MOST_CELLS, Matches, Piece
from speechkit.search.flexible.task import FlexibleTask, Stretches
from speechkit.search.flexible.word_confidence import word_confidences, word_evidence
from speechkit.search.viterbi import Path, SearchSettings, best_path

_UNKNOWN_WORD_COST = 0.03  # contrasts for each row, so that a long stretch goes to the filler instead
_INNER_PAUSE_COST = 0.25  # the same in silence: a figure may hold a pause, but should not take one beside it
_FILLER_SELF_LOOP = 0.9
_MOST_ACTIVE = 5000  # states, in a piece that is too large for an exact search
_MOST_SCORES = 20_000_000  # that are kept; those of a longer piece are worked out again
_LEAST_SOUND = 0.12  # seconds in a filler that are not silent, for it to be marked
_SOUND_GAP = 1.0  # seconds of silence that part two untranscribed stretches


@dataclass(frozen=True)
class PieceResult:
    """The matches of a piece, and what adaptation and calibration need of its path."""

    matches: Matches
    runs: list[tuple[int, Alignment]]  # each run of words and pauses between fillers, with its first row
    evidence: Array  # (words found, kinds) from which their confidences come
    coverage: float  # the share of its words that were found or, if that is more, of its sound in words
    sought: int  # words


def _columns(block: FillerRatios, graph: Graph, contrast: float, filler_bonus: float) -> Array:
    """(rows, len(graph.pdfs)) The scores of the graph's pdfs, of which the last are not the model's."""
    first_extra = np.searchsorted(graph.pdfs, block.pdfs.shape[1])
    scores = np.empty((len(block.pdfs), len(graph.pdfs)), np.float32)
    any_word = block.any_word + filler_bonus * contrast
    # The bonus is on the Kth best state, and not on silence or a held state.
    scores[:, first_extra + FILLER] = np.maximum(any_word, np.where(block.any_word < 0, 0, block.silence))
    scores[:, :first_extra] = block.pdfs[:, graph.pdfs[:first_extra]]
    if len(graph.pdfs) > first_extra + ANY_WORD:
        scores[:, first_extra + ANY_WORD] = np.maximum(
            any_word - _UNKNOWN_WORD_COST * contrast, block.silence - _INNER_PAUSE_COST * contrast
        )
    return scores


def _search(
    task: FlexibleTask,
    piece: Piece,
    hmms: Hmms,
    blocks: Iterable[FillerRatios],
    contrast: float,
    speaker: SpeakerFit,
) -> tuple[FlexibleGraph, Path]:
    """The graph of the piece, and the best path through it."""
    costs, beam = mismatch_costs(task, piece, speaker, ACOUSTIC_SCALE * contrast)
    words = task.words[piece.first_word : piece.end_word]
    flexible = flexible_graph(words, task.pronouncer, hmms, task.sil_prob, costs)
    settings = SearchSettings(ACOUSTIC_SCALE, beam)
    if piece.cells > MOST_CELLS:
        settings = replace(settings, max_active=_MOST_ACTIVE)
    with_filler = replace(hmms, self_loop=np.append(hmms.self_loop, [_FILLER_SELF_LOOP] * 2))
    scores = (_columns(block, flexible.graph, contrast, speaker.filler_bonus) for block in blocks)
    path = best_path(flexible.graph, with_filler, scores, settings)
    assert path is not None  # a filler can always go on
    return flexible, path


def _runs(labels: Array) -> tuple[Array, Array]:
    """The starts and the ends of the runs of equal `labels`."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.append(0, changes), np.append(changes, len(labels))


def _sound_stretches(task: FlexibleTask, is_sound: Array) -> Array:
    """(stretches, 2) The first and end rows of the groups of rows that are True, without the briefest."""
    rows = np.flatnonzero(is_sound)
    groups = np.split(rows, np.flatnonzero(np.diff(rows) > task.rows_in(_SOUND_GAP)) + 1)
    least = task.rows_in(_LEAST_SOUND)
    return np.array([(g[0], g[-1] + 1) for g in groups if len(g) >= least], np.int32).reshape(-1, 2)


def _path_ratios(blocks: Iterable[FillerRatios], pdfs: Array) -> Array:
    """(rows,) The ratio of each row's pdf on a path. It is 0 for a filler or an unknown word."""
    ratios, start = np.zeros(len(pdfs), np.float32), 0
    for block in blocks:
        rows = np.flatnonzero(pdfs[start : start + len(block.pdfs)] < block.pdfs.shape[1])
        ratios[start + rows] = block.pdfs[rows, pdfs[start + rows]]
        start += len(block.pdfs)
    return ratios


def search_piece(task: FlexibleTask, stretches: Stretches, piece: Piece, speaker: SpeakerFit) -> PieceResult:
    """Align one piece of an utterance, passing over words that were not said and sound that is no word."""
    model, frames = stretches(piece.first_row, piece.end_row)
    blocks: Callable[[], Iterable[FillerRatios]] = partial(filler_ratios, model, frames, task.row_shift)
    if (piece.end_row - piece.first_row) * model.hmms.tree.pdf_count <= _MOST_SCORES:
        blocks = list(blocks()).__iter__
    by_row = zip(*((block.contrast, block.is_silent, block.best) for block in blocks()), strict=True)
    contrasts, is_silent, best = map(np.concatenate, by_row)
    contrast = typical_contrast(contrasts, is_silent)
    flexible, path = _search(task, piece, model.hmms, blocks(), contrast, speaker)

    # A visit is a stay in one state. Its owner is its word, -1 in a pause, and -2 in a filler.
    states, times = flexible.graph.states[flexible.graph.node_state[path.nodes]], offsets_of(path.lengths)
    is_filler = (states[:, PHONE] == UNKNOWN) & (states[:, POSITION] == Position.NONE)
    owners = np.where(is_filler, -2, flexible.node_word[path.nodes])

    starts = np.flatnonzero(states[:, STATE] == 0)
    ends, in_word = np.append(starts[1:], len(states)), owners[starts] >= 0
    phones = np.zeros(in_word.sum(), pieces.PHONE)
    phones["word"], phones["phone"] = owners[starts[in_word]], states[starts[in_word], PHONE]
    phones["start"], phones["end"] = times[starts[in_word]], times[ends[in_word]]
    scores, stay = (block.pdfs for block in blocks()), model.hmms.transitions[:, 0]
    shifts = expected_shifts(scores, states[:, PDF], times, stay)
    phones["shifts"] = shifts[np.column_stack([starts, ends])[in_word]]

    starts, ends = _runs(owners)
    in_word = owners[starts] >= 0
    words = np.zeros(in_word.sum(), pieces.WORD)
    words["word"], words["start"] = owners[starts[in_word]], times[starts[in_word]]
    words["end"] = times[ends[in_word]]

    in_filler, ratios = (
        is_filler.repeat(path.lengths),
        _path_ratios(blocks(), states[:, PDF].repeat(path.lengths)),
    )
    is_optional = task.is_optional[piece.first_word : piece.end_word]
    fits = ratios / contrast, (best - ratios) / contrast
    evidence = word_evidence(words, phones, *fits, in_filler, is_optional, speaker.margin, task.row_shift)
    words["confidence"] = word_confidences(evidence)

    untranscribed = [
        times[start] + _sound_stretches(task, ~is_silent[times[start] : times[start + 1]])
        for start in np.flatnonzero(is_filler)
    ]
    runs = [
        (
            piece.first_row + times[start],
            Alignment.from_states(states[start:end, :PDF], path.lengths[start:end]),
        )
        for start, end in zip(*_runs(is_filler), strict=True)
        if (owners[start:end] >= 0).any()
    ]
    for table in (words, phones):
        table["word"] += piece.first_word
        table["start"] += piece.first_row
        table["end"] += piece.first_row
    sounds = piece.first_row + np.concatenate([np.zeros((0, 2), np.int32), *untranscribed])
    in_words = (owners >= 0).repeat(path.lengths)
    coverage = max(
        len(words) / max(len(is_optional), 1), (in_words & ~is_silent).sum() / max((~is_silent).sum(), 1)
    )
    return PieceResult(Matches(words, phones, sounds), runs, evidence, coverage, len(is_optional))
