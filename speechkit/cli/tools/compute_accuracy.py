"""Count how often the right sentence is among the N best, with intervals and paired tests."""

from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from speechkit.cli.command import encoding_option, seed_option, switch, tool
from speechkit.io.text.files import input_name, read_labels, write_texts
from speechkit.io.text.nbest import read_nbest
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.scoring.ranks import Ranking, Spelling
from speechkit.scoring.results import Comparison, ResultRow, format_rows
from speechkit.scoring.significance import bootstrap_interval, paired_test
from speechkit.scoring.wer import WordStrings


@tool("""
    compute-accuracy data/test/text nbest.txt
    compute-accuracy --lexicon data/lexicon.txt --write-errors errors.txt data/test/text nbest.txt
""")
@click.argument("ref")
@click.argument("nbest")
@click.option("--top", type=click.IntRange(1, 1000), default=5, help="Give accuracies from top 1 to this.")
@click.option("--lexicon", metavar="FILE", help="Compare phones, by each word's first pronunciation.")
@switch("--ignore-case", "Compare words in lower case.")
@click.option("--compare", metavar="OTHER", help="Test the top-1 accuracy against that of these lists.")
@click.option(
    "--utt2uniq", metavar="FILE", help="Lines of `utterance group`. Intervals and tests draw a group as one."
)
@click.option("--write-errors", metavar="FILE", help="List the top-1 errors by kind.")
@click.option("--write-results", metavar="FILE", help="Write the results as a TSV file, for make-report.")
@click.option("--write-comparison", metavar="FILE", help="Write the test of --compare in the same way.")
@click.option("--corpus", metavar="NAME", show_default="REF", help="Label of those rows.")
@click.option("--experiment", metavar="NAME", default="test", help="Label of those rows.")
@click.option("--system", metavar="NAME", show_default="NBEST's stem", help="Label of those rows.")
@click.option("--condition", metavar="NAME", default="all", help="Label of those rows.")
@click.option("--baseline", metavar="NAME", show_default="OTHER's stem", help="Label of the other system.")
@click.option("--metric", metavar="NAME", default="top1", help="Label of the top-1 accuracy.")
@seed_option
@encoding_option
def compute_accuracy(
    ref: str,
    nbest: str,
    top: int,
    lexicon: str | None,
    ignore_case: bool,
    compare: str | None,
    utt2uniq: str | None,
    write_errors: str | None,
    write_results: str | None,
    write_comparison: str | None,
    corpus: str | None,
    experiment: str,
    system: str | None,
    condition: str,
    baseline: str | None,
    metric: str,
    seed: int,
) -> None:
    """Score NBEST, from --write-nbest, against the transcripts REF. A sentence is right only as a whole.

    Accuracies are in percent of the utterances in REF, each with a 95% bootstrap interval.
    """
    if compare is None and (write_comparison or baseline):
        raise OptionError("there is no second system to compare with; add --compare OTHER")
    reference = WordStrings.read(ref)
    spell = Spelling(None if lexicon is None else read_lexicon(lexicon), ignore_case)
    ranking, count = Ranking.of(reference, read_nbest(nbest), input_name(nbest), spell), len(reference.words)
    labels = (corpus or "").strip() or ref, experiment, system or Path(nbest).stem, condition
    keys, results, printed = sorted(reference.words), [], []
    names = keys if utt2uniq is None else list(read_labels(utt2uniq, "group", keys).values())
    _, groups, sizes = np.unique(names, return_inverse=True, return_counts=True)

    def grouped(hits: Array) -> Array:
        return np.bincount(groups, hits).astype(int)

    for depth in range(1, top + 1):
        hits = ranking.hits(depth)
        result = ResultRow(
            *labels, f"top{depth}" if depth > 1 else metric, round(100 * hits.mean(), 4), count=count
        )
        line = f"%TOP{depth} {100 * hits.mean():.2f} [ {hits.sum()} / {count} ]"
        if len(sizes) > 1:
            low, high = (round(end, 4) for end in bootstrap_interval(grouped(hits), sizes, seed=seed))
            result, line = replace(result, low=low, high=high), f"{line} {low:.2f} to {high:.2f}"
        results.append(result)
        printed.append(line)
    files = [(write_results, format_rows(ResultRow, results)), (write_errors, ranking.errors_by_kind())]
    if compare is not None:
        if len(sizes) < 2:
            raise InputError(
                f"a paired test needs at least two {'groups' if utt2uniq else 'utterances'}; "
                "score more speech, or drop --compare"
            )
        other, rival = (
            Ranking.of(reference, read_nbest(compare), input_name(compare), spell),
            baseline or Path(compare).stem,
        )
        test = paired_test(grouped(ranking.hits(1)), grouped(other.hits(1)), sizes, seed=seed)
        printed.append(
            f"Top 1 against {rival}: {test.difference:+.2f}, {test.low:+.2f} to {test.high:+.2f}, "
            f"p = {test.p_bootstrap:.2g}"
        )
        row = Comparison(*labels, metric, rival, **vars(test), count=count)
        files.append((write_comparison, format_rows(Comparison, [row])))
    write_texts(files)
    click.echo("\n".join(printed))
