"""Fit durations to a speaking rate that is given, or found from a first pass."""

import click

from speechkit.adapt.durations.jobs import RateOptions, correct_durations
from speechkit.cli.command import encoding_option, option_group, tool, utt2spk_option
from speechkit.reports.plots.durations import plot_rate_pairs


@tool("""
    adapt-durations --ratio 0.8 durations.h5 faster.h5
    adapt-durations --alignment pass1.h5 --utt2spk data/test/utt2spk durations.h5 adapted.h5
    adapt-durations --method piecewise --parallel slow.h5 --parallel fast.h5 --ratio 0.8 durations.h5 out.h5
""")
@click.argument("source", metavar="DURATIONS")
@click.argument("target", metavar="OUT")
@option_group("options", RateOptions)
@utt2spk_option
@click.option(
    "--parallel",
    metavar="ARCHIVE",
    multiple=True,
    help="For piecewise, alignments of the same sentences, to fit a and B (eq. 4, 5). Once for each rate.",
)
@click.option("--write-ratios", metavar="FILE", help="With --alignment, also write lines of `speaker ratio`.")
@click.option("--write-plot", metavar="PNG", help="With --parallel, also draw the fits (figures 3 to 5).")
@encoding_option
def adapt_durations(
    source: str,
    target: str,
    options: RateOptions,
    utt2spk: str | None,
    parallel: tuple[str, ...],
    write_ratios: str | None,
    write_plot: str | None,
) -> None:
    """Correct DURATIONS, from train-durations, for another speaking rate, and write them to OUT.

    A ratio r scales a phone's limits and its states' means by r, and their variances by r² (Hirata et al.,
    1989, §4.3). With --alignment, such as decode-lr's without durations, each speaker gets their own
    ratio.
    """
    correct_durations(
        source,
        target,
        options,
        utt2spk=utt2spk,
        parallel=parallel,
        ratios_file=write_ratios,
        plot_file=write_plot,
        plot=plot_rate_pairs,
    )
