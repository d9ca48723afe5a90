"""How δ is shared out. Every uneven share in docs/proofs.md is in this table.

A bound fails only if one of its parts does, so the shares in each group must sum to at most 1.
Beyond that they are a matter of tightness alone.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array

# ---- "Bets": the region for the state.
BETS = 0.98
PLAIN_INTERVALS = 0.015
READOUT_SLACK = 0.005

# The faces of one cell. People quote the fidelity most, and `epsilon` is set by the widest gauges.
_FIDELITY, _EVERY_OTHER_GAUGE, _WIDEST_GAUGES = 0.5, 0.07, 0.43
# The faces give up this much for each other bet. An image that flips two signs is always physical.
_KEPT_SIDE, _PHYSICAL_MIRROR, _OTHER_MIRROR = 0.025, 0.015, 0.002
_PRODUCT_SIDE = 0.15  # There are at most two products, and then no bets on the kept pair.


def of_bets(variances: Array, is_fixed: NDArray[np.bool_], mirrors: Array, delta: float) -> Array:
    """Return the shares of each cell's bets, in the order of ``stakes.py``: (bets, cells).

    A gauge of variance σ² errs by more than h with a chance of about exp(-h² / 2σ²). Shares in that
    proportion make the widest gauges come out equally wide.

    Args:
        variances: A row for each gauge, and then for each further quantity that has bets.
        is_fixed: Which of the seven gauges the circuits fix. More δ would not help the others.
        mirrors: The signs by which each image multiplies (a, b, c), one in each row.
        delta: What is shared out, which sets h.
    """
    gauges, cells = len(is_fixed), variances.shape[1]
    rivals = 1 + np.flatnonzero(is_fixed[1:])
    of_gauges = np.full((gauges, cells), _EVERY_OTHER_GAUGE / (gauges - 1))
    if len(rivals):
        needs = np.exp((math.log(delta) - 0.5) * (variances[rivals].max(0) / variances[rivals] - 1))
        of_gauges[rivals] += _WIDEST_GAUGES * needs / needs.sum(axis=0)
    if is_fixed[0]:
        of_gauges[0] = _FIDELITY

    of_further = np.full(
        2 * (len(variances) - gauges), _KEPT_SIDE if is_fixed[0] else _PRODUCT_SIDE
    )
    of_mirrors = np.where(mirrors.prod(axis=1) > 0, _PHYSICAL_MIRROR, _OTHER_MIRROR)
    others = np.hstack([of_further, of_mirrors])
    of_each_side = of_gauges / of_gauges.sum(axis=0) * (1 - others.sum()) / 2
    return np.vstack([of_each_side, of_each_side, np.tile(others[:, None], cells)])


_FINEST_GRID = 0.97


def grid(coarseness: int, *, of_a_product: bool = False) -> float:
    """Return the share of a grid of cells. The finest has the coarseness 0.

    The states that share a product lie on a long curve, for which the finest has too many cells.
    """
    if of_a_product:
        return kth_of_many(coarseness + 1)
    if coarseness == 0:
        return _FINEST_GRID
    return (1 - _FINEST_GRID) * kth_of_many(coarseness)


# ---- "Method anytime": the epochs of a watched run.
_ONE_CIRCUIT, _USUAL_CIRCUITS = 0.85, 12
DECADES = 16
"""A run has at most 10¹⁵ trials, so its size passes through this many decades."""
_USUAL_DECADES, _IN_USUAL_DECADES = range(2, 7), 0.8
OWN_PRECISION = 0.85
"""What a run of one circuit spends on the precision that it was given."""


def of_each_circuit(count: int) -> float:
    """Return each one's share while a run has used this many. Their first shares sum to 1."""
    return _kth_of_about(count, _USUAL_CIRCUITS)


def circuits_in_use(count: int) -> float:
    """Return the share of all the epochs in which a run has used this many circuits."""
    if count == 1:
        return _ONE_CIRCUIT
    return (1 - _ONE_CIRCUIT) * _kth_of_about(count - 1, _USUAL_CIRCUITS - 1)


def decade(index: int) -> float:
    """Return the share of one decade of a run's size. Most runs end between 74 and 7.4 million."""
    if index in _USUAL_DECADES:
        return _IN_USUAL_DECADES / len(_USUAL_DECADES)
    return (1 - _IN_USUAL_DECADES) / (DECADES - len(_USUAL_DECADES))


# ---- "Several calibrations": the sets of them on which the region may be built.
_ALL_CALIBRATIONS = 0.75


GRADES = range(-19, 1)
"""A calibration's grade is the power of two of the doubt that it leaves, within these."""


def calibration_sets(count: int, *, growing: bool = False) -> list[float]:
    """Return the shares of nested sets of calibrations. The last set holds them all."""
    if count == 1:
        return [1.0]
    if growing:
        return [_FEWER_CALIBRATIONS / (len(GRADES) - 1)] * (count - 1) + [1.0]
    return [(1 - _ALL_CALIBRATIONS) / (count - 1)] * (count - 1) + [_ALL_CALIBRATIONS]


# ---- "Counts as a calibration", and "Calibrations that keep coming". A watched run may yet be
# calibrated again, so it sets all three of these aside from the start.
COUNTED, COUNTED_IF_GROWING = 0.2, 0.02
_FEWER_CALIBRATIONS = 0.01
_LATER_PLAIN_INTERVALS = (PLAIN_INTERVALS + READOUT_SLACK) / 2
SET_ASIDE_IF_GROWING = COUNTED_IF_GROWING + _FEWER_CALIBRATIONS + _LATER_PLAIN_INTERVALS
BEFORE_THE_PILOT = 0.05


# ---- "Declared chances". The rest is for the bounds that take over if the data contradict them.
DECLARED = 0.97

# ---- "Measured pairs": every face with every stake, and with declared chances every centre too.
MEASURED_FACES = np.array([0.14, *[0.06] * 6] * 2)
MEASURED_STAKES = np.array([0.8 / 8] * 8 + [0.2 / 16] * 16)
DECLARED_FACES = np.array([0.41, *[0.015] * 6] * 2)
CENTRES_BY_BELL_STATE = np.array([0.97, 0.01, 0.01, 0.01])
CENTRES_BY_STRENGTH = np.array([0.1, 0.28, 0.27, 0.22, 0.13])
SIZES_IF_FIXED = np.array([0.1, 0.8, 0.1])
SIZES_IF_WATCHED = np.array([0.9 / 6] * 6 + [0.06 / 3] * 3 + [0.04 / 14] * 14)

# ---- "Tomography": the box, the two balls, and without a fixed size the stakes of each wealth.
TOMOGRAPHY_BOX, PHASE_BALL, WHOLE_BALL = 0.3, 0.3, 0.4
TOMOGRAPHY_STAKES = np.array([0.9 / 18] * 18 + [0.1 / 32] * 32)

# ---- "The mean fidelity": which trials give it, and then within each side of the windows' bound.
MEAN_FROM_WINDOWS = 0.92
MEAN_FROM_DIRECT_TRIALS = 0.08
POOLED_WINDOWS = 0.75
"""Of a pool's share for windows. The rest is for its runs, in case one turns out to have none."""
LINEAR_PART = 0.75
CURVATURE = 0.25
LINEAR_STAKES = np.array([0.85 / 10] * 10 + [0.15 / 12] * 12)


def kth_of_many(k: int) -> float:
    """Return the share of the k-th of any number of things, counting from 1."""
    return 1 / (k * (k + 1))


def _kth_of_about(k: int, usual: int) -> float:
    """The same, with even shares at first. The ``usual``-th shares its own with all later ones."""
    return (1 if k < usual else kth_of_many(k - usual + 1)) / usual


# ---- "The newest trials": their window begins where it must, or else at a change within it.
_WHOLE_WINDOW = 0.5


def of_newest_trials(places: int, *, is_cut: bool) -> float:
    """Return the share of the whole window, or of a cut at one of so many ``places``."""
    return (1 - _WHOLE_WINDOW) / places if is_cut else _WHOLE_WINDOW
