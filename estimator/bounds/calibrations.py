"""What calibrations take of δ, and which of them are worth building the region on.

A vague one's block adds its share of systematic error however many trials the others have, so the
region can be narrower without it. See "Several calibrations" in docs/proofs.md.
"""

import math
from collections.abc import Sequence

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.noise import Noise
from ..model.noise_values import SAFE_TAIL
from ..model.scoring import scoring
from ..model.waits import without_timed_waits
from . import shares
from .blocks import Sample, blocks_of, seen_axes, signed_axes
from .least_squares import best_fit, fidelity_errors

_STANDARD_ERRORS = 3.5  # about the half-width of our intervals
_NEGLIGIBLE_SLACK = 1e-6


def tail_of_counts(noise: Noise, calibrations: Sequence[Noise], delta: float, method: str) -> float:
    """Return the chance that one end of one of a calibration's counted F0 and F1 may be wrong."""
    counted = sum(1 for each in calibrations if each.counted_readouts)
    if method == "anytime":
        share = shares.COUNTED_IF_WATCHED * shares.kth_of_many(max(counted, 1))
    else:
        share = shares.COUNTED_IF_FIXED / max(counted, 1)
    return delta * share / (2 * max(noise.counted_readouts, 1))


def delta_for_bounds(calibrations: Sequence[Noise], delta: float, method: str) -> float:
    """Return what is left of δ once the calibrations, and any that may follow, have their share."""
    if method == "anytime":
        return delta * (1 - shares.SET_ASIDE_IF_WATCHED)
    if any(each.counted_readouts for each in calibrations):
        return delta * (1 - shares.COUNTED_IF_FIXED)
    return delta


def worth_using(samples: Sequence[Sample], *, growing: bool) -> tuple[list[Sample], float]:
    """Return the samples that promise the narrowest interval, and the share of δ for them.

    The candidates are fixed by the calibrations alone, and each has its own share. So the choice
    among them may look at the data. ``growing`` says that further calibrations may yet come.
    """
    if len(samples) == 1:
        return list(samples), 1.0
    grades = [_grade(sample.noise) for sample in samples]
    if len(set(grades)) == 1:
        return list(samples), 1.0
    candidates = [
        [sample for sample, grade in zip(samples, grades, strict=True) if grade <= worst]
        for worst in sorted(set(grades))
    ]
    everything = blocks_of(samples)
    axes = seen_axes(everything), signed_axes(everything)
    point, _ = best_fit(everything, signed_axes(everything))

    def promised_width(candidate: Sequence[Sample]) -> float:
        blocks = blocks_of(candidate)
        if (seen_axes(blocks), signed_axes(blocks)) != axes:
            return math.inf  # a correlation or a sign would be lost
        statistical, systematic = fidelity_errors(blocks, point)
        return _STANDARD_ERRORS * statistical + systematic

    offers = zip(candidates, shares.calibration_sets(len(candidates), growing=growing), strict=True)
    return min(offers, key=lambda offer: promised_width(offer[0]))


def _grade(noise: Noise) -> int:
    """Grade a calibration by the doubt that it leaves in a score's mean, in factors of two."""
    as_given = without_timed_waits(noise.with_tail(SAFE_TAIL))
    slack = float(scoring(as_given, BASE_CIRCUITS[0]).slack().max())
    return math.ceil(math.log2(max(slack, _NEGLIGIBLE_SLACK)))
