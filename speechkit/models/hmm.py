"""What search knows of an acoustic model: its HMMs, and a scorer of their pdfs."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np

from speechkit.io.archive.bundle import Bundle
from speechkit.models.phones import POSITIONS, SILENCE, PhoneSet
from speechkit.models.scorer import Scorer
from speechkit.models.tree import NO, Tree
from speechkit.runtime.arrays import Array


class SilencePriors(NamedTuple):
    """How likely silence was in a model's training, after Chen et al. (2015). The defaults favour nothing."""

    after_word: float = 0.5  # the probability after a word for which the lexicon gives none
    initial: float = 0.5  # the probability at the start of an utterance
    final_silence: float = 1.0  # a factor for ending an utterance after silence
    final_speech: float = 1.0  # and one for ending it straight after a word


@dataclass(frozen=True)
class Hmms:
    """The phones with their topology, the tree that ties their states to pdfs, and the self-loops."""

    phones: PhoneSet
    tree: Tree
    self_loop: Array  # (pdfs,) the probability of staying for another frame
    silence: SilencePriors | None = field(default=None, metadata={"checksummed": False})

    @cached_property
    def transitions(self) -> Array:
        """(pdfs, 2) The log-probabilities of staying and of leaving."""
        stay = self.self_loop.astype(np.float64)
        return np.stack([np.log(stay), np.log1p(-stay)], axis=1)

    @cached_property
    def is_silence(self) -> Array:
        """(pdfs,) True for the pdfs of the silence phone."""
        first, end = self.phones.first_state[SILENCE : SILENCE + 2]
        silence = -1 - self.tree.roots[first:end]  # silence has no context, so its roots are leaves
        return np.isin(np.arange(len(self.self_loop)), silence)

    @cached_property
    def has_context(self) -> Array:
        """(phones,) True for the phones whose pdfs or arcs depend on their neighbours or position."""
        asks = np.logical_or.reduceat(self.tree.roots >= 0, self.phones.first_state[:-1])
        return asks | self.phones.topology.depends_on_next

    @cached_property
    def neighbour_count(self) -> int:
        """The number of neighbours that the tree tells apart: the phones, or each in every position."""
        placed = POSITIONS * len(self.phones)
        return placed if self.tree.questions.shape[1] == placed else len(self.phones)

    def as_neighbour(self, phones: Array, positions: Array) -> Array:
        """The value in a context of each of `phones` at its position. Modulo the phones, it is the phone."""
        if self.neighbour_count == len(self.phones):
            return phones
        return phones + len(self.phones) * positions * (phones != SILENCE)

    @cached_property
    def phone_pdfs(self) -> Array:
        """(phones, pdfs) Whether some state of the phone has the pdf in some context."""
        has_pdf = np.zeros((len(self.phones), len(self.self_loop)), bool)
        links, phones = self.tree.roots, np.repeat(np.arange(len(self.phones)), self.phones.state_counts)
        while len(links):
            leaves = links < 0
            has_pdf[phones[leaves], -1 - links[leaves]] = True
            pairs = np.column_stack([self.tree.nodes[links[~leaves], NO:].ravel(), phones[~leaves].repeat(2)])
            links, phones = np.unique(pairs, axis=0).T
        return has_pdf

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for models with the same topology and pdf numbers, which can share a graph."""
        digest = hashlib.sha256("\n".join(self.phones.names).encode())
        for array in (self.phones.state_counts, self.tree.roots, self.tree.nodes, self.tree.questions):
            digest.update(array.astype("<i4").tobytes())
        if not (topology := self.phones.topology).is_left_to_right:
            digest.update(repr([array.tolist() for array in topology.arrays().values()]).encode())
        return digest.hexdigest()[:16]

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        priors = {"silence_priors": np.array(self.silence)} if self.silence else {}
        return {**self.phones.arrays(), **self.tree.arrays(), "self_loop": self.self_loop, **priors}

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The HMMs that `arrays` stored in `bundle`, checked."""
        phones = PhoneSet.load(bundle)
        tree = Tree.load(bundle, phones)
        silence = None
        if "silence_priors" in bundle.arrays:
            silence = SilencePriors(*bundle.floats("silence_priors", 4, above=0).tolist())
            if max(silence.after_word, silence.initial) >= 1:
                raise bundle.damaged("silence_priors")
        return cls(phones, tree, bundle.floats("self_loop", tree.pdf_count, above=0, below=1), silence)


class AcousticModel(Protocol):
    """All that alignment and decoding take from a model."""

    @property
    def hmms(self) -> Hmms: ...

    @property
    def scorer(self) -> Scorer: ...
