"""Kaldi's triangular mel filters, with or without a VTLN warp."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from speechkit.features.front_ends.framing import FrameOptions
from speechkit.features.front_ends.warping import warped_filters
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option


@dataclass(frozen=True, kw_only=True)
class MelOptions(FrameOptions):
    """The options of framing, of a mel filter bank, and of its VTLN warp."""

    num_mel_bins: int = option(23, "Number of triangular filters.", least=3, most=4096)
    low_freq: float = option(20.0, "Lower edge of the first filter, in Hz.", least=0)
    high_freq: float = option(0.0, "Upper edge of the last filter, in Hz. 0 or less counts from Nyquist.")
    vtln_warp: float = option(1.0, "Divide the filters' frequencies by this factor.", above=0)
    vtln_function: str = option(
        "piecewise",
        "Shape of the warp. piecewise is Kaldi's, linear mirrors at Nyquist, and all-pass is bilinear.",
        choices=("piecewise", "linear", "all-pass"),
    )
    vtln_low: float = option(100.0, "Lower knee of the warp, in Hz.")
    vtln_high: float = option(-500.0, "Upper knee of the warp, in Hz. Below 0 counts from Nyquist.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low_freq < self.top <= self.rate / 2:
            raise OptionError(
                f"the filters would run from {self.low_freq:g} to {self.top:g} Hz; keep --low-freq below "
                f"--high-freq, and that at most {self.rate / 2:g}, which is half of --sample-frequency"
            )

    @property
    def top(self) -> float:
        """The upper edge of the last filter, in Hz."""
        return self.high_freq if self.high_freq > 0 else self.rate / 2 + self.high_freq

    def recorded(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """As for `FrameOptions`. A warp leaves the features in their space, so its options are others."""
        space, outside = super().recorded()
        space["high_freq"] = self.top  # so that two ways to write one frequency compare equal
        warp = {name: space.pop(name) for name in ("vtln_warp", "vtln_function", "vtln_low", "vtln_high")}
        return space, outside | warp


def to_mel(hertz: Array | float) -> Array:
    """Convert Hz to mel: 1127 log(1 + f / 700)."""
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def to_hertz(mel: Array) -> Array:
    """Convert mel to Hz."""
    return 700 * np.expm1(mel / 1127)


def warp_frequencies(hertz: Array, options: MelOptions) -> Array:
    """Map frequencies in Hz through Kaldi's piecewise-linear VTLN warp.

    Between the two knees it divides by the warp. The ends of the filter bank stay where they are.
    """
    warp = options.vtln_warp
    upper = options.vtln_high + (options.rate / 2 if options.vtln_high < 0 else 0)
    low, high = options.vtln_low * max(1, warp), upper * min(1, warp)
    if not (options.low_freq < options.vtln_low and low < high and upper < options.top):
        raise OptionError(
            f"--vtln-low and --vtln-high are {options.vtln_low:g} and {upper:g} Hz; put them between "
            f"{options.low_freq:g} and {options.top:g}, in order, and far enough apart for a warp of {warp:g}"
        )
    ends = options.low_freq, options.top
    return np.interp(hertz, [ends[0], low, high, ends[1]], [ends[0], low / warp, high / warp, ends[1]])


def filter_edges(options: MelOptions) -> Array:
    """(filters + 2,) The edges in mel. Filter i rises from edge i, peaks at i + 1 and ends at i + 2."""
    edges = np.linspace(to_mel(options.low_freq), to_mel(options.top), options.num_mel_bins + 2)
    if options.vtln_warp == 1 or options.vtln_function != "piecewise":
        return edges
    return to_mel(warp_frequencies(to_hertz(edges), options))


def mel_bank(options: MelOptions) -> Array:
    """(filters, fft_size // 2 + 1) The weight of each FFT bin in each mel filter, after any warp."""
    edges = filter_edges(options)[:, None]
    left, peak, right = edges[:-2], edges[1:-1], edges[2:]
    mel = to_mel(np.fft.rfftfreq(options.fft_size, 1 / options.rate))
    weights = np.maximum(0, np.minimum((mel - left) / (peak - left), (right - mel) / (right - peak)))
    weights[:, -1] = 0  # Kaldi leaves out the last bin
    if not weights.any(axis=1).all():
        raise OptionError(
            f"some of the {options.num_mel_bins} mel filters fall between two bins of a "
            f"{options.fft_size}-point FFT; lower --num-mel-bins, or raise --frame-length, which is in ms"
        )
    if options.vtln_warp == 1 or options.vtln_function == "piecewise":
        return weights
    return warped_filters(weights, options.vtln_function, options.vtln_warp, (0, weights.shape[1] - 1))
