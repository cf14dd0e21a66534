"""The stages of a new recogniser's training, each a GMM-HMM of a size that suits the amount of speech."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.checkpoint import Checkpoint
from speechkit.io.store import Store, StoredArray, fetch, open_store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.ladder import FRAMES_PER_GAUSSIAN, aligned_example, flat_start, quietly
from speechkit.pipeline.passes import first_pass
from speechkit.pipeline.searches import ForcedAligner
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.logs import silenced
from speechkit.search.alignment import Alignment
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.trainer import GmmTrainer, ScheduleOptions
from speechkit.training.tying import TreeOptions

_ITERATIONS = 10
_MOST_GAUSSIANS = 40_000
_FRAMES_PER_DIMENSION = 200  # the least from which STC or LDA is estimated


@dataclass(frozen=True)
class Stages:
    """Trains on the transcripts of `aligner`, with checkpoints in `folder`. `memory` is in bytes."""

    aligner: ForcedAligner
    folder: Path
    memory: int
    jobs: int

    def monophones(self, utterances: Sequence[UtteranceFeatures], history: History) -> GmmHmm:
        """Monophones from a flat start."""
        start = flat_start(utterances, self.aligner)
        frames = sum(len(utterance.frames) for utterance, _ in start)
        schedule = ScheduleOptions(gaussians=min(1 + frames // FRAMES_PER_GAUSSIAN, 500), iterations=16)
        return self._train("monophones", start, history, schedule, None, SpaceOptions())

    def triphones(
        self,
        name: str,
        utterances: Sequence[UtteranceFeatures],
        history: History,
        alignments: Mapping[str, StoredArray],
        leaves: int,
        *,
        lda_dim: int | None = None,
        sat: bool = False,
    ) -> GmmHmm:
        """The stage `name`: triphones with STC on those `utterances` that have `alignments`, kept fixed."""
        aligned = [one for one in utterances if one.key in alignments]
        frames = sum(len(one.frames) for one in aligned)
        gaussians = min(1 + frames // FRAMES_PER_GAUSSIAN, _MOST_GAUSSIANS)
        schedule = ScheduleOptions(
            gaussians=gaussians, iterations=_ITERATIONS, realign_interval=_ITERATIONS + 1
        )
        dim = utterances[0].frames.shape[1]
        spaces = SpaceOptions(
            lda_dim=lda_dim, stc=frames >= _FRAMES_PER_DIMENSION * (lda_dim or dim), sat=sat
        )
        start = ((one, Alignment(fetch(alignments[one.key]))) for one in aligned)
        return self._train(name, start, history, schedule, leaves, spaces)

    def align(
        self, model: GmmHmm, utterances: Sequence[UtteranceFeatures], store: Store
    ) -> dict[str, StoredArray]:
        """The states of each of `utterances` that can be aligned to its transcript."""
        aligned = first_pass(AdaptableModel(model), utterances, self.aligner, self.jobs)
        return {utterance.key: store.keep(alignment.frames) for utterance, alignment in aligned}

    def _train(
        self,
        name: str,
        start: Iterable[tuple[UtteranceFeatures, Alignment]],
        history: History,
        schedule: ScheduleOptions,
        leaves: int | None,
        spaces: SpaceOptions,
    ) -> GmmHmm:
        """One stage from the alignments `start`: triphones with so many `leaves`, or else monophones."""
        with open_store(self.memory, self.jobs) as store, quietly(), silenced(Checkpoint.__module__):
            examples = [aligned_example(*pair, self.aligner.transcripts, store) for pair in start]
            if not examples:
                raise InputError("no utterance could be aligned; check that the transcripts are their own")
            trainer = GmmTrainer(
                examples=examples,
                store=store,
                pronouncer=self.aligner.pronouncer,
                schedule=schedule,
                tree=TreeOptions(leaves=leaves),
                spaces=spaces,
                align=self.aligner.options,
                sil_prob=self.aligner.sil_prob,
                flat_start=leaves is None,
                jobs=self.jobs,
            )
            space = FeatureSpace(history, examples[0].frames.shape[1], "the new recogniser")
            checkpoint = Checkpoint(self.folder / f"{name}.checkpoint")
            return trainer.train(space, FailureCounter(100, done=len(examples)), checkpoint)
