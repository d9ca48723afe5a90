"""The estimator of Casapao et al. (arXiv:2505.24280), with Hoeffding bounds.

"The paper's method" in docs/proofs.md says how we read it.
"""

import math
from collections.abc import Sequence

import numpy as np

from distimator.core import SIDES, InputError

from ..data.counts import Counts
from ..model.apparatus import EITHER_KIND, Apparatus, Distillation, highest
from ..model.noise import Noise
from ..model.states import Four, correlations, four, weights
from .intervals import BoundedState, Distilled


def hoeffding_delta(triplets: float, widths: Sequence[float]) -> float:
    """Return δ_T = 2δ_Z + 2δ_X + δ_XZ for widths on the three coincidence probabilities."""
    return sum(
        k * 2 * math.exp(-2 * triplets * w * w) for k, w in zip((2, 2, 1), widths, strict=True)
    )


def invert(p_z: float, p_x: float, p_xz: float) -> tuple[float, float, float]:
    """Return (x₁, x₂, x₃) from the coincidence probabilities, with NaN for one that is not real."""
    a, joint = math.cbrt(2 * p_z - 1), 4 * p_xz - 2 * p_z - 2 * p_x + 1
    b = math.sqrt(2 * p_x - 1) if p_x >= 0.5 else math.nan
    c = math.sqrt(joint / a) if a > 0 and joint >= 0 else math.nan
    return (1 + a) / 2, (1 + b) / 2, (1 + c) / 2


def x_errors(p: Sequence[float], widths: Sequence[float]) -> tuple[float, ...] | None:
    """Return (ε₁, ε₂, ε₃) by appendices A and B, or None where the algorithm fails."""
    z_low, x_low, xz_low = np.maximum(np.subtract(p, widths), (0.5, 0.5, 0.25))
    z_high, x_high, xz_high = np.minimum(np.add(p, widths), 1)
    x = invert(*p)
    # x₃ falls with p_Z and p_X, so each of these holds two edges on one side and one on the other.
    edges = invert(z_low, x_low, xz_high), invert(z_high, x_high, xz_low)
    if not all(0.5 < each <= 1 + 1e-12 for each in x) or not (np.array(edges) > 0.5).all():
        return None
    return tuple(map(float, np.abs(np.subtract(edges, x)).max(axis=0)))


def check_paper_noise(noise: Noise) -> None:
    """Refuse settings that no single affine map undoes."""
    if noise.varies:
        raise InputError(
            "method paper takes no list of noise settings, and no waits from a column; use exact "
            "or anytime"
        )
    nodes = [getattr(noise, side).settings() for side in SIDES]
    if len(noise.exact_settings()) < sum(map(len, nodes)):
        raise InputError(
            "method paper takes no intervals in the noise, and no gate_error; use exact or anytime"
        )
    largest = Apparatus.of(noise, value_of=highest)
    if any([*largest.pulls, *largest.leaks]):
        raise InputError("method paper cannot undo this relaxation; use exact or anytime")


def widths_for(delta: float, trials: int) -> list[float]:
    """Return three equal widths whose δ_T is ``delta``."""
    return [math.sqrt(math.log(10 / delta) / (2 * trials))] * 3


def paper_bounds(
    counts: Counts, noise: Noise, widths: Sequence[float]
) -> tuple[BoundedState, Distilled] | None:
    """Return the input's state and the kept pair's, or None where the paper's algorithm fails.

    Args:
        widths: Hoeffding's, on the probabilities that Z, X and both agree.
    """
    agreeing = [counts.both + counts.z_only, counts.both + counts.x_only, counts.both]
    p, spread = np.array(agreeing) / counts.triplets, np.array(widths)
    signs = [1 - 2 * flips / counts.triplets for flips in (0, *counts.flips)]
    apparatus = Apparatus.of(noise, signs=signs, kind=EITHER_KIND)
    if noise != Noise():
        # The correction is affine, so the Hoeffding box maps into a box around the corrected point.
        shifted = np.array([_corrected(apparatus, p + step) for step in np.diag(spread)])
        p = np.array(_corrected(apparatus, p))
        spread = np.abs(shifted - p).sum(axis=0)
    errors = x_errors(p.tolist(), spread.tolist())
    if errors is None:
        return None

    epsilon = sum(errors)
    source = [2 * x - 1 for x in invert(*p)]
    kept, success = Distillation(apparatus)(*source)
    # Asymmetric readout can steepen the kept pair's formulas, which the published bound leaves out.
    kappa = sum(abs(apparatus.signed_bias(mask)) for mask in range(4))
    reach = 2 * kappa * epsilon
    kept_epsilon = float(min(1.0, reach / (success - reach)) if success > reach else 1.0)
    distilled = Distilled(
        **vars(_within(weights(*kept), kept_epsilon, kept_epsilon)),
        success_probability=float(success),
        success_low=max(float(success) - reach, 0.0),
        success_high=min(float(success) + reach, 1.0),
    )
    return _within(weights(*source), epsilon / 2, epsilon), distilled


def _within(q: Sequence[float], half_width: float, epsilon: float) -> BoundedState:
    """The paper's weights may be negative, and the intervals hold them as they are."""
    centre = np.array(q)
    return BoundedState(
        q=four(centre),
        q_low=four(np.minimum(centre, np.maximum(centre - half_width, 0))),
        q_high=four(np.maximum(centre, np.minimum(centre + half_width, 1))),
        epsilon=epsilon,
    )


def _corrected(apparatus: Apparatus, p: Sequence[float] | np.ndarray) -> list[float]:
    p_z, p_x, p_xz = p
    cells = p_xz, p_z - p_xz, p_x - p_xz, 1 - p_z - p_x + p_xz
    both, z_only, x_only, _ = weights(*apparatus.ideal(correlations(cells)))
    return [both + z_only, both + x_only, both]


def plug_in(both: int, z_only: int, x_only: int, neither: int) -> Four:
    """Return the paper's weights with no bounds, and NaN where they are not real."""
    p = [each / (both + z_only + x_only + neither) for each in (both + z_only, both + x_only, both)]
    return four(weights(*(2 * x - 1 for x in invert(*p))))
