"""Converting one lattice from and to Kaldi's form, and to HTK's."""

from collections.abc import Callable

import numpy as np

from speechkit.io.htk.lattices import encode_slf
from speechkit.io.kaldi.lattices import FINAL, KALDI_ARC, KaldiLattice
from speechkit.runtime.arrays import Array, offsets_of
from speechkit.runtime.errors import UtteranceError
from speechkit.search.lattice.archive import LatticeHeader
from speechkit.search.lattice.lattice import ARC, NO_WORD, Lattice

_COSTS = ("graph", "acoustic")
_LARGEST_COST = float(np.finfo(np.float32).max)
_MOST_FRAMES = (1 << 31) - 1


def _reached(origin: int, sources: Array, targets: Array, state_count: int) -> Array:
    """(states,) Whether arcs from `sources` to `targets` lead from `origin` to each state."""
    first = offsets_of(np.bincount(sources, minlength=state_count)).tolist()
    following = targets[np.argsort(sources, kind="stable")].tolist()
    reached, waiting = [False] * state_count, [origin]
    while waiting:
        if not reached[state := waiting.pop()]:
            reached[state] = True
            waiting += following[first[state] : first[state + 1]]
    return np.array(reached)


def _trimmed(lattice: KaldiLattice) -> tuple[Array, int, int]:
    """The arcs that lie on a path of finite cost, the start, and the number of states.

    States are numbered without gaps, and final weights are arcs into state 0.
    """
    arcs = lattice.arcs
    if not all((arcs[name] >= -_LARGEST_COST).all() for name in _COSTS):
        raise UtteranceError("its lattice has a cost that is NaN or minus infinity; decode it again")
    arcs = arcs[np.maximum(arcs["graph"], arcs["acoustic"]) <= _LARGEST_COST]
    states = np.unique(np.concatenate([[FINAL, lattice.start], arcs["source"], arcs["target"]]))
    for end in ("source", "target"):
        arcs[end] = np.searchsorted(states, arcs[end])
    start, sources, targets = int(np.searchsorted(states, lattice.start)), arcs["source"], arcs["target"]
    useful = _reached(start, sources, targets, len(states)) & _reached(0, targets, sources, len(states))
    if not len(arcs := arcs[useful[sources] & useful[targets]]):
        raise UtteranceError("its lattice has no path to a final state; decode it again")
    return arcs, start, len(states)


def _in_time_order(arcs: Array, start: int, state_count: int) -> tuple[Array, Array]:
    """Renumber the states of trimmed `arcs` so that each arc goes forwards. Gives arcs, and states' times."""
    arcs = arcs[np.argsort(arcs["source"], kind="stable")]
    first = offsets_of(np.bincount(arcs["source"], minlength=state_count)).tolist()
    unseen = np.bincount(arcs["target"], minlength=state_count).tolist()
    targets, frames = arcs["target"].tolist(), arcs["frames"].tolist()
    times, order = {start: 0}, [] if unseen[start] else [start]
    for state in order:  # which grows as states have had all their arcs
        for arc in range(first[state], first[state + 1]):
            time = times[state] + frames[arc]
            if times.setdefault(target := targets[arc], time) != time or time > _MOST_FRAMES:
                raise UtteranceError(
                    "the paths of its lattice differ in length; drop its times with Kaldi's lattice-rmali"
                )
            unseen[target] -= 1
            if not unseen[target]:
                order.append(target)
    if any(unseen):
        raise UtteranceError("its lattice has a cycle; give one from a decoder")
    order.sort(key=times.__getitem__)
    numbers = np.zeros(state_count, np.int64)
    numbers[order] = np.arange(len(order))
    for end in ("source", "target"):
        arcs[end] = numbers[arcs[end]]
    return arcs[np.argsort(arcs["source"], kind="stable")], np.array([times[state] for state in order])


def _joined(arcs: Array, times: Array, joinable: Array) -> tuple[Array, Array]:
    """Add each `joinable` arc to the one before it, if no other arc meets the node between them."""
    entering, leaving = (np.bincount(arcs[end], minlength=len(times)) for end in ("target", "source"))
    joinable = joinable & ((entering == 1) & (leaving == 1))[arcs["source"]]
    last_into = np.zeros(len(times), np.int64)
    last_into[arcs["target"]] = np.arange(len(arcs))
    heads = np.where(joinable, last_into[arcs["source"]], np.arange(len(arcs)))
    while joinable[heads].any():
        heads = heads[heads]
    for name in _COSTS:
        arcs[name] = np.bincount(heads, arcs[name], len(arcs))
    np.maximum.at(arcs["target"], heads, arcs["target"].copy())
    nodes = np.setdiff1d(np.arange(len(times)), arcs["source"][joinable])
    arcs = arcs[~joinable]
    for end in ("source", "target"):
        arcs[end] = np.searchsorted(nodes, arcs[end])
    return arcs, times[nodes]


def from_kaldi(lattice: KaldiLattice, spell: Callable[[int], str], *, word_aligned: bool) -> Lattice:
    """The lattice with the same paths and costs, with words spelt by `spell` and no HMM states.

    A time is the number of transition-ids so far. If `word_aligned`, one that plainly is not is refused.
    """
    arcs, start, state_count = _trimmed(lattice)
    if word_aligned and not lattice.is_compact:
        raise UtteranceError("it is a plain Lattice, which has no ends of words; leave out --word-aligned")
    if word_aligned and not arcs["frames"][arcs["word"] != NO_WORD].all():
        raise UtteranceError("a word of its lattice has no frames; run Kaldi's lattice-align-words first")
    if word_aligned and arcs["frames"][arcs["target"] == 0].any():
        raise UtteranceError("its final weights have frames; run Kaldi's lattice-align-words first")
    arcs, times = _in_time_order(arcs, start, state_count)
    ending = arcs[arcs["target"] == len(times) - 1][["frames", *_COSTS]]
    if len(arcs) > 1 and ending.tolist() == [(0, 0, 0)]:  # so the one final state can be the end
        arcs, times = arcs[:-1], times[:-1]
    joinable = arcs["word"] == NO_WORD
    if lattice.is_compact:  # a pause stays an arc of its own
        joinable &= (arcs["frames"] == 0) & (arcs["target"] == len(times) - 1)
    arcs, times = _joined(arcs, times, joinable)
    labels = np.union1d(arcs["word"], [NO_WORD])
    converted = np.zeros(len(arcs), ARC)
    for name in ("source", "target", *_COSTS):
        converted[name] = arcs[name]
    converted["word"] = np.searchsorted(labels, arcs["word"])
    words = tuple(map(spell, labels[1:].tolist()))
    return Lattice(words, times.astype(np.int32), converted, np.zeros((0, 4), np.int32))


def kaldi_arcs(lattice: Lattice, number: Callable[[str], int]) -> Array:
    """(arcs,) The lattice's arcs as KALDI_ARC, with the label that `number` gives each word."""
    arcs = np.zeros(len(lattice.arcs), KALDI_ARC)
    for name in ("source", "target", *_COSTS):
        arcs[name] = lattice.arcs[name]
    if any((np.abs(arcs[name]) > _LARGEST_COST).any() for name in _COSTS):
        raise UtteranceError("its lattice has a cost beyond Kaldi's 32-bit numbers; decode it again")
    arcs["word"] = np.array([NO_WORD, *map(number, lattice.words)])[lattice.arcs["word"]]
    arcs["frames"] = lattice.times[arcs["target"]] - lattice.times[arcs["source"]]
    return arcs


def to_slf(key: str, lattice: Lattice, header: LatticeHeader, *, timed: bool) -> str:
    """The SLF file of a lattice, whose scores are ours times −lm_weight. Unless `timed`, it has no times."""
    arcs, words = lattice.arcs, (None, *lattice.words)
    links = zip(
        arcs["source"].tolist(),
        arcs["target"].tolist(),
        (words[word] for word in arcs["word"].tolist()),
        (-arcs["acoustic"]).tolist(),
        (-arcs["graph"]).tolist(),
        strict=True,
    )
    seconds = [time * header.frame_shift if timed else None for time in lattice.times.tolist()]
    penalty = -header.word_ins_penalty * header.lm_weight
    return encode_slf(key, seconds, links, lm_scale=header.lm_weight, word_penalty=penalty)
