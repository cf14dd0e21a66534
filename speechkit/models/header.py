"""The header of a model's file, which names the type of the model."""

from speechkit.features.history import History
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.archive.entries import Header
from speechkit.io.atomic import Location
from speechkit.runtime.errors import InputError

GMM, NETWORK, DISCRETE = "gmm", "dnn", "discrete"  # each is made by the tool train-TYPE


def model_header(history: History, model_type: str = GMM) -> Header:
    """The header for a model of `model_type` on features with this history.

    It does not depend on training, so a tool can open its output, and find a bad path, before the work.
    """
    return Header("model", {"model_type": model_type, **history.attributes()})


def read_model_bundle(source: Location, model_type: str) -> Bundle:
    """The arrays of the model in `source`. Refuses a model of any type but `model_type`."""
    bundle = read_bundle(source, "model")
    if (stored_type := bundle.attributes.get("model_type")) != model_type:
        raise InputError(
            f"{bundle.name} is a model of the type {stored_type}, but this takes one from train-{model_type}"
        )
    return bundle
