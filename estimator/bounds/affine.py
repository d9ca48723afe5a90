"""Affine arithmetic: a proven enclosure of a formula on many small boxes at once."""

import numpy as np
from numpy.typing import NDArray

from ..model.states import Array


class Affine:
    """On each box, a value within ``error`` of ``center + Σ slope[k] ξ[k]``, for ξ in [-1, 1]^K.

    Sums keep the dependence on ξ exactly, so the error shrinks as the square of a box's size.
    Shapes: ``center`` and ``error`` (boxes,), ``slope`` (K, boxes).
    """

    __slots__ = ("_radius", "center", "error", "slope")
    __array_ufunc__ = None  # a NumPy scalar on the left must defer to the operators below

    def __init__(self, center: Array, slope: Array, error: Array) -> None:
        self.center, self.slope, self.error = center, slope, error
        self._radius: Array | None = None

    @staticmethod
    def between(low: float, high: float) -> "Affine | float":
        """Return an unknown that nothing else depends on, or a number if it is known."""
        if low == high:
            return float(low)
        return Affine(np.array([(low + high) / 2]), np.zeros((1, 1)), np.array([(high - low) / 2]))

    @staticmethod
    def on_boxes(centres: Array, halves: Array, symbols: int = 3) -> "list[Affine]":
        """Return the three coordinates of boxes, given as arrays of shape (3, boxes)."""
        slopes = np.zeros((3, symbols, centres.shape[1]))
        slopes[range(3), range(3)] = halves
        return [
            Affine(*each, np.zeros(centres.shape[1])) for each in zip(centres, slopes, strict=True)
        ]

    @property
    def radius(self) -> Array:
        if self._radius is None:
            self._radius = np.abs(self.slope).sum(axis=0) + self.error
        return self._radius

    @property
    def low(self) -> Array:
        return self.center - self.radius

    @property
    def high(self) -> Array:
        return self.center + self.radius

    def __add__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(
                self.center + other.center, self.slope + other.slope, self.error + other.error
            )
        return self if other == 0 else Affine(self.center + other, self.slope, self.error)

    def __sub__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(
                self.center - other.center, self.slope - other.slope, self.error + other.error
            )
        return self + -other

    def __rsub__(self, other: float) -> "Affine":
        return Affine(other - self.center, -self.slope, self.error)

    def __mul__(self, other: "Affine | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(
                self.center * other.center,
                self.center * other.slope + other.center * self.slope,
                np.abs(self.center) * other.error
                + np.abs(other.center) * self.error
                + self.radius * other.radius,
            )
        if other == 1:
            return self
        return Affine(self.center * other, self.slope * other, self.error * abs(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, exponent: float) -> "Affine":
        return self.power(exponent, floor=1e-30)

    def power(self, exponent: float, *, floor: float = 0.0) -> "Affine":
        """Enclose ``self ** exponent`` wherever the true value lies in [floor, 1].

        The curve is convex or concave, so it lies on one side of its tangent at the middle, and
        is farthest from it at an end.
        """
        low, high = np.clip(self.low, floor, 1), np.clip(self.high, floor, 1)
        middle = np.maximum((low + high) / 2, 1e-100)
        value, at_low, at_high = middle**exponent, low**exponent, high**exponent
        rate = exponent * value / middle
        gaps = at_low - value - rate * (low - middle), at_high - value - rate * (high - middle)
        gap = np.where(np.abs(gaps[0]) > np.abs(gaps[1]), *gaps)
        tangent = Affine(
            value + rate * (self.center - middle) + gap / 2,
            rate * self.slope,
            np.abs(rate) * self.error + np.abs(gap) / 2,
        )
        return tangent.or_interval(np.minimum(at_low, at_high), np.maximum(at_low, at_high))

    def or_interval(
        self, low: Array, high: Array, *, also: NDArray[np.bool_] | bool = False
    ) -> "Affine":
        """Use the plain enclosure [low, high] on the boxes where it is better, and on ``also``."""
        half = np.abs(high - low) * (0.5 + 1e-15)  # or a huge end would round the other away
        plain = (self.error > half) | (self.radius > 2 * half + 1e-15) | also
        if not plain.any():
            return self
        return Affine(
            np.where(plain, (low + high) / 2, self.center),
            np.where(plain, 0.0, self.slope),
            np.where(plain, half, self.error),
        )
