"""HMM-LR (Hirata, Kawabata and Hanazawa, 1989, §2): the best sentences of a context-free grammar."""

import threading
from dataclasses import dataclass

import numpy as np

from speechkit.graph.silence import SilenceOptions
from speechkit.language.cfg.lr_table import LrTable
from speechkit.language.cfg.parser import Ending
from speechkit.models.durations import Durations
from speechkit.models.hmm import AcousticModel
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.options import option
from speechkit.search.alignment import Alignment
from speechkit.search.lr.lr_search import Limits, Verified, verify
from speechkit.search.lr.phone_scores import Penalties, state_lengths
from speechkit.search.lr.prediction import PDFS, SIZE, Predictions

_WIDER = 4  # the second try's beam and cap, against the first's
_MOST_ARCS = 500_000  # that are kept from one utterance for the next


@dataclass(frozen=True, kw_only=True)
class LrOptions(SilenceOptions):
    nbest: int = option(5, "Different sentences to find for each utterance.", least=1, most=1000)
    lm_weight: float = option(
        14.0, "Weight of the grammar's costs against the acoustic ones.", above=0, most=1e6
    )
    word_ins_penalty: float = option(
        0.0, "Cost added for each word, in nats at the grammar's scale.", least=-1e6, most=1e6
    )
    duration_weight: float = option(
        1.0,
        "Weight of each state's duration, as a log-density, against the acoustic scores.",
        least=0,
        most=1e6,
    )
    beam: float = option(10.0, "Drop phones this much worse than the best, at the grammar's scale.", above=0)
    max_active: int = option(1000, "Verify at most this many phones at each frame.", least=1, most=2**28)


@dataclass(frozen=True)
class Sentence:
    words: tuple[str, ...]
    cost: float
    parse: str


@dataclass(frozen=True)
class Answer:
    sentences: list[Sentence]  # best first
    alignment: Alignment  # of the best


class LrDecoder:
    """Threads may share it. Each has its own parser."""

    def __init__(self, table: LrTable, options: LrOptions, durations: Durations | None = None) -> None:
        self._table, self._options, self._durations = table, options, durations
        self._own = threading.local()

    def _predictions(self, model: AcousticModel) -> Predictions:
        kept = getattr(self._own, "predictions", None)
        if kept is None or len(kept.steps) > _MOST_ARCS:
            costs = self._options.sil_prob, self._options.word_ins_penalty
            kept = self._own.predictions = Predictions(self._table, model.hmms, self._durations, *costs)
        return kept

    def __call__(self, model: AcousticModel, frames: Frames, ratios: Array | None = None) -> Answer:
        """`ratios` scale the durations for this utterance."""
        options, predictions, durations = self._options, self._predictions(model), self._durations
        if durations is not None and ratios is not None:
            durations = durations.scaled(ratios)
        penalties = Penalties.of(durations, options.duration_weight)
        blocks = model.scorer.log_likelihoods(frames, np.arange(len(model.hmms.self_loop), dtype=np.int32))
        scores = np.concatenate(list(blocks), dtype=np.float32)
        for wider in (1, _WIDER):
            beam, cap = wider * options.beam * options.lm_weight, wider * options.max_active
            found = verify(
                predictions, scores, penalties, Limits(options.lm_weight, beam, cap, options.nbest)
            )
            if ranked := self._ranked(predictions, found):
                paths = [_traced(found.hypotheses, number) for _, number, _ in ranked]
                sentences = [
                    _sentence(predictions, path, cost, ending)
                    for path, (cost, _, ending) in zip(paths, ranked, strict=True)
                ]
                return Answer(sentences, _alignment(predictions, paths[0], scores, sentences[0]))
        remedy = "" if durations is None else ", adapt the durations to its rate"
        raise UtteranceError(
            f"no sentence of the grammar fits it; check that its audio is whole{remedy}, or raise --beam"
        )

    def _ranked(self, predictions: Predictions, found: Verified) -> list[tuple[float, int, Ending]]:
        """The cost, last hypothesis and ending of the best path for each of the best sentences."""
        complete, last = [], found.hypotheses[found.last.start : found.last.stop]
        for number, (score, node) in zip(found.last, last[["score", "node"]].tolist(), strict=True):
            if (ending := predictions.ending(node)) is not None:
                complete.append((ending.cost - score / self._options.lm_weight, number, ending))
        best: dict[int, tuple[float, int, Ending]] = {}
        for one in sorted(complete, key=lambda one: one[:2]):
            best.setdefault(found.hypotheses["words"][one[1]], one)
        return list(best.values())[: self._options.nbest]


def _traced(hypotheses: Array, number: int) -> Array:
    numbers, parents = [], hypotheses["parent"]
    while number:
        numbers.append(number)
        number = parents[number]
    return hypotheses[numbers[::-1]]


def _sentence(predictions: Predictions, path: Array, cost: float, ending: Ending) -> Sentence:
    moves = [move for arc in path["arc"].tolist() if (move := predictions.steps[arc].move) is not None]
    parse = predictions.parser.tree(step for part in (*moves, ending) for step in part.steps)
    return Sentence(tuple(move.word for move in moves if move.word is not None), cost, parse)


def _alignment(predictions: Predictions, path: Array, scores: Array, sentence: Sentence) -> Alignment:
    states, lengths, start = [], [], 0
    for arc, end in path[["arc", "end"]].tolist():
        step, model = predictions.steps[arc], predictions.models[predictions.arcs["model"][arc]]
        pdfs = model[PDFS : PDFS + model[SIZE]]
        states += [(step.phone, step.position, state) for state in range(len(pdfs))]
        lengths.append(state_lengths(scores[start:end], pdfs, predictions.hmms.transitions))
        start = end
    return Alignment.from_states(np.array(states), np.concatenate(lengths), sentence.words)
