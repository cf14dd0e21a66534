"""Cross-entropy training of a network, in PyTorch."""

import logging
import math
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import torch

from speechkit.io.checkpoint import Checkpoint
from speechkit.models.neural.network import LINEAR, Layer, Network
from speechkit.runtime.arrays import Array
from speechkit.runtime.errors import InputError
from speechkit.runtime.progress import track
from speechkit.runtime.seeding import keyed_rng
from speechkit.training.neural.examples import NetworkExamples
from speechkit.training.neural.optimizers import Optimizer, RotatedAdam, Sgd, restore_tensors, tensors_state
from speechkit.training.neural.options import DescentOptions
from speechkit.training.neural.pools import Pool, frames_in, pools, shuffled_pools

log = logging.getLogger(__name__)

_NONLINEARITIES = {
    LINEAR: lambda values: values,
    "relu": torch.relu_,
    "tanh": torch.tanh_,
    "sigmoid": torch.sigmoid_,
}
_WARM_UP = 0.02  # the share of the updates over which the rate rises from zero
_CHECK_EVERY = 50  # updates; a check makes a GPU wait
_SAMPLE = 10_000  # training frames that are scored after each epoch
_SCORED_AT_ONCE = 1024  # frames


def find_device(name: str) -> torch.device:
    """The PyTorch device for --device, which is "auto", "cpu" or "cuda"."""
    if name == "cuda" and not torch.cuda.is_available():
        raise InputError("PyTorch finds no CUDA GPU; install its CUDA build, or use --device=cpu")
    return torch.device("cuda" if name != "cpu" and torch.cuda.is_available() else "cpu")


class TorchNetwork:
    """A network's trainable weights and one pool of examples, on a device."""

    def __init__(self, network: Network, device: torch.device) -> None:
        self._network, self._device = network, device
        self.weights = [self.tensor(layer.weights.copy()).requires_grad_() for layer in network.layers]
        self.biases = [self.tensor(layer.bias.copy()).requires_grad_() for layer in network.layers]
        self._windows = self._pdfs = torch.empty(0)

    def load(self, pool: Pool) -> torch.Tensor:
        """Put `pool` on the device, normalised, and give the rows of its examples.

        The rows are valid until the next pool is loaded.
        """
        self._windows = self._pdfs = torch.empty(0)  # so that two pools are never held at once
        frames, self._pdfs, rows = map(self.tensor, pool.packed())
        frames.sub_(self.tensor(self._network.mean)).div_(self.tensor(self._network.deviation))
        # A view, whose rows overlap: only a minibatch is ever spliced.
        self._windows = frames.view(-1).unfold(0, len(self.weights[0]), self._network.dim)
        return rows

    def minibatches(self, epoch: Iterable[Pool], size: int) -> Iterator[torch.Tensor]:
        """Load each pool of `epoch` in turn, and yield the rows of each minibatch of `size` examples.

        A short last one is left out, since it would make a noisy update.
        """
        for pool in epoch:
            rows = self.load(pool)
            yield from (rows[end - size : end] for end in range(size, len(rows) + 1, size))

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.from_numpy(array).to(self._device)

    def forward(self, rows: torch.Tensor) -> list[torch.Tensor]:
        """For the examples at `rows`, the input (rows, width) of each layer, and last the logits."""
        values = [self._windows.index_select(0, rows)]
        for layer, weights, bias in zip(self._network.layers, self.weights, self.biases, strict=True):
            values.append(_NONLINEARITIES[layer.nonlinearity](torch.addmm(bias, values[-1], weights)))
        return values

    def learn(self, rows: torch.Tensor, optimizer: Optimizer, rate: float) -> None:
        """Update the weights once, by the mean cross-entropy of the minibatch at `rows`."""
        *inputs, logits = self.forward(rows)
        with torch.no_grad():
            # The gradient of cross-entropy, written out: autograd would make more passes over the logits.
            errors = logits.softmax(dim=1)
            errors[torch.arange(len(rows), device=self._device), self._pdfs[rows]] -= 1
            logits.backward(errors.div_(len(rows)))
            optimizer.update(rate, inputs)

    def score(self, scored: Iterable[Pool]) -> tuple[float, float]:
        """The cross-entropy in nats a frame, and the frame accuracy in percent, over the pools."""
        loss = right = count = 0.0
        with torch.no_grad():
            for rows in (part for pool in scored for part in self.load(pool).split(_SCORED_AT_ONCE)):
                logits, pdfs = self.forward(rows)[-1], self._pdfs[rows]
                loss += torch.nn.functional.cross_entropy(logits, pdfs, reduction="sum").item()
                right += (logits.argmax(dim=1) == pdfs).sum().item()
                count += len(rows)
        return loss / count, 100 * right / count

    def is_finite(self) -> bool:
        return all(values.isfinite().all() for values in (*self.weights, *self.biases))

    def network(self) -> Network:
        """The network with its present weights, as NumPy arrays."""
        layers = tuple(
            Layer(weights.detach().cpu().numpy(), bias.detach().cpu().numpy(), layer.nonlinearity)
            for layer, weights, bias in zip(self._network.layers, self.weights, self.biases, strict=True)
        )
        return replace(self._network, layers=layers)


def learning_rate(options: DescentOptions, update: int, updates: int) -> float:
    """The rate for `update` of `updates`: linear from the initial to the final rate, with a short warm-up."""
    first, last = options.initial_learning_rate, options.final_learning_rate
    return (first + (last - first) * update / updates) * min(1.0, (update + 1) / (_WARM_UP * updates))


@contextmanager
def _torch_session(jobs: int) -> Iterator[None]:
    """Run PyTorch on `jobs` threads within the block, and turn its lack of memory into a MemoryError."""
    threads = torch.get_num_threads()
    torch.set_flush_denormal(True)  # the posteriors of unlikely states are denormal, which is very slow
    torch.set_num_threads(min(jobs, os.cpu_count() or jobs))
    try:
        yield
    except RuntimeError as fault:
        if not isinstance(fault, torch.OutOfMemoryError) and "allocate memory" not in str(fault):
            raise
        raise MemoryError from None
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)


def _diverged(epoch: int) -> InputError:
    return InputError(f"the loss stopped being finite in epoch {epoch}; lower --initial-learning-rate")


def train(
    network: Network,
    examples: NetworkExamples,
    options: DescentOptions,
    device: torch.device,
    *,
    seed: int,
    jobs: int,
    checkpoint: Checkpoint | None = None,
) -> Network:
    """Train `network` on `examples` by cross-entropy, from `checkpoint` if that is of the same job.

    Gives the trained network. Each epoch logs its loss and accuracy, and divergence raises an InputError.
    """
    frames = frames_in(examples.training)
    size = min(options.minibatch_size, frames)
    per_epoch = frames // size
    updates = math.ceil(options.num_epochs * per_epoch)
    sample = next(pools(examples.training)).shuffled(keyed_rng(seed, "sample"), _SAMPLE)
    log.info(
        "%d parameters on %s; %d frames for training and %d held out",
        *(network.parameter_count, device, frames, frames_in(examples.held_out)),
    )
    checkpoint = checkpoint or Checkpoint()
    saved = checkpoint.resume("epoch", inputs=(network, examples.digest), options=(options, seed))
    with _torch_session(jobs):
        torch_network = TorchNetwork(network, device)
        optimizer = (Sgd if options.optimizer == "sgd" else RotatedAdam)(
            torch_network.weights, torch_network.biases
        )
        parameters, finished = [*torch_network.weights, *torch_network.biases], saved.step if saved else 0
        if saved:
            restore_tensors("parameters", parameters, saved.state)
            optimizer.restore(saved.state)
            scores = tuple(saved.state["scores"])
        for epoch, done in enumerate(range(finished * per_epoch, updates, per_epoch), start=finished + 1):
            order = shuffled_pools(examples.training, size, keyed_rng(seed, "order", str(epoch)))
            minibatches = torch_network.minibatches(order, size)
            count, began = min(per_epoch, updates - done), time.perf_counter()
            for number in track(range(count), f"epoch {epoch}", count):
                torch_network.learn(
                    next(minibatches), optimizer, learning_rate(options, done + number, updates)
                )
                if number % _CHECK_EVERY == 0 and not torch_network.is_finite():
                    raise _diverged(epoch)
            speed = count * size / (time.perf_counter() - began)
            scores = (*torch_network.score([sample]), *torch_network.score(pools(examples.held_out)))
            if not (torch_network.is_finite() and all(map(math.isfinite, scores))):
                raise _diverged(epoch)
            log.info(
                "epoch %.3g: training loss %.3f, accuracy %.1f%%; held-out loss %.3f, accuracy %.1f%%; "
                "%.0f frames/s",
                *((done + count) / per_epoch, *scores, speed),
            )
            state = tensors_state("parameters", parameters) | optimizer.state()
            checkpoint.save(epoch, state | {"scores": np.array(scores)})
        if scores[0] > math.log(len(network.layers[-1].bias)):
            log.warning(
                "the network does worse than guessing; lower --initial-learning-rate, or train longer"
            )
        return torch_network.network()
