"""The estimates behind the plot, a bounded number of them at each request."""

import bisect
import time
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from distimator.estimator import Claim, Phase, in_words, verdict
from distimator.storage import RunEstimate, Stretch, Timeline

_WINDOWS, _BEGINNINGS = 24, 12
_LEAST_TRIALS = 512  # in a window, where the data allow; fewer give a band that fills the plot
_BUDGET_S = 0.3  # on a busy computer, the plot waits so that the numbers need not
_LEAST_STEPS = 3  # a live run adds two stretches each time, and a backlog must still shrink
_KEPT = 2000
_ROWS_AT_ONCE = 1 << 19


@dataclass(frozen=True, kw_only=True)
class Point:
    """A stretch's own fidelity, or None where it is void or no state near the target fits it.

    Attributes:
        void: Why it is void, if it is.
        value: The fidelity that it reads, even then.
        phase: None if it is void or not known. It has its own reason and conditions.
    """

    stretch: Stretch
    fidelity: Claim | None
    void: str = ""
    value: float | None = None
    phase: Phase | None = None
    phase_void: str = ""
    phase_conditions: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Curves:
    """``windows`` follow each other, and each of ``beginnings`` counts from the first trial.

    Attributes:
        holes: The ranges of trials that have been read, and are in no window yet.
        complete: Whether the curves reach as far as the trials that have been read.
        settled: Whether there is nothing left to estimate, not even a window to replace others.
    """

    windows: tuple[Point, ...] = ()
    beginnings: tuple[Point, ...] = ()
    holes: tuple[tuple[int, int], ...] = ()
    complete: bool = True
    settled: bool = True

    @property
    def void(self) -> str:
        """Why some windows are void, if any is."""
        return _either(each.void for each in self.windows)

    @property
    def phase_void(self) -> str:
        return _either(each.phase_void for each in self.windows)

    @property
    def conditions(self) -> str:
        """On what some windows depend, if any does."""
        claims = [each.fidelity for each in self.windows if each.fidelity]
        return in_words(code for claim in claims for code in claim.conditions)

    @property
    def phase_conditions(self) -> str:
        return in_words(code for each in self.windows for code in each.phase_conditions)


class _Key(NamedTuple):
    start: int
    stop: int
    is_window: bool


class Trend:
    """Remembers its estimates, so that a request makes only the new ones."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._known: OrderedDict[_Key, Point] = OrderedDict()
        self._begun: tuple[_Key, Stretch] | None = None
        self._inherited: tuple[str, ...] = ()

    def curves(self, whole: RunEstimate, start: int, stop: int, *, steady_until: float) -> Curves:
        """Return the curves for a range of trials. A backlog is worked off over several calls.

        No beginning reaches past ``steady_until``, where an alarm has voided the bound.
        """
        self._follow(whole)
        timeline = self._timeline
        least = min(_LEAST_TRIALS, 1 << max((stop - start).bit_length() - 3, 0))
        ranges = timeline.windows(_WINDOWS, start=start, stop=stop, least=least)
        windows = [_Key(*each, is_window=True) for each in ranges]
        stops = [each for each in timeline.beginnings(_BEGINNINGS) if each <= steady_until]
        beginnings = [_Key(0, each, is_window=False) for each in stops]
        deadline, steps = time.monotonic() + _BUDGET_S, 0
        while (key := self._most_wanted(windows, beginnings)) and (
            steps < _LEAST_STEPS or time.monotonic() < deadline
        ):
            self._work_on(key, whole)
            steps += 1
        drawn = self._drawn_for(windows)
        holes = _holes(drawn, windows)
        return Curves(
            windows=tuple(map(self._remembered, drawn)),
            beginnings=tuple(map(self._remembered, self._line_for(beginnings))),
            holes=tuple(holes),
            complete=not holes and all(each in self._known for each in beginnings),
            settled=key is None,
        )

    def _follow(self, whole: RunEstimate) -> None:
        """Forget every estimate when the whole has something new to pass on."""
        if (inherited := self._timeline.inherited(whole)) != self._inherited:
            self._inherited = inherited
            self._known.clear()

    def _most_wanted(self, windows: Sequence[_Key], beginnings: Sequence[_Key]) -> _Key | None:
        """What is not drawn comes before what others stand in for, and the newest first."""
        missing = [key for key in (*windows, *beginnings) if key not in self._known]
        if not missing:
            return None
        holes = _holes(self._drawn_for(windows), windows)
        for key in reversed(missing):
            if key.is_window and any(low < key.stop and key.start < high for low, high in holes):
                return key
        return missing[-1]

    def _drawn_for(self, wanted: Sequence[_Key]) -> list[_Key]:
        """Return the wanted windows that are known, and between them any others that fit."""
        drawn = [key for key in wanted if key in self._known]
        if len(drawn) == len(wanted):
            return drawn
        start, stop = wanted[0].start, wanted[-1].stop
        others = [k for k in self._known if k.is_window and k.start < stop and start < k.stop]
        for key in sorted(others, key=lambda each: each.start - each.stop):
            at = bisect.bisect(drawn, key)
            neighbours = drawn[max(at - 1, 0) : at + 1]
            if all(each.stop <= key.start or key.stop <= each.start for each in neighbours):
                drawn.insert(at, key)
        return drawn

    def _line_for(self, wanted: Sequence[_Key]) -> list[_Key]:
        """Until its newest point is known, the line ends at the one before."""
        if not wanted:
            return []
        within = [key for key in self._known if not key.is_window and key <= wanted[-1]]
        return sorted({*(key for key in wanted if key in self._known), *sorted(within)[-1:]})

    def _work_on(self, key: _Key, whole: RunEstimate) -> None:
        """Finish a long window first, or one that grows faster than it is read would never end."""
        key, stretch = self._begun or (key, self._timeline.between(key.start, key.stop))
        point = self._estimate(stretch, whole, is_window=key.is_window)
        self._begun = None if point else (key, stretch)
        if point:
            self._known[key] = point
            if len(self._known) > _KEPT:
                self._known.popitem(last=False)

    def _estimate(self, stretch: Stretch, whole: RunEstimate, *, is_window: bool) -> Point | None:
        """Return None while a long window has rows left to read."""
        if not is_window:
            result = self._timeline.estimate_beginning(stretch, whole)
        elif window := self._timeline.count(stretch, whole, _ROWS_AT_ONCE):
            result = self._timeline.estimate(window, whole)
        else:
            return None
        judged, found = verdict(result), result.tomography
        return Point(
            stretch=stretch,
            fidelity=judged.claim("state"),
            void=judged.why("state"),
            value=result.q[0] if result.q else None,
            phase=found.phase if found else None,
            phase_void=judged.why("tomography"),
            phase_conditions=found.conditions if found and found.phase else (),
        )

    def _remembered(self, key: _Key) -> Point:
        self._known.move_to_end(key)
        return self._known[key]


def _either(reasons: Iterable[str]) -> str:
    return " or ".join(dict.fromkeys(filter(None, reasons)))


def _holes(drawn: Sequence[_Key], wanted: Sequence[_Key]) -> list[tuple[int, int]]:
    if not wanted:
        return []
    starts = [wanted[0].start, *(each.stop for each in drawn)]
    stops = [*(each.start for each in drawn), wanted[-1].stop]
    return [(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]
