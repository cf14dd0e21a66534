"""From HTK's HMMs, by their logical names, to our HMMs and mixtures."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from speechkit.io.htk.definitions import Hmm, State
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.hmm import Hmms
from speechkit.models.importers.htk.contexts import NO_CONTEXT, TreeBuilder, pdf_table, split_name
from speechkit.models.importers.htk.transitions import Layout, lay_out
from speechkit.models.phones import SILENCE, UNKNOWN, PhoneSet, special_phone
from speechkit.models.topology import Topology
from speechkit.models.tree import NO
from speechkit.runtime.arrays import Array, offsets_of
from speechkit.runtime.errors import InputError, first_few

log = logging.getLogger(__name__)

_PAUSES = ("sil", "silb", "sile", "#", "pau", "h#", "sp")  # the first that a model has becomes our silence
_MOST_IN_CONTEXT = 500  # phones, whose square is the size of a state's table

_Variants: TypeAlias = dict[tuple[str | None, str | None], Hmm]  # a phone's HMMs, by its neighbours' names


class _Pdfs:
    """Numbers our pdfs. Each is a weighted sum of HTK's states, and has one self-loop."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[tuple[tuple[State, float], ...], float, int], int] = {}

    def of(self, hmm: Hmm, layout: Layout, phone: int) -> list[int]:
        """The pdf of each of our states for an HMM of `phone`."""
        # Silence and the unknown word are told by their pdfs, which no other phone may therefore share.
        owner = min(phone, UNKNOWN + 1)
        keys = [
            (tuple((hmm.states[n], float(row[n])) for n in np.flatnonzero(row)), float(loop), owner)
            for row, loop in zip(layout.densities, layout.self_loops, strict=True)
        ]
        return [self._numbers.setdefault(key, len(self._numbers)) for key in keys]

    def kept(self, used: Array) -> tuple[Gmms, Array]:
        """The mixtures and the self-loops of the pdfs with the numbers `used`."""
        every = list(self._numbers)
        keys = [every[number] for number in used]
        parts = [part for key in keys for part in key[0]]
        gmms = Gmms(
            offsets_of(np.array([sum(len(state.weights) for state, _ in key[0]) for key in keys])),
            np.concatenate([state.weights * share for state, share in parts], dtype=np.float32),
            np.concatenate([state.means for state, _ in parts], dtype=np.float32),
            np.concatenate([state.variances for state, _ in parts], dtype=np.float32),
        )
        return gmms, np.array([key[1] for key in keys], np.float32)


def _any_speech(phones: Sequence[_Variants]) -> Hmm:
    """An HMM for unknown words. Its three states share one mixture, with a Gaussian for each of `phones`."""
    means, variances = [], []
    for variants in phones:
        states = dict.fromkeys(state for hmm in variants.values() for state in hmm.states)
        means.append(np.mean([s.weights @ s.means / s.weights.sum() for s in states], axis=0))
        spreads = [s.weights @ (s.variances + (s.means - means[-1]) ** 2) / s.weights.sum() for s in states]
        variances.append(np.mean(spreads, axis=0))
    state = State(np.full(len(phones), 1 / len(phones)), np.array(means), np.array(variances))
    return Hmm((state,) * 3, np.diag([0, 0.9, 0.9, 0.9, 0]) + np.diag([1, 0.1, 0.1, 0.1], 1))


def _by_phone(logical: Mapping[str, Hmm], name: str) -> dict[str, _Variants]:
    """The HMMs of each of our phones, from `sil` and `spn` on. Those two have no context."""
    phones: dict[str, _Variants] = defaultdict(dict)
    for logical_name, hmm in sorted(logical.items()):
        left, phone, right = split_name(logical_name)
        phones[phone][left, right] = hmm
    plain = {
        phone.lower(): variants[None, None] for phone, variants in phones.items() if (None, None) in variants
    }
    if (silence := next((plain[pause] for pause in _PAUSES if pause in plain), None)) is None:
        raise InputError(f"{name} has no HMM for silence; rename the one that is to `sil`")
    ordinary = {phone: phones[phone] for phone in sorted(phones) if special_phone(phone) is None}
    if not (speech := [variants for phone, variants in ordinary.items() if phone.lower() not in _PAUSES]):
        raise InputError(f"{name} has no HMM but for silence; give a whole model")
    unknown = plain.get("spn") or _any_speech(speech)
    return {"sil": {(None, None): silence}, "spn": {(None, None): unknown}, **ordinary}


def _contexts(phones: Mapping[str, _Variants], name: str) -> tuple[dict[str | None, int], Array, bool]:
    """The number of each name of a neighbour, the number that each phone is as one, and whether words join.

    Context crosses words if a pause is anyone's neighbour. A phone that is no one's counts as a pause.
    """
    named = {side for variants in phones.values() for pair in variants for side in pair if side is not None}
    if named and len(phones) > _MOST_IN_CONTEXT:
        raise InputError(f"{name} has over {_MOST_IN_CONTEXT} phones in context; check the names of its HMMs")
    numbers: dict[str | None, int] = {phone: number for number, phone in enumerate(phones)}
    pauses = sorted(
        (side for side in named if side.lower() in _PAUSES), key=lambda p: _PAUSES.index(p.lower())
    )
    numbers |= {None: NO_CONTEXT} | dict.fromkeys(pauses[:1], SILENCE)
    if strangers := sorted(side for side in named if side not in numbers and side not in pauses):
        log.warning("%s names neighbours that have no HMM, and are ignored: %s", name, first_few(strangers))
    edge = SILENCE if pauses else NO_CONTEXT
    return numbers, np.array([numbers[p] if p in named else edge for p in phones]), bool(pauses)


def _shared_arcs(layouts: Sequence[Layout], where: str) -> tuple[Layout, bool]:
    """A layout with the mean arcs of one phone's `layouts`, and whether they all have those."""
    if len({layout.arcs.shape for layout in layouts}) > 1:
        raise InputError(
            f"{where} has HMMs of different shapes in different contexts, which cannot be imported; "
            "tie their transition matrices with HHEd"
        )
    arcs = np.array([layout.arcs for layout in layouts])
    return replace(layouts[0], arcs=arcs.mean(axis=0)), bool(np.ptp(arcs, axis=0).max() < 1e-4)


def convert_hmms(logical: Mapping[str, Hmm], name: str) -> tuple[Hmms, Gmms]:
    """Our HMMs and mixtures for HTK's HMMs, by logical name. It warns of whatever does not carry over."""
    phones = _by_phone(logical, name)
    numbers, neighbours, cross_word = _contexts(phones, name)
    pdfs, builder, topologies, averaged, tees = _Pdfs(), TreeBuilder(len(phones)), [], [], []
    unknown = phones["spn"][None, None]
    pdfs.of(unknown, lay_out(unknown.transitions, f"{name}: spn"), UNKNOWN)  # first, to be UNKNOWN_PDF
    for number, (phone, variants) in enumerate(phones.items()):
        where, hmms = f"{name}: {phone}", dict.fromkeys(variants.values())
        matrices = {id(hmm.transitions): hmm.transitions for hmm in hmms}
        layouts = {key: lay_out(matrix, where) for key, matrix in matrices.items()}
        layout, is_exact = _shared_arcs(list(layouts.values()), where)
        topologies.append(layout.targets())
        averaged += [] if is_exact else [phone]
        if phone.lower() not in _PAUSES and any(matrix[0, -1] for matrix in matrices.values()):
            tees.append(phone)
        states = {hmm: pdfs.of(hmm, layouts[id(hmm.transitions)], number) for hmm in hmms}
        known = {
            (numbers[left], numbers[right]): states[hmm]
            for (left, right), hmm in variants.items()
            if left in numbers and right in numbers
        } or {(NO_CONTEXT, NO_CONTEXT): next(iter(states.values()))}
        for state in range(len(layout.arcs)):
            listed = {pair: row[state] for pair, row in known.items()}
            if len(distinct := set(listed.values())) == 1:
                builder.add(np.full((1, 1, 1), distinct.pop()))
            else:
                builder.add(pdf_table(listed, neighbours, cross_word=cross_word))
    if averaged:
        log.warning(
            "%s: the odds of skips vary with context, and are averaged for %s", name, first_few(averaged)
        )
    if tees:
        log.warning("%s: HTK may skip %s, but here each takes at least a frame", name, first_few(tees))
    tree = builder.tree()
    links = np.concatenate([tree.roots, tree.nodes[:, NO:].ravel()])
    used = np.unique(-1 - links[links < 0])
    for array in (tree.roots, tree.nodes[:, NO:]):  # some HMMs serve in no context, such as the monophones
        array[array < 0] = -1 - np.searchsorted(used, -1 - array[array < 0])
    gmms, self_loops = pdfs.kept(used)
    return Hmms(PhoneSet(tuple(phones), Topology.from_arcs(topologies)), tree, self_loops), gmms
