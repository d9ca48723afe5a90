"""How δ is shared out. Every uneven share in docs/proofs.md is in this table.

A bound fails only if one of its parts does, so the shares in each group must sum to at most 1.
Beyond that they are a matter of tightness alone.
"""

import numpy as np

from ..circuits.catalogue import BASE_CIRCUITS

# ---- "Bets": the region for the state.
BETS = 0.96
PLAIN_INTERVALS = 0.03
READOUT_SLACK = 0.01

# The 14 bets of one cell, in the order of polytope.FACES. People quote the fidelity's floor most.
_FIDELITY_CEILING, _FIDELITY_FLOOR, _OTHER_FACE = 0.08, 0.22, 0.7 / 12
BET_FACES = np.array(
    [_FIDELITY_CEILING, *[_OTHER_FACE] * 6, _FIDELITY_FLOOR, *[_OTHER_FACE] * 6],
)

_FINEST_GRID = 0.94


def grid(coarseness: int) -> float:
    """Return the share of a grid of cells. The finest has the coarseness 0."""
    if coarseness == 0:
        return _FINEST_GRID
    return (1 - _FINEST_GRID) * kth_of_many(coarseness)


# ---- "Method anytime": the epochs of a watched run.
_ONE_CIRCUIT = 0.85
DECADES = 16
"""A run has at most 10¹⁵ trials, so its size passes through this many decades."""
_USUAL_DECADES, _IN_USUAL_DECADES = range(2, 7), 0.8
OWN_PRECISION = 0.85
"""What a run of one circuit spends on the precision that it was given."""


def circuits_in_use(count: int) -> float:
    """Return the share of all the epochs in which a run has used this many circuits."""
    if count == 1:
        return _ONE_CIRCUIT
    return (1 - _ONE_CIRCUIT) / (len(BASE_CIRCUITS) - 1)


def decade(index: int) -> float:
    """Return the share of one decade of a run's size. Most runs end between 74 and 7.4 million."""
    if index in _USUAL_DECADES:
        return _IN_USUAL_DECADES / len(_USUAL_DECADES)
    return (1 - _IN_USUAL_DECADES) / (DECADES - len(_USUAL_DECADES))


# ---- "Several calibrations": the sets of them on which the region may be built.
_ALL_CALIBRATIONS = 0.75


def calibration_sets(count: int) -> list[float]:
    """Return the shares of nested sets of calibrations. The last set holds them all."""
    if count == 1:
        return [1.0]
    return [(1 - _ALL_CALIBRATIONS) / (count - 1)] * (count - 1) + [_ALL_CALIBRATIONS]


# ---- "Three binomials", under asymmetric readout.
HERALD_SIGNS = 0.01
BINOMIALS = 1 - HERALD_SIGNS

# ---- "Measured pairs": every face with every stake.
MEASURED_FACES = np.array([0.14, *[0.06] * 6] * 2)
MEASURED_STAKES = np.array([0.8 / 8] * 8 + [0.2 / 16] * 16)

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
