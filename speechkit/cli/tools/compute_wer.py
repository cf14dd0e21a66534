"""Count word errors, with an interval, results for each speaker and paired tests."""

from typing import Any

import click

from speechkit.cli.command import encoding_option, option_group, seed_option, tool
from speechkit.reports.scores import report_wer
from speechkit.scoring.wer import WerOptions


@tool(
    """
    compute-wer data/test/text hyp.txt
    compute-wer --characters data/test/text hyp.txt
    compute-wer --utt2spk data/test/utt2spk --compare pass1.txt data/test/text hyp.txt
    compute-wer --utt2condition data/noisy/utt2condition --utt2uniq data/noisy/utt2uniq \\
      --condition noisy --write-results results.tsv data/noisy/text hyp.txt
    """
)
@option_group("options", WerOptions)
@click.option(
    "--utt-list", metavar="FILE", help="Score only the utterances in the first column of this file."
)
@click.option("--utt2spk", metavar="FILE", help="Lines of `utterance speaker`. Adds a table of the speakers.")
@click.option(
    "--utt2condition",
    metavar="FILE",
    help="Lines of `utterance condition`. Gives a row for each condition, and one for all numeric ones.",
)
@click.option(
    "--utt2uniq",
    metavar="FILE",
    help="Lines of `utterance original`. Intervals and tests count all versions of an original as one.",
)
@click.option(
    "--balance",
    metavar="FILE",
    help="Lines of `utterance group`. Results, intervals and tests are for the mean of the groups' rates.",
)
@click.option(
    "--compare", metavar="OTHER_HYP", help="Test HYP against these hypotheses, utterance by utterance."
)
@click.option("--write-errors", metavar="FILE", help="Write the errors, aligned word against word.")
@click.option("--write-results", metavar="FILE", help="Write the result as a TSV file, for make-report.")
@click.option("--write-comparison", metavar="FILE", help="Write the test of --compare in the same way.")
@click.option("--corpus", metavar="NAME", show_default="REF", help="The corpus column of the written rows.")
@click.option(
    "--experiment", metavar="NAME", default="test", help="The experiment column of the written rows."
)
@click.option(
    "--system", metavar="NAME", show_default="HYP's stem", help="The system column of the written rows."
)
@click.option(
    "--condition",
    metavar="NAME",
    show_default="all, or pooled",
    help="The condition column of the written rows, or with --utt2condition of the pooled row.",
)
@click.option(
    "--baseline", metavar="NAME", show_default="OTHER_HYP's stem", help="The name of the system of --compare."
)
@click.option("--text", type=click.BOOL, hidden=True, expose_value=False)  # Kaldi's scripts pass it
@seed_option
@encoding_option
@click.argument("ref")
@click.argument("hyp")
def compute_wer(**arguments: Any) -> None:
    """Score the hypotheses HYP against the transcripts REF. Both hold lines of `utterance word word ...`.

    The word error rate is (insertions + deletions + substitutions) / reference words, in percent. The first
    three lines are Kaldi's, and the fourth is a 95% bootstrap interval. As in Kaldi, every edit costs 1, and
    words must match exactly, letter case and punctuation included. --balance puts its rate before the
    interval.
    """
    click.echo(report_wer(**arguments), nl=False)
