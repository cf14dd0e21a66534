"""Fit durations to a speaking rate that is given, or found from a first pass."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import permutations

import click
import numpy as np

from speechkit.adapt.durations import rate
from speechkit.adapt.durations.rate import BrokenLine, RateStats, Stretch
from speechkit.cli.command import encoding_option, option_group, tool, utt2spk_option
from speechkit.cli.console import say
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.atomic import staged_file
from speechkit.io.kaldi.warps import write_warps
from speechkit.io.text.files import write_text
from speechkit.io.text.speakers import Speakers
from speechkit.models.durations import Durations, open_durations
from speechkit.reports.duration_plots import plot_stretches
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignments, open_alignments
from speechkit.search.phone_tokens import PhoneTokens, read_tokens

_LEAST_PAIRS = 50  # phones
_MOST_SENTENCES = 10_000  # of those in parallel; more would not move a line of two parameters
_LEAST_CHANGE = 0.02  # of rate, below which the slope against the ratio is only noise
_BREAK_POINT, _PRIOR_TOKENS = 0.03, 10.0


@dataclass(frozen=True, kw_only=True)
class _RateOptions(Options):
    method: str = option(
        "linear",
        "One ratio for all phones, a broken line that spares short ones (eq. 1 to 3), or a ratio for each.",
        choices=("linear", "piecewise", "per-phone"),
    )
    ratio: float | None = option(None, "New length over old: 0.8 is faster speech.", least=0.05, most=20)
    alignment: str | None = option(
        None, "Find each speaker's ratio from this first pass or forced alignment.", shown_as="ARCHIVE"
    )
    slope: float | None = option(None, "For piecewise, give a itself, and no ratio.", least=0.05, most=20)
    break_point: float = option(_BREAK_POINT, "With --slope, B in seconds.", least=0, most=60)
    prior_tokens: float = option(
        _PRIOR_TOKENS,
        "For per-phone, tokens' worth of belief in the speaker's overall ratio.",
        least=0,
        most=1e9,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(one is not None for one in (self.ratio, self.alignment, self.slope)) != 1:
            raise OptionError("say what the new rate is, with one of --ratio, --alignment and --slope")
        if self.method == "per-phone" and self.alignment is None:
            raise OptionError("--method per-phone measures each phone; give --alignment")
        if self.slope is None and self.break_point != _BREAK_POINT:
            raise OptionError("--break-point serves only --slope; add that, or leave it out")
        if self.method != "per-phone" and self.prior_tokens != _PRIOR_TOKENS:
            raise OptionError("--prior-tokens serves only --method per-phone; add that, or leave it out")


def _tokens(alignments: Alignments, edges: str) -> Iterator[tuple[str, PhoneTokens]]:
    """A rate can be measured on whatever is left, so damaged alignments are only named."""
    return read_tokens(alignments, edges, FailureCounter(max_failed=100))


def _stretches(sources: Sequence[str]) -> list[Stretch]:
    """From each rate to each other."""
    rates, found = [], []
    with ExitStack() as stack:
        opened = [stack.enter_context(open_alignments(source)) for source in sources]
        counts = Counter(key for one in opened for key in one.sorted_keys())
        shared = sorted(key for key, count in counts.items() if count > 1)
        sample = set(shared[:: 1 + len(shared) // _MOST_SENTENCES])
        for one in opened:
            tokens = {key: own for key, own in _tokens(one, "word") if key in sample}
            rates.append((one.name, one.phones.names, one.frame_shift, tokens))
    for (name, phones, shift, first), (other, its_phones, its_shift, second) in permutations(rates, 2):
        before, after = rate.paired_lengths(first, second)
        if phones != its_phones or len(before) < _LEAST_PAIRS:
            raise InputError(
                f"{name} and {other} share under {_LEAST_PAIRS} phones; "
                "align the same sentences, under the same ids and with one model, at each rate"
            )
        found.append(Stretch.fitted(before * shift, after * its_shift))
    if found and min(one.ratio for one in found) > 1 - _LEAST_CHANGE:
        raise InputError(
            f"the --parallel alignments differ in rate by under {_LEAST_CHANGE:.0%}; add another rate"
        )
    return found


def _measured(source: str, durations: Durations, name: str, speakers: Speakers) -> dict[str, RateStats]:
    totals: dict[str, RateStats] = {}
    with open_alignments(source) as alignments:
        own = durations.for_model(alignments.phones, alignments.frame_shift, (name, alignments.name))
        for key, tokens in _tokens(alignments, own.edges):
            try:
                speaker, stats = speakers.of(key), rate.accumulate(own, tokens)
            except UtteranceError:
                raise InputError(f"{speakers.name} gives no speaker for {key}; add it there") from None
            totals[speaker] = totals[speaker] + stats if speaker in totals else stats
    return dict(sorted(totals.items()))


@tool("""
    adapt-durations --ratio 0.8 durations.h5 faster.h5
    adapt-durations --alignment pass1.h5 --utt2spk data/test/utt2spk durations.h5 adapted.h5
    adapt-durations --method piecewise --parallel slow.h5 --parallel fast.h5 --ratio 0.8 durations.h5 out.h5
""")
@click.argument("source", metavar="DURATIONS")
@click.argument("target", metavar="OUT")
@option_group("options", _RateOptions)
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
    options: _RateOptions,
    utt2spk: str | None,
    parallel: tuple[str, ...],
    write_ratios: str | None,
    write_plot: str | None,
) -> None:
    """Correct DURATIONS, from train-durations, for another speaking rate, and write them to OUT.

    A ratio r scales a phone's limits and its states' means by r, and their variances by r² (Hirata et al.,
    1989, §4.3). With --alignment, such as decode-lr's without durations, each speaker gets their own.
    """
    lines_given = (options.slope is not None) + bool(parallel)
    if lines_given != (options.method == "piecewise") or len(parallel) == 1:
        raise OptionError(
            "--method piecewise, and no other, takes either --slope or two or more of --parallel"
        )
    if options.alignment is None and (utt2spk or write_ratios):
        raise OptionError("--utt2spk and --write-ratios serve only --alignment; add that, or leave them out")
    if write_plot and not parallel:
        raise OptionError("--write-plot draws the fits to --parallel; add those, or leave it out")
    speakers = Speakers.read(utt2spk)
    with open_durations(source, Speakers({})) as found:
        if not found.is_for_all:
            raise InputError(f"{found.name} is adapted to speakers already; give the file that it came from")
    durations, stretches = found.shared, _stretches(parallel)

    def ratios(overall: float) -> Array:
        if options.method == "linear":
            return np.full(len(durations.limits), overall)
        given = None if options.slope is None else BrokenLine(options.slope, options.break_point)
        return rate.piecewise_ratios(durations, given or rate.interpolated(stretches, overall))

    with ExitStack() as stack:
        if write_plot:
            stack.enter_context(staged_file(write_plot)).write_bytes(plot_stretches(stretches))
        if options.alignment is None:
            scaled = durations.scaled(ratios(options.ratio or 1.0))
            stack.enter_context(create_archive(target, scaled.header(options.method)))
            if stretches and options.ratio:
                line = rate.interpolated(stretches, options.ratio)
                say(f"slope {line.slope:.3f} above {1000 * line.break_point:.0f} ms")
            return
        write = stack.enter_context(create_archive(target, durations.header(options.method, speakers)))
        overall = {}
        for speaker, stats in _measured(options.alignment, durations, found.name, speakers).items():
            overall[speaker] = ratio = rate.overall_ratio(durations, stats)
            each = options.method == "per-phone"
            own = rate.phone_ratios(durations, stats, options.prior_tokens) if each else ratios(ratio)
            write(Entry(speaker, own.astype(np.float32), {"ratio": ratio}))
        if write_ratios:
            write_warps(stack.enter_context(write_text(write_ratios)), overall)
    least, median, most = np.percentile(list(overall.values()), [0, 50, 100])
    say(f"{len(overall)} ratios run from {least:.3f} to {most:.3f}, with a median of {median:.3f}")
