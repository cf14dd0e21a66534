"""Choosing a new recogniser's features, size and search settings by its errors on held-out speech."""

import logging
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, lru_cache, partial
from pathlib import Path

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import GrammarFst
from speechkit.graph.hmm_graph import Graph
from speechkit.io.store import Store, StoredArray
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.ladder import quietly
from speechkit.pipeline.passes import first_pass, search_and_adapt
from speechkit.pipeline.recogniser.candidates import Candidate, Candidates
from speechkit.pipeline.recogniser.held_out import Errors, Split, choose, climb, is_better
from speechkit.pipeline.recogniser.stages import Stages
from speechkit.pipeline.searches import GraphSearch
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.logs import silenced
from speechkit.search.decoder import DecodeOptions

log = logging.getLogger(__name__)

_WEIGHT_STEP = 1.25
_PENALTY_STEP = 1.0  # nats
_BEAM, _MAX_ACTIVE = 12.0, 2000  # of a trial


@dataclass
class Corpus:
    """The frames, speakers, spoken words and alignments of utterances and of their noisy copies, by key."""

    files: Mapping[str, Path]
    speakers: Mapping[str, str]
    said: Mapping[str, Sequence[str]]
    originals: Mapping[str, str]  # of the copies
    store: Store
    _alignments: Mapping[str, StoredArray] = field(default_factory=dict)
    _held: tuple[Candidate, Sequence[UtteranceFeatures]] | None = None

    def features(self, kind: Candidate, keys: Collection[str], *, copies: bool) -> list[UtteranceFeatures]:
        """The features of the utterances `keys`, and maybe of their `copies`. Those of any other kind go."""
        if self._held is None or self._held[0] is not kind:
            for utterance in self._held[1] if self._held else ():
                self.store.release(utterance.frames)
            self._held = None
            made = kind.features(self.files, self.speakers, self.store)
            self._held = kind, sorted(made, key=lambda utterance: utterance.key)
        return [
            one
            for one in self._held[1]
            if one.key in keys or (copies and self.originals.get(one.key) in keys)
        ]

    @property
    def alignments(self) -> Mapping[str, StoredArray]:
        """The states of each aligned utterance. A copy has its original's."""
        own = self._alignments
        return {**own, **{copy: own[key] for copy, key in self.originals.items() if key in own}}

    def align(self, stages: Stages, model: GmmHmm, kind: Candidate, keys: Collection[str]) -> None:
        """Replace all alignments with those of the utterances `keys` by `model`."""
        for states in self._alignments.values():
            self.store.release(states)
        self._alignments = stages.align(model, self.features(kind, keys, copies=False), self.store)


@dataclass(frozen=True)
class Choice:
    """What the trials chose, the model that they chose it with, and its errors on the held-out speech."""

    kind: Candidate
    leaves: int
    search: DecodeOptions
    adapt: bool
    model: GmmHmm
    errors: Errors


def leaves_for(frames: int, words: int) -> int:
    """The tied states to try first for so many frames and distinct words. A few words have few contexts."""
    return max(2, round(min(1.3 * math.sqrt(frames), 50 * math.sqrt(words))))


class Trials:
    """Trains on one side of `split`, and counts errors on the other, with its noisy copies."""

    def __init__(
        self, corpus: Corpus, split: Split, stages: Stages, grammar: GrammarFst, *, sat: bool
    ) -> None:
        self._corpus, self._split, self._stages, self._grammar, self._sat = (
            corpus,
            split,
            stages,
            grammar,
            sat,
        )
        self._model = cache(self._train)
        self._graph = lru_cache(1)(self._compile)
        self._errors = cache(self._count)

    def _train(self, name: str, leaves: int) -> GmmHmm:
        kind = self._kinds[name]
        utterances = self._corpus.features(kind, self._split.training, copies=True)
        return self._stages.triphones(
            *(f"{name} {leaves}", utterances, kind.history, self._corpus.alignments, leaves),
            lda_dim=kind.lda_dim,
            sat=self._sat,
        )

    def _compile(self, name: str, leaves: int) -> Graph:
        aligner = self._stages.aligner
        return compile_graph(
            self._grammar, aligner.pronouncer, self._model(name, leaves).hmms, aligner.sil_prob
        )

    def _count(
        self, name: str, leaves: int, search: DecodeOptions, *, adapt: bool = False, copies: bool = True
    ) -> Errors:
        """The held-out errors of the model on the features `name` that has so many `leaves`."""
        corpus, jobs = self._corpus, self._stages.jobs
        model, decoder = (
            AdaptableModel(self._model(name, leaves)),
            GraphSearch(self._graph(name, leaves), search),
        )
        utterances = corpus.features(self._kinds[name], self._split.held_out, copies=copies)
        with quietly(), silenced("speechkit.search"):
            if adapt:
                uncounted = FailureCounter(100, done=len(utterances))
                results = search_and_adapt(
                    model, utterances, decoder, uncounted, corpus.store, jobs, adapt=True
                )
                found = {key: result.text.split() for key, result in results}
            else:
                found = {
                    one.key: list(path.words) for one, path in first_pass(model, utterances, decoder, jobs)
                }
        return Errors.count({one.key: corpus.said[one.key] for one in utterances}, found)

    def _bootstrap(self, first: Candidate, leaves: int) -> None:
        """Align the training speech, with monophones and then with rough triphones."""
        corpus, stages, keys = self._corpus, self._stages, self._split.training
        utterances = corpus.features(first, keys, copies=False)
        log.info("training monophones and rough triphones on %d utterances", len(utterances))
        corpus.align(stages, stages.monophones(utterances, first.history), first, keys)
        rough = stages.triphones("rough", utterances, first.history, corpus.alignments, leaves)
        corpus.align(stages, rough, first, keys)

    def run(self, candidates: Candidates, leaves: int) -> Choice:
        """Choose the features, the tied states from `leaves` on, the weight, the penalty and adaptation."""
        self._kinds = {kind.name: kind for kind in candidates.kinds}
        self._bootstrap(candidates.first, leaves)
        search = DecodeOptions(lm_weight=candidates.lm_weight, beam=_BEAM, max_active=_MAX_ACTIVE)

        @cache
        def logged(name: str, leaves: int) -> Errors:
            errors = self._errors(name, leaves, search)
            log.info("%s, %d tied states: %.1f%% errors in a trial", name, leaves, errors.rate)
            return errors

        name = choose(list(self._kinds), lambda name: logged(name, leaves))
        leaves = choose([leaves, round(1.6 * leaves), round(leaves / 1.6)], partial(logged, name))
        weight = climb(
            search.lm_weight,
            [lambda weight: round(weight * _WEIGHT_STEP), lambda weight: round(weight / _WEIGHT_STEP)],
            lambda weight: self._errors(name, leaves, replace(search, lm_weight=weight)),
        )
        search = replace(search, lm_weight=weight)
        penalty = climb(
            0.0,
            [lambda penalty: penalty + _PENALTY_STEP, lambda penalty: penalty - _PENALTY_STEP],
            lambda penalty: self._errors(name, leaves, replace(search, word_ins_penalty=penalty)),
        )
        search = DecodeOptions(lm_weight=weight, word_ins_penalty=penalty)
        plain, adapted = (
            self._errors(name, leaves, search, adapt=one, copies=False) for one in (False, True)
        )
        adapt = not is_better(plain, adapted)
        model = self._model(name, leaves)
        return Choice(self._kinds[name], leaves, search, adapt, model, adapted if adapt else plain)
