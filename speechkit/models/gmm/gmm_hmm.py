"""The GMM-HMM acoustic model, and its file."""

from dataclasses import dataclass, replace
from typing import Self

from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle
from speechkit.io.atomic import Location
from speechkit.models.gmm.mixtures import Gmms
from speechkit.models.header import GMM, read_model_bundle
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError


@dataclass(frozen=True)
class GmmHmm:
    """HMMs with a Gaussian mixture for each pdf, and the history of the features that they take."""

    hmms: Hmms
    gmms: Gmms
    history: History
    name: str = "the model"
    projection: Array | None = None  # LDA and STC
    occupancy: Array | None = None  # (pdfs,) frames in training
    first_pass: Gmms | None = None  # after adaptive training: the same Gaussians, fitted to unadapted speech

    @property
    def space(self) -> FeatureSpace:
        """The features that the model takes."""
        return FeatureSpace(self.history, self.gmms.dim, self.name, self.projection)

    @property
    def delta_blocks(self) -> int:
        """How many equal blocks the Gaussians' space has: the static one, and each order of deltas."""
        return 1 + self.space.projected(self.history).delta_order(self.gmms.dim)

    def for_features(self, history: History) -> Self:
        """The model to use on features with this history: the first-pass one, unless they are adapted."""
        if self.first_pass is None or history.is_adapted_beyond(self.history):
            return self
        return replace(self, gmms=self.first_pass, first_pass=None)

    @property
    def scorer(self) -> Gmms:
        return self.gmms

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        arrays = {**self.hmms.arrays(), **self.gmms.arrays("gmm"), **self.space.arrays()}
        if self.occupancy is not None:
            arrays["occupancy"] = self.occupancy
        return arrays | (self.first_pass.arrays("first_pass") if self.first_pass else {})

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The model that `arrays` stored in `bundle`, checked."""
        hmms = Hmms.load(bundle)
        pdfs = hmms.tree.pdf_count
        gmms = Gmms.load(bundle, "gmm", pdfs)
        space = FeatureSpace.load(bundle, gmms.dim)
        occupancy = bundle.floats("occupancy", pdfs, above=-1) if "occupancy" in bundle.arrays else None
        adaptive = any(key.startswith("first_pass.") for key in bundle.arrays)
        first_pass = Gmms.load(bundle, "first_pass", pdfs) if adaptive else None
        if first_pass and (first_pass.dim != gmms.dim or (first_pass.offsets != gmms.offsets).any()):
            raise bundle.damaged("first_pass.offsets")
        return cls(hmms, gmms, space.history, bundle.name, space.projection, occupancy, first_pass)


def read_gmm_hmm(source: Location) -> GmmHmm:
    """The GMM-HMM in `source`. Refuses any other type of model."""
    return GmmHmm.load(read_model_bundle(source, GMM))


def read_projection(source: Location) -> FeatureSpace:
    """The feature space of the GMM-HMM in `source`, with its LDA or STC. Refuses a model that has neither."""
    model = read_gmm_hmm(source)
    if model.projection is None:
        raise InputError(
            f"{model.name} has no projection (no LDA or STC); give one trained with --lda-dim or --stc"
        )
    return model.space
