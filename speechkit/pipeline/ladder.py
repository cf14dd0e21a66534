"""Training a model for alignment, at a size that suits the amount of speech."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace

import numpy as np

from speechkit import adapt, training
from speechkit.adapt.adaptable import AdaptableModel
from speechkit.features.history import EMBEDDINGS, History
from speechkit.features.space import FeatureSpace
from speechkit.graph.context import PHONE
from speechkit.graph.transcripts import Transcripts
from speechkit.io.checkpoint import Checkpoint
from speechkit.io.store import Store, fetch, open_store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.phones import SILENCE
from speechkit.pipeline.features import UtteranceFeatures, memory_held
from speechkit.pipeline.passes import first_pass
from speechkit.pipeline.searches import ForcedAligner
from speechkit.runtime import failures
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.logs import silenced
from speechkit.search.alignment import Alignment
from speechkit.training.examples import Example, Labels, even_alignment
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.trainer import GmmTrainer, ScheduleOptions
from speechkit.training.tying import TreeOptions

log = logging.getLogger(__name__)

_START_FRAMES = 200_000  # the flat start takes the shortest utterances, up to this many frames
_SHORT = 4000  # frames; an even alignment of a longer utterance says little
FRAMES_FOR_CONTEXT = 30_000  # the least that triphones are trained on
FRAMES_PER_GAUSSIAN = 100
_LOUD_PAUSE = 10  # frames of an utterance's pauses that are as loud as speech, from which it is suspect
_LEAST_SCREENED = 3000  # frames; a model of fewer does not know a pause from a word


def flat_start(
    utterances: Sequence[UtteranceFeatures], aligner: ForcedAligner
) -> list[tuple[UtteranceFeatures, Alignment]]:
    """The utterances that monophones start from, each with its frames shared evenly among its states.

    They are the shortest ones, and any others that bring a phone which those lack.
    """
    chosen: list[tuple[UtteranceFeatures, Alignment]] = []
    frames, seen_phones = 0, set[int]()
    for utterance in sorted(utterances, key=lambda utterance: len(utterance.frames)):
        length, words = len(utterance.frames), aligner.transcripts.words_of(utterance.key)
        if length > _SHORT and frames >= FRAMES_FOR_CONTEXT:
            break
        with suppress(UtteranceError):
            alignment = even_alignment(words, length, aligner.pronouncer, aligner.sil_prob > 0)
            phones = set(alignment.frames[:, PHONE].tolist())
            if frames < _START_FRAMES or not phones <= seen_phones:
                chosen.append((utterance, alignment))
                frames, seen_phones = frames + length, seen_phones | phones
    if not chosen:
        raise InputError("every recording is too short for its transcript; check that they belong together")
    return chosen


def aligned_example(
    utterance: UtteranceFeatures, alignment: Alignment, transcripts: Transcripts, store: Store
) -> Example:
    """The trainer's example for an aligned utterance. It shares the frames, which are stored already."""
    labels = Labels(utterance.key, utterance.speaker, transcripts.words_of(utterance.key), alignment)
    in_memory = Example.stored(fetch(utterance.frames), labels, Store())
    return replace(in_memory, frames=utterance.frames, states=store.keep(alignment.frames))


def _loud_pauses(aligned: Iterable[tuple[UtteranceFeatures, Alignment]]) -> dict[str, int]:
    """For each utterance, how many frames of its pauses are louder than half of those in its words.

    Loudness is the first column of the features, which is c0.
    """
    counts = {}
    for utterance, alignment in aligned:
        loudness, is_pause = fetch(utterance.frames)[:, 0], alignment.frames[:, PHONE] == SILENCE
        if not is_pause.all():
            counts[utterance.key] = int((loudness[is_pause] > np.median(loudness[~is_pause])).sum())
    return counts


def train_for_alignment(
    utterances: Sequence[UtteranceFeatures],
    history: History,
    aligner: ForcedAligner,
    memory: int,
    jobs: int,
    checkpoints: tuple[Checkpoint, Checkpoint],
) -> tuple[GmmHmm, float]:
    """Train a GMM-HMM on `utterances`, whose features have `history`, and the transcripts of `aligner`.

    Monophones come first. Given five minutes of speech, triphones with speaker-adaptive training follow.
    `memory` is in bytes, and includes what the utterances hold.

    Silence would learn any speech that a transcript lacks, and then hide it. So if the first monophones find
    loud pauses, training starts again without those utterances, though with at least half of all. The share
    of the ones trained on that still have such pauses is returned too.
    """
    frames = sum(len(utterance.frames) for utterance in utterances)
    space = FeatureSpace(history, utterances[0].frames.shape[1], "the new model")
    gaussians = max(1, frames // FRAMES_PER_GAUSSIAN)

    def train(
        start: Iterable[tuple[UtteranceFeatures, Alignment]],
        schedule: ScheduleOptions,
        leaves: int | None,
        checkpoint: Checkpoint | None,
    ) -> GmmHmm:
        """One stage from the alignments `start`: triphones with so many `leaves`, or else monophones."""
        flat = leaves is None
        # A store for each training, which would otherwise find what the last one had cached.
        with open_store(memory - memory_held(utterances), jobs) as store:
            examples = [
                aligned_example(utterance, alignment, aligner.transcripts, store)
                for utterance, alignment in start
            ]
            if not examples:
                raise InputError(
                    "no utterance could be aligned; check the transcripts, or raise --retry-beam"
                )
            log.info("training %s on %d utterances", "monophones" if flat else "triphones", len(examples))
            trainer = GmmTrainer(
                examples=examples,
                store=store,
                pronouncer=aligner.pronouncer,
                schedule=schedule,
                tree=TreeOptions(leaves=leaves),
                spaces=SpaceOptions(sat=not flat),
                align=aligner.options,
                sil_prob=aligner.sil_prob,
                flat_start=flat,
                jobs=jobs,
            )
            with quietly():
                return trainer.train(space, failures.FailureCounter(100, done=len(examples)), checkpoint)

    schedule = ScheduleOptions(gaussians=min(gaussians, 1000), iterations=25)
    model = train(flat_start(utterances, aligner), schedule, None, checkpoints[0])
    if frames < _LEAST_SCREENED:
        return model, 0.0
    has_c0 = history.steps[0].name != EMBEDDINGS
    loud = _loud_pauses(first_pass(AdaptableModel(model), utterances, aligner, jobs)) if has_c0 else {}
    suspects = sorted((key for key in loud if loud[key] >= _LOUD_PAUSE), key=lambda key: -loud[key])
    left_out = set(suspects[: len(loud) // 2])
    sound = [utterance for utterance in utterances if utterance.key not in left_out]
    if left_out:
        log.info("training again without utterances whose pauses are as loud as speech (%d)", len(left_out))
        model = train(flat_start(sound, aligner), schedule, None, None)
    if frames >= FRAMES_FOR_CONTEXT:
        schedule = ScheduleOptions(gaussians=min(gaussians, 10_000), iterations=14, realign_interval=6)
        model = train(first_pass(AdaptableModel(model), sound, aligner, jobs), schedule, 2000, checkpoints[1])
    return model, (len(suspects) - len(left_out)) / len(sound)


def quietly() -> AbstractContextManager[None]:
    """Silence the progress lines and warnings of training, which name options that a whole job lacks."""
    return silenced(training.__name__, adapt.__name__, failures.__name__)
