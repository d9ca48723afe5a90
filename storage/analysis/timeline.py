"""A bounded summary of a growing stream, from which reports and pages draw their windows."""

import bisect
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np

from distimator.core import Columns
from distimator.estimator import (
    About,
    Catalogue,
    Histogram,
    Strata,
    Stratified,
    Tally,
    about,
    as_window,
    strata_of,
)

from ..run_file.events import clipped
from ..run_file.reader import RunFile, Segment
from .data import Data, bits_of
from .options import AnalysisOptions
from .run_estimate import RunEstimate
from .sources import DataLike
from .stretches import PLACED, Stretch, cut, multiples
from .windows import Counted, WindowCutter, WindowEstimator

_MOST_MARKS = 1024
_GAP_INTERVALS = 30  # mean intervals; a Poisson source waits so long once in 10¹³ trials
_GAP_SHARE = 0.005  # of the time so far, which keeps the number of gaps small
_OPENING_EVENTS = ("segment", "start")
_MOST_BLOCKS = 512  # each with windows of its own; a plot has no pixels for more
_BLOCKS_OF_A_SWEEP, _WINDOWS_IN_A_POINT = 6, 4  # a point that is no longer is not cut up


@dataclass(frozen=True, kw_only=True)
class Mark(Stretch):
    """A shortest stretch, whose ``histogram`` counts from the very first trial on.

    ``opens`` says that a segment or a resumed recording begins with it.
    """

    opens: bool = False


class Timeline:
    """A bounded summary of a stream, from which any stretch between two marks can be estimated.

    Marks end at the multiples of a stride that doubles as the stream grows, or else at the given
    ``edges``; and always at segments' ends, resumes and gaps. So they do not depend on how it was
    read.

    Attributes:
        marks: In order. The last one reaches the latest trial.
    """

    def __init__(
        self,
        source: DataLike,
        *,
        edges: Iterable[int] | None = None,
        **options: Unpack[AnalysisOptions],
    ) -> None:
        self._data = Data(source, options)
        self._data.require_rows()
        self._estimator = WindowEstimator(self._data)
        self._edges = None if edges is None else frozenset(edges)
        self._stride, self._next_row, self._forwards = 1, 0, True
        self._batches: Iterator[Columns] | None = None
        self.marks: list[Mark] = []

    @property
    def catalogue(self) -> Catalogue:
        """What the circuit numbers in the batches of :meth:`read` stand for."""
        return self._data.catalogue

    @property
    def trials(self) -> int:
        return self.marks[-1].stop if self.marks else 0

    @property
    def timed(self) -> bool:
        """Whether the trials have times, from a clock that never went back between marks."""
        return self._forwards and self._seconds() > 0

    def read(
        self,
        run: RunFile | None = None,
        *,
        limit: int | None = None,
        on_batch: Callable[[Columns], None] = lambda _: None,
    ) -> bool:
        """Read the rows that are new, or about ``limit`` of them. Return whether none is left.

        ``run`` is a later look at the same run file.
        """
        data = self._data
        if data.run is None:
            self._batches, before = self._batches or data.batches(PLACED), self.trials
            for batch in self._batches:
                self._add(batch, (), ())
                on_batch(batch)
                if limit and self.trials - before >= limit:
                    return False
            return True
        run = data.run if run is None else run
        data.follow(run)
        start, stop = self._next_row, min(len(run), self._next_row + (limit or len(run)))
        segments = data.selection.of_segments(run)
        if not data.selection.columns:  # so that no mark is made only to be merged again
            self._make_room(sum(each.stop - each.start for each in segments))
        openings = sorted(each["row"] for each in run.events if each["kind"] in _OPENING_EVENTS)
        new = clipped(segments, start, stop)
        for batch in data.batches(PLACED, new) if new else ():
            self._add(batch, new, openings)
            on_batch(batch)
        self._next_row = stop
        return stop == len(run)

    def between(self, start: int, stop: int) -> Stretch:
        """Return the shortest stretch of whole marks that covers these trials."""
        first, last = self._index(start), self._index(stop - 1)
        histogram = self.marks[last].histogram
        return Stretch(
            first=self.marks[first].first,
            last=self.marks[last].last,
            histogram=histogram - self.marks[first - 1].histogram if first else histogram,
            segment=self.marks[first].segment,
            after_gap=self._is_after_gap(first),
            strata=None if first else self.marks[last].strata,
        )

    def windows(
        self, count: int = 40, *, start: int = 0, stop: int | None = None, least: int = 1
    ) -> list[tuple[int, int]]:
        """Cut the trials from ``start`` up to ``stop`` into about ``count`` ranges of trials.

        Their edges stay put as the stream grows, and ``stop`` may lie among unread trials. No
        window reaches across a segment's end, a resume or a gap, unless there are very many. Only
        such a break makes one much shorter than ``least``.
        """
        start, stop = max(start, 0), self.trials if stop is None else stop
        size, stop = self._size(max((stop - start) // count, least)), min(stop, self.trials)
        if start >= stop:
            return []
        edges, blocks = [], list(itertools.pairwise(self._blocks(start, stop)))
        for low, high in blocks:
            if len(blocks) >= _BLOCKS_OF_A_SWEEP and high - low <= _WINDOWS_IN_A_POINT * size:
                edges += [low, high]
                continue
            near_low, near_high = max(low, start - 2 * size), min(high, stop + 2 * size)
            inner = multiples(size, near_low, near_high - near_low)
            edges += [low, *(e for e in inner if min(e - low, high - e) >= least), high]
        pairs = itertools.pairwise(edges)
        return [(low, high) for low, high in pairs if max(low, start) < min(high, stop)]

    def beginnings(self, count: int = 40) -> list[int]:
        """Return where about ``count`` stretches from the first trial on stop. The last has all."""
        stops = [*multiples(self._size(self.trials // count), 0, self.trials), self.trials]
        return [stop for stop in stops if stop]

    def cutter(self, edges: Sequence[int], total: int) -> WindowCutter:
        """Return what counts windows at known edges, from the batches of :meth:`read`."""
        return WindowCutter(self._data, edges, total)

    def count(self, stretch: Stretch, whole: RunEstimate, limit: int) -> Counted | None:
        """Read a stretch again for its own health checks, at most ``limit`` rows at a call."""
        return self._estimator.count(stretch, whole, limit)

    def estimate(self, window: Counted, whole: RunEstimate, method: str = "anytime") -> RunEstimate:
        """Estimate a window, as ``analyze_windows`` would. Its size is as fixed as the whole's.

        A figure is read at a glance, so after a stuck bit even its earlier windows have no bound.
        """
        stuck = about(whole.warnings, About.DETECTOR)
        window = window._replace(tally=window.tally.with_alarms(stuck))
        return self._estimator.estimate(
            window, whole, method=method, fixed_size=whole.origin.fixed_size
        )

    def estimate_beginning(self, stretch: Stretch, whole: RunEstimate) -> RunEstimate:
        """Estimate the run up to some trial. The whole's own checks say how far that holds."""
        settings = self._data.settings
        stratified = None
        if stretch.strata:
            # The whole may be from before the run was calibrated again.
            of_whole = whole.tally.stratified or Stratified(noise=settings.noise, whole=Strata())
            stratified = replace(of_whole, noise=settings.noise, whole=stretch.strata, since=None)
        tally = Tally(
            histogram=stretch.histogram,
            target=settings.target,
            precision=settings.precision,
            stratified=stratified,
            only_kept=settings.only_kept,
        )
        return self.estimate(Counted(stretch, tally), whole)

    @staticmethod
    def inherited(whole: RunEstimate) -> tuple[str, ...]:
        """Name all that a window can inherit. While this stays the same, so do their estimates."""
        tally = as_window(Tally(target=whole.target), whole, start=whole.triplets)
        return (*(alarm.code for alarm in tally.alarms), *tally.negative)

    def _add(self, batch: Columns, segments: Sequence[Segment], openings: Sequence[int]) -> None:
        trials, rows, added = self.trials, batch["row"], len(batch["row"])
        if not added:
            return
        self._make_room(trials + added)
        read = self.marks[-1].last.row if self.marks else -1
        among = openings[bisect.bisect(openings, read) : bisect.bisect(openings, rows[-1])]
        opened = set((trials + np.searchsorted(rows, among)).tolist())
        at = bisect.bisect(segments, int(rows[0]), key=lambda each: each.start)
        segment, gaps = segments[at - 1].name if at else "", self._gaps(batch["alice_time_ps"])
        edges = multiples(self._stride, trials, added) if self._edges is None else self._edges
        for first, last, part in cut(self._data, batch, trials, [*edges, *gaps, *opened]):
            total, before = Histogram.of(**bits_of(part), define=self.catalogue), self.marks[-1:]
            for mark in before:
                total += mark.histogram
            times = [*(mark.last.time_ps for mark in before), first.time_ps, last.time_ps]
            self._forwards &= times == sorted(times)
            gap = first.triplet in gaps
            mark = Mark(first=first, last=last, histogram=total, segment=segment, after_gap=gap)
            self._append(replace(mark, opens=first.triplet in opened, strata=self._strata(part)))

    def _strata(self, part: Columns) -> Strata | None:
        """Add some trials to those of the last mark, which may be from before a new calibration."""
        if not (noise := self._data.settings.noise).varies:
            return None
        strata = strata_of(part, noise, self.catalogue)
        for mark in self.marks[-1:]:
            strata += mark.strata or Strata.of_one_calibration(mark.histogram)
        return strata

    def _make_room(self, trials: int) -> None:
        """Lengthen the stride until the marks of so many trials are few enough."""
        if self._edges is None and trials > _MOST_MARKS * self._stride:
            self._stride = self._size(-(-trials // _MOST_MARKS))
            marks, self.marks = self.marks, []
            for mark in marks:
                self._append(mark)

    def _append(self, mark: Mark) -> None:
        on_edge = mark.start in self._edges if self._edges else not mark.start % self._stride
        if self.marks and not (on_edge or mark.after_gap or mark.opens):
            mark = replace(
                self.marks.pop(), last=mark.last, histogram=mark.histogram, strata=mark.strata
            )
        self.marks.append(mark)

    def _gaps(self, times: np.ndarray) -> set[int]:
        """Return the trials that came after a long wait, judged by the trials before each."""
        first_ps = self.marks[0].first.time_ps if self.marks else times[0]
        before = np.append(self.marks[-1].last.time_ps if self.marks else times[0], times[:-1])
        waits = times - before
        if waits.max() <= _GAP_SHARE * (before.min() - first_ps):
            return set()  # as in nearly every batch of a fast run, which this spares five passes
        elapsed = before - first_ps
        long = np.flatnonzero((waits > _GAP_SHARE * elapsed) & (elapsed > 0))
        long = long[waits[long] > _GAP_INTERVALS * (elapsed[long] / (self.trials + long))]
        return set((self.trials + long).tolist())

    def _is_after_gap(self, index: int) -> bool:
        """A wait that was long for a young run may be nothing now."""
        mark, before = self.marks[index], self.marks[index - 1]
        wait_s = (mark.first.time_ps - before.last.time_ps) / 1e12
        return mark.after_gap and wait_s > _GAP_SHARE * self._seconds()

    def _breaks(self) -> list[int]:
        """Return the edges of the blocks, from 0 to the number of trials."""
        inner = [
            mark.start
            for k, mark in enumerate(self.marks)
            if k and (mark.opens or (mark.after_gap and self._is_after_gap(k)))
        ]
        return [0, *inner, self.trials]

    def _blocks(self, start: int, stop: int) -> list[int]:
        """Return the edges of the blocks that hold these trials. Too many are joined in pairs."""
        breaks = self._breaks()
        first, last = bisect.bisect(breaks, start) - 1, bisect.bisect_left(breaks, stop)
        step = 1 << ((last - first - 1) // _MOST_BLOCKS).bit_length()
        end = min(last + -last % step, len(breaks) - 1)
        return [*breaks[first - first % step : last : step], breaks[end]]

    def _seconds(self) -> float:
        marks = self.marks
        return (marks[-1].last.time_ps - marks[0].first.time_ps) / 1e12 if marks else 0.0

    def _size(self, least: int) -> int:
        return max(self._stride, 1 << max(least - 1, 0).bit_length())

    def _index(self, trial: int) -> int:
        return bisect.bisect(self.marks, trial, key=lambda mark: mark.start) - 1
