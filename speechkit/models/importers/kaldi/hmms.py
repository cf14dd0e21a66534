"""From Kaldi's topology, tree and transition probabilities to a model's HMMs.

Kaldi keeps probabilities for each phone, state and pdf together. Here a self-loop belongs to a pdf, and any
other arc to a state of a unit, so each gets the mean of Kaldi's values, weighted by their training frames.
"""

import logging
from collections import Counter, defaultdict
from functools import partial

import numpy as np

from speechkit.io.kaldi.models import Hmm, KaldiModel
from speechkit.io.kaldi.trees import KaldiTree
from speechkit.io.streams import FormatError
from speechkit.models.hmm import Hmms
from speechkit.models.importers.kaldi.phones import KaldiPhones
from speechkit.models.importers.kaldi.trees import TreeConverter
from speechkit.models.phones import PhoneSet
from speechkit.models.topology import EXIT, MOST_STATES, Topology
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError

log = logging.getLogger(__name__)

NO_LOOP = 2e-38  # the self-loop of a state that has none: about the least in float32, as 0 has no logarithm
_LEAST = 1e-7  # of any other probability
_UNTRAINED = 1e-3  # the weight of probabilities that are still those of the topology

Transition = tuple[int, int, int]  # a phone, a state and a pdf


def _topology_fault(hmm: Hmm) -> str | None:
    """Words for what an HMM has that a `Topology` cannot, or None."""
    if not 1 < len(hmm) <= MOST_STATES or hmm[-1].pdf_class is not None:
        return "no states, too many, or no final one"
    for number, state in enumerate(hmm[:-1]):
        if state.pdf_class is None:
            return "a non-emitting state before its last"
        if number and 0 in state.targets:
            return "an arc back to its first state"
        if not {*state.targets} - {number} or not all(0 <= target < len(hmm) for target in state.targets):
            return "a state that leads nowhere"
    return None if any(len(hmm) - 1 in state.targets for state in hmm[:-1]) else "no way out"


def _hmm_of(model: KaldiModel, numbers: tuple[int, ...], unit: str, name: str) -> Hmm:
    """The one HMM that the phones `numbers` of a unit share."""
    hmm = model.hmms[numbers[0]]
    fault = _topology_fault(hmm)
    if len({tuple(state[:2] for state in model.hmms[number]) for number in numbers}) > 1:
        fault = "another topology in another position in the word"
    if fault:
        raise InputError(
            f"{name} cannot be imported: the HMM of {unit} has {fault}; train it with the usual topology"
        )
    return hmm


def _weights(model: KaldiModel, occupancy: Array | None) -> dict[Transition, float]:
    """About how many frames trained each transition state: an even share of those of its pdf."""
    trained = {
        key: not np.allclose(chances, model.hmms[key[0]][key[1]].probabilities, atol=1e-5)
        for key, chances in model.transitions.items()
    }
    sharers = Counter(key[2] for key in trained if trained[key])
    frames = np.ones(len(model.offsets) - 1) if occupancy is None else occupancy + 1
    return {key: frames[key[2]] / sharers[key[2]] if trained[key] else _UNTRAINED for key in trained}


def _mean_probabilities(
    model: KaldiModel, occupancy: Array | None
) -> tuple[Array, dict[tuple[int, int], Counter[int]]]:
    """The self-loop of each pdf, and by phone and state how often each other target is taken."""
    stays, leaves = np.zeros((2, len(model.offsets) - 1))
    taken: dict[tuple[int, int], Counter[int]] = defaultdict(Counter)
    for (phone, state, pdf), frames in _weights(model, occupancy).items():
        targets = model.hmms[phone][state].targets
        for target, chance in zip(targets, model.transitions[phone, state, pdf].clip(_LEAST), strict=True):
            if target != state:
                taken[phone, state][target] += frames * chance
            if state in targets:
                (stays if target == state else leaves)[pdf] += frames * chance
    return ((stays + _LEAST) / (stays + leaves + 2 * _LEAST)).clip(_LEAST, 1 - _LEAST), taken


def convert_hmms(
    model: KaldiModel, tree: KaldiTree, phones: KaldiPhones, occupancy: Array | None, name: str
) -> tuple[Hmms, Array]:
    """The HMMs of the model `name`, and (pdfs,) the pdf of Kaldi's that each of theirs stands for.

    Pdfs keep their numbers. One that serves states both with and without a self-loop also gets a copy for
    the latter, after all the others. A tree that does not fit the model raises `FormatError`.
    """
    if tree.centre > 1 or tree.width - tree.centre > 2:
        raise InputError(
            f"{name} cannot be imported: its tree has a context of width {tree.width} with the centre "
            f"{tree.centre}; give a model that looks at no more than one phone on each side"
        )
    self_loop, taken = _mean_probabilities(model, occupancy)
    looping = {pdf for phone, state, pdf in model.transitions if state in model.hmms[phone][state].targets}
    pdfs_of: dict[tuple[int, int], set[int]] = defaultdict(set)
    for phone, number, pdf in model.transitions:
        pdfs_of[phone, number].add(pdf)
    copies: dict[int, int] = {}

    def renumber(known: set[int], loops: bool, pdf: int) -> int:
        if pdf not in known:
            raise FormatError("it is not the tree of this final.mdl")
        return pdf if loops or pdf not in looping else copies.setdefault(pdf, len(self_loop) + len(copies))

    converter, arcs = TreeConverter(tree, phones), list[list[dict[int, float]]]()
    for unit, numbers in enumerate(phones.numbers):
        hmm = _hmm_of(model, numbers, phones.names[unit], name)
        arcs.append([])
        for number, state in enumerate(hmm[:-1]):
            known = set().union(*(pdfs_of[phone, number] for phone in numbers))
            converter.add_state(unit, state.pdf_class or 0, partial(renumber, known, number in state.targets))
            counts = sum((taken[phone, number] for phone in sorted({*numbers})), Counter[int]())
            arcs[-1].append(
                {EXIT if to == len(hmm) - 1 else to: n / counts.total() for to, n in counts.items()}
            )
    if converter.silence_had_context:
        log.warning("the silence of %s depends on its neighbours; its commonest form serves everywhere", name)
    converted = converter.tree()
    sources = np.array([*range(len(self_loop)), *copies])[: converted.pdf_count]
    loops = np.array([pdf in looping for pdf in range(len(sources))])
    units = PhoneSet(phones.names, Topology.from_arcs(arcs))
    return Hmms(units, converted, np.where(loops, self_loop[sources], NO_LOOP).astype(np.float32)), sources
