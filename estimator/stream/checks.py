"""Faults that show in totals alone."""

import math
from collections.abc import Iterator, Mapping, Sequence

from distimator.core import BITS

from ..losses import Losses
from ..model.apparatus import correlations
from ..result import Alarm
from ..triplets import BELL_STATES, bell_index
from .bit_planes import WORD

STUCK_EXCEPTIONS = 2  # in a word of 64; a 70/30 bias looks like this once in 10⁹ triplets
_UNCORRELATED_AFTER = 1024
_UNCORRELATED_STRENGTH = 0.011  # of E_Z² + E_X² + E_P²; a Werner state of fidelity 1/2 has 0.015
_UNCORRELATED_CHI2 = 25.0  # unrelated streams stay below this at any size
_WRONG_TARGET_SIGMAS = 5.5
_UNMATCHED_SHARE = 0.001


def check_counts(cells: Sequence[int], target: str) -> Iterator[Alarm]:
    """Look for a wrong target and for streams out of step, in counts relative to the target."""
    triplets = sum(cells)
    z, x, p = correlations(cells)
    if z < -_WRONG_TARGET_SIGMAS * math.sqrt(triplets):
        other = bell_index(target) ^ 2
        yield Alarm(
            code="wrong_target",
            message=f"Z agrees less than half the time, which a {target} source never does. Try "
            f"--target {BELL_STATES[other]} (these data cannot tell it from "
            f"{BELL_STATES[other ^ 1]}), or look for an inverted Z bit.",
        )
    weak = min(_UNCORRELATED_CHI2, _UNCORRELATED_STRENGTH * triplets)
    if triplets >= _UNCORRELATED_AFTER and z * z + x * x + p * p < weak * triplets:
        yield Alarm(
            code="uncorrelated",
            message="The two nodes' bits look unrelated. Check that both give a triplet the same "
            "id, that the heralds are reported, and that the fidelity is well above 1/2.",
        )


def check_losses(triplets: int, losses: Mapping[str, Losses]) -> Iterator[Alarm]:
    """Warn when more than one row in a thousand is in no triplet."""
    alone = sum(each.unmatched + each.lost for each in losses.values())
    if alone > _UNMATCHED_SHARE * triplets:
        yield Alarm(
            code="unmatched",
            message="More than one row in a thousand is unmatched or lost. Check the triggers and "
            "ids. The estimate is biased if a loss depends on the outcome.",
        )


def stuck_alarm(stuck: Mapping[str, tuple[int, int]]) -> Alarm:
    """Describe stuck bits, given as ``{column: (value, first triplet)}``."""
    details = " and ".join(
        f"{bit} is stuck at {value} from near triplet {start:,}"
        for bit, (value, start) in sorted(stuck.items())
    )
    return Alarm(
        code="stuck_detector",
        message=f"{details}. Check the detector, its threshold and its cable. Stuck bits can fake "
        "a perfect fidelity.",
        triplet=min(start for _, start in stuck.values()) + WORD,
    )


def check_balance(outcomes: Sequence[int]) -> Iterator[Alarm]:
    """Look for stuck bits in counts of the 16 outcomes, indexed 8 az + 4 ax + 2 bz + bx."""
    triplets = sum(outcomes)
    stuck = {}
    for place, bit in enumerate(reversed(BITS)):
        ones = sum(count for outcome, count in enumerate(outcomes) if outcome >> place & 1)
        if triplets >= WORD and min(ones, triplets - ones) * WORD <= STUCK_EXCEPTIONS * triplets:
            stuck[bit] = int(2 * ones > triplets), 0
    if stuck:
        yield stuck_alarm(stuck)
