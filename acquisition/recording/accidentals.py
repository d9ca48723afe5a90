"""Counts the stored triplets that are expected by chance, and says when their share changes."""

import math

from distimator.storage import Progress

# How far the running count may stray from a straight line between two marks.
_LEAST_ROOM = 2.0  # triplets
_SIGMAS = 5


class AccidentalsBook:
    """The file marks the running count only where it bends, so a steady run needs few events.

    Attributes:
        stored: How many of all the stored triplets are expected by chance.
    """

    def __init__(self, progress: Progress) -> None:
        share = progress.accidental_share or 0.0
        self.stored = progress.by_chance or share * progress.stored
        self._counted_trials = progress.tally.trials
        self._counted = share * self._counted_trials
        self.mark()
        self._resumed = progress.stored > 0  # the line of the session before is not known

    @property
    def counted_share(self) -> float:
        return min(self._counted / max(self._counted_trials, 1), 1.0)

    def mark(self) -> float:
        """Begin a new straight line here, and return the count for the event that says so."""
        self._trials_since, self._since = 0, 0.0
        self._least_share, self._most_share = -math.inf, math.inf
        self._resumed = False
        return self.stored

    def would_bend(self, trials: int, share: float) -> bool:
        """Whether a line from the last mark to these trials' end would miss a count on the way."""
        mean_share = (self._since + share * trials) / (self._trials_since + trials)
        return self._resumed or not self._least_share <= mean_share <= self._most_share

    def add(self, trials: int, share: float, *, excluded: bool) -> None:
        self.stored += share * trials
        if not excluded:
            self._counted_trials += trials
            self._counted += share * trials
        self._trials_since += trials
        self._since += share * trials
        # The time that n trials take, and with it the count, scatters by about 1/√n.
        room = _LEAST_ROOM + _SIGMAS * self._since / math.sqrt(self._trials_since)
        self._least_share = max(self._least_share, (self._since - room) / self._trials_since)
        self._most_share = min(self._most_share, (self._since + room) / self._trials_since)
