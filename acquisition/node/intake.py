"""Moves a detector's rows into its node's spool."""

import sqlite3
import time

from distimator.drivers import Detector, Outcomes

from ..wire.messages import MAX_ROWS
from .spool import Spool

_GATHER_S = 0.02  # rows wait this long for company, since every write to the spool is synced
_SLOW_GATHER_S = 0.1  # for a slow source, where waking up is most of the work
_AHEAD_ROWS = 1 << 21  # how far a source that can wait runs ahead of the recorder


class Intake:
    """Reads in short bursts, between which the node answers its socket.

    Attributes:
        ended: Why the detector is no longer read, once it is not.
        due: When to call :meth:`collect` next, on the monotonic clock.
    """

    def __init__(
        self, detector: Detector, spool: Spool, *, max_mb: float, min_free_mb: float
    ) -> None:
        self.ended: str | None = None
        self.due = 0.0
        self._detector, self._spool = detector, spool
        self._max_mb, self._min_free_mb = max_mb, min_free_mb
        if spool.state.next_id:
            detector.continue_from(spool.state.next_id)

    def collect(self) -> None:
        self.due = time.monotonic() + _GATHER_S
        state, can_wait = self._spool.state, self._detector.can_wait
        if self.ended or (
            can_wait and (state.head - state.committed >= _AHEAD_ROWS or self._full())
        ):
            return
        batch = self._gather()
        self.ended = batch.ended
        if len(batch) + batch.lost <= 1:
            self.due += _SLOW_GATHER_S - _GATHER_S
        if not len(batch) and not batch.lost:
            return
        if not can_wait and self._full():
            batch = Outcomes(lost=batch.lost + len(batch), watermark=batch.watermark)
        try:
            self._spool.append(batch)
        except sqlite3.Error as error:
            self.ended = f"the node could not spool {len(batch)} rows ({error})"
        if (free_mb := self._spool.free_mb()) < self._min_free_mb:
            self.ended = (
                f"the node's disk is nearly full ({free_mb:.0f} MB free); make room and restart it"
            )

    def _full(self) -> bool:
        state = self._spool.state
        return (
            state.head > state.committed
            and self._max_mb < float("inf")
            and self._spool.size_mb >= self._max_mb
        )

    def _gather(self) -> Outcomes:
        batches, rows = [], 0
        while True:
            try:
                batch = self._detector.acquire(timeout_s=0)
            except (
                Exception
            ) as error:  # whatever a driver raises, the spooled rows must still be served
                self._detector.log.debug("read failed", exc_info=True)
                batch = Outcomes(ended=f"the detector failed with {type(error).__name__}: {error}")
            batches.append(batch)
            rows += len(batch)
            if batch.ended or not len(batch):
                break
            if rows >= MAX_ROWS or time.monotonic() >= self.due:
                self.due = 0.0
                break
            if self._detector.can_wait and len(batch) < 1024:
                break  # a paced source would trickle for the whole interval
        return Outcomes.concatenate(batches)
