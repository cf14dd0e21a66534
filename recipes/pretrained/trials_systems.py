"""The speech of trials.sh, and how a system is trained on it and recognises it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch

from speechkit.adapt.adaptable import AdaptableModel
from speechkit.features.front_ends.embeddings import interpolate
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import ngram_grammar, word_list_grammar
from speechkit.graph.hmm_graph import Graph
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.transcripts import Transcripts
from speechkit.io.archive.access import open_archive
from speechkit.io.store import Store
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.text.sentences import read_vocabulary
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.neural.network import NetworkHmm
from speechkit.pipeline.features import UtteranceFeatures
from speechkit.pipeline.ladder import FRAMES_PER_GAUSSIAN, aligned_example, flat_start
from speechkit.pipeline.passes import first_pass, search_and_adapt
from speechkit.pipeline.searches import ForcedAligner, GraphSearch
from speechkit.runtime.arrays import Frames
from speechkit.runtime.failures import FailureCounter
from speechkit.search.aligner import AlignOptions
from speechkit.search.alignment import Alignment
from speechkit.search.decoder import DecodeOptions
from speechkit.training.gmm.spaces import SpaceOptions
from speechkit.training.gmm.trainer import GmmTrainer, ScheduleOptions
from speechkit.training.neural import trainer
from speechkit.training.neural.examples import estimate_priors, split_examples
from speechkit.training.neural.initialisation import random_network
from speechkit.training.neural.options import DescentOptions, ShapeOptions
from speechkit.training.neural.pools import cut_pieces
from speechkit.training.topology import TopologyOptions, new_phone_set
from speechkit.training.tying import TreeOptions

SEARCH = DecodeOptions(beam=12.0, max_active=2000)
LEAVES = 300
SIL_PROB = 0.5

Utterances = Sequence[UtteranceFeatures]
Answers = Mapping[str, Sequence[str]]  # the words of each utterance


def read_table(path: Path) -> dict[str, list[str]]:
    """The fields that follow each key of a table."""
    return {key: fields for key, *fields in map(str.split, path.read_text("utf-8").splitlines())}


@dataclass(frozen=True)
class Features:
    """Which features a trial takes. The defaults are those of the base system."""

    layers: str = "joined"
    dim: int = 50
    with_mfccs: bool = False
    warped: bool = False


class Speech:
    """One data directory of the folder `work`, with the frames that the earlier stages made of it."""

    def __init__(self, work: Path, data: Path) -> None:
        self.name, self._work = data.name, work
        self.text, self._speakers = read_table(data / "text"), read_table(data / "utt2spk")

    def arrays(self, kind: str, *, warped: bool = False) -> dict[str, Frames]:
        """Each utterance's array of this `kind`, at the network's own frame rate."""
        is_warped = warped and self.name != "train"
        with np.load(self._work / "frames" / f"{self.name}{'.warped' * is_warped}.npz") as file:
            return {key: file[f"{kind}/{key}"] for key in self.text}

    def utterances(self, features: Features) -> list[UtteranceFeatures]:
        """The utterances, with a frame every 10 ms."""
        native = self.arrays(features.layers, warped=features.warped)
        frames = {key: interpolate(one[:, : features.dim], 2, 2 * len(one)) for key, one in native.items()}
        if features.with_mfccs:
            with open_archive(str(self._work / "mfccs" / f"{self.name}.h5"), "features") as archive:
                for entry in archive:
                    mfccs = interpolate(entry.array, 1, len(frames[entry.key]))
                    frames[entry.key] = np.hstack([frames[entry.key], mfccs])
        return [UtteranceFeatures(key, self._speakers[key][0], one, {}) for key, one in frames.items()]


class Task:
    """The sets and words in the folder `work`, and the alignments from which every system is trained."""

    def __init__(self, work: Path) -> None:
        self.train = Speech(work, work / "sets/train")
        self.devs = [Speech(work, data) for data in sorted((work / "sets/dev").iterdir())]
        lexicon, self.lm = read_lexicon(work / "data/lexicon.txt"), work / "sets/lm.arpa"
        self.pronouncer = Pronouncer(lexicon, new_phone_set(lexicon, (), TopologyOptions()))
        if self.lm.exists():
            self._grammar = ngram_grammar(read_arpa(self.lm), self.pronouncer, str(self.lm))
        else:
            words = work / "data/words.txt"
            self._grammar = word_list_grammar(read_vocabulary(words), self.pronouncer, str(words), loop=False)
        self._aligner = ForcedAligner(Transcripts(self.train.text), self.pronouncer, AlignOptions(), SIL_PROB)
        utterances = self.train.utterances(Features())
        self._gaussians = 1 + sum(len(one.frames) for one in utterances) // FRAMES_PER_GAUSSIAN
        schedule = ScheduleOptions(gaussians=min(self._gaussians, 500), iterations=16)
        self._align(
            self._train(flat_start(utterances, self._aligner), schedule, None, SpaceOptions()), utterances
        )
        self._align(self.triphones(utterances, SpaceOptions()), utterances)

    def _align(self, model: GmmHmm, utterances: Utterances) -> None:
        aligned = first_pass(AdaptableModel(model), utterances, self._aligner, 1)
        self._alignments = {utterance.key: alignment for utterance, alignment in aligned}

    def _aligned(self, utterances: Utterances) -> list[tuple[UtteranceFeatures, Alignment]]:
        return [(one, self._alignments[one.key]) for one in utterances if one.key in self._alignments]

    def _train(
        self,
        start: Sequence[tuple[UtteranceFeatures, Alignment]],
        schedule: ScheduleOptions,
        leaves: int | None,
        spaces: SpaceOptions,
    ) -> GmmHmm:
        store = Store()
        examples = [aligned_example(*pair, self._aligner.transcripts, store) for pair in start]
        space = FeatureSpace(History(), examples[0].frames.shape[1], "the trial")
        return GmmTrainer(
            examples=examples,
            store=store,
            pronouncer=self.pronouncer,
            schedule=schedule,
            tree=TreeOptions(leaves=leaves),
            spaces=spaces,
            align=self._aligner.options,
            sil_prob=SIL_PROB,
            flat_start=leaves is None,
        ).train(space, FailureCounter(100, done=len(examples)))

    def triphones(self, utterances: Utterances, spaces: SpaceOptions) -> GmmHmm:
        """Triphones on the training `utterances`, whose alignments stay fixed."""
        schedule = ScheduleOptions(gaussians=self._gaussians, iterations=10, realign_interval=11)
        return self._train(self._aligned(utterances), schedule, LEAVES, spaces)

    def network(self, gmm: GmmHmm, utterances: Utterances, shape: ShapeOptions) -> NetworkHmm:
        """What train-dnn makes of the tied states of `gmm`, with smaller minibatches for so little speech."""
        store, context = Store(), (shape.left_context, shape.right_context)
        pieces = {
            one.key: cut_pieces(one.frames, alignment.occupancy(gmm.hmms).pdfs, *context, store)
            for one, alignment in self._aligned(utterances)
        }
        examples = split_examples(pieces, seed=0)
        priors, descent = (
            estimate_priors(examples, gmm.hmms.tree.pdf_count),
            DescentOptions(minibatch_size=256),
        )
        initial = random_network(shape, examples, priors, seed=0)
        trained = trainer.train(initial, examples, descent, torch.device("cpu"), seed=0, jobs=1)
        return NetworkHmm(gmm.hmms, trained, priors, History())

    def graph(self, model: GmmHmm | NetworkHmm) -> Graph:
        """The decoding graph of `model`."""
        return compile_graph(self._grammar, self.pronouncer, model.hmms, SIL_PROB)


def recognise(
    model: GmmHmm | NetworkHmm, graph: Graph, utterances: Utterances, lm_weight: float, *, adapt: bool
) -> Answers:
    """The words of `utterances`. With `adapt`, a first pass adapts the model to each speaker."""
    search, adaptable = GraphSearch(graph, replace(SEARCH, lm_weight=lm_weight)), AdaptableModel(model)
    if not adapt:
        return {one.key: alignment.words for one, alignment in first_pass(adaptable, utterances, search, 1)}
    failures = FailureCounter(100, done=len(utterances))
    results = search_and_adapt(adaptable, utterances, search, failures, Store(), 1, adapt=True)
    return {key: result.text.split() for key, result in results}
