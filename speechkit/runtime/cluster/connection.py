"""Reaching a Dask scheduler, and saying in one line what is wrong with it."""

import json
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import distributed

from speechkit.runtime.cluster.dispatch import DaskCluster
from speechkit.runtime.errors import InputError
from speechkit.runtime.parallel import ClusterError

_ADDRESS = re.compile(r"\w+://.+|[^/]+:\d+")
_NOISY = ("distributed", "tornado", "asyncio")
_CLOSING = 5  # seconds


def _address(scheduler: str) -> str:
    if _ADDRESS.fullmatch(scheduler):
        return scheduler
    try:
        address = json.loads(Path(scheduler).read_bytes())["address"]
    except (OSError, ValueError, KeyError, TypeError):
        address = None
    if not isinstance(address, str):
        raise InputError(
            f"the scheduler {scheduler} is neither an address nor a scheduler file; "
            "give one such as tcp://head:8786, or the file of `dask scheduler --scheduler-file`"
        )
    return address


@contextmanager
def _hushed() -> Iterator[None]:
    """Dask logs each retry and lost worker with a traceback, and warns of any large model."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"(distributed|dask|tornado|asyncio)\b")
        warnings.filterwarnings("ignore", "Sending large graph|coroutine .* was never awaited")
        for name in [name for name in logging.root.manager.loggerDict if name.startswith(_NOISY)]:
            log = logging.getLogger(name)
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield


def _require_same_software(versions: dict[str, Any]) -> None:
    """Tasks hold Python's bytecode and Dask's own classes. Each task checks speechkit itself."""

    def described(found: dict[str, Any]) -> str:
        python = ".".join(found["packages"]["python"].split(".")[:2])
        return f"Python {python} and distributed {found['packages']['distributed']}"

    ours = described(versions["client"])
    workers = {f"the worker {address}": found for address, found in versions["workers"].items()}
    for name, found in {"the scheduler": versions["scheduler"], **workers}.items():
        if (theirs := described(found)) != ours:
            raise ClusterError(
                f"{name} has {theirs}, but this tool {ours}; start it from the same environment"
            )


@contextmanager
def connect(scheduler: str) -> Iterator[DaskCluster]:
    """`scheduler` is an address, or the file in which a scheduler wrote its own."""
    address = _address(scheduler)
    with _hushed(), ExitStack() as stack:
        try:
            client = distributed.Client(address, set_as_default=False)
            stack.callback(_close, client)
            versions = client.get_versions()
        except Exception as fault:  # whatever answers at a wrong address can cause any
            raise ClusterError(
                f"cannot reach a Dask scheduler at {address} ({str(fault) or type(fault).__name__}); "
                "check that it runs, or give --scheduler= to work on this machine"
            ) from None
        _require_same_software(versions)
        yield DaskCluster(client, address)


def _close(client: Any) -> None:
    """The scheduler then drops our tasks. It also does if it cannot be told."""
    with suppress(OSError):
        client.close(timeout=_CLOSING)
