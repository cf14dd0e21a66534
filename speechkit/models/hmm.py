"""What search knows of an acoustic model: its HMMs, and a log-likelihood for each frame and pdf."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.models.phones import SILENCE, PhoneSet
from speechkit.models.tree import NO, Tree
from speechkit.runtime.arrays import Array, Frames


@dataclass(frozen=True)
class Hmms:
    phones: PhoneSet
    tree: Tree
    self_loop: Array  # (pdfs,) the probability of staying for another frame

    @cached_property
    def transitions(self) -> Array:
        """(pdfs, 2) The log-probabilities of staying and of leaving."""
        stay = self.self_loop.astype(np.float64)
        return np.stack([np.log(stay), np.log1p(-stay)], axis=1)

    @cached_property
    def is_silence(self) -> Array:
        """(pdfs,) Silence has no context, so its roots are leaves."""
        silence = (
            -1 - self.tree.roots[self.phones.first_state[SILENCE] : self.phones.first_state[SILENCE + 1]]
        )
        return np.isin(np.arange(len(self.self_loop)), silence)

    @cached_property
    def has_context(self) -> Array:
        """(phones,) Whether the tree of any of its states asks a question."""
        return np.logical_or.reduceat(self.tree.roots >= 0, self.phones.first_state[:-1])

    @cached_property
    def phone_pdfs(self) -> Array:
        """(phones, pdfs) Whether some state of the phone has the pdf in some context."""
        owns = np.zeros((len(self.phones), len(self.self_loop)), bool)
        links, phones = self.tree.roots, np.repeat(np.arange(len(self.phones)), self.phones.state_counts)
        while len(links):
            leaves = links < 0
            owns[phones[leaves], -1 - links[leaves]] = True
            pairs = np.column_stack([self.tree.nodes[links[~leaves], NO:].ravel(), phones[~leaves].repeat(2)])
            links, phones = np.unique(pairs, axis=0).T
        return owns

    @property
    def fingerprint(self) -> str:
        """Equal for models that number their pdfs alike, and so can share a graph."""
        digest = hashlib.sha256("\n".join(self.phones.names).encode())
        for array in (self.phones.state_counts, self.tree.roots, self.tree.nodes, self.tree.questions):
            digest.update(array.astype("<i4").tobytes())
        return digest.hexdigest()[:16]

    def arrays(self) -> dict[str, Array]:
        return {**self.phones.arrays(), **self.tree.arrays(), "self_loop": self.self_loop}

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        phones = PhoneSet.load(bundle)
        tree = Tree.load(bundle, phones)
        return cls(phones, tree, bundle.reals("self_loop", tree.pdf_count, above=0, below=1))


class AcousticModel(Protocol):
    @property
    def hmms(self) -> Hmms: ...

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield float32 blocks of (frames, len(pdfs)) that together cover the utterance, in order.

        The model sees the whole utterance, in case it looks at neighbouring frames. Blocks keep memory flat.
        """
        ...
