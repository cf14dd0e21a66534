"""From files of hypotheses to the summaries and result files of compute-wer and compute-accuracy.

The keyword arguments of both functions are their tool's flags, whose help describes each.
"""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from speechkit.io.text.files import input_name, read_labels, write_texts
from speechkit.io.text.nbest import read_nbest
from speechkit.io.text.speakers import Speakers
from speechkit.language.lexicon.dictionary import read_lexicon
from speechkit.reports import listings
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.scoring.balance import BalancedRate
from speechkit.scoring.grouping import by_condition
from speechkit.scoring.ranks import Ranking, SentenceUnits
from speechkit.scoring.results import Comparison, ResultRow, format_rows
from speechkit.scoring.significance import bootstrap_interval, paired_test
from speechkit.scoring.wer import (
    AlignedHypotheses,
    WerOptions,
    WordStrings,
    compare_scores,
    read_utt_list,
    score_words,
)

log = logging.getLogger(__name__)


def _interval(score: AlignedHypotheses, seed: int) -> tuple[float, float] | None:
    """The 95% interval of a score's error rate, or None if it has only one original utterance."""
    if len(score.independent) < 2:
        return None
    return bootstrap_interval(score.errors(), score.words(), seed=seed)


def report_wer(
    ref: str,
    hyp: str,
    options: WerOptions,
    *,
    utt_list: str | None,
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
) -> str:
    """Score the words in the file `hyp` against `ref`, write any files asked for, and return the summary."""
    if compare is None and (write_comparison or baseline):
        raise OptionError("there is no second system to compare with; add --compare OTHER_HYP")
    if balance is not None and utt2condition is not None:
        raise OptionError("--balance cannot go with --utt2condition; score each condition on its own")
    reference, metric = WordStrings.read(ref, plain=options.plain), "cer" if options.characters else "wer"
    listed = read_utt_list(utt_list, reference)

    def score_file(source: str) -> AlignedHypotheses:
        hypothesis = WordStrings.read(source, plain=options.plain)
        return score_words(reference.subset(listed), hypothesis.subset(listed), options)

    def labels(name: str) -> tuple[str, str, str, str, str]:
        return (corpus or "").strip() or ref, experiment, system or Path(hyp).stem, name, metric

    score = score_file(hyp)
    if utt2uniq is not None:
        score = replace(score, originals=read_labels(utt2uniq, "original", score.alignments))
    parts = {"all" if condition is None else condition: score}
    if utt2condition is not None:
        parts = by_condition(score, utt2condition, pooled=condition)

    summary = listings.kaldi_summary(score, metric)
    units = "utterances" if utt2uniq is None else "original utterances"
    balanced = None if balance is None else BalancedRate(score, balance)
    if balanced:
        summary += f"Balanced rate {balanced.rate(score):.2f} (mean over groups: {len(balanced.groups)})\n"
        units += ", within groups"
    if overall := balanced.interval(seed=seed) if balanced else _interval(score, seed):
        summary += f"95% interval {overall[0]:.2f} to {overall[1]:.2f} (bootstrap over {units})\n"
    results = []
    for name, part in parts.items():
        rate = balanced.rate(part) if balanced else part.total.wer
        result = ResultRow(*labels(name), round(rate, 4), count=part.total.words)
        if interval := overall if part is score else _interval(part, seed):
            result = replace(result, low=round(interval[0], 4), high=round(interval[1], 4))
        results.append(result)

    files = [(write_results, format_rows(ResultRow, results))]
    if compare is not None:
        other = replace(score_file(compare), originals=score.originals)
        whole = balanced.compare(other, seed=seed) if balanced else compare_scores(score, other, seed=seed)
        other_rate = balanced.rate(other) if balanced else None
        summary += listings.comparison_summary(baseline or compare, other.total, whole, other_rate)
        rows, baseline_name = [], baseline or Path(compare).stem
        for name, part in parts.items():
            if len(part.independent) < 2:
                log.warning("the condition %s has only one utterance, and so no paired test", name)
                continue
            test = whole if part is score else compare_scores(part, other.part(part.alignments), seed=seed)
            rows.append(Comparison(*labels(name), baseline_name, **vars(test), count=part.total.words))
        files.append((write_comparison, format_rows(Comparison, rows)))
    if utt2condition is not None:
        totals = {name: part.total for name, part in parts.items()}
        summary += "\n" + listings.counts_table("condition", totals, metric)
    if utt2spk is not None:
        summary += "\n" + listings.counts_table("speaker", score.by_speaker(Speakers.read(utt2spk)), metric)
    if write_errors is not None:
        files.append((write_errors, listings.aligned_errors(score)))
    write_texts(files)
    return summary


def report_accuracy(
    ref: str,
    nbest: str,
    *,
    top: int,
    lexicon: str | None,
    ignore_case: bool,
    utt_list: str | None,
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
) -> str:
    """Score the N-best lists in `nbest` against `ref`, write any files asked for, and return the summary."""
    if compare is None and (write_comparison or baseline):
        raise OptionError("there is no second system to compare with; add --compare OTHER")
    reference = WordStrings.read(ref)
    listed = read_utt_list(utt_list, reference)
    reference = reference.subset(listed)
    units_of = SentenceUnits(None if lexicon is None else read_lexicon(lexicon), ignore_case)

    def rank_file(source: str) -> Ranking:
        lists = {key: ranked for key, ranked in read_nbest(source).items() if listed is None or key in listed}
        return Ranking.of(reference, lists, input_name(source), units_of)

    ranking, keys, count = rank_file(nbest), sorted(reference.words), len(reference.words)
    labels = (corpus or "").strip() or ref, experiment, system or Path(nbest).stem, condition
    group_names = keys if utt2uniq is None else list(read_labels(utt2uniq, "group", keys).values())
    _, groups, sizes = np.unique(group_names, return_inverse=True, return_counts=True)

    def by_group(hits: Array) -> Array:
        return np.bincount(groups, hits).astype(int)

    results, summary = [], ""
    for depth in range(1, top + 1):
        hits = ranking.hits(depth)
        result = ResultRow(
            *labels, f"top{depth}" if depth > 1 else metric, round(100 * hits.mean(), 4), count=count
        )
        line = f"%TOP{depth} {100 * hits.mean():.2f} [ {hits.sum()} / {count} ]"
        if len(sizes) > 1:
            low, high = (round(end, 4) for end in bootstrap_interval(by_group(hits), sizes, seed=seed))
            result, line = replace(result, low=low, high=high), f"{line} {low:.2f} to {high:.2f}"
        results.append(result)
        summary += line + "\n"
    files = [(write_results, format_rows(ResultRow, results)), (write_errors, ranking.errors_by_kind())]
    if compare is not None:
        if len(sizes) < 2:
            raise InputError(
                f"a paired test needs at least two {'groups' if utt2uniq else 'utterances'}; "
                "score more speech, or drop --compare"
            )
        other, baseline_name = rank_file(compare), baseline or Path(compare).stem
        test = paired_test(by_group(ranking.hits(1)), by_group(other.hits(1)), sizes, seed=seed)
        summary += (
            f"Top 1 against {baseline_name}: {test.difference:+.2f}, {test.low:+.2f} to {test.high:+.2f}, "
            f"p = {test.p_bootstrap:.2g}\n"
        )
        row = Comparison(*labels, metric, baseline_name, **vars(test), count=count)
        files.append((write_comparison, format_rows(Comparison, [row])))
    write_texts(files)
    return summary
