"""Count how often the right sentence is among the N best, with intervals and paired tests."""

from typing import Any

import click

from speechkit.cli.command import boolean_option, encoding_option, seed_option, tool
from speechkit.reports.scores import report_accuracy


@tool("""
    compute-accuracy data/test/text nbest.txt
    compute-accuracy --lexicon data/lexicon.txt --write-errors errors.txt data/test/text nbest.txt
""")
@click.argument("ref")
@click.argument("nbest")
@click.option("--top", type=click.IntRange(1, 1000), default=5, help="Give accuracies from top 1 to this.")
@click.option("--lexicon", metavar="FILE", help="Compare phones, by each word's first pronunciation.")
@boolean_option("--ignore-case", "Compare words in lower case.")
@click.option(
    "--utt-list", metavar="FILE", help="Score only the utterances in the first column of this file."
)
@click.option("--compare", metavar="OTHER", help="Test the top-1 accuracy against that of these lists.")
@click.option(
    "--utt2uniq",
    metavar="FILE",
    help="Lines of `utterance group`. Intervals and tests resample whole groups.",
)
@click.option("--write-errors", metavar="FILE", help="List the top-1 errors by kind.")
@click.option("--write-results", metavar="FILE", help="Write the results as a TSV file, for make-report.")
@click.option("--write-comparison", metavar="FILE", help="Write the test of --compare in the same way.")
@click.option("--corpus", metavar="NAME", show_default="REF", help="The corpus column of the written rows.")
@click.option(
    "--experiment", metavar="NAME", default="test", help="The experiment column of the written rows."
)
@click.option(
    "--system", metavar="NAME", show_default="NBEST's stem", help="The system column of the written rows."
)
@click.option("--condition", metavar="NAME", default="all", help="The condition column of the written rows.")
@click.option(
    "--baseline", metavar="NAME", show_default="OTHER's stem", help="The name of the system of --compare."
)
@click.option("--metric", metavar="NAME", default="top1", help="The metric column of the top-1 row.")
@seed_option
@encoding_option
def compute_accuracy(**arguments: Any) -> None:
    """Score NBEST, from --write-nbest, against the transcripts REF. A sentence is right only as a whole.

    Accuracies are in percent of the utterances in REF, each with a 95% bootstrap interval.
    """
    click.echo(report_accuracy(**arguments), nl=False)
