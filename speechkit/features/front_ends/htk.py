"""The static features that HTK's HCopy makes: MFCC, PLP, FBANK and MELSPEC (The HTK Book, chapter 5)."""

from dataclasses import dataclass

import numpy as np

from speechkit.features.front_ends.cepstra import dct_matrix, lifter_weights
from speechkit.features.front_ends.framing import FrameOptions, WindowedFrontEnd, power_spectrum
from speechkit.features.history import HCOPY
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option

BASE_KINDS = ("MFCC", "PLP", "FBANK", "MELSPEC")

_FILTER_FLOOR = 1.0
_LEAST_ENERGY = 1e-7  # only digital silence has less; HTK gives it a log energy of -1e10


@dataclass(frozen=True, kw_only=True)
class HtkOptions(FrameOptions):
    """The settings of HTK's analysis. Those that framing lacks have HTK's names and defaults."""

    base_kind: str = option("MFCC", "The coefficients.", choices=BASE_KINDS)
    use_c0: bool = option(False, "Append c0, as _0 does.")
    use_energy: bool = option(False, "Append the log energy, as _E does.")
    sourcerate: int = option(625, "Sample period for the filter bank, in whole 100 ns.", least=1, most=10**5)
    numchans: int = option(20, "Number of filters.", least=2, most=1000)
    lofreq: float = option(-1.0, "Low edge of the filter bank, in Hz. Negative is 0.", most=1e6)
    hifreq: float = option(-1.0, "High edge of the filter bank, in Hz. Negative is Nyquist's.", most=1e6)
    usepower: bool = option(False, "Filter the power spectrum. If false, the magnitude.")
    numceps: int = option(12, "Number of cepstra, without c0.", least=1, most=1000)
    ceplifter: int = option(22, "Liftering. 0 is none.", least=0, most=10**6)
    cepscale: float = option(1.0, "Factor on the cepstra.", above=0, most=1e6)
    lpcorder: int = option(12, "Order of PLP's all-pole model.", least=1, most=1000)
    compressfact: float = option(0.33, "PLP's power of the loudness.", above=0, most=1)
    rawenergy: bool = option(True, "Measure energy before pre-emphasis and windowing.")
    enormalise: bool = option(True, "Measure energy from the utterance's loudest frame.")
    escale: float = option(0.1, "Factor on the normalised log energy.", least=0, most=1e6)
    silfloor: float = option(50.0, "Floor on the normalised energy, in dB below the most.", least=0, most=1e6)

    def __post_init__(self) -> None:
        super().__post_init__()
        if max(self.lofreq, 0) >= (self.hifreq if self.hifreq >= 0 else 5e6 / self.sourcerate):
            raise OptionError("LOFREQ is not below HIFREQ")
        if self.base_kind == "PLP" and not self.numceps - 1 <= self.lpcorder <= self.numchans + 1:
            raise OptionError("LPCORDER is not from NUMCEPS - 1 to NUMCHANS + 1")
        if self.use_c0 and not self.is_cepstral:
            raise OptionError(f"{self.base_kind} has no c0")

    @property
    def is_cepstral(self) -> bool:
        return self.base_kind in ("MFCC", "PLP")

    @property
    def dim(self) -> int:
        """The number of static columns."""
        return (self.numceps if self.is_cepstral else self.numchans) + self.use_c0 + self.use_energy


def _mel(hertz: Array | float) -> Array:
    return 1127 * np.log1p(np.asarray(hertz) / 700)


def _filter_bank(options: HtkOptions) -> tuple[Array, Array]:
    """The (bins, filters) weights of the triangular filters, and their (filters,) centres in Hz."""
    half, step = options.fft_size // 2, 1e7 / options.sourcerate / options.fft_size
    low, high = max(options.lofreq, 0), options.hifreq if options.hifreq >= 0 else half * step
    edges, bins = np.linspace(_mel(low), _mel(high), options.numchans + 2), np.arange(half + 1)
    weights = 1 - abs(_mel(bins * step)[:, None] - edges[1:-1]) / (edges[1] - edges[0])
    # HTK leaves out the bin that is nearest to each edge, even if it lies within.
    is_used = (bins >= int(low / step + 1.5)) & (bins < min(int(high / step + 0.5), half))
    return weights.clip(0) * is_used[:, None], 700 * np.expm1(edges[1:-1] / 1127)


def _plp_cepstra(outputs: Array, centres: Array, options: HtkOptions) -> Array:
    """(frames, 1 + numceps) The log gain and the cepstra of an all-pole model of each frame's loudness."""
    squares, order = centres**2, options.lpcorder
    equal_loudness = (squares / (squares + 1.6e5)) ** 2 * (squares + 1.44e6) / (squares + 9.61e6)
    loudness = np.pad((outputs * equal_loudness) ** options.compressfact, [(0, 0), (1, 1)], "edge")
    r = np.fft.irfft(loudness).T
    a, error = np.zeros((order + 2, len(outputs))), r[0]
    for m in range(1, order + 1):  # Levinson and Durbin, for the model 1 / (1 − Σ a[i] z^−i)
        a[m] = (r[m] - (a[1:m] * r[m - 1 : 0 : -1]).sum(axis=0)) / error
        a[1:m] -= a[m] * a[m - 1 : 0 : -1]
        error = error * (1 - a[m] ** 2)
    c = np.zeros((options.numceps + 1, len(outputs)))
    for n in range(1, len(c)):
        c[n] = a[n] + np.arange(1, n) @ (c[1:n] * a[n - 1 : 0 : -1]) / n
    c[0] = np.log(error)
    return c.T


class HtkFrontEnd(WindowedFrontEnd):
    """A front end whose frame has HTK's coefficients, then any c0, then any log energy."""

    options: HtkOptions

    def __init__(self, options: HtkOptions) -> None:
        super().__init__(HCOPY, options, self._analyse)
        self._bank, self._centres = _filter_bank(options)
        self._dct = dct_matrix(options.numceps + 1, options.numchans).T
        self._dct[:, 0] *= np.sqrt(2)
        self._lifter = options.cepscale * lifter_weights(options.numceps + 1, options.ceplifter)

    def _analyse(self, frames: Array, raw_energy: Array) -> Array:
        """(time, dim) The features of windowed frames, before the energy is normalised."""
        options, power = self.options, power_spectrum(frames)
        columns = (power if options.usepower else np.sqrt(power)) @ self._bank
        floored = np.maximum(columns, _FILTER_FLOOR)
        if options.is_cepstral:
            is_plp = options.base_kind == "PLP"
            cepstra = _plp_cepstra(floored, self._centres, options) if is_plp else np.log(floored) @ self._dct
            columns = np.roll(cepstra * self._lifter, -1, axis=1)[:, : options.numceps + options.use_c0]
        elif options.base_kind == "FBANK":
            columns = np.log(floored)
        if not options.use_energy:
            return columns
        energy = raw_energy if options.rawenergy else np.vecdot(frames, frames)
        return np.column_stack([columns, np.log(np.maximum(energy, _LEAST_ENERGY))])

    def finish(self, frames: Frames, maxima: Array) -> Frames:
        """Normalise any log energy, so that the utterance's loudest frame has 1."""
        options = self.options
        if not (options.use_energy and options.enormalise):
            return frames
        below = np.minimum(maxima[-1] - frames[:, -1], options.silfloor * np.log(10) / 10)
        return np.column_stack([frames[:, :-1], 1 - options.escale * below]).astype(np.float32)
