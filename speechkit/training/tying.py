"""Growing the tying trees: always the split that gains most likelihood (Young, Odell and Woodland, 1994)."""

import heapq
from dataclasses import dataclass

import numpy as np

from speechkit.arrays import Array
from speechkit.models.phones import POSITIONS, SILENCE, UNKNOWN, PhoneSet
from speechkit.models.tree import LEFT, NO, POSITION, RIGHT, UNKNOWN_PDF, YES, Tree
from speechkit.options import Options, option
from speechkit.training.context_statistics import ContextStats, fit, mean_and_variance
from speechkit.training.questions import phone_questions, position_questions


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
    for_phones, for_positions = np.split(np.arange(len(questions)), [len(about_phones)])
    asked = {LEFT: for_phones, RIGHT: for_phones, POSITION: for_positions}

    # A leaf is its best split, its pdf, its events, and the link that leads to it.
    queue: list[tuple[float, int, int, int, Array, list[int], int]] = []

    def offer(pdf: int, events: Array, links: list[int], place: int) -> None:
        moments = stats.moments[events]
        whole = moments.sum(axis=0)
        best = (options.min_split_gain, -1, -1)
        for field, numbers in asked.items():
            yes = questions[numbers][:, stats.keys[events, 1 + field]].astype(np.float64) @ moments
            fair = np.flatnonzero(np.minimum(yes[:, 0], whole[0] - yes[:, 0]) >= options.min_leaf_frames)
            gains = fit(yes[fair], floor) + fit(whole - yes[fair], floor) - fit(whole, floor)
            if len(fair) and gains.max() > best[0]:
                best = (gains.max(), field, numbers[fair[gains.argmax()]])
        if best[1] >= 0:
            heapq.heappush(queue, (-best[0], pdf, best[1], best[2], events, links, place))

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
