"""The physical state that fits the scores of any mix best, by weighted least squares.

It minimises χ² = Σ n (ȳ - E)ᵀ Σ⁻¹ (ȳ - E) over the blocks, by Gauss-Newton steps. No bound depends
on how well that is done. Each step takes Σ at the state so far, so under symmetric readout this is
Fisher scoring, and ends at the most likely state.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from ..model.states import NORMALS, OFFSETS, Array, clear_of_zero, inside
from .blocks import Block, sight

_MOST_STEPS = 12
_STEP_LENGTHS = 2.0 ** -np.arange(6)[:, None]
_NEGLIGIBLE_CHI2 = 1e-3


def best_fit(blocks: Sequence[Block], signed: Sequence[bool]) -> tuple[Array, float]:
    """Return (a, b, c) and its χ². A correlation that no circuit sees has no meaning.

    Args:
        signed: Which of a, b and c may be negative.
    """
    sizes = [block.trials for block in blocks]
    observed = [block.observed for block in blocks]
    margin = 0.02 / (1 + sum(sizes))  # at a zero weight the covariance would be singular
    positive = [axis for axis, seen in enumerate(sight(blocks).seen) if seen and not signed[axis]]
    normals = np.vstack([NORMALS[:4], np.eye(3)[positive]])
    offsets = np.hstack([OFFSETS[:4], np.zeros(len(positive))])

    def misfits(states: Array, weights: Sequence[Array]) -> Array:
        total = np.zeros(len(states))
        for block, size, mean, weight in zip(blocks, sizes, observed, weights, strict=True):
            residual = (mean - block.pulled_means(states))[:, None]
            total += size * (residual @ weight * residual).sum(axis=(1, 2))
        return total

    signs = np.array(list(itertools.product(*([1, -1] if each else [1] for each in signed))))
    starts = inside(signs * _guessed_sizes(blocks, observed), 0)
    state = starts[misfits(starts, [np.eye(len(mean)) for mean in observed]).argmin()]
    state[positive] = np.abs(state[positive])
    for _ in range(_MOST_STEPS):
        information, pull, weights = np.eye(3) * 1e-3, np.zeros(3), []
        near = inside(state[None], margin)
        for block, size, mean in zip(blocks, sizes, observed, strict=True):
            slopes = block.model.slopes(near)[0]
            weight = block.model.weights(block.model.means(near))[0]
            information += size * slopes.T @ weight @ slopes
            pull += size * slopes.T @ weight @ (mean - block.pulled_means(state[None])[0])
            weights.append(weight)
        information += np.eye(3) * 1e-13 * np.trace(information)
        goal = nearest(state + np.linalg.solve(information, pull), information, normals, offsets)
        tried = state + _STEP_LENGTHS * (goal - state)
        found = misfits(tried, weights)
        step, state = tried[found.argmin()] - state, tried[found.argmin()]
        if step @ information @ step < _NEGLIGIBLE_CHI2:
            break
    state[positive] = np.maximum(state[positive], 0)
    return inside(state[None], 0)[0], float(found.min())


def fidelity_errors(blocks: Sequence[Block], state: Array) -> tuple[float, float]:
    """Return, to first order, the fitted fidelity's standard error and its systematic error.

    The second is how far the ranges of the settings can move it. Both are guides, and not bounds.
    """
    # First order would give no error at a zero weight, and an endless one where a square is 0.
    trials = sum(block.trials for block in blocks)
    near = inside(state[None], 0.25 / (1 + trials))
    clear = clear_of_zero(near, 0.5 * trials**-0.25)
    information, gains = np.zeros((3, 3)), []
    for block in blocks:
        slopes = block.model.slopes(clear)[0]
        gains.append(block.trials * block.model.weights(block.model.means(near))[0] @ slopes)
        information += slopes.T @ gains[-1]
    direction = np.linalg.pinv(information) @ NORMALS[0]
    systematic = 0.0
    for block, gain in zip(blocks, gains, strict=True):
        means = block.model.means(state[None])[0]
        moves = np.abs(block.ratio - 1).max(axis=0) * np.abs(means) + block.slack
        systematic += float(np.abs(gain @ direction) @ moves)
    return float(np.sqrt(max(NORMALS[0] @ direction, 0))), systematic


def nearest(point: Array, metric: Array, normals: Array, offsets: Array) -> Array:
    """Return the state nearest to ``point`` that has ``offsets + normals @ state ≥ 0``."""
    lacking = -(offsets + normals @ point)
    if lacking.max() <= 0:
        return point
    # Least distance programming, as non-negative least squares (Lawson and Hanson, chapter 23).
    root = np.linalg.inv(np.linalg.cholesky(metric)).T
    rows = normals @ root
    lengths = np.linalg.norm(rows, axis=1)
    scale = (lacking / lengths).max()
    system = np.vstack([rows.T, lacking / scale]) / lengths
    residual = system @ optimize.nnls(system, np.eye(4)[3], maxiter=100)[0] - np.eye(4)[3]
    moved: Array = point - root @ residual[:3] * scale / min(residual[3], -1e-30)
    return np.clip(moved, -1, 1)


def _guessed_sizes(blocks: Sequence[Block], observed: Sequence[Array]) -> Array:
    """Guess |a|, |b| and |c|, from the simplest scores first. Unknowns that share one are equal."""
    rows = [
        (np.count_nonzero(powers), -block.trials, tuple(powers), abs(mean))
        for block, means in zip(blocks, observed, strict=True)
        for powers, mean in zip(block.model.powers, means, strict=True)
    ]
    # The slopes vanish at 0, and a fit that began there would stay there.
    faint = min(sum(block.trials for block in blocks) ** -0.25, 0.5)
    sizes = np.full(3, np.nan)
    for _, _, powers, mean in sorted(rows):
        open_axes = [axis for axis in range(3) if powers[axis] and np.isnan(sizes[axis])]
        if open_axes:
            rest = np.nanprod(sizes ** np.array(powers))
            root = 1 / sum(powers[axis] for axis in open_axes)
            sizes[open_axes] = np.clip((mean / rest) ** root, faint, 1)
    return np.where(np.isnan(sizes), 0.0, sizes)
