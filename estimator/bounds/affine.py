"""Affine arithmetic: a proven enclosure of a formula on many small boxes at once.

See "The search" in docs/proofs.md.
"""

import numpy as np

from ..model.states import Array

_ROUNDING = 1e-15
_LEAST_BASE = 1e-30  # A negative power of 0 would be infinite.
_LEAST_TANGENT_POINT = 1e-100  # The tangent of a root is vertical at 0.


class Affine:
    """On each box, a value within ``error`` of ``center + Σ slope[k] ξ[k]``, for ξ in [-1, 1]^K.

    Each ξ[k] is a *symbol*: a coordinate within the box, or an unknown setting. Sums keep the
    dependence on ξ exactly, so the error shrinks as the square of a box's size.

    Attributes:
        center, error: Arrays of the shape (boxes,).
        slope: An array of the shape (K, boxes).
    """

    __slots__ = ("_radius", "center", "error", "slope")
    __array_ufunc__ = None  # A NumPy scalar on the left must defer to the operators below.

    def __init__(self, center: Array, slope: Array, error: Array) -> None:
        self.center, self.slope, self.error = center, slope, error
        self._radius: Array | None = None

    @staticmethod
    def between(low: float, high: float) -> "Affine | float":
        """Return an unknown that nothing else depends on, or a number if it is known."""
        if low == high:
            return float(low)
        middle, half_width = (low + high) / 2, (high - low) / 2
        return Affine(np.array([middle]), slope=np.zeros((1, 1)), error=np.array([half_width]))

    @staticmethod
    def on_boxes(centres: Array, halves: Array, symbols: int = 3) -> "list[Affine]":
        """Return the three coordinates of boxes. Coordinate k is centre + half-width × ξ[k].

        Args:
            centres, halves: The boxes' centres and half-widths, of the shape (3, boxes).
            symbols: K. Any symbols after the first three are left for unknown settings.
        """
        boxes = centres.shape[1]
        coordinates = []
        for axis in range(3):
            slope = np.zeros((symbols, boxes))
            slope[axis] = halves[axis]
            coordinates.append(Affine(centres[axis], slope, error=np.zeros(boxes)))
        return coordinates

    @property
    def radius(self) -> Array:
        """The most by which the value can differ from ``center``."""
        if self._radius is None:
            self._radius = np.abs(self.slope).sum(axis=0) + self.error
        return self._radius

    @property
    def form(self) -> Array:
        """The centre and then the slopes, of the shape (1 + K, boxes)."""
        return np.vstack([self.center, self.slope])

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
        """Enclose (x₀ + Δx)(y₀ + Δy) = x₀y₀ + x₀Δy + y₀Δx + ΔxΔy.

        The last term is not linear in ξ, so its bound, the product of the radii, joins the error.
        """
        if isinstance(other, Affine):
            return Affine(
                center=self.center * other.center,
                slope=self.center * other.slope + other.center * self.slope,
                error=(
                    np.abs(self.center) * other.error
                    + np.abs(other.center) * self.error
                    + self.radius * other.radius
                ),
            )
        if other == 1:
            return self
        return Affine(self.center * other, self.slope * other, self.error * abs(other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __pow__(self, exponent: float) -> "Affine":
        return self.power(exponent, floor=_LEAST_BASE)

    def power(self, exponent: float, *, floor: float = 0.0) -> "Affine":
        """Enclose ``self ** exponent`` wherever the true value lies in [floor, 1].

        With p the exponent and m the middle of the range of x,

            xᵖ = mᵖ + p mᵖ⁻¹ (x - m) + gap(x)

        The curve is convex or concave, so the gap keeps one sign and is largest at an end. Half of
        that largest gap moves the centre, and the other half joins the error.
        """
        low, high = np.clip(self.low, floor, 1), np.clip(self.high, floor, 1)
        middle = np.maximum((low + high) / 2, _LEAST_TANGENT_POINT)
        at_middle, at_low, at_high = middle**exponent, low**exponent, high**exponent
        derivative = exponent * at_middle / middle
        gap_at_low = at_low - at_middle - derivative * (low - middle)
        gap_at_high = at_high - at_middle - derivative * (high - middle)
        gap = np.where(np.abs(gap_at_low) > np.abs(gap_at_high), gap_at_low, gap_at_high)
        tangent = Affine(
            center=at_middle + derivative * (self.center - middle) + gap / 2,
            slope=derivative * self.slope,
            error=np.abs(derivative) * self.error + np.abs(gap) / 2,
        )
        return tangent.or_interval(np.minimum(at_low, at_high), np.maximum(at_low, at_high))

    def or_interval(self, low: Array, high: Array) -> "Affine":
        """Use the plain enclosure [low, high] on the boxes where it is better."""
        # Without the margin, a huge end would round the other one away.
        half_width = np.abs(high - low) * (0.5 + _ROUNDING)
        use_plain = (self.error > half_width) | (self.radius > 2 * half_width + _ROUNDING)
        if not use_plain.any():
            return self
        return Affine(
            center=np.where(use_plain, (low + high) / 2, self.center),
            slope=np.where(use_plain, 0.0, self.slope),
            error=np.where(use_plain, half_width, self.error),
        )
