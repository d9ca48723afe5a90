"""Counts the stored trials that are expected by chance, and says when their share changes."""

import math
from dataclasses import dataclass

from distimator.storage import Progress

# How far the running count may stray from a steady share's.
_LEAST_ROOM = 2.0  # trials
_SIGMAS = 5


@dataclass
class _SteadyStretch:
    """Trials since the last mark, and the shares that would explain every count along the way."""

    trials: int = 0
    by_chance: float = 0.0
    least_share: float = -math.inf
    most_share: float = math.inf

    def stays_steady(self, trials: int, share: float) -> bool:
        mean_share = (self.by_chance + share * trials) / (self.trials + trials)
        return self.least_share <= mean_share <= self.most_share

    def add(self, trials: int, share: float) -> None:
        self.trials += trials
        self.by_chance += share * trials
        # The time that n trials take, and with it the count, scatters by about 1/√n.
        room = _LEAST_ROOM + _SIGMAS * self.by_chance / math.sqrt(self.trials)
        self.least_share = max(self.least_share, (self.by_chance - room) / self.trials)
        self.most_share = min(self.most_share, (self.by_chance + room) / self.trials)


class AccidentalsBook:
    """The file marks the running count only where the share changes, so a steady run needs few.

    Attributes:
        stored: How many of all the stored trials are expected by chance.
    """

    def __init__(self, progress: Progress) -> None:
        share = progress.accidental_share or 0.0
        self.stored = progress.by_chance or share * progress.stored
        self._counted_trials = progress.tally.trials
        self._counted_by_chance = share * self._counted_trials
        self._stretch = _SteadyStretch()
        self._resumed = progress.stored > 0  # the last stretch of the session before is not known

    @property
    def counted_share(self) -> float:
        return min(self._counted_by_chance / max(self._counted_trials, 1), 1.0)

    def mark(self) -> float:
        """Begin a new steady stretch here, and return the count for the event that says so."""
        self._stretch, self._resumed = _SteadyStretch(), False
        return self.stored

    def share_changes(self, trials: int, share: float) -> bool:
        """Whether these trials need a mark before them."""
        return self._resumed or not self._stretch.stays_steady(trials, share)

    def add(self, trials: int, share: float, *, excluded: bool) -> None:
        self.stored += share * trials
        self._stretch.add(trials, share)
        if not excluded:
            self._counted_trials += trials
            self._counted_by_chance += share * trials
