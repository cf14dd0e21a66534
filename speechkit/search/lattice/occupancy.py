"""How likely each pdf is at each frame, over all the paths of a lattice."""

from dataclasses import replace

import numpy as np

from speechkit.io.archive.access import Table
from speechkit.models.hmm import Hmms
from speechkit.models.phones import SILENCE
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.search.alignment import phone_numbers
from speechkit.search.forward_backward import Occupancy
from speechkit.search.lattice.archive import LatticeHeader
from speechkit.search.lattice.lattice import FRAMES, PHONE, POSITION, STATE, Lattice
from speechkit.search.lattice.posteriors import arc_posteriors

_LEAST_POSTERIOR = 1e-3  # of a pdf in a frame, relative to the frame's likeliest
_ARC_MARGIN = 1e-3  # an arc is left out at this fraction of that, since many may share one pdf


def _neighbours(
    near: Array, far: Array, phones: Array, posteriors: Array, node_count: int
) -> tuple[Array, Array, Array]:
    """The probability of each phone on one side of each node, given that a path passes the node.

    Each arc touches the node `near` with one of `phones`, or has −1 and passes on what lies beyond its other
    node, `far`. A node with no arc on that side has silence. Gives (nodes + 1,) offsets into the other two
    results, which are phones and their probabilities.
    """
    totals = np.bincount(near, posteriors, node_count)
    shares, spoken = posteriors / totals[near], phones >= 0
    table = np.zeros((node_count, max(phones.max(), SILENCE) + 1))
    table[totals == 0, SILENCE] = 1
    np.add.at(table, (near[spoken], phones[spoken]), shares[spoken])
    empty = np.flatnonzero(~spoken)
    for arc in empty[np.argsort(near[empty] * np.sign(near[empty] - far[empty]))]:
        table[near[arc]] += shares[arc] * table[far[arc]]
    nodes, neighbours = np.nonzero(table)
    return offsets_of(np.bincount(nodes, minlength=node_count)), neighbours, table[nodes, neighbours]


def _in_contexts(
    known: Array, nodes: Array, neighbours: tuple[Array, Array, Array]
) -> tuple[Array, Array, Array]:
    """Repeat each visit for every phone that may stand on one side of it.

    `known` (visits,) is that phone, or −1 if it lies beyond the arc's node in `nodes`. Gives each copy's
    visit, phone and probability.
    """
    offsets, phones, probabilities = neighbours
    sizes = np.where(known < 0, np.diff(offsets)[nodes], 1)
    visits, rows = np.repeat(np.arange(len(known)), sizes), concatenated_ranges(offsets[nodes], sizes)
    is_open = known[visits] < 0
    return visits, np.where(is_open, phones[rows], known[visits]), np.where(is_open, probabilities[rows], 1)


def lattice_occupancy(
    lattice: Lattice, posteriors: Array, hmms: Hmms, least: float = _LEAST_POSTERIOR
) -> Occupancy:
    """The occupancy of the pdfs of `hmms` in order of time, given the `posteriors` of the lattice's arcs.

    The first and last phones of an arc take their context from every arc beside it, so the lattice may come
    from a model with another tree. A pdf under `least` times its frame's likeliest is dropped, and each
    frame's weights sum to 1.
    """
    kept = posteriors > least * _ARC_MARGIN * min(1, 1000 / len(posteriors))
    arcs, posteriors = lattice.arcs[kept], posteriors[kept]
    counts = arcs["end_visit"] - arcs["first_visit"]
    visits = lattice.visits[concatenated_ranges(arcs["first_visit"], counts)]
    owners, offsets = np.repeat(np.arange(len(arcs)), counts), offsets_of(counts)
    elapsed = np.cumsum(visits[:, FRAMES], dtype=np.int64) - visits[:, FRAMES]
    starts = lattice.times[arcs["source"]][owners] + elapsed - elapsed[offsets[owners]]

    # The phones of all arcs in a row, with −1 for a neighbour that is on another arc.
    opens_phone = (visits[:, STATE] == 0) | (np.diff(owners, prepend=-1) != 0)
    as_neighbour = hmms.as_neighbour(visits[:, PHONE], visits[:, POSITION])
    phones, phone_of = as_neighbour[opens_phone], np.cumsum(opens_phone) - 1
    same_arc = np.diff(owners[opens_phone]) == 0
    lefts = np.append(-1, np.where(same_arc, phones[:-1], -1))[phone_of]
    rights = np.append(np.where(same_arc, phones[1:], -1), -1)[phone_of]

    firsts, lasts = np.full((2, len(arcs)), -1)
    firsts[counts > 0] = as_neighbour[offsets[:-1][counts > 0]]
    lasts[counts > 0] = as_neighbour[offsets[1:][counts > 0] - 1]
    sources, targets, node_count = arcs["source"], arcs["target"], len(lattice.times)
    before = _neighbours(targets, sources, lasts, posteriors, node_count)
    after = _neighbours(sources, targets, firsts, posteriors, node_count)
    # Given the arc, what comes before it is independent of what comes after.
    rows, lefts, left_shares = _in_contexts(lefts, sources[owners], before)
    copies, rights, right_shares = _in_contexts(rights[rows], targets[owners[rows]], after)
    rows, lefts = rows[copies], lefts[copies]
    weights = posteriors[owners[rows]] * left_shares[copies] * right_shares
    visits, starts = visits[rows], starts[rows]
    states = hmms.phones.first_state[visits[:, PHONE]] + visits[:, STATE]
    pdfs = hmms.tree.pdfs(states, np.column_stack([lefts, rights, visits[:, POSITION]]))
    return _by_frame(starts, visits[:, FRAMES], pdfs, weights, least)


def _by_frame(starts: Array, lengths: Array, pdfs: Array, weights: Array, least: float) -> Occupancy:
    """Sum the `weights` of visits to `pdfs` in each frame, drop the small sums, and scale the rest to 1."""
    pdf_count = int(pdfs.max()) + 1
    frames = concatenated_ranges(starts, lengths).astype(np.int64)
    cells, cell_of = np.unique(frames * pdf_count + np.repeat(pdfs, lengths), return_inverse=True)
    sums = np.bincount(cell_of, np.repeat(weights, lengths))
    arrivals = np.bincount(cell_of[offsets_of(lengths)[:-1]], weights, len(cells))
    times, pdfs = (part.astype(np.int32) for part in np.divmod(cells, pdf_count))
    greatest = np.zeros(times[-1] + 1)
    np.maximum.at(greatest, times, sums)
    occupancy = Occupancy(times, pdfs, sums, arrivals).only((sums > 0) & (sums >= least * greatest[times]))
    totals = np.bincount(occupancy.times, occupancy.weights)[occupancy.times]
    return replace(occupancy, weights=occupancy.weights / totals, arrivals=occupancy.arrivals / totals)


class LatticeOccupancies:
    """An archive of lattices, read by key as occupancies of the pdfs of `hmms`.

    A path's posterior is in proportion to exp(−`scale` × its cost at the weights in the archive's header).
    """

    def __init__(self, table: Table, hmms: Hmms, model_name: str, scale: float) -> None:
        self._table, self._hmms, self._model_name, self._scale = table, hmms, model_name, scale
        self._header = LatticeHeader.of(table.header, table.name)
        if (phones := self._header.phones) is None:
            raise InputError(
                f"{table.name} has no HMM states, which lattices from Kaldi lack; "
                "use decode --write-lattices, or align the words of their best paths"
            )
        self._phone_names = phones.names
        self._numbers = phone_numbers(phones, table.name, hmms.phones, model_name)

    def of(self, key: str, length: int) -> Occupancy:
        """The occupancy of an utterance, which must have `length` frames."""
        header = self._header
        if key not in self._table:
            raise UtteranceError(f"{header.name} has no lattice for it; decode it first")
        lattice = header.lattice(self._table[key])
        if not len(lattice.visits):
            raise UtteranceError(f"its lattice in {header.name} has no HMM states; decode it again")
        if (lattice.times[0], lattice.times[-1]) != (0, length):
            raise UtteranceError(
                f"it has {length} frames, but {lattice.times[-1] - lattice.times[0]} in {header.name}; "
                "decode these same features"
            )
        visits = lattice.visits.copy()
        visits[:, PHONE] = self._numbers[visits[:, PHONE]]
        if (lacking := visits[:, PHONE] < 0).any():
            raise InputError(
                f"{header.name} does not match {self._model_name}, which lacks the phone "
                f"{self._phone_names[lattice.visits[lacking.argmax(), PHONE]]}; decode with the same lexicon"
            )
        costs = self._scale * lattice.costs(header.lm_weight, header.word_ins_penalty)
        return lattice_occupancy(replace(lattice, visits=visits), arc_posteriors(lattice, costs), self._hmms)
