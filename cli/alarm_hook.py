"""Runs the command of ``--on-alarm`` for each event, so that no command can hold up the run."""

import contextlib
import json
import os
import queue
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Mapping
from typing import IO, Any, Self

_TURN_S = 2.0  # The next event waits this long for the command before, which keeps them in order.
_LIMIT_S = 30.0
_LAST_LIMIT_S = 10.0  # for all that is left when the run has ended
_MOST_AT_THE_END = 16
_POLL_S = 0.05
_SHOWN_BYTES = 300


class AlarmHook:
    """Events go to the command's standard input, and never into its command line.

    Leaving the ``with`` block sends those that still wait, and stops any command that hangs.
    """

    def __init__(self, command: str, warn: Callable[[str], None]) -> None:
        self._command, self._warn = command, warn
        self._events: queue.SimpleQueue[Mapping[str, Any] | None] = queue.SimpleQueue()
        self._calls: list[threading.Thread] = []
        self._closed_at = float("inf")
        self._thread = threading.Thread(target=self._work, name="distimator-hook", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed_at = time.monotonic()
        self._events.put(None)
        self._thread.join()
        for call in self._calls:
            call.join()

    def send(self, event: Mapping[str, Any]) -> None:
        self._events.put(event)

    def _work(self) -> None:
        skipped = 0
        while (event := self._events.get()) is not None:
            # Half of the last seconds are kept for the newest events, such as the end itself.
            time_left_s = self._closed_at + _LAST_LIMIT_S / 2 - time.monotonic()
            if time_left_s <= 0 and self._events.qsize() > _MOST_AT_THE_END:
                skipped += 1
                continue
            call = threading.Thread(target=self._call, args=(event,), daemon=True)
            call.start()
            self._calls = [*filter(threading.Thread.is_alive, self._calls), call]
            call.join(min(_TURN_S, max(time_left_s, 0)))
        if skipped:
            self._warn(f"the --on-alarm command was too slow to get {skipped} of the events")

    def _call(self, event: Mapping[str, Any]) -> None:
        try:
            trouble = self._run(json.dumps(event) + "\n")
        except OSError as error:
            trouble = f"could not start: {error}"
        if trouble:
            self._warn(f"the --on-alarm command {trouble}. It was to say: {event['message']}")

    def _run(self, text: str) -> str:
        """Return what went wrong, or "". Unlike pipes, files cannot fill up or be held open."""
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as printed:
            given.write(text.encode())
            given.seek(0)
            process = subprocess.Popen(
                self._command,
                shell=True,
                stdin=given,
                stdout=printed,
                stderr=printed,
                **_APART,
            )
            began = time.monotonic()
            while process.poll() is None:
                if time.monotonic() > min(began + _LIMIT_S, self._closed_at + _LAST_LIMIT_S):
                    _kill_with_children(process)
                    return f"was stopped after {time.monotonic() - began:.0f} s"
                time.sleep(_POLL_S)
            if process.returncode:
                return f"failed with code {process.returncode}{_last_words(printed)}"
            return ""


# In a group of its own, a command is spared the Ctrl-C that ends the run.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


def _kill_with_children(process: subprocess.Popen[bytes]) -> None:
    """The process is only a shell, and what hangs is a child of it."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(process.pid).children(recursive=True)
    process.kill()
    for each in family:
        with contextlib.suppress(psutil.Error):
            each.kill()
    process.wait()


def _last_words(printed: IO[bytes]) -> str:
    printed.seek(max(printed.seek(0, os.SEEK_END) - _SHOWN_BYTES, 0))
    lines = printed.read().decode(errors="replace").strip().splitlines()
    return f": {lines[-1]}" if lines else ""
