"""Growing the tying trees: always the split that gains most likelihood (Young, Odell and Woodland, 1994)."""

import heapq
from dataclasses import dataclass

import numpy as np

from speechkit.models.phones import POSITIONS, SILENCE, UNKNOWN, PhoneSet
from speechkit.models.tree import LEFT, NO, POSITION, RIGHT, UNKNOWN_PDF, YES, Tree
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import vector_kernel
from speechkit.runtime.options import Options, option
from speechkit.training.questions import phone_questions, position_questions
from speechkit.training.tree_statistics import ContextStats, mean_and_variance


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Options):
    leaves: int | None = option(
        None, "Train triphones with at most this many tied states. Needs --alignment.", least=1
    )
    min_leaf_frames: float = option(100.0, "Frames that each side of a split must have.", least=1)
    min_split_gain: float = option(700.0, "Log-likelihood that a split must gain, in nats.", least=0)


def monophone_tree(phones: PhoneSet, seen: Array) -> Tree:
    """A pdf for each state that is `seen`. The others share the unknown word's, which fits any speech."""
    own = seen.copy()
    own[phones.first_state[SILENCE] : phones.first_state[SILENCE + 1]] = True
    own[phones.first_state[UNKNOWN] : phones.first_state[UNKNOWN + 1]] = False
    return Tree.without_context(np.where(own, np.cumsum(own), UNKNOWN_PDF))


def grow_tree(stats: ContextStats, phones: PhoneSet, variance_floor: float, options: TreeOptions) -> Tree:
    """Silence and the unknown word are never split."""
    states = stats.keys[:, 0]
    tree = monophone_tree(phones, np.bincount(states, minlength=phones.first_state[-1]) > 0)
    if options.leaves is None:
        return tree
    total = stats.moments.sum(axis=0)
    floor = variance_floor * mean_and_variance(total[0], *np.split(total[1:], 2))[1]
    about_phones, about_positions = phone_questions(stats, phones, floor), position_questions()
    questions = np.zeros((len(about_phones) + len(about_positions), max(len(phones), POSITIONS)), np.uint8)
    questions[: len(about_phones), : len(phones)] = about_phones
    questions[len(about_phones) :, :POSITIONS] = about_positions
    asked = np.zeros((POSITION + 1, 2), np.int64)  # the range of the questions about each field
    asked[[LEFT, RIGHT]], asked[POSITION] = (0, len(about_phones)), (len(about_phones), len(questions))

    # A leaf is its best split, its pdf, its events, and the link that leads to it.
    queue: list[tuple[float, int, int, int, Array, list[int], int]] = []

    def offer(pdf: int, events: Array, links: list[int], place: int) -> None:
        limits = float(options.min_leaf_frames), float(options.min_split_gain)
        gain, field, question = _best_split(
            stats.keys, stats.moments, events, questions, asked, floor, *limits
        )
        if field >= 0:
            heapq.heappush(queue, (-gain, pdf, field, question, events, links, place))

    roots: list[int] = tree.roots.tolist()
    nodes: list[list[int]] = []
    for state in np.unique(states[states >= phones.first_state[UNKNOWN + 1]]):
        offer(-1 - roots[state], np.flatnonzero(states == state), roots, state)
    for new_pdf in range(tree.pdf_count, options.leaves):
        if not queue:
            break
        _, pdf, field, question, events, links, place = heapq.heappop(queue)
        links[place] = len(nodes)
        nodes.append([field, question, -1 - pdf, -1 - new_pdf])
        answers = questions[question, stats.keys[events, 1 + field]] == 1
        offer(pdf, events[~answers], nodes[-1], NO)
        offer(new_pdf, events[answers], nodes[-1], YES)
    return Tree(np.array(roots, np.int32), np.array(nodes, np.int32).reshape(-1, 4), questions)


@vector_kernel
def _fit(moments: Array, floor: Array) -> float:
    """The log-likelihood of some frames under their own Gaussian, up to a constant for each frame."""
    dim, total, product = len(floor), 0.0, 1.0
    for d in range(dim):
        variance = moments[1 + dim + d] / moments[0] - (moments[1 + d] / moments[0]) ** 2
        total += variance / max(variance, floor[d])
        product *= max(variance, floor[d])
        if not 1e-200 < product < 1e200:  # a logarithm for each dimension would take most of the time
            total, product = total + np.log(product), 1.0
    return -0.5 * moments[0] * (total + np.log(product))


@vector_kernel
def _best_split(
    keys: Array,
    moments: Array,
    events: Array,
    questions: Array,
    asked: Array,
    floor: Array,
    least_frames: float,
    least_gain: float,
) -> tuple[float, int, int]:
    """The gain, the field and the question. The field is -1 if no split is allowed."""
    fields, values, size = len(asked), questions.shape[1], moments.shape[1]
    sums, whole = np.zeros((fields, values, size)), np.zeros(size)
    for event in events:
        for field in range(fields):
            for d in range(size):
                sums[field, keys[event, 1 + field], d] += moments[event, d]
        for d in range(size):
            whole[d] += moments[event, d]
    yes, no, before = np.empty(size), np.empty(size), _fit(whole, floor)
    most, best_field, best_question = least_gain, -1, -1
    for field in range(fields):
        for question in range(asked[field, 0], asked[field, 1]):
            frames = 0.0
            for value in range(values):
                frames += questions[question, value] * sums[field, value, 0]
            if min(frames, whole[0] - frames) < least_frames:
                continue
            yes[:] = 0.0
            for value in range(values):
                if questions[question, value] and sums[field, value, 0] > 0:
                    for d in range(size):
                        yes[d] += sums[field, value, d]
            for d in range(size):
                no[d] = whole[d] - yes[d]
            gain = _fit(yes, floor) + _fit(no, floor) - before
            if gain > most:
                most, best_field, best_question = gain, field, question
    return most, best_field, best_question
