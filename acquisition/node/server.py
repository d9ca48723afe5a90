"""Serves one detector's spooled rows to a recorder."""

import contextlib
import logging
import math
import threading
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Self

import zmq

from distimator.core import InputError, PathLike, checks
from distimator.drivers import Detector, declared_layout
from distimator.estimator import Catalogue, Define
from distimator.storage import NodePosition

from ..wire.addresses import Socket, is_loopback, listen, new_socket, tcp_address
from ..wire.declaration import check_declarable
from ..wire.keys import Doorkeeper, node_keys
from .bell import Bell
from .desk import Desk
from .intake import Intake, as_lost
from .spool import Spool
from .spool_format import SpoolState

_DISCONNECT_BYTES = 1 << 16
_AHEAD_ROWS = 1 << 21  # how far a source that can wait runs ahead of the recorder
_TIDY_S = 2.0
_LONGEST_WAIT_S = 1.0  # on Windows, Ctrl-C cannot break a wait
_log = logging.getLogger(__name__)


class Node:
    """Acquires into a spool whether or not a recorder is there, and serves it by cursor.

    Use :meth:`serve` to block, or ``with Node(...) as node`` to serve from a thread. Either way
    the detector is read from a thread of its own. A node that never serves frees its port and its
    spool as soon as it is dropped.

    Args:
        detector: The source of rows.
        spool: The spool file. Starting again with the same one carries on where it left off.
        bind: Where to listen. Port ``*`` picks a free one; see ``address``.
        key: This node's secret key file. With it, ``allow`` lists the recorders' public key files.
        insecure: Listen beyond loopback without keys.
        spool_mb: Past this size new rows are counted as lost instead of kept.
        min_free_mb: With less free disk than this, the node stops acquiring.
        position: Where a new spool begins, for a source that can make its rows again.
        side: ``"alice"`` or ``"bob"``, so that a recorder can catch swapped addresses.
        circuit: The name of the circuit for rows that name none.
        define: The lab's own circuits. They join the detector's, and the recorder is told of all.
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
        side: str | None = None,
        circuit: str | None = None,
        define: Define = None,
    ) -> None:
        bind = tcp_address(bind)
        keys = node_keys(key, allow)
        if isinstance(insecure, str):  # any text would count as true, even "no"
            raise InputError(f"`insecure` must be True or False, got the text {insecure!r}")
        if keys is None and not insecure and not is_loopback(bind):
            raise InputError(
                f"{bind} is open to the network; give `key` and `allow`, or `insecure` on a "
                "network that you trust"
            )
        for name, value in (("spool_mb", spool_mb), ("min_free_mb", min_free_mb)):
            checks.number(name, value, 0, math.inf)
        if side is not None:
            checks.side_index(side)
        if side and (own := detector.metadata.get("side", side)) != side:
            raise InputError(f"`side` is {side}, but the detector says that it is {own!r}")
        catalogue = detector.catalogue.joined(Catalogue.of(define))
        check_declarable(catalogue)
        if circuit is not None:
            catalogue.named(circuit)
        self.detector = detector
        self._name = detector.name
        self._spool_mb, self._min_free_mb = spool_mb, min_free_mb
        self._stopping = False
        self._thread: threading.Thread | None = None
        with contextlib.ExitStack() as held:
            self._bell = held.enter_context(contextlib.closing(Bell()))
            context: zmq.Context[Socket] = held.enter_context(zmq.Context())
            self._socket = held.enter_context(
                new_socket(context, zmq.ROUTER, bind, _DISCONNECT_BYTES)
            )
            self._doorkeeper = Doorkeeper(self._socket, *keys) if keys else None
            if self._doorkeeper:
                held.enter_context(self._doorkeeper.socket)
            self.address = listen(self._socket, bind)
            self._spool = Spool(spool, _initial(position), declared_layout(detector), catalogue)
            held.callback(self._spool.close)
            detector.catalogue = catalogue
            if self._spool.state.next_id:
                detector.continue_from(self._spool.state.next_id)
            self._intake = Intake(detector, circuit, self._bell.ring)
            self._desk = Desk(self._socket, self._spool, self._intake, detector, side)
            self._held = held.pop_all()
        # Left to the garbage collector, ZeroMQ's context would wait for ever for its sockets.
        self._close_if_unused = weakref.finalize(self, self._held.close)

    @property
    def malformed(self) -> int:
        """How many requests broke the protocol."""
        return self._desk.malformed

    def serve(self) -> None:
        """Acquire and answer until :meth:`stop` is called, then close."""
        if not self._close_if_unused.detach():
            raise RuntimeError("a node serves only once; make a new one with the same spool")
        handlers: dict[Socket | int, Callable[[], object]] = {
            self._socket: self._desk.receive,
            self._bell.fileno(): self._bell.silence,
        }
        if self._doorkeeper:
            handlers[self._doorkeeper.socket] = self._doorkeeper.answer
        poller = zmq.Poller()
        for source in handlers:
            poller.register(source, zmq.POLLIN)
        with self._held:
            self._intake.start()
            try:
                tidy_at = 0.0
                while not self._stopping:
                    if time.monotonic() >= tidy_at:
                        self._spool.tidy()
                        tidy_at = time.monotonic() + _TIDY_S
                    polled_at = self._intake.polled_at
                    self._spool_new_rows()
                    self._desk.answer_parked(polled_at)
                    wait_s = min(max(self._desk.due - time.monotonic(), 0), _LONGEST_WAIT_S)
                    for source, _ in poller.poll(math.ceil(wait_s * 1000)):
                        handlers[source]()
            finally:
                self._intake.close()
                self._spool_new_rows()

    def stop(self) -> None:
        """Ask :meth:`serve` to return. It is safe in a signal handler or another thread."""
        self._stopping = True
        self._bell.ring()

    def __enter__(self) -> Self:
        self._thread = threading.Thread(target=self.serve, name="distimator-node", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._thread:
            self._thread.join()

    def _spool_new_rows(self) -> None:
        spool, intake = self._spool, self._intake
        batch = intake.take()
        if batch is not None and (len(batch) or batch.lost):
            spool.append(as_lost(batch) if not intake.can_wait and self._full() else batch)
            if (free_mb := spool.free_mb()) < self._min_free_mb:
                intake.end(
                    f"the node's disk is nearly full ({free_mb:.0f} MB free); make room and "
                    "restart it"
                )
        if batch is not None and batch.ended and not self._stopping:
            self._desk.ended = batch.ended
            # QCoDeS closes every instrument as Python exits, and that is no news.
            if threading.main_thread().is_alive():
                _log.warning("%s is no longer acquiring: %s", self._name, batch.ended)
        if spool.problem:
            intake.end(
                f"the node cannot write its spool ({spool.problem}); mend that and restart it"
            )
        ahead = spool.state.head - spool.state.committed
        if not intake.can_wait or (ahead < _AHEAD_ROWS and not self._full()):
            intake.go_on()

    def _full(self) -> bool:
        state = self._spool.state
        return (
            state.head > state.committed
            and self._spool_mb < math.inf
            and self._spool.size_mb >= self._spool_mb
        )


def _initial(position: NodePosition | None) -> SpoolState | None:
    if position is None or position.spool is None:
        return None
    cursor = position.cursor
    return SpoolState(
        identity=position.spool, committed=cursor, head=cursor, next_id=position.next_id
    )
