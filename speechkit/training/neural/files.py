"""Training a network from the input files to the model file, as train-dnn does. It loads without PyTorch."""

import os
import sys
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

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
from speechkit.training.neural.examples import estimate_priors, read_labelled, split_examples
from speechkit.training.neural.initialisation import inherited_shape, inherited_space, random_network
from speechkit.training.neural.options import DescentOptions, ShapeOptions
from speechkit.training.neural.pools import POOL_BYTES

_TORCH = 200 << 20  # bytes that PyTorch needs, beyond what any tool does


def _require_torch() -> None:
    """Import PyTorch, or raise an InputError that says how to install it."""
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
    """Turn a MemoryError in the block into an InputError that names the options to lower."""
    try:
        yield
    except MemoryError:
        raise InputError(
            "out of memory; lower --memory, --minibatch-size, the context or the network's size"
        ) from None


def train_dnn(
    model_file: str,
    alignment: str,
    features: str,
    out: str,
    *,
    projection: str | None,
    init: str | None,
    shape: ShapeOptions,
    given_shape: Collection[str],
    descent: DescentOptions,
    device: str,
    seed: int,
    jobs: int,
    memory: int,
    failures: FailureCounter,
) -> None:
    """Train a network on `features` to tell the pdfs of the GMM-HMM in `model_file`, and write it to `out`.

    The arguments are those of train-dnn, with `memory` in bytes. `given_shape` names the fields of `shape`
    that the user set, which must agree with the network `init`. It resumes from a checkpoint beside `out`.
    """
    _require_torch()
    from speechkit.training.neural.trainer import find_device, train

    torch_device = find_device(device)
    model = read_gmm_hmm(model_file)
    hmms, space = model.hmms, None if projection is None else read_projection(projection)
    initial = None if init is None else read_network(init)
    if initial:
        shape = inherited_shape(initial, shape, given_shape)
        space = inherited_space(initial, hmms, model.name, space)
    with _memory_explained(), checkpoint_beside(out) as checkpoint, ExitStack() as stack:
        alignments = stack.enter_context(open_alignments(alignment))
        alignments.renumber_for(hmms.phones, model.name)
        archive = stack.enter_context(open_archive(features, "features"))
        matrix = space.projection if space else None
        archive_history = History.from_attributes(archive.header.attributes, archive.name)
        history = space.history if space and matrix is not None else archive_history
        write = stack.enter_context(create_archive(out, model_header(history, NETWORK)))
        store = stack.enter_context(open_store(memory - _TORCH - POOL_BYTES))
        examples = split_examples(
            read_labelled(archive, space, alignments, hmms, shape, failures, store), seed=seed
        )
        priors = estimate_priors(examples, hmms.tree.pdf_count)
        network = initial.network if initial else random_network(shape, examples, priors, seed=seed)
        network = train(network, examples, descent, torch_device, seed=seed, jobs=jobs, checkpoint=checkpoint)
        write_bundle(write, NetworkHmm(hmms, network, priors, history, projection=matrix).arrays())
