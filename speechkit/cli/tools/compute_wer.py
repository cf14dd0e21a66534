"""Count word errors, with an interval, results for each speaker and paired tests."""

import logging
from dataclasses import replace
from pathlib import Path

import click

from speechkit.cli.command import encoding_option, option_group, seed_option, tool
from speechkit.io.text.files import read_labels, write_texts
from speechkit.io.text.speakers import Speakers
from speechkit.reports import listings
from speechkit.runtime.errors import OptionError
from speechkit.scoring.balance import Balance
from speechkit.scoring.grouping import by_condition
from speechkit.scoring.results import Comparison, ResultRow, format_rows
from speechkit.scoring.significance import bootstrap_interval
from speechkit.scoring.wer import Score, WerOptions, WordStrings, compare_scores, score_words

log = logging.getLogger(__name__)


def _interval(score: Score, seed: int) -> tuple[float, float] | None:
    return (
        bootstrap_interval(score.errors(), score.words(), seed=seed) if len(score.independent) > 1 else None
    )


@tool(
    """
    compute-wer data/test/text hyp.txt
    compute-wer --utt2spk data/test/utt2spk --compare pass1.txt data/test/text hyp.txt
    compute-wer --utt2condition data/noisy/utt2condition --utt2uniq data/noisy/utt2uniq \\
      --condition noisy --write-results results.tsv data/noisy/text hyp.txt
    """
)
@option_group("options", WerOptions)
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
@click.option("--corpus", metavar="NAME", show_default="REF", help="Label of those rows.")
@click.option("--experiment", metavar="NAME", default="test", help="Label of those rows.")
@click.option("--system", metavar="NAME", show_default="HYP's stem", help="Label of those rows.")
@click.option(
    "--condition",
    metavar="NAME",
    show_default="all, or pooled",
    help="Label of those rows, or with --utt2condition of the pooled row.",
)
@click.option(
    "--baseline", metavar="NAME", show_default="OTHER_HYP's stem", help="Label of the other system."
)
@click.option("--text", type=click.BOOL, hidden=True, expose_value=False)  # Kaldi's scripts pass it
@seed_option
@encoding_option
@click.argument("ref")
@click.argument("hyp")
def compute_wer(
    ref: str,
    hyp: str,
    options: WerOptions,
    utt2spk: str | None,
    utt2condition: str | None,
    utt2uniq: str | None,
    balance: str | None,
    compare: str | None,
    write_errors: str | None,
    write_results: str | None,
    write_comparison: str | None,
    corpus: str | None,
    experiment: str,
    system: str | None,
    condition: str | None,
    baseline: str | None,
    seed: int,
) -> None:
    """Score the hypotheses HYP against the transcripts REF. Both hold lines of `utterance word word ...`.

    The word error rate is (insertions + deletions + substitutions) / reference words, in percent. The first
    three lines are Kaldi's, and the fourth is a 95% bootstrap interval. As in Kaldi, every edit costs 1, and
    words must match exactly, letter case and punctuation included. --balance puts its rate before the
    interval.
    """
    if compare is None and (write_comparison or baseline):
        raise OptionError("there is no second system to compare with; add --compare OTHER_HYP")
    if balance is not None and utt2condition is not None:
        raise OptionError("--balance cannot go with --utt2condition; score each condition on its own")
    reference = WordStrings.read(ref)
    score = score_words(reference, WordStrings.read(hyp), options)
    if utt2uniq is not None:
        score = replace(score, originals=read_labels(utt2uniq, "original", score.alignments))
    parts = {"all" if condition is None else condition: score}
    if utt2condition is not None:
        parts = by_condition(score, utt2condition, pooled=condition)

    def labels(name: str) -> tuple[str, str, str, str, str]:
        return (corpus or "").strip() or ref, experiment, system or Path(hyp).stem, name, "wer"

    printed = listings.kaldi_summary(score)
    units = "utterances" if utt2uniq is None else "original utterances"
    balanced = None if balance is None else Balance(score, balance)
    if balanced:
        printed += f"Balanced rate {balanced.rate(score):.2f} (mean over groups: {len(balanced.groups)})\n"
        units += ", within groups"
    if overall := balanced.interval(seed=seed) if balanced else _interval(score, seed):
        printed += f"95% interval {overall[0]:.2f} to {overall[1]:.2f} (bootstrap over {units})\n"
    results = []
    for name, part in parts.items():
        rate = balanced.rate(part) if balanced else part.total.wer
        result = ResultRow(*labels(name), round(rate, 4), count=part.total.words)
        if interval := overall if part is score else _interval(part, seed):
            result = replace(result, low=round(interval[0], 4), high=round(interval[1], 4))
        results.append(result)

    files = [(write_results, format_rows(ResultRow, results))]
    if compare is not None:
        other = replace(score_words(reference, WordStrings.read(compare), options), originals=score.originals)
        whole = balanced.compare(other, seed=seed) if balanced else compare_scores(score, other, seed=seed)
        other_rate = balanced.rate(other) if balanced else None
        printed += listings.comparison_summary(baseline or compare, other.total, whole, other_rate)
        rows, rival = [], baseline or Path(compare).stem
        for name, part in parts.items():
            if len(part.independent) < 2:
                log.warning("the condition %s has only one utterance, and so no paired test", name)
                continue
            test = whole if part is score else compare_scores(part, other.part(part.alignments), seed=seed)
            rows.append(Comparison(*labels(name), rival, **vars(test), count=part.total.words))
        files.append((write_comparison, format_rows(Comparison, rows)))
    if utt2condition is not None:
        printed += "\n" + listings.counts_table(
            "condition", {name: part.total for name, part in parts.items()}
        )
    if utt2spk is not None:
        printed += "\n" + listings.counts_table("speaker", score.by_speaker(Speakers.read(utt2spk)))
    if write_errors is not None:
        files.append((write_errors, listings.aligned_errors(score)))

    write_texts(files)
    click.echo(printed, nl=False)
