"""Compares an estimate with direct XX, YY and ZZ measurements, which see the signs it cannot."""

from dataclasses import dataclass

from scipy import special

from distimator.core import InputError

from .model.apparatus import correlations
from .result import Alarm, Estimate
from .triplets import BELL_STATES, bell_index

_FLIPS = {"ZZ": (2, 3), "XX": (1, 3), "YY": (1, 2)}  # the Pauli errors that turn each sign


@dataclass(frozen=True, kw_only=True)
class DirectCheck:
    """One correlation, such as ⟨XX⟩: its measured interval, and the one the estimate predicts."""

    basis: str
    measured: float
    measured_low: float
    measured_high: float
    predicted_low: float
    predicted_high: float

    @property
    def agrees(self) -> bool:
        return self.measured_low <= self.predicted_high and self.predicted_low <= self.measured_high


def compare_direct(
    result: Estimate,
    *,
    xx: tuple[int, int] | None = None,
    yy: tuple[int, int] | None = None,
    zz: tuple[int, int] | None = None,
) -> tuple[list[DirectCheck], list[Alarm]]:
    """Check counts of (equal, different) outcomes, from pairs heralded as the target.

    A right estimate is contradicted with probability at most twice its ``delta``.
    """
    target = bell_index(result.target)
    z_sign, x_sign = (-1 if target & 2 else 1), (-1 if target & 1 else 1)
    bases = {"ZZ": (zz, z_sign), "XX": (xx, x_sign), "YY": (yy, -z_sign * x_sign)}
    centres = correlations(result.q or (0.25,) * 4)
    # A failed `paper` estimate has delta 1, which would make any noise look like a wrong sign.
    tail = (result.delta if result.delta < 1 else 0.01) / 6
    checks, flipped = [], {}
    for (basis, (counts, sign)), centre in zip(bases.items(), centres, strict=True):
        if counts is None:
            continue
        equal, different = counts
        if min(counts) < 0 or not sum(counts):
            raise InputError(f"the {basis} counts are (equal, different), not both 0, got {counts}")
        low = 2 * _lowest(equal, different, tail) - 1
        high = 1 - 2 * _lowest(different, equal, tail)
        checks.append(
            DirectCheck(
                basis=basis,
                measured=(equal - different) / sum(counts),
                measured_low=low,
                measured_high=high,
                predicted_low=max(sign * centre - 2 * result.epsilon, -1),
                predicted_high=min(sign * centre + 2 * result.epsilon, 1),
            )
        )
        if low > 0 or high < 0:
            flipped[basis] = sign * low < 0
    return checks, _alarms(checks, flipped, target)


def _lowest(successes: int, failures: int, tail: float) -> float:
    return float(special.betaincinv(successes, failures + 1, tail)) if successes else 0.0


def _alarms(checks: list[DirectCheck], flipped: dict[str, bool], target: int) -> list[Alarm]:
    if any(flipped.values()):
        error = min((1, 2, 3), key=lambda e: sum((e in _FLIPS[b]) != f for b, f in flipped.items()))
        state = BELL_STATES[target ^ error]
        wrong = " and ".join(basis for basis, is_flipped in flipped.items() if is_flipped)
        message = (
            f"The direct {wrong} counts have the wrong sign for {BELL_STATES[target]}. "
            f"They fit a {state} source; try --target {state}."
        )
        return [Alarm(code="wrong_target", message=message)]
    if differing := [check.basis for check in checks if not check.agrees]:
        message = (
            f"The direct {' and '.join(differing)} counts contradict the estimate. Check the "
            "noise settings, and whether readout errors have weakened the direct correlations."
        )
        return [Alarm(code="direct_mismatch", message=message)]
    return []
