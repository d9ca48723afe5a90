"""``distimator monitor``, and the page that ``run --monitor`` starts beside its recorder."""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..output import Output
from ..signals import on_stop_signal

_ANNOUNCEMENT = "The live page is at "
_START_S = 10.0
_FAREWELL_S = 3.0  # for open pages to be sent the end of the run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the file of a running or finished run")
    parser.add_argument(
        "--port", type=int, default=0, metavar="N", help="on 127.0.0.1; by default a free one"
    )
    parser.add_argument(
        "--precision",
        type=float,
        metavar="EPS",
        help="show the time left to this trace distance; by default the run's own, or 0.01",
    )
    parser.add_argument("--beside-recorder", action="store_true", help=argparse.SUPPRESS)


def execute(options: argparse.Namespace) -> Output:
    stops: list[str] = []
    with on_stop_signal(stops.append):
        if options.beside_recorder:
            # Ctrl-C reaches both processes, and the page has yet to show how the run ended.
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            threading.Thread(target=_await_recorder, args=(stops,), daemon=True).start()
        from distimator.monitor import serve_page

        serve_page(
            options.file,
            port=options.port,
            precision=options.precision,
            on_listening=lambda url: print(_ANNOUNCEMENT + url, file=sys.stderr, flush=True),
            should_stop=lambda: bool(stops),
        )
    return Output()


@contextlib.contextmanager
def page_beside(path: Path, port: int) -> Iterator[None]:
    """Serve the page from another process, which ends with this one. It never fails the run."""
    # -P, so that a lab's own files in the working folder cannot stand in for a library.
    command = [sys.executable, "-P", "-m", "distimator.cli", "monitor", "--beside-recorder"]
    try:
        page = subprocess.Popen(
            [*command, f"--port={port}", "--", os.fspath(path)],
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
    relay = threading.Thread(target=_relay, args=(page.stderr, heard, leaving), daemon=True)
    with page:
        try:
            relay.start()
            heard.wait(_START_S)  # the recorder has its own thread, and does not wait
            yield
        finally:
            leaving.set()
            page.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                page.wait(_FAREWELL_S)
            page.kill()
            relay.join()


def _await_recorder(stops: list[str]) -> None:
    """The recorder holds the other end of standard input, which closes however it dies."""
    with contextlib.suppress(OSError):
        while os.read(0, 1024):
            pass
    stops.append("the recorder has gone")


def _relay(lines: Iterable[str], heard: threading.Event, leaving: threading.Event) -> None:
    """Pass on the page's address, and its last words if it ends before the run does."""
    last_words = "its process ended"
    for line in lines:
        if line.startswith(_ANNOUNCEMENT):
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
