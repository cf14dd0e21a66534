"""The filter-bank and MFCC front ends, which take Kaldi's options and give Kaldi's values."""

from dataclasses import dataclass

import numpy as np

from speechkit.features.front_ends.cepstra import dct_matrix, lifter_weights
from speechkit.features.front_ends.framing import WindowedFrontEnd, power_spectrum
from speechkit.features.front_ends.interface import FrontEnd
from speechkit.features.front_ends.mel import MelOptions, mel_bank
from speechkit.features.front_ends.registry import FRONT_ENDS
from speechkit.features.history import History
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option

_EPSILON = float(np.finfo(np.float32).eps)  # Kaldi's floor under every logarithm


@dataclass(frozen=True, kw_only=True)
class EnergyOptions(MelOptions):
    """The options of a mel filter bank, and those of a frame's log energy."""

    raw_energy: bool = option(True, "Measure energy before pre-emphasis and windowing.")
    energy_floor: float = option(0.0, "Floor on a frame's energy, before the logarithm.", least=0, most=1e30)


@dataclass(frozen=True, kw_only=True)
class FbankOptions(EnergyOptions):
    """The options of `compute-fbank`."""

    use_energy: bool = option(False, "Add the log energy as the first column.")
    use_power: bool = option(True, "Filter the power spectrum. If false, the magnitude.")
    use_log_fbank: bool = option(True, "Take the logarithm of each filter's output.")
    htk_compat: bool = option(False, "Put the energy last.")


@dataclass(frozen=True, kw_only=True)
class MfccOptions(EnergyOptions):
    """The options of `compute-mfcc`."""

    use_energy: bool = option(True, "Put the log energy in place of C0.")
    num_ceps: int = option(13, "Number of cepstra, counting C0.", least=1)
    cepstral_lifter: float = option(
        22.0, "Liftering: Q in the weight 1 + (Q/2) sin(pi i/Q) on cepstrum i. 0 is none.", least=0, most=1e6
    )
    htk_compat: bool = option(False, "Put the energy or C0 last, and scale C0 by sqrt(2).")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise OptionError(
                f"--num-ceps is {self.num_ceps}, but must be at most --num-mel-bins, {self.num_mel_bins}"
            )


def filter_bank_options(history: History) -> MfccOptions | FbankOptions | None:
    """The options of the filter bank that made features with this history, or None if none made them."""
    kind = FRONT_ENDS.get(history.steps[0].name)
    return kind.recorded_options(history.steps[0]) if kind and kind.has_filter_bank else None


def _log_energy(frames: Array, raw_energy: Array, options: EnergyOptions) -> Array:
    """(frames,) The floored log energy of each frame, before or after windowing as `options` say."""
    energy = raw_energy if options.raw_energy else np.vecdot(frames, frames)
    return np.log(np.maximum(energy, max(_EPSILON, options.energy_floor)))


def fbank_front_end(options: FbankOptions) -> FrontEnd:
    """Make the front end whose frames are mel filter-bank energies, with the log energy if asked for."""
    bank = np.ascontiguousarray(mel_bank(options).T, dtype=np.float32)

    def analyse(frames: Array, raw_energy: Array) -> Array:
        """(time, filters) The filter-bank outputs of windowed frames, with any energy."""
        power = power_spectrum(frames)
        outputs = (power if options.use_power else np.sqrt(power)) @ bank
        if options.use_log_fbank:
            outputs = np.log(np.maximum(outputs, _EPSILON))
        if not options.use_energy:
            return outputs
        energy = _log_energy(frames, raw_energy, options)
        return np.column_stack([outputs, energy] if options.htk_compat else [energy, outputs])

    return WindowedFrontEnd("compute-fbank", options, analyse)


def cepstral_matrix(options: MfccOptions) -> Array:
    """(cepstra, filters) The map from log filter-bank energies to MFCCs: the DCT, then the lifter.

    C0 is the first row, even with `htk_compat`.
    """
    weights = lifter_weights(options.num_ceps, options.cepstral_lifter)
    if options.htk_compat:
        weights[0] *= np.sqrt(2)
    return dct_matrix(options.num_ceps, options.num_mel_bins) * weights[:, None]


def mfcc_front_end(options: MfccOptions) -> FrontEnd:
    """Make the front end whose frames are `options.num_ceps` MFCCs."""
    bank = np.ascontiguousarray(mel_bank(options).T, dtype=np.float32)
    to_cepstra = cepstral_matrix(options).T

    def analyse(frames: Array, raw_energy: Array) -> Array:
        """(time, cepstra) The MFCCs of windowed frames."""
        cepstra = np.log(np.maximum(power_spectrum(frames) @ bank, _EPSILON)) @ to_cepstra
        if options.use_energy:
            cepstra[:, 0] = _log_energy(frames, raw_energy, options)
        return np.roll(cepstra, -1, axis=1) if options.htk_compat else cepstra

    return WindowedFrontEnd("compute-mfcc", options, analyse)
