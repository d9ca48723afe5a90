"""From counts to an estimate, by any of the three methods."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distimator.core import InputError

from .bounds.affine import Array
from .bounds.cover import DISTILLED, SOURCE, SUCCESS, Extremes, extremes
from .bounds.likelihood import deviance, most_likely
from .bounds.paper import paper_estimate
from .counts import Counts, relative_to
from .model.apparatus import Apparatus, Four, four, mean_signs, weights
from .model.noise import Noise
from .result import Distilled, Estimate
from .stream.checks import check_counts

METHODS = ("paper", "exact", "anytime")


def estimate(
    counts: Counts,
    *,
    method: str = "exact",
    delta: float = 0.01,
    noise: Noise | None = None,
    target: str = "phi+",
    widths: Sequence[float] | None = None,
) -> Estimate:
    """Estimate the pairs' Bell-diagonal state, with bounds that fail with probability ``delta``.

    Args:
        counts: The coincidence counts.
        method: ``exact`` if the number of triplets was fixed beforehand; ``anytime`` if the data
            had any say in when to stop; ``paper`` for the published Hoeffding bound.
        delta: 0.01 for 99% confidence.
        noise: The apparatus's known errors, to be undone.
        target: The Bell state that the source should make. It is XORed onto every herald.
        widths: For ``paper`` only, the Hoeffding widths for Z, X and XZ, in place of ``delta``.
    """
    if not isinstance(counts, Counts):
        raise TypeError(f"counts must be Counts(both=..., ...), got {type(counts).__name__}")
    noise = noise or Noise()
    check_options(method=method, delta=delta, noise=noise)
    if widths is not None and (method != "paper" or [w > 0 for w in widths] != [True] * 3):
        raise InputError(f"widths are three positive numbers for method paper, got {widths}")
    counts = relative_to(counts, target)
    result = Estimate(
        status="no_data",
        method=method,
        delta=delta,
        counts=counts,
        target=target,
        warnings=tuple(check_counts(counts.cells, target)),
    )
    if not counts.triplets:
        return result
    if method == "paper":
        result = paper_estimate(result, noise, widths)
    else:
        result = _region_estimate(result, noise)
    if noise != Noise():
        result = replace(
            result, q_uncorrected=_physical_q(most_likely(counts, Apparatus.of(Noise())))
        )
    return result


def check_options(*, method: str, delta: float, noise: Noise) -> None:
    if not isinstance(noise, Noise):
        raise TypeError(f"noise must be made by Noise.from_dict, got {type(noise).__name__}")
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, got {method!r}")
    if not 1e-100 <= delta < 1:
        raise InputError(
            f"delta must lie between 1e-100 and 1, got {delta}; for 99% confidence use 0.01"
        )
    if method == "paper" and has_intervals(noise):
        raise InputError("method paper takes no intervals in the noise; use exact or anytime")


def has_intervals(noise: Noise) -> bool:
    return Apparatus.of(noise, value_of=lambda each: each.low) != Apparatus.of(
        noise, value_of=lambda each: each.high
    )


def _region_estimate(blank: Estimate, noise: Noise) -> Estimate:
    counts, uncertain = blank.counts, has_intervals(noise)
    apparatus = Apparatus.of(noise, mean_signs(counts))
    source = most_likely(counts, apparatus)
    misfit = deviance(counts, apparatus, source)

    def search(counts: Counts, *, over_intervals: bool) -> Extremes | None:
        return extremes(
            counts, blank.method, blank.delta, noise, over_intervals=over_intervals, misfit=misfit
        )

    found = search(counts, over_intervals=uncertain)
    if found is None:
        # A source on the other side of the Φ/Ψ divide is physical, but its fidelity is below 1/2.
        other_side = search(relative_to(counts, "psi+"), over_intervals=uncertain)
        return replace(blank, status="inconclusive" if other_side else "model_mismatch")

    q, q_low, q_high, epsilon = _bounded(source, found, SOURCE)
    systematic = 0.0
    if uncertain:
        central = search(counts, over_intervals=False)
        systematic = max(epsilon - (_bounded(source, central, SOURCE)[3] if central else 0), 0.0)
    kept, success = apparatus.distilled(*source.tolist())
    kept_q, kept_low, kept_high, kept_epsilon = _bounded(np.array(kept), found, DISTILLED)
    return replace(
        blank,
        status="ok" if q_low[0] > 0.5 else "inconclusive",
        q=q,
        q_low=q_low,
        q_high=q_high,
        epsilon=epsilon,
        epsilon_systematic=systematic,
        distilled=Distilled(
            q=kept_q,
            q_low=kept_low,
            q_high=kept_high,
            epsilon=kept_epsilon,
            success_probability=success,
            success_low=float(np.clip(found.low[SUCCESS], 0, success)),
            success_high=float(np.clip(found.high[SUCCESS], success, 1)),
        ),
    )


def _bounded(point: Array, found: Extremes, rows: slice) -> tuple[Four, Four, Four, float]:
    """Return q, its intervals and the largest trace distance from it.

    The trace distance is the largest shift of any sum of weights: of one weight, which is also
    that of the other three, or of two, which is half the shift of a correlation.
    """
    q = _physical_q(point)
    centre = np.array([*q, *point])
    low, high = np.clip(found.low[rows], 0, centre), np.clip(found.high[rows], centre, 1)
    shifts = np.maximum(centre - low, high - centre)
    return q, four(low[:4]), four(high[:4]), float(max(shifts[:4].max(), shifts[4:].max() / 2))


def _physical_q(point: Array) -> Four:
    return four(np.clip(weights(*point), 0, 1))
