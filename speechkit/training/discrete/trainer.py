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
from speechkit.training.examples import Example, in_runs, require_speech, wording
from speechkit.training.gmm.trainer import warn_of_untrained

log = logging.getLogger(__name__)

_WIDER = 10  # the second try's beam, against the first's
_LPC_BOOST = 20


@dataclass(frozen=True, kw_only=True)
class BaumWelchOptions(Options):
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
        """Sharp posteriors would hold the phones to the even alignments that they start from."""
        return float(self.anneal_from ** max(0, 1 - 1.5 * (iteration - 1) / self.iterations))


def _coded(example: Example) -> Array:
    return fetch(example.frames).view(MEMBERSHIP)  # the names of the fields do not survive the disk


@dataclass(frozen=True, kw_only=True)
class DiscreteTrainer:
    examples: Sequence[Example]  # their frames are quantised
    store: Store
    pronouncer: Pronouncer
    codebooks: Codebooks
    loops: LoopOptions
    smoothing: SmoothingOptions
    schedule: BaumWelchOptions
    sil_prob: float
    jobs: int = 1

    def _first_model(self, runs: Sequence[Sequence[Example]]) -> DiscreteHmm:
        require_speech(self.examples)
        words = (word for example in self.examples for word in example.words)
        tree = position_tree(self.pronouncer, words, self.loops)
        hmms = Hmms(self.pronouncer.phones, tree, np.full(tree.pdf_count, 0.5, np.float32))
        warn_of_untrained(hmms)
        outputs = np.ones((tree.pdf_count, self.codebooks.first_code[-1]))
        model = DiscreteHmm(
            hmms, self.codebooks, outputs, self.smoothing.neighbours, self.smoothing.fuzziness
        )

        def count(run: Sequence[Example]) -> DiscreteStats:
            parts = (accumulate(model, _coded(one), one.alignment.occupancy(hmms), 0.0) for one in run)
            return sum(parts, DiscreteStats.empty(model))

        return solve(model, map_sum(count, runs, jobs=self.jobs), self.smoothing.floor)

    def _graphs(self, hmms: Hmms, run: Sequence[Example]) -> list[Graph]:
        return self.store.if_room(
            f"graphs-{run[0].key}",
            hmms.fingerprint,
            lambda: [transcript_graph(one.words, self.pronouncer, hmms, self.sil_prob) for one in run],
            total_size,
        )

    def _expect(
        self, model: DiscreteHmm, scale: float, lost: set[str], run: Sequence[Example]
    ) -> DiscreteStats:
        """An utterance that fails is added to `lost`, and sits out this round."""
        stats, beam = DiscreteStats.empty(model), 10 * self.schedule.beam
        boost = self.schedule.boost_silence or (_LPC_BOOST if self.codebooks.books[0].distance == WLR else 1)
        boosts = (np.log(boost) * model.hmms.is_silence).astype(np.float32)
        for example, graph in zip(run, self._graphs(model.hmms, run), strict=True):
            coded = _coded(example)
            scores = scale * (model.scores(coded, graph.pdfs) + boosts[graph.pdfs])
            search = partial(forward_backward, graph, model.hmms, [scores])
            if found := search(beam) or search(_WIDER * beam):
                stats += accumulate(model, coded, *found)
            else:
                lost.add(example.key)
        return stats

    def train(self, failures: FailureCounter, checkpoint: Checkpoint | None = None) -> DiscreteHmm:
        """Utterances that fail the last round count as skipped."""
        runs = in_runs(self.examples)
        model, iterations = self._first_model(runs), self.schedule.iterations
        lost: set[str] = set()
        checkpoint, done = checkpoint or Checkpoint(), 0
        digests = sorted(example.digest for example in self.examples)
        if saved := checkpoint.resume(
            "iteration",
            inputs=(digests, wording(self.pronouncer, self.examples), self.codebooks.books),
            options=(self.loops, self.smoothing, self.schedule, self.sil_prob),
        ):
            hmms = replace(model.hmms, self_loop=saved.state["self_loop"])
            model, done = replace(model, hmms=hmms, outputs=saved.state["outputs"]), saved.step
            lost.update(saved.state["lost"])
        for iteration in track(range(done + 1, iterations + 1), "iterations", iterations - done):
            lost.clear()
            scale = self.schedule.scale(iteration)
            stats = map_sum(partial(self._expect, model, scale, lost), runs, jobs=self.jobs)
            if not stats.frames:
                raise InputError("no utterance could be aligned; check the transcripts, or raise --beam")
            log.info(
                "iteration %d: %d states, log-likelihood %.4f per frame over %d frames, at the scale %.2f",
                *(iteration, len(model.outputs), stats.log_likelihood / stats.frames, stats.frames, scale),
            )
            model = solve(model, stats, self.smoothing.floor)
            state = {"outputs": model.outputs, "self_loop": model.hmms.self_loop}
            checkpoint.save(iteration, state | {"lost": np.array(sorted(lost), object)})
        for key in sorted(lost):
            failures.retract(key, "no path fits its transcript to its audio; check them, or raise --beam")
        failures.check()
        return model
