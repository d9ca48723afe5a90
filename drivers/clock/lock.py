"""Decide when the waiting rows are enough to find the clock, and when to give up."""

from dataclasses import dataclass

import numpy as np

from ..pairing.backlog import Backlog
from ..pairing.time_matching import match
from ..tags.blocks import Times
from .fit import ClockFitError, fit_clock
from .tracker import ClockTracker

_FIRST_TRY_ROWS = 64
_AMBIGUOUS_ROWS = 1 << 10
_NO_PEAK_ROWS = 1 << 14
_SLOW_ROWS, _SLOW_PS = 1 << 10, 60 * 10**12
_CATCH_UP_SPANS = 100


@dataclass(frozen=True)
class FoundClock:
    """A clock, how many of Alice's rows it was seen in, and how many rows go by for each pair."""

    clock: ClockTracker
    alice_rows: int
    rows_for_a_pair: float


class ClockLock:
    """Tries ``fit_clock`` on the oldest rows, four times as many after each miss.

    The shortest stretch that shows the peak is the best, because real clocks wander.

    Attributes:
        failure: Why the clock cannot be found, once that is settled.
        early: How many of each node's rows seem to precede the other node's first. They are the
            ones to give up when a backlog is full.
    """

    def __init__(self, window_ps: int) -> None:
        self.failure: str | None = None
        self.early = (0, 0)
        self._window_ps = window_ps
        self._rows = _FIRST_TRY_ROWS
        self._catching_up = False

    def attempt(self, alice: Backlog, bob: Backlog, *, full: bool) -> FoundClock | None:
        """Return the clock, or None for now. With ``full``, no more rows can be waited for."""
        a, b = alice.rows.time_ps, bob.rows.time_ps
        self.early = (_count_early(a, b), _count_early(b, a))
        if not len(a) or not len(b):
            return None
        # While one node is still reading its way to the other's first row, a miss proves nothing.
        behind = (self.early[0] == len(a) and not alice.ended) or (
            self.early[1] == len(b) and not bob.ended
        )
        if self._catching_up:
            if behind:
                return None
            self._rows, self._catching_up = _FIRST_TRY_ROWS, False
        while True:
            wanted = [self._rows + (0 if behind else early) for early in self.early]
            short = (len(a) < wanted[0], len(b) < wanted[1])
            waits = (short[0] and not alice.ended) or (short[1] and not bob.ended)
            if waits and (not full or max(self.early) > _SLOW_ROWS):
                return None
            try:
                return self._fit(np.sort(a[: wanted[0]]), np.sort(b[: wanted[1]]))
            except ClockFitError as error:
                if waits or all(short) or self._is_hopeless(error, a[: wanted[0]]):
                    self._catching_up = behind
                    timeless = not a.any() or not b.any()
                    why = "a node reports no time_ps; add it, or pair by id" if timeless else error
                    self.failure = None if behind else f"cannot pair by time: {why}"
                    return None
            self._rows *= 4

    def _fit(self, alice: Times, bob: Times) -> FoundClock:
        fit = fit_clock(alice, bob)
        clock = ClockTracker(alice_ps=fit.alice_ps, bob_ps=fit.bob_ps, drift=fit.drift)
        rows, partners = match(clock.to_bob(alice), bob - clock.bob_ps, self._window_ps)
        if fit.jitter_ps > self._window_ps or len(rows) < max(fit.pairs / 10, 2):
            raise ClockFitError(
                f"`window_ps` is {self._window_ps}, but it must be wider than the jitter and "
                f"narrower than the rows' spacing; try {4 * fit.jitter_ps:.0f}",
                ambiguous=True,
            )
        clock.learn(alice[rows], bob[partners])
        spacing = min(np.diff(rows).mean(), np.diff(partners).mean())
        return FoundClock(clock, int(rows[-1]) + 1, float(spacing))

    def _is_hopeless(self, error: ClockFitError, times: Times) -> bool:
        if self._rows >= (_AMBIGUOUS_ROWS if error.ambiguous else _NO_PEAK_ROWS):
            return True
        span_ps = int(times[-1]) - int(times[-min(self._rows, len(times))])
        return self._rows >= _SLOW_ROWS and span_ps > _SLOW_PS


def _count_early(times: Times, other: Times) -> int:
    if not len(times) or not len(other):
        return len(times)
    if int(other[0]) - int(times[-1]) > _CATCH_UP_SPANS * (int(times[-1]) - int(times[0])):
        return 0  # too far to be a late start: the clocks count from different moments
    return int(np.searchsorted(times, other[0]))
