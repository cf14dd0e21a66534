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
_DASK_LOGGERS = ("distributed", "tornado", "asyncio")
_CLOSE_TIMEOUT = 5  # seconds


def _address(scheduler: str) -> str:
    """The address of a scheduler, given either that or the path of its scheduler file."""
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
def _dask_silenced() -> Iterator[None]:
    """Silence Dask within the block.

    It logs each retry and lost worker with a traceback, and warns of any large model.
    """
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module=r"(distributed|dask|tornado|asyncio)\b")
        warnings.filterwarnings("ignore", "Sending large graph|coroutine .* was never awaited")
        for name in [name for name in logging.root.manager.loggerDict if name.startswith(_DASK_LOGGERS)]:
            log = logging.getLogger(name)
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield


def _require_same_software(versions: dict[str, Any]) -> None:
    """Refuse a scheduler or a worker whose Python or `distributed` is another version than this tool's.

    Tasks hold Python's bytecode and Dask's own classes. Each task checks speechkit itself.
    """

    def described(software: dict[str, Any]) -> str:
        python = ".".join(software["packages"]["python"].split(".")[:2])
        return f"Python {python} and distributed {software['packages']['distributed']}"

    ours = described(versions["client"])
    workers = {f"the worker {address}": software for address, software in versions["workers"].items()}
    for name, software in {"the scheduler": versions["scheduler"], **workers}.items():
        if (theirs := described(software)) != ours:
            raise ClusterError(
                f"{name} has {theirs}, but this tool {ours}; start it from the same environment"
            )


@contextmanager
def connect(scheduler: str) -> Iterator[DaskCluster]:
    """Yield the cluster of a scheduler, given its address or its scheduler file, and then disconnect."""
    address = _address(scheduler)
    with _dask_silenced(), ExitStack() as stack:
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
    """Disconnect the client. The scheduler then drops its tasks, as it also does if it cannot be told."""
    with suppress(OSError):
        client.close(timeout=_CLOSE_TIMEOUT)
