"""When each row of a file came, whether it has been read yet or not."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from distimator.storage import Place, RunFile, Segment, Timeline

from .deaths import Death

Anchors = list[tuple[float, float]]
"""Rows of the file, each with its time. An event lies half way between two rows."""

_HISTORY_POINTS = 1024
_IDLE_S = 3.0
_TICK_S = 1e-6  # between events that the recorder's clock cannot tell apart


class Times:
    """Seconds on Alice's clock, or else on the recorder's. A table without times has its rows.

    Args:
        counted: The ranges of rows that count.

    Attributes:
        end: Where they end, which lies past the last row during an outage.
    """

    def __init__(
        self,
        timeline: Timeline,
        run: RunFile | None,
        counted: Sequence[Segment],
        deaths: Sequence[Death],
    ) -> None:
        self.timed = timeline.timed or run is not None
        sizes = np.array([each.stop - each.start for each in counted])
        totals = sizes.cumsum()
        self._trials = np.column_stack([totals - sizes, totals - 1]).ravel()
        self._rows = np.array([(each.start, each.stop - 1) for each in counted]).ravel()
        places = [place for mark in timeline.marks for place in (mark.first, mark.last)]
        anchors: Anchors = [(p.row, p.seconds if timeline.timed else p.row) for p in places]
        if run is None:
            row, time = anchors[-1]  # the rest of a table is taken to go on at the same pace
            anchors.append((self._rows[-1], time * (self._rows[-1] / max(row, 1))))
        elif timeline.timed:
            anchors += _after(places[-1], run, deaths)
        else:
            anchors = self._arrivals(run, deaths)
        self._anchor_rows, times = np.array(sorted({(0, 0), *anchors}), float).T.copy()
        self._anchor_times = np.maximum.accumulate(times)
        if run is not None and not timeline.timed:
            self._anchor_times += _TICK_S * np.arange(len(times))
        self.end = float(self._anchor_times[-1])

    def of_row(self, row: float) -> float:
        return float(np.interp(row, self._anchor_rows, self._anchor_times))

    def of_trial(self, trial: int) -> float:
        """Trials are numbered without the rows that do not count."""
        return self.of_row(float(np.interp(trial, self._trials, self._rows)))

    def trial_at(self, time: float) -> int:
        row = np.interp(time, self._anchor_times, self._anchor_rows)
        return round(float(np.interp(row, self._rows, self._trials)))

    def waits(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the rows that may have come after a gap, and how long each was waited for."""
        rows = np.unique(np.ceil(self._anchor_rows))
        before, at = np.interp([rows - 1, rows], self._anchor_rows, self._anchor_times)
        return rows, at - before

    def usual_wait(self) -> float:
        added, waits = np.diff(self._anchor_rows), np.diff(self._anchor_times)
        whole = added >= 1
        return float(np.median(waits[whole] / added[whole])) if whole.any() else 0.0

    def _arrivals(self, run: RunFile, deaths: Sequence[Death]) -> Anchors:
        """Time the rows by the commits and events around them."""
        history, progress = run.history(points=_HISTORY_POINTS), run.progress
        rows = np.interp(history["trials"] - 1, self._trials, self._rows)
        events = [each for each in run.events if each["kind"] != "alarm"]
        times = [
            *zip(rows.tolist(), history["unix_s"].tolist(), strict=True),
            *((each["row"] - 0.5, each["unix_s"]) for each in events),
            *((e.row - 0.5, s) for e in run.episodes for s in (e.start_unix_s, e.end_unix_s) if s),
            *((d.row - 0.5, s) for d in deaths for s in (d.start_unix_s, d.stop_unix_s)),
            (len(run) - 1, progress.last_triplet_unix_s or progress.unix_s),
            (len(run) - 0.5, progress.unix_s),
        ]
        began = max((s for row, s in times if row < 0), default=min(s for _, s in times))
        return [(row, unix_s - began) for row, unix_s in times if row >= 0]


def _after(read: Place, run: RunFile, deaths: Sequence[Death]) -> Anchors:
    """Time the file's last row, which may be paused or unread, and any wait since then."""
    row, seconds, progress = len(run) - 1, read.seconds, run.progress
    if row > read.row:
        last = next(run.batches(["alice_time_ps"], [Segment(name="", start=row, stop=row + 1)]))
        seconds += (int(last["alice_time_ps"][0]) - read.time_ps) / 1e12
    now = max([progress.unix_s, *(each.stop_unix_s for each in deaths)])
    idle_s = now - (progress.last_triplet_unix_s or now)
    return [(row, seconds), (row + 0.5, seconds + idle_s if idle_s > _IDLE_S else seconds)]
