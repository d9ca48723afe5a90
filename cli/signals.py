"""Turns Ctrl-C, SIGTERM and their Windows kin into a request to stop, and outlives a terminal."""

import contextlib
import os
import signal
import stat
import sys
import threading
from collections.abc import Callable, Iterator

_REASONS = {"SIGINT": "interrupted", "SIGTERM": "terminated", "SIGBREAK": "terminated"}
_CLOSING_EVENTS = (2, 5, 6)  # Windows: the console is closed, the user logs off, it shuts down
_CLOSING_PATIENCE_S = 20.0
_STARTING_PATIENCE_S = 8.0


@contextlib.contextmanager
def on_stop_signal(stop: Callable[[str], None], *, hangup_stops: bool = False) -> Iterator[None]:
    """Call ``stop`` with a reason. A closed terminal calls it only with ``hangup_stops``."""

    def handle(number: int, _: object) -> None:
        name = signal.Signals(number).name
        if name == "SIGHUP":
            _leave_terminal()
        if name != "SIGHUP" or hangup_stops:
            stop(_REASONS.get(name, "terminated"))

    with contextlib.ExitStack() as held:
        for name in (*_REASONS, "SIGHUP"):
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                held.callback(signal.signal, number, signal.signal(number, handle))
        held.enter_context(_on_console_closing(stop))
        yield


class Starting:
    """Puts off a stop until start-up is over, unless a driver hangs in it."""

    def __init__(self) -> None:
        self._reason: str | None = None
        self._over = self._overdue = False

    def interrupt(self, reason: str) -> None:
        if self._overdue and not self._over:
            self._over = True
            raise KeyboardInterrupt
        if not self._reason:
            self._reason = reason
            timer = threading.Timer(_STARTING_PATIENCE_S, self._insist)
            timer.daemon = True
            timer.start()

    def finish(self) -> str | None:
        """Return the reason for a stop that was put off."""
        self._over = True
        return self._reason

    def _insist(self) -> None:
        if not self._over:
            self._overdue = True
            if sys.platform == "win32":
                signal.raise_signal(signal.SIGINT)
            else:  # only a signal to that very thread breaks its wait
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _leave_terminal() -> None:
    """Every write to a terminal that has gone would fail."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        for descriptor in (1, 2):
            with contextlib.suppress(OSError):
                if stat.S_ISCHR(os.fstat(descriptor).st_mode):  # isatty says no by now
                    os.dup2(nowhere.fileno(), descriptor)


@contextlib.contextmanager
def _on_console_closing(stop: Callable[[str], None]) -> Iterator[None]:
    """Windows ends the process as soon as the handler returns, so ours waits for the block."""
    if sys.platform == "win32":
        import ctypes

        done = threading.Event()

        def handle(event: int) -> bool:
            if event in _CLOSING_EVENTS:
                stop("terminated")
                done.wait(_CLOSING_PATIENCE_S)
            return event in _CLOSING_EVENTS

        handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(handle)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True)
        try:
            yield
        finally:
            done.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, False)
    else:
        yield
