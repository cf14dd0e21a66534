"""Training a model for alignment, at a size that suits the amount of speech."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from speechkit.adapt.vtln.estimation import FamilyOptions
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.graph.context import PHONE
from speechkit.io.checkpoint import Checkpoint, checkpoint_beside
from speechkit.io.store import Store, fetch, open_store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures, memory_held
from speechkit.pipeline.passes import AdaptableModel, first_pass
from speechkit.pipeline.transcripts import Script
from speechkit.runtime.errors import InputError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import Alignment
from speechkit.training.examples import Example, Labels, even_alignment
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.statistics import UpdateOptions
from speechkit.training.gmm.trainer import ScheduleOptions, Trainer
from speechkit.training.tying import TreeOptions

log = logging.getLogger(__name__)

_START_FRAMES = 200_000  # the flat start takes the shortest utterances, up to this many frames
_SHORT = 4000  # frames; an even alignment of a longer utterance says little
_FRAMES_FOR_CONTEXT = 30_000
_FRAMES_PER_GAUSSIAN = 100
_FEW_FRAMES = 6000


def _even_start(
    utterances: Sequence[UtteranceFeatures], script: Script
) -> list[tuple[UtteranceFeatures, Alignment]]:
    """The shortest utterances, and any others that bring a phone which those lack."""
    found: list[tuple[UtteranceFeatures, Alignment]] = []
    frames, heard = 0, set[int]()
    for one in sorted(utterances, key=lambda one: len(one.frames)):
        length = len(one.frames)
        if length > _SHORT and frames >= _FRAMES_FOR_CONTEXT:
            break
        with suppress(UtteranceError):
            even = even_alignment(script.words[one.key], length, script.pronouncer, script.sil_prob > 0)
            phones = set(even.frames[:, PHONE].tolist())
            if frames < _START_FRAMES or not phones <= heard:
                found.append((one, even))
                frames, heard = frames + length, heard | phones
    if not found:
        raise InputError("every recording is too short for its transcript; check that they belong together")
    if sum(len(one.frames) for one, _ in found if len(one.frames) > _SHORT) > frames / 2:
        log.warning(
            "training starts from recordings of over %d s, and may well fail; "
            "mark some minutes of sentences in TextGrids, or give --model",
            _SHORT // 100,
        )
    return found


@contextmanager
def checkpoints_for(out: Path) -> Iterator[tuple[Checkpoint, Checkpoint]]:
    """One for monophones and one for triphones: in the folder `out`, or above it until it exists."""
    out = out.resolve()
    stem = next(folder for folder in (out, *out.parents) if folder.exists()) / out.name
    with checkpoint_beside(f"{stem}.mono") as mono, checkpoint_beside(f"{stem}.tri") as tri:
        yield mono, tri


def _example(one: UtteranceFeatures, alignment: Alignment, script: Script, store: Store) -> Example:
    """It shares the utterance's frames, which are stored already."""
    labels = Labels(one.key, one.speaker, script.words[one.key], alignment)
    whole = Example.kept(fetch(one.frames), labels, Store())
    return replace(whole, frames=one.frames, states=store.keep(alignment.frames))


def train_for_alignment(
    utterances: Sequence[UtteranceFeatures],
    history: History,
    script: Script,
    memory: int,
    jobs: int,
    checkpoints: tuple[Checkpoint, Checkpoint],
) -> GmmHmm:
    """Monophones and then, given five minutes of speech, triphones with speaker-adaptive training."""
    frames = sum(len(one.frames) for one in utterances)
    space = FeatureSpace(history, utterances[0].frames.shape[1], "the new model")
    gaussians = max(1, frames // _FRAMES_PER_GAUSSIAN)
    if frames < _FEW_FRAMES:
        log.warning(
            "%.0f s of speech is too little to train on well; add more, or give --model", frames / 100
        )

    def trained(
        start: Iterable[tuple[UtteranceFeatures, Alignment]], schedule: ScheduleOptions, leaves: int | None
    ) -> GmmHmm:
        flat = leaves is None
        # A store for each training, which would otherwise find what the last one had cached.
        with open_store(memory - memory_held(utterances), jobs) as store:
            examples = [_example(one, alignment, script, store) for one, alignment in start]
            if not examples:
                raise InputError(
                    "no utterance could be aligned; check the transcripts, or raise --retry-beam"
                )
            log.info("training %s on %d utterances", "monophones" if flat else "triphones", len(examples))
            trainer = Trainer(
                examples=examples,
                store=store,
                pronouncer=script.pronouncer,
                schedule=schedule,
                tree=TreeOptions(leaves=leaves),
                spaces=SpaceOptions(sat=not flat),
                warps=FamilyOptions(),
                update=UpdateOptions(),
                align=script.options,
                sil_prob=script.sil_prob,
                flat_start=flat,
                jobs=jobs,
            )
            with _quietly():
                return trainer.train(
                    space, FailureCounter(100, done=len(examples)), checkpoints[0 if flat else 1]
                )

    schedule = ScheduleOptions(gaussians=min(gaussians, 1000), iterations=25)
    model = trained(_even_start(utterances, script), schedule, None)
    if frames < _FRAMES_FOR_CONTEXT:
        return model
    schedule = ScheduleOptions(gaussians=min(gaussians, 10_000), iterations=14, realign_interval=6)
    return trained(first_pass(AdaptableModel(model), utterances, script.search, jobs), schedule, 2000)


@contextmanager
def _quietly() -> Iterator[None]:
    """The trainer's advice is about options that the user of a whole job does not have."""
    loggers = [logging.getLogger(f"speechkit.{name}") for name in ("training", "adapt", "runtime.failures")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
