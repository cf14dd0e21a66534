"""The GMM-HMM acoustic model, and its file."""

from collections.abc import Iterator
from dataclasses import dataclass

from speechkit.arrays import Array, Frames
from speechkit.errors import InputError
from speechkit.features.archive import Space
from speechkit.features.history import History
from speechkit.io.atomic import Location
from speechkit.io.bundle import read_bundle
from speechkit.io.entries import Header
from speechkit.models.gmm import Gmms
from speechkit.models.hmm import Hmms

_TYPE = "gmm"


@dataclass(frozen=True)
class GmmHmm:
    hmms: Hmms
    gmms: Gmms
    history: History
    name: str = "the model"

    @property
    def space(self) -> Space:
        return Space(self.history, self.gmms.dim, self.name)

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        return self.gmms.log_likelihoods(frames, pdfs)

    def arrays(self) -> dict[str, Array]:
        return {**self.hmms.arrays(), **self.gmms.arrays()}


def model_header(history: History) -> Header:
    """It does not depend on training, so a bad output path is found before the work is done."""
    return Header("model", {"model_type": _TYPE, **history.attributes()})


def read_model(source: Location) -> GmmHmm:
    bundle = read_bundle(source, "model")
    if (found := bundle.attributes.get("model_type")) != _TYPE:
        raise InputError(f"{bundle.name} is a model of the unknown type {found}; upgrade speechkit")
    hmms = Hmms.load(bundle)
    gmms = Gmms.load(bundle, hmms.tree.pdf_count)
    return GmmHmm(hmms, gmms, History.from_attributes(bundle.attributes), bundle.name)
