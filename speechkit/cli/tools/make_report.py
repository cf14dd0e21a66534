"""Turn results into a table, plots and an HTML report."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from speechkit.cli.command import encoding_option, tool
from speechkit.io.atomic import staged_file
from speechkit.io.text.files import input_name, write_text
from speechkit.reports.report import build_report, read_picture
from speechkit.reports.tables import as_text, gather
from speechkit.runtime.errors import InputError, OptionError
from speechkit.scoring.results import Comparison, Published, ResultRow, format_rows, read_rows


@tool(
    """
    mkdir -p results
    compute-wer --corpus an4 --system tri --write-results results/1.tsv data/test/text pass1.txt
    compute-wer --corpus an4 --system tri+fmllr --write-results results/2.tsv data/test/text hyp.txt
    make-report --title AN4 --write-results results.tsv results report.html
    """
)
@click.option("--title", default="Results", help="Heading of the page.")
@click.option(
    "--published",
    metavar="FILE",
    help="Other people's figures to show beside these: the columns of RESULTS, and `source`.",
)
@click.option(
    "--comparisons",
    metavar="PATH",
    help="Paired tests to show: a file from compute-wer --write-comparison, or a folder of them.",
)
@click.option(
    "--image", metavar="PNG", multiple=True, help="A picture to show after the results. May be repeated."
)
@click.option("--write-results", metavar="FILE", help="Write all the rows of RESULTS as one TSV file.")
@encoding_option
@click.argument("results")
@click.argument("report")
def make_report(
    results: str,
    report: str,
    title: str,
    published: str | None,
    comparisons: str | None,
    image: tuple[str, ...],
    write_results: str | None,
) -> None:
    """Print RESULTS as tables, and write them with plots to the HTML page REPORT.

    RESULTS is a TSV file, or a folder whose .tsv files are read in the order of their names. Its columns are
    `corpus experiment system condition metric value low high count`, and the last three may be empty.
    The page needs no other file. Each plot is also written beside it, as PNG.
    """
    page = Path(report)
    if page.suffix.lower() not in (".html", ".htm"):
        raise OptionError(
            f"REPORT is {report}, but must be a file name that ends in .html; check the arguments"
        )
    if (
        write_results not in (None, "-")
        and Path(str(write_results)).resolve().parent == Path(results).resolve()
    ):
        raise OptionError(f"the next run would read {write_results} as a result; write it outside {results}")
    rows = read_rows(ResultRow, results)
    if not rows:
        raise InputError(
            f"{input_name(results)} holds no results; write some with compute-wer --write-results"
        )
    theirs = []
    if published is not None:
        theirs = [replace(row, source=row.source or "published") for row in read_rows(Published, published)]
    sections = gather(rows, theirs, read_rows(Comparison, comparisons) if comparisons is not None else [])
    pictures = [read_picture(path) for path in image]

    with ExitStack() as outputs:
        out = outputs.enter_context(write_text(page))
        if write_results is not None:
            outputs.enter_context(write_text(write_results)).write(format_rows(ResultRow, rows))
        made = build_report(sections, title=title, stem=page.stem, pictures=pictures)
        out.write(made.page)
        for name, png in made.images.items():
            outputs.enter_context(staged_file(page.with_name(name))).write_bytes(png)
    click.echo(as_text(sections), nl=False)
