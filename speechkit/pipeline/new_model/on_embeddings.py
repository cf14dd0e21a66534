"""A second model for rough recordings, trained on a network's hidden layer from the first one's alignment."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from speechkit.corpus.datadir import AudioIndex
from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions
from speechkit.features.front_ends.embeddings import EmbeddingFrontEnd, EmbeddingOptions
from speechkit.features.history import EMBEDDINGS
from speechkit.features.pretrained.checkpoint import find_checkpoint
from speechkit.features.pretrained.components import with_principal_components
from speechkit.features.replay import Replay
from speechkit.features.space import FeatureSpace
from speechkit.io.audio.reading import AudioOptions
from speechkit.io.store import Store, fetch_rows, open_store
from speechkit.models.files import StoredModel
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures, compute_features, memory_held
from speechkit.pipeline.ladder import FRAMES_FOR_CONTEXT, FRAMES_PER_GAUSSIAN, quietly
from speechkit.pipeline.new_model.excerpts import Excerpt, TrainingSpeech, sure_excerpts
from speechkit.pipeline.new_model.map_training import even_sample
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.training.examples import Example, Labels
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.trainer import GmmTrainer, ScheduleOptions
from speechkit.training.tying import TreeOptions

log = logging.getLogger(__name__)

_DIM = 40  # principal components
_LEAST_FRAMES = 6000  # of sure words; with fewer, many phones have too few frames for a model of their own


def choose_layer(network: str, start: StoredModel | None) -> EmbeddingOptions:
    """The options for the middle layer of `network`. It raises if the model `start` cannot lead to them."""
    if start is not None and start.space.history.steps[0].name == EMBEDDINGS:
        raise OptionError(f"{start.name} was trained on embeddings already; leave out --embeddings")
    if start is not None and not (isinstance(start, GmmHmm) and np.isclose(start.history.frame_shift, 0.01)):
        raise OptionError(
            f"--embeddings starts from a GMM with 10 ms frames, not {start.name}; leave one out"
        )
    checkpoint = find_checkpoint(network)
    options = EmbeddingOptions(model=network, layer=str(checkpoint.depth // 2))
    return EmbeddingFrontEnd(options).options


def train_on_embeddings(
    start: GmmHmm,
    speech: TrainingSpeech,
    layer: EmbeddingOptions,
    index: AudioIndex,
    speakers: Mapping[str, str],
    audio: AudioOptions,
    memory: int,
) -> tuple[GmmHmm, list[UtteranceFeatures]] | None:
    """A model on `layer`, from the words of `speech` that `start` is sure of, and the utterances' features.

    `index` and `audio` say where the utterances' sound is. With too few such words, it warns and gives None.
    """
    excerpts = sure_excerpts(start, replace(speech, utterances=even_sample(speech.utterances)))
    if (frames := sum(len(one.alignment.frames) for one in excerpts)) < _LEAST_FRAMES:
        log.warning(
            "--embeddings needs %d s of surely aligned speech to train on, and there are %d s, "
            "so these are the ordinary alignments; add recordings",
            *(_LEAST_FRAMES // 100, frames // 100),
        )
        return None
    log.info(
        "training on layer %s of %s, from %.1f min of sure words", layer.layer, layer.model, frames / 6000
    )
    dim = min(_DIM, EmbeddingFrontEnd(layer).dim)
    layer = with_principal_components(layer, dim, index, str(index.folder), audio=audio, jobs=speech.jobs)
    history = EmbeddingFrontEnd(layer).history(channel=start.history.steps[0].notes.get("channel", -1))
    history = history.then(DeltaOptions(delta_order=1, delta_window=1).step())
    history = history.then(CmvnOptions(norm_vars=True).step(per="speaker"))
    replay, failures = Replay(history, "the speech"), FailureCounter(100)
    replay.audio = audio
    made, _ = compute_features(
        index, speakers, replay, failures, speech.store, speech.jobs, skip_long_pauses=True
    )
    for key, reason in failures.reasons.items():
        raise InputError(f"{key} could not be read a second time: {reason}")
    speaker_of = {one.key: one.speaker for one in speech.utterances}
    utterances = [replace(one, speaker=speaker_of[one.key]) for one in made]

    has_context = frames >= FRAMES_FOR_CONTEXT
    gaussians = min(frames // FRAMES_PER_GAUSSIAN, 10_000 if has_context else 1000)
    offset = round((start.history.boundary_delay - history.boundary_delay) / history.frame_shift)
    held = memory_held(speech.utterances) + memory_held(utterances)
    with open_store(memory - held, speech.jobs) as store, quietly():
        examples = list(_examples(excerpts, utterances, offset, store))
        trainer = GmmTrainer(
            examples=examples,
            store=store,
            pronouncer=speech.vocabulary.pronouncer(start.hmms.phones),
            # A layer hears far to each side, so each realignment lets the boundaries drift.
            schedule=ScheduleOptions(gaussians=gaussians, iterations=10, realign_interval=11),
            tree=TreeOptions(leaves=2000 if has_context else None),
            spaces=SpaceOptions(),
            align=speech.search,
            sil_prob=speech.sil_prob,
            flat_start=False,
            jobs=speech.jobs,
        )
        space = FeatureSpace(history, utterances[0].frames.shape[1], "the new model")
        model = trainer.train(space, FailureCounter(100, done=len(examples)))
    return model, utterances


def _examples(
    excerpts: Sequence[Excerpt], utterances: Sequence[UtteranceFeatures], offset: int, store: Store
) -> Iterator[Example]:
    """Yield each excerpt's alignment with the frames of `utterances`, which are numbered `offset` higher."""
    by_key = {one.key: one for one in utterances}
    for excerpt in excerpts:
        utterance, alignment = by_key[excerpt.utterance.key], excerpt.alignment
        rows = np.clip(
            excerpt.first + offset + np.arange(len(alignment.frames)), 0, len(utterance.frames) - 1
        )
        frames = fetch_rows(utterance.frames, int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        labels = Labels(f"{utterance.key} {excerpt.first}", utterance.speaker, alignment.words, alignment)
        yield Example.stored(frames, labels, store)
