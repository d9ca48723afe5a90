"""A batch of trials, checked once and packed into three bytes each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import NODE_BITS, SIDES, InputError

from ..circuits.catalogue import CIRCUITS, circuit_number, measures
from ..circuits.parities import herald_flips

HERALDS = ("phi", "psi", "mixed", "unknown")
"""Whether a trial's pairs were heralded as Φ or Ψ states, on which relaxation acts differently."""
PHI, PSI, MIXED, UNKNOWN = range(4)
Bytes = NDArray[np.uint8]


def key_of(circuit: int, heralds: int, inverted: int, alice: int, bob: int) -> int:
    """Number a cell of the histogram. The numbers are never stored."""
    return circuit << 11 | heralds << 9 | inverted << 6 | bob << 3 | alice


@dataclass(frozen=True, eq=False)
class Trials:
    """The three parts of each trial's :func:`key_of`: its circuit, heralds and raw outcome."""

    circuit: Bytes
    heralds: Bytes
    outcome: Bytes

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0), np.uint8))

    @classmethod
    def of(
        cls,
        *,
        alice: Sequence[ArrayLike | None],
        bob: Sequence[ArrayLike | None],
        frame: ArrayLike | None,
        circuit: ArrayLike | None,
    ) -> Self:
        """Check and pack columns. Each node's are (z, x, kept), with None for one left out."""
        names = [f"{side}_{bit}" for side in SIDES for bit in NODE_BITS]
        given = dict(zip(names, (*alice, *bob), strict=True))
        bits = {name: _checked(name, given[name], 1) for name in names if given[name] is not None}
        size = len(bits["alice_z"][0])
        zeros = np.zeros(size, np.uint8), 0
        frames, any_frame = zeros if frame is None else _checked("frame", frame, 63)
        circuits, any_circuit = zeros if circuit is None else _circuits(circuit, size)
        lengths = [*(len(column) for column, _ in bits.values()), len(frames), len(circuits)]
        if len(set(lengths)) > 1:
            raise InputError(f"the columns differ in length: {lengths}")
        for name in set(names) - set(bits):
            needs = measures(circuits if any_circuit else circuits[:1], name.partition("_")[2])
            if needs.any():
                lacking = CIRCUITS[circuits[needs.argmax()]]
                raise InputError(f"the circuit {lacking.name} needs the column {name}")
        outcome = np.zeros(size, np.uint8)
        for name, (column, highest) in bits.items():
            if highest:
                outcome += column * np.uint8(1 << names.index(name))
        heralds = zeros[0]
        if any_frame:
            index = circuits * np.uint16(64) + frames if any_circuit else frames
            heralds = _herald_codes().take(index)
        return cls(circuits.copy() if any_circuit else zeros[0], heralds, outcome)

    def __len__(self) -> int:
        return len(self.outcome)

    def __getitem__(self, rows: slice) -> "Trials":
        return Trials(self.circuit[rows], self.heralds[rows], self.outcome[rows])

    @staticmethod
    def joined(batches: "Sequence[Trials]") -> "Trials":
        columns = zip(
            *((each.circuit, each.heralds, each.outcome) for each in batches), strict=True
        )
        return Trials(*map(np.concatenate, columns)) if len(batches) > 1 else batches[0]

    def keys(self) -> NDArray[np.unsignedinteger[Any]]:
        keys: NDArray[np.unsignedinteger[Any]] = self.outcome
        if self.heralds.any():
            keys = self.heralds * np.uint16(64) + keys
        if highest := int(self.circuit.max(initial=0)):
            keys = self.circuit * np.min_scalar_type(highest << 11).type(2048) + keys
        return keys


@cache
def _herald_codes() -> Bytes:
    """By 64 × circuit + frame: 8 × the kind of heralds + the bits that they invert."""
    codes = []
    for circuit in CIRCUITS:
        for frame in range(64):
            kinds = {frame >> 2 * pair + 1 & 1 for pair in range(circuit.pairs)}
            codes.append(
                8 * (MIXED if len(kinds) > 1 else kinds.pop()) + herald_flips(circuit, frame)
            )
    return np.array(codes, np.uint8)


def _circuits(values: ArrayLike, size: int) -> tuple[Bytes, int]:
    if isinstance(values, str):
        return np.full(size, circuit_number(values), np.uint8), circuit_number(values)
    column = np.asarray(values)
    if column.ndim == 1 and column.size and isinstance(column[0], str):
        names, which = np.unique(column.astype(str), return_inverse=True)
        column = np.array([circuit_number(name) for name in names.tolist()])[which]
    return _checked("circuit", column, len(CIRCUITS) - 1)


def _checked(name: str, values: ArrayLike | None, limit: int) -> tuple[Bytes, int]:
    """Return a column as bytes, and its highest value."""
    column = np.asarray(values)
    if column.ndim != 1 or (column.size and column.dtype.kind not in "biu"):
        raise InputError(
            f"{name} must be one column of integers, got {column.dtype} {column.shape}"
        )
    highest = int(column.max()) if column.size else 0
    if highest > limit or (column.size and column.dtype.kind == "i" and column.min() < 0):
        wrong = column[(column < 0) | (column > limit)][0]
        raise InputError(f"{name} must lie between 0 and {limit}, got {wrong}")
    return column.astype(np.uint8, copy=False), highest
