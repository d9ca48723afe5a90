"""The mean state of pairs that were measured, in bases drawn at random.

It needs no steady source and no independent pairs, and it holds at all sizes at once. See "Measured
pairs" in docs/proofs.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.catalogue import BASES, CIRCUITS, Circuit, circuit_number
from ..circuits.parities import KEPT
from ..data.histogram import Cells, Ints
from ..data.packing import UNKNOWN
from ..model.readout import Readout
from ..model.scoring import scoring
from ..model.states import NORMALS, OFFSETS, Array
from . import shares
from .blocks import Sample
from .forms import constrained, top
from .intervals import MeasuredState
from .least_squares import nearest
from .polytope import FACE_OFFSETS, FACES, Polytope, box_under

BLUR = 0.25
"""w: the half-width of the centres over which the wealth is averaged."""

SIGNS = -np.sign(FACES).astype(int)
"""s, for each face and basis. To bound a gauge from above, bet that it is lower."""

_PASSES = 5
_NOT_MEASURED = -1
_DIRECT_AXES = np.array([_NOT_MEASURED if each.cnots else each.turn[0] for each in CIRCUITS])
_KEPT_AXES = np.array([_NOT_MEASURED if c.kept_basis is None else c.kept_basis for c in CIRCUITS])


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
    samples: Sequence[Sample], delta: float, *, before_memory: bool = False
) -> Measurement | None:
    """Measure the pairs of the direct trials as they were read, or before the memory's noise."""
    return measure([_direct_readings(each, before_memory) for each in samples], delta)


def _direct_readings(sample: Sample, before_memory: bool) -> Readings:
    """Score one calibration's direct trials, and bound how far its errors can move their means."""
    cells, noise = sample
    readout = Readout(noise)
    models = [scoring(noise, CIRCUITS[circuit_number(f"direct-{each}")]) for each in BASES]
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
    is_direct = _DIRECT_AXES[cells.circuit] != _NOT_MEASURED
    if (cells.heralds[is_direct] == UNKNOWN).any():
        polarisation = np.hstack([model.leak for model in models]) * memory_gains
        slacks += readout.agreement_slack(0) + polarisation
    return _read(cells, _DIRECT_AXES, readout, 1, undone, max(slacks / undone))


def measure_kept(samples: Sequence[Sample], circuit: Circuit, delta: float) -> Measurement | None:
    """Measure the pairs that one circuit kept."""
    readings = []
    for cells, noise in samples:
        readout = Readout(noise)
        passed = cells.where((cells.base == circuit.number) & (cells.differs & ~KEPT == 0))
        readings.append(_read(passed, _KEPT_AXES, readout, KEPT, np.ones(3), readout.slack(KEPT)))
    return measure(readings, delta)


def measure(readings: Sequence[Readings], delta: float) -> Measurement | None:
    """Bound the mean state of all the pairs. Return None if none was measured."""
    axes = np.concatenate([each.axes for each in readings])
    if not len(axes):
        return None
    values, which = np.unique(np.hstack([each.scores for each in readings]), return_inverse=True)
    counts = np.zeros((3, len(values)))
    np.add.at(counts, (axes, which), np.hstack([each.trials for each in readings]))
    reach = max(each.reach for each in readings)
    limit = 1 + max(each.slack for each in readings)
    tops = _tops(values, counts, reach, limit, delta)
    if tops is None:
        return Measurement()
    states = Polytope.under(tops + _mean_slack(readings) * np.abs(FACES).sum(axis=1))
    if states is None:
        return Measurement()
    sizes = counts.sum(axis=1)
    means = counts @ values / np.maximum(sizes, 1)
    point = nearest(means, np.diag(sizes + 1e-6), NORMALS[:4], OFFSETS[:4])
    seen = (sizes > 0).tolist()
    state = MeasuredState(
        **vars(states.about(point if all(seen) else None)),
        trials=sum(int(each.trials.sum()) for each in readings),
        correlations=states.correlations(point, seen),
    )
    return Measurement(states=states, state=state)


def stakes_and_levels(reach: float, limit: float, delta: float) -> tuple[Array, Array]:
    """Return the ladder of stakes λ, and for each stake and face ln(1/δ′) + k ln(1 + L/w).

    Args:
        reach, limit: The largest size of a score, and L, that of its mean.
    """
    stakes = 0.95 / (reach + limit + BLUR) * 2.0 ** -np.arange(len(shares.MEASURED_STAKES))
    chances = delta * np.outer(shares.MEASURED_STAKES, shares.MEASURED_FACES)
    return stakes, np.abs(SIGNS).sum(axis=1) * np.log(1 + limit / BLUR) - np.log(chances)


def log_wealth(values: Array, counts: Array, stakes: Array, means: Array) -> Array:
    """Return Σ ½ [ln(1 + λ s (y - θ - w)) + ln(1 + λ s (y - θ + w))] over each basis's trials.

    Args:
        values, counts: The scores y, and how often each came in each basis: (m,) and (3, m).
        means: θ, of the shape (3,).

    Returns:
        The shape (3 bases, stakes, 14 faces). A bet's log wealth is the sum over the bases.
    """
    gaps = values - means[:, None, None] - np.array([-BLUR, BLUR])[:, None]  # (bases, 2, m)
    by_sign = np.zeros((3, 3, len(stakes)))  # indexed by the sign itself, and then the basis
    for sign in (1, -1):
        terms = np.log1p(sign * stakes[:, None, None, None] * gaps) * counts[:, None]
        by_sign[sign] = terms.sum(axis=3).mean(axis=2).T
    return np.array([by_sign[SIGNS[:, axis], axis].T for axis in range(3)])


def _tops(values: Array, counts: Array, reach: float, limit: float, delta: float) -> Array | None:
    """Bound each face over the means against which no bet has won, if there are any."""
    stakes, levels = stakes_and_levels(reach, limit, delta)
    box = np.array([[-limit] * 3, [limit] * 3])
    for _ in range(_PASSES):
        # The log wealth is concave in each mean, so on the box it lies above its chords.
        low, high = (log_wealth(values, counts, stakes, end) for end in box)
        at_centre = levels * (1 + 1e-6) - (low + high).sum(axis=0) / 2
        cuts = np.array([at_centre, *(low - high) / 2])
        if (top(cuts) < 0).any():
            return None
        centre, half = box.mean(axis=0), np.ptp(box, axis=0) / 2
        faces = np.array([FACE_OFFSETS + FACES @ centre, *(FACES * half).T])
        tops: Array = top(constrained(faces[:, None] + np.zeros_like(cuts), cuts)).min(axis=0)
        tops += 1e-14
        box = np.clip(box_under(tops), -limit, limit)
    return tops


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
    cells: Cells, axis_of: Ints, readout: Readout, mask: int, gains: Array, slack: float
) -> Readings:
    measured = cells.where(axis_of[cells.circuit] != _NOT_MEASURED)
    axes = axis_of[measured.circuit]
    return Readings(
        axes=axes,
        scores=readout.scores(measured, mask) / gains[axes],
        trials=measured.trials,
        reach=readout.reach(mask) / gains.min(),
        slack=slack,
        pairs=int(cells.trials.sum()),
    )
