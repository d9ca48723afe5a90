"""The raw data: batches of matched trials, and the Bell states that heralds name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    ALL_BITS,
    BELL_STATES,
    BITS,
    FURTHER_COLUMNS,
    KEPT_BITS,
    InputError,
    own_columns,
)


def bell_index(state: str) -> int:
    """Return the position in q of a Bell state given by name."""
    if state not in BELL_STATES:
        raise InputError(f"a Bell state is one of {', '.join(BELL_STATES)}, got {state!r}")
    return BELL_STATES.index(state)


def is_psi(index: int) -> bool:
    """Whether a position in q = (Φ+, Φ-, Ψ+, Ψ-) is that of a Ψ state."""
    return index >= 2


def inputs_of(columns: Mapping[str, Any]) -> dict[str, Any]:
    """Turn the columns of a run or a table into the arguments of ``OnlineEstimator.update``."""
    names = (*ALL_BITS, *FURTHER_COLUMNS, "frame", "circuit", "id")
    ours = {name: columns[name] for name in names if name in columns}
    return ours | {
        "own": {name: columns[name] for name in columns if own_columns.is_free_name(name)}
    }


def _left_out() -> NDArray[np.uint8]:
    return np.empty(0, np.uint8)


@dataclass(frozen=True, kw_only=True, eq=False)
class Triplets:
    """Equal-length columns, one row for each trial that both nodes reported.

    Bits are raw, 0 for eigenvalue +1. ``frame`` is the sum of 4ᵏ times pair k's heralded Bell
    state. Each time is on its own node's clock. ``circuit`` holds each trial's
    :func:`circuit_number`; it and the kept pair's bits are 0 if left out. ``further`` has the bits
    ``alice_m2``, ``bob_m2`` and so on, where the lab's own circuits need them.
    ``own`` has the lab's own columns, under names such as ``alice_attempts``.
    """

    id: NDArray[np.uint64]
    alice_z: NDArray[np.uint8]
    alice_x: NDArray[np.uint8]
    bob_z: NDArray[np.uint8]
    bob_x: NDArray[np.uint8]
    frame: NDArray[np.unsignedinteger[Any]]
    alice_time_ps: NDArray[np.int64]
    bob_time_ps: NDArray[np.int64]
    circuit: NDArray[np.uint8] = field(default_factory=_left_out)
    alice_kept: NDArray[np.uint8] = field(default_factory=_left_out)
    bob_kept: NDArray[np.uint8] = field(default_factory=_left_out)
    further: Mapping[str, NDArray[np.uint8]] = field(default_factory=dict)
    own: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("circuit", *KEPT_BITS):
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, np.zeros(len(self.id), np.uint8))

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        return self.of({name: column[rows] for name, column in self.columns().items()})

    @classmethod
    def of(cls, columns: Mapping[str, NDArray[Any]]) -> Self:
        """Undo :meth:`columns`."""
        fixed = {name: column for name, column in columns.items() if name in _FIXED}
        further = {name: column for name, column in columns.items() if name in FURTHER_COLUMNS}
        own = {name: columns[name] for name in columns if name not in fixed | further}
        return cls(**fixed, further=further, own=own)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns by name, in the order of the run file."""
        return {**{name: getattr(self, name) for name in _FIXED}, **self.further, **self.own}

    def bits(self) -> dict[str, NDArray[Any]]:
        """Return the columns that an estimate needs: the bits, the frame and the circuit."""
        usual = {name: getattr(self, name) for name in (*BITS, "frame", "circuit", *KEPT_BITS)}
        return {**usual, **self.further}


_FIXED = tuple(each.name for each in fields(Triplets) if each.name not in ("further", "own"))
