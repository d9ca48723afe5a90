"""The circuits that a lab can run, as plain data. docs/circuits.md describes them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import NO_CIRCUIT, NODE_BITS, InputError

BASES = ("z", "x", "y")
"""In the order of the correlations (a, b, c)."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Circuit:
    """What each node does with its halves of a trial's pairs.

    Attributes:
        number: What stands for it in a ``circuit`` column. Files hold these, so they never change.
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
        return ("z", "x")[: len(self.checks)] + ("kept",) * (self.kept_basis is not None)

    @cached_property
    def base(self) -> "Circuit":
        """The same circuit without a measurement of the kept pair."""
        return CIRCUITS[circuit_number(self.name.partition("+")[0])]


_FAMILIES = {
    "double": (3, ((0, 1), (2, 1)), ((1, "z"), (2, "x"))),
    "single": (2, ((0, 1),), ((1, "z"),)),
    "direct": (1, (), ((0, "z"),)),
}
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
        family = name.partition("-")[0]
        pairs, cnots, checks = _FAMILIES[family]
        z, x, y = map(BASES.index, turn)
        circuits.append(
            Circuit(
                name=name,
                number=len(circuits),
                family=family,
                pairs=pairs,
                turn=(z, x, y),
                cnots=cnots,
                checks=checks,
            )
        )
    for base in [each for each in circuits if each.cnots]:
        for axis, basis in enumerate(BASES):
            name = f"{base.name}+{basis}"
            circuits.append(replace(base, name=name, number=len(circuits), kept_basis=axis))
    return tuple(circuits)


CIRCUITS = _every_circuit()
"""Indexed by number."""

BASE_CIRCUITS = CIRCUITS[: len(_TURNS)]
"""Those that leave the kept pair unmeasured."""

_NUMBERS = {circuit.name: circuit.number for circuit in CIRCUITS}
_MEASURING = {
    bit: np.isin(np.arange(NO_CIRCUIT + 1), [each.number for each in CIRCUITS if bit in each.bits])
    for bit in NODE_BITS
}


def measures(circuits: NDArray[np.integer[Any]], bit: str) -> NDArray[np.bool_]:
    """Return which of the circuits are known to measure the bit ``z``, ``x`` or ``kept``."""
    if len(circuits) and circuits.min() == circuits.max():  # the usual case, at a tenth of the cost
        return np.full(len(circuits), _MEASURING[bit][circuits[0]])
    return _MEASURING[bit].take(circuits)


def circuit_number(name: str) -> int:
    """Return the number that stands for a circuit, such as ``"single-y"``, in a column."""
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
    if isinstance(mix, str):
        entries = [
            (name, share or 1) for name, _, share in (e.partition(":") for e in mix.split(","))
        ]
    elif isinstance(mix, Mapping) and mix:
        entries = list(mix.items())  # type: ignore[arg-type]
    else:
        raise InputError(f"`circuits` must be a mix such as 'double-zx:9,direct:1', got {mix!r}")
    shares: dict[int, float] = {}
    for name, given in entries:
        try:
            share = float(given)
        except (TypeError, ValueError):
            share = math.nan
        if not 0 < share < 1e100:
            raise InputError(f"the share of {name} must be a positive number, got {given!r}")
        names = _expanded(str(name).strip().lower())
        for number in map(circuit_number, names):
            shares[number] = shares.get(number, 0.0) + share / len(names)
    total = sum(shares.values())
    return {CIRCUITS[number].name: shares[number] / total for number in sorted(shares)}


def pairs_of(shares: Mapping[str, float]) -> float:
    """Return the Bell pairs that a trial of this mix takes on average."""
    return sum(share * CIRCUITS[circuit_number(name)].pairs for name, share in shares.items())


def _expanded(name: str) -> list[str]:
    base, plus, kept = name.partition("+")
    bases = [f"{base}-{basis}" for basis in BASES] if base in ("direct", "single") else [base]
    return [each + plus + end for each in bases for end in (BASES if plus and not kept else [kept])]
