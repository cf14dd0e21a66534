"""Training a model that fits roughly already, on as much or as little speech as there is."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.adapt.transform import SpeakerTransform
from speechkit.graph.context import PHONE, POSITION, STATE
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.phones import SILENCE, Position
from speechkit.pipeline.aligning.vocabulary import Vocabulary
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.new_model.excerpts import Excerpt, TrainingSpeech, sure_excerpts
from speechkit.pipeline.passes import store_transform
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import UtteranceError
from speechkit.runtime.parallel import map_ordered
from speechkit.runtime.progress import track
from speechkit.search.aligner import align_frames
from speechkit.search.alignment import Alignment
from speechkit.training.gmm.map_update import map_update
from speechkit.training.gmm.statistics import GmmStats, add_adapted_frames

log = logging.getLogger(__name__)

_SECTION = 30_000  # frames of a long recording that share a transform
_MOST_FRAMES = 360_000  # an hour; the Gaussians are too few to gain from more
_SEARCHES, _UPDATES = 2, 4  # the most searches for sure words, and the updates after each
_MOST_WORDS = 0.8  # the share of sure words with which no further search is made
_FEW_WORDS = 5
_FADING = 12  # frames


def _by_speaker(excerpts: Sequence[Excerpt]) -> list[list[Excerpt]]:
    """The excerpts of each speaker, and of each section of a long recording, whose speakers may change."""
    groups = defaultdict(list)
    for excerpt in excerpts:
        utterance = excerpt.utterance
        count = round(len(utterance.frames) / _SECTION)
        section = utterance.key, excerpt.first * count // len(utterance.frames)
        groups[section if count > 1 else (utterance.speaker, -1)].append(excerpt)
    return list(groups.values())


@dataclass(frozen=True)
class _Speaker:
    """Excerpts that share a transform, and a function that fetches it if they had speech enough for one."""

    excerpts: Sequence[Excerpt]
    transform: Callable[[], SpeakerTransform] | None


def _adapt(model: GmmHmm, excerpts: Sequence[Excerpt], speech: TrainingSpeech) -> list[_Speaker]:
    """The speakers of `excerpts`, each with the transform that adapts `model` to them."""
    adaptable, groups = AdaptableModel(model), _by_speaker(excerpts)

    def estimate(group: Sequence[Excerpt]) -> SpeakerTransform | None:
        return adaptable.estimate(group[0].utterance.speaker, ((one.entry, one.alignment) for one in group))

    return [
        _Speaker(group, store_transform(transform, speech.store) if transform else None)
        for group, transform in zip(groups, map_ordered(estimate, groups, jobs=speech.jobs), strict=True)
    ]


def _is_edge(alignment: Alignment) -> Array:
    """(time,) True for the frames of a pause that closely follow a word, and of each word's first state.

    A silence that learnt the former would take more of each word's faint end in every round. A faint first
    phone that learnt the latter would take more of the pause before it.
    """
    frames = alignment.frames
    is_pause, times = frames[:, PHONE] == SILENCE, np.arange(len(frames))
    since_word = times - np.maximum.accumulate(np.where(is_pause, -_FADING - 1, times))
    opens_word = np.isin(frames[:, POSITION], (Position.BEGIN, Position.SINGLE)) & (frames[:, STATE] == 0)
    return (is_pause & (since_word <= _FADING)) | opens_word


def _statistics(
    model: GmmHmm, speakers: Sequence[_Speaker], speech: TrainingSpeech
) -> tuple[GmmStats, GmmStats]:
    """Realign the excerpts with `model`, and give the statistics of their adapted and unadapted frames."""
    pronouncer = speech.vocabulary.pronouncer(model.hmms.phones)

    def accumulate(speaker: _Speaker) -> tuple[GmmStats, GmmStats]:
        adapted = speaker.transform().apply_to(model) if speaker.transform else model
        stats = GmmStats.empty(model.gmms), GmmStats.empty(model.gmms)
        for excerpt in speaker.excerpts:
            graph = transcript_graph(excerpt.alignment.words, pronouncer, model.hmms, speech.sil_prob)
            with suppress(UtteranceError):
                frames = excerpt.entry.array
                alignment = align_frames(adapted, graph, frames, speech.search)
                add_adapted_frames(
                    *stats, adapted.gmms, frames, alignment.occupancy(model.hmms).only(~_is_edge(alignment))
                )
        return stats

    adapted, unadapted = GmmStats.empty(model.gmms), GmmStats.empty(model.gmms)
    for stats in map_ordered(accumulate, speakers, jobs=speech.jobs):
        adapted += stats[0]
        unadapted += stats[1]
    return adapted, unadapted


def pool_brief_speakers(
    utterances: Sequence[UtteranceFeatures], vocabulary: Vocabulary
) -> list[UtteranceFeatures]:
    """`utterances`, with one speaker in place of all who have only a few words each.

    So few words can neither adapt a model, nor show that a fit which is only fair is more than chance.
    """
    counts = Counter[str]()
    for utterance in utterances:
        counts[utterance.speaker] += len(vocabulary.texts[utterance.key].words)
    brief = {speaker for speaker, count in counts.items() if count < _FEW_WORDS}
    pool = min(brief, default="")
    return [replace(one, speaker=pool) if one.speaker in brief else one for one in utterances]


def even_sample(utterances: Sequence[UtteranceFeatures]) -> Sequence[UtteranceFeatures]:
    """Evenly spread `utterances` of about _MOST_FRAMES in all, or all of them if they have no more."""
    share = _MOST_FRAMES / sum(len(one.frames) for one in utterances)
    count = min(len(utterances), math.ceil(share * len(utterances)))
    return [utterances[(2 * number + 1) * len(utterances) // (2 * count)] for number in range(count)]


def train_from(start: GmmHmm, speech: TrainingSpeech) -> GmmHmm:
    """`start`, a model from speaker-adaptive training, moved towards `speech` as far as its amount bears.

    It learns only from the words that it is sure of. If those are few, it then looks for more.
    """
    speech, model = replace(speech, utterances=even_sample(speech.utterances)), start
    total, learnt = sum(len(speech.vocabulary.texts[one.key].words) for one in speech.utterances), 0
    for _ in range(_SEARCHES):
        excerpts = sure_excerpts(model, speech)
        found = sum(len(excerpt.alignment.words) for excerpt in excerpts)
        if found <= learnt:
            break
        log.info("training on the words that were surely found: %d of %d", found, total)
        speakers, learnt = _adapt(model, excerpts, speech), found
        for _ in track(range(_UPDATES), "iterations", _UPDATES):
            model = map_update(start, *_statistics(model, speakers, speech))
        if learnt >= _MOST_WORDS * total:
            break
    if not learnt:
        log.info("no word was found surely enough to train on, so the model stays as it started")
    return model
