"""How many more trials the anytime bound needs to reach a precision."""

import contextlib
import math

from distimator.core import InputError
from distimator.estimator import plan
from distimator.storage import RunEstimate

USUAL_POWER = 2.0
_POWERS = (1.0, 3.0)
_LEAST_TRIALS = 200


def growth_needed(result: RunEstimate, precision: float, power: float) -> float:
    """Return the factor by which the number of trials must grow."""
    room = max(precision - result.epsilon_systematic, 1e-15)
    return float((max(result.epsilon_statistical, 1e-15) / room) ** power)


class Forecast:
    """Fits the power in :func:`growth_needed` to a plan for the run's state, circuits and noise.

    A plan is slow, so one is made only each time the run has doubled.
    """

    def __init__(self) -> None:
        self._power, self._due = USUAL_POWER, _LEAST_TRIALS

    def power(self, result: RunEstimate, precision: float) -> float:
        ratio = growth_needed(result, precision, 1)
        if result.triplets >= self._due and ratio > 1.1 and result.q and result.bound_valid:
            self._due = 2 * result.triplets
            with contextlib.suppress(InputError):  # out of reach, as the views say by themselves
                needed = plan(
                    result.q,
                    precision=precision,
                    method="anytime",
                    delta=result.delta,
                    noise=result.noise,
                    circuits=result.circuits,
                    open_ended=result.tally.precision != precision,
                )
                power = math.log(needed.triplets / result.triplets) / math.log(ratio)
                self._power = min(max(power, _POWERS[0]), _POWERS[1])
        return self._power
