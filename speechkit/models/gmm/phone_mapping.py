"""A GMM-HMM for another set of phones, each of which starts as a copy of one or more of a model's own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.hmm import Hmms
from speechkit.models.phones import POSITIONS, SILENCE, UNKNOWN, PhoneSet, Position
from speechkit.models.topology import Topology
from speechkit.models.tree import NO, YES, Tree
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of

# For each new phone, the names of the old ones that it is made of, in turn. `spn` stands for any speech.
PhoneMap: TypeAlias = Mapping[str, Sequence[str]]

# The position of a part of a phone that stands at each position, if another part comes before it, or after.
_AFTER_A_PART = np.array([Position.NONE, Position.INTERNAL, Position.INTERNAL, Position.END, Position.END])
_BEFORE_A_PART = np.array(
    [Position.NONE, Position.BEGIN, Position.INTERNAL, Position.INTERNAL, Position.BEGIN]
)


class _TreeCopier:
    """Copies subtrees of `tree` into a new one, whose questions are about `width` new phones or positions."""

    def __init__(self, tree: Tree, width: int) -> None:
        self._tree, self._width = tree, width
        self._nodes: list[list[int]] = []
        self._questions: dict[bytes, int] = {}
        self.sources: list[int] = []  # the old pdf of each new one

    def copy(self, link: int, contexts: Sequence[Array], leaves: dict[int, int]) -> int:
        """The link to a copy of the subtree at `link`, less the questions that have only one answer left.

        `contexts[field][new value]` is the old value, or -1 for one that cannot occur here. `leaves` has the
        new pdf of each old one that this phone has copied already.
        """
        if link < 0:
            if link not in leaves:
                self.sources.append(-1 - link)
                leaves[link] = -len(self.sources)
            return leaves[link]
        field, question, no, yes = self._tree.nodes[link].tolist()
        values = contexts[field]
        answers = self._tree.questions[question, values].astype(bool)
        if answers[values >= 0].all() or not answers[values >= 0].any():
            return self.copy(yes if answers[values >= 0].any() else no, contexts, leaves)
        row = answers.tobytes().ljust(self._width, b"\0")
        number, node = len(self._nodes), [field, self._questions.setdefault(row, len(self._questions)), 0, 0]
        self._nodes.append(node)
        for column, child, is_left in ((NO, no, ~answers), (YES, yes, answers)):
            narrowed = [*contexts[:field], np.where(is_left, values, -1), *contexts[field + 1 :]]
            node[column] = self.copy(child, narrowed, leaves)
        return number

    def tree(self, roots: Sequence[int], numbers: Array) -> Tree:
        """The new tree with these `roots`, in which pdf n gets the number `numbers[n]`."""
        links, nodes = np.array(roots, np.int32), np.array(self._nodes, np.int32).reshape(-1, 4)
        for array in (links, nodes[:, NO:]):
            array[array < 0] = -1 - numbers[-1 - array[array < 0]]
        questions = np.frombuffer(b"".join(self._questions), np.uint8).reshape(-1, self._width)
        return Tree(links, nodes, questions.copy())


def _chosen_pdfs(gmms: Gmms, pdfs: Array) -> Gmms:
    """Copies of the mixtures `pdfs`, in that order."""
    rows = concatenated_ranges(gmms.offsets[pdfs], gmms.sizes[pdfs])
    return Gmms(offsets_of(gmms.sizes[pdfs]), gmms.weights[rows], gmms.means[rows], gmms.variances[rows])


def with_mapped_phones(model: GmmHmm, phone_map: PhoneMap) -> GmmHmm:
    """`model`, whose HMMs are left-to-right, for the phones of `phone_map` in place of its own.

    Each new phone has its own copy of the pdfs, so that training can part two that start alike. One that is
    made of several leaves out their states of transition, and so has only one more state for each. Pdfs that
    no phone copies are kept, outside the tree: flexible alignment measures a fit against all kinds of speech.
    """
    old, names = model.hmms.phones, sorted(phone_map)
    made_of = [[SILENCE], [UNKNOWN], *([old.names.index(part) for part in phone_map[name]] for name in names)]
    as_left, as_right = (np.array([parts[end] for parts in made_of]) for end in (-1, 0))
    copier, roots, counts = _TreeCopier(model.hmms.tree, max(len(made_of), POSITIONS)), list[int](), []
    for parts in made_of:
        leaves, first_root = dict[int, int](), len(roots)
        for place, part in enumerate(parts):
            contexts, states = (
                [as_left, as_right, np.arange(POSITIONS)],
                range(*old.first_state[part : part + 2]),
            )
            if place > 0:
                contexts = [np.full_like(as_left, parts[place - 1]), contexts[1], _AFTER_A_PART[contexts[2]]]
                states = states[1:] or states
            if place + 1 < len(parts):
                contexts = [
                    contexts[0],
                    np.full_like(as_right, parts[place + 1]),
                    _BEFORE_A_PART[contexts[2]],
                ]
                states = states[:-1] or states
            for state in states:
                is_generic = (
                    part == UNKNOWN and parts is not made_of[UNKNOWN]
                )  # whose states must not be tied
                roots.append(
                    copier.copy(model.hmms.tree.roots[state], contexts, {} if is_generic else leaves)
                )
        counts.append(len(roots) - first_root)

    # The last pdf must be in the tree, which gives their count, and the unknown word's must be the first.
    copied = np.array(copier.sources)
    spare = np.setdiff1d(np.arange(model.hmms.tree.pdf_count), copied)
    ranks = np.concatenate([2 * (np.arange(len(copied)) != -1 - roots[counts[SILENCE]]), np.ones(len(spare))])
    order = np.argsort(ranks, kind="stable")
    sources = np.concatenate([copied, spare])[order]
    phones = PhoneSet((*old.names[: UNKNOWN + 1], *names), Topology.left_to_right(counts))
    return replace(
        model,
        hmms=Hmms(phones, copier.tree(roots, np.argsort(order)), model.hmms.self_loop[sources]),
        gmms=_chosen_pdfs(model.gmms, sources),
        first_pass=model.first_pass and _chosen_pdfs(model.first_pass, sources),
        occupancy=None if model.occupancy is None else (model.occupancy / np.bincount(sources))[sources],
    )
