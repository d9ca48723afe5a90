"""What each window adds to the two supermartingales behind the mean fidelity.

See "The linear part" and "The curvature" in docs/proofs.md. Throughout, a group stands for
``weights`` trials of each window (n), its scores y have the centre e, and ``bound`` is the parabola
(ℓ, g, K) about that centre.
"""

from typing import NamedTuple

import numpy as np

from ...model.states import Array
from .groups import COLUMN, ROW, Group, Moments, across
from .parabolas import Parabola

CURVATURE_STAKES = 2.0 ** np.hstack([np.arange(-13, -7), np.arange(-7, 1.5, 0.5)])
"""The ladder of Γ."""


class LinearTerms(NamedTuple):
    """By window, with the winnings x = Σ (n/nⱼ) gⱼ (yⱼ - eⱼ) of each trial.

    Attributes:
        tangent: n ℓ + Σ x.
        squares: Σ x².
        worst: The largest -x that any outcome could have given.
    """

    tangent: Array
    squares: Array
    worst: Array


def with_slack(bound: Parabola, slack: Array) -> Parabola:
    """Let a bound hold where a score's mean is only within ``slack`` (η) of its monomial.

    For any t > 0, (d + η)² ≤ (1 + t) d² + (1 + 1/t) η².
    """
    if not slack.any():
        return bound
    level, slope, curvature = bound
    t = np.minimum(20 * slack, 1)
    cost = np.abs(slope) * slack + curvature * (1 + 1 / t) * slack**2
    return Parabola(level - across(cost), slope, curvature * (1 + t))


def linear_terms(
    group: Group, bound: Parabola, whole: Moments, centres: Array, weights: Array
) -> LinearTerms:
    sizes, sums, products = whole
    bets = bound.slope * weights[:, None] / sizes
    winnings = across(bets * (sums - sizes * centres))

    # Σ (yᵢ - eᵢ)(yⱼ - eⱼ). Scores from different trials have no cross terms.
    i, j = ROW, COLUMN
    centred = products - centres[:, i] * sums[:, j] - centres[:, j] * sums[:, i]
    centred += sizes[:, i] * centres[:, i] * centres[:, j]
    times = np.where(i == j, 1, 2 if group.together else 0)
    squares = across(times * bets[:, i] * bets[:, j] * centred)

    def worst_loss(scales: Array) -> Array:
        losses = sum(
            bets[:, k]
            * (centres[:, k] * group.given[:, k, None] - scales[:, k] * group.possible[:, k, None])
            for k in range(3)
        )
        return np.asarray(np.max(losses, axis=0))

    first, second = group.scales
    worst = worst_loss(first)
    if not np.array_equal(first, second):
        worst = np.maximum(worst, worst_loss(second))
    return LinearTerms(weights * bound.level + winnings, squares, worst)


def curvature_terms(
    group: Group, bound: Parabola, parts: tuple[Moments, Moments], centres: Array, weights: Array
) -> Array:
    """Return γ ⟨u, v⟩ + γ² τ_v ⟨u, u⟩/2 + γ ⟨|u|, ω⟩, which estimates Γ n ⟨d, d⟩ from above.

    Here u and v are the means of y - e in a window's two parts, and γ solves
    γ (1 - γ τ_u/2) = Γ n. The shape is (stakes, windows), for the stakes that all windows afford.
    """
    curvature = bound.curvature
    u, v = (part.means - centres for part in parts)
    tau_u, tau_v = (
        np.max([across(curvature * (gap * scale**2) / part.sizes) for gap in group.gaps], axis=0)
        / 4
        for part, scale in zip(parts, group.scales, strict=True)
    )
    wanted = CURVATURE_STAKES[:, None] * weights
    room = 1 - 2 * wanted * tau_u
    affordable = (room >= 0).all(axis=1)
    gamma = 2 * wanted[affordable] / (1 + np.sqrt(room[affordable]))
    terms: Array = gamma * across(curvature * (u * v + np.abs(u) * group.wander))
    terms += gamma * gamma * (tau_v * across(curvature * u * u) / 2)
    return terms
