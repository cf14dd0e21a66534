"""An acoustic model of the Montreal Forced Aligner, from its release 1 on."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from speechkit.features.cmvn import CmvnOptions
from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.filter_banks import MfccOptions
from speechkit.features.history import History
from speechkit.features.history_checks import is_of_type
from speechkit.io.kaldi.models import KaldiModel
from speechkit.io.text.files import nfc
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.hmm import SilencePriors
from speechkit.models.importers.kaldi.files import ModelFiles
from speechkit.models.importers.kaldi.gmm import assemble, feature_space, read_kaldi_model, read_occupancy
from speechkit.models.importers.kaldi.mfa_meta import JSON, YAML, read_meta
from speechkit.models.importers.kaldi.phones import SUFFIXES, SYMBOLS, kaldi_phones, read_symbols
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import flag

log = logging.getLogger(__name__)

T = TypeVar("T")

_LDA, _COUNTS = "lda.mat", "phone_pdf.counts"
# MFA's name for each option of the MFCCs, ours, and the value in the releases that did not record it.
_MFCC_OPTIONS: list[tuple[str, str, Any]] = [
    ("sample_frequency", "sample_frequency", 16000.0),
    ("frame_length", "frame_length", 25.0),
    ("frame_shift", "frame_shift", 10.0),
    ("snip_edges", "snip_edges", True),
    ("dither", "dither", 1.0),
    ("preemphasis_coefficient", "preemphasis_coefficient", 0.97),
    ("num_mel_bins", "num_mel_bins", 23),
    ("low_frequency", "low_freq", 20.0),
    ("high_frequency", "high_freq", 7800.0),
    ("num_coefficients", "num_ceps", 13),
    ("cepstral_lifter", "cepstral_lifter", 22.0),
    ("use_energy", "use_energy", False),
    ("energy_floor", "energy_floor", 0.0),
    ("raw_energy", "raw_energy", True),
]
_OTHER_FEATURES = {
    "pitch features": ("pitch", "use_pitch", "use_voicing", "use_delta_pitch"),
    "i-vectors": ("ivectors", "uses_ivectors"),
}


@dataclass(frozen=True)
class _Settings:
    """One level of a model's description."""

    files: ModelFiles
    values: Mapping[str, Any]

    def invalid(self, key: str) -> InputError:
        return self.files.damaged(JSON if JSON in self.files else YAML, f"its {key} is invalid")

    def get(self, key: str, default: T) -> T:
        """The value of `key`, which must have the type of `default`, or `default` if it has none."""
        if (value := self.values.get(key)) is None:
            return default
        if not is_of_type(value, type(default)) or (isinstance(value, int | float) and not abs(value) < 1e7):
            raise self.invalid(key)
        return type(default)(value)  # type: ignore[call-arg]


def _mfcc_options(features: _Settings) -> MfccOptions:
    """The options of the model's MFCCs. Logs those that it does not record."""
    values = {ours: features.get(theirs, default) for theirs, ours, default in _MFCC_OPTIONS}
    unrecorded = [
        f"{flag(ours)}={values[ours]}".lower().removesuffix(".0")
        for theirs, ours, _ in _MFCC_OPTIONS
        if features.values.get(theirs) is None
        and (values["use_energy"] or ours not in ("energy_floor", "raw_energy"))
    ]
    if unrecorded:
        log.info(
            "%s does not record these, so they have MFA's defaults: %s",
            features.files.path,
            " ".join(unrecorded),
        )
    return MfccOptions(**values)


def _feature_space(meta: _Settings, dim: int) -> tuple[History, Array | None]:
    """The history of the model's features, and its LDA."""
    files = meta.files
    is_first_release = meta.values.get("features") == "mfcc+deltas"
    features = _Settings(files, {} if is_first_release else meta.get("features", {}))
    others = [kind for kind, keys in _OTHER_FEATURES.items() if any(map(features.values.get, keys))]
    if (kind := features.get("type", features.get("feature_type", "mfcc"))) != "mfcc":
        others.append(f"{kind[:20].upper()!r} features")
    if others:
        raise InputError(
            f"{files.path} takes {others[0]}, which cannot be reproduced; give a model on MFCCs alone"
        )
    try:
        context: SpliceOptions | DeltaOptions | None = None
        if _LDA in files or features.get("uses_splices", features.get("lda", False)):  # as MFA decides it
            left, right = (features.get(f"splice_{side}_context", 3) for side in ("left", "right"))
            context = SpliceOptions(left_context=left, right_context=right)
        elif features.get("uses_deltas", features.get("deltas", True)):
            context = DeltaOptions()
        normalising = [CmvnOptions().step(per="speaker")] if features.get("uses_cmvn", True) else []
        return feature_space(files, dim, _mfcc_options(features), normalising, context, _LDA)
    except OptionError as fault:
        raise InputError(f"{files.path} has features that cannot be made: {fault}") from None


def _symbols(meta: _Settings, silences: set[str], count: int) -> dict[str, int]:
    """The number of each of the model's `count` phones: as it lists them, or else as MFA numbers them."""
    if mapping := meta.get("phone_mapping", dict[str, int]()):
        if not all(type(number) is int for number in mapping.values()):
            raise meta.invalid("phone_mapping")
        return mapping
    if SYMBOLS in meta.files:
        return read_symbols(meta.files)
    phones = meta.get("phones", list[str]())
    if not all(isinstance(phone, str) for phone in phones):
        raise meta.invalid("list of phones")
    # Early releases had a third silence. Only the right layout has as many phones as the model.
    for silent in (sorted(silences), sorted(silences | {"sp"})):
        spoken = sorted({*phones} - {*silent})
        placed = [phone + end for phone in silent for end in ("", *SUFFIXES)]
        placed += [phone + end for phone in spoken for end in SUFFIXES]
        for symbols in (placed, silent + spoken):
            if len(symbols) == count:
                return {symbol: number for number, symbol in enumerate(symbols, start=1)}
    return {}


def _occupancy(files: ModelFiles, model: KaldiModel) -> Array | None:
    """(pdfs,) The training frames of each pdf, from either file in which MFA counts them."""
    if _COUNTS not in files:
        return read_occupancy(files, model)
    frames = np.zeros(len(model.offsets) - 1)
    try:
        for counts in json.loads(files.text(_COUNTS)).values():
            for pdf, count in counts.items():
                if int(pdf) < 0 or not 0 <= count < 1e15:
                    raise ValueError
                frames[int(pdf)] += count
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError, OverflowError):
        raise files.damaged(_COUNTS, "it is not a count for each phone and pdf") from None
    return frames if frames.any() else None


def _silence_priors(meta: _Settings) -> SilencePriors | None:
    """The model's probabilities of silence, if it has any. As in MFA, 0 stands for no value."""
    chances = [meta.get(f"{place}silence_probability", 0.5) or 0.5 for place in ("", "initial_")]
    factors = [
        min(meta.get(f"final_{kind}_correction", 1.0) or 1.0, 1.0) for kind in ("silence", "non_silence")
    ]
    if not all(0 < value <= 1 for value in chances + factors):
        raise meta.invalid("probability of silence")
    priors = SilencePriors(*(min(chance, 0.99) for chance in chances), *factors)
    return None if priors == SilencePriors() else priors


def is_mfa_model(files: ModelFiles) -> bool:
    """Whether `files` have MFA's description of a model."""
    return JSON in files or YAML in files


def read_mfa_model(files: ModelFiles) -> GmmHmm:
    """The acoustic model in MFA's `files`."""
    model, meta = read_kaldi_model(files), _Settings(files, read_meta(files))
    space = _feature_space(meta, model.means.shape[1])
    silence, unknown = meta.get("optional_silence_phone", "sil"), meta.get("oov_phone", "spn")
    silences = {silence, unknown, meta.get("other_noise_phone", unknown)}
    symbols = {nfc(symbol): number for symbol, number in _symbols(meta, silences, len(model.hmms)).items()}
    phones = kaldi_phones(symbols, model.hmms, str(files.path), silence, unknown)
    imported = assemble(files, model, phones, space, _occupancy(files, model))
    return replace(imported, hmms=replace(imported.hmms, silence=_silence_priors(meta)))
