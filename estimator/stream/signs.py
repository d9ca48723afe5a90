"""What totals show without a fit: the sign of a correlation, and bits that are unrelated.

Totals are as ``Cells.agreements`` gives them: for each circuit, its trials by the checks that
differ.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache

import numpy as np

from distimator.core import BELL_STATES

from ..circuits.catalogue import BASE_CIRCUITS, Circuit
from ..circuits.parities import check_masks, parity
from ..data.alarm import Alarm
from ..data.histogram import Ints
from ..data.triplets import bell_index
from ..model.noise import Noise
from ..model.scoring import scoring
from ..model.states import CORRELATIONS

Signs = Mapping[int, bool]
"""For each axis of (a, b, c) whose sign has been seen, whether it was ever negative."""

_SIGN_SIGMAS = 5.5
_UNCORRELATED_AFTER = 1024
_UNCORRELATED_STRENGTH = 0.011  # of E_Z² + E_X² + E_P²; a Werner state of fidelity 1/2 has 0.015
_UNCORRELATED_CHI2 = 25.0  # unrelated streams stay below this at any size
_PARITY_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
_TURNED_BY = ((2, 3), (1, 3), (1, 2))  # the Pauli errors that turn the sign of a, b and c

# By axis, the circuits whose first check is an odd power of that correlation.
_SHOWING = [
    [each for each in BASE_CIRCUITS if parity(each, 1).powers[axis] % 2] for axis in range(3)
]


def shown_signs(totals: Ints, noise: Noise) -> dict[int, bool]:
    """Return the signs that are beyond doubt, in one circuit or in all that show them."""
    sizes, sums = totals.sum(axis=1).tolist(), (totals @ _PARITY_SIGNS[0]).tolist()
    found = []
    for axis, showing in enumerate(_SHOWING):
        used = [circuit for circuit in showing if sizes[circuit.number]]
        for circuits in (used, *([each] for each in used)):
            total = sum(sums[each.number] for each in circuits)
            chance = _SIGN_SIGMAS * math.sqrt(sum(sizes[each.number] for each in circuits))
            offset = sum(sizes[each.number] * largest_offset(noise, each) for each in circuits)
            if abs(total) > chance + offset:
                found.append({axis: total < 0})
    return joined_signs(found)


def joined_signs(several: Iterable[Signs]) -> dict[int, bool]:
    joined: dict[int, bool] = {}
    for signs in several:
        for axis, negative in signs.items():
            joined[axis] = negative or joined.get(axis, False)
    return joined


@lru_cache(maxsize=256)
def largest_offset(noise: Noise, circuit: Circuit) -> float:
    """Return the most that the apparatus can add to the mean agreement sign of the first check.

    With the biases μ = F0 - F1, readout adds at most (1 + |μ_A|)(1 + |μ_B|) - 1, in any state. All
    else only shrinks a correlation, but for the pull of relaxation.
    """
    if noise.later:
        return max(largest_offset(each, circuit) for each in noise.calibrations)
    model = scoring(noise, circuit)
    biases = np.abs(model.readout.bias[0]) + model.readout.doubt[0]
    return float(np.prod(1 + biases) - 1 + model.pulled()[0] * model.gain_of_waits[0])


def wrong_target(signs: Signs, target: str) -> Alarm:
    """Name the Bell states that fit the signs seen, of which at least one is negative."""
    misfits = {
        error: sum((error in _TURNED_BY[axis]) != negative for axis, negative in signs.items())
        for error in (1, 2, 3)
    }
    best, *others = (
        BELL_STATES[bell_index(target) ^ error]
        for error, count in misfits.items()
        if count == min(misfits.values())
    )
    wrong = " and ".join(CORRELATIONS[axis].upper() for axis in sorted(signs) if signs[axis])
    rival = f" (these data cannot tell it from {others[0]})" if others else ""
    return Alarm(
        code="wrong_target",
        message=f"The {wrong} correlation has the wrong sign for a {target} "
        f"source. Try `target='{best}'`{rival}, or look for an inverted bit.",
    )


def check_correlated(totals: Ints) -> Iterator[Alarm]:
    """Look for streams that are out of step: a χ² test of every parity against a mean of 0."""
    sizes, sums = totals.sum(axis=1).tolist(), (totals @ _PARITY_SIGNS.T).tolist()
    terms = [
        sums[circuit.number][mask - 1] ** 2 / sizes[circuit.number]
        for circuit in BASE_CIRCUITS
        if sizes[circuit.number]
        for mask in check_masks(circuit)
    ]
    by_chance = _UNCORRELATED_CHI2 + 2 * max(len(terms) - 3, 0)
    too_weak = _UNCORRELATED_STRENGTH * sum(sizes)
    if sum(sizes) >= _UNCORRELATED_AFTER and sum(terms) < min(by_chance, too_weak):
        yield Alarm(
            code="uncorrelated",
            message="The two nodes' bits look unrelated. Check that both give a triplet the same "
            "id, that the heralds are reported, and that the fidelity is well above 1/2.",
        )
