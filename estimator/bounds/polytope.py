"""A set of states, given by an interval for each of the seven gauges.

The gauges are the four weights and a/2, b/2 and c/2 ("The model" in docs/proofs.md). Each has two
sides, so a polytope has 14 *faces*: first each gauge, and then each gauge's negative. A face's
*top* is its largest value over the set.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..model.states import CORRELATIONS, NORMALS, OFFSETS, Array, four, physical_weights
from .intervals import Bounded, BoundedState

FACES = np.vstack([NORMALS, -NORMALS])
FACE_OFFSETS = np.hstack([OFFSETS, -OFFSETS])
"""At the state θ = (a, b, c), the faces have the values ``FACE_OFFSETS + FACES @ θ``."""

_WEIGHTS, _HALVES = slice(0, 4), slice(4, 7)
_NEGATED_WEIGHTS, _NEGATED_HALVES = slice(7, 11), slice(11, 14)
_PHYSICAL_TOPS = np.array([1, 1, 1, 1, 0.5, 0.5, 0.5, 0, 0, 0, 0, 0.5, 0.5, 0.5])
_ROUNDING = 1e-13

# A corner is a point at which three independent faces are at their tops.
_TRIPLES = np.array(list(itertools.combinations(range(len(FACES)), 3)))
_TRIPLES = _TRIPLES[np.abs(np.linalg.det(FACES[_TRIPLES])) > 1e-9]
_INVERSES = np.linalg.inv(FACES[_TRIPLES])


@dataclass(frozen=True, eq=False)
class Polytope:
    """The convex hull of ``corners``, which are rows of (a, b, c)."""

    corners: Array

    @classmethod
    def under(cls, tops: Array) -> "Polytope | None":
        """Return the physical states at which no face is above its top, if there are any."""
        limits = np.minimum(tops, _PHYSICAL_TOPS) - FACE_OFFSETS
        corners = (_INVERSES @ limits[_TRIPLES][:, :, None])[:, :, 0]
        corners = corners[(corners @ FACES.T <= limits + _ROUNDING).all(axis=1)]
        return cls(corners) if len(corners) else None

    @classmethod
    def in_box(cls, low: Array, high: Array) -> "Polytope | None":
        """Return the physical states whose (a, b, c) lie between these, if there are any."""
        return cls.under(np.hstack([np.ones(4), high / 2, np.ones(4), -low / 2]))

    @classmethod
    def around(cls, pieces: Sequence["Polytope"]) -> "Polytope":
        return cls(np.vstack([piece.corners for piece in pieces]))

    @cached_property
    def tops(self) -> Array:
        tops: Array = (self.corners @ FACES.T).max(axis=0) + FACE_OFFSETS + _ROUNDING
        return tops

    @property
    def box(self) -> Array:
        """The least and the greatest (a, b, c), as two rows."""
        return np.clip(box_under(self.tops), -1, 1)

    def meets(self, other: "Polytope") -> bool:
        return Polytope.under(np.minimum(self.tops, other.tops)) is not None

    def may_meet(self, centres: Array, halves: Array) -> NDArray[np.bool_]:
        """Return which boxes no face keeps out. Both arguments have the shape (boxes, 3)."""
        lowest = FACE_OFFSETS + centres @ FACES.T - halves @ np.abs(FACES.T)
        near: NDArray[np.bool_] = (lowest <= self.tops).all(axis=1)
        return near

    def about(self, point: Array | None) -> BoundedState:
        """Return the bounds about an estimate (a, b, c), or without one.

        The intervals are widened to hold the estimate. The trace distance is the largest shift in
        a gauge, so ``epsilon`` is valid however the estimate was found.
        """
        tops = self.tops
        low, high = np.clip(-tops[_NEGATED_WEIGHTS], 0, 1), np.clip(tops[_WEIGHTS], 0, 1)
        if point is None:
            return BoundedState(q=None, q_low=four(low), q_high=four(high), epsilon=1.0)
        q = physical_weights(point)
        distance = (tops - FACES @ point - FACE_OFFSETS).max()
        return BoundedState(
            q=q,
            q_low=four(np.minimum(low, q)),
            q_high=four(np.maximum(high, q)),
            epsilon=min(float(distance), 1.0),
        )

    def correlations(self, point: Array, fixed: Sequence[bool]) -> dict[str, Bounded]:
        """Bound a, b and c. One that is not ``fixed`` has no value, but is bounded all the same."""
        low, high = self.box
        return {
            name: Bounded.about(float(point[axis]) if fixed[axis] else None, low[axis], high[axis])
            for axis, name in enumerate(CORRELATIONS)
        }


def box_under(tops: Array) -> Array:
    """Return the least and the greatest (a, b, c) that the faces' tops allow, as two rows."""
    return np.array([-2 * tops[_NEGATED_HALVES], 2 * tops[_HALVES]])
