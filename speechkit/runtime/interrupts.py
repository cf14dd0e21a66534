"""Signals that ask a tool to stop. They unwind it, so that it cleans up, and it says nothing more.

Python handles a signal on the main thread, and only between its own instructions. A kernel, the compiler or
a wait for a worker thread can put that off for minutes, so a watchdog thread ends a tool that is late.
"""

import _thread
import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

# Windows has SIGBREAK, for Ctrl-Break, and no SIGHUP.
_STOPPING = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]
_RETRY_INTERVAL = 0.05  # seconds between attempts to stop
_GRACE = 0.5  # seconds that a tool has to unwind by itself


@dataclass
class _State:
    """How far the process has got with stopping."""

    received: int = 0  # the signal, once the main thread has seen it
    holders: list[int] = field(default_factory=list)  # the thread of each open `held` block
    is_unwound: bool = False
    is_forced: bool = False  # the watchdog is ending the process
    clean_ups: list[Callable[[], None]] = field(default_factory=list)


_state = _State()


def check() -> None:
    """Raise SystemExit if a signal has come, unless this thread is in a `held` block or is unwinding."""
    is_due = _state.received and not _state.is_unwound
    if is_due and threading.get_ident() not in _state.holders and sys.exception() is None:
        raise SystemExit(128 + _state.received)


@contextmanager
def held() -> Iterator[None]:
    """Put off stopping until the end of a short block that must not be left half done."""
    thread = threading.get_ident()
    _state.holders.append(thread)
    try:
        while _state.is_forced:
            time.sleep(_RETRY_INTERVAL)
        yield
    finally:
        _state.holders.remove(thread)
    check()


def on_forced_exit(clean_up: Callable[[], None]) -> None:
    """Have `clean_up` called if the watchdog ends the process. Other threads may still be running then."""
    _state.clean_ups.append(clean_up)


def silence(descriptor: int) -> None:
    """Discard all further output on a file descriptor."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _go_quiet() -> None:
    """Wipe any progress bar, and silence standard error."""
    if os.isatty(2):
        with suppress(OSError):
            os.write(2, b"\r\x1b[K")
    silence(2)


def _handle_signal(number: int, _: object) -> None:
    """Handle a signal: note the first, silence standard error, and raise SystemExit."""
    if not _state.received:
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait
        signal.signal(signal.SIGTERM, _handle_signal)  # the watchdog repeats the request with this one
        _state.received = number
        _go_quiet()
    check()


def _repeat_request() -> None:
    """Make the main thread raise again: destructors, imports and callbacks from C may swallow exceptions."""
    if hasattr(signal, "pthread_kill"):  # which also ends a sleep or a read
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    else:
        _thread.interrupt_main(signal.SIGTERM)


def _reraise_sigint(number: int) -> None:
    """If the signal `number` is Ctrl-C's, end the process by SIGINT itself, where signals can do that.

    A shell leaves its loop or script only if the signal itself ended the tool.
    """
    if number == signal.SIGINT and hasattr(signal, "pthread_kill"):
        if signal.getsignal(signal.SIGINT) != signal.SIG_DFL:
            import ctypes  # `signal.signal` serves only the main thread, which is busy

            ctypes.CDLL(None).signal(int(signal.SIGINT), None)
        signal.raise_signal(signal.SIGINT)


def _watch(wake_up: socket.socket) -> None:
    """Wait for a signal's number on `wake_up`, give the tool time to unwind, and then end the process."""
    while (number := wake_up.recv(1)[0]) not in _STOPPING:
        pass
    deadline = time.monotonic() + _GRACE
    while True:
        time.sleep(_RETRY_INTERVAL)
        _state.is_forced = time.monotonic() > deadline  # set first, so that no `held` block begins unseen
        if _state.is_forced and not _state.holders:
            break
        _state.is_forced = False
        if _state.received and not _state.is_unwound:
            _repeat_request()
    try:
        _go_quiet()
        for clean_up in _state.clean_ups:
            with suppress(OSError):
                clean_up()
        _reraise_sigint(number)
    finally:
        os._exit(128 + number)


@contextmanager
def stopping_quietly() -> Iterator[None]:
    """Within the block, which is a whole program, make SIGINT, SIGTERM and SIGHUP end it soon and silently.

    A signal that the parent has set to be ignored, as nohup does, stays so.
    """
    atexit.register(lambda: _reraise_sigint(_state.received))  # early, so that others clean up before it
    with suppress(OSError, RuntimeError):  # with no socket or thread to be had, stopping is only slower
        reader, writer = socket.socketpair()
        writer.setblocking(False)
        threading.Thread(target=_watch, args=(reader,), daemon=True).start()
        signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _handle_signal)
    try:
        yield
    finally:
        _state.is_unwound = True
        if _state.received:
            silence(1)
            raise SystemExit(128 + _state.received)
