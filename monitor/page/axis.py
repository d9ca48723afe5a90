"""Where trials, pauses, gaps, segments and alarms lie along the plot."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from distimator.estimator import Alarm
from distimator.storage import Place, RunFile, Segment, Timeline

from .deaths import Death
from .times import Times

_GAP_INTERVALS, _GAP_SHARE = 30, 0.005  # a shorter wait is ordinary, or too narrow to see
_BLANK_SHARE = 0.2  # of the plot's width, for all blanks together
_READABLE_SHARE = 0.1  # of the rest, for one block between blanks


@dataclass(frozen=True)
class Span:
    """A part of the axis. ``lasted_s`` is how long a break really lasted, if that is to be told."""

    start: float
    stop: float
    label: str
    lasted_s: float | None = None


class Scale:
    """Turns a time into percent of the plot's width, and back.

    It is linear unless the blanks between ``start`` and ``stop`` would take too much of the width.
    Then the longest of them are squeezed, and the shortest blocks between them are widened.

    Args:
        blanks: In order, and apart.
    """

    def __init__(self, start: float, stop: float, blanks: Sequence[Span]) -> None:
        self.start, self.stop = start, stop
        ends = [end for each in blanks for end in (each.start, each.stop)]
        times = np.clip([start, *ends, stop], start, stop)
        widths = np.diff(times)
        blocks, pauses = widths[::2], widths[1::2]
        self.squeezed = bool(blocks.any() and pauses.sum() > _BLANK_SHARE * (stop - start))
        if self.squeezed:
            room = blocks.sum() * _BLANK_SHARE / (1 - _BLANK_SHARE)
            widths[::2], widths[1::2] = _widened(blocks), _squeezed(pauses, room)
        places = np.append(0, widths.cumsum())
        self._times, self._percents = times, 100 * (places / places[-1])

    def __call__(self, time: float) -> float:
        if self.start <= time <= self.stop:
            return round(float(np.interp(time, self._times, self._percents)), 3)
        return round(100 * (time - self.start) / (self.stop - self.start), 3)

    def time_at(self, percent: float) -> float:
        return float(np.interp(percent, self._percents, self._times))


def _widened(lengths: NDArray[np.float64]) -> NDArray[np.float64]:
    """Lengthen the shortest, at the cost of the others."""
    total = lengths.sum()
    least = total * min(1 / np.count_nonzero(lengths), _READABLE_SHARE)
    wider = np.where(lengths > 0, np.maximum(lengths, least), 0)
    return np.asarray(wider * (total / wider.sum()))


def _squeezed(lengths: NDArray[np.float64], room: float) -> NDArray[np.float64]:
    """Cut the longest down to one length, at which all fit into the room."""
    limits = np.append(0, np.sort(lengths))
    sums = limits.cumsum() + limits * np.arange(len(lengths), -1, -1)
    return np.asarray(np.minimum(lengths, np.interp(room, sums, limits)))


class Axis:
    """What happened when. ``trials`` is how many count in a table; a run file says that itself."""

    def __init__(
        self, timeline: Timeline, run: RunFile | None, *, trials: int, deaths: Sequence[Death]
    ) -> None:
        self._run, self._deaths = run, deaths
        self._segments = run.segments if run else [Segment(name="", start=0, stop=trials)]
        counted = [each for each in self._segments if not each.excluded]
        self.times = Times(timeline, run, counted, deaths)
        self.end, self.last_row = self.times.end, self.times.of_row(self._segments[-1].stop - 1)
        self._read, self._last_counted = timeline.marks[-1].last.row, counted[-1].stop - 1

    def of(self, place: Place) -> float:
        return self.times.of_row(place.row)

    def scale(self, start: float, stop: float) -> Scale:
        return Scale(start, stop, self.blanks)

    def segments(self) -> list[Span]:
        named = [each for each in self._segments if each.name and not each.excluded]
        return [self._span(each.start, each.stop - 1, each.name) for each in named]

    def unread(self) -> list[Span]:
        if self._read >= self._last_counted:
            return []
        return [self._span(self._read, self._last_counted, "not read yet")]

    @cached_property
    def blanks(self) -> list[Span]:
        """The stretches in which nothing was counted, in order, each with the reason."""
        paused = []
        for excluded, group in itertools.groupby(self._segments, lambda each: each.excluded):
            if excluded:
                parts = list(group)
                paused.append((parts[0].start - 1, parts[-1].stop))
        pauses = [self._span(*rows, "paused") for rows in paused]
        gaps = self._gaps(paused, self.end - sum(each.stop - each.start for each in pauses))
        blanks = sorted([*pauses, *gaps], key=lambda each: (each.start, each.stop))
        return [replace(each, lasted_s=each.stop - each.start) for each in blanks]

    def troubles(self, alarms: Sequence[Alarm]) -> Iterator[Span]:
        """Yield each outage from its start to its end, and each other alarm where it began."""
        episodes, of_row = self._run.episodes if self._run else (), self.times.of_row
        for each in episodes:
            start, label = of_row(each.row - 1), f"{each.code} {each.side or ''}".strip()
            lasted_s = (each.end_unix_s or math.inf) - each.start_unix_s
            yield Span(start, min(start + lasted_s, self.end), label)
        for death in self._deaths:
            # Where the nodes spooled their rows, it has left no gap, and is only a line.
            lasted_s, stop = death.stop_unix_s - death.start_unix_s, of_row(death.row)
            yield Span(max(of_row(death.row - 1), stop - lasted_s), stop, "recorder dead", lasted_s)
        passing, seen = {each.code for each in episodes}, set()
        for (code, raised), alarm in {(each.code, each.triplet): each for each in alarms}.items():
            count = raised if code in seen else beginning(alarm)  # which stays at the first time
            seen.add(code)
            if count is not None and code not in passing:
                time = self.times.of_trial(count)
                yield Span(time, time, code)

    def _gaps(self, paused: Sequence[tuple[int, int]], rest_s: float) -> Iterator[Span]:
        """Yield the long waits outside the pauses. Each is judged by the time that is left
        without the longer ones, so that a night's outage does not hide a minute's.
        """
        if not self.times.timed:
            return
        rows, waits = self.times.waits()
        outside = np.searchsorted(np.ravel(paused), rows) % 2 == 0
        long = outside & (waits > _GAP_INTERVALS * self.times.usual_wait())
        events = self._run.events if self._run else ()
        pauses = {event["row"] for event in events if event["kind"] == "pause"}
        for wait_s, row in sorted(zip(waits[long], rows[long], strict=True), reverse=True):
            if wait_s <= _GAP_SHARE * rest_s:
                return
            rest_s -= wait_s
            yield self._span(row - 1, row, "paused" if row in pauses else "no data")

    def _span(self, first_row: float, last_row: float, label: str) -> Span:
        return Span(self.times.of_row(first_row), self.times.of_row(last_row), label)


def beginning(alarm: Alarm) -> int | None:
    """Return the count of trials at which the trouble began, as nearly as that is known."""
    return alarm.triplet if alarm.began is None else alarm.began
