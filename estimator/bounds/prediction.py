"""Bounds on what a distillation would keep, over a set of input states.

See "The kept pair" and "The search" in docs/proofs.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.catalogue import Circuit
from ..model.apparatus import Apparatus, Distillation, Factor, ValueOf, central
from ..model.noise import Noise
from ..model.scoring import kind_of, mean_signs
from ..model.states import Array, Value, weights
from .affine import Affine
from .blocks import Sample
from .intervals import Bounded, Distilled
from .polytope import Polytope, lowest_on_boxes

_KEPT_GAUGES, _SUCCESS, _GAIN = slice(0, 7), 7, 8  # the places in quantities_of
_BOXES_ALONG_AN_AXIS, _FOR_SEVERAL_PIECES = 6, 4
_ROUNDING = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction:
    """The kept pair, the set of states that it may be in, and the fidelity that it gains."""

    distilled: Distilled
    states: Polytope
    gain: Bounded


def quantities_of(source: Sequence[Value], kept: Sequence[Value], success: Value) -> list[Value]:
    """Return the kept pair's gauges, the chance to keep it, and the fidelity that it gains."""
    q = weights(*kept)
    gain = q[0] - (source[0] + source[1] + source[2] + 1) * 0.25
    return [*q, *(each * 0.5 for each in kept), success, gain]


class Symbols:
    """Makes each unknown of an apparatus an Affine. The first three symbols are a box's.

    With ``used`` false, each unknown is taken at its centre.
    """

    def __init__(self, noise: Noise, circuit: Circuit, *, used: bool = True) -> None:
        factors: list[Factor] = []

        def noted(factor: Factor) -> float:
            factors.append(factor)
            return factor.centre

        Apparatus.of(noise, circuit, value_of=noted)
        unknowns = sum(each.shared and each.low < each.high for each in factors) if used else 0
        self.count = 3 + unknowns
        self._used, self._unused = used, iter(np.eye(self.count)[3:, :, None])

    def __call__(self, factor: Factor) -> Value:
        if not self._used or factor.low == factor.high:
            return factor.centre
        if not factor.shared:
            return Affine.between(factor.low, factor.high)
        slope = next(self._unused) * (factor.high - factor.low) / 2
        return Affine(np.array([factor.centre]), slope, np.zeros(1))


def predict(
    circuit: Circuit,
    samples: Sequence[Sample],
    point: Array,
    pieces: Sequence[Polytope],
    extremes: Array | None = None,
) -> Prediction | None:
    """Predict the mean pair that a circuit keeps, on the apparatus of each sample in turn.

    Args:
        point, pieces: The input's estimate, and the region that holds it.
        extremes: What :func:`extremes_over` would give, if that is known already.

    Returns:
        None if the circuit would keep nothing.
    """
    if extremes is None:
        extremes = extremes_over(pieces, circuit, samples)
    states = Polytope.under(extremes[:, _KEPT_GAUGES].ravel())
    ran = where_it_ran(circuit, samples)
    kept, success = _distillation(circuit, ran, [central] * len(ran))(*point.tolist())
    if states is None or success < 1e-12:
        return None
    high, low = extremes[0], -extremes[1]
    chance = Bounded.about(success, max(low[_SUCCESS], 0), min(high[_SUCCESS], 1))
    gain = float(sum(kept) - point.sum()) / 4
    return Prediction(
        distilled=Distilled(
            **vars(states.about(np.array(kept))),
            success_probability=success,
            success_low=chance.low,
            success_high=chance.high,
            circuit=circuit.name,
        ),
        states=states,
        gain=Bounded.about(gain, max(low[_GAIN], -1), min(high[_GAIN], 1)),
    )


def extremes_over(pieces: Sequence[Polytope], circuit: Circuit, samples: Sequence[Sample]) -> Array:
    """Return the tops of :func:`quantities_of`, and in a second row those of their negatives.

    Boxes tile each piece, and affine arithmetic encloses each quantity on each box by a linear
    form. That form is at most its top on the box, and also at most its top over the piece.
    """
    ran = where_it_ran(circuit, samples)
    symbols = [Symbols(sample.noise, circuit) for sample in ran]
    count = max(each.count for each in symbols)
    # Different calibrations have unrelated unknowns, so they cannot share symbols.
    values_of: Sequence[ValueOf] = symbols if len(ran) == 1 else [_plain_range] * len(ran)
    along = _BOXES_ALONG_AN_AXIS if len(pieces) == 1 else _FOR_SEVERAL_PIECES
    tilings = [_tiling(piece, along) for piece in pieces]
    all_centres, all_halves = np.concatenate(tilings, axis=2)
    source = Affine.on_boxes(all_centres, all_halves, count)
    quantities = quantities_of(source, *_distillation(circuit, ran, values_of)(*source))

    # The shapes are (quantities, boxes), with the symbols last for the slopes.
    middles = np.array([each.center for each in quantities])
    slopes = np.array([each.slope for each in quantities]).transpose(0, 2, 1)
    errors = np.array([each.error for each in quantities])
    errors += np.abs(slopes[:, :, 3:]).sum(axis=2) + _ROUNDING
    tops, first = [], 0
    for piece, (centres, halves) in zip(pieces, tilings, strict=True):
        boxes = slice(first, first + centres.shape[1])
        first = boxes.stop
        own = slopes[:, boxes, :3]
        on_box = np.abs(own).sum(axis=2)
        # Corners are measured from one of them, which keeps their precision in a tiny piece.
        gradients, origin = own / halves.T, piece.corners[0]
        at_origin = (gradients * (origin - centres.T)).sum(axis=2)
        at_corners = gradients @ np.unique(piece.corners - origin, axis=0).T
        rise = np.minimum(at_origin + at_corners.max(axis=2), on_box) + errors[:, boxes]
        fall = np.minimum(-at_origin - at_corners.min(axis=2), on_box) + errors[:, boxes]
        tops.append(
            [(middles[:, boxes] + rise).max(axis=1), (fall - middles[:, boxes]).max(axis=1)]
        )
    found: Array = np.max(tops, axis=0)
    return found


def where_it_ran(circuit: Circuit, samples: Sequence[Sample]) -> list[Sample]:
    """Return the circuit's own trials. If it was not run, all trials stand in for them."""
    own = [Sample(cells.where(cells.base == circuit.number), noise) for cells, noise in samples]
    return [sample for sample in own if len(sample.cells.trials)] or list(samples)


def _distillation(
    circuit: Circuit, samples: Sequence[Sample], values_of: Sequence[ValueOf]
) -> Distillation:
    apparatuses, sizes = [], []
    for (cells, noise), value_of in zip(samples, values_of, strict=True):
        signs = mean_signs(cells.where(cells.base == circuit.number))
        apparatuses.append(
            Apparatus.of(noise, circuit, signs=signs, kind=kind_of(cells), value_of=value_of)
        )
        sizes.append(int(cells.trials.sum()))
    return Distillation(*apparatuses, shares=[size / sum(sizes) for size in sizes])


def _plain_range(factor: Factor) -> Value:
    return Affine.between(factor.low, factor.high)


def _tiling(piece: Polytope, along: int) -> Array:
    """Return the centres and half-widths of the boxes that meet a piece: (2, 3, boxes)."""
    low, high = piece.box
    places = (np.indices((along,) * 3).reshape(3, -1).T + 0.5) / along
    centres = low + places * (high - low)
    halves = np.broadcast_to((high - low) / (2 * along) + _ROUNDING, centres.shape)
    near = (lowest_on_boxes(centres, halves) <= piece.tops).all(axis=1)
    return np.array([centres[near].T, halves[near].T])
