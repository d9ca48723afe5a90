"""The one way to estimate a window of a run, for ``analyze``, the report and the live page."""

import bisect
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from distimator.core import Columns
from distimator.estimator import Alarm, Tally, as_window, noise_of, too_fast_for_windows

from ..run_file.accidentals import accidental_share
from ..run_file.events import clipped
from ..run_file.reader import Segment
from .counting import RowCounter
from .data import Data
from .run_estimate import RunEstimate, run_estimate
from .stretches import PLACED, Place, Stretch, cut

_MOST_COUNTERS = 160  # more than a page has windows


class Counted(NamedTuple):
    stretch: Stretch
    tally: Tally


@dataclass
class _Reading:
    counter: RowCounter
    next_row: int


class WindowEstimator:
    """Gives each window its own health checks, and then what it inherits from the whole."""

    def __init__(self, data: Data) -> None:
        self._data = data
        self._reader = data.with_selection(data.selection)
        self._readings: OrderedDict[tuple[int, bool], _Reading] = OrderedDict()

    def estimate(
        self,
        window: Counted,
        whole: RunEstimate,
        *,
        method: str,
        fixed_size: bool | None,
        around: Sequence[Alarm] | None = None,
    ) -> RunEstimate:
        """``around`` has the alarms of the trials around it, if not those of its segment."""
        stretch, tally = window
        if around is None:
            around = self._alarms_of_segment(stretch, whole)
        tally = as_window(tally, whole, stretch.start, around)
        share = self._accidental_share(stretch, whole)
        origin = replace(whole.origin, losses={}, fixed_size=fixed_size, accidental_share=share)
        noise = noise_of(tally, self._data.settings.noise)
        return run_estimate(tally, origin, replace(self._data.settings, method=method, noise=noise))

    def count(self, stretch: Stretch, whole: RunEstimate, limit: int) -> Counted | None:
        """Read a stretch's rows, or return None if over ``limit`` of them are still to be read.

        Reading goes on from the latest stretch that began at the same row. So a window that grows
        with its run costs only its new rows. The segment that its estimate will ask is read too.
        """
        asked = self._segment_to_ask(stretch, whole)
        if asked and self._tally(asked.start, asked.stop, limit, is_segment=True) is None:
            return None
        tally = self._tally(stretch.first.row, stretch.last.row + 1, limit, is_segment=False)
        return None if tally is None else Counted(stretch, tally)

    def _tally(self, start: int, stop: int, limit: int, *, is_segment: bool) -> Tally | None:
        reading = self._readings.pop((start, is_segment), None)
        if reading is None or reading.next_row > stop:
            reading = _Reading(RowCounter(self._data), start)
        self._readings[start, is_segment] = reading
        if len(self._readings) > _MOST_COUNTERS:
            self._readings.popitem(last=False)
        self._reader.run, end = self._data.run, min(stop, reading.next_row + limit)
        for batch in self._reader.between(reading.next_row, end, PLACED):
            reading.counter.add(batch)
        reading.next_row = end
        return reading.counter.tally() if end == stop else None

    def _accidental_share(self, stretch: Stretch, whole: RunEstimate) -> float | None:
        run, start, stop = self._data.run, stretch.first.row, stretch.last.row + 1
        if run is None or whole.origin.accidental_share is None:
            return whole.origin.accidental_share
        parts = clipped(self._data.selection.of_segments(run), start, stop)
        return accidental_share(run, [(each.start, each.stop) for each in parts])

    def _alarms_of_segment(self, stretch: Stretch, whole: RunEstimate) -> Sequence[Alarm] | None:
        if (asked := self._segment_to_ask(stretch, whole)) is None:
            return None
        tally = self._tally(asked.start, asked.stop, asked.stop, is_segment=True)
        return None if tally is None else tally.alarms

    def _segment_to_ask(self, stretch: Stretch, whole: RunEstimate) -> Segment | None:
        """The window's own segment says whether it is restless, if the whole of several is."""
        run = self._data.run
        if run is None or not too_fast_for_windows(whole.warnings):
            return None
        segments = self._data.selection.of_segments(run)
        for each in segments if len(segments) > 1 else ():
            if each.start <= stretch.first.row and stretch.last.row < each.stop:
                return each
        return None


class WindowCutter:
    """Counts a stream window by window. They end at the ``edges``, and after ``total`` trials.

    ``start`` trials came before the first batch.
    """

    def __init__(self, data: Data, edges: Sequence[int], total: int, *, start: int = 0) -> None:
        self._data, self._edges, self._total = data, edges, total
        self._trials = start
        self._open: tuple[Place, RowCounter] | None = None

    def add(self, batch: Columns) -> Iterator[Counted]:
        """Take a batch with the columns ``PLACED``, and yield the windows that it completes."""
        ends = (self._trials, self._trials + len(batch["row"]))
        near = slice(*(bisect.bisect(self._edges, each) for each in ends))
        for begin, last, part in cut(self._data, batch, self._trials, self._edges[near]):
            first, counter = self._open = self._open or (begin, RowCounter(self._data))
            counter.add(part)
            self._trials = last.triplet + 1
            if self._trials in self._edges or self._trials == self._total:
                tally, self._open = counter.tally(), None
                yield Counted(Stretch(first=first, last=last, histogram=tally.histogram), tally)
