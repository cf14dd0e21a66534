"""Build a decoding graph from an ARPA model, a word list or a word loop."""

import click

from speechkit.cli.command import encoding_option, option_group, tool
from speechkit.cli.console import say
from speechkit.graph.silence import SilenceOptions
from speechkit.pipeline.archives.make_graph import make_graph_file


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
    built = make_graph_file(model, lexicon, language, graph, kind=source, silence=silence)
    say(f"{len(built.words)} words, {len(built.node_state)} nodes, {len(built.arc_target)} arcs")
