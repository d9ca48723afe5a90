"""The difference in fidelity between two results, with the conditions of both."""

from dataclasses import dataclass, replace

from distimator.core import InputError

from .bounds.intervals import Bounded
from .inference.conclusion import conclude
from .pooling import lasting_evidence
from .results.claims import Claim
from .results.estimate import Estimate, verdict
from .results.quantities import settings_of
from .results.verdict import Verdict

_OF_ALL_INPUT_PAIRS = ("state", "average", "measured_input")


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """B's fidelity less A's.

    Attributes:
        averaged: For each side, whether its mean stands in for a state that is void.
        claims: The fidelity that stands for each side, at half of δ.
        conditions: The codes on which either side depends, and so the difference too.
    """

    difference: float
    low: float
    high: float
    a: Bounded
    b: Bounded
    averaged: tuple[bool, bool]
    claims: tuple[Claim, ...] = ()
    conditions: tuple[str, ...] = ()


def compare_results(
    a: Estimate, b: Estimate, *, delta: float, names: tuple[str, str] = ("A", "B")
) -> Comparison:
    """Bound the difference in fidelity. Each side is concluded anew, with half of ``delta``."""
    (first, of_a), (second, of_b) = _side(a, names[0], delta / 2), _side(b, names[1], delta / 2)
    return Comparison(
        difference=second - first,
        low=of_b.low - of_a.high,
        high=of_b.high - of_a.low,
        a=Bounded(value=first, low=of_a.low, high=of_a.high),
        b=Bounded(value=second, low=of_b.low, high=of_b.high),
        averaged=(of_a.name != "state", of_b.name != "state"),
        claims=(of_a, of_b),
        conditions=tuple(dict.fromkeys([*of_a.conditions, *of_b.conditions])),
    )


def input_fidelity(judged: Verdict) -> Claim | None:
    """Return the leading fidelity of all the input pairs, before the memory's noise."""
    for claim in judged.claims:
        if claim.name in _OF_ALL_INPUT_PAIRS and claim.value is not None and not claim.after_memory:
            return claim
    return None


def _side(result: Estimate, name: str, delta: float) -> tuple[float, Claim]:
    judged = verdict(conclude(lasting_evidence(result), replace(settings_of(result), delta=delta)))
    if (claim := input_fidelity(judged)) and claim.value is not None:
        return claim.value, claim
    if judged.claim("measured_kept") and judged.holds("state"):
        raise InputError(
            f"{name} gives no fidelity of the input pairs to compare; that takes direct trials. "
            "Analyze each side for its measured kept pair"
        )
    raise InputError(f"{name} gives no fidelity to compare. {judged.headline} {judged.advice}")
