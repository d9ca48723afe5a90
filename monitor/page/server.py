"""Serves the page on loopback. It answers only GET, so no viewer can change anything."""

import math
import os
import re
import secrets
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from urllib.parse import urlsplit

from distimator.core import InputError, PathLike, checks

from .answers import ROUTES, answer
from .follower import Follower

_LOOPBACK = "127.0.0.1"
# Listening on loopback is not enough: any web site open in the lab's browser can aim requests
# there. Any port will do, since an ssh tunnel may arrive from another.
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?")
_POLICY = (
    "default-src 'none'; connect-src 'self'; script-src 'nonce-{}'; style-src 'unsafe-inline'; "
    "img-src 'self'; frame-ancestors 'none'; form-action 'none'; base-uri 'none'"
)
_FAREWELL_S = 1.5  # an open page asks more often than this
_PATIENCE_S = 5.0  # for the next request of a page on a busy computer
_FINISHING_S = 20.0  # for the plot of a run that has just ended


def serve_page(
    path: PathLike,
    *,
    port: int = 0,
    precision: float | None = None,
    on_listening: Callable[[str], None] = print,
    should_stop: Callable[[], bool] = lambda: False,
    on_request: Callable[[], None] = lambda: None,
    reword: Callable[[str], str] = str,
) -> None:
    """Serve the live page of a run file or table on loopback, until ``should_stop`` returns true.

    Args:
        port: 0 picks a free one.
        precision: The trace distance to show the time left to; by default the run's, or 0.01.
        on_listening: Called with the page's URL as soon as a browser can connect.
        on_request: Called, in another thread, whenever a viewer asks for something.
        reword: Applied to our own messages, which name arguments in backticks. Never to a note.
    """
    port = checks.whole("port", port, 0, 65535)
    if precision is not None:
        checks.precision(precision)
    follower = Follower(path, precision=precision)
    try:
        server = _Server(port, follower, on_request, reword)
    except OSError as error:
        reason = error.strerror or error
        raise OSError(
            f"cannot listen on port {port} ({reason}); choose another, or 0 for a free one"
        ) from error
    with server:
        on_listening(f"http://{_LOOPBACK}:{server.server_address[1]}/")
        while not should_stop():
            server.handle_request()
        server.say_farewell()


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # on Windows, it would let two servers share a port
    request_queue_size = 64
    timeout = 0.1

    def __init__(
        self,
        port: int,
        follower: Follower,
        on_request: Callable[[], None],
        reword: Callable[[str], str],
    ) -> None:
        super().__init__((_LOOPBACK, port), _Handler)
        self.follower, self.on_request, self.reword = follower, on_request, reword
        self.turn = threading.Lock()  # the follower serves one request at a time
        self.answered_at = time.monotonic()
        # The views that have yet to get the run's end and all its plot, and when each last asked.
        self.unfinished: dict[str, float] = {}

    def answer(self, route: str, query: str, nonce: str) -> str:
        with self.turn:
            follower = self.follower
            body = answer(follower, route, query, nonce, self.reword)
            now = self.answered_at = time.monotonic()
            if ROUTES[route] == "text/html":
                waiting = {q: at for q, at in self.unfinished.items() if now - at < _PATIENCE_S}
                waiting[query] = now
                if follower.status.progress.ended and follower.drawn:
                    del waiting[query]
                self.unfinished = waiting
            return body

    def say_farewell(self) -> None:
        """Stay a moment if anyone is looking, so that their page shows how the run ended."""
        with self.turn:
            watched = time.monotonic() - self.answered_at < _PATIENCE_S
            if watched:
                self.follower.refresh(even_if_fresh=True)
        deadline = time.monotonic() + _FINISHING_S
        while self.follower.saw_it_end and self._is_awaited() and time.monotonic() < deadline:
            self.handle_request()
        deadline = time.monotonic() + _FAREWELL_S * watched
        self.handle_request()
        while time.monotonic() < deadline:
            self.handle_request()
        with self.turn:
            time.sleep(self.timeout or 0)  # the last answer is on its way out

    def _is_awaited(self) -> bool:
        asked_at = max(self.unfinished.values(), default=-math.inf)
        return self.turn.locked() or time.monotonic() - asked_at < _PATIENCE_S

    def handle_error(self, *arguments: object) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):  # a closed tab
            super().handle_error(*arguments)  # type: ignore[arg-type]


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def parse_request(self) -> bool:
        """Refuse a request before any route sees it."""
        if not super().parse_request():
            return False
        host = self.headers.get("Host", "").lower()
        own = f"http://{host}"
        if not _LOCAL_HOST.fullmatch(host) or self.headers.get("Origin", own).lower() != own:
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.command != "GET":
            self.send_error(HTTPStatus.METHOD_NOT_ALLOWED)
        elif self.path.partition("?")[0] not in ROUTES:
            self.send_error(HTTPStatus.NOT_FOUND)
        else:
            return True
        return False

    def do_GET(self) -> None:
        server, address, nonce = self.server, urlsplit(self.path), secrets.token_urlsafe()
        server.on_request()
        try:
            body = server.answer(address.path, address.query, nonce).encode()
        except InputError as error:
            self.send_error(HTTPStatus.BAD_REQUEST, explain=str(error))
            return
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{ROUTES[address.path]}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", _POLICY.format(nonce))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """A line for each request would bury the run's own messages."""
