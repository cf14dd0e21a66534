"""Learn how long phones and their states last, for decode-lr."""

from typing import Any

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.console import say
from speechkit.training.durations import DurationOptions, measure_durations


@tool("""
    train-durations ali.h5 durations.h5
    train-durations --edges pause --initial h,k --final a,i,u,e,o ali.h5 durations.h5
""")
@click.argument("alignment_file", metavar="ALIGNMENTS")
@click.argument("target", metavar="DURATIONS")
@option_group("options", DurationOptions)
@counts_failures
def train_durations(**arguments: Any) -> None:
    """Measure the phones in ALIGNMENTS, from align, and write DURATIONS.

    Each phone gets its least, greatest and mean duration, and each of its states a mean and a variance
    (Hirata et al., 1989, §3.3). Silence may last any time.
    """
    durations, stats = measure_durations(**arguments)
    count = stats.lengths.total()
    mean = 1000 * stats.sums.sum() / count * durations.frame_shift
    say(f"{len(durations.limits)} units from {count} phones, which last {mean:.0f} ms on average")
