"""One node's rows, checked once where they enter."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import (
    NO_CIRCUIT,
    NO_FRAME,
    REAL,
    ROW_COLUMNS,
    InputError,
    Layout,
    layouts,
    own_columns,
)
from distimator.estimator import CIRCUITS, circuit_number, measures

from .bad_values import salvaged

END_OF_DATA = "end_of_data"
"""Why a finite source, such as a replayed file, has ended."""

CLOSED = "the instrument was closed"
"""Why a detector or channel has ended that was closed while in use."""


_NO_ROWS = ()
_NO_COLUMNS = {name: np.empty(0, dtype) for name, dtype in ROW_COLUMNS.items()}


@dataclass(frozen=True, init=False, eq=False)
class Outcomes:
    """A batch of rows from one node, one row for each triplet. ``Outcomes()`` is empty.

    Args:
        id: The triplet's number. It should come from the sequencer, so that a lost row does not
            shift all later ones.
        z, x: The raw bits, 0 for eigenvalue +1. Rows that name a circuit of one or two pairs
            need no ``x``.
        frame: The heralds as ``h0 + 4 h1 + 16 h2``. Leave it out if this node does not know them.
        time_ps: When the triplet happened, on this node's clock. 0 if left out.
        circuit: Each trial's circuit, by name or number, or one for all rows. Leave it out if
            this node does not know it.
        kept: The raw bit of the kept pair, in circuits that measure it.
        lost: How many trials since the last batch are known to have given no row.
        watermark: A promise that no later row has an id below this. It lets the channel tell a
            lost row from a late one at once.
        ended: Why no row will ever follow this batch, if none will.
        own: The node's own numeric columns by name, which its detector declares as
            ``own_columns``. None or NaN is a missing value.
        by_name: More of them, as in ``attempts=[12, 340]``. They join ``own``.

    Attributes:
        bad_values: For each own column that was given a bad value, what was wrong. That value is
            missing. It raises no error, since the rows may already have left the hardware.
    """

    id: NDArray[np.uint64]
    z: NDArray[np.uint8]
    x: NDArray[np.uint8]
    frame: NDArray[np.uint8]
    time_ps: NDArray[np.int64]
    circuit: NDArray[np.uint8]
    kept: NDArray[np.uint8]
    own: dict[str, NDArray[Any]]
    lost: int
    watermark: int
    ended: str | None
    bad_values: dict[str, str] = field(init=False)

    def __init__(
        self,
        *,
        id: ArrayLike = _NO_ROWS,
        z: ArrayLike = _NO_ROWS,
        x: ArrayLike | None = None,
        frame: ArrayLike | None = None,
        time_ps: ArrayLike | None = None,
        circuit: ArrayLike | None = None,
        kept: ArrayLike | None = None,
        lost: int = 0,
        watermark: int = 0,
        ended: str | None = None,
        own: Mapping[str, ArrayLike] | None = None,
        **by_name: ArrayLike,
    ) -> None:
        if lost < 0 or not 0 <= watermark <= 2**64:
            raise InputError(f"lost and watermark cannot be negative, got {lost} and {watermark}")
        self.__dict__.update(_NO_COLUMNS, lost=int(lost), watermark=int(watermark), ended=ended)
        self.__dict__.update(own={}, bad_values={})
        own = {**(own or {}), **by_name}
        if id is z is _NO_ROWS and x is frame is time_ps is circuit is kept is None and not own:
            return  # most reads of a slow source end here
        ids = _column("id", id, 0, 2**64 - 1)
        circuits = _circuits(circuit, len(ids))
        columns = {
            "id": ids,
            "z": _column("z", z, 0, 1),
            "x": _optional_bit("x", x, circuits),
            "frame": np.full(len(ids), NO_FRAME, np.uint8) if frame is None else _frames(frame),
            "time_ps": np.zeros(len(ids), np.int64)
            if time_ps is None
            else _column("time_ps", time_ps, -(2**63), 2**63 - 1),
            "circuit": circuits,
            "kept": _optional_bit("kept", kept, circuits),
        }
        for name, column in columns.items():
            if len(column) != len(ids):
                raise InputError(f"{name} has {len(column)} rows but id has {len(ids)}")
        self.__dict__.update(columns)
        for name in layouts.checked_own(dict.fromkeys(own, REAL)):
            self._set_own(name, own[name])

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> Self:
        """Return some of the rows, without the batch's loss count, watermark or end."""
        columns = {name: column[rows] for name, column in self.columns().items()}
        return self._unchecked(columns, bad_values=self.bad_values)

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns by name."""
        return {name: getattr(self, name) for name in ROW_COLUMNS} | self.own

    def own_layout(self) -> dict[str, str]:
        """Return the NumPy type of each own column."""
        return {name: column.dtype.str for name, column in self.own.items()}

    def with_own(self, layout: Layout) -> Self:
        """Return the batch with exactly these own columns. One that it lacks has missing values."""
        if not (layout or self.own) or self.own_layout() == layout:
            return self
        batch = copy.copy(self)
        batch.__dict__.update(own={}, bad_values=dict(self.bad_values))
        for name, dtype in layout.items():
            if name not in self.own:
                batch.own[name] = own_columns.missing_values(dtype, len(self))
            elif self.own[name].dtype == dtype:
                batch.own[name] = self.own[name]
            else:
                batch._set_own(name, self.own[name], dtype)
        return batch

    def _set_own(self, name: str, values: ArrayLike, dtype: str | None = None) -> None:
        self.own[name], problem = salvaged(name, values, len(self), dtype)
        if problem:
            self.bad_values.setdefault(name, problem)

    def equals(self, other: Self) -> bool:
        """Return whether both hold the same rows."""
        ours, theirs = self.columns(), other.columns()
        return ours.keys() == theirs.keys() and all(
            np.array_equal(ours[name], theirs[name], equal_nan=name in self.own) for name in ours
        )

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """Join one or more consecutive batches. An own column that some lack is missing there."""
        filled = [batch for batch in batches if len(batch)] or [batches[0]]
        columns = filled[0].columns()
        if len(filled) > 1:
            layout = _common_layout(filled)
            filled = [batch.with_own(layout) for batch in filled]
            parts = [batch.columns() for batch in filled]
            columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return cls._unchecked(
            columns,
            bad_values={name: why for batch in filled for name, why in batch.bad_values.items()},
            lost=sum(batch.lost for batch in batches),
            watermark=max(batch.watermark for batch in batches),
            ended=batches[-1].ended,
        )

    @classmethod
    def _unchecked(cls, columns: dict[str, NDArray[Any]], **news: object) -> Self:
        batch = object.__new__(cls)
        own = dict(columns)
        batch.__dict__.update({name: own.pop(name) for name in ROW_COLUMNS}, own=own)
        batch.__dict__.update({"lost": 0, "watermark": 0, "ended": None, **news})
        return batch


class StaleRows(Outcomes):
    """Rows from before a node's ids restarted. They come first, and are never paired."""


def _common_layout(batches: Sequence[Outcomes]) -> dict[str, str]:
    layout: dict[str, str] = {}
    for batch in batches:
        for name, column in batch.own.items():
            if layout.setdefault(name, column.dtype.str) != column.dtype.str:
                layout[name] = REAL
    return layout


def _frames(values: ArrayLike) -> NDArray[np.uint8]:
    frames = _column("frame", values, 0, NO_FRAME)
    wrong = (frames > 63) & (frames != NO_FRAME)
    if wrong.any():
        raise InputError(f"frame must lie between 0 and 63, got {frames[wrong][0]}")
    return frames


def _circuits(values: ArrayLike | None, rows: int) -> NDArray[np.uint8]:
    if values is None:
        return np.full(rows, NO_CIRCUIT, np.uint8)
    # As objects, numbers beside names are not turned into text.
    column = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    if column.ndim == 0:
        return np.repeat(_circuits(column.reshape(1), 1), rows)
    if column.ndim == 1 and column.dtype.kind not in "biu":
        column = np.array([_circuit(each) for each in column.tolist()], object)
    numbers = _column("circuit", column, 0, NO_CIRCUIT)
    if len(numbers) != rows:
        raise InputError(f"circuit has {len(numbers)} rows but id has {rows}")
    wrong = (numbers >= len(CIRCUITS)) & (numbers != NO_CIRCUIT)
    if wrong.any():
        raise InputError(f"no circuit has the number {numbers[wrong][0]}")
    return numbers


def _circuit(value: object) -> object:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if own_columns.is_empty(value):
        return NO_CIRCUIT
    return circuit_number(value) if isinstance(value, str) else value


def _optional_bit(
    name: str, values: ArrayLike | None, circuits: NDArray[np.uint8]
) -> NDArray[np.uint8]:
    """A bit may be left out, or empty, unless the row's circuit measures it."""
    if values is None:
        if (needed := measures(circuits, name)).any():
            circuit = CIRCUITS[circuits[needed][0]].name
            raise InputError(f"the rows have no {name}, but their circuit {circuit} measures it")
        if name == "x" and (circuits == NO_CIRCUIT).any():
            raise InputError("the rows have no x, and name no circuit that does without it")
        return np.zeros(len(circuits), np.uint8)
    column = _array(name, values)
    if column.dtype.kind not in "biu" and column.shape == circuits.shape:
        unused = np.flatnonzero(~measures(circuits, name) & (circuits != NO_CIRCUIT))
        if len(unused):
            values = np.array(values, object)
            values[unused] = [0 if own_columns.is_empty(each) else each for each in values[unused]]
    return _column(name, values, 0, 1)


def _column(name: str, values: ArrayLike, low: int, high: int) -> NDArray[Any]:
    column = _array(name, values)
    if column.ndim != 1:
        raise InputError(f"{name} must hold one value for each row, got shape {column.shape}")
    dtype = np.dtype(ROW_COLUMNS[name])
    if column.size == 0 or (column.dtype == dtype and high == np.iinfo(dtype).max):
        return np.ascontiguousarray(column, dtype)
    if column.dtype.kind in "fO" and not isinstance(values, np.ndarray):
        # NumPy turns a list that mixes small and very large integers into rounded floats.
        column = np.array(values, dtype=object)
    if column.dtype.kind not in "biu":
        for value in _doubtful(column):
            exact = isinstance(value, int | np.integer) or (
                isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
            )
            if not exact:
                raise InputError(f"{name} must hold exact whole numbers, got {value!r}")
    for value in (int(column.min()), int(column.max())):
        if not low <= value <= high:
            raise InputError(f"{name} must lie between {low} and {high}, got {value}")
    return np.ascontiguousarray(column, dtype)


def _array(name: str, values: ArrayLike) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must hold one value for each row") from error


def _doubtful(column: NDArray[Any]) -> list[Any]:
    if column.dtype.kind == "f":
        column = column[~((column == np.floor(column)) & (np.abs(column) <= 2**53))][:1]
    return list(column.tolist())
