"""Says what each change of the source did to the fidelity, in the words of the alarm ``drift``.

The data chose where a change is placed, and the first trials after it are those that raised the
alarm. So these fidelities are approximate, and have no bounds.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from .data.alarm import Alarm
from .results.estimate import verdict
from .results.settings import Settings
from .stream.sorting import Stratified
from .tally import Tally
from .totals import Totals

_CLEAR = 3.0  # standard errors; a smaller move is given no direction
_FEW_TRIALS = 500
_ADVICE = "Check the source and its locks."
_ROSE, _FELL = "the fidelity rose", "the fidelity fell"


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
        judged = verdict(result)
        measured = judged.claim("measured_input")
        if judged.holds("state") and result.q:
            return _Fit(result.q[0], result.standard_error or 0.0)
        direct = result.measured.input
        if measured and not measured.after_memory and direct and direct.q:
            return _Fit(direct.q[0], direct.standard_error or 0.0)
        return None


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
        again = " again" if self.number > 1 else ""
        effect = f": {self.effect}" if self.effect else ""
        advice = "" if self.effect.startswith(_ROSE) else f" {_ADVICE}"
        return _alarm(f"The coincidence rates changed{again}{effect}.{advice}", self, self)

    @property
    def effect(self) -> str:
        """What the fidelity did, or "" if neither side gives one."""
        before, after = self.before.fit, self.after.fit
        if not (before or after):
            return ""
        is_close = before and after and abs(after.fidelity - before.fidelity) < 0.05
        old, new = (
            f"about {fit.fidelity:.{3 if is_close else 2}f}" if fit else "unknown"
            for fit in (before, after)
        )
        if after and self.after.trials < _FEW_TRIALS:
            new += f" (from only {self.after.trials} trials)"
        if not (before and after):
            return f"the fidelity was {old} before, and {new} after"
        if abs(after.fidelity - before.fidelity) <= _CLEAR * self._chance_move(before, after):
            return f"the fidelity went from {old} to {new}, which is no clear rise or fall"
        return f"{_ROSE if after.fidelity > before.fidelity else _FELL} from {old} to {new}"

    def _chance_move(self, before: _Fit, after: _Fit) -> float:
        """Return the standard error that the move would have, if both sides were the better one.

        The worse side's own error will not do: it grows without limit as a correlation vanishes,
        which is just what a lost lock does.
        """
        fit, side = max((before, self.before), (after, self.after), key=lambda each: each[0])
        of_one_trial = fit.standard_error * math.sqrt(side.trials)
        return of_one_trial * math.sqrt(1 / self.before.trials + 1 / self.after.trials)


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
