"""Where trials, pauses, gaps, segments and alarms lie along the plot."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distimator.estimator import Alarm
from distimator.storage import Place, RunFile, Segment, Timeline

Anchors = list[tuple[float, float]]
"""Rows of the file, each with its place on the axis. An event lies half way between two rows."""

_HISTORY_POINTS = 1024
_GAP_INTERVALS, _GAP_SHARE = 30, 0.005  # a shorter wait is ordinary, or too narrow to see
_IDLE_S = 3.0


@dataclass(frozen=True)
class Span:
    start: float
    stop: float
    label: str


class Axis:
    """Seconds on Alice's clock, or else on the recorder's. A table without times has its rows.

    Attributes:
        end: Where it ends, which lies past the last counted trial during a pause or an outage.
    """

    def __init__(self, timeline: Timeline, run: RunFile | None) -> None:
        self._run, self.timed = run, timeline.timed or run is not None
        places = [place for mark in timeline.marks for place in (mark.first, mark.last)]
        self._counts, self._rows = [p.triplet for p in places], [p.row for p in places]
        anchors: Anchors = [(p.row, p.seconds if timeline.timed else p.row) for p in places]
        if run:
            anchors = self._beyond(run, places, anchors) if timeline.timed else self._arrivals(run)
        self._anchors = np.array(sorted({(0, 0), *anchors}), float).T
        self._anchors[1] = np.maximum.accumulate(self._anchors[1])
        self.end = float(self._anchors[1, -1])

    def of(self, place: Place) -> float:
        return self._of_row(place.row)

    def count_at(self, x: float) -> int:
        row = np.interp(x, self._anchors[1], self._anchors[0])
        return round(float(np.interp(row, self._rows, self._counts)))

    def segments(self) -> list[Span]:
        named = [each for each in self._segments() if each.name and not each.excluded]
        return [self._span(each.start, each.stop - 1, each.name) for each in named]

    def blanks(self) -> list[Span]:
        """Return the stretches in which nothing was counted, each with the reason."""
        paused = []
        for excluded, group in itertools.groupby(self._segments(), lambda each: each.excluded):
            if excluded:
                parts = list(group)
                paused.append(self._span(parts[0].start - 1, parts[-1].stop, "paused"))
        events = self._run.events if self._run else ()
        pauses = {event["row"] for event in events if event["kind"] == "pause"}
        (rows, xs), (added, waits) = self._anchors, np.diff(self._anchors)
        usual = np.median(waits[added >= 1] / added[added >= 1]) if np.any(added >= 1) else 0
        long = waits > max(_GAP_INTERVALS * usual, _GAP_SHARE * self.end)
        gaps = [
            Span(xs[k], xs[k + 1], "paused" if math.ceil(rows[k + 1]) in pauses else "no data")
            for k in np.flatnonzero(long & (added <= 1) & self.timed)
            if not any(each.start <= xs[k] < each.stop for each in paused)
        ]
        return paused + gaps

    def troubles(self, alarms: Sequence[Alarm]) -> Iterator[Span]:
        """Yield each episode from its start to its end, and each other alarm where it began."""
        episodes = self._run.episodes if self._run else ()
        for each in episodes:
            start, label = self._of_row(each.row - 1), f"{each.code} {each.side or ''}".strip()
            lasted_s = (each.end_unix_s or math.inf) - each.start_unix_s
            yield Span(start, min(start + lasted_s, self.end), label)
        passing, seen = {each.code for each in episodes}, set()
        for (code, raised), alarm in {(each.code, each.triplet): each for each in alarms}.items():
            count = raised if code in seen else beginning(alarm)  # which stays at the first time
            seen.add(code)
            if count is not None and code not in passing:
                row = float(np.interp(count, self._counts, self._rows))
                yield self._span(row, row, code)

    def _of_row(self, row: float) -> float:
        return float(np.interp(row, *self._anchors))

    def _span(self, first_row: float, last_row: float, label: str) -> Span:
        return Span(self._of_row(first_row), self._of_row(last_row), label)

    def _segments(self) -> list[Segment]:
        return self._run.segments if self._run else []

    @staticmethod
    def _beyond(run: RunFile, places: Sequence[Place], anchors: Anchors) -> Anchors:
        """Add the rows of a pause that goes on, and any wait since the last row."""
        row, counted = len(run) - 1, places[-1]
        seconds, progress = counted.seconds, run.progress
        if row > counted.row:
            last = next(run.batches(["alice_time_ps"], [Segment(name="", start=row, stop=row + 1)]))
            seconds += (int(last["alice_time_ps"][0]) - counted.time_ps) / 1e12
        idle_s = progress.unix_s - (progress.last_triplet_unix_s or progress.unix_s)
        return [*anchors, (row, seconds), (row + 0.5, seconds + idle_s * (idle_s > _IDLE_S))]

    def _arrivals(self, run: RunFile) -> Anchors:
        """Time the rows by the commits and events around them."""
        history, progress = run.history(points=_HISTORY_POINTS), run.progress
        rows = np.interp(history["trials"] - 1, self._counts, self._rows)
        times = [
            *zip(rows.tolist(), history["unix_s"].tolist(), strict=True),
            *(
                (event["row"] - 0.5, event["unix_s"])
                for event in run.events
                if event["kind"] != "alarm"
            ),
            *((e.row - 0.5, s) for e in run.episodes for s in (e.start_unix_s, e.end_unix_s) if s),
            (len(run) - 1, progress.last_triplet_unix_s or progress.unix_s),
            (len(run) - 0.5, progress.unix_s),
        ]
        began = max((s for row, s in times if row < 0), default=min(s for _, s in times))
        return [(row, unix_s - began) for row, unix_s in times if row >= 0]


def beginning(alarm: Alarm) -> int | None:
    """Return the count of trials at which the trouble began, as nearly as that is known."""
    return alarm.triplet if alarm.began is None else alarm.began
