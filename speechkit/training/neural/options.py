"""The shape of a network and its schedule of training. These load without PyTorch."""

from dataclasses import dataclass

from speechkit.models.neural.network import MOST_CONTEXT
from speechkit.runtime.options import Options, option

_WIDEST = 16384  # units


@dataclass(frozen=True, kw_only=True)
class ShapeOptions(Options):
    """The context and the layers of a network."""

    left_context: int = option(4, "Frames spliced before each frame.", least=0, most=MOST_CONTEXT)
    right_context: int = option(4, "Frames spliced after each frame.", least=0, most=MOST_CONTEXT)
    num_hidden_layers: int = option(3, "Hidden layers with a nonlinearity.", least=1, most=100)
    hidden_layer_dim: int = option(320, "Units in each hidden layer.", least=1, most=_WIDEST)
    nonlinearity: str = option(
        "relu", "Activation function of the hidden layers.", choices=("relu", "tanh", "sigmoid")
    )
    bottleneck_dim: int = option(
        96, "Units in a linear layer that makes the output layer cheaper; 0 for none.", least=0, most=_WIDEST
    )


@dataclass(frozen=True, kw_only=True)
class DescentOptions(Options):
    """The optimiser, its minibatches and its learning rate."""

    num_epochs: float = option(3.0, "Passes over the data; a fraction is allowed.", above=0, most=10_000)
    minibatch_size: int = option(1024, "Frames in each update.", least=1, most=2**20)
    optimizer: str = option(
        "adam", "Adam on decorrelated inputs, or SGD with a momentum of 0.9.", choices=("adam", "sgd")
    )
    initial_learning_rate: float = option(
        0.004, "Learning rate at the start, for the mean gradient of a minibatch.", above=0, most=1000
    )
    final_learning_rate: float = option(
        0.0, "Learning rate at the end, to which it moves linearly.", least=0, most=1000
    )
