"""Bounds on the fidelity that are simple in the scores' means E. See "Parabolas" in docs/proofs.md.

About a centre e, and with d = E - e, each says that for every allowed state

    ±F ≥ ℓ + g · d - Σ Kⱼ dⱼ²

Means and centres have the shape (windows, 3). For distillations, the allowed states are those with
a, b, c ≥ 0.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...model.states import Array

# Below these the curvature would cost more than a straight bound does.
_CURVED_A, _CURVED_B, _CURVED_C = 0.45, 0.25, 0.015  # the last is for a² c³
_FAINT_TANGENT = 0.5


class Parabola(NamedTuple):
    """ℓ of the shape (windows,), and g and K of the shape (windows, 3)."""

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
    """Bound each term of 4F = 1 + a + b + c by its tangent, less the remainder in the table.

    A faint one is bounded by a ≥ a³, b ≥ b² or c ≥ a c² instead, which needs no curvature.
    """
    (a, _, c), (z, x, p) = _roots(centre), centre.T
    cube, product = a * a * a, a * c * c
    firm_a = a >= _CURVED_A
    firm_c = firm_a & (a * product * c >= _CURVED_C)
    b_level, b_slope, b_curvature = _root_floor(x)
    level = 1 + np.where(firm_a, a, z) + b_level + np.where(firm_c, c, p)
    z_slope = np.where(firm_a, a / (3 * cube), 1) - np.where(firm_c, c / (6 * cube), 0)
    p_slope = np.where(firm_c, c / (2 * product), 1)
    z_curvature = (np.where(firm_a, 2 * a / 3, 0) + np.where(firm_c, c / 12, 0)) / (cube * cube)
    p_curvature = np.where(firm_c, 7 * c / (12 * product * product), 0)
    return Parabola(
        level / 4,
        _columns([z_slope, b_slope, p_slope]) / 4,
        _columns([z_curvature, b_curvature, p_curvature]) / 4,
    )


def _double_negated_ceiling(centre: Array) -> Parabola:
    """Bound F by its tangent and a curvature in E_Z. If a or c is faint, raise a tangent at 1/2."""
    (a, _, c), (z, x, p) = _roots(centre), centre.T
    firm = (a >= _CURVED_A) & (a * a * c * c * c >= _CURVED_C)
    a, c = (np.where(firm, each, np.maximum(each, _FAINT_TANGENT)) for each in (a, c))
    cube, product = a * a * a, a * c * c
    b_level, b_slope = _root_ceiling(x)
    b = 0.5 / b_slope
    k0, k1 = 1 - b / 2 - 2 * (a + c) / 3, 2 * (a + c) / 3 - b
    bend = np.maximum(k0, 0) + np.maximum(k1, 0) / 6 + b / 18
    raised = np.where(firm, 0, np.maximum((1 + c) ** 2 / (8 * c) + (c - 2 * a) / 3, 0))
    z_slope, p_slope = (a / 3 - c / 6) / cube, c / (2 * product)
    level = 1 + a + c + z_slope * (z - cube) + p_slope * (p - product) + b_level + raised
    none = np.zeros_like(z)
    curvature = _columns([np.where(firm, bend / (cube * cube), 0), none, none])
    return Parabola(-level / 4, -_columns([z_slope, b_slope, p_slope]) / 4, curvature / 4)


def _root_floor(centre: Array) -> tuple[Array, Array, Array]:
    """Return the level, slope and curvature of a parabola below √E."""
    root = np.sqrt(np.maximum(centre, _CURVED_B**2))
    firm = centre >= _CURVED_B**2
    return (
        np.where(firm, root, centre),
        np.where(firm, 0.5 / root, 1),
        np.where(firm, 0.5 / (root * root * root), 0),
    )


def _root_ceiling(centre: Array) -> tuple[Array, Array]:
    """Return the level and slope of a tangent to √E, which lies above it."""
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
    return Parabola(-(1 + level.sum(axis=1)) / 4, -slope / 4, np.zeros_like(slope))


def _direct_fidelity(means: Array) -> Array:
    fidelity: Array = (1 + means.sum(axis=1)) / 4
    return fidelity


def _direct_floor(centre: Array) -> Parabola:
    return Parabola(_direct_fidelity(centre), np.full_like(centre, 0.25), np.zeros_like(centre))


def _direct_negated_ceiling(centre: Array) -> Parabola:
    level, slope, curvature = _direct_floor(centre)
    return Parabola(-level, -slope, curvature)


def _clipped(means: Array) -> Array:
    return np.clip(means, 0, 1)


DOUBLE = Shape(_double_centre, _double_fidelity, _double_floor, _double_negated_ceiling)
"""For (a³, b², a c²). The fidelity is the same for every order of a, b and c."""

SINGLE = Shape(_clipped, _single_fidelity, _single_floor, _single_negated_ceiling)
"""For (a², b², c²)."""

DIRECT = Shape(_clipped, _direct_fidelity, _direct_floor, _direct_negated_ceiling)
"""For (a, b, c), in which the fidelity is linear, whatever their signs."""
