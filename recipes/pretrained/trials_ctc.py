"""Rescoring a GMM's hypotheses with the CTC head of the network whose layers it was trained on."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import torch

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.graph.hmm_graph import Graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.language.ngram.arpa import NgramModel
from speechkit.models.given_scores import GivenScores
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.recognising.ctc import CtcRecogniser
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.seeding import keyed_rng
from speechkit.search.decoder import DecodeOptions, decode_frames

DRAWS = 12  # searches with perturbed scores, which stand in for an N-best search
SPREAD = 8.0  # nats: the deviation of what is added to a tied state's score, throughout an utterance


@dataclass(frozen=True)
class Hypothesis:
    """Words with their costs, in nats at the language model's scale."""

    words: Sequence[str]
    gmm: float  # with the language model's
    ctc: float


def best(hypotheses: Iterable[Hypothesis], ctc_weight: float) -> Sequence[str]:
    """The words whose two costs have the least weighted sum."""
    return min(hypotheses, key=lambda one: one.gmm + ctc_weight * one.ctc).words


@dataclass(frozen=True)
class Rescorer:
    """Lists what the GMM or the head might answer, and scores each answer with both."""

    model: GmmHmm
    graph: Graph
    pronouncer: Pronouncer
    ngrams: NgramModel
    head: CtcRecogniser
    search: DecodeOptions

    def __call__(self, utterance: UtteranceFeatures, logits: Array) -> list[Hypothesis]:
        """The hypotheses for `utterance`, given the head's (frames, tokens) `logits`."""
        given, pdfs = GivenScores(self.model.hmms), np.arange(self.model.hmms.tree.pdf_count, dtype=np.int32)
        model, frames = AdaptableModel(self.model).resolver()(utterance.entry)
        scores = np.concatenate(list(model.scorer.log_likelihoods(frames, pdfs)))
        offsets = SPREAD * keyed_rng(0, utterance.key).standard_normal((DRAWS, len(pdfs)), np.float32)
        answers = [decode_frames(given, self.graph, scores + row, self.search).words for row in (0, *offsets)]
        with suppress(UtteranceError):
            answers.append([word.text for word in self.head(logits)[0].words])
        posteriors, hypotheses = torch.from_numpy(logits).log_softmax(1), []
        for words in dict.fromkeys(map(tuple, answers)):
            graph = transcript_graph(words, self.pronouncer, self.model.hmms, 0.5)
            with suppress(UtteranceError):
                path = decode_frames(given, graph, scores, replace(self.search, allow_partial=False))
                cost = path.cost - math.log(10) * self.ngrams.log10_sentence(words)
                hypotheses.append(Hypothesis(words, cost, self._ctc_cost(words, posteriors)))
        return hypotheses or [Hypothesis(answers[0], 0.0, 0.0)]

    def _ctc_cost(self, words: Sequence[str], posteriors: torch.Tensor) -> float:
        """-log P(the spelling of `words`), summed over its paths through (frames, tokens) `posteriors`."""
        tokens = self.head.tokens
        numbers = {**tokens.spelling_tokens, " ": tokens.delimiter}
        spelling = [numbers[letter] for letter in " ".join(words).upper() if letter in numbers]
        target = torch.tensor(spelling, dtype=torch.long)
        lengths = (len(posteriors),), (len(target),)
        return float(torch.nn.functional.ctc_loss(posteriors, target, *lengths, tokens.blank, "sum"))
