"""Bounds on what a distillation would keep, over a set of input states."""

from collections.abc import Sequence

import numpy as np

from ..circuits.catalogue import Circuit
from ..model.apparatus import Apparatus, Distillation, Factor
from ..model.noise import Noise
from ..model.states import OFFSETS, Array, Value, weights
from .affine import Affine
from .polytope import FACES, Polytope

KEPT_GAUGES, SUCCESS, GAIN = slice(0, 7), 7, 8
_GRID = 6
_ROUNDING = 1e-14


def quantities_of(source: Sequence[Value], kept: Sequence[Value], success: Value) -> list[Value]:
    """Return the kept pair's gauges, the chance to keep it, and the fidelity that it gains."""
    q = weights(*kept)
    gain = q[0] - (source[0] + source[1] + source[2] + 1) * 0.25
    return [*q, *(each * 0.5 for each in kept), success, gain]


class Symbols:
    """Makes each unknown of an apparatus an Affine. The first three symbols are a box's."""

    def __init__(self, noise: Noise, circuit: Circuit, *, used: bool = True) -> None:
        factors: list[Factor] = []
        Apparatus.of(noise, circuit, value_of=lambda each: factors.append(each) or each.centre)  # type: ignore[func-returns-value]
        self.count = 3 + used * sum(each.shared and each.low < each.high for each in factors)
        self._used, self._unused = used, iter(np.eye(self.count)[3:, :, None])

    def __call__(self, factor: Factor) -> Value:
        if not self._used or factor.low == factor.high:
            return factor.centre
        if not factor.shared:
            return Affine.between(factor.low, factor.high)
        slope = next(self._unused) * (factor.high - factor.low) / 2
        return Affine(np.array([factor.centre]), slope, np.zeros(1))


def predicted_extremes(
    parts: Sequence[Polytope], distillation: Distillation, symbols: int
) -> Array:
    """Return the tops of :func:`quantities_of`, and in a second row those of their negatives."""
    grid = _GRID if len(parts) == 1 else _GRID - 2
    index = (np.indices((grid,) * 3).reshape(3, -1).T + 0.5) / grid
    boxes = []
    for part in parts:
        low, high = part.box
        centres, half = low + index * (high - low), (high - low) / (2 * grid) + _ROUNDING
        lowest = centres @ FACES.T + np.hstack([OFFSETS, -OFFSETS]) - np.abs(FACES) @ half
        centres = centres[(lowest <= part.tops).all(axis=1)]
        boxes.append(np.array([centres.T, np.broadcast_to(half, centres.shape).T]))
    centres, halves = np.concatenate(boxes, axis=2)
    source = Affine.on_boxes(centres, halves, symbols)
    quantities = quantities_of(source, *distillation(*source))
    center, error = np.array([(each.center, each.error) for each in quantities]).transpose(1, 0, 2)
    slopes = np.array([each.slope for each in quantities]).transpose(0, 2, 1)
    error += np.abs(slopes[:, :, 3:]).sum(axis=2) + _ROUNDING
    tops, first = [], 0
    for part, (centres, halves) in zip(parts, boxes, strict=True):
        rows, first = slice(first, first + centres.shape[1]), first + centres.shape[1]
        # A box's linear form is highest at a corner of the box, and also at one of the part.
        own, origin = slopes[:, rows, :3], part.corners[0]
        gradients = own / halves.T
        at_origin = (gradients * (origin - centres.T)).sum(axis=2)
        at_corners = gradients @ np.unique(part.corners - origin, axis=0).T
        rises = at_origin + at_corners.max(axis=2), -at_origin - at_corners.min(axis=2)
        rises_in_both = np.minimum(rises, np.abs(own).sum(axis=2)) + error[:, rows]
        tops.append((np.array([center[:, rows], -center[:, rows]]) + rises_in_both).max(axis=2))
    found: Array = np.max(tops, axis=0)
    return found
