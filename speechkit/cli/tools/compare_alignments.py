"""Score the boundaries in TextGrids against those that people marked."""

from typing import Any

import click

from speechkit.cli.command import encoding_option, seed_option, tool
from speechkit.reports.boundaries import report_boundaries


@tool(
    """
    compare-alignments marked out
    compare-alignments --write-plot errors.png marked/talk.TextGrid out/talk.TextGrid
    compare-alignments --phone-map conf/timit_to_cmudict.map --phone-tier PHN --word-tier WRD timit out
    """
)
@click.option(
    "--phone-map",
    metavar="FILE",
    help="Lines such as `ax -> AH`, `tcl t -> T`, `q -> <ignore>` or `_ -> <pause>`, which rewrite the "
    "marked phones. Without it, phones are matched by their sounds.",
)
@click.option(
    "--word-tier", metavar="NAME", multiple=True, help="Another name of the tier of words. May be repeated."
)
@click.option(
    "--phone-tier", metavar="NAME", multiple=True, help="Another name of the tier of phones. May be repeated."
)
@click.option("--write-plot", metavar="PNG", help="Draw the errors of each kind of boundary.")
@click.option("--write-boundaries", metavar="FILE", help="Write each boundary and its error, as a TSV file.")
@click.option("--write-results", metavar="FILE", help="Write the totals as a TSV file, for make-report.")
@click.option("--corpus", metavar="NAME", show_default="MARKED", help="The corpus column of those totals.")
@click.option("--experiment", metavar="NAME", default="test", help="Their experiment column.")
@click.option("--system", metavar="NAME", show_default="ALIGNED", help="Their system column.")
@click.option("--condition", metavar="NAME", default="all", help="Their condition column.")
@seed_option
@encoding_option
@click.argument("marked")
@click.argument("aligned")
def compare_alignments(**arguments: Any) -> None:
    """Score the boundaries of ALIGNED against those of MARKED: two folders of TextGrids, or two TextGrids.

    Files pair by their relative path, or else by a name that is unique. The tiers are `words` and `phones`,
    or `SPEAKER - words` and so on. A boundary is the start of a word or phone, or its end if a pause follows.
    Labels are matched by edit distance, and a boundary is scored if those on both its sides match up.

    It prints the mean error, the shares within 10, 20 and 50 ms and the mean signed error, for each kind of
    boundary, with 95% bootstrap intervals.
    """
    click.echo(report_boundaries(**arguments), nl=False)
