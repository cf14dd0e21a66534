"""The compiled loop of HMM-LR: predicted phones are verified frame by frame, under a beam.

A *hypothesis* is a parser's stack and a sequence of words, at the end of a phone. It starts a *trial* of each
phone that the parser predicts. Trials run the Viterbi algorithm, and the beam judges them by that. With
durations that is greedy, so a phone that ends is scored again, exactly, from each frame that started it.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from speechkit.models.durations import FREE
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lr.phone_scores import Penalties, score_lengths
from speechkit.search.lr.prediction import PDFS, SIZE, UNASKED, UNIT, Predictions, with_room

HYPOTHESIS = np.dtype(
    [("score", "f8"), ("words", "u8"), *((name, "i4") for name in ("node", "arc", "parent", "end", "rival"))],
    align=True,
)
_TRIAL = np.dtype(
    [("top", "f8"), ("words", "u8"), *((name, "i4") for name in ("arc", "model", "newest", "born"))],
    align=True,
)
_TOKEN = np.dtype([("score", "f8"), ("start", "i4"), ("age", "i4")], align=True)
_START = np.dtype([("score", "f8"), ("hypothesis", "i4"), ("time", "i4"), ("older", "i4")], align=True)
_PROGRESS = np.dtype(
    [("width", "f8"), *((name, "i8") for name in ("time", "trials", "starts", "first", "last", "wanted"))]
)
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLACK = 1.1  # new trials may be this much further behind than the cap allowed at the last frame


class Limits(NamedTuple):
    """In log-likelihoods."""

    cost_scale: float
    beam: float
    max_active: int
    nbest: int


class _Work(NamedTuple):
    progress: Array  # (1,) `first` and `last` bound the hypotheses that end at `time`
    trials: Array
    tokens: Array  # (trials, states) the best path into each
    slots: Array  # a hash table of the trials
    starts: Array
    hypotheses: Array
    lengths: Array  # (models, longest + 1) from `score_lengths`
    known: Array  # (models, 2) the frame that those are for, and how many there are
    scratch: Array


@kernel
def _slot(slots: Array, trials: Array, mask: int, arc: int, words: int) -> Any:
    slot = np.int64(((np.uint64(words) + np.uint64(arc)) * _MIX) >> np.uint64(33)) & mask
    while slots[slot] >= 0:
        if trials[slots[slot]].arc == arc and trials[slots[slot]].words == words:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _step(work: _Work, frame: Array, models: Array, transitions: Array, penalties: Penalties) -> float:
    """Take every trial through one more frame. Gives the best score.

    A state pays for being too long while it lasts, and for being too short when it is left.
    """
    now, trials, tokens, starts, best = work.progress[0], work.trials, work.tokens, work.starts, -np.inf
    limits, means, curvatures, peaks = penalties
    for index in range(now.trials):
        trial, top = trials[index], -np.inf
        model, unit = trial.model, models[trial.model, UNIT]
        for state in range(models[model, SIZE] - 1, -1, -1):
            token, pdf = tokens[index, state], models[model, PDFS + state]
            token.score += transitions[pdf, 0]
            token.age += 1
            if unit != FREE:
                token.score -= 2 * curvatures[unit, state] * max(token.age - 0.5 - means[unit, state], 0)
            if state:
                last = tokens[index, state - 1]
                moved = last.score + transitions[models[model, PDFS + state - 1], 1]
                if unit != FREE:
                    short = max(means[unit, state - 1] - last.age, 0)
                    moved += peaks[unit, state - 1] - curvatures[unit, state - 1] * short * short
                if moved > token.score:
                    token.score, token.start, token.age = moved, last.start, 1
            token.score += frame[pdf]
            top = max(top, token.score)
        if unit != FREE and now.time - starts[trial.newest].time >= limits[unit, 1]:
            top = -np.inf
            for state in range(tokens.shape[1]):
                tokens[index, state].score = top
        trial.top, best = top, max(best, top)
    return best


@kernel
def _start(
    work: _Work, frame: Array, nodes: Array, arcs: Array, models: Array, best: float, scale: float
) -> float:
    """Start the predicted phones at this frame, or join the trials that they already have."""
    now, trials, slots, tokens, starts = work.progress[0], work.trials, work.slots, work.tokens, work.starts
    mask = 15
    while mask < 2 * (now.trials + now.wanted):
        mask = 2 * mask + 1
    slots[: mask + 1] = -1
    for index in range(now.trials):
        slots[_slot(slots, trials, mask, trials[index].arc, trials[index].words)] = index
    for number in range(now.first, now.last):
        hypothesis = work.hypotheses[number]
        node = nodes[hypothesis.node]
        for arc in range(node.first, node.first + node.count):
            before = hypothesis.score - scale * arcs[arc].cost
            value = before + frame[models[arcs[arc].model, PDFS]]
            if value < best - now.width:
                continue
            slot = _slot(slots, trials, mask, arc, hypothesis.words)
            if slots[slot] < 0:
                slots[slot], trial = now.trials, trials[now.trials]
                trial.arc, trial.model, trial.words = arc, arcs[arc].model, hypothesis.words
                trial.top, trial.newest, trial.born = -np.inf, -1, now.time
                for state in range(tokens.shape[1]):
                    tokens[now.trials, state].score, tokens[now.trials, state].age = -np.inf, 0
                now.trials += 1
            index, start = slots[slot], starts[now.starts]
            trial = trials[index]
            start.score, start.hypothesis, start.time, start.older = before, number, now.time, trial.newest
            token = tokens[index, 0]
            if value > token.score:
                token.score, token.start, token.age = value, now.starts, 1
            trial.top, trial.newest, best = max(trial.top, value), now.starts, max(best, value)
            now.starts += 1
    return best


@kernel
def _prune(work: _Work, best: float, limits: Limits) -> float:
    """Gives the least score that is kept."""
    now, trials, tokens = work.progress[0], work.trials, work.tokens
    floor, excess = best - limits.beam, now.trials - limits.max_active
    if excess > 0:
        floor = max(floor, np.partition(trials[: now.trials]["top"], excess)[excess])
    kept = 0
    for index in range(now.trials):
        top = trials[index].top
        # Ties, as between the stacks of an ambiguous grammar, must not defeat the cap.
        if top > -np.inf and (top > floor or (top == floor and kept < limits.max_active)):
            trials[kept] = trials[index]
            for state in range(tokens.shape[1]):
                tokens[kept, state] = tokens[index, state]
            kept += 1
    now.trials = kept
    now.width = min(limits.beam, _SLACK * (best - floor) + 1) if kept else limits.beam
    return floor


@kernel
def _timed(
    work: _Work, index: int, scores: Array, models: Array, transitions: Array, penalties: Penalties
) -> tuple[float, int]:
    """The best score with which a trial can end at this frame, and its start."""
    time, trial, lengths, known = work.progress[0].time, work.trials[index], work.lengths, work.known
    model, unit = trial.model, models[trial.model, UNIT]
    least, most = penalties.limits[unit, 0], min(penalties.limits[unit, 1], time + 1)
    wanted = min(most, time + 1 - trial.born)
    if known[model, 0] != time or known[model, 1] < wanted:
        size = min(most, 2 * wanted) if known[model, 0] == time else wanted
        pdfs, row = models[model, PDFS : PDFS + models[model, SIZE]], lengths[model, : size + 1]
        score_lengths(scores, time, pdfs, transitions, penalties, unit, row, work.scratch)
        known[model, 0], known[model, 1] = time, size
    best, origin, number, starts = -np.inf, -1, trial.newest, work.starts
    while number >= 0 and time - starts[number].time < most:
        length = time + 1 - starts[number].time
        value = starts[number].score + lengths[model, length]
        if length >= least and value > best:
            best, origin = value, number
        number = starts[number].older
    return best, origin


@kernel
def _finish(
    work: _Work,
    scores: Array,
    nodes: Array,
    arcs: Array,
    models: Array,
    transitions: Array,
    penalties: Penalties,
    floor: float,
    nbest: int,
) -> None:
    """Make hypotheses of the phones that end here. Each node keeps its best few sequences of words."""
    now, trials, tokens, hypotheses = work.progress[0], work.trials, work.tokens, work.hypotheses
    costs, sources, count = np.empty(now.trials), np.empty((now.trials, 2), np.int32), 0
    for index in range(now.trials):
        model = trials[index].model
        state = models[model, SIZE] - 1
        token = tokens[index, state]
        value, origin = token.score + transitions[models[model, PDFS + state], 1], token.start
        if value > floor and models[model, UNIT] != FREE:
            value, origin = _timed(work, index, scores, models, transitions, penalties)
        if value > floor:
            costs[count], sources[count, 0], sources[count, 1] = -value, index, origin
            count += 1
    now.first = now.last
    for one in np.argsort(costs[:count], kind="mergesort"):
        trial = trials[sources[one, 0]]
        arc = arcs[trial.arc]
        words = (trial.words ^ (trial.words >> np.uint64(29))) * _MIX + arc.word if arc.word else trial.words
        rival, rank = nodes[arc.target].newest, 0
        while rival >= 0 and hypotheses[rival].words != words:
            rival, rank = hypotheses[rival].rival, rank + 1
        if rival < 0 and rank < nbest:
            new = hypotheses[now.last]
            new.score, new.words, new.node, new.arc = -costs[one], words, arc.target, trial.arc
            new.parent, new.end = work.starts[sources[one, 1]].hypothesis, now.time + 1
            new.rival, nodes[arc.target].newest = nodes[arc.target].newest, now.last
            now.last += 1
    for number in range(now.first, now.last):
        nodes[hypotheses[number].node].newest = -1


@kernel
def _advance(
    work: _Work,
    scores: Array,
    nodes: Array,
    arcs: Array,
    models: Array,
    transitions: Array,
    penalties: Penalties,
    limits: Limits,
) -> None:
    """Go on until the last frame, or until the parser must be asked or the arrays must grow."""
    now = work.progress[0]
    while now.time < len(scores):
        now.wanted = 0
        for number in range(now.first, now.last):
            count = nodes[work.hypotheses[number].node].count
            if count == UNASKED:
                return
            now.wanted += count
        most = now.trials + now.wanted
        if (
            most > len(work.trials)
            or now.starts + now.wanted > len(work.starts)
            or now.last + most > len(work.hypotheses)
        ):
            return
        best = _step(work, scores[now.time], models, transitions, penalties)
        best = _start(work, scores[now.time], nodes, arcs, models, best, limits.cost_scale)
        floor = _prune(work, best, limits) if now.time + 1 < len(scores) else -np.inf
        _finish(work, scores, nodes, arcs, models, transitions, penalties, floor, limits.nbest)
        now.time += 1


@dataclass(frozen=True)
class Verified:
    hypotheses: Array  # number 0 is the start
    last: range  # those that end with the utterance


def _grown(work: _Work, models: int) -> _Work:
    now = work.progress[0]
    most = now["trials"] + now["wanted"]
    trials = with_room(work.trials, most)
    if trials is not work.trials:
        tokens, slots = with_room(work.tokens, most), np.empty(8 * most + 16, np.int32)
        work = work._replace(trials=trials, tokens=tokens, slots=slots)
    if models > len(work.known):
        lengths = np.empty((models, work.lengths.shape[1]))
        work = work._replace(lengths=lengths, known=np.full((models, 2), -1))
    return work._replace(
        starts=with_room(work.starts, now["starts"] + now["wanted"]),
        hypotheses=with_room(work.hypotheses, now["last"] + most),
    )


def verify(predictions: Predictions, scores: Array, penalties: Penalties, limits: Limits) -> Verified:
    """`scores` has a log-likelihood for each frame and pdf."""
    states, longest = predictions.models.shape[1] - PDFS, min(len(scores), penalties.limits.max(initial=0))
    work = _Work(
        progress=np.array([(limits.beam, 0, 0, 0, 0, 1, 0)], _PROGRESS),
        trials=np.empty(0, _TRIAL),
        tokens=np.empty((0, states), _TOKEN),
        slots=np.empty(16, np.int32),
        starts=np.empty(2**16, _START),
        hypotheses=np.zeros(2**14, HYPOTHESIS),
        lengths=np.empty((0, longest + 1)),
        known=np.full((0, 2), -1),
        scratch=np.empty((2, longest + 1)),
    )
    now = work.progress[0]
    while now["time"] < len(scores):
        reached = work.hypotheses["node"][now["first"] : now["last"]]
        for node in np.unique(reached[predictions.nodes["count"][reached] == UNASKED]).tolist():
            predictions.ask(node)
        now["wanted"] = predictions.nodes["count"][reached].sum()
        work = _grown(work, len(predictions.models))
        network = predictions.nodes, predictions.arcs, predictions.models
        _advance(work, scores, *network, predictions.hmms.transitions, penalties, limits)
    return Verified(work.hypotheses, range(now["first"], now["last"]))
