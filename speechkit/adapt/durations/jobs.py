"""Correcting a file of durations for another speaking rate: the work of adapt-durations."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from speechkit.adapt.durations import rate
from speechkit.adapt.durations.rate import BrokenLine, RatePair, RateStats
from speechkit.io.archive.access import create_archive
from speechkit.io.archive.entries import Entry
from speechkit.io.atomic import staged_file
from speechkit.io.kaldi.warps import write_warps
from speechkit.io.text.files import write_text
from speechkit.io.text.speakers import Speakers
from speechkit.models.durations import Durations, open_durations
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError, UtteranceError
from speechkit.runtime.failures import FailureCounter
from speechkit.runtime.options import Options, option
from speechkit.search.alignment import Alignments, open_alignments
from speechkit.search.phone_tokens import PhoneTokens, read_phone_tokens

log = logging.getLogger(__name__)

_LEAST_PAIRS = 50  # phones
_MOST_SENTENCES = 10_000  # of those in parallel; more would not move a line of two parameters
_LEAST_CHANGE = 0.02  # of rate, below which the slope against the ratio is only noise
_BREAK_POINT, _PRIOR_TOKENS = 0.03, 10.0


@dataclass(frozen=True, kw_only=True)
class RateOptions(Options):
    """Which correction is made, and where the new speaking rate comes from."""

    method: str = option(
        "linear",
        "One ratio for all phones, a broken line that spares short ones (eq. 1 to 3), or a ratio for each.",
        choices=("linear", "piecewise", "per-phone"),
    )
    ratio: float | None = option(None, "New length over old: 0.8 is faster speech.", least=0.05, most=20)
    alignment: str | None = option(
        None, "Find each speaker's ratio from this first pass or forced alignment.", shown_as="ARCHIVE"
    )
    slope: float | None = option(
        None, "For piecewise, the slope a above the break point, in place of a ratio.", least=0.05, most=20
    )
    break_point: float = option(
        _BREAK_POINT, "With --slope, the break point B, in seconds.", least=0, most=60
    )
    prior_tokens: float = option(
        _PRIOR_TOKENS,
        "For per-phone, the weight of the prior that a phone has the speaker's overall ratio, in tokens.",
        least=0,
        most=1e9,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if sum(value is not None for value in (self.ratio, self.alignment, self.slope)) != 1:
            raise OptionError("say what the new rate is, with one of --ratio, --alignment and --slope")
        if self.method == "per-phone" and self.alignment is None:
            raise OptionError("--method per-phone measures each phone; give --alignment")
        if self.slope is None and self.break_point != _BREAK_POINT:
            raise OptionError("--break-point serves only --slope; add that, or leave it out")
        if self.method != "per-phone" and self.prior_tokens != _PRIOR_TOKENS:
            raise OptionError("--prior-tokens serves only --method per-phone; add that, or leave it out")


def _usable_tokens(alignments: Alignments, edges: str) -> Iterator[tuple[str, PhoneTokens]]:
    """Yield each utterance's key and phones, naming and skipping any number of damaged alignments.

    A rate can be measured on whatever is left.
    """
    return read_phone_tokens(alignments, edges, FailureCounter(max_failed=100))


def _fit_rate_pairs(sources: Sequence[str]) -> list[RatePair]:
    """Fit a line from each rate to each other, given an archive of alignments for each rate."""
    rates, rate_pairs = [], []
    with ExitStack() as stack:
        opened = [stack.enter_context(open_alignments(source)) for source in sources]
        counts = Counter(key for alignments in opened for key in alignments.sorted_keys())
        shared = sorted(key for key, count in counts.items() if count > 1)
        sample = set(shared[:: 1 + len(shared) // _MOST_SENTENCES])
        for alignments in opened:
            tokens = {
                key: phone_tokens for key, phone_tokens in _usable_tokens(alignments, "word") if key in sample
            }
            rates.append((alignments.name, alignments.phones.names, alignments.frame_shift, tokens))
    for (name, phones, shift, first), (other_name, other_phones, other_shift, second) in permutations(
        rates, 2
    ):
        before, after = rate.paired_lengths(first, second)
        if phones != other_phones or len(before) < _LEAST_PAIRS:
            raise InputError(
                f"{name} and {other_name} share under {_LEAST_PAIRS} phones; "
                "align the same sentences, under the same ids and with one model, at each rate"
            )
        rate_pairs.append(RatePair.fitted(before * shift, after * other_shift))
    if rate_pairs and min(pair.ratio for pair in rate_pairs) > 1 - _LEAST_CHANGE:
        raise InputError(
            f"the --parallel alignments differ in rate by under {_LEAST_CHANGE:.0%}; add another rate"
        )
    return rate_pairs


def _speaker_stats(source: str, durations: Durations, name: str, speakers: Speakers) -> dict[str, RateStats]:
    """Each speaker's statistics from the alignments in `source`. `name` is the durations', for messages."""
    totals: dict[str, RateStats] = {}
    with open_alignments(source) as alignments:
        renumbered = durations.for_model(alignments.phones, alignments.frame_shift, (name, alignments.name))
        for key, tokens in _usable_tokens(alignments, renumbered.edges):
            try:
                speaker, stats = speakers.of(key), rate.accumulate(renumbered, tokens)
            except UtteranceError:
                raise InputError(f"{speakers.name} gives no speaker for {key}; add it there") from None
            totals[speaker] = totals[speaker] + stats if speaker in totals else stats
    return dict(sorted(totals.items()))


def correct_durations(
    source: str,
    target: str,
    options: RateOptions,
    *,
    utt2spk: str | None,
    parallel: Sequence[str],
    ratios_file: str | None,
    plot_file: str | None,
    plot: Callable[[Sequence[RatePair]], bytes],
) -> None:
    """Correct the durations in `source` for a rate that is given or measured, and write them to `target`.

    `parallel` names alignments of the same sentences at several rates, for the piecewise correction, and
    `plot` draws their fits for any `plot_file`. Any `ratios_file` gets lines of `speaker ratio`.
    """
    lines_given = (options.slope is not None) + bool(parallel)
    if lines_given != (options.method == "piecewise") or len(parallel) == 1:
        raise OptionError(
            "--method piecewise, and no other, takes either --slope or two or more of --parallel"
        )
    if options.alignment is None and (utt2spk or ratios_file):
        raise OptionError("--utt2spk and --write-ratios serve only --alignment; add that, or leave them out")
    if plot_file and not parallel:
        raise OptionError("--write-plot draws the fits to --parallel; add those, or leave it out")
    speakers = Speakers.read(utt2spk)
    with open_durations(source, Speakers({})) as stored:
        if not stored.is_for_all:
            raise InputError(f"{stored.name} is adapted to speakers already; give the file that it came from")
    durations, rate_pairs = stored.shared, _fit_rate_pairs(parallel)

    def ratios(overall: float) -> Array:
        """Each unit's ratio of durations, for speech whose overall ratio is `overall`."""
        if options.method == "linear":
            return rate.linear_ratios(durations, overall)
        given = None if options.slope is None else BrokenLine(options.slope, options.break_point)
        return rate.piecewise_ratios(durations, given or rate.interpolate_line(rate_pairs, overall))

    with ExitStack() as stack:
        if plot_file:
            stack.enter_context(staged_file(plot_file)).write_bytes(plot(rate_pairs))
        if options.alignment is None:
            scaled = durations.scaled(ratios(options.ratio or 1.0))
            stack.enter_context(create_archive(target, scaled.header(options.method)))
            if rate_pairs and options.ratio:
                line = rate.interpolate_line(rate_pairs, options.ratio)
                log.info("slope %.3f above %.0f ms", line.slope, 1000 * line.break_point)
            return
        write = stack.enter_context(create_archive(target, durations.header(options.method, speakers)))
        overall = {}
        for speaker, stats in _speaker_stats(options.alignment, durations, stored.name, speakers).items():
            overall[speaker] = ratio = rate.overall_ratio(durations, stats)
            if options.method == "per-phone":
                unit_ratios = rate.phone_ratios(durations, stats, options.prior_tokens)
            else:
                unit_ratios = ratios(ratio)
            write(Entry(speaker, unit_ratios.astype(np.float32), {"ratio": ratio}))
        if ratios_file:
            write_warps(stack.enter_context(write_text(ratios_file)), overall)
    least, median, most = np.percentile(list(overall.values()), [0, 50, 100])
    log.info("%d ratios run from %.3f to %.3f, with a median of %.3f", len(overall), least, most, median)
