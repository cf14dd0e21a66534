"""The beam search for the likeliest graphones that spell a word."""

import numpy as np

from speechkit.language.lexicon.g2p.trie import BEGIN_TOKEN, COST_STEP, NgramTrie
from speechkit.runtime.arrays import Array
from speechkit.runtime.compiling.kernels import kernel

_BEAM = 120  # in cost steps
_UNREACHED = 1 << 30


@kernel
def _search(
    tokens: Array,
    costs: Array,
    as_history: Array,
    first_ngram: Array,
    backoffs: Array,
    spans: Array,
    moves: Array,
    primaries: Array,
    stress_costs: Array,
    backoff_penalty: int,
    histories: Array,
    states: Array,
    successors: Array,
    paths: Array,
) -> int:
    """Fill `paths` (paths, steps) with the best token sequences, and return how many there are.

    Three arrays are work space. For each step and path, `histories` holds the history of each length, or -1,
    and `states` holds the cost, the automaton's state, the primary stresses so far, the path before and the
    token. For each token of one step, `successors` holds the histories that it leads to and then its cost.
    """
    width, steps = paths.shape
    order = histories.shape[2]
    live = 1
    for step in range(steps):
        low, high = spans[step, 0], spans[step, 1]
        new, new_histories = states[step + 1], histories[step + 1]
        count = 0
        for path in range(live):
            state = states[step, path]
            if state[0] > states[step, 0, 0] + _BEAM:
                break
            # From the longest history down, so that a token's first n-gram is the one that scores it.
            for token in range(high - low):
                for n in range(order):
                    successors[token, n] = -1
                successors[token, order] = _UNREACHED
            backed_off = state[0]
            sees_word = -1  # the token whose n-gram reaches back to the start of the word
            for n in range(order - 1, -1, -1):
                history = histories[step, path, n]
                if history < 0:
                    continue
                ngram, end = first_ngram[history], first_ngram[history + 1]
                above = end
                while ngram < above:
                    middle = (ngram + above) // 2
                    if tokens[middle] < low:
                        ngram = middle + 1
                    else:
                        above = middle
                while ngram < end and tokens[ngram] < high:
                    token = tokens[ngram] - low
                    if successors[token, order] == _UNREACHED:
                        successors[token, order] = backed_off + costs[ngram]
                    if n + 1 < order:
                        successors[token, n + 1] = as_history[ngram]
                    if n == steps:
                        sees_word = token
                    ngram += 1
                backed_off += backoffs[history] + backoff_penalty
            for token in range(high - low):
                target = moves[step, state[1], token]
                if target < 0:
                    continue
                stresses = min(state[2] + primaries[low + token], len(stress_costs) - 1)
                cost = successors[token, order]
                if step == steps - 1 and token != sees_word:
                    cost += stress_costs[stresses]
                if count == width and cost >= new[count - 1, 0]:
                    continue
                if count > 0 and cost > new[0, 0] + _BEAM:
                    continue
                count = min(count + 1, width)
                rank = count - 1
                while rank > 0 and new[rank - 1, 0] > cost:
                    for n in range(5):
                        new[rank, n] = new[rank - 1, n]
                    for n in range(1, order):
                        new_histories[rank, n] = new_histories[rank - 1, n]
                    rank -= 1
                new[rank, 0], new[rank, 1], new[rank, 2] = cost, target, stresses
                new[rank, 3], new[rank, 4] = path, low + token
                for n in range(1, order):
                    new_histories[rank, n] = successors[token, n]
        live = count
    for rank in range(live):
        path = rank
        for step in range(steps, 0, -1):
            paths[rank, step - 1] = states[step, path, 4]
            path = states[step, path, 3]
    return live


def best_paths(
    trie: NgramTrie,
    spans: Array,
    moves: Array,
    primaries: Array,
    stress_costs: Array,
    width: int,
    backoff_penalty: int,
) -> tuple[Array, Array]:
    """Up to `width` token sequences (paths, steps), best first, and their costs in nats.

    Step i takes a token from spans[i, 0] up to spans[i, 1], and the last step ends the word. An automaton
    that starts in state 0 must accept the sequence: moves[i, state, token - spans[i, 0]] is its next state,
    or -1. `primaries` counts each token's primary stresses. A word with n of them costs stress_costs[n] more,
    since an n-gram cannot count them, unless one n-gram holds the whole word. Each back-off costs
    `backoff_penalty` more than the model says.
    """
    steps = len(spans)
    histories = np.zeros((steps + 1, width, trie.order), np.int32)
    histories[0, 0, 1:] = -1
    histories[0, 0, 1:2] = trie.as_history[BEGIN_TOKEN]
    states = np.zeros((steps + 1, width, 5), np.int32)
    successors = np.empty((moves.shape[2], trie.order + 1), np.int32)
    paths = np.empty((width, steps), np.int32)
    tree = (trie.tokens, trie.costs, trie.as_history, trie.first_ngram, trie.backoffs)
    work_space = (histories, states, successors)
    count = _search(*tree, spans, moves, primaries, stress_costs, backoff_penalty, *work_space, paths)
    return paths[:count], COST_STEP * states[steps, :count, 0]
