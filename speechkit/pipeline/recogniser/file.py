"""A recogniser's file: a model file that also holds its graph, its lexicon and the settings of its search."""

from dataclasses import dataclass, replace

import numpy as np

from speechkit.graph.hmm_graph import Graph, load_graph
from speechkit.io.archive.bundle import Bundle
from speechkit.io.atomic import Location
from speechkit.io.checkpoint import nested, part
from speechkit.language.lexicon.dictionary import Lexicon, LexiconEntry
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import GMM, read_model_bundle
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.search.decoder import DecodeOptions


@dataclass(frozen=True)
class Recogniser:
    """All that is needed to go from audio to words."""

    model: GmmHmm
    graph: Graph
    lexicon: Lexicon
    search: DecodeOptions
    adapt: bool  # whether a first pass should adapt the model to each speaker

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        search = {name: np.array([getattr(self.search, name)], np.float64) for name in _SETTINGS}
        return {
            **self.model.arrays(),
            **nested("graph", self.graph.arrays()),
            **nested("lexicon", _lexicon_arrays(self.lexicon)),
            **nested("search", search | {"adapt": np.array([self.adapt], np.int32)}),
        }


_SETTINGS = {"lm_weight": 0.0, "word_ins_penalty": -np.inf, "beam": 0.0}  # each lies above this bound


def _lexicon_arrays(lexicon: Lexicon) -> dict[str, Array]:
    """The word, the phones between spaces and the probability of each pronunciation."""
    rows = [(word, entry) for word, entries in sorted(lexicon.pronunciations.items()) for entry in entries]
    return {
        "words": np.array([word for word, _ in rows], object),
        "phones": np.array([" ".join(entry.phones) for _, entry in rows], object),
        "probabilities": np.array([entry.probability for _, entry in rows], np.float64),
    }


def _load_lexicon(bundle: Bundle) -> Lexicon:
    """The lexicon that `Recogniser.arrays` stored in `bundle`, checked."""
    words, phones = bundle.texts("lexicon.words"), bundle.texts("lexicon.phones")
    probabilities = bundle.floats("lexicon.probabilities", len(words), above=0).tolist()
    if len(phones) != len(words) or not all(map(str.split, phones)):
        raise bundle.damaged("lexicon.phones")
    entries: dict[str, tuple[LexiconEntry, ...]] = {}
    for word, said, probability in zip(words, phones, probabilities, strict=True):
        entries[word] = (*entries.get(word, ()), LexiconEntry(tuple(said.split()), probability))
    return Lexicon(entries, f"the lexicon of {bundle.name}")


def is_recogniser(bundle: Bundle) -> bool:
    """Whether the arrays of a model file are those of a whole recogniser."""
    return any(key.startswith("graph.") for key in bundle.arrays)


def read_recogniser(source: Location) -> Recogniser:
    """The recogniser in `source`, checked. Refuses a plain model."""
    bundle = read_model_bundle(source, GMM)
    if not is_recogniser(bundle):
        raise InputError(
            f"{bundle.name} is an acoustic model with no graph; give a file from train-recogniser, "
            "or use the form `transcribe MODEL GRAPH FOLDER TEXT`"
        )
    model = GmmHmm.load(bundle)
    graph = load_graph(replace(bundle, arrays=part("graph", bundle.arrays)), model.hmms)
    lm_weight, penalty, beam = (
        float(bundle.floats(f"search.{name}", 1, above=bound)[0]) for name, bound in _SETTINGS.items()
    )
    search = DecodeOptions(lm_weight=lm_weight, word_ins_penalty=penalty, beam=beam)
    adapt = bool(bundle.integers("search.adapt", 1, below=2)[0])
    return Recogniser(model, graph, _load_lexicon(bundle), search, adapt)
