"""A node on another computer, seen as a detector."""

import logging
import time
import uuid
from collections.abc import Callable
from typing import Any, Unpack

from qcodes.instrument import InstrumentBaseKWArgs
from qcodes.parameters import Parameter
from qcodes.validators import Ints

from distimator.core import InputError, own_columns
from distimator.drivers import CLOSED, Detector, Outcomes, StaleRows

from . import messages
from .addresses import tcp_address
from .keys import client_keys
from .link import REPLY_TIMEOUT_S, Link

_MAX_REPLY_TIMEOUT_S = 16.0
_RELEASE_TIMEOUT_S = 0.7
_ROWS_TO_SEE_A_RESTART = 16
_log = logging.getLogger(__name__)


class RemoteDetector(Detector):
    """The client of ``distimator node``. It rides out any break in the link or restart of the node.

    A recorder claims the node for its run. Until then, :meth:`read` only looks: the node keeps
    the rows. Its ``catalogue`` is the one that the node declared last.

    Args:
        name: The instrument's name.
        address: The node's, as ``tcp://HOST:PORT``.
        key: This computer's secret key file, for a node that has keys.
        node_key: The node's public key file.
        connect_timeout_s: How long to wait for a node that is not yet there.
    """

    can_wait = True
    answers_in_time = True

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
        keys = client_keys(name, key, node_key)
        self._link = Link(name, self.address, keys, self._count_malformed)
        super().__init__(name, **kwargs)
        self._connect_timeout_s = connect_timeout_s
        self._owner: dict[str, str | None] = {"run": None, "session": ""}
        self._patience_s = REPLY_TIMEOUT_S
        self._max_rows = messages.MAX_ROWS
        self._spool: str | None = None
        self._cursor = 0  # of the next read
        self._stored = self._committed = 0  # what the recorder has stored, and the node may free
        self._first = self._restart = 0  # where this run's pairing begins, and the ids restart
        self._gate: Callable[[float], int | str | None] | None = None
        self._asked: tuple[int, float] | None = None  # the open read's number, and when it lapses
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
            self._begin(status["spool"], status["committed"])
        deadline = time.monotonic() + timeout_s
        if self._gate:
            first = self._gate(timeout_s)
            if not isinstance(first, int):
                return Outcomes(ended=first)
            self._gate, self._first = None, max(first, self._cursor)
        while not self._link.closed:
            number, lapses = self._asked or self._ask()
            reply = self._link.receive(number, min(deadline, lapses))
            if reply is not None:
                self._asked = None
                if reply["type"] == "refused":
                    return Outcomes(ended=f"the node at {self.address} refused: {reply['reason']}")
                if reply["type"] == "rows" and reply["cursor"] == self._cursor:
                    return self._accept(reply)
                self._count_malformed("it does not answer the read")
            elif time.monotonic() >= lapses:
                # An oversize message ends a connection for good. And the link may just be slow.
                self._link.disconnect()
                self._asked = None
                self._patience_s = min(2 * self._patience_s, _MAX_REPLY_TIMEOUT_S)
                self._max_rows = max(self._max_rows // 4, 1024)
            if time.monotonic() >= deadline:
                return Outcomes()
        return Outcomes(ended=CLOSED)

    def status(self, *, timeout_s: float | None = None) -> messages.Message:
        """Ask the node for its spool's cursors, its ``next_id`` and its detector's snapshot."""
        self._asked = None  # its reply would be dropped, so the read is asked again later
        status = self._link.call("hello", "status", timeout_s or self._connect_timeout_s)
        self.simulated = status["simulated"]
        self._take_declarations(status)
        self.metadata["node"] = status["snapshot"]
        return status

    def id_frontier(self) -> int:
        deadline = time.monotonic() + self._connect_timeout_s
        while not (status := self.status())["current"]:
            if time.monotonic() >= deadline:
                raise TimeoutError(f"the detector of the node at {self.address} does not answer")
        return int(status["next_id"])

    def claim(self, run_id: str, spool: str, cursor: int) -> None:
        """Bind the node to a run, and read on from a cursor in its spool."""
        owner: dict[str, str | None] = {"run": run_id, "session": uuid.uuid4().hex}
        self._asked = None
        self._link.call("claim", "ok", self._connect_timeout_s, **owner, spool=spool, cursor=cursor)
        self._owner = owner
        self._begin(spool, cursor)

    def commit(self, cursor: int) -> None:
        """Let the node free what is below the cursor. It also shows that the recorder lives."""
        # A run that reads past a restart of the ids ends there, and the rows after it belong to
        # the next run. They are freed only once it is clear that this one goes on.
        if cursor > self._stored > self._restart + _ROWS_TO_SEE_A_RESTART:
            self._first = max(self._first, self._restart)
        self._stored = cursor
        held = min(cursor, self._restart) if self._restart > self._first else cursor
        self._committed = max(held, self._committed)
        self._link.send("commit", **self._owner, committed=self._committed)

    def release(self, *, restarted: bool = False) -> None:
        """Free the node for another run. It keeps the rows that were not committed."""
        if self._owner["run"] is None:
            return
        owner, self._owner = self._owner, {"run": None, "session": ""}
        committed = self._committed if restarted else self._stored
        self._begin(None, 0)
        try:
            self._link.last_call(
                "release", _RELEASE_TIMEOUT_S, **owner, committed=committed, restarted=restarted
            )
        except ConnectionError:
            _log.info("the node at %s may still be claimed by this run", self.address)

    def free(self) -> int:
        """Free the node from a run whose file is lost. Return how many rows it keeps for the next.

        A node whose recorder is still there refuses.
        """
        status = self.status()
        if status["claimed"]:
            if status["version"] == 1:
                raise ConnectionRefusedError(
                    f"the node at {self.address} is too old to be freed; restart it with "
                    "distimator 0.2 or later and the same spool"
                )
            self._link.call("free", "ok", min(self._connect_timeout_s, 2 * REPLY_TIMEOUT_S))
        return int(status["head"] - status["committed"])

    def hold_back(self, gate: Callable[[float], int | str | None]) -> None:
        """Give no rows until ``gate(timeout_s)`` returns the cursor at which pairing is to begin.

        The rows below it then come as :class:`StaleRows`. Text in its place ends the run.
        """
        self._gate = gate

    def close(self) -> None:
        """Unlike other instruments it keeps its attributes, for a recorder to release the node."""
        self.closed = True
        if link := getattr(self, "_link", None):  # QCoDeS also closes one whose arguments failed
            link.close()
        self.remove_instance(self)

    def _begin(self, spool: str | None, cursor: int) -> None:
        self._spool, self._restart, self._gate, self._asked = spool, 0, None, None
        self._cursor = self._stored = self._committed = self._first = cursor

    def _take_declarations(self, reply: messages.Message) -> None:
        self.carries_kept, self.catalogue = reply["version"] > 1, reply["catalogue"]
        self.own_columns = own_columns.declaration_of(reply["own"])

    def _accept(self, reply: messages.Message) -> Outcomes:
        rows: Outcomes = reply["outcomes"]
        self._take_declarations(reply)  # the node may have restarted
        if self._restart <= self._first:
            self._restart = reply["began"]
        for news in ("damage", "warning"):
            if reply[news] not in (None, self.metadata.get(news)):
                self.metadata[news] = reply[news]
                _log.warning("the node at %s reports: %r", self.address, reply[news])
        if (stale := self._first - self._cursor - rows.lost) > 0:
            columns: dict[str, Any] = rows[:stale].columns()
            rows = StaleRows(**columns, lost=rows.lost, define=rows.catalogue)
        elif self._cursor < self._first and not len(rows):
            rows = Outcomes(lost=rows.lost)  # its watermark is about the earlier ids
        self._cursor += rows.lost + len(rows)
        self._patience_s = REPLY_TIMEOUT_S
        self._max_rows = min(2 * self._max_rows, messages.MAX_ROWS)
        if not rows.ended:
            self._ask()  # the next batch travels while this one is stored
        return rows

    def _ask(self) -> tuple[int, float]:
        number = self._link.send(
            "read",
            **self._owner,
            spool=self._spool,
            cursor=self._cursor,
            committed=self._committed,
            max_rows=self._max_rows,
            wait_ms=messages.MAX_WAIT_MS,
        )
        self._asked = number, time.monotonic() + self._patience_s
        return self._asked

    def _count_malformed(self, why: str) -> None:
        if not self.malformed.cache.get():  # or the node would just seem to be silent
            _log.warning("a reply of the node at %s is refused: %s", self.address, why)
        self.malformed.cache.set(self.malformed.cache.get() + 1)
        self.metadata["last_malformed"] = why
