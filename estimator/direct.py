"""Direct XX, YY and ZZ counts that were taken apart from a result's data.

They join its evidence as direct trials, so they get the verdict that the same rows would.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from distimator.core import InputError

from .circuits.catalogue import DIRECT
from .circuits.parities import target_flips
from .data.alarm import Alarm
from .data.cells import side_by_side
from .data.counts import direct_counts
from .data.histogram import Histogram
from .data.packing import UNKNOWN
from .data.statistics import chance_of_equal_rates, clopper_pearson
from .data.triplets import bell_index
from .inference.average import DIRECT_DIFFERS
from .inference.conclusion import conclude
from .model.apparatus import EITHER_KIND, Apparatus, highest, lowest
from .model.noise import Noise
from .model.readout import Readout
from .model.states import CORRELATIONS, correlations
from .model.waits import timed_pairs
from .results import alarms
from .results.alarms import About
from .results.estimate import Estimate
from .results.quantities import evidence_of, settings_of
from .stream.schedule import INPUT
from .stream.signs import joined_signs, named_signs, shown_signs, wrong_target

DirectCounts = Mapping[str, tuple[int, int]]
"""The (equal, different) outcomes, by ``"xx"``, ``"yy"`` or ``"zz"``."""

_UNLIKE_OWN_TRIALS = Alarm(
    code="direct_mismatch",
    message="The direct counts differ by more than chance from these data's own direct trials, and "
    "were not added to them. Check that both have one source, target and sign convention.",
)
_OF_THE_STATE = (
    *("status", "q", "q_low", "q_high", "epsilon", "epsilon_systematic", "correlations"),
    *("distilled", "gain", "hashing_yield", "best_circuit", "products"),
)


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

    Returns:
        Each basis beside what the estimate predicts for it, with its noise; and the alarms, if the
        counts contradict the estimate or a sign that it assumes.

    >>> from distimator.estimator import Counts, estimate
    >>> result = estimate(Counts(both=7108, z_only=452, x_only=1590, neither=850))
    >>> checks, raised = compare_direct(result, xx=(70, 930))
    >>> checks[0].agrees, raised[0].code
    (False, 'wrong_target')
    """
    counts = direct_counts(xx=xx, yy=yy, zz=zz)
    joint, checks = with_direct(result, counts), direct_checks(result, counts)
    signs = evidence_of(joint).signs
    if any(signs.get(axes) for axes in named_signs(result.assumed_positive)):
        return checks, [wrong_target(signs, result.target)]
    faults = alarms.about(joint.warnings, About.SIGN, About.MODEL, About.DOUBT)
    if all(check.agrees for check in checks):
        faults = [each for each in faults if each not in result.warnings]
    return checks, faults


def with_direct(result: Estimate, counts: DirectCounts) -> Estimate:
    """Conclude anew, with these direct counts beside the result's own data."""
    evidence, settings = evidence_of(result), settings_of(result)
    if counts and settings.only_kept:
        raise InputError("`only_kept` gives the kept pair alone; analyze the direct counts apart")
    if counts and (evidence.calibration is None or timed_pairs(evidence.calibration, 1)):
        raise InputError(
            "direct counts are corrected with the noise settings, and these differ from trial to "
            "trial; analyze the counts with the trials of their own calibration"
        )
    own, beside = result.histogram, Histogram.of_direct(**_not_among(result.histogram, counts))
    shown = shown_signs(beside.cells(result.target).agreements(), settings.noise)
    evidence = replace(evidence, signs=joined_signs([evidence.signs, shown]))
    agreements = side_by_side([own.cells().agreements(), beside.cells().agreements()])
    if chance_of_equal_rates(*agreements) < settings.delta:
        # An average of the two would hide that they differ, so these counts stay out.
        fault = DIRECT_DIFFERS if evidence.changing else _UNLIKE_OWN_TRIALS
        evidence = replace(evidence, alarms=(*evidence.alarms, fault))
    else:
        # Where the data have an order, the counts have no place in it.
        uneven = evidence.uneven | {INPUT} if evidence.ordered and counts else evidence.uneven
        evidence = replace(evidence, beside=beside, uneven=uneven)
        if beside.trials:  # they were not drawn with the declared chances
            settings = replace(settings, circuits=None)
    joint = conclude(evidence, settings)
    if joint.q_low is not None or joint.bound_valid:
        return joint
    # No state fits both. Scripts read q whether it is void or not, so the data keep their own.
    return replace(joint, **{name: getattr(result, name) for name in _OF_THE_STATE})


def direct_checks(result: Estimate, counts: DirectCounts) -> list[DirectCheck]:
    """Set each basis beside the result's prediction. This is for the eye, and raises no alarm."""
    noise, tail = result.calibration or Noise(), settings_of(result).delta / 6
    checks = []
    for axis, name in enumerate(CORRELATIONS):
        if name not in counts:
            continue
        equal, different = counts[name]
        sign = -1 if target_flips(DIRECT[axis], bell_index(result.target)) else 1
        low, high = clopper_pearson(equal, equal + different, tail)
        read = [sign * end for end in _as_read(_interval(result, axis), noise, axis, sign)]
        check = DirectCheck(
            basis=name.upper(),
            measured=(equal - different) / (equal + different),
            measured_low=2 * low - 1,
            measured_high=2 * high - 1,
            predicted_low=max(min(read), -1),
            predicted_high=min(max(read), 1),
        )
        checks.append(check)
    return checks


def _not_among(histogram: Histogram, counts: DirectCounts) -> DirectCounts:
    """Leave out counts that are the data themselves, as when a saved result gets them again."""
    cells = histogram.cells()
    own = cells.where(cells.heralds == UNKNOWN).agreements()
    given = Histogram.of_direct(**counts).cells().agreements()
    repeated = [each for each in given if each in own and (given[each] == own[each]).all()]
    return {
        name: each
        for name, each in counts.items()
        if DIRECT[CORRELATIONS.index(name)] not in repeated
    }


def _interval(result: Estimate, axis: int) -> tuple[float, float]:
    if bounds := result.correlations.get(CORRELATIONS[axis]):
        return bounds.low, bounds.high
    centre = correlations(result.q or (0.25,) * 4)[axis]
    return max(centre - 2 * result.epsilon, -1), min(centre + 2 * result.epsilon, 1)


def _as_read(true: tuple[float, float], noise: Noise, axis: int, sign: int) -> Iterator[float]:
    """Yield ends that span what a direct trial would read, over the noise's intervals."""
    readout = Readout(noise)
    (bias_a, bias_b), (doubt_a, doubt_b) = readout.bias[0], readout.doubt[0]
    doubt = (abs(bias_a) + doubt_a) * (abs(bias_b) + doubt_b) - abs(bias_a * bias_b)
    for end in (lowest, highest):
        apparatus = Apparatus.of(noise, DIRECT[axis], kind=EITHER_KIND, value_of=end)
        pull = abs(apparatus.pulls[0]) if axis == 0 else 0.0
        for value, side in zip(true, (-1, 1), strict=True):
            yield float(
                apparatus.shrink(1) * (value + side * pull) + sign * bias_a * bias_b + side * doubt
            )
