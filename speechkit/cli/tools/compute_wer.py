"""Count word errors, with an interval, results for each speaker and paired tests."""

from contextlib import ExitStack
from pathlib import Path

import click

from speechkit.cli.command import encoding_option, option_group, seed_option, tool
from speechkit.errors import OptionError
from speechkit.io.speakers import Speakers
from speechkit.io.text import write_text
from speechkit.scoring import listings
from speechkit.scoring.results import Comparison, Result, format_rows
from speechkit.scoring.significance import bootstrap_interval
from speechkit.scoring.wer import Transcripts, WerOptions, compare_scores, score_words


@tool(
    """
    compute-wer data/test/text hyp.txt
    compute-wer --utt2spk data/test/utt2spk --compare pass1.txt data/test/text hyp.txt
    """
)
@option_group("options", WerOptions)
@click.option("--utt2spk", metavar="FILE", help="Lines of `utterance speaker`. Adds a table of the speakers.")
@click.option(
    "--compare", metavar="OTHER_HYP", help="Test HYP against these hypotheses, utterance by utterance."
)
@click.option("--write-errors", metavar="FILE", help="Write the errors, aligned word against word.")
@click.option("--write-results", metavar="FILE", help="Write the result as a one-row TSV, for make-report.")
@click.option("--write-comparison", metavar="FILE", help="Write the test of --compare in the same way.")
@click.option("--corpus", metavar="NAME", show_default="REF", help="Label of those rows.")
@click.option("--experiment", metavar="NAME", default="test", help="Label of those rows.")
@click.option("--system", metavar="NAME", show_default="HYP's stem", help="Label of those rows.")
@click.option("--condition", metavar="NAME", default="all", help="Label of those rows.")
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
    compare: str | None,
    write_errors: str | None,
    write_results: str | None,
    write_comparison: str | None,
    corpus: str | None,
    experiment: str,
    system: str | None,
    condition: str,
    baseline: str | None,
    seed: int,
) -> None:
    """Score the hypotheses HYP against the transcripts REF. Both hold lines of `utterance word word ...`.

    The word error rate is (insertions + deletions + substitutions) / reference words, in percent. The first
    three lines are Kaldi's, and the fourth is a 95% bootstrap interval. As in Kaldi, every edit costs 1, and
    words must match exactly, letter case and punctuation included.
    """
    if compare is None and (write_comparison or baseline):
        raise OptionError("there is no second system to compare with; add --compare OTHER_HYP")
    reference = Transcripts.read(ref)
    score = score_words(reference, Transcripts.read(hyp), options)
    total = score.total
    labels = (corpus or "").strip() or ref, experiment, system or Path(hyp).stem, condition, "wer"
    result = Result(*labels, round(total.wer, 4), count=total.words)
    printed = listings.kaldi_summary(score)
    if total.utterances > 1:
        low, high = bootstrap_interval(score.errors(), score.words(), seed=seed)
        result = Result(*labels, result.value, round(low, 4), round(high, 4), total.words)
        printed += f"95% interval {low:.2f} to {high:.2f} (bootstrap over utterances)\n"

    files = [(write_results, format_rows(Result, [result]))]
    if compare is not None:
        other = score_words(reference, Transcripts.read(compare), options)
        test = compare_scores(score, other, seed=seed)
        printed += listings.comparison_summary(baseline or compare, other.total, test)
        row = Comparison(*labels, baseline or Path(compare).stem, **vars(test), count=total.words)
        files.append((write_comparison, format_rows(Comparison, [row])))
    if utt2spk is not None:
        printed += "\n" + listings.speaker_table(score.by_speaker(Speakers.read(utt2spk)))
    if write_errors is not None:
        files.append((write_errors, listings.aligned_errors(score)))

    with ExitStack() as outputs:
        for target, text in files:
            if target is not None:
                outputs.enter_context(write_text(target)).write(text)
    click.echo(printed, nl=False)
