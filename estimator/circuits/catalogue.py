"""The circuits that a lab can run, as plain data. docs/circuits.md describes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from distimator.core import NO_CIRCUIT, NODE_BITS, InputError

BASES = ("z", "x", "y")
"""In the order of the correlations (a, b, c)."""

_LARGEST_SHARE = 1e100  # The sum of a mix's shares must stay finite.


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuit:
    """What each node does with its halves of a trial's pairs.

    Attributes:
        number: What stands for it in a ``circuit`` column. Files hold these, so they never change.
        family: ``double``, ``single`` or ``direct``.
        pairs: How many Bell pairs a trial takes.
        turn: For Z, X and Y after the turn, the input's basis that it reads, as an index of BASES.
        cnots: (control, target) pairs, in order.
        checks: (pair, basis after the turn) for the bit ``z``, and then for ``x``.
        kept_basis: The input's basis in which pair 0 is measured for the bit ``kept``, if it is.
    """

    name: str
    number: int
    family: str
    pairs: int
    turn: tuple[int, int, int]
    cnots: tuple[tuple[int, int], ...]
    checks: tuple[tuple[int, str], ...]
    kept_basis: int | None = None

    @property
    def bits(self) -> tuple[str, ...]:
        """Which of a node's bits it measures. The others are stored as 0."""
        checks = ("z", "x")[: len(self.checks)]
        if self.kept_basis is None:
            return checks
        return (*checks, "kept")

    @cached_property
    def base(self) -> "Circuit":
        """The same circuit without a measurement of the kept pair."""
        base_name, _, _ = self.name.partition("+")
        return CIRCUITS[circuit_number(base_name)]


class _Family(NamedTuple):
    """The fields of a :class:`Circuit` that do not depend on its turn."""

    pairs: int
    cnots: tuple[tuple[int, int], ...]
    checks: tuple[tuple[int, str], ...]


_FAMILIES = {
    "double": _Family(pairs=3, cnots=((0, 1), (2, 1)), checks=((1, "z"), (2, "x"))),
    "single": _Family(pairs=2, cnots=((0, 1),), checks=((1, "z"),)),
    "direct": _Family(pairs=1, cnots=(), checks=((0, "z"),)),
}

# The letters are the input's bases that Z, X and Y read after the turn. The order of the entries
# gives the circuits their numbers, so it must not change.
_TURNS = {
    "double-zx": "zxy",
    "double-zy": "zyx",
    "double-xz": "xzy",
    "double-xy": "xyz",
    "double-yz": "yzx",
    "double-yx": "yxz",
    "single-z": "zxy",
    "single-x": "xzy",
    "single-y": "yxz",
    "direct-z": "zxy",
    "direct-x": "xzy",
    "direct-y": "yxz",
}


def _every_circuit() -> tuple[Circuit, ...]:
    circuits: list[Circuit] = []
    for name, turn in _TURNS.items():
        family_name, _, _ = name.partition("-")
        family = _FAMILIES[family_name]
        z, x, y = (BASES.index(basis) for basis in turn)
        circuits.append(
            Circuit(
                name=name,
                number=len(circuits),
                family=family_name,
                pairs=family.pairs,
                turn=(z, x, y),
                cnots=family.cnots,
                checks=family.checks,
            )
        )
    distillations = [circuit for circuit in circuits if circuit.cnots]
    for base in distillations:
        for axis, basis in enumerate(BASES):
            name = f"{base.name}+{basis}"
            circuits.append(replace(base, name=name, number=len(circuits), kept_basis=axis))
    return tuple(circuits)


CIRCUITS = _every_circuit()
"""Indexed by number."""

BASE_CIRCUITS = CIRCUITS[: len(_TURNS)]
"""Those that leave the kept pair unmeasured."""

_NUMBERS = {circuit.name: circuit.number for circuit in CIRCUITS}


def _circuits_measuring(bit: str) -> NDArray[np.bool_]:
    """Return a flag for every byte that a ``circuit`` column can hold, even if it is no circuit."""
    table = np.zeros(NO_CIRCUIT + 1, np.bool_)
    for circuit in CIRCUITS:
        table[circuit.number] = bit in circuit.bits
    return table


_MEASURING = {bit: _circuits_measuring(bit) for bit in NODE_BITS}


def measures(circuits: NDArray[np.integer[Any]], bit: str) -> NDArray[np.bool_]:
    """Return which of the circuits are known to measure the bit ``z``, ``x`` or ``kept``."""
    # Most runs use one circuit, and a single look-up then costs a tenth as much.
    if len(circuits) and circuits.min() == circuits.max():
        return np.full(len(circuits), _MEASURING[bit][circuits[0]])
    return _MEASURING[bit].take(circuits)


def circuit_number(name: str) -> int:
    """Return the number that stands for a circuit in a column. docs/circuits.md lists them.

    >>> from distimator.estimator import circuit_number
    >>> circuit_number("double-zx"), circuit_number("single-y"), circuit_number("single-y+z")
    (0, 8, 36)
    """
    number = _NUMBERS.get(name.strip().lower()) if isinstance(name, str) else None
    if number is None:
        raise InputError(
            f"there is no circuit {name!r}; use one of {', '.join(_TURNS)}, and add +z, +x or +y "
            "to a distillation whose kept pair is measured"
        )
    return number


def circuit_shares(mix: str | Mapping[str, float]) -> dict[str, float]:
    """Read a mix such as ``"double-zx:9,direct:1"`` into each circuit's share of the trials.

    ``direct``, ``single`` and a name that ends in ``+`` stand for their three bases in equal parts.
    """
    shares: dict[int, float] = {}
    for name, given in _entries(mix):
        share = _checked_share(name, given)
        names = _expanded(str(name).strip().lower())
        for each in names:
            number = circuit_number(each)
            shares[number] = shares.get(number, 0.0) + share / len(names)
    total = sum(shares.values())
    if math.isclose(total, 1, rel_tol=1e-12):  # so that a saved mix reads back to the last digit
        total = 1
    return {CIRCUITS[number].name: shares[number] / total for number in sorted(shares)}


def same_mix(one: Mapping[str, float] | None, other: Mapping[str, float] | None) -> bool:
    """Whether two mixes give each circuit the same share, but for rounding."""
    one, other = one or {}, other or {}
    return one.keys() == other.keys() and all(math.isclose(one[k], other[k]) for k in one)


def pairs_of(shares: Mapping[str, float]) -> float:
    """Return the Bell pairs that a trial of this mix takes on average."""
    return sum(share * CIRCUITS[circuit_number(name)].pairs for name, share in shares.items())


def _entries(mix: str | Mapping[str, float]) -> list[tuple[str, str | float]]:
    """Return each name of a mix with its share as it was given, or 1 if it has none."""
    if isinstance(mix, str):
        entries: list[tuple[str, str | float]] = []
        for entry in mix.split(","):
            name, _, share = entry.partition(":")
            entries.append((name, share or 1))
        return entries
    if isinstance(mix, Mapping) and mix:
        return list(mix.items())
    raise InputError(f"`circuits` must be a mix such as 'double-zx:9,direct:1', got {mix!r}")


def _checked_share(name: str, given: str | float) -> float:
    try:
        share = float(given)
    except (TypeError, ValueError):
        share = math.nan
    if not 0 < share < _LARGEST_SHARE:
        raise InputError(f"the share of {name} must be a positive number, got {given!r}")
    return share


def _expanded(name: str) -> list[str]:
    """Return the circuits that a name in a mix stands for. ``single+`` stands for nine."""
    base, plus, kept_basis = name.partition("+")
    base_names = [f"{base}-{basis}" for basis in BASES] if base in ("direct", "single") else [base]
    if not plus:
        return base_names
    kept_bases = [kept_basis] if kept_basis else BASES
    return [f"{base_name}+{basis}" for base_name in base_names for basis in kept_bases]
