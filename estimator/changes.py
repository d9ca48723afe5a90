"""Says what each change of the source did to the fidelity, in the words of the alarm ``drift``.

The data chose where a change is placed, and the first trials after it are those that raised the
alarm. So these fidelities are approximate, and have no bounds.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from .data.alarm import Alarm
from .results.claims import state_behind
from .results.estimate import verdict
from .results.settings import Settings
from .results.verdict import steady_fidelity
from .stream.sorting import Stratified
from .tally import Tally
from .totals import Totals

_CLEAR = 3.0  # standard errors; a smaller move is given no direction
_FEW_TRIALS = 500
_ADVICE = "Check the source and its locks."


class _Fit(NamedTuple):
    fidelity: float
    standard_error: float


@dataclass(frozen=True)
class Plateau:
    """The trials between two changes. They are fitted only when their fidelity is wanted."""

    totals: Totals
    settings: Settings

    @property
    def trials(self) -> int:
        return self.totals.histogram.trials

    @cached_property
    def fit(self) -> _Fit | None:
        """The input pairs' fidelity, before any memory noise, unless it is void or not fixed."""
        (histogram, strata), noise = self.totals, self.settings.noise
        tally = Tally(
            histogram=histogram,
            target=self.settings.target,
            stratified=Stratified(noise=noise, whole=strata) if strata else None,
            only_kept=self.settings.only_kept,
        )
        result = tally.estimate(method="exact", noise=noise)
        claim = steady_fidelity(verdict(result))
        if claim is None or claim.value is None:
            return None
        _, standard_error = state_behind(result, claim)
        return _Fit(claim.value, standard_error or 0.0)


@dataclass(frozen=True, kw_only=True)
class Change:
    """One change of the coincidence rates.

    Attributes:
        number: The first change has 1.
        began, noticed: The number of trials at the change, and at its alarm.
    """

    number: int
    began: int
    noticed: int
    before: Plateau
    after: Plateau

    def alarm(self) -> Alarm:
        """Return the alarm of this change alone."""
        message = "The coincidence rates changed" + (" again" if self.number > 1 else "")
        message += f": {self.effect}." if self.effect else "."
        if self.direction != "rose":
            message += f" {_ADVICE}"
        return _alarm(message, self, self)

    @property
    def direction(self) -> Literal["rose", "fell"] | None:
        """Which way the fidelity moved, if by more than three standard errors of the difference.

        That error is σ √(1/n₁ + 1/n₂), where σ is the better plateau's error for one trial. The
        worse one's own will not do: it grows without limit as a correlation vanishes, which is
        just what a lost lock does.
        """
        before, after = self.before.fit, self.after.fit
        if not (before and after):
            return None
        has_risen = after.fidelity > before.fidelity
        better, its_trials = (
            (after, self.after.trials) if has_risen else (before, self.before.trials)
        )
        sigma = better.standard_error * math.sqrt(its_trials)
        error = sigma * math.sqrt(1 / self.before.trials + 1 / self.after.trials)
        if abs(after.fidelity - before.fidelity) <= _CLEAR * error:
            return None
        return "rose" if has_risen else "fell"

    @property
    def effect(self) -> str:
        """What the fidelity did, in words, or "" if neither side gives one."""
        before, after = self.before.fit, self.after.fit
        if not (before or after):
            return ""
        is_close = before and after and abs(after.fidelity - before.fidelity) < 0.05
        places = 3 if is_close else 2
        old, new = _about(before, places), _about(after, places)
        if after and self.after.trials < _FEW_TRIALS:
            new += f" (from only {self.after.trials} trials)"
        if not (before and after):
            return f"the fidelity was {old} before, and {new} after"
        if self.direction:
            return f"the fidelity {self.direction} from {old} to {new}"
        return f"the fidelity went from {old} to {new}, which is no clear rise or fall"


def alarm_of_all(first: Change, last: Change) -> Alarm:
    """Return the one alarm that a result has, however often the source changed."""
    if last is first:
        return first.alarm()
    story = f"The coincidence rates changed {last.number:,} times. {_ADVICE}"
    story += f" The last time was after {last.began:,} counted trials"
    story += f": {last.effect}." if last.effect else "."
    # The first comes last, because the place that is added to the message is its own.
    story += f" The first time, {first.effect or 'the fidelity was unknown'}."
    return _alarm(story, first, last)


def _alarm(message: str, first: Change, last: Change) -> Alarm:
    before, after = (fit and round(fit.fidelity, 4) for fit in (last.before.fit, last.after.fit))
    return Alarm(
        code="drift",
        message=message,
        triplet=last.noticed,
        began=first.began,
        before=before,
        after=after,
    )


def _about(fit: _Fit | None, places: int) -> str:
    return f"about {fit.fidelity:.{places}f}" if fit else "unknown"
