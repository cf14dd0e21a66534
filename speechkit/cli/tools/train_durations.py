"""Learn how long phones and their states last, for decode-lr."""

import click

from speechkit.cli.command import counts_failures, option_group, tool
from speechkit.cli.console import say
from speechkit.io.archive.access import create_archive
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import open_alignments
from speechkit.search.phone_tokens import read_tokens
from speechkit.training import durations
from speechkit.training.durations import DurationOptions, DurationStats


@tool("""
    train-durations ali.h5 durations.h5
    train-durations --edges pause --initial h,k --final a,i,u,e,o ali.h5 durations.h5
""")
@click.argument("alignment_file", metavar="ALIGNMENTS")
@click.argument("target", metavar="DURATIONS")
@option_group("options", DurationOptions)
@counts_failures
def train_durations(
    alignment_file: str, target: str, options: DurationOptions, failures: FailureCounter
) -> None:
    """Measure the phones in ALIGNMENTS, from align, and write DURATIONS.

    Each phone gets its least, greatest and mean duration, and each of its states a mean and a variance
    (Hirata et al., 1989, §3.3). Silence may last any time.
    """
    with open_alignments(alignment_file) as alignments:
        tokens = (own for _, own in read_tokens(alignments, options.edges, failures))
        stats = DurationStats.of(tokens, alignments.phones)
        found = durations.train_durations(stats, alignments.phones, alignments.frame_shift, options)
    with create_archive(target, found.header("trained")):
        pass  # the header holds it all
    count = stats.lengths.total()
    mean = 1000 * stats.sums.sum() / count * found.frame_shift
    say(f"{len(found.limits)} units from {count} phones, which last {mean:.0f} ms on average")
