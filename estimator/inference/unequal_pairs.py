"""The memory noise that would reconcile the distillations with the direct trials. It is a hint.

A direct trial reads a fresh pair. A check has one correlation from each of its trial's pairs, so
its mean falls short of the direct trials' product by what the memories took. In logarithms that is
linear in the memories' losses, which a least-squares fit then gives.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..bounds.blocks import Block
from ..circuits.parities import Parity, direct_axis
from ..model.noise_values import USUAL_PAIRS

_DEPHASING, _DEPOLARIZING = "memory_dephasing", "memory_depolarizing"
_KINDS = ((_DEPHASING,), (_DEPOLARIZING,), (_DEPHASING, _DEPOLARIZING))
_PRICE_OF_A_SETTING = 6.0  # in χ²
_FITS = 1e-3  # the least p-value
_FAINT = 0.05  # a mean whose logarithm says little


class _Logarithm(NamedTuple):
    value: float
    variance: float


class _Shortfall(NamedTuple):
    """By how much the logarithm of a parity's mean falls short, in a trial of so many pairs."""

    parity: Parity
    pairs: int
    value: float
    error: float


def memory_that_explains(direct: Sequence[Block], others: Sequence[Block]) -> str | None:
    """Return settings for one node's memory, as a noise file has them, if any would fit."""
    fresh = {
        direct_axis(block.circuit): found
        for block in sorted(direct, key=lambda each: each.trials)
        if (found := _logarithm(block, 0))
    }
    shortfalls = [each for block in others for each in _shortfalls(block, fresh)]
    if not shortfalls:
        return None
    pairs = max(USUAL_PAIRS, *(each.pairs for each in shortfalls))
    candidates = list(itertools.product(_KINDS, _ways_to_wait(pairs)))
    fits = [_fit(shortfalls, kinds, waits) for kinds, waits in candidates]
    costs = [round(chi2, 6) + _PRICE_OF_A_SETTING * len(losses) for losses, chi2 in fits]
    best = int(np.argmin(costs))
    (kinds, waits), (losses, chi2) = candidates[best], fits[best]
    if not losses.all() or special.chdtrc(max(len(shortfalls) - len(kinds), 1), chi2) < _FITS:
        return None
    return " and ".join(_setting(*each, waits) for each in zip(kinds, losses, strict=True))


def _ways_to_wait(pairs: int) -> list[list[int]]:
    """How long each pair may wait, compared with the others. A smaller trial takes the last."""
    all_but_the_last = [1] * (pairs - 1) + [0]
    only_the_first = [1] + [0] * (pairs - 1)
    return [all_but_the_last, list(reversed(range(pairs))), only_the_first]


def _logarithm(block: Block, score: int) -> _Logarithm | None:
    if (mean := block.observed[score]) < _FAINT:
        return None
    # The 1 keeps a sample without a failure from claiming no error.
    squares = block.counts @ (block.scores[:, score] - mean) ** 2 + 1
    return _Logarithm(math.log(mean), squares / (block.trials * mean) ** 2)


def _shortfalls(block: Block, fresh: Mapping[int, _Logarithm]) -> Iterator[_Shortfall]:
    for score, parity in enumerate(block.model.parities):
        powers = {axis: power for axis, power in enumerate(parity.powers) if power}
        if (seen := _logarithm(block, score)) and powers.keys() <= fresh.keys():
            expected = sum(power * fresh[axis].value for axis, power in powers.items())
            variance = sum(power**2 * fresh[axis].variance for axis, power in powers.items())
            error = math.sqrt(variance + seen.variance)
            yield _Shortfall(parity, block.circuit.pairs, expected - seen.value, error)


def _fit(
    shortfalls: Sequence[_Shortfall], kinds: Sequence[str], waits: Sequence[int]
) -> tuple[np.ndarray, float]:
    """Return each kind's loss in a unit of waiting, and the χ². Dephasing spares ⟨ZZ⟩."""

    def exposure(each: _Shortfall, kind: str) -> float:
        own = waits[-each.pairs :]
        return sum(own[k] for k, axis in each.parity.factors if axis or kind == _DEPOLARIZING)

    design = [[exposure(each, kind) / each.error for kind in kinds] for each in shortfalls]
    losses, misfit = optimize.nnls(design, [each.value / each.error for each in shortfalls])
    return losses, float(misfit**2)


def _setting(kind: str, loss: float, waits: Sequence[int]) -> str:
    """A phase flip with the chance p shrinks a correlation by 1 - 2p, and depolarizing by 1 - p."""
    scale = 0.5 if kind == _DEPHASING else 1.0
    chances = (f"{-scale * math.expm1(-loss * wait):.2g}" if wait else "0" for wait in waits)
    return f"{kind}: [{', '.join(chances)}]"
