"""The decision trees that tie HMM states in context to shared densities (pdfs)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.models.phones import POSITIONS, PhoneSet
from speechkit.runtime.arrays import Array, Integer
from speechkit.runtime.compiling.kernels import kernel

LEFT, RIGHT, POSITION = range(3)  # the columns of a context
FIELD, QUESTION, NO, YES = range(4)  # the columns of a node
UNKNOWN_PDF = 0


@dataclass(frozen=True)
class Tree:
    """One tree for each state of each phone. A link is a node's index, or `-1 - pdf` for a leaf.

    Kaldi's trees also ask where a neighbour stands in its word. Questions then have a column for each
    position of each phone, which `Hmms.as_neighbour` gives.
    """

    roots: Array  # (states,) links, in the order of `PhoneSet.first_state`
    nodes: Array  # (nodes, 4) a child always follows its parent
    questions: Array  # (questions, values) whether each phone or position answers yes

    @classmethod
    def without_context(cls, pdfs: Array) -> Self:
        """The tree of monophones: each state has one pdf, given by `pdfs` (states,)."""
        return cls((-1 - pdfs).astype(np.int32), np.zeros((0, 4), np.int32), np.zeros((0, 0), np.uint8))

    @property
    def has_context(self) -> bool:
        """Whether any state asks a question about its context."""
        return len(self.nodes) > 0

    @property
    def pdf_count(self) -> int:
        """The number of tied states."""
        return -int(min(self.roots.min(), self.nodes[:, NO:].min(initial=0)))

    def pdfs(self, states: Array, contexts: Array) -> Array:
        """The pdf of each of `states` (n,) in its context (n, 3)."""
        return _descend_all(
            self.roots[states], np.ascontiguousarray(contexts, np.int32), self.nodes, self.questions
        )

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        return {"tree.roots": self.roots, "tree.nodes": self.nodes, "tree.questions": self.questions}

    @classmethod
    def load(cls, bundle: Bundle, phones: PhoneSet) -> Self:
        """The tree that `arrays` stored in `bundle`, checked."""
        questions = bundle.integers("tree.questions", None, None, below=2).astype(np.uint8)
        nodes = bundle.integers("tree.nodes", None, 4, least=-(2**31))
        roots = bundle.integers("tree.roots", phones.first_state[-1], least=-(2**31), below=len(nodes))
        children = nodes[:, NO:]
        if len(nodes) and not (
            questions.shape[1] >= max(len(phones), POSITIONS)
            and ((nodes[:, :NO] >= 0) & (nodes[:, :NO] < (POSITION + 1, len(questions)))).all()
            and ((children < 0) | (children > np.arange(len(nodes))[:, None])).all()
            and children.max() < len(nodes)
        ):
            raise bundle.damaged("tree.nodes")
        return cls(roots, nodes, questions)


@kernel
def descend(link: int, left: int, right: int, position: Integer, nodes: Array, questions: Array) -> int:
    """The pdf that a link leads to in one context."""
    while link >= 0:
        field = nodes[link, FIELD]
        asked = left if field == LEFT else right if field == RIGHT else position
        link = nodes[link, YES if questions[nodes[link, QUESTION], asked] else NO]
    return -1 - link


@kernel
def _descend_all(links: Array, contexts: Array, nodes: Array, questions: Array) -> Array:
    """Overwrite each of `links` with the pdf that it leads to in its row of `contexts`."""
    for index in range(len(links)):
        left, right, position = contexts[index, LEFT], contexts[index, RIGHT], contexts[index, POSITION]
        links[index] = descend(links[index], left, right, position, nodes, questions)
    return links
