"""Bounds on the fidelity that are simple in the scores' means E, for states with a, b, c ≥ 0.

Means have the shape (windows, 3). docs/proofs.md derives each inequality.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.states import Array

# Below these the curvature would cost more than a straight bound does.
_CURVED_A, _CURVED_B, _CURVED_C = 0.45, 0.25, 0.015  # the last is for a² c³
_FAINT_TANGENT = 0.5


class Parabola(NamedTuple):
    """``level + slope · d - curvature · d²``, where d = E - centre."""

    level: Array
    slope: Array
    curvature: Array


class Shape(NamedTuple):
    """How the fidelity depends on one kind of means.

    ``centre`` moves means to those of an (a, b, c) in [0, 1]³, about which the two bounds hold.
    """

    centre: Callable[[Array], Array]
    fidelity: Callable[[Array], Array]
    floor: Callable[[Array], Parabola]
    negated_ceiling: Callable[[Array], Parabola]


def _columns(columns: Sequence[Array]) -> Array:
    """Stack columns so that each stays contiguous, which makes later work much faster."""
    return np.array(columns).T


def _roots(means: Array) -> tuple[Array, Array, Array]:
    """Return (a, b, c) from (a³, b², a c²), each within [0, 1]."""
    z, x, p = np.clip(means, 1e-12, 1).T
    a = np.cbrt(z)
    return a, np.sqrt(x), np.minimum(np.sqrt(p / a), 1)


def _double_centre(means: Array) -> Array:
    a, b, c = _roots(means)
    return _columns([a * a * a, b * b, a * c * c])


def _double_fidelity(means: Array) -> Array:
    a, b, c = _roots(means)
    fidelity: Array = (1 + a + b + np.minimum(c, 1 - np.abs(a - b))) / 4
    return fidelity


def _double_floor(centre: Array) -> Parabola:
    """Each of a, b and c is bounded by its tangent, or if faint by a³, b² or a c²."""
    (a, _, c), (z, x, p) = _roots(centre), centre.T
    cube, product = a * a * a, a * c * c
    firm_a = a >= _CURVED_A
    firm_c = firm_a & (a * product * c >= _CURVED_C)
    b_level, b_slope, b_curvature = _root_floor(x)
    a_slope = np.where(firm_a, a / (3 * cube), 1)
    cross, c_slope = np.where(firm_c, -c / (6 * cube), 0), np.where(firm_c, c / (2 * product), 1)
    level = np.where(firm_a, a, z) + b_level
    level += np.where(firm_c, c, p)
    z_curvature = (firm_a * 2 * a / 3 + firm_c * c / 12) / (cube * cube)
    curvature = z_curvature, b_curvature, firm_c * 7 * c / (12 * product * product)
    slope = _columns([a_slope + cross, b_slope, c_slope])
    return Parabola((1 + level) / 4, slope / 4, _columns(curvature) / 4)


def _double_negated_ceiling(centre: Array) -> Parabola:
    """The tangent at the centre and a curvature, or if faint one at 1/2 that is raised."""
    (a, _, c), (z, x, p) = _roots(centre), centre.T
    firm = (a >= _CURVED_A) & (a * a * c * c * c >= _CURVED_C)
    a, c = (np.where(firm, each, np.maximum(each, _FAINT_TANGENT)) for each in (a, c))
    cube, product = a * a * a, a * c * c
    b_level, b_slope = _root_ceiling(x)
    b, both = 0.5 / b_slope, 2 * (a + c) / 3
    bend = np.maximum(1 - b / 2 - both, 0) + np.maximum(both - b, 0) / 6 + b / 18
    excess = np.maximum((1 + c) ** 2 / (8 * c) + (c - 2 * a) / 3, 0)
    z_slope, p_slope = (a / 3 - c / 6) / cube, c / (2 * product)
    level = 1 + a + c + z_slope * (z - cube) + p_slope * (p - product) + b_level + ~firm * excess
    curvature = _columns([firm * bend / (cube * cube), 0 * z, 0 * z])
    return Parabola(-level / 4, -_columns([z_slope, b_slope, p_slope]) / 4, curvature / 4)


def _root_floor(centre: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(np.maximum(centre, _CURVED_B**2))
    firm = centre >= _CURVED_B**2
    return (
        np.where(firm, root, centre),
        np.where(firm, 0.5 / root, 1),
        firm * 0.5 / (root * root * root),
    )


def _root_ceiling(centre: Array) -> tuple[Array, Array]:
    root = np.sqrt(np.maximum(centre, _CURVED_B**2))
    return (root + centre / root) / 2, 0.5 / root


def _single_fidelity(means: Array) -> Array:
    fidelity: Array = (1 + np.sqrt(np.clip(means, 0, 1)).sum(axis=1)) / 4
    return fidelity


def _single_floor(centre: Array) -> Parabola:
    level, slope, curvature = _root_floor(centre)
    return Parabola((1 + level.sum(axis=1)) / 4, slope / 4, curvature / 4)


def _single_negated_ceiling(centre: Array) -> Parabola:
    level, slope = _root_ceiling(centre)
    return Parabola(-(1 + level.sum(axis=1)) / 4, -slope / 4, 0 * slope)


DOUBLE = Shape(_double_centre, _double_fidelity, _double_floor, _double_negated_ceiling)
"""For (a³, b², a c²). The fidelity is the same for every order of a, b and c."""

SINGLE = Shape(
    lambda means: np.clip(means, 0, 1), _single_fidelity, _single_floor, _single_negated_ceiling
)
"""For (a², b², c²)."""
