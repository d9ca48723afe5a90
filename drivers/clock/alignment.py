"""Which of the two nodes' waiting rows were made at about the same moment."""

import math
from dataclasses import dataclass

import numpy as np

from ..tags.blocks import Times
from .tracker import ClockTracker

Both = tuple[Times, Times]
"""Alice's and Bob's times, each in the order of arrival."""

Place = tuple[int, int]
"""A number of Alice's rows, and one of Bob's."""

FIRST_TRY_ROWS = 64

_TELLING_ROWS = 5
_JUMP_SHARE = 0.25  # of a stretch; the search for a peak reaches across any smaller jump


@dataclass(eq=False)
class Guess:
    """One way to line up the nodes' rows, and how far the search along it has come.

    Attributes:
        clock: What lines them up. Without one, the rows at ``start`` are taken as simultaneous.
        start: The rows before it were searched in vain.
        kept: The start before that. The source may have come on there, too briefly to show.
        rows: The length of the next stretch to try.
        misses: How many whole stretches had no peak.
        ambiguous_at: The length of the latest stretch whose peak was of no use, or 0.
        peak_ahead: Whether a leap has found that the source comes on again.
    """

    clock: ClockTracker | None
    start: Place = (0, 0)
    kept: Place = (0, 0)
    rows: int = FIRST_TRY_ROWS
    misses: int = 0
    ambiguous_at: int = 0
    peak_ahead: bool = False
    exhausted: bool = False

    def heads(self, times: Both) -> Place:
        """Return where its next stretch begins."""
        if self.clock is None:
            return self.start
        return _add(self.start, _rows_before_the_other(rows_from(times, self.start), self.clock))

    def move(self, heads: Place, moves: Place) -> None:
        """Go on after a stretch that began at ``heads`` has shown no peak."""
        self.kept, self.start = heads, _add(heads, moves)
        self.misses += 1

    def skip(self, heads: Place, moves: Place) -> None:
        """Begin the next stretch later, and give up no row for it."""
        self.start = _add(heads, moves)

    def forget(self, taken: Place) -> None:
        """Take note that so many rows have left the backlogs."""
        self.start, self.kept = _less(self.start, taken), _less(self.kept, taken)


def rows_from(times: Both, place: Place) -> Both:
    return times[0][place[0] :], times[1][place[1] :]


def start_of(times: Times) -> int:
    """Return the time at which these rows begin, even if one or two of them are wild."""
    first = np.sort(times[:_TELLING_ROWS])
    return int(first[len(first) // 2])


def span_of(times: Times) -> int:
    return int(times[-1]) - start_of(times) if len(times) else 0


def moved_on(times: Both, rows: int, most_ps: float = math.inf) -> tuple[Place, bool]:
    """Pass the same length of time at both nodes, and at most so many rows at either.

    The move ends early at a jump in one node's times, which may be a silence or a step of its
    clock. Return the rows that were passed, and whether it ended so.
    """
    runs = [_up_to_a_jump(each[: rows + 1]) for each in times]
    spans = [span_of(run) for run, _ in runs]
    shorter = spans.index(min(spans))
    span_ps = int(min(spans[shorter], most_ps))
    moves = [_count_below(run, start_of(run) + span_ps) for run, _ in runs]
    jumped = False
    if span_ps == spans[shorter]:
        run, jumped = runs[shorter]
        moves[shorter] = len(run)
    return (moves[0], moves[1]), jumped


def past_a_lone_jump(times: Both, rows: int) -> Place | None:
    """Return the rows before a jump that only one node's times make within so many rows."""
    jumps = [_up_to_a_jump(each[:rows])[1] for each in times]
    if sum(jumps) != 1:
        return None
    moves, jumped = moved_on(times, rows - 1)
    return moves if jumped else None


def _rows_before_the_other(times: Both, clock: ClockTracker) -> Place:
    """Count the rows that one node made, by this clock, before the other's first."""
    alice, bob = times
    if not len(alice) or not len(bob):
        return 0, 0
    alice_ps, bob_ps = start_of(alice), start_of(bob)
    lead_ps = bob_ps - clock.offset_ps(bob_ps) - alice_ps
    if lead_ps >= 0:
        return _count_below(alice, alice_ps + lead_ps), 0
    return 0, _count_below(bob, bob_ps - lead_ps)


def _up_to_a_jump(times: Times) -> tuple[Times, bool]:
    steps = np.abs(np.diff(times).astype(np.float64))
    jumps = np.flatnonzero(steps > _JUMP_SHARE * steps.sum())
    return (times[: jumps[0] + 1], True) if len(jumps) else (times, False)


def _count_below(times: Times, limit_ps: int) -> int:
    """Count the rows before the times reach a limit, and stay there: one row may be wild."""
    reached = np.append(times >= limit_ps, [True, True])
    return int((reached[:-1] & reached[1:]).argmax())


def _add(one: Place, other: Place) -> Place:
    return one[0] + other[0], one[1] + other[1]


def _less(one: Place, other: Place) -> Place:
    return max(one[0] - other[0], 0), max(one[1] - other[1], 0)
