"""The estimator of Casapao et al. (arXiv:2505.24280), with Hoeffding bounds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distimator.core import SIDES, InputError

from ..model.apparatus import Apparatus, Distillation
from ..model.noise import Noise
from ..model.states import Four, correlations, four, weights
from ..results.estimate import Distilled, Estimate
from .likelihood import apparatus_of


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
    nodes = [getattr(noise, side).settings() for side in SIDES]
    if len(noise.exact_settings()) < sum(map(len, nodes)):
        raise InputError(
            "method paper takes no intervals in the noise, and no gate_error; use exact or anytime"
        )
    largest = Apparatus.of(noise, value_of=lambda factor: factor.high)
    if any([*largest.pulls, *largest.leaks]):
        raise InputError("method paper cannot undo this relaxation; use exact or anytime")


def paper_estimate(blank: Estimate, noise: Noise, widths: Sequence[float] | None) -> Estimate:
    """Fill in an estimate that has its counts. Given widths, ``delta`` becomes their δ_T."""
    counts, delta = blank.counts, blank.delta
    if widths is None:
        widths = [math.sqrt(math.log(10 / delta) / (2 * counts.triplets))] * 3
    else:
        delta = min(1.0, hoeffding_delta(counts.triplets, widths))
    p = np.array([counts.both + counts.z_only, counts.both + counts.x_only, counts.both])
    p, spread = p / counts.triplets, np.array(widths)
    apparatus = apparatus_of(counts, noise)
    if noise != Noise():
        # The correction is affine, so the Hoeffding box maps into a box around the corrected point.
        shifted = np.array([_corrected(apparatus, p + step) for step in np.diag(spread)])
        p = np.array(_corrected(apparatus, p))
        spread = np.abs(shifted - p).sum(axis=0)
    errors = x_errors(p.tolist(), spread.tolist())
    if errors is None:
        return replace(blank, status="inconclusive", delta=1.0)

    epsilon = sum(errors)
    source = [2 * x - 1 for x in invert(*p)]
    q = np.array(weights(*source))
    kept, success = Distillation(apparatus)(*source)
    kept_q = np.array(weights(*kept))
    # Asymmetric readout can steepen the kept pair's formulas, which the published bound leaves out.
    reach = 2 * epsilon * sum(abs(apparatus.signed_bias(mask)) for mask in range(4))
    kept_epsilon = min(1.0, reach / (success - reach)) if success > reach else 1.0
    return replace(
        blank,
        status="ok" if q[0] - epsilon / 2 > 0.5 else "inconclusive",
        delta=delta,
        q=four(q),
        q_low=four(np.minimum(q, np.maximum(q - epsilon / 2, 0))),
        q_high=four(np.maximum(q, np.minimum(q + epsilon / 2, 1))),
        epsilon=epsilon,
        distilled=Distilled(
            q=four(kept_q),
            q_low=four(np.minimum(kept_q, np.maximum(kept_q - kept_epsilon, 0))),
            q_high=four(np.maximum(kept_q, np.minimum(kept_q + kept_epsilon, 1))),
            epsilon=float(kept_epsilon),
            success_probability=float(success),
            success_low=max(float(success) - reach, 0.0),
            success_high=min(float(success) + reach, 1.0),
        ),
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
