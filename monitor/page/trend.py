"""The estimates behind the plot, a bounded number of them at each request."""

import time
from collections import OrderedDict
from dataclasses import dataclass
from typing import NamedTuple

from distimator.estimator import Claim, in_words, verdict
from distimator.storage import RunEstimate, Stretch, Timeline

_WINDOWS, _BEGINNINGS = 24, 12
_LEAST_TRIALS = 512  # in a window, where the data allow; fewer give a band that fills the plot
_BUDGET_S = 0.3  # on a busy computer, the plot waits so that the numbers need not
_KEPT = 1000
_ROWS_AT_ONCE = 1 << 20


@dataclass(frozen=True, kw_only=True)
class Point:
    """A stretch's own fidelity, or None where it is void or no state near the target fits it.

    Attributes:
        void: Why it is void, if it is.
        value: The fidelity that it reads, even then.
    """

    stretch: Stretch
    fidelity: Claim | None
    void: str = ""
    value: float | None = None


@dataclass(frozen=True, kw_only=True)
class Curves:
    """``windows`` follow each other, and each of ``beginnings`` counts from the first trial."""

    windows: tuple[Point, ...] = ()
    beginnings: tuple[Point, ...] = ()
    complete: bool = True

    @property
    def void(self) -> str:
        """Why some windows are void, if any is."""
        return " or ".join(dict.fromkeys(each.void for each in self.windows if each.void))

    @property
    def conditions(self) -> str:
        """On what some windows depend, if any does."""
        claims = [each.fidelity for each in self.windows if each.fidelity]
        return in_words(code for claim in claims for code in claim.conditions)


class _Key(NamedTuple):
    start: int
    stop: int
    is_window: bool


class Trend:
    """Remembers its estimates, so that a request makes only the new ones."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._known: OrderedDict[_Key, Point] = OrderedDict()
        self._inherited: tuple[str, ...] = ()

    def latest(self, whole: RunEstimate) -> Point | None:
        """Return the newest trials alone, unless they are all there are."""
        self._follow(whole)
        stretch = self._timeline.latest(_LEAST_TRIALS)
        if stretch is None or not stretch.start:
            return None
        return self._point(_Key(stretch.start, stretch.stop, is_window=True), whole)

    def curves(self, whole: RunEstimate, start: int, stop: int, *, steady_until: float) -> Curves:
        """Return the curves for a range of trials. A backlog is worked off over several calls.

        No beginning reaches past ``steady_until``, where an alarm has voided the bound.
        """
        self._follow(whole)
        least = min(_LEAST_TRIALS, 1 << max((stop - start).bit_length() - 3, 0))
        windows = [
            _Key(each.start, each.stop, is_window=True)
            for each in self._timeline.windows(_WINDOWS, start=start, stop=stop, least=least)
        ]
        beginnings = [
            _Key(0, each.stop, is_window=False)
            for each in self._timeline.beginnings(_BEGINNINGS)
            if each.stop <= steady_until
        ]
        deadline, steps = time.monotonic() + _BUDGET_S, 0
        for key in (*windows, *beginnings):
            # A live run adds two stretches each time, so a backlog needs three steps to shrink.
            while key not in self._known and (steps < 3 or time.monotonic() < deadline):
                self._point(key, whole)
                steps += 1
        known = [
            tuple(self._remembered(key) for key in curve if key in self._known)
            for curve in (windows, beginnings)
        ]
        complete = sum(map(len, known)) == len(windows) + len(beginnings)
        return Curves(windows=known[0], beginnings=known[1], complete=complete)

    def _follow(self, whole: RunEstimate) -> None:
        """Forget every estimate when the whole has something new to pass on."""
        if (inherited := self._timeline.inherited(whole)) != self._inherited:
            self._inherited = inherited
            self._known.clear()

    def _point(self, key: _Key, whole: RunEstimate) -> Point | None:
        """Return None while a long window has rows left to read."""
        if key not in self._known:
            timeline, stretch = self._timeline, self._timeline.between(key.start, key.stop)
            if not key.is_window:
                result = timeline.estimate_beginning(stretch, whole)
            elif window := timeline.count(stretch, _ROWS_AT_ONCE):
                result = timeline.estimate(window, whole)
            else:
                return None
            judged = verdict(result)
            self._known[key] = Point(
                stretch=stretch,
                fidelity=judged.claim("state"),
                void=judged.why("state"),
                value=result.q[0] if result.q else None,
            )
            if len(self._known) > _KEPT:
                self._known.popitem(last=False)
        return self._remembered(key)

    def _remembered(self, key: _Key) -> Point:
        self._known.move_to_end(key)
        return self._known[key]
