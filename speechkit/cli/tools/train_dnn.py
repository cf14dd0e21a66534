"""Train a neural network on the tied states of a GMM-HMM."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import fields
from importlib import import_module

import click
from click.core import ParameterSource

from speechkit.cli.command import counts_failures, jobs_option_saying, option_group, seed_option, tool
from speechkit.cli.memory import memory_option
from speechkit.features.history import History
from speechkit.io.archive.access import create_archive, open_archive
from speechkit.io.archive.bundle import write_bundle
from speechkit.io.checkpoint import checkpoint_beside
from speechkit.io.store import open_store
from speechkit.models.gmm.gmm_hmm import read_gmm_hmm, read_projection
from speechkit.models.header import NETWORK, model_header
from speechkit.models.neural.network import NetworkHmm, read_network
from speechkit.runtime.errors import InputError
from speechkit.runtime.failures import FailureCounter
from speechkit.search.alignment import open_alignments
from speechkit.training.neural.examples import estimate_priors, gather, read_labelled
from speechkit.training.neural.initialisation import inherited_shape, inherited_space, random_network
from speechkit.training.neural.options import DescentOptions, ShapeOptions
from speechkit.training.neural.pools import POOL_BYTES

_TORCH = 200 << 20  # bytes that PyTorch needs, beyond what any tool does


def _require_torch() -> None:
    # Threads that spin while they wait make training many times slower on a machine that has other work.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    try:
        import_module("torch")
    except (ImportError, OSError) as fault:
        raise InputError(
            f"training needs PyTorch, which does not load ({fault}); "
            f"install the extra [dnn], or run `{sys.executable} -m pip install torch`"
        ) from None


@contextmanager
def _memory_explained() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            "out of memory; lower --memory, --minibatch-size, the context or the network's size"
        ) from None


def _given_shape_options() -> list[str]:
    source = click.get_current_context().get_parameter_source
    return [field.name for field in fields(ShapeOptions) if source(field.name) != ParameterSource.DEFAULT]


@tool("""
    train-dnn tri.h5 ali.h5 train.h5 dnn.h5
    decode --lm-weight 9 dnn.h5 graph.h5 test.h5 hyp.txt
""")
@click.argument("model_file", metavar="MODEL")
@click.argument("alignment", metavar="ALIGNMENTS")
@click.argument("features")
@click.argument("out")
@click.option(
    "--projection",
    metavar="MODEL",
    help="Pass the features through this model's LDA and STC. The network then takes them before or after.",
)
@click.option(
    "--init",
    metavar="NETWORK",
    help="Go on training this network. It keeps its shape, normalisation and projection.",
)
@option_group("shape", ShapeOptions)
@option_group("descent", DescentOptions)
@click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    help="Where to train; auto takes a GPU if there is one.",
)
@seed_option
@jobs_option_saying("Results can vary with it, by rounding.")
@memory_option
@counts_failures
def train_dnn(
    model_file: str,
    alignment: str,
    features: str,
    out: str,
    projection: str | None,
    init: str | None,
    shape: ShapeOptions,
    descent: DescentOptions,
    device: str,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train the network OUT to tell, from FEATURES, which tied state of MODEL each frame has in ALIGNMENTS.

    OUT takes the place of MODEL in `decode` and `align`, with the same graph but a lower --lm-weight.
    FEATURES need not be those of MODEL, but must have the frames of ALIGNMENTS. Each epoch logs the
    cross-entropy in nats and the frame accuracy, on training speech and on a few held-out utterances.
    It needs PyTorch. This is the one tool whose results can vary with --jobs, by rounding.
    If it is interrupted, the same command resumes from OUT.checkpoint.
    """
    _require_torch()
    from speechkit.training.neural.trainer import find_device, train

    place = find_device(device)
    model = read_gmm_hmm(model_file)
    hmms, space = model.hmms, None if projection is None else read_projection(projection)
    initial = None if init is None else read_network(init)
    if initial:
        shape = inherited_shape(initial, shape, _given_shape_options())
        space = inherited_space(initial, hmms, model.name, space)
    with _memory_explained(), checkpoint_beside(out) as checkpoint, ExitStack() as stack:
        alignments = stack.enter_context(open_alignments(alignment))
        alignments.renumber_for(hmms.phones, model.name)
        archive = stack.enter_context(open_archive(features, "features"))
        matrix = space.projection if space else None
        own = History.from_attributes(archive.header.attributes)
        history = space.history if space and matrix is not None else own
        write = stack.enter_context(create_archive(out, model_header(history, NETWORK)))
        store = stack.enter_context(open_store(memory - _TORCH - POOL_BYTES))
        examples = gather(read_labelled(archive, space, alignments, hmms, shape, failures, store), seed=seed)
        priors = estimate_priors(examples, hmms.tree.pdf_count)
        network = initial.network if initial else random_network(shape, examples, priors, seed=seed)
        network = train(network, examples, descent, place, seed=seed, jobs=jobs, checkpoint=checkpoint)
        write_bundle(write, NetworkHmm(hmms, network, priors, history, projection=matrix).arrays())
