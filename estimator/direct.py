"""Compares an estimate with direct XX, YY and ZZ counts that were taken apart from its data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

from .circuits.catalogue import BASES, CIRCUITS, circuit_number
from .circuits.parities import parity, target_flips
from .data.counts import direct_counts
from .data.histogram import Histogram
from .data.statistics import clopper_pearson
from .data.triplets import bell_index
from .inference.caveats import readout_assumption
from .inference.measuring import measured_input
from .model.apparatus import EITHER_KIND, Apparatus
from .model.noise import Noise
from .model.readout import Readout
from .model.states import CORRELATIONS, correlations
from .results.estimate import Alarm, Estimate
from .stream.totals import wrong_target

AnyEstimate = TypeVar("AnyEstimate", bound=Estimate)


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

    The prediction includes the noise that the estimate was given. A right estimate is contradicted
    with probability at most twice its ``delta``.
    """
    given = direct_counts(xx=xx, yy=yy, zz=zz)
    noise = result.calibration or Noise()
    # A failed `paper` estimate has delta 1, which would make any noise look like a wrong sign.
    tail = (result.delta if result.delta < 1 else 0.01) / 6
    checks, negative, unexplained = [], {}, []
    for axis, counts in enumerate(map(given.get, CORRELATIONS)):
        if counts is None:
            continue
        circuit = CIRCUITS[circuit_number(f"direct-{BASES[axis]}")]
        sign = -1 if target_flips(bell_index(result.target))[circuit.number] else 1
        low, high = (2 * end - 1 for end in clopper_pearson(counts[0], sum(counts), tail))
        true = _interval(result, axis)
        read = [sign * end for end in _as_read(true, noise, circuit.number, sign)]
        check = DirectCheck(
            basis=CORRELATIONS[axis].upper(),
            measured=(counts[0] - counts[1]) / sum(counts),
            measured_low=low,
            measured_high=high,
            predicted_low=max(min(read), -1),
            predicted_high=min(max(read), 1),
        )
        checks.append(check)
        if low > 0 or high < 0:
            negative[axis] = sign * low < 0 and not (check.agrees and true[0] < 0 and result.q)
        # Readout error that nobody has undone shrinks b by λ here, but only b² in the estimate.
        weakest = max(true[0], 0) ** (2 if axis else 3) if Readout(noise).perfect(1) else true[1]
        if not check.agrees and not weakest <= max(sign * low, sign * high) <= true[0]:
            unexplained.append(check.basis)
    return checks, list(_alarms(checks, negative, unexplained, result.target))


def with_direct(
    result: AnyEstimate,
    *,
    xx: tuple[int, int] | None = None,
    yy: tuple[int, int] | None = None,
    zz: tuple[int, int] | None = None,
) -> AnyEstimate:
    """Add what direct counts measure, and the alarms of :func:`compare_direct`."""
    cells = Histogram.of_direct(xx=xx, yy=yy, zz=zz).cells(result.target)
    noise = result.calibration or Noise()
    found = [*compare_direct(result, xx=xx, yy=yy, zz=zz)[1], *readout_assumption(cells, noise, "")]
    codes = {alarm.code for alarm in result.warnings}
    measured = result.measured.input or measured_input(cells, noise, min(result.delta, 0.5))
    contradicted = any(alarm.code in ("wrong_target", "direct_mismatch") for alarm in found)
    return replace(
        result,
        warnings=(*result.warnings, *(alarm for alarm in found if alarm.code not in codes)),
        measured=replace(result.measured, input=measured),
        average=None if contradicted else result.average,
        since_change=None if contradicted else result.since_change,
    )


def _interval(result: Estimate, axis: int) -> tuple[float, float]:
    if bounds := result.correlations.get(CORRELATIONS[axis]):
        return bounds.low, bounds.high
    centre = correlations(result.q or (0.25,) * 4)[axis]
    return max(centre - 2 * result.epsilon, -1), min(centre + 2 * result.epsilon, 1)


def _as_read(true: tuple[float, float], noise: Noise, number: int, sign: int) -> Iterator[float]:
    """Yield ends that span what a direct trial would read, over the noise's intervals."""
    ((_, axis),) = parity(CIRCUITS[number], 1).factors
    readout = Readout(noise)
    (bias_a, bias_b), (doubt_a, doubt_b) = readout.bias[0], readout.doubt[0]
    for end in (0, 1):
        apparatus = Apparatus.of(
            noise,
            CIRCUITS[number],
            kind=EITHER_KIND,
            value_of=lambda factor, end=end: factor[end],  # type: ignore[misc]
        )
        pull = abs(apparatus.pulls[0]) * (not axis)
        for value, side in zip(true, (-1, 1), strict=True):
            doubt = (abs(bias_a) + doubt_a) * (abs(bias_b) + doubt_b) - abs(bias_a * bias_b)
            yield float(
                apparatus.shrink(1) * (value + side * pull) + sign * bias_a * bias_b + side * doubt
            )


def _alarms(
    checks: list[DirectCheck], negative: dict[int, bool], unexplained: list[str], target: str
) -> Iterator[Alarm]:
    if any(negative.values()):
        yield wrong_target(negative, target)
    elif unexplained:
        yield Alarm(
            code="direct_mismatch",
            message=f"The direct {' and '.join(unexplained)} counts contradict the estimate, by "
            "more than readout error can explain. A trial's pairs may not be independent, as with "
            "an unlocked phase, or the noise settings may be wrong.",
        )
    elif weaker := [check.basis for check in checks if not check.agrees]:
        yield Alarm(
            code="direct_weaker",
            message=f"The direct {' and '.join(weaker)} counts are weaker than the estimate "
            "predicts, as readout error would make them. Give its calibration in `noise`.",
        )
