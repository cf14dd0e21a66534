"""Training a GMM-HMM: a tree from the first alignments, then rounds of EM and of splitting Gaussians."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from speechkit.adapt.vtln.estimation import WarpFamilyOptions
from speechkit.adapt.vtln.linear_warp import FeatureLayout
from speechkit.features.space import FeatureSpace
from speechkit.graph.pronouncer import Pronouncer
from speechkit.io.checkpoint import Checkpoint
from speechkit.io.store import Store
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.runtime.progress import track
from speechkit.runtime.seeding import keyed_rng
from speechkit.search.aligner import AlignOptions
from speechkit.training import tree_statistics
from speechkit.training.examples import Example, require_speech, training_set_identity
from speechkit.training.gmm import statistics
from speechkit.training.gmm.batch import Batch, Realigner
from speechkit.training.gmm.progress import Progress
from speechkit.training.gmm.spaces import (
    SpaceOptions,
    estimate_lda,
    update_speakers,
    update_stc,
    update_warps,
)
from speechkit.training.gmm.splitting import split_gaussians
from speechkit.training.gmm.statistics import GmmStats, UpdateOptions
from speechkit.training.gmm.training_set import TrainingSet
from speechkit.training.topology import warn_of_untrained
from speechkit.training.tree_statistics import TreeStats
from speechkit.training.tying import TreeOptions, grow_tree, monophone_tree

log = logging.getLogger(__name__)

_FIRST_SELF_LOOP = 0.75
_GROWING = 0.75  # the share of the iterations in which Gaussians are added
_SETTLING = 10  # after a flat start, this many iterations all realign
_SPACE_UPDATES = (2, 4, 6, 12)  # the iterations that begin by updating STC and the speakers' transforms


@dataclass(frozen=True, kw_only=True)
class ScheduleOptions(Options):
    """The size of the model, and the iterations that lead to it."""

    gaussians: int = option(
        1000, "Total Gaussians, if there are enough frames. Each state gets at least one.", least=1
    )
    iterations: int = option(30, "Rounds of re-estimation.", least=1)
    method: str = option(
        "viterbi", "Learn from the best path, or from all paths.", choices=("viterbi", "baum-welch")
    )
    realign_interval: int = option(
        5, "Iterations between realignments. The first 10 after a flat start all realign.", least=1
    )


@dataclass(frozen=True, kw_only=True)
class GmmTrainer:
    """Trains one GMM-HMM on `examples`. With `flat_start`, their first alignments are even ones."""

    examples: Sequence[Example]
    store: Store
    pronouncer: Pronouncer
    schedule: ScheduleOptions
    tree: TreeOptions
    spaces: SpaceOptions
    warps: WarpFamilyOptions = field(default_factory=WarpFamilyOptions)
    update: UpdateOptions = field(default_factory=UpdateOptions)
    align: AlignOptions
    sil_prob: float
    flat_start: bool
    seed: int = 0
    jobs: int = 1

    def _tied_hmms(self, data: TrainingSet, tree: TreeOptions) -> Hmms:
        """Untrained HMMs, whose states are tied by a tree that is built from the first alignments."""
        phones = self.pronouncer.phones

        def count_states(batch: Batch) -> Array:
            return np.bincount(batch.first_alignment.states(phones), minlength=phones.first_state[-1])

        def accumulate(batch: Batch) -> TreeStats:
            return TreeStats.of(tree_statistics.accumulate(batch.frames, batch.first_alignment, phones))

        if self.flat_start:  # an even alignment meets only first pronunciations
            words = {word for example in self.examples for word in example.words}
            tied = monophone_tree(phones, self.pronouncer.states_in(words))
        elif tree.leaves is None:
            tied = monophone_tree(phones, data.sum(count_states) > 0)
        else:
            tied = grow_tree(data.sum(accumulate).merged(), phones, self.update.variance_floor, tree)
        return Hmms(phones, tied, np.full(tied.pdf_count, _FIRST_SELF_LOOP, np.float32))

    def _project_by_lda(self, data: TrainingSet, space: FeatureSpace, dim: int) -> FeatureSpace:
        """Project the frames of `data` to `dim` dimensions by LDA, and give `space` with that projection.

        For triphones, an LDA of untied states gives features to grow a tree on, and the leaves of that tree
        are the classes of the final LDA.
        """
        if dim > space.dim:
            raise OptionError(
                f"--lda-dim is {dim}, but the features have only {space.dim}; splice them first"
            )
        matrix = estimate_lda(data, self._tied_hmms(data, TreeOptions()), dim)
        if self.tree.leaves is not None:
            data.project(matrix)
            hmms = self._tied_hmms(data, self.tree)
            data.unproject()
            matrix = estimate_lda(data, hmms, dim)
        data.project(matrix)
        return space.then(matrix)

    def _first_model(self, data: TrainingSet, space: FeatureSpace) -> GmmHmm:
        """A model with one Gaussian for each tied state, estimated from the first alignments.

        A state with no frames gets the Gaussian of all frames.
        """
        hmms = self._tied_hmms(data, self.tree)
        data.use_first_alignments(hmms)
        count = hmms.tree.pdf_count
        unit = np.ones((count, space.dim), np.float32)
        gmms = Gmms(np.arange(count + 1, dtype=np.int32), np.ones(count, np.float32), 0 * unit, unit)
        model = GmmHmm(hmms, gmms, space.history, projection=space.projection)
        stats = _e_step(data, model)
        mean, variance = (np.tile(row, (count, 1)).astype(np.float32) for row in stats.overall())
        return statistics.solve(
            replace(model, gmms=replace(gmms, means=mean, variances=variance)), stats, self.update
        )

    def _update_transforms(self, data: TrainingSet, model: GmmHmm, *, report: bool) -> tuple[GmmHmm, float]:
        """Update STC and the speakers' fMLLR transforms or warps, as far as the options ask for them.

        Gives the model for the new frames, and the log-determinant that the change adds to each frame's
        log-likelihood.
        """
        stc_log_determinant = speaker_log_determinant = 0.0
        if self.spaces.stc:
            model, stc_log_determinant = update_stc(data, model)
        if self.spaces.sat:
            speaker_log_determinant = update_speakers(data, model, report=report)
        if self.spaces.vtln:
            layout = FeatureLayout.of(model.history, model.gmms.dim, "the training set")
            update_warps(data, model, layout, self.warps, report=report)
        return model, stc_log_determinant + speaker_log_determinant

    def _first_pass_gmms(self, data: TrainingSet, model: GmmHmm) -> Gmms:
        """The mixtures of `model` re-estimated on unadapted frames, like Kaldi's final.alimdl."""
        stats = data.sum(partial(Batch.accumulate_unadapted, model=model))
        return statistics.solve(model, stats, replace(self.update, min_gaussian_occupancy=0.0)).gmms

    @property
    def _learns_transforms(self) -> bool:
        return self.spaces.stc or self.spaces.sat or self.spaces.vtln

    def _start(self, data: TrainingSet, space: FeatureSpace) -> Progress:
        """The state before the first iteration: LDA, a tree, single Gaussians and the first transforms."""
        if self.spaces.lda_dim is not None:
            space = self._project_by_lda(data, space, self.spaces.lda_dim)
        model, log_determinant = self._first_model(data, space), 0.0
        if self._learns_transforms:  # so that the tree is grown in nearly the final space
            model, log_determinant = self._update_transforms(data, model, report=True)
            model = self._first_model(data, model.space)
        return Progress(model, log_determinant)

    def _checkpoint_options(self) -> dict[str, object]:
        """The settings that the model depends on. Stored checkpoints hash the keys, so never change those."""
        return {
            "schedule": self.schedule,
            "tree": self.tree,
            "spaces": self.spaces,
            "warps": self.warps,
            "update": self.update,
            "align": self.align,
            "sil_prob": self.sil_prob,
            "flat_start": self.flat_start,
            "seed": self.seed,
        }

    def train(
        self, space: FeatureSpace, failures: FailureCounter, checkpoint: Checkpoint | None = None
    ) -> GmmHmm:
        """Train the model, from `checkpoint` if that is of the same job. `space` is that of the examples.

        Utterances that fail the last realignment are counted as skipped in `failures`.
        """
        schedule, adaptive = self.schedule, self.spaces.sat or self.spaces.vtln
        require_speech(self.examples)
        realigner = Realigner(self.pronouncer, self.sil_prob, self.align, schedule.method == "viterbi")
        data = TrainingSet(self.examples, self.store, realigner, self.jobs)
        checkpoint = checkpoint or Checkpoint()
        saved = checkpoint.resume(
            "iteration",
            inputs=(*training_set_identity(self.examples, self.pronouncer), replace(space, owner="")),
            options=self._checkpoint_options(),
        )
        progress = Progress.resume(saved.state, data, space.history) if saved else self._start(data, space)
        model, done = progress.model, saved.step if saved else 0
        warn_of_untrained(model.hmms)
        if self.tree.leaves is not None and not model.hmms.tree.has_context:
            log.warning(
                "no state was split by context, so these are monophones; "
                "raise --leaves, or lower --min-split-gain and --min-leaf-frames"
            )
        states, growing = model.hmms.tree.pdf_count, max(1, round(_GROWING * schedule.iterations))

        for iteration in track(
            range(done + 1, schedule.iterations + 1), "iterations", schedule.iterations - done
        ):
            if self._learns_transforms and iteration in _SPACE_UPDATES:
                model, change = self._update_transforms(data, model, report=False)
                progress.log_determinant += change
            if (self.flat_start and iteration <= _SETTLING) or iteration % schedule.realign_interval == 0:
                data.realign(model)
            stats = _e_step(data, model)
            log.info(
                "iteration %d: %d states, %d Gaussians, log-likelihood %.4f per frame over %.0f frames",
                *(iteration, states, len(model.gmms.weights)),
                *(stats.log_likelihood / stats.frames + progress.log_determinant, stats.frames),
            )
            model = statistics.solve(model, stats, self.update)
            if iteration <= growing and iteration < schedule.iterations:
                target = states + (schedule.gaussians - states) * iteration // growing
                assert model.occupancy is not None
                rng = keyed_rng(self.seed, str(iteration))
                model = replace(model, gmms=split_gaussians(model.gmms, model.occupancy, target, rng))
            progress.model = model
            checkpoint.save(iteration, progress.state(data))

        for key, fault in data.faults():
            failures.retract(key, fault)
        failures.check()
        return replace(model, first_pass=self._first_pass_gmms(data, model)) if adaptive else model


def _e_step(data: TrainingSet, model: GmmHmm) -> GmmStats:
    """The statistics of the whole training set under `model`. Raises an InputError if nothing is aligned."""
    stats = data.sum(partial(Batch.accumulate, model=model))
    if stats.frames == 0:
        raise InputError("no utterance could be aligned; check the transcripts, or raise --retry-beam")
    return stats
