"""Decoding graphs: min(det(H ∘ C ∘ min(det(L ∘ G)))), after Mohri, Pereira and Riley (2002)."""

from collections import Counter

import numpy as np

from speechkit.graph.context import expand_to_states, share_labels
from speechkit.graph.determinise import optimise
from speechkit.graph.fst import AUXILIARY, BACKOFF, HOMOPHONE, Fst, FstBuilder
from speechkit.graph.grammars import GrammarFst
from speechkit.graph.hmm_graph import Graph
from speechkit.graph.openfst import compose
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.silence import add_optional_silence
from speechkit.models.hmm import Hmms
from speechkit.runtime import limits
from speechkit.runtime.errors import InputError


def _lexicon_fst(words: tuple[str, ...], pronouncer: Pronouncer, sil_prob: float) -> Fst:
    """L: a transducer from phones to `words`, with silence of probability `sil_prob` between them.

    Phones carry their place in the word, so no word is a prefix of another: only homophones need marks.
    """
    builder = FstBuilder()
    between, after_word = builder.state(), 0
    builder.final[between] = 0.0
    add_optional_silence(builder, after_word, between, sil_prob)
    builder.arc(between, between, BACKOFF, BACKOFF)
    uses = Counter(variant.labels for word in words for variant in pronouncer.pronunciations(word))
    marked: Counter[tuple[int, ...]] = Counter()
    for number, word in enumerate(words, start=1):
        for labels, cost in pronouncer.pronunciations(word):
            mark = (HOMOPHONE + marked[labels],) if uses[labels] > 1 else ()
            marked[labels] += 1
            builder.path(between, after_word, labels + mark, number, cost)
    return builder.build()


def _estimated_arcs(grammar: GrammarFst, pronouncer: Pronouncer) -> int:
    """About the number of arcs in L ∘ G, worked out before OpenFst takes the time and memory to build it."""
    lengths = np.array(
        [1, *(sum(len(variant.labels) for variant in pronouncer.pronunciations(w)) for w in grammar.words)]
    )
    return int(lengths[np.where(grammar.fst.input < AUXILIARY, grammar.fst.input, 0)].sum())


def _check_size(arcs: int, name: str) -> None:
    """Refuse the graph of `name` if it would have too many arcs."""
    if arcs > limits.GRAPH_ARCS:
        raise InputError(
            f"the graph of {name} needs {arcs:,} arcs, over the limit of {limits.GRAPH_ARCS:,}; "
            "prune the language model, or use fewer words or pronunciations"
        )


def compile_graph(grammar: GrammarFst, pronouncer: Pronouncer, hmms: Hmms, sil_prob: float) -> Graph:
    """HCLG: the decoding graph for the sentences of `grammar`, with silence of probability `sil_prob`."""
    _check_size(_estimated_arcs(grammar, pronouncer), grammar.name)
    phones = compose(_lexicon_fst(grammar.words, pronouncer, sil_prob), grammar.fst)
    if phones is None or not phones.output.any():
        raise InputError(f"{grammar.name} allows no sentence that has a word; check that it can reach </s>")
    states, table = share_labels(*expand_to_states(optimise(phones), hmms))
    _check_size(len(states.source), grammar.name)
    return Graph.from_fst(optimise(states), table, grammar.words)
