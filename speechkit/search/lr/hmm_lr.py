"""HMM-LR (Hirata, Kawabata and Hanazawa, 1989, §2): the best sentences of a context-free grammar."""

import threading
from dataclasses import dataclass

import numpy as np

from speechkit.graph.silence import SilenceOptions
from speechkit.language.cfg.lr_table import LrTable
from speechkit.language.cfg.parser import SentenceEnd
from speechkit.models.durations import Durations
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import option
from speechkit.search.alignment import Alignment
from speechkit.search.lr.lr_search import Hypotheses, LrSettings, verify_phones
from speechkit.search.lr.phone_network import PDFS, STATE_COUNT, PhoneNetwork
from speechkit.search.lr.phone_scores import align_states, duration_penalties

_RETRY_WIDENING = 4  # the factor on the beam and on max_active, for a second try if no sentence fits
MOST_ARCS = 500_000  # a larger network is not kept for the next utterance


@dataclass(frozen=True, kw_only=True)
class LrOptions(SilenceOptions):
    """The weights and the pruning of the HMM-LR search."""

    nbest: int = option(5, "Different sentences to find for each utterance.", least=1, most=1000)
    lm_weight: float = option(
        14.0, "Weight of the grammar's costs against the acoustic ones.", above=0, most=1e6
    )
    word_ins_penalty: float = option(
        0.0, "Cost added for each word, in nats at the grammar's scale.", least=-1e6, most=1e6
    )
    duration_weight: float = option(
        1.0,
        "Weight of the duration penalty, a log-density for each state, against the acoustic scores.",
        least=0,
        most=1e6,
    )
    beam: float = option(
        10.0, "Prune phones that cost this much more than the best, in nats at the grammar's scale.", above=0
    )
    max_active: int = option(1000, "Verify at most this many phones at each frame.", least=1, most=2**28)


@dataclass(frozen=True)
class ParsedSentence:
    """One recognised sentence, with the cost and the parse of its best path."""

    words: tuple[str, ...]
    cost: float  # in nats at the grammar's scale
    parse: str  # in brackets


@dataclass(frozen=True)
class NBestSentences:
    """The N best sentences for one utterance."""

    sentences: list[ParsedSentence]  # best first
    alignment: Alignment  # of the best


class LrDecoder:
    """Recognises utterances under the grammar of an LR table, with duration control if given `durations`.

    Threads may share a decoder, since each gets a parser and a network of its own.
    """

    def __init__(self, table: LrTable, options: LrOptions, durations: Durations | None = None) -> None:
        self._table, self._options, self._durations = table, options, durations
        self._per_thread = threading.local()

    def _network(self, model: AcousticModel) -> PhoneNetwork:
        """This thread's phone network, which is made anew at first and whenever it has grown too large."""
        network = getattr(self._per_thread, "network", None)
        if network is None or len(network.labels) > MOST_ARCS:
            costs = self._options.sil_prob, self._options.word_ins_penalty
            network = self._per_thread.network = PhoneNetwork(
                self._table, model.hmms, self._durations, *costs
            )
        return network

    def __call__(self, model: AcousticModel, frames: Frames, ratios: Array | None = None) -> NBestSentences:
        """Find the N best sentences for one utterance's (time, dim) `frames`, by HMM-LR (§2).

        The (units,) `ratios` scale the durations for this utterance. If no sentence fits even with a wider
        beam, it raises an UtteranceError.
        """
        options, network, durations = self._options, self._network(model), self._durations
        if durations is not None and ratios is not None:
            durations = durations.scaled(ratios)
        penalties = duration_penalties(durations, options.duration_weight)
        blocks = model.scorer.log_likelihoods(frames, np.arange(len(model.hmms.self_loop), dtype=np.int32))
        scores = np.concatenate(list(blocks), dtype=np.float32)
        for widening in (1, _RETRY_WIDENING):
            beam, max_active = widening * options.beam * options.lm_weight, widening * options.max_active
            hypotheses = verify_phones(
                network, scores, penalties, LrSettings(options.lm_weight, beam, max_active, options.nbest)
            )
            if ranked := best_sentences(network, hypotheses, options.lm_weight, options.nbest):
                paths = [trace_back(hypotheses.records, number) for _, number, _ in ranked]
                sentences = [
                    _sentence(network, path, cost, ending)
                    for path, (cost, _, ending) in zip(paths, ranked, strict=True)
                ]
                return NBestSentences(sentences, _alignment(network, paths[0], scores, sentences[0]))
        remedy = "" if durations is None else ", adapt the durations to its rate"
        raise UtteranceError(
            f"no sentence of the grammar fits it; check that its audio is whole{remedy}, or raise --beam"
        )


def best_sentences(
    network: PhoneNetwork, hypotheses: Hypotheses, lm_weight: float, nbest: int
) -> list[tuple[float, int, SentenceEnd]]:
    """The cost, the last hypothesis and the end of each of the N best sentences, best first."""
    complete, final = [], hypotheses.records[hypotheses.final.start : hypotheses.final.stop]
    for number, (score, node) in zip(hypotheses.final, final[["score", "node"]].tolist(), strict=True):
        if (ending := network.sentence_end(node)) is not None:
            complete.append((ending.cost - score / lm_weight, number, ending))
    best: dict[int, tuple[float, int, SentenceEnd]] = {}
    for candidate in sorted(complete, key=lambda candidate: candidate[:2]):
        best.setdefault(hypotheses.records["words"][candidate[1]], candidate)
    return list(best.values())[:nbest]


def trace_back(hypotheses: Array, number: int) -> Array:
    """The hypotheses on the path that ends with the hypothesis `number`: one for each phone, in order."""
    numbers, parents = [], hypotheses["parent"]
    while number:
        numbers.append(number)
        number = parents[number]
    return hypotheses[numbers[::-1]]


def _sentence(network: PhoneNetwork, path: Array, cost: float, ending: SentenceEnd) -> ParsedSentence:
    """The words and the parse of a traced path."""
    phones = [phone for arc in path["arc"].tolist() if (phone := network.labels[arc].predicted) is not None]
    parse = network.parser.parse_tree(
        reduction for part in (*phones, ending) for reduction in part.reductions
    )
    return ParsedSentence(tuple(phone.word for phone in phones if phone.word is not None), cost, parse)


def _alignment(network: PhoneNetwork, path: Array, scores: Array, sentence: ParsedSentence) -> Alignment:
    """The frame alignment of a traced path, found by aligning the states within each of its phones."""
    states, lengths, start = [], [], 0
    for arc, end in path[["arc", "end"]].tolist():
        label, model = network.labels[arc], network.models[network.arcs["model"][arc]]
        pdfs = model[PDFS : PDFS + model[STATE_COUNT]]
        states += [(label.phone, label.position, state) for state in range(len(pdfs))]
        lengths.append(align_states(scores[start:end], pdfs, network.hmms.transitions))
        start = end
    return Alignment.from_states(np.array(states), np.concatenate(lengths), sentence.words)
