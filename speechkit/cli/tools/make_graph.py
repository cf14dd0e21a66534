"""Build a decoding graph from an ARPA model, a word list or a word loop."""

import click

from speechkit.cli.command import encoding_option, option_group, tool
from speechkit.cli.console import say
from speechkit.graph.compiler import compile_graph
from speechkit.graph.grammars import ngram_grammar, word_list_grammar
from speechkit.graph.hmm_graph import graph_header
from speechkit.graph.pronouncer import Pronouncer
from speechkit.graph.silence import SilenceOptions
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.text.files import input_name
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.language.ngram.arpa import read_arpa
from speechkit.language.text.sentences import read_vocabulary
from speechkit.models.files import read_acoustic_model


@tool("""
    make-graph tri.h5 data/lexicon.txt data/lm.arpa graph.h5
    make-graph --from loop tri.h5 data/lexicon.txt data/lexicon.txt loop.h5
""")
@click.argument("model")
@click.argument("lexicon")
@click.argument("language")
@click.argument("graph")
@click.option(
    "--from",
    "source",
    type=click.Choice(["arpa", "list", "loop"]),
    default="arpa",
    help="What LANGUAGE is: an n-gram model, words of which one is said, or words said in any sequence.",
)
@option_group("silence", SilenceOptions)
@encoding_option
def make_graph(
    model: str, lexicon: str, language: str, graph: str, source: str, silence: SilenceOptions
) -> None:
    """Join the HMMs of MODEL, the pronunciations in LEXICON and the sentences of LANGUAGE into GRAPH.

    The graph is determinised and minimised, and serves any model that has the same tree. A list of words has
    one on each line, and a lexicon will do too.
    """
    hmms = read_acoustic_model(model).hmms
    pronouncer = Pronouncer(read_lexicon(lexicon), hmms.phones)
    name = input_name(language)
    with create_archive(graph, graph_header(hmms)) as write:
        if source == "arpa":
            grammar = ngram_grammar(read_arpa(language), pronouncer, name)
        else:
            grammar = word_list_grammar(read_vocabulary(language), pronouncer, name, loop=source == "loop")
        built = compile_graph(grammar, pronouncer, hmms, silence.sil_prob)
        write_bundle(write, built.arrays())
    say(f"{len(built.words)} words, {len(built.node_state)} nodes, {len(built.arc_target)} arcs")
