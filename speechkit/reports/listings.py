"""Word errors as text: Kaldi's summary, results for each speaker or condition, and aligned errors."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from speechkit.io.text.layout import columns, visible
from speechkit.scoring.edits import ErrorCounts, edit_of
from speechkit.scoring.significance import PairedTest
from speechkit.scoring.wer import AlignedHypotheses

_COMMONEST = 20


def _percent(part: int, whole: int) -> str:
    return f"{float(np.float32(100 * part / whole)):.2f}"  # Kaldi rounds from single precision


def _rate(counts: ErrorCounts) -> str:
    """The error rate and its counts as Kaldi prints them: `5.95 [ 46 / 773, 3 ins, 5 del, 38 sub ]`."""
    return (
        f"{_percent(counts.errors, counts.words)} [ {counts.errors} / {counts.words}, "
        f"{counts.insertions} ins, {counts.deletions} del, {counts.substitutions} sub ]"
    )


def kaldi_summary(score: AlignedHypotheses, metric: str = "wer") -> str:
    """`score` as the three lines that Kaldi's compute-wer prints. `metric` is "wer" or "cer".

    No other listing says WER, since scripts grep for it.
    """
    total = score.total
    wrong, scored = total.wrong_utterances, total.utterances
    return (
        f"%{metric.upper()} {_rate(total)}{' [PARTIAL]' if score.absent else ''}\n"
        f"%SER {_percent(wrong, scored)} [ {wrong} / {scored} ]\n"
        f"Scored {scored} sentences, {score.absent} not present in hyp.\n"
    )


def counts_table(heading: str, groups: Mapping[str, ErrorCounts], metric: str = "wer") -> str:
    """A text table of error counts, with a row for each group under a first column named `heading`."""
    rows = [
        [heading, "utterances", "characters" if metric == "cer" else "words", "ins", "del", "sub", metric]
    ]
    for name, counts in groups.items():
        numbers = counts.utterances, counts.words, counts.insertions, counts.deletions, counts.substitutions
        wer = _percent(counts.errors, counts.words) if counts.words else "-"
        rows.append([name, *map(str, numbers), wer])
    return columns(rows, left=1)


def comparison_summary(
    baseline: str, counts: ErrorCounts, test: PairedTest, balanced: float | None = None
) -> str:
    """Two lines of text: a baseline's error `counts`, and the paired `test` of the difference from it.

    `balanced` is the baseline's balanced error rate, if one was measured.
    """
    also = "" if balanced is None else f", balanced {balanced:.2f}"
    return (
        f"Against {visible(baseline)}: {_rate(counts)}{also}\n"
        f"Difference {test.difference:+.2f}, 95% interval {test.low:+.2f} to {test.high:+.2f}, "
        f"p = {test.p_bootstrap:.2g} (paired bootstrap), p = {test.p_t_test:.2g} (paired t-test)\n"
    )


def aligned_errors(score: AlignedHypotheses) -> str:
    """Text that aligns reference and hypothesis for each wrong utterance, then lists the commonest errors."""
    blocks = []
    errors: Counter[tuple[str, str, str]] = Counter()
    for key, pairs in score.alignments.items():
        if score.counts[key].errors:
            edits = [(edit_of(pair), pair[0] or "***", pair[1] or "***") for pair in pairs]
            errors.update(edit for edit in edits if edit[0] != "C")
            kinds, reference, hypothesis = zip(*edits, strict=True)
            blocks.append(columns([[key, "ref", *reference], [key, "hyp", *hypothesis], [key, "op", *kinds]]))
    commonest = [[str(count), *edit] for edit, count in errors.most_common(_COMMONEST)]
    return "\n".join([*blocks, columns([["count", "op", "ref", "hyp"], *commonest])])
