"""Bounds on what a distillation would keep, over a set of input states.

See "The kept pair" and "The search" in docs/proofs.md.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..circuits.circuit import Circuit
from ..model.apparatus import Apparatus, Distillation, ValueOf, central
from ..model.scoring import kind_of, mean_signs
from ..model.states import Array, Value, inside, weights
from .affine import Affine
from .blocks import Sample, by_calibration, with_the_waits_of
from .boxes import Boxes
from .forms import at_a_corner, constrained, top, with_worst_settings
from .intervals import Bounded, Distilled
from .polytope import FACE_OFFSETS, FACES, Polytope
from .search import Piece, Region
from .stakes import BETS_ON_DIRECTIONS
from .symbols import BOX_SYMBOLS, Symbols, plain_range

_KEPT_GAUGES, _SUCCESS, _GAIN = slice(0, 7), 7, 8  # the places in quantities_of
_MOST_BOXES = 400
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


def predict(
    circuit: Circuit,
    samples: Sequence[Sample],
    point: Array,
    region: Region,
) -> Prediction | None:
    """Predict the mean pair that a circuit keeps, on the apparatus of each sample in turn.

    Args:
        point, region: The input's estimate, and the region that holds it.

    Returns:
        None if the circuit would keep nothing, keeps by raw outcomes, or has waits that no trial
        tells.
    """
    ran = where_it_ran(circuit, samples)
    if not (circuit.is_predictable and ran):
        return None
    extremes = extremes_over(region, circuit, ran)
    at_centres, success = _distillation(circuit, ran)(*point.tolist())
    # The settings' centres need not be possible together, and may then predict a negative weight.
    kept = inside(np.array([at_centres]), 0)[0]
    at_point = FACE_OFFSETS + FACES @ kept
    states = Polytope.under(np.maximum(extremes[:, _KEPT_GAUGES].ravel(), at_point))
    if states is None or success < 1e-12:
        return None
    high, low = extremes[0], -extremes[1]
    chance = Bounded.about(success, max(low[_SUCCESS], 0), min(high[_SUCCESS], 1))
    gain = float(kept.sum() - point.sum()) / 4
    return Prediction(
        distilled=Distilled(
            **vars(states.about(kept)),
            success_probability=success,
            success_low=chance.low,
            success_high=chance.high,
            circuit=circuit.name,
        ),
        states=states,
        gain=Bounded.about(gain, max(low[_GAIN], -1), min(high[_GAIN], 1)),
    )


def extremes_over(region: Region, circuit: Circuit, ran: Sequence[Sample]) -> Array:
    """Return the tops of :func:`quantities_of`, and in a second row those of their negatives.

    On each of the region's boxes, affine arithmetic encloses each quantity by a linear form. Three
    bounds on that form hold, and the least is taken: its top on the box, its top over the piece's
    polytope, and its top where no bet has won.
    """
    own_blocks = _own_blocks(region, circuit, ran)
    tops = []
    for piece in region.pieces:
        boxes = _fine_boxes(piece, _MOST_BOXES // len(region.pieces))
        cuts = boxes.cuts(boxes.means(region.blocks), own_blocks)
        # If the bets leave no box at all, then any bound holds, and that of every box will do.
        no_bet_won = (top(cuts) >= 0).all(axis=0)
        left = np.flatnonzero(no_bet_won) if no_bet_won.any() else np.arange(len(boxes))
        boxes, cuts = boxes.take(left), cuts[:, :BETS_ON_DIRECTIONS].take(left, axis=-1)
        forms = _forms(boxes, circuit, ran)
        if not own_blocks:
            forms = with_worst_settings(forms)
        by_polytope = _over_polytope(forms, boxes, piece.states)
        by_three_bets = at_a_corner(forms, cuts, boxes.middle())
        # The last two bets are those on the kept fidelity, if a distillation was run.
        by_one_bet = top(constrained(forms[:, :, None], cuts[:, None, -2:])).min(axis=1)
        bounds = [top(forms), by_polytope, by_three_bets, by_one_bet]
        tops.append(np.min(bounds, axis=0).max(axis=1))
    found: Array = np.max(tops, axis=0).reshape(2, -1)
    return found


def _forms(boxes: Boxes, circuit: Circuit, ran: Sequence[Sample]) -> Array:
    """Return a form above each quantity and then each negative: (4 + settings, forms, boxes)."""
    if len(by_calibration(ran)) == 1:
        symbols = [Symbols(sample.noise, circuit) for sample in ran]
        distillation, count = _distillation(circuit, ran, symbols), symbols[0].count
    else:  # Different calibrations have unrelated unknowns, so they cannot share symbols.
        distillation, count = _distillation(circuit, ran, [plain_range] * len(ran)), BOX_SYMBOLS
    source = Affine.on_boxes(boxes.centres.T, boxes.halves.T, count)
    quantities = quantities_of(source, *distillation(*source))
    forms = np.stack([each.form for each in quantities], axis=1)
    forms = np.concatenate([forms, -forms], axis=1)
    forms[0] += np.array([each.error for each in quantities] * 2) + _ROUNDING
    return forms


def _own_blocks(region: Region, circuit: Circuit, ran: Sequence[Sample]) -> list[int]:
    """Return the places of the blocks whose unknown settings are the prediction's own."""
    if len(by_calibration(ran)) > 1:
        return []
    settings = [sample.noise for sample in ran]
    blocks = enumerate(region.blocks)
    return [k for k, block in blocks if block.circuit == circuit and block.model.noise in settings]


def _over_polytope(forms: Array, boxes: Boxes, states: Polytope) -> Array:
    """Extend each box's forms beyond it, and return their greatest values at the corners."""
    forms = with_worst_settings(forms)
    gradients = forms[1:] / boxes.halves.T[:, None]
    # Corners are measured from one of them, which keeps their precision in a tiny piece.
    origin = states.corners[0]
    at_origin = forms[0] + (gradients * (origin - boxes.centres).T[:, None]).sum(axis=0)
    rises = np.tensordot(np.unique(states.corners - origin, axis=0), gradients, axes=1)
    greatest: Array = at_origin + rises.max(axis=0)
    return greatest


def where_it_ran(circuit: Circuit, samples: Sequence[Sample]) -> list[Sample]:
    """Return the circuit's own trials. If it was not run, all that can stand in for them do."""
    own = [Sample(cells.where(cells.ran(circuit)), noise) for cells, noise in samples]
    if ran := [sample for sample in own if len(sample.cells.trials)]:
        return ran
    return with_the_waits_of(circuit, samples)


def _distillation(
    circuit: Circuit, samples: Sequence[Sample], values: Sequence[ValueOf] | None = None
) -> Distillation:
    """Return what a circuit keeps on the apparatus of each sample in turn.

    Args:
        values: For each sample, what to take for its unknowns. By default their centres.
    """
    apparatuses, sizes = [], []
    for (cells, noise), value_of in zip(samples, values or [central] * len(samples), strict=True):
        signs = mean_signs(cells, circuit)
        apparatuses.append(
            Apparatus.of(noise, circuit, signs=signs, kind=kind_of(cells), value_of=value_of)
        )
        sizes.append(int(cells.trials.sum()))
    return Distillation(*apparatuses, shares=[size / sum(sizes) for size in sizes])


def _fine_boxes(piece: Piece, most: int) -> Boxes:
    """Halve a piece's boxes while they are few, since a form's error goes as their size squared."""
    boxes = piece.boxes
    while 8 * len(boxes) <= most:
        halves, _ = boxes.halved(np.ones(3, bool))
        if not len(finer := halves.within(piece.states)):
            break
        boxes = finer
    return boxes
