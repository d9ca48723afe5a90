"""Search the waiting rows for Bob's clock, a stretch at a time, for as long as it takes."""

import operator
from dataclasses import dataclass

import numpy as np

from ..pairing.backlog import READ_AHEAD_ROWS, Backlog
from ..pairing.time_matching import match
from ..tags.blocks import Times
from .alignment import (
    FIRST_TRY_ROWS,
    Both,
    Guess,
    Place,
    moved_on,
    past_a_lone_jump,
    rows_from,
    span_of,
    start_of,
)
from .fit import ClockFitError, fit_clock, fit_quickly
from .tracker import ClockTracker

_AMBIGUOUS_ROWS = 1 << 10
_NO_PEAK_ROWS = 1 << 14
_SLOW_ROWS, _SLOW_PS = 1 << 10, 60 * 10**12
_SAME_PLACE_ROWS = 8
_LATE_START_SPANS = 100
_LONGEST_LEAP_PS = 10**12
_HURRIED_PS = 10 * 10**12  # a stretch that is shorter takes longer to search in full than to record
_THOROUGH_EVERY = 16  # stretches, in case the source comes back weak

Sides = tuple[Backlog, Backlog]


@dataclass(frozen=True)
class FoundClock:
    """A clock, how many of Alice's rows it was seen in, and how many rows go by for each pair."""

    clock: ClockTracker
    alice_rows: int
    rows_for_a_pair: float


class ClockLock:
    """Tries ``fit_clock`` on the oldest rows, four times as many after each miss.

    The shortest stretch that shows the peak is the best, because real clocks wander. If the longest
    shows none, the source is taken to be off, and the search moves on by half a stretch.

    Where one node's times jump, it was silent or its clock stepped. Both guesses are then followed,
    until one finds the peak or a backlog has no room for both.

    Args:
        clock: The one that was lost, if there was one. Otherwise the clocks are guessed to agree.
        telling_rows: So many rows should show the peak if the source is on, where that is known.

    Attributes:
        problem: Why the latest stretch showed no peak.
        settled: Whether further rows cannot help: the data have ended, or can never be paired.
    """

    def __init__(
        self, window_ps: int, clock: ClockTracker | None = None, telling_rows: int = _NO_PEAK_ROWS
    ) -> None:
        self.problem = "the nodes' rows have no time in common"
        self.settled = False
        self._window_ps, self._telling_rows = window_ps, telling_rows
        self._had_clock = clock is not None
        self._silence = Guess(clock or ClockTracker(alice_ps=0, bob_ps=0, drift=0.0))
        self._step: Guess | None = Guess(None)

    @property
    def spent(self) -> Place:
        """How many of each node's oldest rows no guess needs any longer."""
        alice, bob = zip(*(guess.kept for guess in self._guesses()), strict=True)
        return min(alice), min(bob)

    def forget(self, taken: Place) -> None:
        """Take note that so many rows have left the backlogs."""
        if self._step is None and any(map(operator.gt, taken, self._silence.kept)):
            self._step = Guess(None)  # rows leave unsearched only at a break in their times
        for guess in self._guesses():
            guess.forget(taken)

    def attempt(self, sides: Sides) -> FoundClock | None:
        """Return the clock, or None for now. Its rows are counted from ``spent`` on.

        It searches at most one whole stretch, so that the recorder can commit in between.
        """
        times = sides[0].rows.time_ps, sides[1].rows.time_ps
        while not self.settled:
            self._merge_if_alike(times)
            ready = [guess for guess in self._guesses() if _has_its_rows(guess, sides, times)]
            if not ready:
                self._make_room(sides, times)
                break
            guess = min(ready, key=lambda each: (each.misses, each.rows))
            misses = guess.misses
            if found := self._try(guess, times):
                self._silence, self._step = guess, None
                return found
            self.settled |= all(each.exhausted for each in self._guesses())
            if guess.misses > misses:
                break
        return None

    def _guesses(self) -> list[Guess]:
        return [self._step, self._silence] if self._step else [self._silence]

    def _try(self, guess: Guess, times: Both) -> FoundClock | None:
        heads = guess.heads(times)
        rest = rows_from(times, heads)
        if not all(map(len, rest)):  # a node has ended
            guess.exhausted = True
            return None
        hurried = guess.misses % _THOROUGH_EVERY > 0 and guess.rows == _NO_PEAK_ROWS
        if hurried and self._leap(guess, heads, rest):
            return None
        try:
            skipped = heads[0] - guess.kept[0]
            return self._fit(rest, guess.rows, hurried=hurried, skipped=skipped)
        except ClockFitError as error:
            self._judge(error, guess, rest)
        self._go_on(guess, heads, rest)
        return None

    def _go_on(self, guess: Guess, heads: Place, rest: Both) -> None:
        """After a stretch with no coincidence peak, choose a longer one or a later one."""
        # Only a node that has ended can be short of rows here.
        if all(len(each) < guess.rows for each in rest):
            guess.exhausted = not self._skip_a_lone_jump(guess, heads, rest)
        elif not _is_longest_stretch(rest[0][: guess.rows], guess.rows):
            self._skip_a_lone_jump(guess, heads, rest)
            guess.rows *= 4
        elif not self.settled:
            self._slide_half_a_stretch(guess, heads, rest)

    def _skip_a_lone_jump(self, guess: Guess, heads: Place, rest: Both) -> bool:
        """Start after a step or a wild time, since no longer stretch would line up what follows."""
        moves = past_a_lone_jump(rest, guess.rows)
        if moves is None:
            return False
        guess.skip(heads, moves)
        self._guess_a_step(guess, kept=guess.kept)
        return True

    def _slide_half_a_stretch(self, guess: Guess, heads: Place, rest: Both) -> None:
        """Take the source to have been off, and move on through the dark."""
        moves, jumped = moved_on(rest, guess.rows // 2)
        self._move(guess, heads, moves, rest)
        if jumped:
            self._guess_a_step(guess, kept=guess.start)
        if span_of(rest[0][: guess.rows]) >= _HURRIED_PS:
            guess.rows = FIRST_TRY_ROWS

    def _leap(self, guess: Guess, heads: Place, rest: Both) -> bool:
        """Skip a flood of background if its far end has no peak either, so as to keep up."""
        room = min(map(len, rest)) - _NO_PEAK_ROWS
        if guess.peak_ahead or room <= _NO_PEAK_ROWS:
            return False
        moves, jumped = moved_on(rest, room, _LONGEST_LEAP_PS)
        if jumped or max(moves) <= _NO_PEAK_ROWS:
            return False
        try:
            self._fit(rows_from(rest, moves), _NO_PEAK_ROWS, hurried=True)
        except ClockFitError:
            self._move(guess, heads, moves, rest)
            return True
        guess.peak_ahead = True
        return False

    def _move(self, guess: Guess, heads: Place, moves: Place, rest: Both) -> None:
        # Lining the rows up anew at each move would let a node with fewer of them creep ahead.
        guess.clock = guess.clock or self._simultaneous(rest)
        guess.move(heads, moves)

    def _guess_a_step(self, guess: Guess, *, kept: Place) -> None:
        """Take the rows as simultaneous after the jump that this guess has come to."""
        if guess is self._step:
            guess.clock = None
        elif self._step is None:
            self._step = Guess(None, start=guess.start, kept=kept)

    def _simultaneous(self, rest: Both) -> ClockTracker:
        drift = self._silence.clock.drift if self._silence.clock else 0.0
        return ClockTracker(alice_ps=start_of(rest[0]), bob_ps=start_of(rest[1]), drift=drift)

    def _judge(self, error: ClockFitError, guess: Guess, rest: Both) -> None:
        """Settle what no wait can mend. A clock that was once found proves the settings right."""
        # A stretch in which the source has only just come on can look ambiguous, but only once.
        again = error.ambiguous and guess.ambiguous_at > 0
        if error.ambiguous or guess.rows >= guess.ambiguous_at:
            guess.ambiguous_at = guess.rows if error.ambiguous else 0
        timeless = not all(each.any() for each in rest)
        self.problem = (
            "a node reports no time_ps; add it, or pair by id" if timeless else str(error)
        )
        if guess.rows >= _AMBIGUOUS_ROWS and not self._had_clock:
            self.settled = timeless or again

    def _merge_if_alike(self, times: Both) -> None:
        if self._step is None:
            return
        one, other = self._step.heads(times), self._silence.heads(times)
        # The step's guess must not be lost just because the clock cannot line anything up yet.
        known = all(len(each) > head for each, head in zip(times, other, strict=True))
        if known and max(abs(a - b) for a, b in zip(one, other, strict=True)) <= _SAME_PLACE_ROWS:
            self._step = None

    def _make_room(self, sides: Sides, times: Both) -> None:
        """Once a backlog is full, give up the guess that holds on to its oldest rows."""
        full = [
            k for k, side in enumerate(sides) if len(side) >= READ_AHEAD_ROWS and not side.ended
        ]
        if not full or not all(map(len, times)):
            return
        step, heads = self._step, self._silence.heads(times)
        if step is not None:
            if not step.misses and step.rows <= self._telling_rows:
                return  # it has not had its chance yet
            step_is_behind = any(step.start[k] < heads[k] for k in full)
            if not step_is_behind or self._counts_from_another_moment(times):
                self._take_as_step(step, times)
                return
        self._silence.start = self._silence.kept = heads
        self._step = None

    def _take_as_step(self, step: Guess, times: Both) -> None:
        rest = rows_from(times, step.start)
        if all(map(len, rest)):
            step.clock = step.clock or self._simultaneous(rest)
            self._silence, self._step = step, None

    def _counts_from_another_moment(self, times: Both) -> bool:
        """Whether a clock has started again, or is too far off for a node that started late."""
        clock = self._silence.clock
        if self._had_clock and clock:
            return start_of(times[0]) < clock.alice_ps or start_of(times[1]) < clock.bob_ps
        apart_ps = abs(start_of(times[0]) - start_of(times[1]))
        span_ps = max(map(span_of, times))
        return apart_ps > _LATE_START_SPANS * span_ps

    def _fit(self, rest: Both, rows: int, *, hurried: bool, skipped: int = 0) -> FoundClock:
        alice, bob = (np.sort(each[:rows]) for each in rest)
        is_whole = rows in (len(alice), len(bob))  # the last rows of all get a full search
        fit = fit_quickly(alice, bob) if hurried and is_whole else fit_clock(alice, bob)
        clock = ClockTracker(alice_ps=fit.alice_ps, bob_ps=fit.bob_ps, drift=fit.drift)
        paired, partners = match(clock.to_bob(alice), bob - clock.bob_ps, self._window_ps)
        if fit.jitter_ps > self._window_ps or len(paired) < max(fit.pairs / 10, 2):
            raise ClockFitError(
                f"`window_ps` is {self._window_ps}, but it must be wider than the jitter and "
                f"narrower than the rows' spacing; try {4 * fit.jitter_ps:.0f}",
                ambiguous=True,
            )
        clock.learn(alice[paired], bob[partners])
        spacing = min(np.diff(paired).mean(), np.diff(partners).mean())
        return FoundClock(clock, skipped + int(paired[-1]) + 1, float(spacing))


def _is_longest_stretch(alice: Times, rows: int) -> bool:
    return rows >= (_SLOW_ROWS if span_of(alice) > _SLOW_PS else _NO_PEAK_ROWS)


def _has_its_rows(guess: Guess, sides: Sides, times: Both) -> bool:
    if guess.exhausted:
        return False
    rest = rows_from(times, guess.heads(times))
    return all(
        len(each) >= guess.rows or side.ended for each, side in zip(rest, sides, strict=True)
    )
