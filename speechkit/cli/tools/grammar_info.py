"""Check a context-free grammar, measure its task, or draw sentences from it."""

import click

from speechkit.cli.command import encoding_option, seed_option, tool
from speechkit.reports.grammar_summary import sample_sentences, summarise_grammar


@tool("grammar-info phrases.bnf data/lexicon.txt\ngrammar-info --sample 100 phrases.bnf data/lexicon.txt")
@click.option(
    "--start",
    metavar="RULE",
    show_default="BNF's first rule, or any public one of JSGF",
    help="The rule that sentences come from.",
)
@click.option(
    "--sample",
    type=click.IntRange(min=0),
    metavar="N",
    help="Print this many random sentences instead of the summary, one on each line.",
)
@seed_option
@encoding_option
@click.argument("source", metavar="GRAMMAR")
@click.argument("lexicon")
def grammar_info(source: str, lexicon: str, start: str | None, sample: int | None, seed: int) -> None:
    """Check GRAMMAR, in BNF or JSGF, against LEXICON, and print its size, task entropy and phone perplexity.

    For these figures and for --sample, the probability of a rule's alternative follows its weight, or if it
    has none, the number of different words that it can lead to. Phone perplexity is 2 to the power of the
    entropy per phone, in bits.
    """
    if sample is None:
        rows = summarise_grammar(source, lexicon, start=start)
        click.echo("\n".join(f"{name:<18}{value}" for name, value in rows))
    else:
        for sentence in sample_sentences(source, lexicon, sample, start=start, seed=seed):
            click.echo(" ".join(sentence))
