"""When a live view makes a new estimate, and how many more trials that says are needed."""

import contextlib
import math
import time
from collections.abc import Callable

from distimator.core import InputError
from distimator.estimator import findings, plan, settings_of
from distimator.storage import Progress, RunEstimate

USUAL_POWER = 2.0
_POWERS = (1.0, 3.0)
_FIRST_PLAN = 50  # trials
# A few more trials hardly move the estimate, and making it is most of a slow run's work.
_FEW_TRIPLETS = 100
_USUAL_REST, _SLOW_REST = (0.9, 10), (4.9, 150)  # seconds, and multiples of an estimate's cost


def growth_needed(result: RunEstimate, precision: float, power: float) -> float:
    """Return the factor by which the number of trials must grow."""
    room = max(precision - result.epsilon_systematic, 1e-15)
    return float((max(result.epsilon_statistical, 1e-15) / room) ** power)


class PacedEstimate:
    """Keeps one run's estimate fresh enough to look at, for a small share of a processor.

    Attributes:
        power: For :func:`growth_needed`. It is fitted to a plan each time the run has doubled.
    """

    result: RunEstimate

    def __init__(self) -> None:
        self.power, self._plan_due = USUAL_POWER, _FIRST_PLAN
        self._shown: Progress | None = None
        self._made_at = self._cost_s = 0.0

    def follow(
        self, progress: Progress, estimate: Callable[[], RunEstimate], precision: float
    ) -> None:
        if time.monotonic() - self._made_at < self._rest_s(progress):
            return
        began_s = time.thread_time()
        self.result = estimate()
        findings(self.result)  # which works out the error budget, as a part of the cost
        self._cost_s = time.thread_time() - began_s
        self._shown, self._made_at = progress, time.monotonic()
        if not progress.ended and self.result.triplets >= self._plan_due:
            self._plan(self.result, precision)

    def _rest_s(self, latest: Progress) -> float:
        shown = self._shown
        if not shown or (latest.tally.alarms, latest.ended) != (shown.tally.alarms, shown.ended):
            return -math.inf
        added = latest.tally.trials - shown.tally.trials
        if not added or not shown.tally.trials:
            return -math.inf if added else math.inf
        least_s, costs = _SLOW_REST if added <= _FEW_TRIPLETS else _USUAL_REST
        return max(least_s, costs * self._cost_s)

    def _plan(self, result: RunEstimate, precision: float) -> None:
        ratio = growth_needed(result, precision, 1)
        if ratio < 1.1 or not (result.q and result.bound_valid):
            return
        self._plan_due = 2 * result.triplets
        with contextlib.suppress(InputError):  # out of reach, as the views say by themselves
            needed = plan(
                result.q,
                precision=precision,
                method="anytime",
                delta=result.delta,
                noise=result.noise,
                circuits=result.circuits,
                define=settings_of(result).define,
                declared=settings_of(result).circuits is not None,
                open_ended=result.tally.precision != precision,
            )
            power = math.log(needed.triplets / result.triplets) / math.log(ratio)
            self.power = min(max(power, _POWERS[0]), _POWERS[1])
