"""Training a GMM-HMM: a tree from the first alignments, then rounds of EM and of splitting Gaussians."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from speechkit.arrays import Array
from speechkit.errors import InputError, UtteranceError, first_few
from speechkit.features.history import History
from speechkit.models.gmm import Gmms
from speechkit.models.gmm_hmm import GmmHmm
from speechkit.models.hmm import Hmms
from speechkit.models.phones import UNKNOWN
from speechkit.models.tree import UNKNOWN_PDF
from speechkit.options import Options, option
from speechkit.parallel import map_sum
from speechkit.progress import track
from speechkit.search.aligner import AlignOptions, align_frames, expected_occupancy
from speechkit.search.forward_backward import Occupancy
from speechkit.search.graph import Graph
from speechkit.search.pronouncer import Pronouncer
from speechkit.search.transcripts import transcript_graph
from speechkit.seeding import keyed_rng
from speechkit.tally import Tally
from speechkit.training import context_statistics, gmm_statistics
from speechkit.training.examples import Chunk, Example
from speechkit.training.gmm_statistics import GmmStats, UpdateOptions, pdf_occupancy
from speechkit.training.mixing import split_gaussians
from speechkit.training.tying import TreeOptions, grow_tree, monophone_tree

log = logging.getLogger(__name__)

_FIRST_SELF_LOOP = 0.75
_GROWING = 0.75  # the share of the iterations in which Gaussians are added
_SETTLING = 10  # after a flat start, this many iterations all realign
_POOLED_STEP = 23  # the unknown word also learns from one frame of speech in this many
_LEAST_VARIANCE = 1e-6  # for a dimension that never varies


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    gaussians: int = option(
        1000, "Gaussians in all, if there are frames enough. Each state gets one.", least=1
    )
    iterations: int = option(30, "Rounds of re-estimation.", least=1)
    method: str = option(
        "viterbi", "Learn from the best path, or from all paths.", choices=("viterbi", "baum-welch")
    )
    realign_interval: int = option(
        5, "Iterations between realignments. The first 10 after a flat start all realign.", least=1
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    schedule: ScheduleOptions
    tree: TreeOptions
    update: UpdateOptions
    align: AlignOptions
    sil_prob: float
    flat_start: bool
    seed: int = 0
    jobs: int = 1


class _Worker:
    """One chunk, with its graphs and its latest occupancies."""

    def __init__(self, chunk: Chunk, hmms: Hmms, pronouncer: Pronouncer, settings: Settings) -> None:
        self.chunk = chunk
        self.faults: dict[str, UtteranceError] = {}
        self._pronouncer, self._settings = pronouncer, settings
        self._graphs: dict[str, Graph] = {}
        self.occupancy = self._joined([example.alignment.occupancy(hmms) for example in chunk.examples])

    def _joined(self, parts: Sequence[Occupancy]) -> Occupancy:
        return Occupancy.joined(parts, self.chunk.offsets)

    def _aligned(self, model: GmmHmm, example: Example) -> Occupancy:
        settings = self._settings
        if example.key not in self._graphs:
            self._graphs[example.key] = transcript_graph(
                example.words, self._pronouncer, model.hmms, settings.sil_prob
            )
        task = (model, self._graphs[example.key], example.frames, settings.align)
        try:
            if settings.schedule.method == "viterbi":
                return align_frames(*task).occupancy(model.hmms)
            return expected_occupancy(*task)
        except UtteranceError as fault:
            self.faults[example.key] = fault
            return Occupancy.empty()

    def realign(self, model: GmmHmm) -> None:
        self.faults = {}
        self.occupancy = self._joined([self._aligned(model, example) for example in self.chunk.examples])

    def accumulate(self, model: GmmHmm) -> GmmStats:
        """The unknown word learns from a sample of all speech, in case no word is unknown."""
        own = self.occupancy
        stats = gmm_statistics.accumulate(model.gmms, self.chunk.frames, own)
        silence = -1 - model.hmms.tree.roots[: model.hmms.phones.first_state[UNKNOWN]]
        pooled = np.flatnonzero(own.times % _POOLED_STEP == 0)
        pooled = pooled[~np.isin(own.pdfs[pooled], silence)]
        weights = own.weights[pooled]
        sample = Occupancy(own.times[pooled], np.full(len(pooled), UNKNOWN_PDF), weights, weights / 10)
        extra = gmm_statistics.accumulate(model.gmms, self.chunk.frames, sample)
        return stats + replace(extra, log_likelihood=0.0, frames=0.0)


def _first_model(
    chunks: Sequence[Chunk], pronouncer: Pronouncer, history: History, settings: Settings
) -> tuple[GmmHmm, Array]:
    """A model whose every state is the Gaussian of all frames, and that Gaussian's variance."""
    phones = pronouncer.phones

    def accumulate(chunk: Chunk) -> context_statistics.ContextStats:
        return context_statistics.accumulate(chunk.frames, [one.alignment for one in chunk.examples], phones)

    stats = map_sum(accumulate, chunks, jobs=settings.jobs)
    total = stats.moments.sum(axis=0)
    mean, square = np.split(total[1:] / total[0], 2)
    variance = np.maximum(square - mean**2, _LEAST_VARIANCE * np.maximum(square, 1))
    if settings.flat_start:  # an even alignment meets only first pronunciations
        words = {word for chunk in chunks for example in chunk.examples for word in example.words}
        tree = monophone_tree(phones, pronouncer.states_in(words))
    else:
        tree = grow_tree(stats, phones, settings.update.variance_floor * variance, settings.tree)
    untrained = np.flatnonzero(tree.roots[phones.first_state[:-1]] == -1 - UNKNOWN_PDF)[1:]
    if len(untrained):
        log.warning(
            "the training speech lacks %s, so a general model of speech stands in; add words that have them",
            first_few(phones.names[phone] for phone in untrained),
        )
    count = tree.pdf_count
    gmms = Gmms(
        np.arange(count + 1, dtype=np.int32),
        np.ones(count, np.float32),
        *(np.tile(row.astype(np.float32), (count, 1)) for row in (mean, variance)),
    )
    return GmmHmm(Hmms(phones, tree, np.full(count, _FIRST_SELF_LOOP, np.float32)), gmms, history), variance


def train(
    chunks: Sequence[Chunk], pronouncer: Pronouncer, history: History, settings: Settings, tally: Tally
) -> GmmHmm:
    """An utterance that fails to align sits out until the next try. If it fails the last, it is skipped."""
    schedule = settings.schedule
    model, variance = _first_model(chunks, pronouncer, history, settings)
    workers = [_Worker(chunk, model.hmms, pronouncer, settings) for chunk in chunks]
    states = model.hmms.tree.pdf_count
    growing = max(1, round(_GROWING * schedule.iterations))

    def expect(model: GmmHmm, realign: bool, worker: _Worker) -> GmmStats:
        if realign:
            worker.realign(model)
        return worker.accumulate(model)

    for iteration in track(range(schedule.iterations + 1), "iterations", schedule.iterations + 1):
        settling = settings.flat_start and iteration <= _SETTLING
        realign = iteration > 0 and (settling or iteration % schedule.realign_interval == 0)
        stats = map_sum(partial(expect, model, realign), workers, jobs=settings.jobs)
        if stats.frames == 0:
            raise InputError("no utterance could be aligned; check the transcripts, or raise --retry-beam")
        if iteration > 0:
            log.info(
                "iteration %d: %d states, %d Gaussians, log-likelihood %.4f per frame over %.0f frames",
                *(
                    iteration,
                    states,
                    len(model.gmms.weights),
                    stats.log_likelihood / stats.frames,
                    stats.frames,
                ),
            )
        occupancy = pdf_occupancy(model.gmms, stats)
        model = gmm_statistics.solve(model, stats, variance, settings.update)
        if 0 < iteration <= growing and iteration < schedule.iterations:
            target = states + (schedule.gaussians - states) * iteration // growing
            rng = keyed_rng(settings.seed, str(iteration))
            model = replace(model, gmms=split_gaussians(model.gmms, occupancy, target, rng))
    for worker in workers:
        for key, fault in worker.faults.items():
            tally.retract(key, fault)
    tally.check()
    return model
