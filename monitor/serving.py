"""The way in to the live page. Bokeh loads only once the file and the port have proved good."""

import os
import socket
from collections.abc import Callable

from distimator.core import InputError, PathLike
from distimator.storage import RunFile

_LOOPBACK = "127.0.0.1"


def serve_page(
    path: PathLike,
    *,
    port: int = 0,
    precision: float | None = None,
    on_listening: Callable[[str], None] = print,
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    """Serve the live page of a run file on loopback, until ``should_stop`` returns true.

    Args:
        port: 0 picks a free one.
        precision: The trace distance to show the time left to; by default the run's, or 0.01.
        on_listening: Called with the page's URL as soon as a browser can connect.
    """
    if not 0 <= port <= 65535:
        raise InputError(f"the port must lie between 0 and 65535, got {port}")
    if precision is not None and not 0 < precision < 1:
        raise InputError(f"the precision must lie between 0 and 1, got {precision}")
    run = RunFile(path)
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise OSError(
            f"cannot listen on port {port} ({reason}); choose another, or 0 for a free one"
        ) from error
    with listener:
        on_listening(f"http://{_LOOPBACK}:{listener.getsockname()[1]}/")
        from .page import serve

        serve(run, listener, precision=precision, should_stop=should_stop)
