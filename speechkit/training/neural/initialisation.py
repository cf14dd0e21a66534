"""Where the training of a network starts: random weights, or another network."""

from collections.abc import Collection
from itertools import pairwise

import numpy as np

from speechkit.features.space import FeatureSpace
from speechkit.models.hmm import Hmms
from speechkit.models.neural.network import LINEAR, Layer, Network, NetworkHmm
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError, OptionError
from speechkit.runtime.options import flag
from speechkit.runtime.seeding import keyed_rng
from speechkit.training.neural.examples import NetworkExamples
from speechkit.training.neural.options import ShapeOptions

# A layer's weights have a variance of this over its inputs, which keeps the signal's size through the layers.
_GAINS = {LINEAR: 1.0, "relu": 2.0, "tanh": 1.0, "sigmoid": 4.0}
_OUTPUT_GAIN = 0.1  # so that the first posteriors are close to the priors


def random_network(shape: ShapeOptions, examples: NetworkExamples, priors: Array, *, seed: int) -> Network:
    """A network of this shape with random weights, whose output biases are the log of `priors` (pdfs,)."""
    rng = keyed_rng(seed, "weights")
    inputs = (shape.left_context + 1 + shape.right_context) * len(examples.mean)
    hidden = [(shape.hidden_layer_dim, shape.nonlinearity)] * shape.num_hidden_layers
    hidden += [(shape.bottleneck_dim, LINEAR)] if shape.bottleneck_dim else []

    def weights(rows: int, columns: int, gain: float) -> Array:
        return rng.standard_normal((rows, columns), np.float32) * (gain / rows) ** 0.5

    layers = [
        Layer(weights(rows, columns, _GAINS[kind]), np.zeros(columns, np.float32), kind)
        for (rows, _), (columns, kind) in pairwise([(inputs, LINEAR), *hidden])
    ]
    output = Layer(weights(hidden[-1][0], len(priors), _OUTPUT_GAIN), np.log(priors, dtype="f4"), LINEAR)
    return Network(
        examples.mean, examples.deviation, shape.left_context, shape.right_context, (*layers, output)
    )


def inherited_shape(initial: NetworkHmm, asked: ShapeOptions, given: Collection[str]) -> ShapeOptions:
    """The shape of `initial`, which the fields of `asked` that are named in `given` must not contradict."""
    network = initial.network
    hidden = [layer for layer in network.layers if layer.nonlinearity != LINEAR]
    bottlenecks = [layer for layer in network.layers[:-1] if layer.nonlinearity == LINEAR]
    shape = ShapeOptions(
        left_context=network.left_context,
        right_context=network.right_context,
        num_hidden_layers=len(hidden),
        hidden_layer_dim=len(network.layers[0].bias),
        nonlinearity=network.layers[0].nonlinearity,
        bottleneck_dim=len(bottlenecks[-1].bias) if bottlenecks else 0,
    )
    for name in given:
        if getattr(asked, name) != getattr(shape, name):
            raise OptionError(
                f"{flag(name)} is {getattr(asked, name)}, but {initial.name} has {getattr(shape, name)}; "
                "leave it out, because --init sets the shape"
            )
    return shape


def inherited_space(
    initial: NetworkHmm, hmms: Hmms, model_name: str, projection: FeatureSpace | None
) -> FeatureSpace:
    """The space in which to go on training `initial`, which must have the tied states of `hmms`."""
    if initial.hmms.fingerprint != hmms.fingerprint:
        raise InputError(
            f"{initial.name} has other tied states than {model_name}; give the model that it was trained for"
        )
    if projection is None:
        return initial.space
    ours, theirs = (space.projected(space.history) for space in (projection, initial.space))
    if projection.dim != initial.space.dim or ours.difference(theirs):
        raise InputError(
            f"{initial.name} was not trained on the projection of {projection.owner}; leave out --projection"
        )
    return projection
