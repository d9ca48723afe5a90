"""The few sums from which the mean fidelity of a drifting source is bounded. They add."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from ...bounds import shares
from ...model.noise import Noise
from ...model.states import Array
from .groups import MEASURING
from .terms import CURVATURE_STAKES

UNIT = 1 << 20
"""The sums are whole numbers of 1 / UNIT, so that batching cannot change them."""

LINEAR_STAKES = 2.0 ** -np.arange(len(shares.LINEAR_STAKES))
"""The ladder of λ."""

_DIRECT = {circuit.name for circuit in MEASURING}


def level(delta: Array | float, free_stops: int) -> Array:
    """Return what the logarithm of the windows' wealth passes with probability at most ``delta``.

    That is ln(1/δ) for one run. In a pool, each of the ``free_stops`` may have ended its run at the
    wealth's peak, before the next run went on. See "Runs that stop freely" in docs/proofs.md.
    """
    return np.asarray(special.gammainccinv(1 + free_stops, delta))


@dataclass(frozen=True, kw_only=True)
class Average:
    """The mean fidelity over ``trials`` trials, which are steady within each ``window``.

    It is estimated from ``circuits``. A window of 1 means direct trials, which need no steadiness.
    """

    fidelity: float
    low: float
    high: float
    window: int
    trials: int
    circuits: tuple[str, ...]

    @property
    def assumes_signs(self) -> bool:
        """Whether it rests on a distillation, which cannot see a negative correlation."""
        return not _DIRECT.issuperset(self.circuits)


@dataclass(frozen=True, kw_only=True)
class FloorSums:
    """What puts a floor under Σ n F, or under its negative. ``terms.py`` has each window's share.

    Attributes:
        linear, squares, worst: The sum of the tangents and of the squares, and the worst loss.
        curvature: The sum of the curvature's terms, for each stake that all windows afford.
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

    def floor(self, delta: float, free_stops: int = 0) -> float:
        """Return a number that the sum is below with probability at most ``delta``, ever."""
        chance = self._linear_error(delta * shares.LINEAR_PART, free_stops)
        return self.linear / UNIT - chance - self._curvature(delta * shares.CURVATURE, free_stops)

    def _linear_error(self, delta: float, free_stops: int) -> float:
        """Return the least ln(1/δ′)/λ + ψ λ Σ x², over the stakes that no outcome could ruin."""
        loss = np.maximum(LINEAR_STAKES * self.worst / UNIT, 1e-4)
        safe = loss < 1
        stakes, loss = LINEAR_STAKES[safe], loss[safe]
        psi = (-np.log1p(-loss) - loss) / loss**2  # ln(1 + x) ≥ x - ψ x² for x ≥ -loss
        levels = level(delta * shares.LINEAR_STAKES[safe], free_stops)
        return float((levels / stakes + psi * stakes * self.squares / UNIT).min(initial=np.inf))

    def _curvature(self, delta: float, free_stops: int) -> float:
        """Return the least (ln(1/δ′) + Σ terms)/Γ, which bounds Σ n ⟨d, d⟩."""
        each_level = level(delta / len(CURVATURE_STAKES), free_stops)
        terms = np.array(self.curvature, float) / UNIT
        bounds = np.maximum(each_level + terms, 0) / CURVATURE_STAKES[: len(terms)]
        return float(bounds.min(initial=np.inf))


@dataclass(frozen=True, kw_only=True)
class MeanSums:
    """Sums over the whole windows of a run.

    Attributes:
        noise: The calibration with which the trials were scored.
        circuits: Those that the estimates came from.
        covered: The trials in windows that have an estimate.
        blind: The trials in windows whose circuits do not fix the fidelity.
        fidelity: The windows' own estimates, summed over the ``covered`` trials.
        faded: Of the ``estimated`` windows, those in which a correlation could have been 0 or less.
    """

    window: int
    noise: Noise
    circuits: tuple[str, ...] = ()
    covered: int = 0
    blind: int = 0
    fidelity: int = 0
    estimated: int = 0
    faded: int = 0
    below: FloorSums = FloorSums()
    above: FloorSums = FloorSums()

    def __add__(self, other: "MeanSums") -> "MeanSums":
        return MeanSums(
            window=max(self.window, other.window),
            noise=self.noise,
            circuits=tuple(sorted({*self.circuits, *other.circuits})),
            covered=self.covered + other.covered,
            blind=self.blind + other.blind,
            fidelity=self.fidelity + other.fidelity,
            estimated=self.estimated + other.estimated,
            faded=self.faded + other.faded,
            below=self.below + other.below,
            above=self.above + other.above,
        )

    def average(self, delta: float, free_stops: int = 0) -> Average | None:
        """Return None until some window has an estimate, or if no state fits."""
        if not self.covered:
            return None
        least = 0.25 if _DIRECT.isdisjoint(self.circuits) else 0.0  # as a, b, c ≥ 0
        low = max(self.below.floor(delta / 2, free_stops) / self.covered, least)
        high = min(-self.above.floor(delta / 2, free_stops) / self.covered, 1.0)
        if low > high:
            return None
        covered = Average(
            fidelity=min(max(self.fidelity / UNIT / self.covered, low), high),
            low=low,
            high=high,
            window=self.window,
            trials=self.covered,
            circuits=self.circuits,
        )
        return joined([covered], self.blind)

    def to_dict(self) -> dict[str, Any]:
        """The stored form gives ``covered`` as the sum of a number for each circuit."""
        circuits = dict.fromkeys(self.circuits, self.covered // max(len(self.circuits), 1))
        if circuits:
            circuits[self.circuits[0]] += self.covered - sum(circuits.values())
        return {
            "window": self.window,
            "noise": self.noise.to_dict(),
            "circuits": circuits,
            "blind": self.blind,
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
            circuits=tuple(sorted(saved["circuits"])),
            covered=sum(saved["circuits"].values()),
            blind=saved.get("blind", 0),
            fidelity=saved["fidelity"],
            estimated=saved["estimated"],
            faded=saved["faded"],
            below=below,
            above=above,
        )


def joined(means: list[Average], blind: int) -> Average:
    """Weight means by their trials, with ``blind`` more whose fidelity may be anything."""
    known = sum(each.trials for each in means)
    return Average(
        fidelity=sum(each.fidelity * each.trials for each in means) / known,
        low=sum(each.low * each.trials for each in means) / (known + blind),
        high=(sum(each.high * each.trials for each in means) + blind) / (known + blind),
        window=max(each.window for each in means),
        trials=known + blind,
        circuits=tuple(dict.fromkeys(name for each in means for name in each.circuits)),
    )
