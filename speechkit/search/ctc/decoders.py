"""The best paths through a CTC network's scores: in a decoding graph, or under a grammar by HMM-LR."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from speechkit.graph.context import PDF, POSITION, STATE
from speechkit.graph.hmm_graph import Graph
from speechkit.language.cfg.lr_table import LrTable
from speechkit.models.hmm import Hmms
from speechkit.models.phones import Position
from speechkit.models.pretrained.hmms import CtcModel
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.search.ctc.token_network import TOO_LONG, TokenNetwork
from speechkit.search.decoder import DecodeOptions
from speechkit.search.lr.hmm_lr import MOST_ARCS, best_sentences, trace_back
from speechkit.search.lr.lr_search import LrSettings, verify_phones
from speechkit.search.lr.phone_network import PDFS
from speechkit.search.lr.phone_scores import duration_penalties
from speechkit.search.viterbi import SearchSettings, best_path

_FIRST_IN_WORD = Position.BEGIN, Position.SINGLE
_MOST_GRAMMAR_ROWS = 30_000  # ten minutes; HMM-LR keeps every hypothesis until the end


@dataclass(frozen=True)
class CtcPath:
    """A complete path through the rows of `CtcModel.scores`."""

    words: list[str]
    starts: Array  # (words,) the first row of each
    pdfs: Array  # (rows,)
    cost: float  # in nats at the graph's scale


def _widening(options: DecodeOptions) -> Iterator[tuple[float, int]]:
    """Yield the beam and the cap of each try. A sure network puts a sentence it did not hear far down."""
    yield options.beam, options.max_active
    for factor in (4, 1e6):
        yield factor * options.beam, min(4 * options.max_active, 2**31 - 1)


def _transition_cost(scores: Array, options: DecodeOptions) -> float:
    """What every path pays for its transitions, which are no part of CTC."""
    return len(scores) * math.log(2) / options.lm_weight


@dataclass(frozen=True)
class GraphDecoder:
    """Finds the best path through a decoding graph."""

    graph: Graph
    hmms: Hmms
    options: DecodeOptions

    def __call__(self, scores: Array) -> list[CtcPath]:
        """The best complete path through (rows, pdfs) `scores`, or none."""
        graph, options = self.graph, self.options
        used = np.ascontiguousarray(scores[:, graph.pdfs])
        for beam, max_active in _widening(options):
            settings = SearchSettings(1 / options.lm_weight, beam, max_active, options.word_ins_penalty)
            if (path := best_path(graph, self.hmms, [used], settings)) is not None and path.complete:
                states, entered = (
                    graph.states[graph.node_state[path.nodes]],
                    path.lengths.cumsum() - path.lengths,
                )
                starts = entered[np.isin(states[:, POSITION], _FIRST_IN_WORD) & (states[:, STATE] == 0)]
                cost = path.cost - _transition_cost(scores, options)
                return [CtcPath(path.words, starts, states[:, PDF].repeat(path.lengths), cost)]
        return []


class GrammarDecoder:
    """Finds the `nbest` best sentences of the grammar of an LR table. Threads may share one."""

    def __init__(self, table: LrTable, model: CtcModel, options: DecodeOptions, nbest: int) -> None:
        self._table, self._model, self._options, self._nbest = table, model, options, nbest
        self._per_thread = threading.local()

    def _network(self) -> TokenNetwork:
        """This thread's network, which is made anew at first and whenever it has grown too large."""
        network = getattr(self._per_thread, "network", None)
        if network is None or len(network.labels) > MOST_ARCS:
            # A word costs what it would in a list, so that one word penalty suits every kind of language.
            word_cost = math.log(len(self._table.grammar.word_lines) or 1) + self._options.word_ins_penalty
            network = TokenNetwork(self._table, self._model, word_cost)
            self._per_thread.network = network
        return network

    def __call__(self, scores: Array) -> list[CtcPath]:
        """The best path of each of the best sentences for (rows, pdfs) `scores`, best first; or none."""
        if len(scores) > _MOST_GRAMMAR_ROWS:
            raise UtteranceError(TOO_LONG)
        network, weight = self._network(), self._options.lm_weight
        for beam, max_active in _widening(self._options):
            settings = LrSettings(weight, beam * weight, max_active, self._nbest)
            hypotheses = verify_phones(network, scores, duration_penalties(None, 0), settings)
            if ranked := best_sentences(network, hypotheses, weight, self._nbest):
                break
        paths = []
        for cost, number, _ in ranked:
            steps = trace_back(hypotheses.records, number)
            lengths = np.diff(steps["end"], prepend=0)
            labels = [network.labels[arc] for arc in steps["arc"].tolist()]
            words = [phone.word for _, _, phone in labels if phone is not None and phone.word is not None]
            starts = (steps["end"] - lengths)[[label.position in _FIRST_IN_WORD for label in labels]]
            pdfs = network.models[network.arcs["model"][steps["arc"]], PDFS].repeat(lengths)
            paths.append(CtcPath(words, starts, pdfs, cost - _transition_cost(scores, self._options)))
        return paths
