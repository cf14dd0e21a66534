"""What Kaldi's experiments and MFA's models share: final.mdl, final.alimdl, the tree and an LDA matrix."""

from collections.abc import Sequence

import numpy as np

from speechkit.features.context import DeltaOptions, SpliceOptions
from speechkit.features.front_ends.filter_banks import MfccOptions, mfcc_front_end
from speechkit.features.history import History, Step
from speechkit.io.kaldi.models import KaldiModel, OtherModel, parse_model
from speechkit.io.kaldi.tokens import TokenReader
from speechkit.io.kaldi.trees import parse_tree
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.importers.kaldi.files import MODEL, ModelFiles
from speechkit.models.importers.kaldi.hmms import convert_hmms
from speechkit.models.importers.kaldi.phones import KaldiPhones
from speechkit.runtime.arrays import Array, concatenated_ranges, offsets_of
from speechkit.runtime.errors import InputError

_FIRST_PASS, _OCCUPANCY = "final.alimdl", "final.occs"
_OTHER_MODELS = {
    "final.ie": "an i-vector extractor",
    "final.ie.id": "a network that takes i-vectors",
    "final.nnet": "an nnet1 model",
    "final.raw": "an nnet3 model",
    "final.fmpe": "a model on fMPE or fMMI features",
    "online_cmvn": "a model on features with online CMVN",
}
_MOST_PITCH = 4  # columns that Kaldi's pitch adds


def _other_model(files: ModelFiles, kind: str) -> InputError:
    return InputError(
        f"{files.path} holds {kind}, which cannot be imported; give a GMM-HMM on MFCCs, such as exp/tri3"
    )


def read_kaldi_model(files: ModelFiles, name: str = MODEL) -> KaldiModel:
    """The GMM-HMM in one of `files`. Any other kind of model is refused by its name."""
    for sign, kind in _OTHER_MODELS.items():
        if sign in files:
            raise _other_model(files, kind)
    try:
        return files.read(name, parse_model)
    except OtherModel as other:
        raise _other_model(files, str(other)) from None


def read_occupancy(files: ModelFiles, model: KaldiModel) -> Array | None:
    """(pdfs,) The training frames of each pdf, if final.occs has them."""
    if _OCCUPANCY not in files:
        return None
    frames = files.read(_OCCUPANCY, lambda data: TokenReader(data).vector())
    if len(frames) != len(model.offsets) - 1 or not ((frames >= 0) & (frames < 1e15)).all():
        raise files.damaged(_OCCUPANCY, f"it is not a count for each pdf of {MODEL}")
    return frames


def feature_space(
    files: ModelFiles,
    dim: int,
    mfcc: MfccOptions,
    normalising: Sequence[Step],
    context: DeltaOptions | SpliceOptions | None,
    lda_file: str,
) -> tuple[History, Array | None]:
    """The history of a model's features, and [A b] from any `lda_file`. They must give `dim` dimensions."""
    history, copies = mfcc_front_end(mfcc).history(), 1
    for step in [*normalising, *([context.step()] if context else [])]:
        history = history.then(step)
    if isinstance(context, DeltaOptions):
        copies += context.delta_order
    elif context:
        copies += context.left_context + context.right_context
    made, taken, lda = mfcc.num_ceps * copies, dim, None
    if lda_file in files:
        lda = files.read(lda_file, lambda data: TokenReader(data).matrix())
        if len(lda) != dim or not (abs(lda) < 1e15).all():
            raise files.damaged(lda_file, f"it is not a matrix with the {dim} rows that {MODEL} needs")
        taken = lda.shape[1] - (lda.shape[1] == made + 1)
        lda = np.pad(lda, [(0, 0), (0, lda.shape[1] == made)]).astype(np.float32)
    if taken != made:
        extra = (taken - made) // copies
        cause = "pitch features, which cannot be reproduced, or " if 0 < extra <= _MOST_PITCH else ""
        raise InputError(
            f"{files.path} takes {taken} dimensions, but its settings give {made} ({mfcc.num_ceps} MFCCs × "
            f"{copies}), so it was trained with {cause}other settings; check the options of its features"
        )
    return history, lda


def _mixtures(model: KaldiModel, sources: Array, sizes: Array) -> Gmms:
    """The mixtures of the pdfs `sources`, with `sizes` Gaussians each. Repeated ones share their weight."""
    owners = sources.repeat(sizes)
    chosen = model.offsets[owners] + concatenated_ranges(0, sizes) % np.diff(model.offsets)[owners]
    _, same, repeats = np.unique(
        np.arange(len(sizes)).repeat(sizes) * len(model.weights) + chosen,
        return_inverse=True,
        return_counts=True,
    )
    weights = (model.weights[chosen] / repeats[same]).clip(1e-30)
    return Gmms(
        offsets_of(sizes),
        *(part.astype(np.float32) for part in (weights, model.means[chosen], model.variances[chosen])),
    )


def assemble(
    files: ModelFiles,
    model: KaldiModel,
    phones: KaldiPhones,
    space: tuple[History, Array | None],
    occupancy: Array | None,
) -> GmmHmm:
    """`model` with the tree and any first-pass model in `files`, on the features that `space` describes."""
    name = str(files.path)
    hmms, sources = files.read(
        "tree", lambda data: convert_hmms(model, parse_tree(data), phones, occupancy, name)
    )
    sizes, first_pass = np.diff(model.offsets)[sources], None
    if _FIRST_PASS in files:
        first = read_kaldi_model(files, _FIRST_PASS)
        if first.transitions.keys() != model.transitions.keys() or (
            (len(first.offsets), first.means.shape[1]) != (len(model.offsets), model.means.shape[1])
        ):
            raise files.damaged(_FIRST_PASS, f"it has other states or dimensions than {MODEL}")
        sizes = np.maximum(sizes, np.diff(first.offsets)[sources])  # the two must have the same layout
        first_pass = _mixtures(first, sources, sizes)
    if occupancy is not None:
        occupancy = (occupancy[sources] / np.bincount(sources)[sources]).astype(np.float32)
    return GmmHmm(hmms, _mixtures(model, sources, sizes), space[0], name, space[1], occupancy, first_pass)
