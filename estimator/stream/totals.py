"""Faults that show in totals alone."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from distimator.core import BELL_STATES

from ..circuits.catalogue import BASE_CIRCUITS
from ..circuits.parities import check_masks
from ..data.alarm import Alarm
from ..data.histogram import Ints
from ..data.losses import Losses
from ..data.triplets import bell_index
from ..model.states import CORRELATIONS

_UNCORRELATED_AFTER = 1024
_UNCORRELATED_STRENGTH = 0.011  # of E_Z² + E_X² + E_P²; a Werner state of fidelity 1/2 has 0.015
_UNCORRELATED_CHI2 = 25.0  # unrelated streams stay below this at any size
_WRONG_TARGET_SIGMAS = 5.5
_UNMATCHED_SHARE = 0.001
_PARITY_SIGNS = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
_TURNED_BY = ((2, 3), (1, 3), (1, 2))  # the Pauli errors that turn the sign of a, b and c


def check_agreements(agreements: Ints, target: str) -> Iterator[Alarm]:
    """Look for a wrong target and for streams out of step, in ``Cells.agreements``."""
    sizes, sums = agreements.sum(axis=1).tolist(), (agreements @ _PARITY_SIGNS.T).tolist()
    used = [circuit for circuit in BASE_CIRCUITS if sizes[circuit.number]]
    negative = {}
    for axis in range(3):
        odd = [c.number for c in used if c.turn[0] == axis and c.family != "single"]
        total = sum(sums[number][0] for number in odd)
        if abs(total) > _WRONG_TARGET_SIGMAS * math.sqrt(sum(sizes[number] for number in odd)):
            negative[axis] = total < 0
    if any(negative.values()):
        yield wrong_target(negative, target)
    terms = [sums[c.number][m - 1] ** 2 / sizes[c.number] for c in used for m in check_masks(c)]
    noise = _UNCORRELATED_CHI2 + 2 * max(len(terms) - 3, 0)
    if sum(sizes) >= _UNCORRELATED_AFTER and sum(terms) < min(
        noise, _UNCORRELATED_STRENGTH * sum(sizes)
    ):
        yield Alarm(
            code="uncorrelated",
            message="The two nodes' bits look unrelated. Check that both give a triplet the same "
            "id, that the heralds are reported, and that the fidelity is well above 1/2.",
        )


def wrong_target(negative: Mapping[int, bool], target: str) -> Alarm:
    """Name the Bell states that fit the signs seen. ``negative`` is by axis, where known."""
    misfits = {
        error: sum((error in _TURNED_BY[axis]) != sign for axis, sign in negative.items())
        for error in (1, 2, 3)
    }
    best, *others = (
        BELL_STATES[bell_index(target) ^ error]
        for error, count in misfits.items()
        if count == min(misfits.values())
    )
    wrong = " and ".join(CORRELATIONS[axis].upper() for axis in sorted(negative) if negative[axis])
    return Alarm(
        code="wrong_target",
        message=f"The {wrong} correlation has the wrong sign for a {target} source. Try "
        f"`target='{best}'`"
        + "".join(f" (these data cannot tell it from {other})" for other in others[:1])
        + ", or look for an inverted bit.",
    )


def without_settled_signs(alarms: Iterable[Alarm], circuits: Iterable[str]) -> list[Alarm]:
    """Drop ``wrong_target`` once all three bases are measured: the state may then be anywhere."""
    settled = {"direct-z", "direct-x", "direct-y"} <= set(circuits)
    return [alarm for alarm in alarms if not (settled and alarm.code == "wrong_target")]


def check_losses(triplets: int, losses: Mapping[str, Losses]) -> Iterator[Alarm]:
    """Warn when more than one row in a thousand is in no triplet."""
    alone = sum(each.unmatched + each.lost for each in losses.values())
    if alone > _UNMATCHED_SHARE * triplets:
        yield Alarm(
            code="unmatched",
            message="More than one row in a thousand is unmatched or lost. Check the triggers and "
            "ids. The estimate is biased if a loss depends on the outcome.",
        )
