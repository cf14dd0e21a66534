"""`--scheduler`, which sends a tool's portable work to a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import click

from speechkit.cli.command import Callback
from speechkit.runtime.errors import InputError
from speechkit.runtime.parallel import ClusterError, attached_cluster


@contextmanager
def _using_cluster(scheduler: str) -> Iterator[None]:
    """Connect to a Dask scheduler, and send portable work to its cluster within the block."""
    try:
        from speechkit.runtime.cluster.connection import connect
    except ImportError as fault:
        raise InputError(
            f"--scheduler needs Dask ({fault}); install it with: pip install 'speechkit[cluster]'"
        ) from None
    try:
        with connect(scheduler) as cluster:
            token = attached_cluster.set(cluster)
            try:
                yield
            finally:
                attached_cluster.reset(token)
    except ClusterError as fault:
        raise InputError(str(fault)) from None


def scheduler_option(function: Callback) -> Callback:
    """Add `--scheduler`, and attach its cluster while the tool runs."""

    @wraps(function)
    def attach(*, scheduler: str | None, **values: Any) -> None:
        if not scheduler:
            return function(**values)
        with _using_cluster(scheduler):
            return function(**values)

    return click.option(
        "--scheduler",
        envvar="SPEECHKIT_SCHEDULER",
        metavar="ADDRESS",
        show_default="$SPEECHKIT_SCHEDULER, or this machine",
        help="Work on a Dask cluster: its scheduler's address, such as tcp://head:8786, or scheduler file. "
        "Results do not depend on it.",
    )(attach)
