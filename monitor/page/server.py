"""Serves the page on loopback. It answers only GET and HEAD, so no viewer can change anything."""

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

from .answers import ROUTES, answer, content_type, echoed
from .follower import Follower

_LOOPBACK = "127.0.0.1"
# Listening on loopback is not enough: any web site open in the lab's browser can aim requests
# there. Any port will do, since an ssh tunnel may arrive from another.
_LOCAL_HOST = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:[0-9]{1,5})?")
_METHODS = ("GET", "HEAD")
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
        on_request: Called, in another thread, whenever a viewer asks for something. A scrape of
            ``/metrics`` or a HEAD request is no viewer.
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

    def answer(self, route: str, query: str, nonce: str, *, to_viewer: bool) -> str:
        if to_viewer:
            self.on_request()
        with self.turn:
            follower = self.follower
            body = answer(follower, route, query, nonce, self.reword)
            if not to_viewer:
                return body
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
    raw_requestline: bytes
    timeout = 30

    def parse_request(self) -> bool:
        """Refuse a request before any route sees it."""
        if not super().parse_request():
            return False
        host = self.headers.get("Host", "").lower()
        own, route = f"http://{host}", self.path.partition("?")[0]
        origin = self.headers.get("Origin", own).lower()
        if not _LOCAL_HOST.fullmatch(host):
            self._refuse(
                HTTPStatus.FORBIDDEN,
                f"The Host header is {echoed(host)}, but this server answers only to localhost, "
                "127.0.0.1 and [::1]. From another computer, use an ssh tunnel, or a reverse proxy "
                f"that sends Host: {_LOOPBACK}:{self.server.server_address[1]}.",
            )
        elif origin != own:
            self._refuse(
                HTTPStatus.FORBIDDEN,
                f"The Origin header is {echoed(origin)}, and a page of another site may not read "
                "this one. Ask from a script or from that site's server, without an Origin header.",
            )
        elif self.command not in _METHODS:
            self._refuse(
                HTTPStatus.METHOD_NOT_ALLOWED,
                f"The method is {echoed(self.command)}, but nothing here can be changed. "
                f"Use {' or '.join(_METHODS)}.",
            )
        elif route not in ROUTES:
            self._refuse(
                HTTPStatus.NOT_FOUND,
                f"There is nothing at {echoed(route)}. The routes are {', '.join(ROUTES)}. "
                "A reverse proxy must take its own prefix off the path.",
            )
        else:
            return True
        return False

    def do_GET(self) -> None:
        address, nonce = urlsplit(self.path), secrets.token_urlsafe()
        # Scrapes and health checks go on all night, so the server must not stay for their sake.
        to_viewer = self.command == "GET" and address.path != "/metrics"
        try:
            body = self.server.answer(address.path, address.query, nonce, to_viewer=to_viewer)
        except InputError as error:
            self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            return
        self._send(HTTPStatus.OK, content_type(address.path), body, _POLICY.format(nonce))

    def do_HEAD(self) -> None:
        self.do_GET()

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """The base class calls this for what it cannot parse, and would echo all of it as HTML."""
        status = HTTPStatus(code)
        self._refuse(
            status,
            f"The request cannot be read: {echoed(message or status.description)}. "
            "Send plain HTTP/1.1 without TLS, and keep the address and the headers short.",
        )

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        body = f"{status.value} {status.phrase}\n{reason}\n"
        self._send(status, "text/plain; charset=utf-8", body, "default-src 'none'")

    def _send(self, status: HTTPStatus, kind: str, text: str, policy: str) -> None:
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", policy)
        if status is HTTPStatus.METHOD_NOT_ALLOWED:
            self.send_header("Allow", ", ".join(_METHODS))
        self.end_headers()
        # A request line that is too long is refused before it has given `command` a value.
        if not self.raw_requestline.startswith(b"HEAD "):
            self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        """A line for each request would bury the run's own messages."""
