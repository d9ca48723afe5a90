"""The settings that are intervals, as symbols of affine arithmetic.

One setting acts on several scores and on the kept pair. A symbol keeps those effects tied together,
where separate ranges would let each take its own worst value. See "Settings that are intervals" in
docs/proofs.md.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..circuits.circuit import Circuit
from ..model.apparatus import Apparatus, Factor
from ..model.noise import Noise
from ..model.scoring import Scoring
from ..model.states import Array, Value
from .affine import Affine

BOX_SYMBOLS = 3


class Symbols:
    """Makes each unknown of an apparatus an Affine. The first three symbols are a box's.

    The same noise and circuit always give the same symbol to the same unknown.
    """

    def __init__(self, noise: Noise, circuit: Circuit) -> None:
        factors: list[Factor] = []

        def noted(factor: Factor) -> float:
            factors.append(factor)
            return factor.centre

        Apparatus.of(noise, circuit, value_of=noted)
        self.count = BOX_SYMBOLS + sum(each.shared and each.low < each.high for each in factors)
        self._unused = iter(np.eye(self.count)[BOX_SYMBOLS:, :, None])

    def __call__(self, factor: Factor) -> Value:
        if factor.low == factor.high:
            return factor.centre
        if not factor.shared:
            return Affine.between(factor.low, factor.high)
        slope = next(self._unused) * (factor.high - factor.low) / 2
        return Affine(np.array([(factor.low + factor.high) / 2]), slope, np.zeros(1))


def plain_range(factor: Factor) -> Value:
    """Make an unknown an Affine that shares no symbol with any other."""
    return Affine.between(factor.low, factor.high)


class Ratios(NamedTuple):
    """Each score's ρ is within ``error`` of ``centre + ξ @ slopes``, for one ξ in [-1, 1]^K.

    The shapes are (scores,), (K, scores) and (scores,).
    """

    centre: Array
    slopes: Array
    error: Array

    @classmethod
    def known(cls, scores: int) -> "Ratios":
        return cls(np.ones(scores), np.zeros((0, scores)), np.zeros(scores))


@lru_cache(maxsize=2048)
def ratios_of(model: Scoring) -> Ratios:
    """Enclose each score's true gain and contrast, over those with which it is scored."""
    symbols = Symbols(model.noise, model.circuit)
    true = Apparatus.of(model.noise, model.circuit, value_of=symbols)
    zero = Affine(np.zeros(1), np.zeros((symbols.count, 1)), np.zeros(1))
    ratios = []
    for mask, shrink, (low, high) in zip(model.masks, model.shrink, model.ratio.T, strict=True):
        ratio = zero + true.shrink(mask) * (1 / shrink)
        ratios.append(ratio.or_interval(np.array([low]), np.array([high])))
    return Ratios(
        centre=np.hstack([each.center for each in ratios]),
        slopes=np.hstack([each.slope[BOX_SYMBOLS:] for each in ratios]),
        error=np.hstack([each.error for each in ratios]),
    )
