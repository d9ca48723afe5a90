"""The mean state of pairs that were measured, in bases drawn at random.

It needs no steady source and no independent pairs. See "Measured pairs" in docs/proofs.md.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...circuits.catalogue import DIRECT
from ...circuits.circuit import Circuit
from ...circuits.parities import KEPT, direct_axis
from ...data.cells import Cells, Ints
from ...data.packing import UNKNOWN
from ...model.noise import Noise
from ...model.readout import Readout
from ...model.scoring import scoring
from ...model.states import NORMALS, OFFSETS, Array
from ...model.waits import timed_pairs, without_timed_waits
from .. import shares
from ..blocks import Sample, circuits_of
from ..declared import Declared, share_without
from ..intervals import MeasuredState
from ..least_squares import nearest
from ..polytope import FACES, Polytope
from . import known_chances, unknown_chances
from .scores import MeasuredScores

_USUAL_SUCCESS = 0.6
_NOT_MEASURED = -1

AxisOf = Callable[[Circuit], int]
"""Gives the basis in which a circuit measures the pair in question, as an index of (a, b, c)."""


def _axis_of_input(circuit: Circuit) -> int:
    return direct_axis(circuit) if circuit.is_direct else _NOT_MEASURED


def _axis_of_kept(circuit: Circuit) -> int:
    return _NOT_MEASURED if circuit.kept_basis is None else circuit.kept_basis


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What a measurement may rest on.

    Attributes:
        fixed_size: Whether the number of trials was fixed beforehand, so that it may tune the bets.
            Otherwise it holds at all sizes at once.
        first: The calibration that tunes the bets, if further ones may yet come.
    """

    delta: float
    declared: Declared | None = None
    fixed_size: bool = False
    first: Noise | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Readings:
    """One calibration's measurements. The first three have an entry for each cell of a histogram.

    Attributes:
        axes: The basis, as an index of (a, b, c).
        scores: Their mean is the pair's correlation in that basis, to within ``slack``.
        reach: The largest size that a score could have had.
        pairs: How many pairs they speak for, measured or not.
    """

    axes: Ints
    scores: Array
    trials: Ints
    reach: float
    slack: float
    pairs: int


@dataclass(frozen=True, kw_only=True, eq=False)
class Measurement:
    """What was measured of some pairs. ``states`` and ``state`` are None if no state fits."""

    states: Polytope | None = None
    state: MeasuredState | None = None


def measure_input(
    samples: Sequence[Sample], terms: Terms, *, before_memory: bool = False
) -> Measurement | None:
    """Measure the pairs of the direct trials as they were read, or before the memory's noise."""
    if not any(each.is_direct for each in circuits_of(samples)):
        return None
    if before_memory and any(timed_pairs(each.noise, 1) for each in samples):
        return None  # the other trials do not tell what a direct one would have waited

    def read(sample: Sample) -> Readings:
        return _direct_readings(sample, before_memory)

    chances = _chances_of_bases(terms.declared, _axis_of_input, among=None)
    return _measure(samples, read, terms, chances, _trials(samples) if terms.fixed_size else None)


def _trials(samples: Sequence[Sample]) -> int:
    return sum(each.trials for each in samples)


def _direct_readings(sample: Sample, before_memory: bool) -> Readings:
    """Score one calibration's direct trials, and bound how far its errors can move their means."""
    cells, noise = sample.cells, without_timed_waits(sample.noise)
    readout = Readout(noise)
    models = [scoring(noise, each) for each in DIRECT]
    memory_gains = np.hstack([model.gain for model in models])

    # For each basis: the gain that is divided out, and the slack before that division.
    if before_memory:
        undone = memory_gains
        slacks = np.hstack([model.slack() for model in models]) * memory_gains
    else:
        undone = np.ones(3)
        slacks = np.full(3, readout.slack(1))

    # A count of agreements lacks each node's own bit. So it also bears the error in μ_A μ_B, and
    # what asymmetric readout makes of the polarisation that relaxation leaves.
    is_direct = cells.among(each for each in cells.circuits if each.is_direct)
    if (cells.heralds[is_direct] == UNKNOWN).any():
        polarisation = np.hstack([model.leak for model in models]) * memory_gains
        slacks += readout.agreement_slack(1) + polarisation
    return _read(cells, _axis_of_input, readout, 1, undone, max(slacks / undone))


def measure_kept(samples: Sequence[Sample], circuit: Circuit, terms: Terms) -> Measurement | None:
    """Measure the pairs that one circuit kept."""

    def read(sample: Sample) -> Readings:
        cells, readout = sample.cells, Readout(sample.noise)
        passed = cells.where(cells.ran(circuit) & cells.passed)
        return _read(passed, _axis_of_kept, readout, KEPT, np.ones(3), readout.slack(KEPT))

    chances, planned = _chances_of_bases(terms.declared, _axis_of_kept, among=circuit), None
    if terms.fixed_size and terms.declared and chances.any():
        # How many trials passed depends on their bits, so it must not tune the bets.
        share = terms.declared.of_base_circuits()[circuit]
        planned = _trials(samples) * share * _USUAL_SUCCESS
    return _measure(samples, read, terms, chances, planned)


def _measure(
    samples: Sequence[Sample],
    read: Callable[[Sample], Readings],
    terms: Terms,
    chances: Array,
    planned: float | None,
) -> Measurement | None:
    """Bound the mean state of all the pairs. Return None if none was measured.

    Args:
        chances: For each basis, that a pair is measured in it. All are 0 if they are not known.
        planned: About how many pairs a run of fixed size was going to have.
    """
    readings = [read(each) for each in samples]
    axes = np.concatenate([each.axes for each in readings])
    if not len(axes):
        return None
    values, which = np.unique(np.hstack([each.scores for each in readings]), return_inverse=True)
    counts = np.zeros((3, len(values)))
    np.add.at(counts, (axes, which), np.hstack([each.trials for each in readings]))
    tuning = readings
    if terms.first is not None and [each.noise for each in samples] != [terms.first]:
        tuning = [read(Sample(samples[0].cells, terms.first))]
    scores = MeasuredScores(
        values=values,
        counts=counts,
        reach=max(each.reach for each in readings),
        limit=1 + _mean_slack(readings),
        tuned_for=(max(each.reach for each in tuning), 1 + max(each.slack for each in tuning)),
        pairs=sum(each.pairs for each in readings),
    )
    if chances.any():
        tops = known_chances.tops(scores, chances, terms.delta * shares.DECLARED, planned)
    else:
        tops = unknown_chances.tops(scores, terms.delta * share_without(terms.declared))
    if tops is None:
        return Measurement()
    states = Polytope.under(tops + _mean_slack(readings) * np.abs(FACES).sum(axis=1))
    if states is None:
        return Measurement()
    return Measurement(states=states, state=_state(scores, states))


def _state(scores: MeasuredScores, states: Polytope) -> MeasuredState:
    """Add the physical state that is nearest to the scores' means, and its standard error."""
    values, counts, sizes = scores.values, scores.counts, scores.counts.sum(axis=1)
    means = counts @ values / np.maximum(sizes, 1)
    point = nearest(means, np.diag(sizes + 1e-6), NORMALS[:4], OFFSETS[:4])
    seen, error = (sizes > 0).tolist(), None
    if all(seen):
        # The 1 is a quarter of a disagreement. Without it, a perfect sample would claim no error.
        squares = (counts * (values - means[:, None]) ** 2).sum(axis=1) + 1
        error = float(np.sqrt((squares / sizes**2).sum())) / 4
    return MeasuredState(
        **vars(states.about(point if all(seen) else None)),
        trials=int(sizes.sum()),
        correlations=states.correlations(point, seen),
        standard_error=error,
    )


def _chances_of_bases(declared: Declared | None, axis_of: AxisOf, among: Circuit | None) -> Array:
    """Return the chance of each basis, among all the trials or among those of one circuit."""
    by_axis, total = np.zeros(3), 0.0
    if declared is None or not declared.borne_out:
        return by_axis
    for circuit, chance in declared.chances.items():
        if among in (None, circuit.base):
            total += chance
            if axis_of(circuit) != _NOT_MEASURED:
                by_axis[axis_of(circuit)] += chance
    return by_axis / total if total else by_axis


def _mean_slack(readings: Sequence[Readings]) -> float:
    """Bound the calibrations' effect on a mean, so that each costs only its own share of pairs.

    Bases drawn at random weight a calibration by all its pairs, and bases in any order by its
    trials in each basis. The larger of the two serves both.
    """
    slacks = [each.slack for each in readings]
    weightings = [[each.pairs for each in readings]]
    for axis in range(3):
        weightings.append([int(each.trials[each.axes == axis].sum()) for each in readings])
    return max(float(np.average(slacks, weights=each)) for each in weightings if any(each))


def _read(
    cells: Cells, axis_of: AxisOf, readout: Readout, mask: int, gains: Array, slack: float
) -> Readings:
    axes = cells.by_circuit({each: axis_of(each) for each in cells.circuits})
    measured, axes = cells.where(axes != _NOT_MEASURED), axes[axes != _NOT_MEASURED]
    return Readings(
        axes=axes,
        scores=readout.scores(measured, mask) / gains[axes],
        trials=measured.trials,
        reach=readout.reach(mask) / gains.min(),
        slack=slack,
        pairs=int(cells.trials.sum()),
    )
