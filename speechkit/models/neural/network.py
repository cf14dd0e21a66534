"""The hybrid of a feed-forward network and HMMs, and its file. It is scored by NumPy, without PyTorch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from speechkit.features.context import splice
from speechkit.features.history import History
from speechkit.features.space import FeatureSpace
from speechkit.io.archive.bundle import Bundle
from speechkit.io.atomic import Location
from speechkit.models.header import NETWORK, read_model_bundle
from speechkit.models.hmm import Hmms
from speechkit.models.scorer import Scorer
from speechkit.runtime.arrays import Array, Frames

LINEAR = "linear"
MOST_CONTEXT = 1000  # frames on each side

_MOST_SUBSAMPLING = 100
_BLOCK = 512  # rows of scores
_NEGLIGIBLE = -60.0  # exp of anything much lower is a denormal number, and slow

_NONLINEARITIES: dict[str, Callable[[Array], Array]] = {
    LINEAR: lambda values: values,
    "relu": lambda values: np.maximum(values, 0, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
    "sigmoid": lambda values: 0.5 + 0.5 * np.tanh(0.5 * values),  # which cannot overflow
}


@dataclass(frozen=True)
class Layer:
    """An affine map, and then a nonlinearity."""

    weights: Array  # (inputs, outputs) float32
    bias: Array  # (outputs,) float32
    nonlinearity: str

    def __call__(self, inputs: Array) -> Array:
        """(time, outputs) The layer's outputs for `inputs` (time, inputs)."""
        outputs = inputs @ self.weights
        outputs += self.bias
        return _NONLINEARITIES[self.nonlinearity](outputs)


@dataclass(frozen=True)
class Network:
    """A feed-forward network: frames are normalised, spliced, and passed through layers and a softmax."""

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

    def log_posteriors(self, frames: Frames, subsampling: int = 1) -> Iterator[Array]:
        """Yield blocks of (rows, pdfs): the log-softmax outputs at every `subsampling`th frame."""
        block = _BLOCK * subsampling
        for start in range(0, len(frames), block):
            first = max(0, start - self.left_context)
            reach: Array = np.asarray(frames[first : start + block + self.right_context], np.float32)
            values = splice(
                (reach - self.mean) / self.deviation,
                left_context=self.left_context,
                right_context=self.right_context,
            )[start - first :][:block:subsampling]
            for layer in self.layers:
                values = layer(values)
            values -= values.max(axis=1, keepdims=True)
            ratios = np.maximum(values, _NEGLIGIBLE)
            values -= np.log(np.exp(ratios, out=ratios).sum(axis=1, keepdims=True))
            yield values

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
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
        """The network that `arrays` stored in `bundle`, checked."""

        def floats(key: str, *shape: int | None, above: float = -np.inf) -> Array:
            array = bundle.floats(f"network.{key}", *shape, above=above)
            if not array.size:
                raise bundle.damaged(f"network.{key}")
            return np.ascontiguousarray(array, np.float32)

        mean = floats("mean", None)
        left, right = bundle.integers("network.context", 2, below=MOST_CONTEXT + 1).tolist()
        nonlinearities = bundle.texts("network.nonlinearities")
        if not nonlinearities or not all(str(name) in _NONLINEARITIES for name in nonlinearities):
            raise bundle.damaged("network.nonlinearities")
        layers, width = [], (left + 1 + right) * len(mean)
        for number, nonlinearity in enumerate(nonlinearities):
            is_last = number == len(nonlinearities) - 1
            weights = floats(f"{number}.weights", width, pdf_count if is_last else None)
            width = weights.shape[1]
            layers.append(Layer(weights, floats(f"{number}.bias", width), nonlinearity))
        return cls(mean, floats("deviation", len(mean), above=0), left, right, tuple(layers))


@dataclass(frozen=True)
class NetworkHmm(Scorer):
    """A hybrid model: HMMs whose scores are a network's posteriors over the priors. It is its own scorer."""

    hmms: Hmms
    network: Network
    priors: Array  # (pdfs,) each pdf's share of the training frames
    history: History
    name: str = "the network"
    projection: Array | None = None  # LDA and STC
    subsampling: int = 1

    @property
    def scorer(self) -> Self:
        return self

    @property
    def space(self) -> FeatureSpace:
        """The features that the model takes."""
        return FeatureSpace(self.history, self.network.dim, self.name, self.projection)

    def for_features(self, history: History) -> Self:
        """The model to use on features with this history: always itself, as it has no first-pass model."""
        return self

    def log_likelihoods(self, frames: Frames, pdfs: Array) -> Iterator[Array]:
        """Yield blocks of (rows, len(pdfs)): log posterior minus log prior."""
        log_priors = np.log(self.priors[pdfs]).astype(np.float32)
        for block in self.network.log_posteriors(frames, self.subsampling):
            scores = block.take(pdfs, axis=1)
            scores -= log_priors
            yield scores

    def arrays(self) -> dict[str, Array]:
        """The arrays to store, by name."""
        arrays = {**self.hmms.arrays(), **self.network.arrays(), **self.space.arrays(), "priors": self.priors}
        if self.subsampling > 1:
            arrays["subsampling"] = np.array([self.subsampling], np.int32)
        return arrays

    @classmethod
    def load(cls, bundle: Bundle) -> Self:
        """The model that `arrays` stored in `bundle`, checked."""
        hmms = Hmms.load(bundle)
        network = Network.load(bundle, hmms.tree.pdf_count)
        priors = bundle.floats("priors", hmms.tree.pdf_count, above=0)
        space = FeatureSpace.load(bundle, network.dim)
        subsampling = 1
        if "subsampling" in bundle.arrays:
            subsampling = bundle.integers("subsampling", 1, least=1, below=_MOST_SUBSAMPLING + 1).item()
        return cls(hmms, network, priors, space.history, bundle.name, space.projection, subsampling)


def read_network(source: Location) -> NetworkHmm:
    """The hybrid model in `source`. Refuses any other type of model."""
    return NetworkHmm.load(read_model_bundle(source, NETWORK))
