"""The input and kept pairs as measured, from those trials alone."""

import numpy as np

from ..bounds.measured import measured_region
from ..bounds.polytope import Polytope
from ..circuits.catalogue import BASES, CIRCUITS, Circuit, circuit_number
from ..circuits.parities import KEPT
from ..data.histogram import Cells
from ..model.noise import Noise
from ..model.readout import Readout
from ..model.scoring import scoring
from ..model.states import CORRELATIONS, Array
from ..results.estimate import Bounded, MeasuredState

_DIRECT_AXES = np.array([c.turn[0] if c.family == "direct" else -1 for c in CIRCUITS])
_KEPT_AXES = np.array([-1 if c.kept_basis is None else c.kept_basis for c in CIRCUITS])


def measured_input(
    cells: Cells, noise: Noise, delta: float, *, before_waiting: bool = False
) -> MeasuredState | None:
    """Return the mean state of the directly measured pairs, or that before any memory noise."""
    cells = cells.where(_DIRECT_AXES[cells.circuit] >= 0)
    axes, scaling = _DIRECT_AXES[cells.circuit], None
    if before_waiting:
        models = [scoring(noise, CIRCUITS[circuit_number(f"direct-{basis}")]) for basis in BASES]
        scaling = np.hstack([m.gain for m in models]), max(m.slack()[0] for m in models)
    return _measured(cells, axes, 1, noise, delta, scaling)


def measured_kept(
    cells: Cells, circuit: Circuit, noise: Noise, delta: float
) -> MeasuredState | None:
    """Return the mean state of the pairs that one circuit kept."""
    passed = (cells.base == circuit.number) & (cells.differs & ~KEPT == 0)
    cells = cells.where(passed & (_KEPT_AXES[cells.circuit] >= 0))
    return _measured(cells, _KEPT_AXES[cells.circuit], KEPT, noise, delta)


def correlations_of(region: Polytope, point: Array, seen: list[bool]) -> dict[str, Bounded]:
    """Bound a, b and c. One that was not seen has no value, and only the limits of any state."""
    return {
        name: Bounded.about(float(point[axis]) if seen[axis] else None, *region.box[:, axis])
        for axis, name in enumerate(CORRELATIONS)
    }


def region_of(state: MeasuredState) -> Polytope | None:
    low, high = np.array([(each.low, each.high) for each in state.correlations.values()]).T / 2
    return Polytope.under(np.hstack([state.q_high, high, np.negative(state.q_low), -low]))


def _measured(
    cells: Cells,
    axes: np.ndarray,
    mask: int,
    noise: Noise,
    delta: float,
    scaling: tuple[Array, float] | None = None,
) -> MeasuredState | None:
    """``scaling`` holds a gain to undo for each axis, and the slack that is then left."""
    if not len(axes):
        return None
    readout = Readout(noise)
    gains, slack = scaling or (np.ones(3), readout.slack(mask))
    scores, reach = readout.scores(cells, mask) / gains[axes], readout.reach(mask) / gains.min()
    region, point = measured_region(
        scores, cells.trials, axes, reach=reach, slack=slack, delta=delta
    )
    if region is None:
        return None
    seen = [bool((axes == axis).any()) for axis in range(3)]
    q, low, high, epsilon = (
        region.about(point) if all(seen) else (None, *region.weight_bounds(), 1.0)
    )
    return MeasuredState(
        q=q,
        q_low=low,
        q_high=high,
        epsilon=epsilon,
        trials=int(cells.trials.sum()),
        correlations=correlations_of(region, point, seen),
    )
