"""Something that the data have shown. ``results/alarms.py`` says what follows from each code."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

from .time_units import time_unit

_IN_SECONDS_BELOW = 3.0


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """A reason to doubt the estimate.

    Attributes:
        triplet: How many trials had come when it was raised.
        began: How many had come when the trouble began, where that is known.
        id, time_s: The id of the trial there, and its time in seconds into the data.
        before, after: For a change of the source, about what the fidelity was on each side of it,
            where that is known. They have no bounds. In a result, they are of the latest change.
    """

    code: str
    message: str
    triplet: int | None = None
    began: int | None = None
    id: int | None = None
    time_s: float | None = None
    before: float | None = None
    after: float | None = None

    def at(self, *, id: int, time_s: float | None = None) -> Self:
        """Return the alarm with its place in the data, which the estimator does not know."""
        if self.id is not None:
            return self
        verb = "was raised" if self.began is None else "began"
        time = ""
        if time_s is not None:
            time = f", {time_unit(max(time_s, _IN_SECONDS_BELOW)).place(time_s)}"
        return replace(
            self, message=f"{self.message} It {verb} near id {id:,}{time}.", id=id, time_s=time_s
        )

    def to_dict(self) -> dict[str, Any]:
        names = "code", "message", "triplet", "began", "id", "time_s", "before", "after"
        return {name: getattr(self, name) for name in names}


def one_of_each_code(*groups: Iterable[Alarm]) -> tuple[Alarm, ...]:
    """Join groups of alarms, and keep the first of each code."""
    by_code: dict[str, Alarm] = {}
    for group in groups:
        for alarm in group:
            by_code.setdefault(alarm.code, alarm)
    return tuple(by_code.values())
