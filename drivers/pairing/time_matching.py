"""Which rows of two sorted lists of times are partners."""

import numpy as np
from numpy.typing import NDArray

from ..clock.tracker import ClockTracker
from ..tags.blocks import Times

Indices = NDArray[np.intp]

_CONFIRMING_PAIRS = 8


def match(alice: Times, bob: Times, window_ps: int) -> tuple[Indices, Indices]:
    """Return the rows that lie within the window of each other, and of no third row."""
    first = np.searchsorted(bob, alice - window_ps)
    stop = np.searchsorted(bob, alice + window_ps, "right")
    alone = stop - first == 1
    shared = first[1:] < stop[:-1]
    alone[1:] &= ~shared
    alone[:-1] &= ~shared
    rows = np.flatnonzero(alone)
    return rows, first[rows]


def next_pairs(
    clock: ClockTracker,
    alice: Times,
    bob: Times,
    wanted: int,
    window_ps: int,
    patience: int,
    trusted: int,
) -> tuple[Indices, Indices]:
    """Return up to ``wanted`` of the first pairs, looking no further ahead than it takes.

    A pair after a drought of more than ``patience`` rows may be chance on a clock that is lost. It
    counts only if pairs come thickly again later, or among the ``trusted`` rows of the fit.
    """
    ahead = 2 * wanted + patience
    while True:
        expected = clock.to_bob(alice[: ahead + 1])
        reach_ps = max(min(int(expected[-1]) + window_ps + clock.bob_ps, 2**63 - 1), -(2**63))
        near = bob[: np.searchsorted(bob, reach_ps, "right")] - clock.bob_ps
        rows, partners = match(expected, near, window_ps)
        sure = int(np.searchsorted(rows, ahead))  # the one extra row may have a rival out of sight
        passed = np.minimum(np.diff(rows, prepend=-1), np.diff(partners, prepend=-1))
        doubtful = (passed > patience) & (rows >= trusted)
        if doubtful.any():
            total = np.cumsum(passed)
            thick = np.flatnonzero(
                total[_CONFIRMING_PAIRS:] - total[:-_CONFIRMING_PAIRS] <= patience
            )
            doubtful[: thick.max(initial=-1) + 1] = False
            sure = min([sure, *np.flatnonzero(doubtful)[:1].tolist()])
        if sure or ahead >= len(alice):
            return rows[: min(sure, wanted)], partners[: min(sure, wanted)]
        ahead *= 4


def count_unpaired(
    times: tuple[Times, Times],
    *,
    broken: tuple[bool, bool],
    ended: tuple[bool, bool],
    latest_ps: int,
    window_ps: int,
    patience: int,
    trusted: int,
) -> tuple[int, int] | None:
    """With no pair in sight, say how many rows of each node to give up; None if the clock is lost.

    Args:
        times: Each node's next ordered run, on a common clock.
        broken: Whether the node's times step back after this run.
        ended: Whether the node has no more rows to give.
        latest_ps: The time of the last pair.
        patience: How many rows of each node may go by without a pair.
        trusted: How many of Alice's rows the fit has seen. Fitting them again changes nothing.
    """

    def of(side: int, count: int) -> tuple[int, int]:
        return (0, count) if side else (count, 0)

    def before(mine: Times, time_ps: int) -> int:
        return int(np.searchsorted(mine, time_ps - window_ps))

    closed = (broken[0] or ended[0], broken[1] or ended[1])
    views = ((0, times[0], times[1]), (1, times[1], times[0]))
    if trusted > 0:
        if broken[0] != broken[1]:  # a run that breaks off may end on a wild time
            bob_ends_first = broken[1]
        else:
            bob_ends_first = closed[1] and times[1][-1] < times[0][-1]
        if bob_ends_first:
            return of(1, len(times[1]))
        return of(0, min(len(times[0]), trusted))
    for side, mine, theirs in views:
        if broken[side] and len(mine) <= patience < len(theirs):
            return of(side, len(mine))  # stray times must not hold up the rows behind them
    for side, mine, _ in views:
        late = before(mine, latest_ps)
        if late > patience:  # this node's clock has started again
            return None
        if late == len(mine) and not closed[side]:
            return 0, 0
    if min(map(len, times)) > patience:
        return None  # the source is off, a node was silent, or a clock has stepped forwards
    for side, mine, theirs in sorted(views, key=lambda view: view[1][-1]):
        all_passed = before(mine, int(theirs[-1])) == len(mine)
        if closed[side] and (all_passed or closed[1 - side]):
            return of(side, len(mine))
    return 0, 0


class OrderedRuns:
    """A node's waiting times, seen one stretch at a time in which they never step back."""

    def __init__(self, time_ps: Times) -> None:
        self.taken = 0
        self._time_ps = time_ps
        self._ends = np.append(np.flatnonzero(time_ps[1:] < time_ps[:-1]) + 1, len(time_ps))

    @property
    def run(self) -> Times:
        """The times from the oldest that is not taken up to the next step back."""
        end = min(int(np.searchsorted(self._ends, self.taken, "right")), len(self._ends) - 1)
        return self._time_ps[self.taken : self._ends[end]]

    @property
    def left(self) -> int:
        return len(self._time_ps) - self.taken
