"""Which run owns a node, and what that run may do to its spool."""

import time

from ..wire.messages import Message
from .spool import Spool

_SESSION_ALIVE_S = 2.5  # a recorder is heard at least every second


class Refusal(Exception):
    def __init__(self, reason: str, *, retry: bool = False) -> None:
        super().__init__(reason)
        self.retry = retry


class Claims:
    """A method for each request that changes the spool. It raises :class:`Refusal`, or obeys."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._session: str | None = None
        self._heard = time.monotonic()  # the owner of a node that has just started may be alive

    def claim(self, request: Message) -> None:
        if self._spool.state.run not in (None, request["run"]):
            raise Refusal("it is serving another run")
        if self._session not in (None, request["session"]) and self._owner_lives():
            raise Refusal("another recorder is recording this run", retry=True)
        self.check_cursor(request)
        self._spool.update(run=request["run"])
        self._session, self._heard = request["session"], time.monotonic()

    def check_cursor(self, request: Message) -> None:
        state = self._spool.state
        if request["spool"] != state.identity or request["cursor"] > state.head:
            raise Refusal(
                "it has another spool than this run began with, so its ids may have restarted"
            )
        if request["cursor"] < state.committed:
            raise Refusal("it has since given these rows to another run")

    def commit(self, request: Message) -> None:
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
        self._spool.commit(request["committed"])

    def release(self, request: Message) -> None:
        self.commit(request)
        state = self._spool.state
        # After a restart at either node, no row now here can be trusted to match the other's.
        restart_cursor = state.head + 1 if request["restarted"] else state.restart_cursor
        self._spool.update(run=None, restart_cursor=restart_cursor)
        self._session = None

    def free(self, _: Message) -> None:
        """Forget a run whose recorder is gone. Nothing more is committed."""
        if self._spool.state.run is not None and self._owner_lives():
            raise Refusal("a recorder is recording from it; stop that first", retry=True)
        self._spool.update(run=None)
        self._session = None

    def _owner_lives(self) -> bool:
        return time.monotonic() - self._heard < _SESSION_ALIVE_S
