"""A node on another computer, seen as a detector."""

import contextlib
import itertools
import math
import time
import uuid
from typing import Unpack

import zmq
from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Ints

from distimator.core import InputError
from distimator.drivers import Detector, Outcomes

from . import messages
from .addresses import Socket, new_socket, tcp_address
from .keys import key_pair, public_key

_WAIT_MS = 500
_REPLY_TIMEOUT_S = 2.0
_MAX_REPLY_TIMEOUT_S = 16.0
_RELEASE_TIMEOUT_S = 0.7


class RemoteDetector(Detector):
    """The client of ``distimator node``. It rides out any break in the link or restart of the node.

    A recorder claims the node for its run. Until then, :meth:`read` only looks: the node keeps
    the rows.

    Args:
        name: The instrument's name.
        address: The node's, as ``tcp://HOST:PORT``.
        key: This computer's secret key file, for a node that has keys.
        node_key: The node's public key file.
        connect_timeout_s: How long to wait for a node that is not yet there.
    """

    can_wait = True

    def __init__(
        self,
        name: str,
        address: str,
        *,
        key: str | None = None,
        node_key: str | None = None,
        connect_timeout_s: float = 15.0,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self.address = tcp_address(address)
        if "*" in self.address:
            raise InputError(f"a node's address needs its host and port, got {address!r}")
        if (key is None) != (node_key is None):
            raise InputError(
                f"keys for {name} need both the recorder's secret and the node's public key"
            )
        self._keys = (*key_pair(key), public_key(node_key)) if key and node_key else None
        self._socket: Socket | None = None
        super().__init__(name, **kwargs)
        self._connect_timeout_s = connect_timeout_s
        self._numbers = itertools.count(1)
        self._owner: dict[str, str | None] = {"run": None, "session": ""}
        self._spool: str | None = None
        self._cursor = self._committed = 0
        self._asked: tuple[int, float] | None = None  # the open read's number, and when it lapses
        self._patience_s = _REPLY_TIMEOUT_S
        self._max_rows = messages.MAX_ROWS
        self.metadata["address"] = self.address
        self.malformed: Parameter = self.add_parameter(
            "malformed",
            Parameter,
            label="Malformed messages",
            docstring="Replies that broke the protocol and were ignored.",
            vals=Ints(0),
            get_cmd=None,
            set_cmd=False,
            initial_cache_value=0,
        )

    def read(self, *, timeout_s: float) -> Outcomes:
        if self._spool is None:
            status = self.status()
            self._spool, self._cursor = status["spool"], status["committed"]
        deadline = time.monotonic() + timeout_s
        while True:
            number, lapses = self._asked or self._ask()
            reply = self._receive(number, min(deadline, lapses))
            if reply is not None:
                self._asked = None
                if reply["type"] == "refused":
                    return Outcomes(ended=f"the node at {self.address} refused: {reply['reason']}")
                if reply["type"] == "rows" and reply["cursor"] == self._cursor:
                    return self._accept(reply["outcomes"])
                self._count_malformed("it does not answer the read")
            elif time.monotonic() >= lapses:
                # An oversize message ends a connection for good. And the link may just be slow.
                self._disconnect()
                self._patience_s = min(2 * self._patience_s, _MAX_REPLY_TIMEOUT_S)
                self._max_rows = max(self._max_rows // 4, 1024)
            if time.monotonic() >= deadline:
                return Outcomes()

    def status(self) -> messages.Message:
        """Ask the node for its spool's cursors, its ``next_id`` and its detector's snapshot."""
        status = self._call("hello", "status", self._connect_timeout_s)
        self.simulated = status["simulated"]
        self.metadata["node"] = status["snapshot"]
        return status

    def claim(self, run_id: str, spool: str, cursor: int) -> None:
        """Bind the node to a run, and read on from a cursor in its spool."""
        owner: dict[str, str | None] = {"run": run_id, "session": uuid.uuid4().hex}
        self._call("claim", "ok", self._connect_timeout_s, **owner, spool=spool, cursor=cursor)
        self._owner, self._spool = owner, spool
        self._cursor = self._committed = cursor

    def commit(self, cursor: int) -> None:
        """Let the node free what is below the cursor. It also shows that the recorder lives."""
        self._committed = cursor
        self._send("commit", **self._owner, committed=cursor)

    def release(self, *, restarted: bool = False) -> None:
        """Free the node for another run. It keeps the rows that were not committed."""
        if self._owner["run"] is None:
            return
        owner, self._owner, self._spool = self._owner, {"run": None, "session": ""}, None
        try:
            self._call(
                "release",
                "ok",
                _RELEASE_TIMEOUT_S,
                **owner,
                committed=self._committed,
                restarted=restarted,
            )
        except ConnectionError:
            self.log.info("the node at %s may still be claimed by this run", self.address)

    def close(self) -> None:
        if getattr(self, "_socket", None) is not None:
            self._disconnect()
        super().close()

    def _accept(self, rows: Outcomes) -> Outcomes:
        self._cursor += rows.lost + len(rows)
        self._patience_s, self._max_rows = (
            _REPLY_TIMEOUT_S,
            min(2 * self._max_rows, messages.MAX_ROWS),
        )
        if not rows.ended:
            self._ask()  # the next batch travels while this one is stored
        return rows

    def _ask(self) -> tuple[int, float]:
        number = self._send(
            "read",
            **self._owner,
            spool=self._spool,
            cursor=self._cursor,
            committed=self._committed,
            max_rows=self._max_rows,
            wait_ms=_WAIT_MS,
        )
        self._asked = number, time.monotonic() + self._patience_s
        return self._asked

    def _call(self, kind: str, answer: str, timeout_s: float, **fields: object) -> messages.Message:
        """Repeat a request until it is answered. An open read is dropped, and asked again later."""
        self._asked = None
        deadline = time.monotonic() + timeout_s
        problem: ConnectionError = ConnectionError(
            f"no node answers for {self.name} at {self.address}; check that `distimator node` "
            "runs there, and that both ends have the same keys or none"
        )
        while (now := time.monotonic()) < deadline:
            reply = self._receive(self._send(kind, **fields), min(deadline, now + _REPLY_TIMEOUT_S))
            if reply is None:
                self._disconnect()
            elif reply["type"] == answer:
                return reply
            elif reply["type"] == "refused":
                problem = ConnectionRefusedError(
                    f"{self.name}'s node at {self.address} refused: {reply['reason']}"
                )
                if not reply["retry"]:
                    break
                time.sleep(0.2)
        raise problem

    def _send(self, kind: str, **fields: object) -> int:
        number = next(self._numbers)
        with contextlib.suppress(
            zmq.Again
        ):  # the queue to an absent node is full; it is asked again
            self._connected().send_multipart(messages.encode(kind, number, **fields), zmq.NOBLOCK)
        return number

    def _receive(self, number: int, deadline: float) -> messages.Message | None:
        socket = self._connected()
        while socket.poll(math.ceil(max(deadline - time.monotonic(), 0) * 1000)):
            try:
                reply = messages.decode(
                    [f.buffer for f in socket.recv_multipart(copy=False)], messages.REPLIES
                )
            except messages.MalformedMessage as error:
                self._count_malformed(str(error))
            else:
                if reply["number"] == number:
                    return reply
        return None

    def _count_malformed(self, why: str) -> None:
        self.malformed.cache.set(self.malformed.cache.get() + 1)
        self.metadata["last_malformed"] = why

    def _connected(self) -> Socket:
        if self._socket is None:
            socket = new_socket(
                zmq.Context.instance(), zmq.DEALER, self.address, messages.MAX_FRAME_BYTES
            )
            if self._keys:
                socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
            socket.connect(self.address)
            self._socket = socket
        return self._socket

    def _disconnect(self) -> None:
        if self._socket is not None:
            self._socket.close()
        self._socket, self._asked = None, None
