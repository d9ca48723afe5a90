"""The estimates behind the plot, a bounded number of them at each request."""

import time
from collections import OrderedDict
from dataclasses import dataclass

from distimator.estimator import Claim, verdict
from distimator.storage import Stretch, Timeline

_WINDOWS, _BEGINNINGS = 24, 12
_LEAST_TRIALS = 512  # in a window, where the data allow; fewer give a band that fills the plot
_BUDGET_S = 0.3  # on a busy computer, the plot waits so that the numbers need not
_KEPT = 1000


@dataclass(frozen=True, kw_only=True)
class Point:
    """A stretch's own fidelity, or None where no state near the target fits it."""

    stretch: Stretch
    fidelity: Claim | None


@dataclass(frozen=True, kw_only=True)
class Curves:
    """``windows`` follow each other, and each of ``beginnings`` counts from the first trial."""

    windows: tuple[Point, ...] = ()
    beginnings: tuple[Point, ...] = ()
    complete: bool = True


class Trend:
    """Remembers its estimates, so that a request makes only the new ones."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._known: OrderedDict[tuple[int, int], Point] = OrderedDict()

    def latest(self) -> Point | None:
        """Return the newest trials alone, unless they are all there are."""
        stretch = self._timeline.latest(_LEAST_TRIALS)
        return self._point(stretch) if stretch and stretch.start else None

    def curves(self, start: int, stop: int, *, steady_until: float) -> Curves:
        """Return the curves for a range of trials. A backlog is worked off over several calls.

        No beginning reaches past ``steady_until``, where an alarm has voided the bound.
        """
        least = min(_LEAST_TRIALS, 1 << max((stop - start).bit_length() - 3, 0))
        windows = self._timeline.windows(_WINDOWS, start=start, stop=stop, least=least)
        beginnings = [
            each for each in self._timeline.beginnings(_BEGINNINGS) if each.stop <= steady_until
        ]
        deadline = time.monotonic() + _BUDGET_S
        missing = [each for each in (*windows, *beginnings) if _key(each) not in self._known]
        # A live run adds two stretches each time, so three are needed for the backlog to shrink.
        for made, stretch in enumerate(missing):
            if made >= 3 and time.monotonic() > deadline:
                break
            self._point(stretch)
        known = [
            tuple(self._point(each) for each in curve if _key(each) in self._known)
            for curve in (windows, beginnings)
        ]
        complete = sum(map(len, known)) == len(windows) + len(beginnings)
        return Curves(windows=known[0], beginnings=known[1], complete=complete)

    def _point(self, stretch: Stretch) -> Point:
        key = _key(stretch)
        if key not in self._known:
            claim = verdict(self._timeline.estimate(stretch)).claim("state")
            self._known[key] = Point(stretch=stretch, fidelity=claim)
        self._known.move_to_end(key)
        if len(self._known) > _KEPT:
            self._known.popitem(last=False)
        return self._known[key]


def _key(stretch: Stretch) -> tuple[int, int]:
    return stretch.start, stretch.stop
