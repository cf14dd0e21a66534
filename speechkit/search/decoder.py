"""Recognition of an utterance against a decoding graph."""

import logging
from dataclasses import dataclass, replace

from speechkit.graph.hmm_graph import Graph
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import Options, option
from speechkit.search.viterbi import Path, SearchSettings, best_path

log = logging.getLogger(__name__)

_UNFINISHED = "no path reaches the end of the graph; check that the audio is not cut off, or raise --beam"
_WIDER = 4  # the second try's beam and cap, against the first's


@dataclass(frozen=True, kw_only=True)
class DecodeOptions(Options):
    lm_weight: float = option(
        14.0, "Weight of the graph's costs against the acoustic ones: 1 / Kaldi's acoustic scale.", above=0
    )
    word_ins_penalty: float = option(0.0, "Cost added for each word, in nats at the graph's scale.")
    beam: float = option(
        16.0, "Drop paths this much worse than the best, in nats at the graph's scale.", above=0
    )
    max_active: int = option(7000, "Keep at most this many states at each frame.", least=1, most=2**31 - 1)
    allow_partial: bool = option(
        True, "If no path ends where the graph allows, even in a wider search, give the best one and warn."
    )


@dataclass(frozen=True, kw_only=True)
class LatticeOptions(Options):
    lattice_beam: float = option(
        5.0,
        "Keep in a lattice the word sequences this close to the best, in nats at the graph's scale.",
        above=0,
    )


def decode_frames(
    model: AcousticModel,
    graph: Graph,
    frames: Frames,
    options: DecodeOptions,
    lattice_beam: float | None = None,
) -> Path:
    """The best path through `graph` for one utterance. If none reaches the end, a wider search is tried.

    With a `lattice_beam`, the path has its `lattice`.
    """
    search = SearchSettings(1 / options.lm_weight, options.beam, options.max_active, options.word_ins_penalty)
    for attempt in (
        search,
        replace(search, beam=_WIDER * search.beam, max_active=_WIDER * search.max_active),
    ):
        scores = model.scorer.lazy_log_likelihoods(frames, graph.pdfs)
        path = best_path(graph, model.hmms, scores, attempt, lattice_beam)
        if path is not None and path.complete:
            return path
    if path is None or not options.allow_partial:
        raise UtteranceError(_UNFINISHED)
    return path


def warn_if_partial(key: str, path: Path) -> None:
    """Warn that the utterance `key` did not reach the end of the graph, if `path` did not."""
    if not path.complete:
        log.warning("%s is a partial result: %s", key, _UNFINISHED)
