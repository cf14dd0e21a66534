"""Turn results into a table, plots and an HTML report."""

import click

from speechkit.cli.command import encoding_option, tool
from speechkit.reports.results_page import write_report
from speechkit.reports.tables import format_sections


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
    help="Published figures to show beside the results: a TSV file with their columns and `source`.",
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
    sections = write_report(
        results,
        report,
        title=title,
        published=published,
        comparisons=comparisons,
        images=image,
        write_results=write_results,
    )
    click.echo(format_sections(sections), nl=False)
