"""Read-only parameters that show what an instrument has seen, and never touch its rows."""

import time
from collections import deque
from collections.abc import Callable

from qcodes.instrument import InstrumentBase
from qcodes.parameters import Parameter
from qcodes.validators import Numbers

_RATE_SPAN_S = 10.0
_RATE_RESOLUTION_S = 0.1


def add_gauge(
    instrument: InstrumentBase,
    name: str,
    label: str,
    docstring: str,
    *,
    unit: str = "",
    getter: Callable[[], float] | None = None,
) -> Parameter:
    """Add a number that users can only read. Without a getter it starts at 0; use ``cache.set``."""
    gauge = instrument.add_parameter(
        name,
        Parameter,
        label=label,
        unit=unit,
        docstring=docstring,
        vals=Numbers(),
        get_cmd=getter,
        set_cmd=False,
        max_val_age=0 if getter else None,  # a Monitor calls the getter only of an expired value
    )
    gauge.cache.set(0)
    return gauge


def own_idn(model: str) -> dict[str, str | None]:
    """Return the ``IDN`` of an instrument that has no device to ask."""
    return {"vendor": "distimator", "model": model, "serial": None, "firmware": None}


class RateMeter:
    """Events a second over the last ten seconds. It falls to 0 when they stop."""

    def __init__(self) -> None:
        self._total = 0
        self._marks: deque[tuple[float, int]] = deque(
            maxlen=round(_RATE_SPAN_S / _RATE_RESOLUTION_S) + 1
        )

    def add(self, events: int) -> None:
        self._total += events
        now = time.monotonic()
        if not self._marks or now - self._marks[-1][0] >= _RATE_RESOLUTION_S:
            self._marks.append((now, self._total))

    def rate(self) -> float:
        now = time.monotonic()
        for then, total in self._marks.copy():  # another thread may be adding
            if _RATE_RESOLUTION_S <= now - then <= _RATE_SPAN_S:
                return (self._total - total) / (now - then)
        return 0.0
