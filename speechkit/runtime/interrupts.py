"""Signals that ask a tool to stop. They unwind it, so that it cleans up, and it says nothing more."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_RETRY_INTERVAL = 0.05  # seconds between attempts to stop


class _SignalState(threading.local):
    """The signal received, if any, and the number of open `held` blocks.

    Handlers run on the main thread, so no other thread ever sees a signal here.
    """

    received = 0
    holds = 0


_state = _SignalState()


def check() -> None:
    """Raise SystemExit if a signal has come, unless a `held` block is open or the tool is unwinding."""
    if _state.received and not _state.holds and sys.exception() is None:
        raise SystemExit(128 + _state.received)


@contextmanager
def held() -> Iterator[None]:
    """Put off stopping until the end of a short block that must not be left half done."""
    _state.holds += 1
    try:
        yield
    finally:
        _state.holds -= 1
    check()


def silence(descriptor: int) -> None:
    """Send all further output on a file descriptor to /dev/null."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _handle_signal(number: int, _: object) -> None:
    """Handle a signal: silence standard error, and raise SystemExit again and again until the tool ends."""
    if _state.received:
        return
    _state.received = number
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait
    if os.isatty(2):
        with suppress(OSError):
            os.write(2, b"\r\x1b[K")  # wipes a progress bar
    silence(2)
    # Destructors and callbacks from C swallow exceptions, and an import may turn one into another.
    signal.signal(signal.SIGALRM, lambda *_: check())
    signal.setitimer(signal.ITIMER_REAL, _RETRY_INTERVAL, _RETRY_INTERVAL)
    check()


def _reraise_sigint() -> None:
    """At exit after Ctrl-C, end the process by SIGINT itself.

    A shell leaves its loop or script only if the signal itself ended the tool.
    """
    signal.setitimer(signal.ITIMER_REAL, 0)
    if _state.received == signal.SIGINT:
        signal.raise_signal(signal.SIGINT)


@contextmanager
def stopping_quietly() -> Iterator[None]:
    """Within the block, which is a whole program, make SIGINT, SIGTERM and SIGHUP unwind it silently.

    A signal that the parent has set to be ignored, as nohup does, stays so.
    """
    atexit.register(_reraise_sigint)  # early, so that it runs after others have cleaned up
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _handle_signal)
    try:
        yield
    finally:
        _state.holds += 1  # for good: nothing is left to unwind
        if _state.received:
            silence(1)
            raise SystemExit(128 + _state.received)
