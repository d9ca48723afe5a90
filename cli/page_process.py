"""The process that serves the page of ``run --monitor``: both ends of its tie to the recorder."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

ANNOUNCEMENT = "The live page is at "
_START_S = 10.0
_FAREWELL_S = 5.0  # for open pages to fetch the end of the run
_FINISHING_S = 25.0  # more, for a plot that has fallen behind
_UNWATCHED_S = 120.0  # a tab in the background may ask only once a minute


@contextlib.contextmanager
def page_beside(path: Path, port: int, *, stay: bool = False) -> Iterator[None]:
    """Serve the page from another process, which ends with this one. It never fails the run.

    With ``stay``, the page outlives the run for as long as a browser shows it. A port that was
    asked for by number is not held so, because the next run will want it.
    """
    stay = stay and not port
    # -P, so that a lab's own files in the working folder cannot stand in for a library.
    command = [sys.executable, "-P", "-m", "distimator.cli", "monitor", "--beside-recorder"]
    try:
        page = subprocess.Popen(
            [*command, *["--stay"] * stay, f"--port={port}", "--", os.fspath(path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
        )
    except OSError as error:
        page = None
        _warn(str(error))
    if page is None:
        yield
        return
    assert page.stdin
    assert page.stderr
    heard, leaving = threading.Event(), threading.Event()
    threading.Thread(target=_relay, args=(page.stderr, heard, leaving), daemon=True).start()
    try:
        heard.wait(_START_S)  # the recorder has its own thread, and does not wait
        yield
    finally:
        leaving.set()
        page.stdin.close()
        if stay and heard.wait(_UNWATCHED_S) and page.poll() is None:
            _say("The page stays for two minutes, or for as long as a browser shows it.")
        else:
            if not _ends_within(page, _FAREWELL_S):
                _say("The run is saved. Waiting for the live page to finish its plot.")
                _ends_within(page, _FINISHING_S)
            page.kill()
            page.wait()


class RecorderTie:
    """Tells the page's own process when to end."""

    def __init__(self, *, stay: bool) -> None:
        self._stay, self._wanted_at, self._recorder_gone = stay, time.monotonic(), False
        # Ctrl-C reaches both processes, and the page has yet to show how the run ended.
        signal.signal(signal.SIGINT, self._interrupted)
        # On Windows, loading a library waits for any read of standard input that is under way.
        # So the pipe moves to another descriptor before a thread waits on it.
        pipe = os.dup(0)
        with Path(os.devnull).open("rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        threading.Thread(target=self._await_recorder, args=(pipe,), daemon=True).start()

    def page_wanted(self) -> None:
        self._wanted_at = time.monotonic()

    @property
    def over(self) -> bool:
        watched = time.monotonic() - self._wanted_at < _UNWATCHED_S
        return self._recorder_gone and not (self._stay and watched)

    def _interrupted(self, *_: object) -> None:
        self._stay = False

    def _await_recorder(self, pipe: int) -> None:
        """The recorder holds the pipe's other end, which closes however it dies."""
        with contextlib.suppress(OSError):
            while os.read(pipe, 1024):
                pass
        self.page_wanted()
        self._recorder_gone = True


def _ends_within(process: "subprocess.Popen[str]", seconds: float) -> bool:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.poll() is not None


def _relay(lines: Iterable[str], heard: threading.Event, leaving: threading.Event) -> None:
    """Pass on the page's address, and its last words if it ends before the run does."""
    last_words = "its process ended"
    for line in lines:
        if line.startswith(ANNOUNCEMENT):
            _say(line.strip())
            heard.set()
        elif line.strip():
            last_words = line.strip().removeprefix("distimator: error: ")
    if not leaving.is_set():
        _warn(last_words)
    heard.set()


def _warn(reason: str) -> None:
    _say(f"distimator: warning: the run goes on without its live page: {reason}")


def _say(line: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have gone away
        print(line, file=sys.stderr, flush=True)
