"""What the bets of a watched run are tuned for, when its trials differ in their settings.

A bet runs from the first trial on, so it cannot depend on calibrations or waits that came later. It
is tuned for the first trial's calibration, and for the waits among the first few trials. See
"Calibrations that keep coming" in docs/proofs.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

from ..model.noise import Noise
from ..model.strata import Strata
from ..model.waits import NOT_TIMED, UNKNOWN_WAIT, without_timed_waits

PILOT_TRIALS = 256


class Expected(NamedTuple):
    """The settings at one level of waits, and their share of a circuit's trials."""

    noise: Noise
    share: float


@dataclass(frozen=True, kw_only=True)
class Pilot:
    """The first trial's ``calibration``, and its ``trials`` among the first PILOT_TRIALS.

    Until so many have come, ``trials`` is None.
    """

    calibration: Noise
    trials: Strata | None

    @property
    def awaits_trials(self) -> bool:
        """Whether the bets are only a stopgap, until the waits are known."""
        return self.trials is None and bool(self.calibration.wait_columns)

    def expected(self, pairs: int) -> list[Expected]:
        """Return the waits to expect in trials of this many pairs."""
        seen = self.trials.by_size(pairs) if self.trials else ()
        layers = [(level, layer) for level, layer in seen if NOT_TIMED < level < UNKNOWN_WAIT]
        if not layers:
            return [Expected(without_timed_waits(self.calibration), 1.0)]
        total = sum(layer.histogram.trials for _, layer in layers)
        return [
            Expected(layer.under(self.calibration, level), layer.histogram.trials / total)
            for level, layer in layers
        ]
