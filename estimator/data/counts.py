"""The four coincidence counts of the circuit ``double-zx``."""

import contextlib
import operator
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any

from distimator.core import InputError, checks

from .triplets import bell_index, is_psi

CELLS = ("both", "z_only", "x_only", "neither")
FLIPS = ("z_flipped", "x_flipped", "both_flipped")
MAX_TRIPLETS = 10**15  # Counts up to this size are exact as floats.


@dataclass(frozen=True, kw_only=True)
class Counts:
    """How many trials agreed between the nodes in both bases, one, or neither.

    Agreement is judged after undoing the heralds. The ``*_flipped`` fields count the trials
    whose heralds inverted the Z agreement, the X agreement, and both of them. They matter only
    for asymmetric readout, which acts on the raw bits.

    >>> from distimator.estimator import Counts
    >>> morning = Counts(both=700, z_only=50, x_only=170, neither=80)
    >>> day = morning + Counts(both=70, neither=30)
    >>> day.cells, day.triplets
    ((770, 50, 170, 110), 1100)
    """

    both: int = 0
    z_only: int = 0
    x_only: int = 0
    neither: int = 0
    z_flipped: int = 0
    x_flipped: int = 0
    both_flipped: int = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            count = whole_count(field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, count)
        if self.triplets > MAX_TRIPLETS:
            raise InputError(f"at most 10^15 trials can be counted, got {self.triplets}")
        either = self.z_flipped + self.x_flipped - self.both_flipped
        if self.both_flipped > min(self.z_flipped, self.x_flipped) or either > self.triplets:
            raise InputError(f"the flipped counts do not fit {self.triplets} trials: {self}")

    @property
    def cells(self) -> tuple[int, int, int, int]:
        """The counts (both, z_only, x_only, neither)."""
        return self.both, self.z_only, self.x_only, self.neither

    @property
    def triplets(self) -> int:
        """The number of trials."""
        return sum(self.cells)

    @property
    def flips(self) -> tuple[int, int, int]:
        """How often the heralds inverted the Z agreement, the X one, and their product."""
        just_one_flipped = self.z_flipped + self.x_flipped - 2 * self.both_flipped
        return self.z_flipped, self.x_flipped, just_one_flipped

    def __add__(self, other: "Counts") -> "Counts":
        return counts_from(map(operator.add, astuple(self), astuple(other)))

    def __sub__(self, other: "Counts") -> "Counts":
        return counts_from(map(operator.sub, astuple(self), astuple(other)))


def relative_to(counts: Counts, target: str) -> Counts:
    """Recount with ``target`` XORed onto every herald.

    The Z agreement has the mean a³, so the three bit flips of a Ψ target invert it. The X agreement
    has the mean b², so phase flips cancel in it. See docs/proofs.md, "The model".
    """
    if not is_psi(bell_index(target)):
        return counts
    return Counts(
        both=counts.x_only,
        z_only=counts.neither,
        x_only=counts.both,
        neither=counts.z_only,
        z_flipped=counts.triplets - counts.z_flipped,
        x_flipped=counts.x_flipped,
        both_flipped=counts.x_flipped - counts.both_flipped,
    )


def counts_from(values: Iterable[int]) -> Counts:
    """Build counts from their seven fields, in order."""
    return Counts(**dict(zip((*CELLS, *FLIPS), values, strict=True)))


def whole_count(name: str, value: float) -> int:
    return checks.whole(f"the count {name}", value)


def direct_counts(**given: Any) -> dict[str, tuple[int, int]]:
    """Return those of ``xx``, ``yy`` and ``zz`` that are given, as (equal, different)."""
    counts = {basis: _agreements(basis, each) for basis, each in given.items() if each is not None}
    trials = sum(equal + different for equal, different in counts.values())
    checks.whole("the number of direct trials", trials, 0, MAX_TRIPLETS)
    return counts


def _agreements(basis: str, counts: Any) -> tuple[int, int]:
    with contextlib.suppress(TypeError, ValueError):
        equal, different = (whole_count(basis, count) for count in counts)
        if equal + different > 0:
            return equal, different
    raise InputError(
        f"`{basis}` takes the numbers of equal and different outcomes, not both 0, got {counts!r}"
    )
