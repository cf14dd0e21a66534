"""Training discrete HMMs: counts from even alignments, then rounds of Baum-Welch."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from speechkit.graph.hmm_graph import Graph, total_size
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcript_graphs import transcript_graph
from speechkit.io.checkpoint import Checkpoint
from speechkit.io.store import Store, fetch
from speechkit.models.discrete.codebooks import MEMBERSHIP, WLR, Codebooks
from speechkit.models.discrete.discrete_hmm import DiscreteHmm
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.runtime.parallel import map_sum
from speechkit.runtime.progress import track
from speechkit.search.forward_backward import forward_backward
from speechkit.training.discrete.statistics import DiscreteStats, SmoothingOptions, accumulate, solve
from speechkit.training.discrete.topology import LoopOptions, position_tree
from speechkit.training.examples import Example, in_chunks, require_speech, training_set_identity
from speechkit.training.topology import warn_of_untrained

log = logging.getLogger(__name__)

_RETRY_BEAM_FACTOR = 10  # the second try's beam over the first's
_LPC_BOOST = 20  # the default of --boost-silence for LPC features


@dataclass(frozen=True, kw_only=True)
class BaumWelchOptions(Options):
    """The iterations of Baum-Welch, and their beam and annealing."""

    iterations: int = option(15, "Rounds of re-estimation.", least=1)
    beam: float = option(
        40.0,
        "Beam, in log-likelihood times 0.1. A second try is 10 times as wide. inf turns it off.",
        above=0,
    )
    boost_silence: float | None = option(
        None,
        "Factor on silence's likelihood in training, so that a word's first phone does not learn the pause."
        f"  [default: {_LPC_BOOST} for features from compute-lpc, or else 1]",
        above=0,
        most=1e9,
    )
    anneal_from: float = option(
        0.1,
        "Scale of the log-likelihoods in the first round. It rises to 1 over two thirds of the rounds.",
        above=0,
        most=1,
    )

    def scale(self, iteration: int) -> float:
        """The factor on the log-likelihoods in `iteration`, which counts from 1.

        It starts low, since sharp posteriors would hold the phones to the even alignments that they start
        from.
        """
        return float(self.anneal_from ** max(0, 1 - 1.5 * (iteration - 1) / self.iterations))


def _coded(example: Example) -> Array:
    """(frames, books, neighbours) The codewords and memberships of the example's frames."""
    return fetch(example.frames).view(MEMBERSHIP)  # the names of the fields do not survive the disk


@dataclass(frozen=True, kw_only=True)
class DiscreteTrainer:
    """Trains the discrete phone HMMs of Hirata et al. (1989), §3.1 and §3.2, from a flat start."""

    examples: Sequence[Example]  # their frames are quantised
    store: Store
    pronouncer: Pronouncer
    codebooks: Codebooks
    loops: LoopOptions
    smoothing: SmoothingOptions
    schedule: BaumWelchOptions
    sil_prob: float
    jobs: int = 1

    def _first_model(self, chunks: Sequence[Sequence[Example]]) -> DiscreteHmm:
        """The model that is estimated from the even alignments."""
        require_speech(self.examples)
        words = (word for example in self.examples for word in example.words)
        tree = position_tree(self.pronouncer, words, self.loops)
        hmms = Hmms(self.pronouncer.phones, tree, np.full(tree.pdf_count, 0.5, np.float32))
        warn_of_untrained(hmms)
        outputs = np.ones((tree.pdf_count, self.codebooks.first_code[-1]))
        model = DiscreteHmm(
            hmms, self.codebooks, outputs, self.smoothing.neighbours, self.smoothing.fuzziness
        )

        def count(chunk: Sequence[Example]) -> DiscreteStats:
            parts = (
                accumulate(model, _coded(example), example.alignment.occupancy(hmms), 0.0)
                for example in chunk
            )
            return sum(parts, DiscreteStats.empty(model))

        return solve(model, map_sum(count, chunks, jobs=self.jobs), self.smoothing.floor)

    def _graphs(self, hmms: Hmms, chunk: Sequence[Example]) -> list[Graph]:
        """The graph of each transcript in `chunk`. They are cached if memory has room."""
        return self.store.cached_in_memory(
            f"graphs-{chunk[0].key}",
            hmms.fingerprint,
            lambda: [
                transcript_graph(example.words, self.pronouncer, hmms, self.sil_prob) for example in chunk
            ],
            total_size,
        )

    def _e_step(
        self, model: DiscreteHmm, scale: float, failed: set[str], chunk: Sequence[Example]
    ) -> DiscreteStats:
        """Baum-Welch's E-step: the expected counts of `chunk` by forward-backward (Hirata et al., §3.1).

        The log-likelihoods are multiplied by `scale`. An utterance that has no path adds no counts, and its
        key is added to `failed`.
        """
        stats, beam = DiscreteStats.empty(model), 10 * self.schedule.beam
        boost = self.schedule.boost_silence or (_LPC_BOOST if self.codebooks.books[0].distance == WLR else 1)
        boosts = (np.log(boost) * model.hmms.is_silence).astype(np.float32)
        for example, graph in zip(chunk, self._graphs(model.hmms, chunk), strict=True):
            coded = _coded(example)
            scores = scale * (model.scores(coded, graph.pdfs) + boosts[graph.pdfs])
            search = partial(forward_backward, graph, model.hmms, [scores])
            if posteriors := search(beam) or search(_RETRY_BEAM_FACTOR * beam):
                stats += accumulate(model, coded, *posteriors)
            else:
                failed.add(example.key)
        return stats

    def train(self, failures: FailureCounter, checkpoint: Checkpoint | None = None) -> DiscreteHmm:
        """Train the model by Baum-Welch, from `checkpoint` if that is of the same job.

        Utterances that fail the last iteration are counted as skipped in `failures`.
        """
        chunks = in_chunks(self.examples)
        model, iterations = self._first_model(chunks), self.schedule.iterations
        failed: set[str] = set()
        checkpoint, done = checkpoint or Checkpoint(), 0
        if saved := checkpoint.resume(
            "iteration",
            inputs=(*training_set_identity(self.examples, self.pronouncer), self.codebooks.books),
            options=(self.loops, self.smoothing, self.schedule, self.sil_prob),
        ):
            hmms = replace(model.hmms, self_loop=saved.state["self_loop"])
            model, done = replace(model, hmms=hmms, outputs=saved.state["outputs"]), saved.step
            failed.update(saved.state["lost"])
        for iteration in track(range(done + 1, iterations + 1), "iterations", iterations - done):
            failed.clear()
            scale = self.schedule.scale(iteration)
            stats = map_sum(partial(self._e_step, model, scale, failed), chunks, jobs=self.jobs)
            if not stats.frames:
                raise InputError("no utterance could be aligned; check the transcripts, or raise --beam")
            log.info(
                "iteration %d: %d states, log-likelihood %.4f per frame over %d frames, at the scale %.2f",
                *(iteration, len(model.outputs), stats.log_likelihood / stats.frames, stats.frames, scale),
            )
            model = solve(model, stats, self.smoothing.floor)
            state = {"outputs": model.outputs, "self_loop": model.hmms.self_loop}
            checkpoint.save(iteration, state | {"lost": np.array(sorted(failed), object)})
        for key in sorted(failed):
            failures.retract(key, "no path fits its transcript to its audio; check them, or raise --beam")
        failures.check()
        return model
