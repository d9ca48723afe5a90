"""What calibrations take of δ, and which of them are worth building the region on.

A vague one's block adds its share of systematic error however many trials the others have, so the
region can be narrower without it. See "Several calibrations" in docs/proofs.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..circuits.catalogue import DOUBLE_ZX
from ..model.noise import Noise
from ..model.noise_values import SAFE_TAIL
from ..model.scoring import scoring
from ..model.waits import without_timed_waits
from . import shares
from .blocks import Sample, blocks_of, sight
from .least_squares import best_fit, fidelity_errors

_STANDARD_ERRORS = 3.5  # about the half-width of our intervals


@dataclass(frozen=True, kw_only=True)
class Allotment:
    """How δ is shared between the bounds and the readouts that are given as counts.

    Attributes:
        counted: How many of the calibrations have such a readout.
        growing: Whether further calibrations may yet come, while the bounds are watched.
    """

    delta: float
    counted: int
    growing: bool

    @property
    def for_bounds(self) -> float:
        if self.growing:
            return self.delta * (1 - shares.SET_ASIDE_IF_GROWING)
        return self.delta * (1 - shares.COUNTED) if self.counted else self.delta

    def tail(self, noise: Noise) -> float:
        """Return the chance that one end of one of a calibration's F0 and F1 may be wrong."""
        if self.growing:
            share = shares.COUNTED_IF_GROWING * shares.kth_of_many(max(self.counted, 1))
        else:
            share = shares.COUNTED / max(self.counted, 1)
        return self.delta * share / (2 * max(noise.counted_readouts, 1))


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
    point, _ = best_fit(everything, sight(everything).signed)

    def promised_width(candidate: Sequence[Sample]) -> float:
        blocks = blocks_of(candidate)
        if sight(blocks) != sight(everything):
            return math.inf  # a correlation or a sign would be lost
        statistical, systematic = fidelity_errors(blocks, point)
        return _STANDARD_ERRORS * statistical + systematic

    offers = zip(candidates, shares.calibration_sets(len(candidates), growing=growing), strict=True)
    return min(offers, key=lambda offer: promised_width(offer[0]))


def _grade(noise: Noise) -> int:
    """Grade a calibration by the doubt that it leaves in a score's mean, in factors of two."""
    as_given = without_timed_waits(noise.with_tail(SAFE_TAIL))
    slack = float(scoring(as_given, DOUBLE_ZX).slack().max())
    best, worst = shares.GRADES[0], shares.GRADES[-1]
    return min(math.ceil(math.log2(max(slack, 2.0**best))), worst)
