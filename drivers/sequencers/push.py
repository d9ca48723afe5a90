"""A detector to which a sequencer hands its rows."""

import threading
from collections.abc import Sequence
from typing import Unpack

from qcodes.instrument import InstrumentBaseKWArgs

from distimator.core import InputError, checks, own_columns
from distimator.estimator import Define

from ..detector import Detector
from ..outcomes import CLOSED, END_OF_DATA, Outcomes
from .row_input import DEFAULT_COLUMNS, Declaration, Rows, as_outcomes

_BATCHES_BEFORE_JOINING = 256


class PushDetector(Detector):
    """Takes rows from any thread, as ARTIQ's asynchronous calls to the host deliver them.

    Args:
        columns: The order of a table's columns, and any of your own, as for
            :class:`PollingDetector`.
        capacity: How many rows may wait for a read. Later ones are counted in ``lost``.
        define: The lab's own circuits.
    """

    def __init__(
        self,
        name: str,
        *,
        columns: Sequence[str] = DEFAULT_COLUMNS,
        capacity: int = 4_000_000,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self._columns = Declaration.of(columns)
        self.own_columns = own_columns.declaration_of(self._columns.own)
        self._capacity = checks.whole("capacity", capacity, 1)
        self._arrival = threading.Condition()
        self._joined: list[Outcomes] = []
        self._recent: list[Outcomes] = []
        self._waiting = 0
        self._ended: str | None = None
        super().__init__(name, define=define, **kwargs)

    def push(self, rows: Rows) -> None:
        """Check and queue rows, in any form that :class:`PollingDetector` takes. Never waits.

        If any value is bad it raises an error, and takes none of these rows.
        """
        batch = as_outcomes(rows, self._columns, self.catalogue)
        if batch.bad_values:
            raise InputError("; ".join(batch.bad_values.values()))
        if undeclared := [name for name in batch.own if name not in self._columns.own]:
            raise InputError(f"the column {undeclared[0]} is not declared in `columns`")
        with self._arrival:
            if self._ended:
                raise RuntimeError(f"this detector has ended ({self._ended}); make a new one")
            room = self._capacity - self._waiting
            if len(batch) > room:
                news = Outcomes(
                    lost=batch.lost + len(batch) - room,
                    watermark=batch.watermark,
                    ended=batch.ended,
                )
                batch = Outcomes.concatenate([batch[:room].copy(), news])
            if len(batch) or batch.lost or batch.watermark or batch.ended:
                self._queue(batch)

    def open_hardware(self) -> None:
        self._columns.check_against(self.catalogue)

    def finish(self) -> None:
        """Say that no more rows will come. Those that wait are still read."""
        self._end(END_OF_DATA)

    def read(self, *, timeout_s: float) -> Outcomes:
        with self._arrival:
            self._arrival.wait_for(lambda: self._joined or self._recent or self._ended, timeout_s)
            batches = [*self._joined, *self._recent, Outcomes(ended=self._ended)]
            self._joined, self._recent, self._waiting = [], [], 0
        return Outcomes.concatenate(batches)

    def close(self) -> None:
        """Unlike other instruments it keeps its attributes, so that what waits is still read."""
        self._end(CLOSED)
        self.remove_instance(self)

    def _end(self, why: str) -> None:
        with self._arrival:
            self._ended = self._ended or why
            self._arrival.notify_all()

    def _queue(self, batch: Outcomes) -> None:
        self._recent.append(batch)
        self._waiting += len(batch)
        self._ended = batch.ended
        # A batch of one row costs fifty times the row, so small ones are joined as they come.
        if len(self._recent) >= _BATCHES_BEFORE_JOINING:
            if self._joined and not any(map(len, self._recent)):
                self._recent.insert(0, self._joined.pop())
            self._joined.append(Outcomes.concatenate(self._recent))
            self._recent = []
        self._arrival.notify_all()
