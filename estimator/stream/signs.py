"""What totals show without a fit: the sign of a correlation, and bits that are unrelated.

Totals are as ``Cells.agreements`` gives them: for each circuit, its trials by the checks that
differ. Those of a stream may tell only the first check apart.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from distimator.core import BELL_STATES

from ..circuits.circuit import Circuit
from ..circuits.parities import IS_NEGATIVE, OddAxes, check_masks, parity, places_in, single_checks
from ..data.alarm import Alarm
from ..data.cells import Agreements, Ints
from ..data.triplets import bell_index
from ..model.noise import Noise
from ..model.scoring import scoring
from ..model.states import CORRELATIONS

Signs = Mapping[OddAxes, bool]
"""For each correlation or product whose sign has been seen, whether it was ever negative."""

_SIGN_SIGMAS = 5.5
_UNCORRELATED_AFTER = 1024
_UNCORRELATED_STRENGTH = 0.011  # of E_Z² + E_X² + E_P²; a Werner state of fidelity 1/2 has 0.015
_UNCORRELATED_CHI2 = 25.0  # unrelated streams stay below this at any size


class _Showing(NamedTuple):
    """The sum of one check's agreement signs, and the most that the apparatus can add to it."""

    total: int
    trials: int
    offset: float


def shown_signs(totals: Agreements, noise: Noise) -> dict[OddAxes, bool]:
    """Return the signs that are beyond doubt, in one circuit or in all that show them."""
    showing: dict[OddAxes, dict[Circuit, _Showing]] = {}
    for circuit, counts in totals.items():
        trials = int(counts.sum())
        for bit in single_checks(circuit):
            if bit < len(counts) and (axes := parity(circuit, bit).odd_axes):
                offset = trials * largest_offset(noise, circuit, bit)
                # Two checks of one trial are not independent, so only the first may join a sum.
                own = _Showing(_sum_of_signs(counts, bit), trials, offset)
                showing.setdefault(axes, {}).setdefault(circuit, own)
    found = []
    for axes, by_circuit in showing.items():
        for some in (by_circuit.values(), *([each] for each in by_circuit.values())):
            total = sum(each.total for each in some)
            chance = _SIGN_SIGMAS * math.sqrt(sum(each.trials for each in some))
            if abs(total) > chance + sum(each.offset for each in some):
                found.append({axes: total < 0})
    return joined_signs(found)


def _sum_of_signs(counts: Ints, mask: int) -> int:
    """Return the trials in which a parity agrees, less those in which it differs."""
    is_odd = np.bitwise_count(np.arange(len(counts)) & mask) % 2 == 1
    return int(counts[~is_odd].sum() - counts[is_odd].sum())


def negative_names(signs: Signs) -> tuple[str, ...]:
    """Name those that are negative, as in ``zz`` or ``zz*xx``. A tally saves these names."""
    negative = sorted(axes for axes, is_negative in signs.items() if is_negative)
    return tuple("*".join(CORRELATIONS[axis] for axis in axes) for axes in negative)


def named_signs(names: Iterable[str]) -> dict[OddAxes, bool]:
    """Undo :func:`negative_names`."""
    return {tuple(map(CORRELATIONS.index, name.split("*"))): True for name in names}


def joined_signs(several: Iterable[Signs]) -> dict[OddAxes, bool]:
    joined: dict[OddAxes, bool] = {}
    for signs in several:
        for axes, negative in signs.items():
            joined[axes] = negative or joined.get(axes, False)
    return joined


@lru_cache(maxsize=256)
def largest_offset(noise: Noise, circuit: Circuit, bit: int) -> float:
    """Return the most that the apparatus can add to the mean agreement sign of one check.

    With the biases μ = F0 - F1, readout adds at most (1 + |μ_A|)(1 + |μ_B|) - 1, in any state. All
    else only shrinks a correlation, but for the pull of relaxation.
    """
    if noise.later:
        return max(largest_offset(each, circuit, bit) for each in noise.calibrations)
    model = scoring(noise, circuit)
    (place,), score = places_in(bit), model.masks.index(bit)
    biases = np.abs(model.readout.bias[place]) + model.readout.doubt[place]
    return float(np.prod(1 + biases) - 1 + model.pulled()[score] * model.gain_of_waits[score])


def wrong_target(signs: Signs, target: str) -> Alarm:
    """Name the Bell states that fit the signs seen, of which at least one is negative."""
    misfits = {
        error: sum(
            IS_NEGATIVE[error, axes].sum() % 2 != negative for axes, negative in signs.items()
        )
        for error in (1, 2, 3)
    }
    best, *others = (
        BELL_STATES[bell_index(target) ^ error]
        for error, count in misfits.items()
        if count == min(misfits.values())
    )
    wrong = " and ".join(name.upper().replace("*", " × ") for name in negative_names(signs))
    rival = f" (these data cannot tell it from {others[0]})" if others else ""
    return Alarm(
        code="wrong_target",
        message=f"The {wrong} correlation has the wrong sign for a {target} "
        f"source. Try `target='{best}'`{rival}, or look for an inverted bit.",
    )


def check_correlated(totals: Agreements) -> Iterator[Alarm]:
    """Look for streams that are out of step: a χ² test of every parity against a mean of 0."""
    sizes = [int(counts.sum()) for counts in totals.values()]
    terms = [
        _sum_of_signs(counts, mask) ** 2 / size
        for (circuit, counts), size in zip(totals.items(), sizes, strict=True)
        if size
        for mask in check_masks(circuit)
    ]
    by_chance = _UNCORRELATED_CHI2 + 2 * max(len(terms) - 3, 0)
    # In crossed bases a good pair's bits are unrelated too, so those can only clear the streams.
    telling = sum(size for each, size in zip(totals, sizes, strict=True) if not each.is_crossed)
    too_weak = _UNCORRELATED_STRENGTH * telling
    if telling >= _UNCORRELATED_AFTER and sum(terms) < min(by_chance, too_weak):
        yield Alarm(
            code="uncorrelated",
            message="The two nodes' bits look unrelated. Check that both give a trial the same "
            "id, that the heralds are reported, and that the fidelity is well above 1/2.",
        )
