"""A set of states, given by an interval for each of the seven gauges."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..model.states import NORMALS, OFFSETS, Array, Four, four, physical_weights

FACES = np.vstack([NORMALS, -NORMALS])
"""The gradient of each gauge, and then of its negative."""

_FACE_OFFSETS = np.hstack([OFFSETS, -OFFSETS])
_PHYSICAL = np.array([1, 1, 1, 1, 0.5, 0.5, 0.5, 0, 0, 0, 0, 0.5, 0.5, 0.5])
_TRIPLES = np.array(list(itertools.combinations(range(len(FACES)), 3)))
_TRIPLES = _TRIPLES[np.abs(np.linalg.det(FACES[_TRIPLES])) > 1e-9]
_INVERSES = np.linalg.inv(FACES[_TRIPLES])
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Polytope:
    """The convex hull of ``corners``, which are rows of (a, b, c)."""

    corners: Array

    @classmethod
    def under(cls, tops: Array) -> "Polytope | None":
        """Return the physical states with each gauge, and its negative, at most ``tops``."""
        limits = np.minimum(tops, _PHYSICAL) - _FACE_OFFSETS
        corners = (_INVERSES @ limits[_TRIPLES][:, :, None])[:, :, 0]
        corners = corners[(corners @ FACES.T <= limits + _ROUNDING).all(axis=1)]
        return cls(corners) if len(corners) else None

    @classmethod
    def around(cls, parts: Sequence["Polytope"]) -> "Polytope":
        return cls(np.vstack([part.corners for part in parts]))

    @property
    def tops(self) -> Array:
        tops: Array = (self.corners @ FACES.T).max(axis=0) + _FACE_OFFSETS + _ROUNDING
        return tops

    @property
    def box(self) -> Array:
        """The least and the greatest (a, b, c)."""
        return np.clip(np.array([-self.tops[11:], self.tops[4:7]]) * 2, -1, 1)

    def meets(self, other: "Polytope") -> bool:
        return Polytope.under(np.minimum(self.tops, other.tops)) is not None

    def weight_bounds(self) -> tuple[Four, Four]:
        return four(np.clip(-self.tops[7:11], 0, 1)), four(np.clip(self.tops[:4], 0, 1))

    def about(self, point: Array) -> tuple[Four, Four, Four, float]:
        """Return a state's q, intervals that also hold it, and its largest trace distance."""
        q, (low, high) = physical_weights(point), self.weight_bounds()
        distance = (self.tops - FACES @ point - _FACE_OFFSETS).max()
        return q, four(np.minimum(low, q)), four(np.maximum(high, q)), min(float(distance), 1.0)
