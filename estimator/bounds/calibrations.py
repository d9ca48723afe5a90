"""Chooses the calibrations on which to build the region, so that a vague one cannot spoil it.

A block adds its share of systematic error however many trials the others have, so the region can be
narrower without it. See "Several calibrations" in docs/proofs.md.
"""

import math
from collections.abc import Sequence

from ..circuits.catalogue import BASE_CIRCUITS
from ..model.noise import Noise
from ..model.scoring import scoring
from . import shares
from .blocks import Sample, blocks_of, seen_axes, signed_axes
from .least_squares import best_fit, fidelity_errors

_STANDARD_ERRORS = 3.5  # about the half-width of our intervals
_NEGLIGIBLE_SLACK = 1e-6


def worth_using(samples: Sequence[Sample]) -> tuple[list[Sample], float]:
    """Return the samples that promise the narrowest interval, and the share of δ for them.

    The candidates are fixed by the calibrations alone, and each has its own share. So the choice
    among them may look at the data.
    """
    if len(samples) == 1:
        return list(samples), 1.0
    grades = [_grade(sample.noise) for sample in samples]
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

    offers = zip(candidates, shares.calibration_sets(len(candidates)), strict=True)
    return min(offers, key=lambda offer: promised_width(offer[0]))


def _grade(noise: Noise) -> int:
    """Grade a calibration by the doubt that it leaves in a score's mean, in factors of two."""
    slack = float(scoring(noise, BASE_CIRCUITS[0]).slack().max())
    return math.ceil(math.log2(max(slack, _NEGLIGIBLE_SLACK)))
