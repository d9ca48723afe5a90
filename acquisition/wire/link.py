"""A client's connection to one node: numbered requests, and the replies to them."""

import contextlib
import itertools
import math
import threading
import time
from collections.abc import Callable

import zmq

from . import messages
from .addresses import Socket, new_socket

REPLY_TIMEOUT_S = 2.0
_TURN_S = 0.5  # the longest that one thread keeps the socket from another


class Link:
    """Connects when it must. One thread uses it, and any other may close it.

    Args:
        keys: This end's public and secret key, and the node's public one.
        on_malformed: Called with the fault of each reply that breaks the protocol.
    """

    def __init__(
        self,
        name: str,
        address: str,
        keys: tuple[bytes, bytes, bytes] | None,
        on_malformed: Callable[[str], None],
    ) -> None:
        self.closed = False
        self._name, self._address, self._keys = name, address, keys
        self._on_malformed = on_malformed
        self._numbers = itertools.count(1)
        self._turn = threading.RLock()
        self._socket: Socket | None = None
        self._fault: str | None = None  # of the latest malformed reply during a call

    def send(self, kind: str, **fields: object) -> int:
        number = next(self._numbers)
        # The queue to an absent node may be full. It is asked again.
        with self._turn, contextlib.suppress(zmq.Again):
            if not self.closed:
                request = messages.encode_request(kind, number, **fields)
                self._connected().send_multipart(request, zmq.NOBLOCK)
        return number

    def receive(self, number: int, deadline: float) -> messages.Message | None:
        """Return the reply to a request, or None at the deadline. Other replies are dropped."""
        while not self.closed:
            left_s = deadline - time.monotonic()
            with self._turn:
                if self.closed:
                    break
                socket = self._connected()
                if not socket.poll(math.ceil(min(max(left_s, 0), _TURN_S) * 1000)):
                    if left_s <= _TURN_S:
                        break
                    continue
                frames = [frame.buffer for frame in socket.recv_multipart(copy=False)]
            try:
                reply = messages.decode(frames, messages.REPLIES)
            except messages.MalformedMessage as error:
                self._fault = str(error)
                self._on_malformed(self._fault)
            else:
                if reply["number"] == number:
                    return reply
        return None

    def call(self, kind: str, answer: str, timeout_s: float, **fields: object) -> messages.Message:
        """Repeat a request until it is answered. Raise ``ConnectionError`` if it is not."""
        deadline, self._fault = time.monotonic() + timeout_s, None
        problem = ConnectionError(
            f"no node answers for {self._name} at {self._address}; check that its node runs "
            "there, and that both ends have the same keys or none"
        )
        while (now := time.monotonic()) < deadline:
            reply = self.receive(self.send(kind, **fields), min(deadline, now + REPLY_TIMEOUT_S))
            if self.closed:
                raise ConnectionError(f"the instrument {self._name} was closed")
            if reply is None:
                self.disconnect()
                if self._fault:
                    problem = ConnectionError(
                        f"{self._name}'s node at {self._address} breaks the protocol: {self._fault}"
                    )
            elif reply["type"] == answer:
                return reply
            elif reply["type"] == "refused":
                problem = ConnectionRefusedError(
                    f"{self._name}'s node at {self._address} refused: {reply['reason']}"
                )
                if not reply["retry"]:
                    break
                time.sleep(0.2)
        raise problem

    def last_call(self, kind: str, timeout_s: float, **fields: object) -> None:
        """Make a request that is answered by ``ok``, whether or not this link has been closed."""
        with contextlib.closing(
            Link(self._name, self._address, self._keys, self._on_malformed)
        ) as spare:
            try:
                self.call(kind, "ok", timeout_s, **fields)
            except ConnectionError:
                if not self.closed:
                    raise
                spare.call(kind, "ok", timeout_s, **fields)

    def disconnect(self) -> None:
        with self._turn:
            if self._socket is not None:
                self._socket.close()
            self._socket = None

    def close(self) -> None:
        self.closed = True
        self.disconnect()

    def _connected(self) -> Socket:
        if self._socket is None:
            socket = new_socket(
                zmq.Context.instance(), zmq.DEALER, self._address, messages.MAX_FRAME_BYTES
            )
            if self._keys:
                socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = self._keys
            socket.connect(self._address)
            self._socket = socket
        return self._socket
