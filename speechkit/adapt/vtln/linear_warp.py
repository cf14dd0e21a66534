"""A warp of the spectrum as an affine map of features, c → B c + q.

Equations are those of Rokui, Nakai, Shimodaira and Sagayama (2002), "Speaker normalization using linear
transformation of vocal tract length based on maximum likelihood estimation".
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from speechkit.features.cmvn import deviation_of
from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.filter_banks import (
    FbankOptions,
    MfccOptions,
    cepstral_matrix,
    filter_bank_options,
)
from speechkit.features.front_ends.mel import mel_bank
from speechkit.features.front_ends.warping import warped_filters
from speechkit.features.history import ADAPTATION, PROJECTION, History
from speechkit.io.archive.entries import Entry
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError

_LEAST_GAIN = 1e-2  # of a filter, so that one which the warp empties still has a logarithm
_MOST_CEPSTRA = 13
_LEAST_SINGULAR_VALUE = 1e-3  # against the largest


class StaticWarp:
    """Gives, for each warp ν, the affine map of one frame of a front end, without deltas.

    `function` is the shape of the warp, as --warp-function names it.
    """

    def __init__(self, options: MfccOptions | FbankOptions, function: str) -> None:
        self._options, self._function = options, function
        self._bank = mel_bank(replace(options, vtln_warp=1.0))
        self._to_spectrum = np.linalg.pinv(self._bank, _LEAST_SINGULAR_VALUE)  # F⁻
        covered_bins = np.flatnonzero(self._bank.any(axis=0))
        self._band = covered_bins[0], covered_bins[-1]
        self._is_log = isinstance(options, MfccOptions) or options.use_log_fbank
        if isinstance(options, MfccOptions):
            analysis = cepstral_matrix(options)
            self._synthesis = np.linalg.pinv(analysis)
            if options.use_energy:  # which no warp changes, and which says nothing of the spectrum's shape
                analysis[0] = self._synthesis[:, 0] = 0
            shift = -1 if options.htk_compat else 0
        else:
            analysis = np.eye(options.num_mel_bins + options.use_energy)[:, int(options.use_energy) :]
            self._synthesis = analysis.T
            shift = -1 if options.htk_compat and options.use_energy else 0
        self._analysis, self._synthesis = np.roll(analysis, shift, 0), np.roll(self._synthesis, shift, 1)
        self.dim = len(analysis)
        # Any warp blurs the high cepstra, which looks like a better fit, so they must not choose ν.
        self.is_scored = np.roll(np.arange(self.dim) < _MOST_CEPSTRA, shift) | isinstance(
            options, FbankOptions
        )

    def _piecewise(self, warp: float) -> Array:
        """The mel filter bank under Kaldi's piecewise linear warp."""
        try:
            return mel_bank(replace(self._options, vtln_warp=warp, vtln_function="piecewise"))
        except OptionError:
            raise OptionError(
                f"this filter bank cannot take a piecewise warp of {warp:.2f}; narrow --min-warp and "
                "--max-warp, make the features with knees inside the bank, or use another --warp-function"
            ) from None

    def filter_bank_warp(self, warp: float) -> Array:
        """(bins, bins) The map of the mel spectrum for the warp ν: T = F W F⁻ (Rokui et al., eq. 5)."""
        if self._function == "piecewise":
            warped = self._piecewise(warp)
        else:
            warped = warped_filters(self._bank, self._function, warp, self._band)
        # As a change from the identity, so that what F⁻ loses is left as it was.
        return np.eye(len(self._bank)) + (warped - self._bank) @ self._to_spectrum

    def linearise(self, mixing: Array) -> Array:
        """(dim, dim + 1) The map [B q] of a frame that approximates the (bins, bins) map T of the filters.

        B = C U⁻¹ T C⁻¹ and q = C log u, where u holds T's row sums and U = diag(u) (Rokui et al., eq. 18
        to 21). B is computed as I + C (U⁻¹ T − I) C⁻¹, which leaves alone what C⁻¹ loses. For features with
        no logarithm, u = 1.
        """
        identity = np.eye(len(mixing))
        gains = np.maximum(mixing.sum(axis=1), _LEAST_GAIN) if self._is_log else np.ones(len(mixing))
        change = self._analysis @ (mixing / gains[:, None] - identity) @ self._synthesis
        return np.column_stack([np.eye(self.dim) + change, self._analysis @ np.log(gains)])

    def __call__(self, warp: float) -> Array:
        """(dim, dim + 1) The map [B q] of a frame for the warp ν."""
        return self.linearise(self.filter_bank_warp(warp))

    def floored(self, warp: float, least: float) -> Array:
        """(dim, dim + 1) [B q] for the warp ν, with no singular value below `least` once the lifter is
        undone.

        A warp moves some of the spectrum's shape beyond the last cepstrum, so B Σ Bᵀ is nearly singular.
        """
        static, lifter = self(warp), np.linalg.norm(self._analysis, axis=1)
        lifter[lifter == 0] = 1  # the energy
        left, values, right = np.linalg.svd(static[:, :-1] * lifter / lifter[:, None])
        static[:, :-1] = (left * np.maximum(values, least)) @ right * lifter[:, None] / lifter
        return static


@dataclass(frozen=True)
class FeatureLayout:
    """How features are built of blocks, each a frame of the front end or a difference of such frames."""

    front_end: MfccOptions | FbankOptions
    is_static: Array  # (blocks,) 1 for a block of the front end's frames, and 0 for deltas, where q cancels
    centred: bool  # the mean was removed, and q with it

    @classmethod
    def of(cls, history: History, dim: int, name: str, foreign: MfccOptions | None = None) -> Self:
        """The layout of features with this history and dimension, or an InputError if they cannot be warped.

        `foreign` is the front end of features that have no history. Those are taken to have had their mean
        removed, and may have deltas of any order. `name` is for messages.
        """
        front_end = foreign if history.is_foreign else filter_bank_options(history)
        if history.is_foreign and front_end is None:
            raise InputError(
                f"{name} has no history, so the filter bank to be warped is unknown; "
                "give est-vtln-warp the options of its MFCCs with --config"
            )
        if front_end is None:
            raise InputError(
                f"{name} comes from {history.steps[0].name}, but a warp needs MFCCs or filter banks"
            )
        is_static, centred, scaled = np.ones(1), history.is_foreign, False
        for step in history.steps[1:]:
            settings = step.space or {}
            if step.name == "add-deltas":
                is_static = np.kron(np.eye(1 + DeltaOptions(**settings).delta_order)[0], is_static)
            elif step.name == "splice-feats":
                context = SpliceOptions(**settings)
                is_static = np.tile(is_static, context.left_context + 1 + context.right_context)
            elif step.name == "apply-cmvn" and not (scaled and settings.get("norm_vars")):
                centred |= bool(settings.get("norm_means"))
                scaled |= bool(settings.get("norm_vars"))
            elif step.name != ADAPTATION:
                done = {PROJECTION: "LDA or STC", "apply-cmvn": "--norm-vars twice"}.get(step.name, step.name)
                raise InputError(
                    f"{name} has been through {done}, which a warp cannot follow; warp before that"
                )
        size = StaticWarp(front_end, "linear").dim
        blocks, rest = divmod(dim, size * len(is_static))
        if rest or not blocks or (blocks > 1 and not history.is_foreign):
            raise InputError(
                f"{name} has {dim} dimensions, which are not frames of {size} with deltas or neighbours; "
                "check how they were made"
            )
        return cls(front_end, np.kron(is_static, np.eye(blocks)[0]), centred)

    def expand(self, static: Array, deviation: Array | None) -> Array:
        """(warps, dim, dim + 1) The maps of whole frames, from (warps, size, size + 1) maps of one block.

        Deltas take the same B, and no q (Rokui et al., eq. 25 and 26). If the frames were divided by a (dim,)
        `deviation`, the map undoes that first and redoes it afterwards.
        """
        size = static.shape[1]
        maps = np.zeros((len(static), size * len(self.is_static), size * len(self.is_static) + 1))
        for block, is_static in enumerate(self.is_static):
            columns = slice(block * size, (block + 1) * size)
            maps[:, columns, columns] = static[:, :, :-1]
            maps[:, columns, -1] = static[:, :, -1] * is_static * (not self.centred)
        if deviation is not None:
            maps *= np.append(deviation, 1) / deviation[:, None]
        return maps

    def channel_directions(self, size: int) -> Array:
        """(dim, size) The directions in which a change of channel moves a frame."""
        return np.kron(self.is_static[:, None], np.eye(size))


def recorded_deviation(history: History, entry: Entry) -> Array | None:
    """(dim,) What variance normalisation divided the entry's frames by, or None if there was none."""
    if not any((step.space or {}).get("norm_vars") for step in history.steps):
        return None
    if (deviation := deviation_of(entry)) is None or entry.array.shape[1] % len(deviation):
        raise InputError(
            f"{entry.key} does not record what --norm-vars divided it by, which a warp must undo; "
            "run apply-cmvn on it again"
        )
    return np.resize(deviation, entry.array.shape[1])
