"""The few sums from which the mean fidelity of a drifting source is bounded. They add."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...model.noise import Noise
from ...results.estimate import Average

UNIT = 1 << 20
"""The sums are whole numbers of 1 / UNIT, so that batching cannot change them."""

CURVATURE_STAKES = 2.0 ** np.hstack([np.arange(-13, -7), np.arange(-7, 1.5, 0.5)])
_STAKES = 2.0 ** -np.arange(22)
_STAKE_SHARES = np.where(np.arange(22) < 10, 0.085, 0.15 / 12)
_CURVATURE_SHARE = 0.25  # of delta


@dataclass(frozen=True, kw_only=True)
class FloorSums:
    """What puts a floor under the summed fidelity, or under its negative.

    Attributes:
        linear: The windows' tangents at the scores seen.
        squares, worst: Of the trials' winnings at a stake of 1: the squares, and the worst loss
            that any could have had.
        curvature: The evidence against large curvature, for each stake that all windows afford.
    """

    linear: int = 0
    squares: int = 0
    worst: int = 0
    curvature: tuple[int, ...] = (0,) * len(CURVATURE_STAKES)

    def __add__(self, other: "FloorSums") -> "FloorSums":
        return FloorSums(
            linear=self.linear + other.linear,
            squares=self.squares + other.squares,
            worst=max(self.worst, other.worst),
            curvature=tuple(x + y for x, y in zip(self.curvature, other.curvature, strict=False)),
        )

    def floor(self, delta: float) -> float:
        loss = np.maximum(_STAKES * self.worst / UNIT, 1e-4)
        stakes, shares, loss = (each[loss < 1] for each in (_STAKES, _STAKE_SHARES, loss))
        bend = (-np.log1p(-loss) - loss) / loss**2  # ln(1 + x) ≥ x - bend x² for x ≥ -loss
        level = -np.log(delta * (1 - _CURVATURE_SHARE) * shares)
        chance = level / stakes + bend * stakes * (self.squares / UNIT)
        level = np.log(len(CURVATURE_STAKES) / (delta * _CURVATURE_SHARE))
        evidence = np.array(self.curvature, float) / UNIT
        curved = np.maximum(level + evidence, 0) / CURVATURE_STAKES[: len(evidence)]
        return float(self.linear / UNIT - chance.min(initial=np.inf) - curved.min(initial=np.inf))


@dataclass(frozen=True, kw_only=True)
class MeanSums:
    """Sums over the whole windows of a run.

    Attributes:
        noise: The calibration with which the trials were scored.
        circuits: The trials that count, by circuit.
        fidelity: Their windows' own estimates, summed.
        faded: Of the ``estimated`` windows, those in which a correlation could have been 0.
    """

    window: int
    noise: Noise
    circuits: tuple[tuple[str, int], ...] = ()
    fidelity: int = 0
    estimated: int = 0
    faded: int = 0
    below: FloorSums = FloorSums()
    above: FloorSums = FloorSums()

    @property
    def trials(self) -> int:
        return sum(count for _, count in self.circuits)

    def __add__(self, other: "MeanSums") -> "MeanSums":
        circuits = Counter(dict(self.circuits)) + Counter(dict(other.circuits))
        return MeanSums(
            window=max(self.window, other.window),
            noise=self.noise,
            circuits=tuple(sorted(circuits.items())),
            fidelity=self.fidelity + other.fidelity,
            estimated=self.estimated + other.estimated,
            faded=self.faded + other.faded,
            below=self.below + other.below,
            above=self.above + other.above,
        )

    def average(self, delta: float) -> Average | None:
        """Return None before the first whole window, or if no state fits."""
        if not self.trials:
            return None
        low = max(self.below.floor(delta / 2) / self.trials, 0.25)
        high = min(-self.above.floor(delta / 2) / self.trials, 1.0)
        if low > high:
            return None
        return Average(
            fidelity=min(max(self.fidelity / UNIT / self.trials, low), high),
            low=low,
            high=high,
            window=self.window,
            trials=self.trials,
            circuits=tuple(name for name, _ in self.circuits),
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "window": self.window,
            "noise": self.noise.to_dict(),
            "circuits": dict(self.circuits),
            "fidelity": self.fidelity,
            "estimated": self.estimated,
            "faded": self.faded,
            "floors": [
                [each.linear, each.squares, each.worst, *each.curvature]
                for each in (self.below, self.above)
            ],
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        below, above = (
            FloorSums(linear=linear, squares=squares, worst=worst, curvature=tuple(curvature))
            for linear, squares, worst, *curvature in saved["floors"]
        )
        return cls(
            window=saved["window"],
            noise=Noise.from_dict(saved["noise"]),
            circuits=tuple(sorted(saved["circuits"].items())),
            fidelity=saved["fidelity"],
            estimated=saved["estimated"],
            faded=saved["faded"],
            below=below,
            above=above,
        )
