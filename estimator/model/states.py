"""A Bell-diagonal state, as four weights q or as (a, b, c) = (⟨ZZ⟩, ⟨XX⟩, -⟨YY⟩).

The weights are those of (Φ+, Φ-, Ψ+, Ψ-). See docs/proofs.md, "The model".
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

Array = NDArray[np.float64]
Four = tuple[float, float, float, float]
Value = Any
"""A float, an array of them or an Affine. A union of these would defeat the type checker."""

CORRELATIONS = ("zz", "xx", "yy")

_SUM_TOLERANCE = 1e-6  # Weights that a user typed are rounded, so they need not sum to exactly 1.

_CLEARLY_NOT_ZERO = 0.7

_WEIGHT_NORMALS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 4
_CORRELATION_NORMALS = np.eye(3) / 2
NORMALS = np.vstack([_WEIGHT_NORMALS, _CORRELATION_NORMALS])
OFFSETS = np.array([0.25] * 4 + [0.0] * 3)
"""``OFFSETS + NORMALS @ (a, b, c)`` are the seven *gauges*: the weights, and half of a, b and c.

The shapes are (7,) and (7, 3). The trace distance between two states is the largest difference
in a gauge.
"""


def product_name(powers: Sequence[int]) -> str:
    """Name aⁱbʲcᵏ, as in ``zz``, ``zz*xx`` or ``zz^2*yy``."""
    factors = [(name, power) for name, power in zip(CORRELATIONS, powers, strict=True) if power]
    return "*".join(name if power == 1 else f"{name}^{power}" for name, power in factors)


def powers_named(name: str) -> list[int]:
    """Undo :func:`product_name`."""
    factors = dict(each.partition("^")[::2] for each in name.split("*"))
    return [int(factors[each] or 1) if each in factors else 0 for each in CORRELATIONS]


def weights(a: Value, b: Value, c: Value) -> tuple[Value, Value, Value, Value]:
    """Return q = S (1, a, b, c) / 4, with S as in docs/proofs.md, "The model".

    The same matrix gives the chances of the four counts from (E_Z, E_X, E_P). The arguments may be
    arrays of any one shape, which each weight then has.
    """
    # Each sum is used twice, which saves work when the values are enclosures on many boxes.
    plus, minus = 1 + a, 1 - a
    total, difference = b + c, b - c
    return (
        (plus + total) * 0.25,
        (plus - total) * 0.25,
        (minus + difference) * 0.25,
        (minus - difference) * 0.25,
    )


def correlations(q: Sequence[Value]) -> tuple[Value, Value, Value]:
    """Return (a, b, c) from q. This inverts :func:`weights`."""
    a = q[0] + q[1] - q[2] - q[3]
    b = q[0] - q[1] + q[2] - q[3]
    c = q[0] - q[1] - q[2] + q[3]
    return a, b, c


def inside(states: Array, margin: float) -> Array:
    """Move rows of (a, b, c) into the physical states, with no weight much below ``margin``."""
    q = np.maximum(weights(*states.T), margin)
    return np.column_stack(correlations(list(q / q.sum(axis=0))))


def clear_of_zero(states: Array, least: float) -> Array:
    """Move each correlation out to at least this size, and keep its sign."""
    return np.copysign(np.maximum(np.abs(states), min(least, _CLEARLY_NOT_ZERO)), states)


def four(values: Sequence[float] | Array) -> Four:
    first, second, third, fourth = map(float, values)
    return first, second, third, fourth


def checked_weights(q: Sequence[float]) -> Four:
    """Return q as four floats that sum to 1, or say why it is no state."""
    if len(q) != 4:
        raise InputError(f"q needs four weights (phi+, phi-, psi+, psi-), got {len(q)}")
    if not all(0 <= weight <= 1 for weight in q):
        raise InputError(f"each weight of q must lie between 0 and 1, got {four(q)}")
    if abs(sum(q) - 1) > _SUM_TOLERANCE:
        raise InputError(f"the weights of q must sum to 1, but {four(q)} sums to {sum(q):.8g}")
    return four([weight / sum(q) for weight in q])


def physical_weights(point: Array) -> Four:
    """Return q from (a, b, c), without the -1e-17 that rounding can leave."""
    return four(np.clip(weights(*point), 0, 1))
