"""The double-selection circuit as formulas in the correlations (a, b, c) = (⟨ZZ⟩, ⟨XX⟩, -⟨YY⟩).

Every formula works on floats, and on :class:`Affine` enclosures for the bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from distimator.core import InputError

from ..bounds.affine import Affine, Array
from ..counts import Counts
from .noise import Interval, Noise

Value = Any  # a float, an array of them or an Affine; unions of these defeat the type checker
Four = tuple[float, float, float, float]


def weights(a: Value, b: Value, c: Value) -> tuple[Value, Value, Value, Value]:
    """Return q from (a, b, c). The same signs give the four cells from (E_Z, E_X, E_P)."""
    plus, minus, total, difference = 1 + a, 1 - a, b + c, b - c
    return (
        (plus + total) * 0.25,
        (plus - total) * 0.25,
        (minus + difference) * 0.25,
        (minus - difference) * 0.25,
    )


def correlations(q: Sequence[Value]) -> tuple[Value, Value, Value]:
    """Invert :func:`weights`."""
    return q[0] + q[1] - q[2] - q[3], q[0] - q[1] + q[2] - q[3], q[0] - q[1] - q[2] + q[3]


def four(values: Sequence[float] | Array) -> Four:
    first, second, third, fourth = map(float, values)
    return first, second, third, fourth


def checked_weights(q: Sequence[float]) -> Four:
    """Return q as four floats that sum to 1, or say why it is no state."""
    if len(q) != 4:
        raise InputError(f"q needs four weights (phi+, phi-, psi+, psi-), got {len(q)}")
    if not all(0 <= weight <= 1 for weight in q):
        raise InputError(f"each weight of q must lie between 0 and 1, got {four(q)}")
    if abs(sum(q) - 1) > 1e-6:
        raise InputError(f"the weights of q must sum to 1, but {four(q)} sums to {sum(q):.8g}")
    return four([weight / sum(q) for weight in q])


def flip_counts(counts: Counts) -> tuple[int, int, int]:
    """Count the triplets whose heralds inverted the Z agreement, the X one, and their product."""
    either = counts.z_flipped + counts.x_flipped - 2 * counts.both_flipped
    return counts.z_flipped, counts.x_flipped, either


def mean_signs(counts: Counts) -> list[float]:
    return [1 - 2 * flips / max(counts.triplets, 1) for flips in flip_counts(counts)]


@dataclass(frozen=True, kw_only=True)
class Apparatus:
    """Both nodes' noise, as factors on correlations.

    ``gate`` is g, ``depolarizing`` m and ``dephasing`` d for each pair, and ``contrast`` λ for Z
    and X. ``bias`` is μ for Z, for X and for their product, each times its mean herald sign.
    """

    gate: Value
    depolarizing: Sequence[Value]
    dephasing: Sequence[Value]
    contrast: Sequence[Value]
    bias: Sequence[Value]

    @classmethod
    def of(
        cls,
        noise: Noise,
        signs: Sequence[Value] = (1.0, 1.0, 1.0),
        value_of: Callable[[Interval], Value] = lambda interval: interval.middle,
    ) -> "Apparatus":
        """Combine the settings. ``value_of`` is asked once for each independent factor."""
        alice, bob = noise.alice, noise.bob

        def survival(first: Interval, second: Interval, scale: int = 1) -> Value:
            ends = [(1 - scale * x) * (1 - scale * y) for x, y in zip(first, second, strict=True)]
            return value_of(Interval(ends[1], ends[0]))

        contrast, bias = [], []
        for readouts in ((alice.readout_z, bob.readout_z), (alice.readout_x, bob.readout_x)):
            (a0, a1), (b0, b1) = (map(value_of, readout) for readout in readouts)
            contrast.append((a0 + a1 - 1) * (b0 + b1 - 1))
            bias.append((a0 - a1) * (b0 - b1))
        bias.append(bias[0] * bias[1])
        memories = zip(alice.memory_depolarizing, bob.memory_depolarizing, strict=True)
        phases = zip(alice.memory_dephasing, bob.memory_dephasing, strict=True)
        return cls(
            gate=survival(alice.cnot_depolarizing, bob.cnot_depolarizing),
            depolarizing=[survival(*pair) for pair in memories],
            dephasing=[survival(*pair, scale=2) for pair in phases],
            contrast=contrast,
            bias=[mu * sign for mu, sign in zip(bias, signs, strict=True)],
        )

    def cells(self, a: Value, b: Value, c: Value) -> tuple[Value, Value, Value, Value]:
        """Return the probabilities of (both, z_only, x_only, neither)."""
        return self.cells_of_ideal(a * a * a, b * b, a * c * c)

    def cells_of_ideal(self, z: Value, x: Value, p: Value) -> tuple[Value, Value, Value, Value]:
        """Return the cells, given the (E_Z, E_X, E_P) that a perfect apparatus would show."""
        (mu_z, mu_x, mu_p), (gain_z, gain_x, gain_p) = self.bias, self._gains()
        z, x = gain_z * z, gain_x * x
        return weights(mu_z + z, mu_x + x, mu_p + mu_x * z + mu_z * x + gain_p * p)

    def ideal(self, z: Value, x: Value, p: Value) -> tuple[Value, Value, Value]:
        """Undo the noise on observed (E_Z, E_X, E_P), which leaves (a³, b², a c²)."""
        (mu_z, mu_x, mu_p), (gain_z, gain_x, gain_p) = self.bias, self._gains()
        z, x = z - mu_z, x - mu_x
        p = p - mu_p - mu_x * z - mu_z * x
        return z * _inverse(gain_z), x * _inverse(gain_x), p * _inverse(gain_p)

    def distilled(self, a: Value, b: Value, c: Value) -> tuple[tuple[Value, Value, Value], Value]:
        """Return the kept pair's correlations, and the probability that it is kept.

        Pushing the Pauli errors through both CNOTs gives the Z check x₀x₁x₂, the X check z₁z₂ and
        the kept pair's errors x₀ and z₀z₁. Each product of these factors into one correlation for
        each pair.
        """
        m, g = self.depolarizing, self.gate
        md = [depolarizing * d for depolarizing, d in zip(m, self.dephasing, strict=True)]
        (a0, a1, a2), (b0, b1, b2) = [a * each for each in m], [b * each for each in md]
        c0, c1, c2 = (c * each for each in md)
        (mu_z, mu_x, mu_p), (lambda_z, lambda_x) = self.bias, self.contrast
        unchecked = g * (1 + mu_z + mu_x + mu_p)
        z_check, x_check = g * g * lambda_z * (1 + mu_x), g * g * lambda_x * (1 + mu_z)
        both_checks = g * g * lambda_z * lambda_x
        c1a2, a1c2, c1c2, a1a2 = c1 * a2 * z_check, a1 * c2 * both_checks, c1 * c2, a1 * a2
        plain_a = unchecked + b1 * b2 * x_check
        checked_a = a1a2 * z_check + c1c2 * both_checks
        plain_b, checked_b = b1 * unchecked + b2 * x_check, c1a2 + a1c2
        success = (plain_a - unchecked + (1 + mu_z + mu_x + mu_p) + a0 * checked_a) * 0.25
        scale = _inverse(success) * 0.25
        kept = (
            a0 * plain_a + checked_a,
            b0 * plain_b + c0 * checked_b,
            c0 * plain_b + b0 * checked_b,
        )
        return (kept[0] * scale, kept[1] * scale, kept[2] * scale), success

    def _gains(self) -> tuple[Value, Value, Value]:
        (m0, m1, m2), (_, d1, d2) = self.depolarizing, self.dephasing
        shared = self.gate * self.gate * m1 * m2
        z, x = m0 * self.contrast[0], d1 * d2 * self.contrast[1]
        return shared * z, shared * x, shared * z * x


def expected_cells(q: Sequence[float], noise: Noise | None = None) -> Four:
    """Return the probabilities of (both, z_only, x_only, neither) for the weights ``q``.

    Noise settings count at the middle of their intervals, and heralds as inverting no agreement.
    """
    cells = Apparatus.of(noise or Noise()).cells(*correlations(checked_weights(q)))
    return four([min(max(cell, 0.0), 1.0) for cell in cells])  # rounding can leave -1e-17


def response(apparatus: Apparatus) -> tuple[Array, Array]:
    """Return ``offset`` and ``matrix`` with cells = offset + matrix @ (a³, b², a c²)."""
    offset = np.array(apparatus.cells_of_ideal(0.0, 0.0, 0.0))
    return offset, np.array(apparatus.cells_of_ideal(*np.eye(3))) - offset[:, None]


def _inverse(value: Value) -> Value:
    return value.power(-1, floor=1e-30) if isinstance(value, Affine) else 1 / value
