"""Says what each change of the source did to the fidelity, in the words of the alarm ``drift``.

The data chose where a change is placed, and the trials after it are those that raised the alarm. So
these fidelities are approximate, and have no bounds.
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
_ADVICE = "Check the source and its locks."


class _Reading(NamedTuple):
    fidelity: float
    error: float
    trials: int


@dataclass(frozen=True, kw_only=True)
class Change:
    """One change of the coincidence rates. Its fidelities are fitted only when they are wanted.

    Attributes:
        number: The first change has 1.
        began, noticed: The number of trials at the change, and at its alarm.
        before: The trials from the previous alarm up to the change.
        after: Those from the change up to its alarm.
    """

    number: int
    began: int
    noticed: int
    before: Totals
    after: Totals
    settings: Settings

    def alarm(self) -> Alarm:
        """Return the alarm of this change alone."""
        again = " again" if self.number > 1 else ""
        effect = f": {self.effect}" if self.effect else ""
        return self.told(f"The coincidence rates changed{again}{effect}.", began=self.began)

    def told(self, story: str, *, began: int) -> Alarm:
        before, after = (each and round(each.fidelity, 4) for each in self._readings)
        return Alarm(
            code="drift",
            message=f"{story} {_ADVICE}",
            triplet=self.noticed,
            began=began,
            before=before,
            after=after,
        )

    @property
    def effect(self) -> str:
        """What the fidelity did, or "" if neither side gives one."""
        before, after = self._readings
        if before and after:
            places = 2 if abs(after.fidelity - before.fidelity) >= 0.05 else 3
            old, new = (f"about {each.fidelity:.{places}f}" for each in (before, after))
            if not _differ(before, after):
                return f"the fidelity was {old} and then {new}, which is no clear rise or fall"
            verb = "rose" if after.fidelity > before.fidelity else "fell"
            return f"the fidelity {verb} from {old} to {new}"
        if before:
            return f"the fidelity was about {before.fidelity:.2f}, and then could not be estimated"
        if after:
            return f"the fidelity could not be estimated, and then was about {after.fidelity:.2f}"
        return ""

    @cached_property
    def _readings(self) -> tuple[_Reading | None, _Reading | None]:
        return _reading(self.before, self.settings), _reading(self.after, self.settings)


def alarm_of_all(first: Change, last: Change) -> Alarm:
    """Return the one alarm that a result has, however often the source changed."""
    if last is first:
        return first.alarm()
    story = f"The coincidence rates changed {last.number:,} times."
    if first.effect:
        story += f" The first time, {first.effect}."
    if last.effect:
        story += f" The last time, after {last.began:,} trials, {last.effect}."
    return last.told(story, began=first.began)


def _reading(totals: Totals, settings: Settings) -> _Reading | None:
    tally = Tally(
        histogram=totals.histogram,
        target=settings.target,
        stratified=Stratified(noise=settings.noise, whole=totals.strata) if totals.strata else None,
        only_kept=settings.only_kept,
    )
    result = tally.estimate(method="exact", noise=settings.noise)
    judged, direct = verdict(result), result.measured.input
    if judged.holds("state") and result.q and result.standard_error is not None:
        return _Reading(result.q[0], result.standard_error, tally.trials)
    claim = judged.claim("measured_input")
    if claim and not claim.after_memory and direct and direct.q and direct.standard_error:
        return _Reading(direct.q[0], direct.standard_error, tally.trials)
    return None


def _differ(before: _Reading, after: _Reading) -> bool:
    return abs(after.fidelity - before.fidelity) > _CLEAR * math.hypot(before.error, after.error)
