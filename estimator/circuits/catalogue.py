"""The circuits that some data may name, and the numbers that stand for them in a column."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    EVERY_BIT,
    FURTHER_BITS,
    NO_CIRCUIT,
    NO_FRAME,
    ROW_COLUMNS,
    InputError,
    PathLike,
    read_settings,
)

from .built_in import NUMBERED, OTHER_NAMES, SHORTHANDS
from .circuit import Circuit
from .defining import read_definition

Define: TypeAlias = "Catalogue | Mapping[str, Any] | PathLike | None"
"""What the argument ``define`` takes: a file of circuits, or a mapping of the same shape."""

NUMBERS = NO_CIRCUIT + 1
FIRST_OWN, MOST_OWN = 64, 40
_NUMBERS_FOR_EACH = 4  # NAME, NAME+z, NAME+x and NAME+y

_NAME = re.compile(r"[^\W\d_][\w.-]{0,39}")
_RESERVED = (*SHORTHANDS, "double", "none", "nan")


@dataclass(frozen=True)
class Catalogue:
    """Our circuits, whose numbers never change, and then a lab's ``own`` in their order.

    An own circuit's number means something only beside its catalogue, so rows travel with one.
    """

    own: tuple[Circuit, ...] = ()

    @staticmethod
    def of(define: Define) -> "Catalogue":
        """Read and check a lab's definitions."""
        if define is None or isinstance(define, Catalogue):
            return BUILT_IN if define is None else define
        if not isinstance(define, str | os.PathLike):
            return BUILT_IN.with_circuits(_read_circuits(define))
        entries = read_settings(os.fspath(define))
        try:
            return BUILT_IN.with_circuits(_read_circuits(entries))
        except InputError as error:
            raise InputError(f"{define}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Return the lab's definitions, from which :meth:`of` makes the same numbers."""
        return {circuit.name: circuit.definition.to_dict() for circuit in self.own}

    def __reduce__(self) -> tuple[Any, ...]:
        return Catalogue.of, (self.to_dict(),)  # Its tables are far larger than its definitions.

    @cached_property
    def numbered(self) -> Mapping[int, Circuit]:
        """Every circuit by its number, with or without a measured kept pair."""
        circuits = dict(NUMBERED)
        for place, circuit in enumerate(self.own):
            first = FIRST_OWN + _NUMBERS_FOR_EACH * place
            circuits |= dict(enumerate([circuit, *circuit.measuring_kept()], first))
        return circuits

    @cached_property
    def bases(self) -> tuple[Circuit, ...]:
        """Those that leave the kept pair unmeasured, in their own order."""
        return tuple(sorted(each for each in self if each.kept_basis is None))

    def __iter__(self) -> Iterator[Circuit]:
        return iter(self.numbered.values())

    def __getitem__(self, number: int) -> Circuit:
        if (circuit := self.numbered.get(int(number))) is None:
            raise InputError(f"no circuit has the number {number}")
        return circuit

    def __contains__(self, circuit: object) -> bool:
        return isinstance(circuit, Circuit) and self.find(circuit.name) == circuit

    def find(self, name: object) -> Circuit | None:
        """Return the circuit of this name, if there is one."""
        number = self._numbers.get(_spelled_one_way(name))
        return None if number is None else self.numbered[number]

    def number(self, name: str) -> int:
        if (number := self._numbers.get(_spelled_one_way(name))) is None:
            raise InputError(
                f"there is no circuit {str(name)[:60]!r}; use one of "
                f"{', '.join(each.name for each in self.bases)}, and add +z, +x or +y to a "
                "distillation whose kept pair is measured. Your own circuits need `define`"
            )
        return number

    def named(self, name: str) -> Circuit:
        return self.numbered[self.number(name)]

    def table(self, value_of: Callable[[Circuit], int], otherwise: int = 0) -> NDArray[np.int64]:
        """Return a value for every byte that a ``circuit`` column can hold."""
        values = np.full(NUMBERS, otherwise, np.int64)
        values[list(self.numbered)] = [value_of(circuit) for circuit in self]
        return values

    def measures(self, numbers: NDArray[np.integer[Any]], bit: str) -> NDArray[np.bool_]:
        """Return which of the circuits are known to measure a bit, such as ``x`` or ``kept``."""
        # Most runs use one circuit, and a single look-up then costs a tenth as much.
        if len(numbers) and numbers.min() == numbers.max():
            return np.full(len(numbers), self._measuring[bit][numbers[0]])
        return self._measuring[bit].take(numbers)

    @cached_property
    def row_columns(self) -> Mapping[str, str]:
        """The fixed columns of a node's row that can hold a trial of any of these circuits."""
        columns = dict(ROW_COLUMNS)
        if self.largest_frames.max() >= NO_FRAME:
            columns["frame"] = "<u2"
        further = [bit for bit in FURTHER_BITS if self._measuring[bit].any()]
        return columns | dict.fromkeys(further, "u1")

    @cached_property
    def pairs_by_number(self) -> NDArray[np.int64]:
        """How many pairs a trial takes."""
        return self.table(lambda circuit: circuit.pairs)

    @cached_property
    def largest_frames(self) -> NDArray[np.int64]:
        """By number. A node may report three heralds, however few pairs the trial took."""
        return self.table(lambda circuit: 4 ** max(circuit.pairs, 3) - 1, otherwise=4**3 - 1)

    @cached_property
    def base_numbers(self) -> NDArray[np.int64]:
        """By number, that of the same circuit without a measurement of the kept pair."""
        return self.table(lambda circuit: self.number(circuit.base.name))

    def with_circuits(self, circuits: Iterable[Circuit]) -> "Catalogue":
        """Add the circuits that it lacks. Every number that it has keeps its meaning."""
        own = {_spelled_one_way(each.name): each for each in self.own}
        for circuit in circuits:
            name = _spelled_one_way(circuit.base.name)
            known = BUILT_IN.find(name) or own.setdefault(name, circuit.base)
            if known != circuit.base:
                raise InputError(
                    f"the name {known.name} stands for two different circuits, which cannot be "
                    "taken together; give one of them another name"
                )
        if len(own) > MOST_OWN:
            raise InputError(f"there may be {MOST_OWN} circuits of your own, got {len(own)}")
        return self if len(own) == len(self.own) else Catalogue(tuple(own.values()))

    def joined(self, other: "Catalogue") -> "Catalogue":
        return self.with_circuits(other.own)

    def numbers_from(self, other: "Catalogue") -> NDArray[np.uint8]:
        """Return, by another catalogue's numbers, those of the same circuits here.

        One that is not here has NO_CIRCUIT.
        """

        def number_here(circuit: Circuit) -> int:
            return self.number(circuit.name) if circuit in self else NO_CIRCUIT

        return other.table(number_here, otherwise=NO_CIRCUIT).astype(np.uint8)

    @cached_property
    def _numbers(self) -> Mapping[str, int]:
        return {_spelled_one_way(each.name): number for number, each in self.numbered.items()}

    @cached_property
    def _measuring(self) -> Mapping[str, NDArray[np.bool_]]:
        def measuring(bit: str) -> NDArray[np.bool_]:
            return self.table(lambda circuit: bit in circuit.bits).astype(np.bool_)

        return {bit: measuring(bit) for bit in EVERY_BIT}


BUILT_IN = Catalogue()

DOUBLE_ZX = NUMBERED[0]
"""The paper's circuit. Data that name none are taken to be of it."""

DIRECT = tuple(each for each in NUMBERED.values() if each.name in SHORTHANDS["direct"])
"""Our direct measurements, by axis."""


def decays_like(circuit: Circuit) -> Circuit:
    """Return the circuit whose gain a check of steadiness takes for this one's.

    A memory shrinks XY and YX just as it does XX. With a Z at one node that is only roughly so.
    """
    return DIRECT[1] if circuit.is_crossed else circuit


def circuit_number(name: str, *, define: Define = None) -> int:
    """Return a circuit's number, as a column holds it. docs/reference/circuits.md lists ours.

    That of one of the lab's own follows from its place in ``define``.

    >>> from distimator.estimator import circuit_number
    >>> circuit_number("double-zx"), circuit_number("single-y"), circuit_number("single-y+z")
    (0, 8, 36)
    """
    return Catalogue.of(define).number(name)


def _spelled_one_way(name: object) -> str:
    """Tables and scripts differ in their capitals, and write a hyphen as an underscore."""
    spelled = name.strip().lower().replace("_", "-") if isinstance(name, str) else ""
    return OTHER_NAMES.get(spelled, spelled)


def _read_circuits(entries: object) -> list[Circuit]:
    if not isinstance(entries, Mapping):
        raise InputError("`define` must map each circuit's name to its pairs and its Stim text")
    if len(entries) > 2 * MOST_OWN:  # some may repeat ours
        raise InputError(f"there may be {MOST_OWN} circuits of your own, got {len(entries)}")
    if {"pairs", "alice"} <= entries.keys():
        raise InputError("the circuit needs a name; indent its pairs and alice under one")
    return [_read_circuit(name, entry) for name, entry in entries.items()]


def _read_circuit(name: object, entry: object) -> Circuit:
    if not (isinstance(name, str) and _NAME.fullmatch(name.strip())):
        raise InputError(
            "a circuit's name has at most 40 letters, digits, dots, hyphens and underscores, and "
            f"begins with a letter; got {str(name)[:60]!r}"
        )
    name = name.strip().lower()
    if _spelled_one_way(name) in _RESERVED:
        raise InputError(f"a circuit of your own cannot be called {name}, which has a meaning")
    try:
        circuit = Circuit(name=name, definition=read_definition(entry))
    except InputError as error:
        raise InputError(f"in the circuit {name}, {error}") from None
    if (ours := BUILT_IN.find(name)) and ours.definition != circuit.definition:
        raise InputError(f"{name} is built in with another definition; give yours another name")
    return ours or circuit
