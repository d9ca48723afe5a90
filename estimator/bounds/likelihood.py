"""The physical state that makes the four counts of ``double-zx`` most likely.

It is the estimate of docs/proofs.md, "Three binomials". No bound relies on how well it is found.
"""

import math

import numpy as np
from scipy import optimize, special

from ..data.counts import Counts
from ..model.apparatus import EITHER_KIND, Apparatus
from ..model.noise import Noise
from ..model.states import Array, correlations, weights

# A state x is allowed if _NORMALS @ x + _LIMITS ≥ 0. The rows are a, b, c and three weights.
_NORMALS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]], float)
_LIMITS = np.array([0, 0, 0, 1, 1, 1], float)
_FAINT = 10  # Within this many standard errors of 0, a³ counts as faint.
_LEAST_CHANCE = 1e-18  # This keeps the logarithm of an impossible cell finite.
_INTERIOR = np.full(3, 0.5)
_GRID = np.indices((9, 9, 9)).reshape(3, -1) / 8
_GRID = _GRID[:, (_NORMALS @ _GRID + _LIMITS[:, None] >= 0).all(axis=0)]


def apparatus_of(counts: Counts, noise: Noise) -> Apparatus:
    """Return the apparatus with these counts' heralds, and every setting at its centre."""
    signs = [1 - 2 * flips / max(counts.triplets, 1) for flips in (0, *counts.flips)]
    return Apparatus.of(noise, signs=signs, kind=EITHER_KIND)


def most_likely(counts: Counts, apparatus: Apparatus) -> Array:
    """Return the maximum-likelihood (a, b, c) among physical states with none of them negative.

    With the noise undone, the frequencies give (E_Z, E_X, E_P) = (a³, b², a c²). If the solution is
    physical it fits perfectly. Otherwise the deviance is minimised from a few starting points.
    """
    frequencies = np.array(counts.cells) / counts.triplets
    z, x, p = apparatus.ideal(correlations(frequencies.tolist()))
    a = math.cbrt(max(z, 0))
    b = math.sqrt(max(x, 0))
    c = math.sqrt(max(p, 0) / a) if a else 0.0
    plug_in = np.array([a, b, c])
    if min(z, x, p) > 0 and min(weights(*plug_in)) >= 0:
        return plug_in

    # The chances of the four cells are offset + matrix @ (a³, b², a c²).
    offset = np.array(weights(*apparatus.observed([0.0] * 3)))
    matrix = np.array(weights(*apparatus.observed(list(np.eye(3))))) - offset[:, None]

    def cells(points: Array) -> Array:
        a, b, c = points
        expected: Array = offset[:, None] + matrix @ np.array([a**3, b**2, a * c**2])
        return np.maximum(expected, _LEAST_CHANCE)

    def misfit(points: Array) -> Array:
        """Half the deviance, written so that it keeps its precision at any size."""
        seen, excess = frequencies[:, None], cells(points) - frequencies[:, None]
        relative_excess = np.maximum(excess / np.where(seen > 0, seen, 1), -1 + 1e-15)
        terms = excess - special.xlog1py(seen, relative_excess)
        total: Array = counts.triplets * terms.sum(axis=0)
        return total

    def gradient(point: Array) -> Array:
        a, b, c = point
        jacobian = np.array([[3 * a * a, 0, 0], [0, 2 * b, 0], [c * c, 0, 2 * a * c]])
        pull = 1 - frequencies / cells(point[:, None])[:, 0]
        slope: Array = counts.triplets * pull @ matrix @ jacobian
        return slope

    scale = 1 / math.sqrt(counts.triplets)

    def polished(start: Array) -> Array:
        # The gradient vanishes where a, b or c is 0, so begin a little inside.
        origin = start + (_INTERIOR - start) * scale / 4
        unit = 1 + float(np.abs(gradient(origin)).max()) * scale

        def objective(step: Array) -> tuple[float, Array]:
            point = origin + scale * step
            return float(misfit(point[:, None])[0]) / unit, gradient(point) * scale / unit

        fit = optimize.minimize(
            objective,
            np.zeros(3),
            jac=True,
            method="SLSQP",
            constraints=optimize.LinearConstraint(_NORMALS, -(_NORMALS @ origin + _LIMITS) / scale),
            options={"ftol": 1e-9 / unit, "maxiter": 60},
        )
        return _physical(origin + scale * fit.x) if np.isfinite(fit.x).all() else start

    starts = np.column_stack([_physical(plug_in), _GRID[:, misfit(_GRID).argmin()]])
    if misfit(starts).argmin() == 0:
        starts = starts[:, :1]
    if z < _FAINT * scale:
        # Near a = 0 the counts hardly depend on c, so a search stalls. Try c's extremes.
        ridge_a = np.geomspace(scale / 100, 1, 64)
        ridge_b = np.full_like(ridge_a, min(b, 1))
        least_c, greatest_c = np.maximum(ridge_a + ridge_b - 1, 0), 1 - np.abs(ridge_a - ridge_b)
        for ridge_c in (least_c, greatest_c):
            ridge = np.array([ridge_a, ridge_b, ridge_c])
            starts = np.column_stack([starts, ridge[:, misfit(ridge).argmin()]])
    found = np.column_stack([starts, *map(polished, starts.T)])
    return found[:, misfit(found).argmin()]


def deviance(counts: Counts, apparatus: Apparatus, point: Array) -> float:
    """Return 2 Σ n ln(n / expected) over the four counts, for the state (a, b, c) = ``point``."""
    expected = counts.triplets * np.maximum(apparatus.cells(*point.tolist()), _LEAST_CHANCE)
    return float(2 * special.kl_div(np.array(counts.cells, float), expected).sum())


def _physical(point: Array) -> Array:
    q = np.maximum(weights(*np.clip(point, 0, 1)), 0)
    return np.clip(correlations(q / q.sum()), 0, 1)
