"""One node as the channel sees it: what it has sent, and what became of that."""

import contextlib
import time

import numpy as np

from distimator.core import InputError, Layout, Leftover
from distimator.estimator import Catalogue, Losses

from ..detector import Detector, declared_layout
from ..outcomes import Outcomes, StaleRows
from ..reading_thread import ReadingThread
from .backlog import READ_AHEAD_ROWS, Backlog
from .coincidences import Aside, Records
from .completeness import Capacity
from .strays import JUMP, TELLING_ROWS, highest_id

MAX_BACKLOG_ROWS = 1 << 20
"""Past this, rows of a detector that cannot wait are given up."""


class Feed:
    """Reads a detector into a backlog, and counts its rows that end in no trial.

    Attributes:
        heard: When it last gave rows or was not asked for any, on the monotonic clock.
        latest: The highest id so far, or -1.
        own: The node's own columns. They grow with its rows, unless :meth:`begin` has fixed them.
        capacity: What its latest rows could hold. A detector forgets that when it is closed.
        failure: Why no more rows can be taken, if they do not fit what was fixed.
    """

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self.can_wait = detector.can_wait
        self.capacity = Capacity.of(detector)
        self._last_catalogue = detector.catalogue
        self.thread: ReadingThread | None = None
        self._catalogue: Catalogue | None = None
        self.begin(0, Losses(), 0, None)

    def begin(self, cursor: int | None, earlier: Losses, held: int, own: Layout | None) -> None:
        self.own = dict(declared_layout(self.detector) if own is None else own)
        self._own_is_fixed = own is not None
        self.failure: str | None = None
        if cursor is not None:
            self.backlog, self._stale = Backlog(cursor), 0
        self.heard = time.monotonic()
        self.latest = -1
        self._newest: list[int] = []
        self.backlog.lost = earlier.lost
        self._unmatched, self._duplicate = earlier.unmatched, earlier.duplicate
        self._after_stop = earlier.waiting - held
        self.note_ids(self.backlog.rows)

    def use_catalogue(self, catalogue: Catalogue) -> None:
        """Take only rows of these circuits from now on. Refuse if others are already waiting."""
        self.backlog.rows.under(catalogue)
        self._catalogue = catalogue

    @property
    def wants_rows(self) -> bool:
        if self.failure:
            return False
        return not (self.backlog.ended or (self.can_wait and len(self.backlog) >= READ_AHEAD_ROWS))

    @property
    def overdue(self) -> bool:
        return self.thread is not None and self.thread.busy

    def read_apart(self) -> None:
        """From now on, do not let the detector hold up the thread that reads the channel."""
        if self.thread is None and not self.detector.answers_in_time:
            self.thread = ReadingThread(self.detector)

    def close(self) -> None:
        if self.thread:
            self.thread.close()

    def fetch(self, wait_s: float) -> int:
        batch = (self.thread or self.detector).acquire(timeout_s=wait_s)
        if len(batch) and batch.catalogue is not self._last_catalogue:
            capacity = Capacity.of(self.detector)
            if self.detector.closed is not True:
                self.capacity, self._last_catalogue = capacity, batch.catalogue
        if len(batch) and batch.own_layout() != self.own:
            batch = self._fitted(batch)
        if len(batch) and self._catalogue is not None and batch.catalogue is not self._catalogue:
            batch = self._under(batch, self._catalogue)
        self.backlog.put(batch)
        if len(batch) or batch.lost:
            self.heard = time.monotonic()
        if isinstance(batch, StaleRows):
            self._stale += len(batch)
            self.backlog.watermark = 0
        else:
            self.note_ids(batch)
        return len(batch)

    def _fitted(self, batch: Outcomes) -> Outcomes:
        if not self._own_is_fixed:
            self.own |= batch.own_layout()
        fitted = batch.with_own(self.own)
        problems = [f"it lacks their column {name}" for name in batch.own if name not in self.own]
        problems += [why for name, why in fitted.bad_values.items() if name not in batch.bad_values]
        return self._misfit(fitted, problems[0]) if problems else fitted

    def _under(self, batch: Outcomes, catalogue: Catalogue) -> Outcomes:
        try:
            catalogue.joined(batch.catalogue)  # A node may have restarted with other definitions.
            return batch.under(catalogue)
        except InputError as error:
            # The run has no number or column for the others, so it can only count them.
            fitting = batch[batch.fits(catalogue)].under(catalogue)
            lost = batch.lost + len(batch) - len(fitting)
            news = Outcomes(lost=lost, watermark=batch.watermark, ended=batch.ended)
            return self._misfit(Outcomes.concatenate([fitting, news]), str(error))

    def _misfit(self, salvaged: Outcomes, problem: str) -> Outcomes:
        name = self.detector.name
        self.failure = f"the rows of {name} no longer fit this run: {problem}; begin a new run"
        if not self.can_wait:
            return salvaged
        self.failure += ", for which they are kept"
        return Outcomes()  # the cursor never passes them, so they are not freed

    def collect(self) -> None:
        """Fetch all that hardware holds now."""
        if self.overdue:
            self.fetch(0.0)
        while not self.can_wait and len(self.backlog) <= MAX_BACKLOG_ROWS and self.fetch(0.0):
            pass

    def note_ids(self, rows: Outcomes) -> None:
        if len(rows):
            self._newest = [*self._newest, *rows.id[-TELLING_ROWS:].tolist()][-TELLING_ROWS:]
            sure, ids = highest_id(self._newest), rows.id[-JUMP:]
            # Rows come out of order, so the highest need not be among the very last.
            near = ids[ids <= np.uint64(min(sure + JUMP, 2**64 - 1))]
            self.latest = max(self.latest, sure, int(near.max()) if len(near) else -1)

    def before_restart(self) -> list[Aside]:
        """Take the rows that the node made before its ids restarted."""
        count, self._stale = self._stale, 0
        return [Aside(self.backlog.take(count), Leftover.BEFORE_RESTART)] if count else []

    def after_stop(self) -> list[Aside]:
        """Take the rows that wait here, unless the detector can give them again."""
        if self.can_wait:
            return []
        if self.overdue:
            with contextlib.suppress(Exception):  # a late failure must not cost the other rows
                self.fetch(0.0)
        return [Aside(self.backlog.take(len(self.backlog)), Leftover.AFTER_STOP)]

    def count(self, alone: Records) -> None:
        if not len(alone):
            return
        duplicate = int(np.count_nonzero(alone["why"] == Leftover.DUPLICATE))
        after_stop = int(np.count_nonzero(alone["why"] == Leftover.AFTER_STOP))
        self._duplicate += duplicate
        self._after_stop += after_stop
        self._unmatched += len(alone) - duplicate - after_stop

    def losses(self, held: int) -> Losses:
        return Losses(
            unmatched=self._unmatched,
            duplicate=self._duplicate,
            lost=self.backlog.lost,
            waiting=self._after_stop + held,
        )
