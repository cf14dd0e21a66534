"""`--scheduler`, which sends a tool's portable work to a cluster."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from speechkit.parallel import attached_cluster


def scheduler_option(function: Callable[..., None]) -> Callable[..., None]:
    """Add `--scheduler`, and attach its cluster while the tool runs."""

    @wraps(function)
    def attach(*, scheduler: str | None, **values: Any) -> None:
        if not scheduler:
            return function(**values)
        from speechkit.cluster.client import connect

        with connect(scheduler) as cluster:
            token = attached_cluster.set(cluster)
            try:
                return function(**values)
            finally:
                attached_cluster.reset(token)

    return click.option(
        "--scheduler",
        envvar="SPEECHKIT_SCHEDULER",
        metavar="ADDRESS",
        show_default="$SPEECHKIT_SCHEDULER, or this machine",
        help="Work on a Dask cluster: its scheduler's address, such as tcp://head:8786, or scheduler file. "
        "Results do not depend on it.",
    )(attach)
