"""What compare-alignments prints and writes."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from speechkit.io.atomic import staged_file
from speechkit.io.text.files import write_texts
from speechkit.io.text.layout import columns
from speechkit.reports.plots.boundaries import plot_boundary_errors
from speechkit.runtime.errors import OptionError
from speechkit.scoring.boundary_errors import BoundaryError, compare_textgrids
from speechkit.scoring.boundary_summary import ALL, METRICS, TOLERANCES, Figure, TierSummary, summarise
from speechkit.scoring.phone_map import read_phone_map
from speechkit.scoring.results import ResultRow, format_rows, format_tsv

_HEADINGS = ("mean, ms", *(f"within {tolerance} ms, %" for tolerance in TOLERANCES), "signed, ms")


def _cell(figure: Figure | None, sign: str) -> str:
    """A figure with any interval in brackets. `sign` is + to force a sign."""
    if figure is None:
        return "-"
    value, low, high = (None if number is None else f"{number:{sign}z.1f}" for number in figure)
    return f"{value}" if low is None else f"{value} [{low}, {high}]"


def _format_tier(tier: str, summary: TierSummary) -> str:
    """A table with a row for each kind of boundary, and a line that says where its intervals come from."""
    rows = [[tier, "marked", "scored, %", *_HEADINGS]]
    for kind, row in summary.kinds.items():
        cells = (_cell(row.figures.get(metric), "+" * (metric == "signed_ms")) for metric in METRICS)
        rows.append([kind, str(row.marked), f"{row.scored_percent:.1f}", *cells])
    if any(figure.low is not None for figure in summary.kinds[ALL].figures.values()):
        note = f"In brackets are 95% intervals, from resampling {summary.units} {summary.unit}."
    else:
        note = "There is too little speech for intervals."
    return f"{columns(rows, left=1)}{note} A positive signed error is late.\n"


def _format_boundaries(errors: Mapping[str, Sequence[BoundaryError]]) -> str:
    """A TSV file with a row for each marked boundary. One that was not scored has two empty cells."""
    rows: list[Sequence[str | float | None]] = [
        ("file", "speaker", "tier", "before", "after", "kind", "marked", "aligned", "error_ms")
    ]
    for tier, boundaries in errors.items():
        for b in boundaries:
            found = (None, None) if math.isnan(b.aligned) else (b.aligned, round(b.error_ms, 3) + 0.0)
            rows.append((b.file, b.speaker, tier, b.before, b.after, b.kind, b.marked, *found))
    return format_tsv(rows)


def _result_rows(
    summaries: Mapping[str, TierSummary], labels: tuple[str, str, str, str]
) -> Iterator[ResultRow]:
    """Yield the figures of each whole tier. `labels` are the corpus, experiment, system and condition."""
    for tier, summary in summaries.items():
        whole = summary.kinds[ALL]
        for metric, figure in whole.figures.items():
            yield ResultRow(*labels, f"{tier}_{metric}", *figure, whole.scored)
        yield ResultRow(*labels, f"{tier}_scored", whole.scored_percent, count=whole.marked)


def report_boundaries(
    marked: str,
    aligned: str,
    *,
    phone_map: str | None,
    word_tier: Collection[str],
    phone_tier: Collection[str],
    write_plot: str | None,
    write_boundaries: str | None,
    write_results: str | None,
    corpus: str | None,
    experiment: str,
    system: str | None,
    condition: str,
    seed: int,
) -> str:
    """Compare the TextGrids, write the files that are named, and return the tables to print.

    The arguments are those of compare-alignments.
    """
    if write_plot is not None and not write_plot.lower().endswith(".png"):
        raise OptionError(f"--write-plot is {write_plot}, but must be a file name that ends in .png")
    errors = compare_textgrids(
        Path(marked),
        Path(aligned),
        phone_map=None if phone_map is None else read_phone_map(phone_map),
        word_tiers=word_tier,
        phone_tiers=phone_tier,
    )
    summaries = {tier: summarise(boundaries, seed=seed) for tier, boundaries in errors.items()}
    labels = corpus or marked, experiment, system or aligned, condition
    with ExitStack() as outputs:
        if write_plot is not None:
            picture = plot_boundary_errors(errors, f"Boundaries of {labels[2]} against {labels[0]}")
            outputs.enter_context(staged_file(write_plot)).write_bytes(picture)
        write_texts(
            [
                (write_boundaries, _format_boundaries(errors) if write_boundaries else ""),
                (write_results, format_rows(ResultRow, _result_rows(summaries, labels))),
            ]
        )
    if "-" in (write_boundaries, write_results):  # standard output then holds that file alone
        return ""
    return "\n".join(_format_tier(tier, summary) for tier, summary in summaries.items())
