"""The searches that give an utterance its alignment: forced by its transcript, or through a graph."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from speechkit.graph.hmm_graph import Graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.graph.transcripts import Transcripts
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Frames
from speechkit.search.aligner import AlignOptions, align_frames
from speechkit.search.alignment import Alignment
from speechkit.search.decoder import DecodeOptions, decode_frames, warn_if_partial
from speechkit.search.viterbi import Path

# Takes an utterance's key, a model and the frames. It raises `UtteranceError` if it finds no path.
Search: TypeAlias = Callable[[str, AcousticModel, Frames], Alignment]


@dataclass(frozen=True)
class ForcedAligner:
    """The search that aligns each utterance to its transcript."""

    transcripts: Transcripts
    pronouncer: Pronouncer
    options: AlignOptions
    sil_prob: float  # the probability of silence between words

    def __call__(self, key: str, model: AcousticModel, frames: Frames) -> Alignment:
        graph = transcript_graph(self.transcripts.words_of(key), self.pronouncer, model.hmms, self.sil_prob)
        return align_frames(model, graph, frames, self.options)


@dataclass(frozen=True)
class GraphSearch:
    """The search that finds each utterance's best path through a decoding graph. It warns of partial ones."""

    graph: Graph
    options: DecodeOptions
    posteriors: bool = (
        False  # whether a word's confidence is its posterior, for which a last pass makes a lattice
    )

    def __call__(self, key: str, model: AcousticModel, frames: Frames) -> Alignment:
        return Alignment.from_path(self.path(key, model, frames), self.graph)

    def path(self, key: str, model: AcousticModel, frames: Frames, lattice_beam: float | None = None) -> Path:
        """The best path for the utterance `key`. With a `lattice_beam`, it has its lattice."""
        path = decode_frames(model, self.graph, frames, self.options, lattice_beam)
        warn_if_partial(key, path)
        return path
