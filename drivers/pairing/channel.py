"""The classical coincidence channel, as a QCoDeS instrument."""

import sys
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import NDArray
from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from distimator.core import SIDES, InputError, Leftover
from distimator.estimator import Losses

from ..detector import Detector
from ..gauges import RateMeter, add_gauge, own_idn
from ..outcomes import END_OF_DATA, Outcomes
from .backlog import READ_AHEAD_ROWS, Backlog
from .by_id import IdPairing
from .by_time import TimePairing, check_window
from .coincidences import Coincidences, Pairing, join, to_records

REORDER_WINDOW = 1024
"""How many ids late a row may come by default. A larger fall is a counter that restarted."""

_MAX_BACKLOG_ROWS = 1 << 20  # of one that cannot
_MAX_REORDER_WINDOW = 1 << 16
_WAIT_SLICE_S = 0.1  # how long one detector may keep the other from being read
_PATIENT_SLICE_S = 0.25  # the same, when neither can overflow
_END_GRACE_S = 1.0  # how long one node may go on after the other has ended


class CoincidenceChannel(Instrument):
    """Pairs two detectors' rows by triplet id, whatever order they arrive in, or by time.

    Every row ends up in a triplet, or is handed over alone and counted.

    Args:
        name: The instrument's name.
        alice, bob: The detectors, as objects or by instrument name.
        reorder_window: How many ids late a row may come. A row later than that, or an id used
            again for other data, means that the node's counter restarted, and pairing stops.
        pair_by: ``"time"`` for nodes that share no triplet numbers. The channel then finds and
            follows Bob's clock, and triplets go by Alice's ids.
        window_ps: When pairing by time, how far apart partners may lie, either way.
    """

    def __init__(
        self,
        name: str,
        alice: Detector | str,
        bob: Detector | str,
        *,
        reorder_window: int = REORDER_WINDOW,
        pair_by: Literal["id", "time"] = "id",
        window_ps: int | None = None,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if not 0 <= reorder_window <= _MAX_REORDER_WINDOW:
            raise InputError(
                f"reorder_window must lie between 0 and {_MAX_REORDER_WINDOW}, got {reorder_window}"
            )
        window_ps = check_window(pair_by, window_ps)
        detectors = {"alice": _find(alice), "bob": _find(bob)}
        if detectors["alice"] is detectors["bob"]:
            raise InputError(f"alice and bob are the same detector, {detectors['bob'].name}")
        super().__init__(name, **kwargs)
        self.detectors = detectors
        self.settings: dict[str, Any] = {"pair_by": pair_by, "reorder_window": reorder_window}
        self._meter = RateMeter()
        self._first_end = 0.0
        self._backlogs = {side: Backlog() for side in SIDES}
        self.matched: Parameter = add_gauge(self, "matched", "Matched", "Triplets in this run.")
        self.unmatched: Parameter = add_gauge(
            self, "unmatched", "Unmatched", "Rows of either node that found no partner."
        )
        self.duplicate: Parameter = add_gauge(
            self, "duplicate", "Duplicate", "Rows that were copies of an earlier one."
        )
        self.lost: Parameter = add_gauge(self, "lost", "Lost", "Trials that gave a node no row.")
        self.waiting: Parameter = add_gauge(
            self, "waiting", "Waiting", "Rows whose partner may still come."
        )
        self.rate: Parameter = add_gauge(
            self, "rate", "Rate", "Recent triplets a second.", unit="1/s", getter=self._meter.rate
        )
        if window_ps:
            self.settings["window_ps"] = window_ps
            self.clock_offset: Parameter = add_gauge(
                self, "clock_offset", "Clock offset", "Bob's clock minus Alice's.", unit="ps"
            )
            self.clock_drift: Parameter = add_gauge(
                self, "clock_drift", "Clock drift", "How much faster Bob's clock runs.", unit="ppm"
            )
            self.accidental_share: Parameter = add_gauge(
                self, "accidental_share", "Accidentals", "Share of triplets expected by chance."
            )
        self.begin()

    def read(self, *, timeout_s: float, max_triplets: int = sys.maxsize) -> Coincidences:
        """Return what could be paired since the last read, waiting up to ``timeout_s`` for some.

        Rows past ``max_triplets`` stay for the next read.
        """
        alice, bob = self._backlogs.values()
        deadline = time.monotonic() + timeout_s
        patient = all(detector.can_wait for detector in self.detectors.values())
        wait_s, slice_s = 0.0, _PATIENT_SLICE_S if patient else _WAIT_SLICE_S
        while self._pairing.failure is None:
            before = self.cursors()
            self._fetch(wait_s)
            force = max(len(alice), len(bob)) > _MAX_BACKLOG_ROWS
            found = self._pairing.pair(alice, bob, max_triplets, force=force)
            wait_s = min(deadline - time.monotonic(), slice_s)
            if len(found.triplets) or self.cursors() != before or wait_s <= 0 or self.ended:
                return self._count(found)
            if any(len(rows) for rows in found.leftovers):
                return self._count(found)
        return join(Outcomes(), Outcomes(), [[], []])

    def flush(self) -> Coincidences:
        """Hand over, alone, the rows that wait here and that their detector cannot give again."""
        leftovers = [
            [] if self.detectors[side].can_wait else [_after_stop(backlog)]
            for side, backlog in self._backlogs.items()
        ]
        return self._count(join(Outcomes(), Outcomes(), leftovers))

    @property
    def ended(self) -> str | None:
        """Why no more triplets will come: ``END_OF_DATA``, or a failure in words."""
        if self._pairing.failure:
            return self._pairing.failure
        drained = {s: b.ended for s, b in self._backlogs.items() if b.ended and not len(b)}
        if not drained:
            return None
        self._first_end = self._first_end or time.monotonic()
        if len(drained) == 1 and time.monotonic() - self._first_end < _END_GRACE_S:
            return None
        failures = [f"{side}: {why}" for side, why in drained.items() if why != END_OF_DATA]
        return failures[0] if failures else END_OF_DATA

    def losses(self) -> dict[str, Losses]:
        """Return, for each node, the rows of this run that are in no triplet."""
        return {
            side: Losses(
                unmatched=self._alone[side, "unmatched"],
                duplicate=self._alone[side, "duplicate"],
                lost=self._backlogs[side].lost,
                waiting=self._alone[side, "waiting"] + held,
            )
            for side, held in zip(SIDES, self._pairing.held(), strict=True)
        }

    def silence_s(self) -> dict[str, float]:
        """Return for how long each node has been asked for rows and has given none."""
        now = time.monotonic()
        return {side: now - heard for side, heard in self._heard.items()}

    def cursors(self) -> dict[str, int]:
        """Return how many of each node's rows and losses are accounted for."""
        return {side: backlog.cursor for side, backlog in self._backlogs.items()}

    def latest_ids(self) -> dict[str, int]:
        """Collect what the detectors hold now, and return each one's highest id so far, or -1."""
        for side, detector in self.detectors.items():
            while not detector.can_wait and len(self._backlogs[side]) <= _MAX_BACKLOG_ROWS:
                if not self._fetch_from(side, 0.0):
                    break
        return dict(self._latest)

    def state(self) -> dict[str, NDArray[Any]]:
        """Return what :meth:`begin` needs to carry on from here in another process."""
        return self._pairing.state()

    def begin(
        self,
        *,
        cursors: Mapping[str, int] | None = None,
        state: dict[str, NDArray[Any]] | None = None,
        matched: int = 0,
        losses: Mapping[str, Losses] | None = None,
    ) -> None:
        """Start a run, or carry on a saved one. A recorder calls this.

        A node given in ``cursors`` will deliver again from there, so its backlog is dropped.
        """
        window_ps = self.settings.get("window_ps")
        self._pairing: Pairing = (
            TimePairing(window_ps) if window_ps else IdPairing(self.settings["reorder_window"])
        )
        if state:
            self._pairing.restore(state)
        self._backlogs.update({side: Backlog(cursor) for side, cursor in (cursors or {}).items()})
        self._alone: Counter[tuple[str, str]] = Counter()
        for side, held in zip(SIDES, self._pairing.held(), strict=True):
            earlier = (losses or {}).get(side, Losses())
            self._backlogs[side].lost = earlier.lost
            self._alone[side, "unmatched"] = earlier.unmatched
            self._alone[side, "duplicate"] = earlier.duplicate
            self._alone[side, "waiting"] = earlier.waiting - held
        self._heard = dict.fromkeys(SIDES, time.monotonic())
        self._latest = dict.fromkeys(SIDES, -1)
        self._first_end = 0.0
        self._show(matched)

    def get_idn(self) -> dict[str, str | None]:
        return own_idn(type(self).__name__)

    def _fetch(self, wait_s: float) -> None:
        for side in sorted(SIDES, key=lambda side: len(self._backlogs[side])):
            backlog = self._backlogs[side]
            if backlog.ended or (self.detectors[side].can_wait and len(backlog) >= READ_AHEAD_ROWS):
                self._heard[side] = time.monotonic()
            else:
                self._fetch_from(side, wait_s)
                wait_s = 0.0

    def _fetch_from(self, side: str, wait_s: float) -> int:
        batch = self.detectors[side].acquire(timeout_s=wait_s)
        self._backlogs[side].put(batch)
        if len(batch) or batch.lost:
            self._heard[side] = time.monotonic()
        if len(batch):
            self._latest[side] = max(self._latest[side], int(batch.id.max()))
        return len(batch)

    def _count(self, found: Coincidences) -> Coincidences:
        for side, rows in zip(SIDES, found.leftovers, strict=True):
            duplicate = int(np.count_nonzero(rows["why"] == Leftover.DUPLICATE))
            waiting = int(np.count_nonzero(rows["why"] == Leftover.AFTER_STOP))
            self._alone[side, "duplicate"] += duplicate
            self._alone[side, "waiting"] += waiting
            self._alone[side, "unmatched"] += len(rows) - duplicate - waiting
        self._meter.add(len(found.triplets))
        self._show(self.matched.cache.get() + len(found.triplets))
        return found

    def _show(self, matched: int) -> None:
        alice, bob = self.losses().values()
        self.matched.cache.set(matched)
        self.unmatched.cache.set(alice.unmatched + bob.unmatched)
        self.duplicate.cache.set(alice.duplicate + bob.duplicate)
        self.lost.cache.set(alice.lost + bob.lost)
        self.waiting.cache.set(alice.waiting + bob.waiting + sum(map(len, self._backlogs.values())))
        if isinstance(self._pairing, TimePairing):
            for name, value in self._pairing.readings().items():
                self.parameters[name].cache.set(value)


def _after_stop(backlog: Backlog) -> NDArray[np.void]:
    return to_records(backlog.take(len(backlog)), Leftover.AFTER_STOP)


def _find(detector: Detector | str) -> Detector:
    found: object = detector
    if isinstance(detector, str):
        if not Instrument.exist(detector):
            raise InputError(
                f"there is no instrument named {detector!r}; load it before the channel"
            )
        found = Instrument.find_instrument(detector)
    if not isinstance(found, Detector):
        raise TypeError(f"a channel joins two Detector instruments, got {type(found).__name__}")
    return found
