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
from speechkit.training.tree_statistics import ContextStats, gaussian_log_likelihood, mean_and_variance


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Options):
    """When the tying trees stop growing."""

    leaves: int | None = option(
        None, "Train triphones with at most this many tied states. Needs --alignment.", least=1
    )
    min_leaf_frames: float = option(100.0, "Frames that each side of a split must have.", least=1)
    min_split_gain: float = option(700.0, "Log-likelihood that a split must gain, in nats.", least=0)


def monophone_tree(phones: PhoneSet, seen: Array) -> Tree:
    """A tree without context, which gives a pdf to silence's states and to each state that is `seen`.

    `seen` is a mask (states,). The other states share the unknown word's pdf, which fits any speech.
    """
    has_pdf = seen.copy()
    has_pdf[phones.first_state[SILENCE] : phones.first_state[SILENCE + 1]] = True
    has_pdf[phones.first_state[UNKNOWN] : phones.first_state[UNKNOWN + 1]] = False
    return Tree.without_context(np.where(has_pdf, np.cumsum(has_pdf), UNKNOWN_PDF))


def grow_tree(stats: ContextStats, phones: PhoneSet, variance_floor: float, options: TreeOptions) -> Tree:
    """Grow the tying trees from `stats`, to at most `options.leaves` pdfs in all.

    `variance_floor` is a fraction of the variance of all frames. Silence and the unknown word are never
    split.
    """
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
    question_ranges = np.zeros((POSITION + 1, 2), np.int64)  # the range of the questions about each field
    question_ranges[[LEFT, RIGHT]], question_ranges[POSITION] = (
        (0, len(about_phones)),
        (len(about_phones), len(questions)),
    )

    # A leaf is its best split, its pdf, its events, and the link that leads to it.
    queue: list[tuple[float, int, int, int, Array, list[int], int]] = []

    def queue_best_split(pdf: int, events: Array, links: list[int], place: int) -> None:
        """Queue the best split of the leaf `pdf`, which holds `events`, if the limits allow any."""
        limits = float(options.min_leaf_frames), float(options.min_split_gain)
        gain, field, question = _best_split(
            stats.keys, stats.moments, events, questions, question_ranges, floor, *limits
        )
        if field >= 0:
            heapq.heappush(queue, (-gain, pdf, field, question, events, links, place))

    roots: list[int] = tree.roots.tolist()
    nodes: list[list[int]] = []
    for state in np.unique(states[states >= phones.first_state[UNKNOWN + 1]]):
        queue_best_split(-1 - roots[state], np.flatnonzero(states == state), roots, state)
    for new_pdf in range(tree.pdf_count, options.leaves):
        if not queue:
            break
        _, pdf, field, question, events, links, place = heapq.heappop(queue)
        links[place] = len(nodes)
        nodes.append([field, question, -1 - pdf, -1 - new_pdf])
        answers = questions[question, stats.keys[events, 1 + field]] == 1
        queue_best_split(pdf, events[~answers], nodes[-1], NO)
        queue_best_split(new_pdf, events[answers], nodes[-1], YES)
    return Tree(np.array(roots, np.int32), np.array(nodes, np.int32).reshape(-1, 4), questions)


@vector_kernel
def _best_split(
    keys: Array,
    moments: Array,
    events: Array,
    questions: Array,
    question_ranges: Array,
    floor: Array,
    least_frames: float,
    least_gain: float,
) -> tuple[float, int, int]:
    """The gain in log-likelihood, the context field and the question of the best split of a leaf's `events`.

    The field is -1 if no split gains more than `least_gain` and leaves `least_frames` on each side.
    """
    fields, values, size = len(question_ranges), questions.shape[1], moments.shape[1]
    sums, total = np.zeros((fields, values, size)), np.zeros(size)
    for event in events:
        for field in range(fields):
            for d in range(size):
                sums[field, keys[event, 1 + field], d] += moments[event, d]
        for d in range(size):
            total[d] += moments[event, d]
    yes, no, unsplit = np.empty(size), np.empty(size), gaussian_log_likelihood(total, floor)
    best_gain, best_field, best_question = least_gain, -1, -1
    for field in range(fields):
        for question in range(question_ranges[field, 0], question_ranges[field, 1]):
            frames = 0.0
            for value in range(values):
                frames += questions[question, value] * sums[field, value, 0]
            if min(frames, total[0] - frames) < least_frames:
                continue
            yes[:] = 0.0
            for value in range(values):
                if questions[question, value] and sums[field, value, 0] > 0:
                    for d in range(size):
                        yes[d] += sums[field, value, d]
            for d in range(size):
                no[d] = total[d] - yes[d]
            gain = gaussian_log_likelihood(yes, floor) + gaussian_log_likelihood(no, floor) - unsplit
            if gain > best_gain:
                best_gain, best_field, best_question = gain, field, question
    return best_gain, best_field, best_question
