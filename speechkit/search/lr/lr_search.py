"""The compiled loop of HMM-LR: predicted phones are verified frame by frame, under a beam.

A *hypothesis* is a parser's stack and a sequence of words, at the end of a phone. It starts an *instance* of
the HMM of each phone that the parser predicts. Instances run the Viterbi algorithm by token passing, and the
beam prunes them by those scores. With duration penalties that is greedy, so a phone that ends is scored
again, exactly, from each frame that started it.

Throughout, `scores` is (frames, pdfs) log-likelihoods and `frame` is one row of it. `nodes`, `arcs` and
`models` are the arrays of a `PhoneNetwork`.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from speechkit.models.durations import FREE
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel
from speechkit.search.lr.phone_network import PDFS, STATE_COUNT, UNEXPANDED, UNIT, PhoneNetwork, with_capacity
from speechkit.search.lr.phone_scores import DurationPenalties, score_phone_durations

# `words` is a hash of the word sequence, and `end` the frame after the phone of `arc`. `parent` is the
# hypothesis before that phone, and `sibling` the next better one at the same node and frame, or -1.
HYPOTHESIS = np.dtype(
    [
        ("score", "f8"),
        ("words", "u8"),
        *((name, "i4") for name in ("node", "arc", "parent", "end", "sibling")),
    ],
    align=True,
)
# `newest` is the latest of the instance's starts.
_INSTANCE = np.dtype(
    [
        ("best_score", "f8"),
        ("words", "u8"),
        *((name, "i4") for name in ("arc", "model", "newest", "first_frame")),
    ],
    align=True,
)
# The best path into a state: its score, which start it came from, and its frames in that state.
_TOKEN = np.dtype([("score", "f8"), ("start", "i4"), ("duration", "i4")], align=True)
# The entry of a hypothesis into an instance. `older` is the instance's start before this one, or -1.
_START = np.dtype([("score", "f8"), ("hypothesis", "i4"), ("time", "i4"), ("older", "i4")], align=True)
# The numbers of instances and starts in use. Hypotheses from `first` up to `last` end at the frame `time`,
# and their nodes have `predicted` arcs. A new instance must come within `entry_beam` of the best score.
_PROGRESS = np.dtype(
    [
        ("entry_beam", "f8"),
        *((name, "i8") for name in ("time", "instances", "starts", "first", "last", "predicted")),
    ]
)
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLACK = 1.1  # the entry beam, as a multiple of the beam that `max_active` left at the last frame


class LrSettings(NamedTuple):
    """The scale and the pruning of one search, in a form that kernels can take."""

    cost_scale: float  # turns the grammar's costs into log-likelihoods
    beam: float  # in log-likelihoods
    max_active: int
    nbest: int


class _Workspace(NamedTuple):
    """The arrays that hold the state of the search between calls of the compiled loop."""

    progress: Array  # (1,)
    instances: Array
    tokens: Array  # (instances, states) the best path into each
    slots: Array  # a hash table of the instances
    starts: Array
    hypotheses: Array
    phone_scores: Array  # (models, longest + 1) from `score_phone_durations`
    cached: Array  # (models, 2) the last frame of those scores, and the longest duration scored
    scratch: Array


@kernel
def _hash_slot(slots: Array, instances: Array, mask: int, arc: int, words: int) -> Any:
    """The slot of the hash table that holds the instance for `arc` and `words`, or where it would go."""
    slot = np.int64(((np.uint64(words) + np.uint64(arc)) * _MIX) >> np.uint64(33)) & mask
    while slots[slot] >= 0:
        if instances[slots[slot]].arc == arc and instances[slots[slot]].words == words:
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _pass_tokens(
    work: _Workspace, frame: Array, models: Array, transitions: Array, penalties: DurationPenalties
) -> float:
    """Take every instance through one more frame, and return the best score.

    A state pays the penalty for being too long while it lasts, and for being too short when it is left.
    """
    progress, instances, tokens, starts = work.progress[0], work.instances, work.tokens, work.starts
    best = -np.inf
    limits, means, curvatures, peaks = penalties
    for index in range(progress.instances):
        instance, best_score = instances[index], -np.inf
        model, unit = instance.model, models[instance.model, UNIT]
        for state in range(models[model, STATE_COUNT] - 1, -1, -1):
            token, pdf = tokens[index, state], models[model, PDFS + state]
            token.score += transitions[pdf, 0]
            token.duration += 1
            if unit != FREE:
                token.score -= 2 * curvatures[unit, state] * max(token.duration - 0.5 - means[unit, state], 0)
            if state:
                previous = tokens[index, state - 1]
                moved = previous.score + transitions[models[model, PDFS + state - 1], 1]
                if unit != FREE:
                    shortfall = max(means[unit, state - 1] - previous.duration, 0)
                    moved += peaks[unit, state - 1] - curvatures[unit, state - 1] * shortfall * shortfall
                if moved > token.score:
                    token.score, token.start, token.duration = moved, previous.start, 1
            token.score += frame[pdf]
            best_score = max(best_score, token.score)
        if unit != FREE and progress.time - starts[instance.newest].time >= limits[unit, 1]:
            best_score = -np.inf
            for state in range(tokens.shape[1]):
                tokens[index, state].score = best_score
        instance.best_score, best = best_score, max(best, best_score)
    return best


@kernel
def _start_phones(
    work: _Workspace, frame: Array, nodes: Array, arcs: Array, models: Array, best: float, scale: float
) -> float:
    """Enter the phones that the latest hypotheses predict at this frame, and return the new `best` score.

    A phone that already has an instance for the same words joins it. `scale` multiplies the arcs' costs.
    """
    progress, instances, tokens, starts = work.progress[0], work.instances, work.tokens, work.starts
    slots = work.slots
    mask = 15
    while mask < 2 * (progress.instances + progress.predicted):
        mask = 2 * mask + 1
    slots[: mask + 1] = -1
    for index in range(progress.instances):
        slots[_hash_slot(slots, instances, mask, instances[index].arc, instances[index].words)] = index
    for number in range(progress.first, progress.last):
        hypothesis = work.hypotheses[number]
        node = nodes[hypothesis.node]
        for arc in range(node.first, node.first + node.count):
            before = hypothesis.score - scale * arcs[arc].cost
            value = before + frame[models[arcs[arc].model, PDFS]]
            if value < best - progress.entry_beam:
                continue
            slot = _hash_slot(slots, instances, mask, arc, hypothesis.words)
            if slots[slot] < 0:
                slots[slot], instance = progress.instances, instances[progress.instances]
                instance.arc, instance.model, instance.words = arc, arcs[arc].model, hypothesis.words
                instance.best_score, instance.newest, instance.first_frame = -np.inf, -1, progress.time
                for state in range(tokens.shape[1]):
                    token = tokens[progress.instances, state]
                    token.score, token.duration = -np.inf, 0
                progress.instances += 1
            index, start = slots[slot], starts[progress.starts]
            instance = instances[index]
            start.score, start.hypothesis = before, number
            start.time, start.older = progress.time, instance.newest
            token = tokens[index, 0]
            if value > token.score:
                token.score, token.start, token.duration = value, progress.starts, 1
            instance.best_score, instance.newest = max(instance.best_score, value), progress.starts
            best = max(best, value)
            progress.starts += 1
    return best


@kernel
def _prune(work: _Workspace, best: float, settings: LrSettings) -> float:
    """Drop the instances outside the beam or beyond `max_active`, and return the pruning threshold."""
    progress, instances, tokens = work.progress[0], work.instances, work.tokens
    floor, excess = best - settings.beam, progress.instances - settings.max_active
    if excess > 0:
        floor = max(floor, np.partition(instances[: progress.instances]["best_score"], excess)[excess])
    survivors = 0
    for index in range(progress.instances):
        score = instances[index].best_score
        # Ties, as between the stacks of an ambiguous grammar, must not defeat the cap.
        if score > -np.inf and (score > floor or (score == floor and survivors < settings.max_active)):
            instances[survivors] = instances[index]
            for state in range(tokens.shape[1]):
                tokens[survivors, state] = tokens[index, state]
            survivors += 1
    progress.instances = survivors
    progress.entry_beam = min(settings.beam, _SLACK * (best - floor) + 1) if survivors else settings.beam
    return floor


@kernel
def _rescore_with_durations(
    work: _Workspace,
    index: int,
    scores: Array,
    models: Array,
    transitions: Array,
    penalties: DurationPenalties,
) -> tuple[float, int]:
    """The exact best score with which the instance `index` ends at this frame, and the start that gives it.

    The score includes the state penalties, and the phone must keep within its duration limits (§3.3).
    """
    time, instance = work.progress[0].time, work.instances[index]
    phone_scores, cached = work.phone_scores, work.cached
    model, unit = instance.model, models[instance.model, UNIT]
    least, most = penalties.limits[unit, 0], min(penalties.limits[unit, 1], time + 1)
    needed = min(most, time + 1 - instance.first_frame)
    if cached[model, 0] != time or cached[model, 1] < needed:
        size = min(most, 2 * needed) if cached[model, 0] == time else needed
        pdfs, row = models[model, PDFS : PDFS + models[model, STATE_COUNT]], phone_scores[model, : size + 1]
        score_phone_durations(scores, time, pdfs, transitions, penalties, unit, row, work.scratch)
        cached[model, 0], cached[model, 1] = time, size
    best, origin, number, starts = -np.inf, -1, instance.newest, work.starts
    while number >= 0 and time - starts[number].time < most:
        length = time + 1 - starts[number].time
        value = starts[number].score + phone_scores[model, length]
        if length >= least and value > best:
            best, origin = value, number
        number = starts[number].older
    return best, origin


@kernel
def _end_phones(
    work: _Workspace,
    scores: Array,
    nodes: Array,
    arcs: Array,
    models: Array,
    transitions: Array,
    penalties: DurationPenalties,
    floor: float,
    nbest: int,
) -> None:
    """Make a hypothesis of each phone that ends at this frame with a score above `floor`.

    Each node keeps its `nbest` best different word sequences.
    """
    progress, instances, tokens, hypotheses = work.progress[0], work.instances, work.tokens, work.hypotheses
    costs, sources, count = np.empty(progress.instances), np.empty((progress.instances, 2), np.int32), 0
    for index in range(progress.instances):
        model = instances[index].model
        state = models[model, STATE_COUNT] - 1
        token = tokens[index, state]
        value, origin = token.score + transitions[models[model, PDFS + state], 1], token.start
        if value > floor and models[model, UNIT] != FREE:
            value, origin = _rescore_with_durations(work, index, scores, models, transitions, penalties)
        if value > floor:
            costs[count], sources[count, 0], sources[count, 1] = -value, index, origin
            count += 1
    progress.first = progress.last
    for candidate in np.argsort(costs[:count], kind="mergesort"):
        instance = instances[sources[candidate, 0]]
        arc = arcs[instance.arc]
        words = instance.words
        if arc.word:
            words = (words ^ (words >> np.uint64(29))) * _MIX + arc.word
        sibling, rank = nodes[arc.target].newest, 0
        while sibling >= 0 and hypotheses[sibling].words != words:
            sibling, rank = hypotheses[sibling].sibling, rank + 1
        if sibling < 0 and rank < nbest:
            new = hypotheses[progress.last]
            new.score, new.words, new.node, new.arc = -costs[candidate], words, arc.target, instance.arc
            new.parent, new.end = work.starts[sources[candidate, 1]].hypothesis, progress.time + 1
            new.sibling, nodes[arc.target].newest = nodes[arc.target].newest, progress.last
            progress.last += 1
    for number in range(progress.first, progress.last):
        nodes[hypotheses[number].node].newest = -1


@kernel
def _advance(
    work: _Workspace,
    scores: Array,
    nodes: Array,
    arcs: Array,
    models: Array,
    transitions: Array,
    penalties: DurationPenalties,
    settings: LrSettings,
) -> None:
    """Search on until the last frame, or until a node must be expanded or the arrays must grow."""
    progress = work.progress[0]
    while progress.time < len(scores):
        progress.predicted = 0
        for number in range(progress.first, progress.last):
            count = nodes[work.hypotheses[number].node].count
            if count == UNEXPANDED:
                return
            progress.predicted += count
        most = progress.instances + progress.predicted
        if (
            most > len(work.instances)
            or progress.starts + progress.predicted > len(work.starts)
            or progress.last + most > len(work.hypotheses)
        ):
            return
        best = _pass_tokens(work, scores[progress.time], models, transitions, penalties)
        best = _start_phones(work, scores[progress.time], nodes, arcs, models, best, settings.cost_scale)
        floor = _prune(work, best, settings) if progress.time + 1 < len(scores) else -np.inf
        _end_phones(work, scores, nodes, arcs, models, transitions, penalties, floor, settings.nbest)
        progress.time += 1


@dataclass(frozen=True)
class Hypotheses:
    """Every hypothesis that the search of one utterance made."""

    records: Array  # of the dtype HYPOTHESIS; number 0 is the start
    final: range  # those that end at the last frame


def _grown(work: _Workspace, models: int) -> _Workspace:
    """`work`, with arrays large enough for the next frame and for this number of phone `models`."""
    progress = work.progress[0]
    most = progress["instances"] + progress["predicted"]
    instances = with_capacity(work.instances, most)
    if instances is not work.instances:
        tokens, slots = with_capacity(work.tokens, most), np.empty(8 * most + 16, np.int32)
        work = work._replace(instances=instances, tokens=tokens, slots=slots)
    if models > len(work.cached):
        phone_scores = np.empty((models, work.phone_scores.shape[1]))
        work = work._replace(phone_scores=phone_scores, cached=np.full((models, 2), -1))
    return work._replace(
        starts=with_capacity(work.starts, progress["starts"] + progress["predicted"]),
        hypotheses=with_capacity(work.hypotheses, progress["last"] + most),
    )


def verify_phones(
    network: PhoneNetwork, scores: Array, penalties: DurationPenalties, settings: LrSettings
) -> Hypotheses:
    """Match the HMMs of predicted phones against (frames, pdfs) `scores`, and return all hypotheses.

    This is the verification step of HMM-LR (Hirata, Kawabata and Hanazawa, 1989, §2). It alternates with
    prediction: the compiled loop stops whenever a hypothesis reaches a node that `network` must expand.
    """
    states, longest = network.models.shape[1] - PDFS, min(len(scores), penalties.limits.max(initial=0))
    work = _Workspace(
        progress=np.array([(settings.beam, 0, 0, 0, 0, 1, 0)], _PROGRESS),
        instances=np.empty(0, _INSTANCE),
        tokens=np.empty((0, states), _TOKEN),
        slots=np.empty(16, np.int32),
        starts=np.empty(2**16, _START),
        hypotheses=np.zeros(2**14, HYPOTHESIS),
        phone_scores=np.empty((0, longest + 1)),
        cached=np.full((0, 2), -1),
        scratch=np.empty((2, longest + 1)),
    )
    progress = work.progress[0]
    while progress["time"] < len(scores):
        reached = work.hypotheses["node"][progress["first"] : progress["last"]]
        for node in np.unique(reached[network.nodes["count"][reached] == UNEXPANDED]).tolist():
            network.expand(node)
        progress["predicted"] = network.nodes["count"][reached].sum()
        work = _grown(work, len(network.models))
        arrays = network.nodes, network.arcs, network.models
        _advance(work, scores, *arrays, network.hmms.transitions, penalties, settings)
    return Hypotheses(work.hypotheses, range(progress["first"], progress["last"]))
