"""What a set of circuits shows of the state, from the exponents (i, j, k) of its parities.

In logarithms, a mean aⁱbʲcᵏ is linear in the sizes of a, b and c. So the circuits fix the state if
their exponents have rank 3, and they fix any product whose exponents lie in the span of theirs.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .circuit import Circuit
from .parities import check_masks, direct_axis, parity

Powers = tuple[int, ...]

_ONE_AXIS: tuple[Powers, ...] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


@dataclass(frozen=True, kw_only=True)
class Sight:
    """The first three have a flag for each of a, b and c.

    Attributes:
        seen: Whether it leaves a trace in some parity.
        fixed: Whether the parities fix its size.
        signed: Whether direct trials measure it, sign and all.
        products: The simplest further products that they fix, beside the ``fixed`` correlations.
    """

    seen: tuple[bool, ...]
    fixed: tuple[bool, ...]
    signed: tuple[bool, ...]
    products: tuple[Powers, ...]

    @property
    def rank(self) -> int:
        return sum(self.fixed) + len(self.products)

    @property
    def is_whole(self) -> bool:
        return all(self.fixed)


def sight_of(circuits: Iterable[Circuit]) -> Sight:
    return _sight_of(frozenset(circuit.base for circuit in circuits))


@lru_cache(maxsize=1024)
def _sight_of(circuits: frozenset[Circuit]) -> Sight:
    distinct = {parity(each, mask).powers for each in circuits for mask in check_masks(each)}
    rows = sorted(distinct, key=lambda powers: (sum(powers), powers))
    fixed = [_rank([*rows, axis]) == _rank(rows) for axis in _ONE_AXIS]
    basis = [axis for axis, is_fixed in zip(_ONE_AXIS, fixed, strict=True) if is_fixed]
    for powers in rows:
        if _rank([*basis, powers]) > len(basis):
            basis.append(powers)
    direct = {direct_axis(each) for each in circuits if each.is_direct}
    return Sight(
        seen=tuple(any(powers[axis] for powers in rows) for axis in range(3)),
        fixed=tuple(fixed),
        signed=tuple(axis in direct for axis in range(3)),
        products=tuple(basis[sum(fixed) :]),
    )


def tests_itself(circuit: Circuit) -> bool:
    """Whether it has more parities than it fixes unknowns, so that its data can fail to fit."""
    return len(check_masks(circuit)) > sight_of([circuit]).rank


def completion(circuits: Iterable[Circuit], offers: Iterable[Circuit]) -> list[Circuit]:
    """Take each offer in turn if it shows more. Return none if the state is then still open."""
    run = list(circuits)
    added: list[Circuit] = []
    for offer in offers:
        if sight_of([*run, *added, offer]).rank > sight_of([*run, *added]).rank:
            added.append(offer)
    return added if sight_of([*run, *added]).is_whole else []


def _rank(rows: Sequence[Powers]) -> int:
    return int(np.linalg.matrix_rank(np.array(rows))) if rows else 0
