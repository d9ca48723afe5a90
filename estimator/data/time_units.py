"""The unit in which a plot's axis and an alarm give a time."""

import re
from typing import NamedTuple

_PLACE = re.compile(r"[\d,.]+ \w+ into the data(?=\.$)")


class TimeUnit(NamedTuple):
    name: str
    seconds: float

    def place(self, seconds: float) -> str:
        """Say where an alarm lies, to a tenth of a second or a hundredth of a larger unit."""
        value = seconds / self.seconds
        places = 1 if self.seconds <= 1 else 2
        return f"{value:,.{places if value >= 1 else 3}f} {self.name} into the data"

    def restated(self, message: str, seconds: float | None) -> str:
        """Return an alarm's message with its :meth:`place` in this unit, that of an axis."""
        return message if seconds is None else _PLACE.sub(self.place(seconds), message)


_UNITS = (
    TimeUnit("days", 86400.0),
    TimeUnit("h", 3600.0),
    TimeUnit("min", 60.0),
    TimeUnit("s", 1.0),
    TimeUnit("ms", 1e-3),
    TimeUnit("µs", 1e-6),
)


def time_unit(seconds: float) -> TimeUnit:
    """Return the unit for an axis of this length."""
    return next((unit for unit in _UNITS if seconds >= 3 * unit.seconds), _UNITS[-1])
