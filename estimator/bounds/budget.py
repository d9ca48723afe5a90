"""What each noise setting does to the estimate, found by fitting again without it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distimator.core import SIDES

from ..data.histogram import Cells
from ..model.noise import NodeNoise, Noise
from ..model.noise_values import ByFamily, Interval
from .blocks import Sample, blocks_of, signed_axes
from .least_squares import best_fit, fidelity_errors

_FITS = 9.0  # a χ² within this of the best is as good


@dataclass(frozen=True, kw_only=True)
class BudgetLine:
    """One setting's effect on the fidelity, to first order. These figures are a guide, not bounds.

    Attributes:
        shift: The estimate, less what it would be without this setting.
        systematic: How far the setting's range alone could move the estimate.
    """

    setting: str
    shift: float
    systematic: float


def error_budget(cells: Cells, noise: Noise) -> tuple[BudgetLine, ...]:
    """Fit without each setting for its shift, and with its range alone for its systematic error."""
    point, lines = _fit(cells, noise)[0], []
    for side, key in _settings(noise):
        without = _fit(cells, _weakened(noise, side, key, 0))[0]
        alone = noise
        for other in set(_settings(noise)) - {(side, key)}:
            alone = _changed(alone, *other, lambda each: Interval(each.middle, each.middle))
            if other[1] == "gate_error":
                alone = _weakened(alone, *other, 0)
        _, doubt = fidelity_errors(blocks_of([Sample(cells, alone)]), point)
        shift = float(point.sum() - without.sum()) / 4
        lines.append(BudgetLine(setting=f"{side}.{key}", shift=shift, systematic=doubt))
    return tuple(lines)


def most_suspect(cells: Cells, noise: Noise) -> str | None:
    """Name the setting that needs the least weakening for a state to fit, if one can help."""
    settings, scales = list(_settings(noise)), (0.75, 0.5, 0.25, 0)
    if not settings:
        return None
    misfits = np.array(
        [[_fit(cells, _weakened(noise, *each, scale))[1] for each in settings] for scale in scales]
    )
    if misfits.min() > _fit(cells, noise)[1] - _FITS:
        return None
    enough = next(row for row in misfits if row.min() <= misfits.min() + _FITS)
    return ".".join(settings[enough.argmin()])


def _fit(cells: Cells, noise: Noise) -> tuple[np.ndarray, float]:
    blocks = blocks_of([Sample(cells, noise)])
    return best_fit(blocks, signed_axes(blocks))


def _settings(noise: Noise) -> Iterator[tuple[str, str]]:
    return ((side, key) for side in SIDES for key in getattr(noise, side).settings())


def _weakened(noise: Noise, side: str, key: str, scale: float) -> Noise:
    """Scale the size of one error. The limit on T2 is not checked, since nothing is simulated."""

    def weaker(value: Interval) -> Interval:
        if key in ("t1_s", "t2_s"):
            return Interval(*(end / scale if scale else math.inf for end in value))
        perfect = float(key.startswith("readout"))
        return Interval(*(perfect + scale * (end - perfect) for end in value))

    return _changed(noise, side, key, weaker)


def _changed(noise: Noise, side: str, key: str, change: Callable[[Interval], Interval]) -> Noise:
    def each_of(value: Any) -> Any:
        if isinstance(value, Interval):
            return change(value)
        return (
            ByFamily(each_of(value.lists))
            if isinstance(value, ByFamily)
            else tuple(map(each_of, value))
        )

    node: NodeNoise = getattr(noise, side)
    return replace(noise, **{side: replace(node, **{key: each_of(getattr(node, key))})})
