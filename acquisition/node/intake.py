"""Reads a node's detector in a thread of its own, so that neither can hold the other up."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distimator.core import NO_CIRCUIT, InputError
from distimator.drivers import Detector, Outcomes

_GATHER_S = 0.02  # rows wait this long for company, since every write to the spool is synced
_SLOW_GATHER_S = 0.1  # for a slow source, where waking up is most of the work
_GATHER_ROWS = 200_000
_WAITING_ROWS = 1 << 22  # past this, while the spool is busy, rows are counted as lost
_MOST_LOST = 1 << 48  # in one batch; cursors must stay below 2**63
_SPOOLING_TURNS = 8  # counted, not timed, so that a suspended computer does not use them up
_LAST_READ_S = 3.0
_log = logging.getLogger(__name__)


class Intake:
    """Keeps what it has read until the node takes it.

    Args:
        circuit: The name given to rows that name no circuit.
        on_news: Called from the reading thread when there is something to take.

    Attributes:
        polled_at: When the last finished look at the detector began, on the monotonic clock.
        opened: Whether the hardware has been opened, so that its columns and circuits are known.
    """

    def __init__(
        self, detector: Detector, circuit: str | None, on_news: Callable[[], None]
    ) -> None:
        self.polled_at = 0.0
        self.opened = False
        self.can_wait = detector.can_wait
        self._detector, self._circuit, self._on_news = detector, circuit, on_news
        self._lock = threading.Lock()
        self._batches: list[Outcomes] = []
        self._waiting = 0
        self._hurry, self._room = threading.Event(), threading.Event()
        self._end: str | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="distimator-intake", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def take(self) -> Outcomes | None:
        with self._lock:
            batches, self._batches, self._waiting = self._batches, [], 0
        return Outcomes.concatenate(batches) if len(batches) > 1 else next(iter(batches), None)

    def go_on(self) -> None:
        """Say that what was taken is in the spool, and that there is room for more."""
        with self._lock:
            if not self._batches:
                self._room.set()

    def hurry(self) -> None:
        """Look at the detector now, and call ``on_news`` even if it has nothing."""
        self._hurry.set()

    def end(self, reason: str) -> None:
        """Stop reading. The last batch carries the reason."""
        with self._lock:
            self._end = self._end or reason
            self._room.set()
        self._hurry.set()

    def close(self) -> None:
        """Read once more what would otherwise be lost, unless the detector hangs."""
        self._closing = True
        self.end("the node is stopping")
        self._thread.join(_LAST_READ_S)
        if self._thread.is_alive():
            _log.warning("the detector does not answer, so the node stops without its last rows")

    def _run(self) -> None:
        self._open()
        while True:
            self._await_room()
            began, end, asked = time.monotonic(), self._end, self._hurry.is_set()
            self._hurry.clear()
            skip = end and (self.can_wait or not self._closing)
            trials, more, ended = (0, False, None) if skip else self._gather(began + _GATHER_S)
            if end and not ended:
                self._keep(Outcomes(ended=end))
            self.polled_at = began
            if trials or asked or end or ended:
                self._on_news()
            if end or ended:
                return
            if not more:
                pause_s = _GATHER_S if trials > 1 else _SLOW_GATHER_S
                self._hurry.wait(began + pause_s - time.monotonic())

    def _open(self) -> None:
        try:
            self._detector.open_hardware()
        except BaseException as error:
            self.end(_failure(error))
        self.opened = True
        self._on_news()

    def _await_room(self) -> None:
        """Leave rows in the hardware until the last ones are safe, but not for long."""
        for _ in range(_SPOOLING_TURNS):
            if self._room.wait(None if self.can_wait else _SLOW_GATHER_S):
                return

    def _gather(self, deadline: float) -> tuple[int, bool, str | None]:
        """Return how many trials were read, whether more may wait, and any end."""
        trials = 0
        while True:
            batch = self._read()
            trials += len(batch) + batch.lost
            if len(batch) or batch.lost or batch.ended:
                self._keep(batch)
            if batch.ended or not len(batch):
                return trials, False, batch.ended
            if trials >= _GATHER_ROWS or time.monotonic() >= deadline:
                return trials, True, None
            if self.can_wait and len(batch) < 1024:
                return trials, False, None  # a paced source would trickle for the whole interval

    def _read(self) -> Outcomes:
        try:
            batch = self._detector.acquire(timeout_s=0)
            if batch.lost > _MOST_LOST or not isinstance(batch.ended, str | None):
                raise InputError(f"it gave lost={batch.lost} and ended={batch.ended!r}")
        except BaseException as error:  # whatever a driver raises, the spool must still be served
            return Outcomes(ended=_failure(error))
        return batch if self._circuit is None or not len(batch) else _named(batch, self._circuit)

    def _keep(self, batch: Outcomes) -> None:
        with self._lock:
            if self._waiting > _WAITING_ROWS:
                batch = as_lost(batch)
            self._batches.append(batch)
            self._waiting += len(batch)
            if not self._end:
                self._room.clear()


def _named(batch: Outcomes, circuit: str) -> Outcomes:
    try:
        number = np.uint8(batch.catalogue.number(circuit))
        return replace(batch, circuit=np.where(batch.circuit == NO_CIRCUIT, number, batch.circuit))
    except InputError as error:  # Without their name, these rows would be taken for double-zx.
        return replace(as_lost(batch), ended=f"its rows cannot be of {circuit}: {error}")


def _failure(error: BaseException) -> str:
    _log.debug("the detector failed", exc_info=error)
    return f"the detector failed with {type(error).__name__}: {error}"


def as_lost(batch: Outcomes) -> Outcomes:
    return Outcomes(lost=batch.lost + len(batch), watermark=batch.watermark, ended=batch.ended)
