"""Reading an acoustic model of any type, and finding the built-in one."""

from pathlib import Path
from typing import TypeAlias

from speechkit.io.archive.bundle import read_bundle
from speechkit.io.atomic import Location
from speechkit.models.discrete.discrete_hmm import DiscreteHmm
from speechkit.models.gmm.gmm_hmm import GmmHmm
from speechkit.models.header import DISCRETE, GMM, NETWORK
from speechkit.models.neural.network import NetworkHmm
from speechkit.runtime.errors import InputError

ENGLISH = "english"  # the name of the built-in model

StoredModel: TypeAlias = GmmHmm | NetworkHmm | DiscreteHmm

_MODEL_TYPES: dict[str, type[StoredModel]] = {GMM: GmmHmm, NETWORK: NetworkHmm, DISCRETE: DiscreteHmm}


def english_model_path() -> Path:
    """The file of the built-in English GMM-HMM, which recipes/english trains."""
    return Path(__file__).parents[1] / "data" / f"{ENGLISH}.h5"


def read_acoustic_model(source: Location) -> StoredModel:
    """The GMM-HMM, network or discrete HMM that `source` holds."""
    bundle = read_bundle(source, "model")
    if (model_type := str(bundle.attributes.get("model_type"))) not in _MODEL_TYPES:
        raise InputError(f"{bundle.name} is a model of the unknown type {model_type}; upgrade speechkit")
    return _MODEL_TYPES[model_type].load(bundle)
