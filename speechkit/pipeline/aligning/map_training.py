"""Training a model that fits roughly already, on as much or as little speech as there is."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.aligning.excerpts import Excerpt, TrainingSpeech, sure_excerpts
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.parallel import map_ordered
from speechkit.search.aligner import align_frames
from speechkit.training.gmm.map_update import map_update
from speechkit.training.gmm.statistics import GmmStats, add_adapted_frames

log = logging.getLogger(__name__)

_SECTION = 30_000  # frames of a long recording that share a transform
_SEARCHES, _UPDATES = 1, 3


def _by_speaker(excerpts: Sequence[Excerpt]) -> list[list[Excerpt]]:
    """The excerpts of each speaker, and of each section of a long recording, whose speakers may change."""
    groups = defaultdict(list)
    for excerpt in excerpts:
        utterance = excerpt.utterance
        count = round(len(utterance.frames) / _SECTION)
        section = utterance.key, excerpt.first * count // len(utterance.frames)
        groups[section if count > 1 else (utterance.speaker, -1)].append(excerpt)
    return list(groups.values())


def _update(prior: GmmHmm, model: GmmHmm, speakers: list[list[Excerpt]], speech: TrainingSpeech) -> GmmHmm:
    """One round of training: adapt `model` to each speaker, realign their excerpts in place, and update."""
    adaptable, pronouncer = AdaptableModel(model), speech.vocabulary.pronouncer(model.hmms.phones)

    def accumulate(excerpts: list[Excerpt]) -> tuple[GmmStats, GmmStats]:
        entries = [excerpt.entry for excerpt in excerpts]
        aligned = zip(entries, (excerpt.alignment for excerpt in excerpts), strict=True)
        transform = adaptable.estimate(excerpts[0].utterance.speaker, aligned)
        adapted = transform.apply_to(model) if transform else model
        stats = GmmStats.empty(model.gmms), GmmStats.empty(model.gmms)
        for number, (excerpt, entry) in enumerate(zip(excerpts, entries, strict=True)):
            graph = transcript_graph(excerpt.alignment.words, pronouncer, model.hmms, speech.sil_prob)
            with suppress(UtteranceError):
                alignment = align_frames(adapted, graph, entry.array, speech.search)
                excerpts[number] = replace(
                    excerpt, alignment=replace(alignment, words=excerpt.alignment.words)
                )
                add_adapted_frames(*stats, adapted.gmms, entry.array, alignment.occupancy(model.hmms))
        return stats

    adapted, unadapted = GmmStats.empty(model.gmms), GmmStats.empty(model.gmms)
    for stats in map_ordered(accumulate, speakers, jobs=speech.jobs):
        adapted += stats[0]
        unadapted += stats[1]
    return map_update(prior, adapted, unadapted)


def train_from(start: GmmHmm, speech: TrainingSpeech) -> GmmHmm:
    """`start`, moved towards `speech` as far as the amount of it bears."""
    model = start
    for _ in range(_SEARCHES):
        excerpts = sure_excerpts(model, speech)
        log.info("training on %d words", sum(len(e.alignment.words) for e in excerpts))
        speakers = _by_speaker(excerpts)
        for _ in range(_UPDATES):
            model = _update(start, model, speakers, speech)
    return model
