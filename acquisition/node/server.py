"""Serves one detector's spooled rows to a recorder."""

import contextlib
import json
import math
import threading
import time
from collections.abc import Sequence
from typing import Self

import zmq
from qcodes.utils import NumpyJSONEncoder

from distimator.core import InputError, PathLike
from distimator.drivers import Detector, Outcomes
from distimator.storage import NodePosition

from ..wire import messages
from ..wire.addresses import Socket, is_loopback, new_socket, tcp_address
from ..wire.keys import admit_only, key_pair, public_key
from .intake import Intake
from .spool import Spool, SpoolState

_SESSION_ALIVE_S = 2.5  # a recorder is heard at least every second
_MAX_PARKED = 16
_DISCONNECT_BYTES = 1 << 16


class Refusal(Exception):
    def __init__(self, reason: str, *, retry: bool = False) -> None:
        super().__init__(reason)
        self.retry = retry


class Node:
    """Acquires into a spool whether or not a recorder is there, and serves it by cursor.

    Use :meth:`serve` to block, or ``with Node(...) as node`` to serve from a thread.

    Args:
        detector: The source of rows.
        spool: The spool file. Starting again with the same one carries on where it left off.
        bind: Where to listen. Port ``*`` picks a free one; see ``address``.
        key: This node's secret key file. With it, ``allow`` lists the recorders' public key files.
        insecure: Listen beyond loopback without keys.
        spool_mb: Past this size new rows are counted as lost instead of kept.
        min_free_mb: With less free disk than this, the node stops acquiring.
        position: Where a new spool begins, for a source that can make its rows again.
    """

    def __init__(
        self,
        detector: Detector,
        spool: PathLike,
        *,
        bind: str = "tcp://127.0.0.1:*",
        key: PathLike | None = None,
        allow: Sequence[PathLike] = (),
        insecure: bool = False,
        spool_mb: float = math.inf,
        min_free_mb: float = 64,
        position: NodePosition | None = None,
    ) -> None:
        bind = tcp_address(bind)
        if (key is None) != (not allow):
            raise InputError(
                "keys need both --key, this node's secret, and --allow, the recorder's public key"
            )
        if key is None and not insecure and not is_loopback(bind):
            raise InputError(
                f"{bind} is open to the network; give --key and --allow (see `distimator keys`), "
                "or --insecure"
            )
        keys = key and (key_pair(key), {public_key(client) for client in allow})
        self.detector = detector
        self.malformed = 0
        self._session: str | None = None
        self._heard = -math.inf
        self._parked: dict[bytes, tuple[float, messages.Message]] = {}
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        with contextlib.ExitStack() as held:
            context: zmq.Context[Socket] = held.enter_context(zmq.Context())
            self._socket = new_socket(context, zmq.ROUTER, bind, _DISCONNECT_BYTES)
            held.callback(self._socket.close)
            if keys:
                held.callback(admit_only(self._socket, *keys).stop)
            try:
                self._socket.bind(bind)
            except zmq.ZMQError as error:
                raise OSError(
                    f"cannot listen on {bind}: {error.strerror}; choose another --bind"
                ) from None
            self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
            self._spool = held.enter_context(contextlib.closing(Spool(spool, _initial(position))))
            self._intake = Intake(detector, self._spool, max_mb=spool_mb, min_free_mb=min_free_mb)
            self._held = held.pop_all()

    def serve(self) -> None:
        """Acquire and answer until :meth:`stop` is called, then close."""
        with self._held:
            ended = None
            while not self._stopping.is_set():
                if time.monotonic() >= self._intake.due:
                    self._intake.collect()
                    if self._intake.ended != ended:
                        ended = self._intake.ended
                        self.detector.log.warning("no longer acquiring: %s", ended)
                self._answer_parked()
                wait_ms = math.ceil(max(self._intake.due - time.monotonic(), 0) * 1000)
                for _ in range(_MAX_PARKED):
                    if not self._socket.poll(wait_ms):
                        break
                    peer, *frames = self._socket.recv_multipart()
                    self._handle(peer, frames)
                    wait_ms = 0
            if not self.detector.can_wait:
                self._intake.collect()

    def stop(self) -> None:
        """Ask :meth:`serve` to return. It is safe in a signal handler or another thread."""
        self._stopping.set()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self.serve, name="distimator-node", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._thread:
            self._thread.join()

    def _handle(self, peer: bytes, frames: list[bytes]) -> None:
        try:
            request = messages.decode(frames, messages.REQUESTS)
        except messages.MalformedMessage as error:
            self.malformed += 1
            self._send(peer, messages.encode("refused", 0, reason=str(error), retry=False))
            return
        number, kind = request["number"], request["type"]
        try:
            if kind == "hello":
                self._send(peer, self._status(number))
            elif kind == "claim":
                self._claim(request)
                self._send(peer, messages.encode("ok", number))
            elif kind == "read":
                self._check_cursor(request)
                self._commit(request)
                wait_s = min(request["wait_ms"], messages.MAX_WAIT_MS) / 1000
                self._parked[peer] = time.monotonic() + wait_s, request
            else:
                self._commit(request)
                if kind == "release":
                    self._release(request)
                    self._send(peer, messages.encode("ok", number))
        except Refusal as refusal:
            self._send(
                peer, messages.encode("refused", number, reason=str(refusal), retry=refusal.retry)
            )

    def _status(self, number: int) -> list[messages.Frame]:
        if not self.detector.can_wait:
            self._intake.collect()  # so that next_id covers every row up to this moment
        state = self._spool.state
        snapshot = json.dumps(self.detector.snapshot(update=False), cls=NumpyJSONEncoder)
        return messages.encode(
            "status",
            number,
            spool=state.identity,
            committed=state.committed,
            head=state.head,
            restart_cursor=state.restart_cursor,
            next_id=state.next_id,
            claimed=state.run is not None,
            simulated=self.detector.simulated,
            malformed=self.malformed,
            snapshot=json.loads(snapshot) if len(snapshot) < messages.MAX_FRAME_BYTES // 2 else {},
        )

    def _claim(self, request: messages.Message) -> None:
        if self._spool.state.run not in (None, request["run"]):
            raise Refusal("it is serving another run")
        if (
            self._session not in (None, request["session"])
            and time.monotonic() - self._heard < _SESSION_ALIVE_S
        ):
            raise Refusal("another recorder is recording this run", retry=True)
        self._check_cursor(request)
        self._spool.update(run=request["run"])
        self._session, self._heard = request["session"], time.monotonic()
        self._parked.clear()

    def _check_cursor(self, request: messages.Message) -> None:
        state = self._spool.state
        if request["spool"] != state.identity or request["cursor"] > state.head:
            raise Refusal(
                "it has another spool than this run began with, so its ids may have restarted"
            )
        if request["cursor"] < state.committed:
            raise Refusal("it has since given these rows to another run")

    def _commit(self, request: messages.Message) -> None:
        """Check that the request comes from the node's owner, and free what that has stored."""
        state = self._spool.state
        if request["run"] != state.run:
            raise Refusal("it is serving another run")
        if state.run is None:
            return  # anyone who may connect may look at an unclaimed node, and frees nothing
        if self._session not in (None, request["session"]):
            raise Refusal("another recorder is recording this run")
        self._session, self._heard = request["session"], time.monotonic()
        if request["committed"] > state.head:
            raise Refusal("the committed cursor is past its last row")
        if request["committed"] > state.committed:
            self._spool.update(committed=request["committed"])
            self._intake.due = 0.0

    def _release(self, request: messages.Message) -> None:
        state = self._spool.state
        # After a restart at either node, no row now here can be trusted to match the other's.
        restart_cursor = state.head + 1 if request["restarted"] else state.restart_cursor
        self._spool.update(run=None, restart_cursor=restart_cursor)
        self._session = None
        self._parked.clear()

    def _answer_parked(self) -> None:
        state, now = self._spool.state, time.monotonic()
        for peer, (deadline, request) in list(self._parked.items()):
            cursor = request["cursor"]
            crowded = len(self._parked) > _MAX_PARKED
            if cursor < state.head or now >= deadline or self._intake.ended or crowded:
                del self._parked[peer]
                rows = self._spool.read(cursor, min(request["max_rows"], messages.MAX_ROWS))
                if cursor + rows.lost + len(rows) == state.head:
                    rows = Outcomes.concatenate([rows, Outcomes(ended=self._intake.ended)])
                self._send(peer, messages.encode_rows(request["number"], cursor, rows))

    def _send(self, peer: bytes, frames: list[messages.Frame]) -> None:
        self._socket.send_multipart([peer, *frames], copy=False)


def _initial(position: NodePosition | None) -> SpoolState | None:
    if position is None or position.spool is None:
        return None
    cursor = position.cursor
    return SpoolState(
        identity=position.spool, committed=cursor, head=cursor, next_id=position.next_id
    )
