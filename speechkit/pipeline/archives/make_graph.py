"""From a model, a lexicon and a language to the file of a decoding graph."""

from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import ngram_grammar, word_list_grammar
from speechkit.graph.hmm_graph import Graph, graph_header
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.text.files import input_name
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.text.sentences import read_vocabulary
from speechkit.models.files import read_acoustic_model


def make_graph_file(
    model_file: str, lexicon_file: str, language_file: str, target: str, *, kind: str, silence: SilenceOptions
) -> Graph:
    """Build the decoding graph for a model, a lexicon and a language, write it to `target`, and return it.

    `kind` says what `language_file` holds: an n-gram model ("arpa"), words of which one is said ("list"),
    or words that are said in any sequence ("loop").
    """
    hmms = read_acoustic_model(model_file).hmms
    pronouncer = Pronouncer(read_lexicon(lexicon_file), hmms.phones)
    name = input_name(language_file)
    with create_archive(target, graph_header(hmms)) as write:
        if kind == "arpa":
            grammar = ngram_grammar(read_arpa(language_file), pronouncer, name)
        else:
            grammar = word_list_grammar(read_vocabulary(language_file), pronouncer, name, loop=kind == "loop")
        graph = compile_graph(grammar, pronouncer, hmms, silence.sil_prob)
        write_bundle(write, graph.arrays())
    return graph
