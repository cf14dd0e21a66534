"""The filter-bank and MFCC front ends: Kaldi's options, and its values."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from typing import TypeAlias, TypeVar

import numpy as np

from speechkit.features.front_ends.cepstra import dct_matrix, lifter_weights
from speechkit.features.front_ends.framing import FrameOptions, Framer, power_spectrum
from speechkit.features.front_ends.mel import MelOptions, mel_bank
from speechkit.features.history import History, Step
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import OptionError
from speechkit.runtime.options import option

_EPSILON = float(np.finfo(np.float32).eps)  # Kaldi's floor under every logarithm
_OUTSIDE_THE_SPACE = ("dither", "vtln_warp", "vtln_function", "vtln_low", "vtln_high")

Analysis: TypeAlias = Callable[[Array, Array], Array]  # a block from `Framer` to (frames, dim)
F = TypeVar("F", bound=FrameOptions)


@dataclass(frozen=True, kw_only=True)
class EnergyOptions(MelOptions):
    raw_energy: bool = option(True, "Measure energy before pre-emphasis and windowing.")
    energy_floor: float = option(0.0, "Floor on a frame's energy, before the logarithm.", least=0, most=1e30)


@dataclass(frozen=True, kw_only=True)
class FbankOptions(EnergyOptions):
    use_energy: bool = option(False, "Add the log energy as the first column.")
    use_power: bool = option(True, "Filter the power spectrum. If false, the magnitude.")
    use_log_fbank: bool = option(True, "Take the logarithm of each filter's output.")
    htk_compat: bool = option(False, "Put the energy last.")


@dataclass(frozen=True, kw_only=True)
class MfccOptions(EnergyOptions):
    use_energy: bool = option(True, "Put the log energy in place of C0.")
    num_ceps: int = option(13, "Number of cepstra, counting C0.", least=1)
    cepstral_lifter: float = option(
        22.0, "The Q of the weight 1 + (Q/2) sin(pi i/Q) on cepstrum i. 0 is none.", least=0, most=1e6
    )
    htk_compat: bool = option(False, "Put the energy or C0 last, and scale C0 by sqrt(2).")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.num_ceps > self.num_mel_bins:
            raise OptionError(
                f"--num-ceps is {self.num_ceps}, but must be at most --num-mel-bins, {self.num_mel_bins}"
            )


class FrontEnd:
    """Framing, then an analysis of each frame. `name` is the tool's."""

    def __init__(self, name: str, options: FrameOptions, analysis: Analysis) -> None:
        self.name = name
        self.options = options
        self._framer = Framer(options)
        self._analysis = analysis

    def __call__(self, waveform: Array, rng: np.random.Generator) -> Frames:
        """`waveform` is of shape (time,), at the options' rate and on the scale of ±32768."""
        blocks = [self._analysis(*block) for block in self._framer(waveform, rng)]
        return np.concatenate(blocks, dtype=np.float32)

    def history(self, **notes: object) -> History:
        space = asdict(self.options)
        if isinstance(self.options, MelOptions):
            space["high_freq"] = self.options.top  # so that two ways to write one frequency compare equal
        outside = {name: space.pop(name) for name in _OUTSIDE_THE_SPACE if name in space}
        return History((Step(self.name, space, outside | notes),), self.options.shift / self.options.rate)


def front_end_options(history: History) -> MfccOptions | FbankOptions | None:
    """The options that made these features, or None if they come from some other front end."""
    step = history.steps[0]
    groups: dict[str, type[MfccOptions | FbankOptions]]
    groups = {"compute-mfcc": MfccOptions, "compute-fbank": FbankOptions}
    group = groups.get(step.name)
    return None if group is None else recorded_options(group, step)


def recorded_options(group: type[F], step: Step) -> F:
    settings = {**(step.space or {}), **step.notes}
    return group(**{field.name: settings[field.name] for field in fields(group) if field.name in settings})


def _log_energy(frames: Array, raw_energy: Array, options: EnergyOptions) -> Array:
    energy = raw_energy if options.raw_energy else np.vecdot(frames, frames)
    return np.log(np.maximum(energy, max(_EPSILON, options.energy_floor)))


def fbank_front_end(options: FbankOptions) -> FrontEnd:
    bank = np.ascontiguousarray(mel_bank(options).T, dtype=np.float32)

    def analyse(frames: Array, raw_energy: Array) -> Array:
        power = power_spectrum(frames)
        outputs = (power if options.use_power else np.sqrt(power)) @ bank
        if options.use_log_fbank:
            outputs = np.log(np.maximum(outputs, _EPSILON))
        if not options.use_energy:
            return outputs
        energy = _log_energy(frames, raw_energy, options)
        return np.column_stack([outputs, energy] if options.htk_compat else [energy, outputs])

    return FrontEnd("compute-fbank", options, analyse)


def cepstral_matrix(options: MfccOptions) -> Array:
    """(cepstra, filters) The DCT and the lifter, with C0 first."""
    weights = lifter_weights(options.num_ceps, options.cepstral_lifter)
    if options.htk_compat:
        weights[0] *= np.sqrt(2)
    return dct_matrix(options.num_ceps, options.num_mel_bins) * weights[:, None]


def mfcc_front_end(options: MfccOptions) -> FrontEnd:
    bank = np.ascontiguousarray(mel_bank(options).T, dtype=np.float32)
    to_cepstra = cepstral_matrix(options).T

    def analyse(frames: Array, raw_energy: Array) -> Array:
        cepstra = np.log(np.maximum(power_spectrum(frames) @ bank, _EPSILON)) @ to_cepstra
        if options.use_energy:
            cepstra[:, 0] = _log_energy(frames, raw_energy, options)
        return np.roll(cepstra, -1, axis=1) if options.htk_compat else cepstra

    return FrontEnd("compute-mfcc", options, analyse)
