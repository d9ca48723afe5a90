"""One side of a recorded run, played back as a detector."""

import time
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import InstrumentBaseKWArgs

from distimator.core import (
    FIXED_NAMES,
    NO_CIRCUIT,
    SHARED_COLUMNS,
    SIDES,
    InputError,
    Leftover,
    checks,
    own_columns,
)
from distimator.drivers import END_OF_DATA, Detector, Outcomes, from_records
from distimator.estimator import Catalogue, Define
from distimator.storage import RunFile, Selection

_BATCH_ROWS = 1 << 17
_REPLAYED = (
    Leftover.NO_PARTNER,
    Leftover.DUPLICATE,
    Leftover.HERALD_CONFLICT,
    Leftover.CIRCUIT_CONFLICT,
)
_COUNTED_AS_LOST = (Leftover.STRAY_ID, Leftover.BEFORE_RESTART, Leftover.CIRCUIT_CONFLICT)
_Timed = tuple[Outcomes, NDArray[np.float64]]  # rows, and the seconds at which each is due


class ReplayDetector(Detector):
    """Gives the rows of a run file again, unmatched ones included, and then ends.

    A replay is no new measurement, so a run recorded from it is marked as simulated. Unmatched
    rows that could now meet a false partner, such as those with stray ids, are counted as lost.
    An own column that bears no node's name, as another program may write it, is Alice's.

    Args:
        name: The instrument's name.
        path: The run file. Its excluded segments are left out.
        side: ``alice`` or ``bob``; by default, the name.
        speed: 1 is the run's own pace, 2 twice that, and 0 as fast as it is read.
        define: Circuits that it is to know beside the file's own.
    """

    simulated = True
    can_wait = True

    def __init__(
        self,
        name: str,
        path: str,
        side: str | None = None,
        *,
        speed: float = 0.0,
        define: Define = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        self._side = side or name
        checks.side_index(self._side)
        checks.number("speed", speed, 0)
        self._run, self._speed = RunFile(path), speed
        self._stored_as = _names_in(self._run, self._side)
        own = {
            n: self._run.own_columns[s] for n, s in self._stored_as.items() if n not in FIXED_NAMES
        }
        self.own_columns = own_columns.declaration_of(own)
        catalogue = self._run.catalogue.joined(Catalogue.of(define))
        super().__init__(name, define=catalogue, **kwargs)
        header = self._run.header
        earlier = header.settings.get("simulation", {}).get(self._side, {})
        original = earlier.get("replay_of", header.run_id)
        self.metadata.update(side=self._side, simulation={"replay_of": original})
        self._rows, self._due_s = Outcomes(), np.empty(0)
        self._first_id = 0
        alone, left_out = self._unmatched()
        self._batches = self._timed_batches(alone)
        self._unreported = self._run.progress.losses[self._side].lost + left_out
        self._zero: float | None = None

    def read(self, *, timeout_s: float) -> Outcomes:
        while not len(self._rows):
            if (batch := next(self._batches, None)) is None:
                return Outcomes(ended=END_OF_DATA)
            wanted = batch[0].id >= self._first_id
            self._rows, self._due_s = batch[0][wanted], batch[1][wanted]
        count = _BATCH_ROWS
        if self._speed:
            self._zero = self._zero or time.monotonic() - self._due_s[0] / self._speed
            wait_s = self._zero + self._due_s[0] / self._speed - time.monotonic()
            time.sleep(min(max(wait_s, 0), timeout_s))
            now_s = (time.monotonic() - self._zero) * self._speed
            count = min(count, int(np.searchsorted(self._due_s, now_s, side="right")))
        rows, self._rows, self._due_s = self._rows[:count], self._rows[count:], self._due_s[count:]
        lost, self._unreported = self._unreported, 0
        return Outcomes.concatenate([Outcomes(lost=lost), rows])

    def continue_from(self, next_id: int) -> None:
        self._first_id = next_id
        self._unreported *= not next_id

    def _unmatched(self) -> tuple[Outcomes, int]:
        """Return the unmatched rows to give again, in order of id, and how many are left out."""
        # Paired by time, a node's own ids mean nothing beside the trials' ids.
        if self._run.header.settings.get("channel", {}).get("pair_by") != "id":
            return Outcomes(), 0
        alone = self._run.unmatched(self._side)
        rows, why = from_records(alone, self._run.catalogue), alone["why"]
        # In a conflict, a node that named no circuit is one that could not send some bit.
        again = np.isin(why, _REPLAYED)
        again &= (why != Leftover.CIRCUIT_CONFLICT) | (rows.circuit != NO_CIRCUIT)
        left_out = int(np.count_nonzero(~again & np.isin(why, _COUNTED_AS_LOST)))
        return rows[again][np.argsort(rows.id[again], kind="stable")], left_out

    def _timed_batches(self, extra: Outcomes) -> Iterator[_Timed]:
        run = self._run
        wanted = list(dict.fromkeys(["alice_time_ps", *self._stored_as.values()]))
        origin_ps, done, last_s = None, 0, 0.0
        for batch in run.batches(wanted, Selection().of_segments(run)):
            times = batch["alice_time_ps"]
            origin_ps = times[0] if origin_ps is None else origin_ps
            due_s = np.maximum.accumulate((times - origin_ps) / 1e12)
            if not times.any():  # without time stamps, keep the run's mean rate
                due_s = (done + np.arange(len(times))) * run.progress.elapsed_s / len(run)
            done, last_s = done + len(times), due_s[-1]
            columns: dict[str, Any] = {name: batch[each] for name, each in self._stored_as.items()}
            rows = Outcomes(**columns, define=run.catalogue)
            places = np.searchsorted(np.maximum.accumulate(rows.id), extra.id)
            here = places[places < len(rows)]
            # A copy must equal its original, which was stored with what the other node knew.
            copies = np.flatnonzero(rows.id[here] == extra.id[: len(here)])
            for name in run.catalogue.row_columns:
                getattr(extra, name)[copies] = getattr(rows, name)[here[copies]]
            order = np.insert(np.arange(len(rows)), here, len(rows) + np.arange(len(here)))
            yield (
                Outcomes.concatenate([rows, extra[: len(here)]])[order],
                np.insert(due_s, here, due_s[here]),
            )
            extra = extra[len(here) :]
        yield extra, np.full(len(extra), last_s)


def _names_in(run: RunFile, side: str) -> dict[str, str]:
    """Return the name under which the run stores each column of one node."""
    fixed = run.catalogue.row_columns
    names = {name: name if name in SHARED_COLUMNS else f"{side}_{name}" for name in fixed}
    for stored in run.own_columns:
        owner, _, name = stored.partition("_")
        if owner not in SIDES or not name:
            owner, name = "alice", stored
        if owner == side and names.setdefault(name, stored) != stored:
            raise InputError(
                f"{run.path} has both {name} and alice_{name}; rename one to replay it"
            )
    return names
