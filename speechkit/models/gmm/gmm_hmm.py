"""The GMM-HMM acoustic model, and its file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.models.gmm.likelihoods import LazyScores
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.hmm import AcousticModel, Hmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

MODEL_TYPE = "gmm"


@dataclass(frozen=True)
class GmmHmm:
    hmms: Hmms
    gmms: Gmms
    history: History
    name: str = "the model"
    projection: Array | None = None  # LDA and STC
    occupancy: Array | None = None  # (pdfs,) frames in training
    first_pass: Gmms | None = None  # after adaptive training: the same Gaussians, fitted to unadapted speech

    @property
    def space(self) -> FeatureSpace:
        return FeatureSpace(self.history, self.gmms.dim, self.name, self.projection)

    @property
    def delta_blocks(self) -> int:
        """How many equal blocks the Gaussians' space has: the static one, and each order of deltas."""
        return 1 + self.space.projected(self.history).delta_order(self.gmms.dim)

    def for_features(self, history: History) -> Self:
        """The model that suits these features: the first-pass one, unless they are adapted."""
        if self.first_pass is None or history.is_adapted_beyond(self.history):
            return self
        return replace(self, gmms=self.first_pass, first_pass=None)

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        return self.gmms.log_likelihoods(frames, pdfs)

    def arrays(self) -> dict[str, Array]:
        arrays = {**self.hmms.arrays(), **self.gmms.arrays("gmm"), **self.space.arrays()}
        if self.occupancy is not None:
            arrays["occupancy"] = self.occupancy
        return arrays | (self.first_pass.arrays("first_pass") if self.first_pass else {})

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        hmms = Hmms.load(bundle)
        pdfs = hmms.tree.pdf_count
        gmms = Gmms.load(bundle, "gmm", pdfs)
        space = FeatureSpace.load(bundle, gmms.dim)
        occupancy = bundle.reals("occupancy", pdfs, above=-1) if "occupancy" in bundle.arrays else None
        adaptive = any(key.startswith("first_pass.") for key in bundle.arrays)
        first_pass = Gmms.load(bundle, "first_pass", pdfs) if adaptive else None
        if first_pass and (first_pass.dim != gmms.dim or (first_pass.offsets != gmms.offsets).any()):
            raise bundle.damaged("first_pass.offsets")
        return cls(hmms, gmms, space.history, bundle.name, space.projection, occupancy, first_pass)


def scores_on_demand(
    model: AcousticModel, frames: Frames, pdfs: Array, *, whole: bool = False
) -> Iterator[Array | LazyScores]:
    """The model's log-likelihoods. Mixtures put off each one until a search needs it."""
    if isinstance(model, GmmHmm):
        return model.gmms.deferred(frames, pdfs, whole=whole)
    return model.log_likelihoods(frames, pdfs)


def model_header(history: History, model_type: str = MODEL_TYPE) -> Header:
    """It does not depend on training, so a bad output path is found before the work is done."""
    return Header("model", {"model_type": model_type, **history.attributes()})


def read_model(source: Location) -> GmmHmm:
    bundle = read_bundle(source, "model")
    if (found := bundle.attributes.get("model_type")) != MODEL_TYPE:
        raise InputError(f"{bundle.name} is a model of the type {found}, but this takes one from train-gmm")
    return GmmHmm.load(bundle)


def read_projection(source: Location) -> FeatureSpace:
    """The space of a model that has LDA or STC."""
    model = read_model(source)
    if model.projection is None:
        raise InputError(
            f"{model.name} has no projection (no LDA or STC); give one trained with --lda-dim or --stc"
        )
    return model.space
