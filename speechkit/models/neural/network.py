"""The hybrid of a feed-forward network and HMMs, and its file. It is scored by NumPy, without PyTorch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.features.context import splice
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle, read_bundle
from speechkit.io.atomic import Location
from speechkit.models.hmm import Hmms
from speechkit.runtime.arrays import Array, Frames
from speechkit.runtime.errors import InputError

MODEL_TYPE = "dnn"
LINEAR = "linear"
MOST_CONTEXT = 1000  # frames on each side

_BLOCK = 512  # frames
_NEGLIGIBLE = -60.0  # exp of anything much lower is a denormal number, and slow

_NONLINEARITIES: dict[str, Callable[[Array], Array]] = {
    LINEAR: lambda values: values,
    "relu": lambda values: np.maximum(values, 0, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
    "sigmoid": lambda values: 0.5 + 0.5 * np.tanh(0.5 * values),  # which cannot overflow
}


@dataclass(frozen=True)
class Layer:
    weights: Array  # (inputs, outputs) float32
    bias: Array  # (outputs,) float32
    nonlinearity: str

    def __call__(self, inputs: Array) -> Array:
        outputs = inputs @ self.weights
        outputs += self.bias
        return _NONLINEARITIES[self.nonlinearity](outputs)


@dataclass(frozen=True)
class Network:
    """Frames are normalised, spliced and passed through the layers. A softmax follows the last."""

    mean: Array  # (dim,) float32
    deviation: Array  # (dim,) float32
    left_context: int
    right_context: int
    layers: tuple[Layer, ...]

    @property
    def dim(self) -> int:
        return len(self.mean)

    @property
    def parameter_count(self) -> int:
        return sum(layer.weights.size + layer.bias.size for layer in self.layers)

    def log_posteriors(self, frames: Frames) -> Iterator[Array]:
        """Yield blocks of (frames, pdfs)."""
        for start in range(0, len(frames), _BLOCK):
            first = max(0, start - self.left_context)
            reach: Array = np.asarray(frames[first : start + _BLOCK + self.right_context], np.float32)
            values = splice(
                (reach - self.mean) / self.deviation,
                left_context=self.left_context,
                right_context=self.right_context,
            )[start - first :][:_BLOCK]
            for layer in self.layers:
                values = layer(values)
            values -= values.max(axis=1, keepdims=True)
            shares = np.maximum(values, _NEGLIGIBLE)
            values -= np.log(np.exp(shares, out=shares).sum(axis=1, keepdims=True))
            yield values

    def arrays(self) -> dict[str, Array]:
        arrays = {
            "network.mean": self.mean,
            "network.deviation": self.deviation,
            "network.context": np.array([self.left_context, self.right_context], np.int32),
            "network.nonlinearities": np.array([layer.nonlinearity for layer in self.layers], object),
        }
        for number, layer in enumerate(self.layers):
            arrays |= {f"network.{number}.weights": layer.weights, f"network.{number}.bias": layer.bias}
        return arrays

    @classmethod
    def load(cls, bundle: Bundle, pdf_count: int) -> Self:
        def single(key: str, *shape: int | None, above: float = -np.inf) -> Array:
            array = bundle.reals(f"network.{key}", *shape, above=above)
            if not array.size:
                raise bundle.damaged(f"network.{key}")
            return np.ascontiguousarray(array, np.float32)

        mean = single("mean", None)
        left, right = bundle.integers("network.context", 2, below=MOST_CONTEXT + 1).tolist()
        nonlinearities = bundle.texts("network.nonlinearities")
        if not nonlinearities or not all(str(name) in _NONLINEARITIES for name in nonlinearities):
            raise bundle.damaged("network.nonlinearities")
        layers, width = [], (left + 1 + right) * len(mean)
        for number, nonlinearity in enumerate(nonlinearities):
            is_last = number == len(nonlinearities) - 1
            weights = single(f"{number}.weights", width, pdf_count if is_last else None)
            width = weights.shape[1]
            layers.append(Layer(weights, single(f"{number}.bias", width), nonlinearity))
        return cls(mean, single("deviation", len(mean), above=0), left, right, tuple(layers))


@dataclass(frozen=True)
class NetworkHmm:
    hmms: Hmms
    network: Network
    priors: Array  # (pdfs,) each pdf's share of the training frames
    history: History
    name: str = "the network"
    projection: Array | None = None  # LDA and STC

    @property
    def space(self) -> FeatureSpace:
        return FeatureSpace(self.history, self.network.dim, self.name, self.projection)

    def for_features(self, history: History) -> Self:
        """A network has no first-pass model, so it serves adapted and unadapted features alike."""
        return self

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield blocks of (frames, len(pdfs)): log posterior minus log prior."""
        log_priors = np.log(self.priors[pdfs]).astype(np.float32)
        for block in self.network.log_posteriors(frames):
            scores = block.take(pdfs, axis=1)
            scores -= log_priors
            yield scores

    def arrays(self) -> dict[str, Array]:
        return {**self.hmms.arrays(), **self.network.arrays(), **self.space.arrays(), "priors": self.priors}

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        hmms = Hmms.load(bundle)
        network = Network.load(bundle, hmms.tree.pdf_count)
        priors = bundle.reals("priors", hmms.tree.pdf_count, above=0)
        space = FeatureSpace.load(bundle, network.dim)
        return cls(hmms, network, priors, space.history, bundle.name, space.projection)


def read_network(source: Location) -> NetworkHmm:
    bundle = read_bundle(source, "model")
    if (found := bundle.attributes.get("model_type")) != MODEL_TYPE:
        raise InputError(f"{bundle.name} is a model of the type {found}, but this takes one from train-dnn")
    return NetworkHmm.load(bundle)
