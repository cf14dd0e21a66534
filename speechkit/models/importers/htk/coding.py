"""From the configuration beside an HTK model to the history of its features."""

import logging
import math
from collections.abc import Mapping
from typing import Any

from speechkit.features.front_ends.htk import BASE_KINDS, HtkFrontEnd, HtkOptions
from speechkit.features.history import History, Step
from speechkit.features.htk_qualifiers import HTK_FILES, MOST_WINDOW, WINDOWS, Qualifiers
from speechkit.io.htk.configuration import INCLUDE
from speechkit.io.htk.kinds import ParameterKind
from speechkit.io.htk.parameters import TICKS
from speechkit.io.text.files import excerpt
from speechkit.runtime.errors import InputError, OptionError

log = logging.getLogger(__name__)

_SAME_NAME = (  # the options that are named after HTK's settings
    *("numchans", "lofreq", "hifreq", "usepower", "numceps", "ceplifter", "cepscale", "lpcorder"),
    *("compressfact", "rawenergy", "enormalise", "escale", "silfloor"),
)
_TRUTHS = {"T": True, "TRUE": True, "F": False, "FALSE": False}
_USUAL_RATES = (8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)  # Hz
# These change the features as HTK reads them, so that not even its own files would serve.
_READING_SWITCHES = ("SIMPLEDIFFS", "V1COMPAT", "HIGHDIFF")
_READING_FILES = ("CMEANDIR", "VARSCALEDIR", "VARSCALEFN", "MATTRANFN", "SIDEXFORMMASK", INCLUDE)


class _NotFromAudio(Exception):
    """The reason why the features cannot be made from audio."""


class Configuration:
    """HTK's `settings` from the file `name`, read by type."""

    def __init__(self, settings: Mapping[str, str], name: str) -> None:
        self.settings, self.name = settings, name

    def get(self, setting: str, default: Any) -> Any:
        """The value of a setting, which has the type of its default."""
        if (text := self.settings.get(setting.upper())) is None:
            return default
        try:
            if isinstance(default, bool):
                return _TRUTHS[text.upper()]
            if abs(number := float(text)) < 1e12 and number == type(default)(number):
                return type(default)(number)
        except (KeyError, ValueError):
            pass
        wanted = {bool: "T or F", int: "a whole number", float: "a number"}[type(default)]
        raise InputError(f"{self.name}: {setting.upper()} is `{excerpt(text)}`; make it {wanted}")


def feature_history(kind: ParameterKind, dim: int, configuration: Configuration | None, name: str) -> History:
    """The history of the features of the model `name`, whose frames are of this kind and dimension.

    If they cannot be made from audio exactly as HTK makes them, it warns, and gives a history that only
    foreign features match.
    """
    given = configuration or Configuration({}, "")
    if (static_dim := kind.static_dim(dim)) is None or ("N" in kind and not kind.energies):
        raise InputError(f"{name}: frames of the kind {kind} cannot have {dim} columns; get the model again")
    unsupported = [setting for setting in _READING_SWITCHES if given.get(setting, False)]
    if unsupported := unsupported + [setting for setting in _READING_FILES if setting in given.settings]:
        remedy = "copy that file's lines in" if unsupported == [INCLUDE] else "give a model without it"
        raise InputError(f"{given.name} has {unsupported[0]}, which cannot be imported; {remedy}")
    windows = tuple(given.get(setting, 2) for setting in WINDOWS[: kind.delta_order])
    if not all(1 <= size <= MOST_WINDOW for size in windows):
        raise InputError(f"{given.name}: DELTAWINDOW and its like must be from 1 to {MOST_WINDOW}; mend them")
    try:
        history = HtkFrontEnd(_front_end_options(kind, static_dim, configuration)).history(seed=0, channel=-1)
    except _NotFromAudio as reason:
        log.warning("%s will take HTK's feature files (htk:DIR) but no audio, since %s", name, reason)
        history = History() if kind.base == "USER" else History((Step(HTK_FILES, {}),))
    return history.then(Qualifiers(kind, windows).step())


def _front_end_options(kind: ParameterKind, static_dim: int, given: Configuration | None) -> HtkOptions:
    """The options that make the static part of `kind` as HCopy would with this configuration."""
    if kind.base not in BASE_KINDS or ("N" in kind and len(kind.energies) > 1):
        raise _NotFromAudio(f"features of the kind {kind} cannot be computed here")
    if given is None:
        raise _NotFromAudio("no file says how its speech was coded; put HCopy's beside it as `config`")
    target = ParameterKind.parse(given.settings.get("TARGETKIND", str(kind)))
    if target is None or target.base != kind.base:
        raise _NotFromAudio(f"the TARGETKIND of {given.name} is not the model's {kind}; give its own file")
    if given.get("WARPFREQ", 1.0) != 1 or given.get("DOUBLEFFT", False):
        raise _NotFromAudio(f"{given.name} has WARPFREQ or DOUBLEFFT, which cannot be reproduced")
    period, shift = given.get("SOURCERATE", 0.0), given.get("TARGETRATE", 0.0)
    if period < 1:
        raise _NotFromAudio(f"{given.name} gives no sample rate; add `SOURCERATE = 625` if it was 16 kHz")
    if shift <= 0:
        raise _NotFromAudio(f"{given.name} gives no frame shift; add `TARGETRATE = 100000` if it was 10 ms")
    # A period is often rounded, such as 227 for 44.1 kHz, and HTK then counts samples by the rounded one.
    rate = next((usual for usual in _USUAL_RATES if abs(TICKS / usual - period) < 1), round(TICKS / period))
    defaults = HtkOptions()
    try:
        options = HtkOptions(
            sample_frequency=float(rate),
            frame_length=int(given.get("WINDOWSIZE", 256000.0) / period) * 1000 / max(rate, 1),
            frame_shift=int(shift / period) * 1000 / max(rate, 1),
            dither=abs(given.get("ADDDITHER", 0.0)) / math.sqrt(3),  # the deviation of HTK's uniform noise
            remove_dc_offset=given.get("ZMEANSOURCE", False),
            preemphasis_coefficient=max(given.get("PREEMCOEF", 0.97), 0.0),
            window_type="hamming" if given.get("USEHAMMING", True) else "rectangular",
            base_kind=kind.base,
            use_c0="0" in kind,
            use_energy="E" in kind,
            sourcerate=int(period),
            **{name: given.get(name, getattr(defaults, name)) for name in _SAME_NAME},
        )
    except OptionError as fault:
        raise InputError(f"{given.name} has a setting out of range: {fault}; mend it") from None
    if options.dim != static_dim:
        raise _NotFromAudio(
            f"{given.name} gives {options.dim} static columns, not the model's {static_dim}; "
            "check NUMCEPS and NUMCHANS"
        )
    return options
