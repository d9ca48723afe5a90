"""Answers the requests that reach a node, at once or as soon as it can."""

import contextlib
import json
import logging
import math
import time
from typing import Any

from qcodes.utils import NumpyJSONEncoder

from distimator.core import InputError, Layout, layouts
from distimator.drivers import BAD_VALUES_ARE_MISSING, Detector, Outcomes, declared_layout
from distimator.estimator import Catalogue

from ..wire import messages
from ..wire.addresses import Socket
from ..wire.messages import Message
from ..wire.older import readable_in
from .claims import Claims, Refusal
from .intake import Intake
from .spool import Spool

_MAX_PARKED = 16
_HELLO_WAIT_S = 0.5  # for the detector's newest rows; a client asks again after 2 s
_log = logging.getLogger(__name__)


class Desk:
    """A read waits here for rows, and a hello for one more look at the detector.

    Attributes:
        ended: Why the detector is no longer read, once its last rows are in the spool.
    """

    def __init__(
        self, socket: Socket, spool: Spool, intake: Intake, detector: Detector, side: str | None
    ) -> None:
        self.malformed = 0
        self.ended: str | None = None
        self._socket, self._spool, self._intake = socket, spool, intake
        self._detector, self._side, self._simulated = detector, side, detector.simulated
        self._claims = Claims(spool)
        self._parked: dict[tuple[bytes, str], tuple[float, Message]] = {}  # with when it came
        self._snapshot: dict[str, Any] = {}
        self._told_of_old_recorder = False
        self._take_snapshot()

    @property
    def due(self) -> float:
        """When the next parked request must be answered, on the monotonic clock."""
        return min((came + _wait_s(each) for came, each in self._parked.values()), default=math.inf)

    def receive(self) -> None:
        peer, *frames = self._socket.recv_multipart()
        request: Message = {"number": 0}
        try:
            request = messages.decode(frames, messages.REQUESTS)
            self._handle(peer, request)
        except (messages.MalformedMessage, Refusal) as error:
            self.malformed += isinstance(error, messages.MalformedMessage)
            self._refuse(peer, request, error)

    def answer_parked(self, spooled_at: float) -> None:
        """Answer what is ready. All that the detector held at ``spooled_at`` is in the spool."""
        now = time.monotonic()
        for (peer, kind), (came, request) in list(self._parked.items()):
            if kind == "hello":
                looked = self._intake.opened if self._intake.can_wait else spooled_at >= came
                ready = looked or self.ended is not None
            else:
                ready = request["cursor"] < self._spool.state.head or self.ended is not None
            if ready or now >= came + _wait_s(request) or len(self._parked) > _MAX_PARKED:
                del self._parked[peer, kind]
                try:
                    reply = self._status(request, ready) if kind == "hello" else self._rows(request)
                    self._send(peer, reply)
                except (Refusal, InputError) as refusal:
                    self._refuse(peer, request, refusal)

    def _handle(self, peer: bytes, request: Message) -> None:
        kind, claims = request["type"], self._claims
        if kind == "commit":
            claims.commit(request)
        elif kind == "hello":
            self._parked[peer, kind] = time.monotonic(), request
            if not self._intake.can_wait:
                self._intake.hurry()
        elif kind == "read":
            claims.check_cursor(request)
            claims.commit(request)
            self._parked[peer, kind] = time.monotonic(), request
        else:
            {"claim": claims.claim, "release": claims.release, "free": claims.free}[kind](request)
            self._parked = {key: each for key, each in self._parked.items() if key[1] == "hello"}
            self._send(peer, messages.encode_reply(request, "ok"))

    def _status(self, request: Message, current: bool) -> list[messages.Frame]:
        state = self._spool.state
        if current:  # an adapter that hangs may hold a lock that its snapshot needs
            self._take_snapshot()
        return messages.encode_reply(
            request,
            "status",
            spool=state.identity,
            committed=state.committed,
            head=state.head,
            restart_cursor=state.restart_cursor,
            next_id=state.next_id,
            claimed=state.run is not None,
            simulated=self._simulated,
            malformed=self.malformed,
            snapshot=self._snapshot,
            began=state.began,
            ended=self.ended,
            current=current,
            columns=layouts.stated(self._own_layout()),
            **messages.declaring(request, self._catalogue()),
        )

    def _rows(self, request: Message) -> list[messages.Frame]:
        cursor, spool = request["cursor"], self._spool
        if cursor < spool.state.committed:  # a commit has overtaken the read
            raise Refusal("it has since given these rows to another run")
        own, version = self._own_layout(), messages.reply_version(request)
        max_rows = min(request["max_rows"], messages.MAX_ROWS)
        rows = readable_in(version, spool.read(cursor, max_rows, own, self._catalogue()))
        if own and version < 3 and not self._told_of_old_recorder:
            self._told_of_old_recorder = True
            _log.warning(
                "the recorder speaks version %d of the protocol, so it gets and stores the rows "
                "without %s; upgrade its distimator to keep those",
                version,
                ", ".join(own),
            )
        if self.ended and cursor + rows.lost + len(rows) == spool.state.head:
            rows = Outcomes.concatenate([rows, Outcomes(ended=self.ended)])
        problems = "; ".join(self._detector.bad_values.values())
        return messages.encode_rows(
            request,
            rows,
            began=spool.state.began,
            damage=spool.damage,
            warning=f"{problems}. {BAD_VALUES_ARE_MISSING}" if problems else None,
        )

    def _own_layout(self) -> Layout:
        return self._spool.own_layout(declared_layout(self._detector))

    def _catalogue(self) -> Catalogue:
        return self._spool.catalogue(self._detector.catalogue)

    def _take_snapshot(self) -> None:
        with contextlib.suppress(Exception):  # a closed or faulty detector keeps its last one
            text = json.dumps(self._detector.snapshot(update=False), cls=NumpyJSONEncoder)
            self._snapshot = json.loads(text) if len(text) < messages.MAX_FRAME_BYTES // 2 else {}
        if self._side:
            self._snapshot["metadata"] = {**self._snapshot.get("metadata", {}), "side": self._side}

    def _refuse(self, peer: bytes, request: Message, error: Exception) -> None:
        retry = isinstance(error, Refusal) and error.retry
        self._send(peer, messages.encode_reply(request, "refused", reason=str(error), retry=retry))

    def _send(self, peer: bytes, frames: list[messages.Frame]) -> None:
        self._socket.send_multipart([peer, *frames], copy=False)


def _wait_s(request: Message) -> float:
    if request["type"] == "hello":
        return _HELLO_WAIT_S
    return float(min(request["wait_ms"], messages.MAX_WAIT_MS) / 1000)
