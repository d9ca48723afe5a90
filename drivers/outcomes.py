"""One node's rows, checked once where they enter."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import (
    FIXED_NAMES,
    FURTHER_BITS,
    NO_BIT,
    NO_CIRCUIT,
    REAL,
    ROW_COLUMNS,
    InputError,
    Layout,
    layouts,
    own_columns,
)
from distimator.estimator import BUILT_IN, Catalogue, Define

from .bad_values import salvaged
from .fixed_columns import (
    HOW_TO_DEFINE,
    bit_column,
    circuit_column,
    frame_column,
    left_out,
    whole_numbers,
)

END_OF_DATA = "end_of_data"
"""Why a finite source, such as a replayed file, has ended."""

CLOSED = "the instrument was closed"
"""Why a detector or channel has ended that was closed while in use."""


_NO_ROWS = ()
_NO_COLUMNS = {name: np.empty(0, dtype) for name, dtype in ROW_COLUMNS.items()}


@dataclass(frozen=True, init=False, eq=False)
class Outcomes:
    """A batch of rows from one node, one row for each trial. ``Outcomes()`` is empty.

    Args:
        id: The trial's number. It should come from the sequencer, so that a lost row does not
            shift all later ones.
        z, x: The raw bits, 0 for eigenvalue +1. Rows that name a circuit of one or two pairs
            need no ``x``. They may be given as ``m0`` and ``m1`` instead.
        m2, m3, m4: The bits of a node's further measurements, in circuits that have them.
        frame: The heralds as ``h0 + 4 h1 + 16 h2`` and so on. Leave it out if this node does not
            know them. It is then the largest value of its type, which has two bytes if some
            circuit has more than three pairs.
        time_ps: When the trial happened, on this node's clock. 0 if left out.
        circuit: Each trial's circuit, by name or number, or one for all rows. Leave it out if
            this node does not know it.
        kept: The raw bit of the kept pair, in circuits that measure it.
        define: The lab's own circuits. A detector passes its ``catalogue``.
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
    frame: NDArray[np.unsignedinteger[Any]]
    time_ps: NDArray[np.int64]
    circuit: NDArray[np.uint8]
    kept: NDArray[np.uint8]
    own: dict[str, NDArray[Any]]
    lost: int
    watermark: int
    ended: str | None
    bad_values: dict[str, str] = field(init=False)
    m2: NDArray[np.uint8] | None = None
    m3: NDArray[np.uint8] | None = None
    m4: NDArray[np.uint8] | None = None
    define: Catalogue = field(default=BUILT_IN, repr=False)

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
        m0: ArrayLike | None = None,
        m1: ArrayLike | None = None,
        m2: ArrayLike | None = None,
        m3: ArrayLike | None = None,
        m4: ArrayLike | None = None,
        define: Define = None,
        lost: int = 0,
        watermark: int = 0,
        ended: str | None = None,
        own: Mapping[str, ArrayLike] | None = None,
        **by_name: ArrayLike,
    ) -> None:
        if lost < 0 or not 0 <= watermark <= 2**64:
            raise InputError(f"lost and watermark cannot be negative, got {lost} and {watermark}")
        catalogue = BUILT_IN if define is None else Catalogue.of(define)
        self.__dict__.update(_NO_COLUMNS, lost=int(lost), watermark=int(watermark), ended=ended)
        self.__dict__.update(own={}, bad_values={}, define=catalogue)
        own = {**(own or {}), **by_name}
        if m0 is not None or m1 is not None:
            z = _under_one_name("z", z, "m0", m0, _NO_ROWS)
            x = _under_one_name("x", x, "m1", m1, None)
        is_bare = x is frame is time_ps is circuit is kept is m2 is m3 is m4 is None
        if id is z is _NO_ROWS and is_bare and not own and not catalogue.own:
            return  # most reads of a slow source end here
        ids = whole_numbers("id", id, 0, 2**64 - 1, ROW_COLUMNS["id"])
        circuits = circuit_column(circuit, len(ids), catalogue)
        columns = {
            "id": ids,
            "z": whole_numbers("z", z, 0, 1),
            "x": bit_column("x", x, circuits, catalogue),
            "frame": frame_column(frame, circuits, catalogue),
            "time_ps": np.zeros(len(ids), np.int64)
            if time_ps is None
            else whole_numbers("time_ps", time_ps, -(2**63), 2**63 - 1, ROW_COLUMNS["time_ps"]),
            "circuit": circuits,
            "kept": bit_column("kept", kept, circuits, catalogue),
        }
        for bit, values in zip(FURTHER_BITS, (m2, m3, m4), strict=True):
            if bit in catalogue.row_columns:
                columns[bit] = bit_column(bit, values, circuits, catalogue)
            elif values is not None:
                raise InputError(f"the rows have {bit}, which no circuit measures; {HOW_TO_DEFINE}")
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
        return self._unchecked(columns, self.define, bad_values=self.bad_values)

    @property
    def catalogue(self) -> Catalogue:
        """The circuits that its numbers stand for. They decide which fixed columns it has."""
        return self.define

    @property
    def further(self) -> dict[str, NDArray[np.uint8]]:
        """The bits ``m2`` and so on that some circuit of the catalogue measures."""
        return {bit: getattr(self, bit) for bit in FURTHER_BITS if bit in self.define.row_columns}

    def columns(self) -> dict[str, NDArray[Any]]:
        """Return the columns by name."""
        return {name: getattr(self, name) for name in self.define.row_columns} | self.own

    def under(self, catalogue: Catalogue) -> Self:
        """Return the batch with another catalogue's numbers and columns, if that can hold it."""
        if catalogue is self.define or catalogue == self.define:
            return self
        if not (fitting := self.fits(catalogue)).all():
            number = self.circuit[fitting.argmin()]
            if number == NO_CIRCUIT:
                raise InputError("the rows have more bits or heralds than any circuit defined")
            raise InputError(
                f"the rows' circuit {self.define[number].name} is not among those defined"
            )
        circuits = _renumbering(self.define, catalogue).take(self.circuit)
        frames = layouts.converted("frame", self.frame, catalogue.row_columns["frame"])
        batch = copy.copy(self)
        batch.__dict__.update(define=catalogue, circuit=circuits, frame=frames)
        for bit in FURTHER_BITS:
            if bit not in catalogue.row_columns:
                batch.__dict__[bit] = None
            elif bit not in self.define.row_columns:
                batch.__dict__[bit] = left_out(circuits, catalogue)
        if not catalogue.own:  # Such rows have 0 for a bit that was left out.
            batch.__dict__.update(x=self.x * (self.x != NO_BIT))
            batch.__dict__.update(kept=self.kept * (self.kept != NO_BIT))
        return batch

    def fits(self, catalogue: Catalogue) -> NDArray[np.bool_]:
        """Return which rows another catalogue can hold: their circuit, or else all they give."""
        if catalogue is self.define:
            return np.ones(len(self), np.bool_)
        fitting: NDArray[np.bool_] = self.circuit == NO_CIRCUIT
        has_no_frame = self.frame == layouts.unknown_in(self.frame.dtype)
        fitting &= has_no_frame | (self.frame <= int(catalogue.largest_frames.max()))
        for bit, column in self.further.items():
            if bit not in catalogue.row_columns:
                fitting &= column == NO_BIT
        fitting |= _renumbering(self.define, catalogue).take(self.circuit) != NO_CIRCUIT
        return fitting

    def copy(self) -> Self:
        """Return the batch with arrays that nobody else holds."""
        columns = {name: column.copy() for name, column in self.columns().items()}
        news = {"lost": self.lost, "watermark": self.watermark, "ended": self.ended}
        return self._unchecked(columns, self.define, bad_values=dict(self.bad_values), **news)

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
        if not other.fits(self.define).all():
            return False
        ours, theirs = self.columns(), other.under(self.define).columns()
        return ours.keys() == theirs.keys() and all(
            np.array_equal(ours[name], theirs[name], equal_nan=name in self.own) for name in ours
        )

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """Join one or more consecutive batches. An own column that some lack is missing there."""
        filled = [batch for batch in batches if len(batch)] or [batches[0]]
        if len(filled) == 1:
            columns = filled[0].columns()
        else:
            layout, catalogue = _common_layout(filled), _common_catalogue(filled)
            filled = [batch.with_own(layout).under(catalogue) for batch in filled]
            parts = [batch.columns() for batch in filled]
            columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return cls._unchecked(
            columns,
            filled[0].define,
            bad_values={name: why for batch in filled for name, why in batch.bad_values.items()},
            lost=sum(batch.lost for batch in batches),
            watermark=max(batch.watermark for batch in batches),
            ended=batches[-1].ended,
        )

    @classmethod
    def _unchecked(
        cls, columns: dict[str, NDArray[Any]], catalogue: Catalogue, **news: object
    ) -> Self:
        batch = object.__new__(cls)
        own = {}
        if len(columns) > len(catalogue.row_columns):
            own = {name: columns.pop(name) for name in list(columns) if name not in FIXED_NAMES}
        batch.__dict__.update(columns, own=own)
        batch.__dict__.update(
            {"lost": 0, "watermark": 0, "ended": None, "define": catalogue, **news}
        )
        return batch


class StaleRows(Outcomes):
    """Rows from before a node's ids restarted. They come first, and are never paired."""


def _common_catalogue(batches: Sequence[Outcomes]) -> Catalogue:
    catalogue = batches[0].define
    for batch in batches:
        if batch.define is not catalogue:
            catalogue = catalogue.joined(batch.define)
    return catalogue


def _common_layout(batches: Sequence[Outcomes]) -> dict[str, str]:
    layout: dict[str, str] = {}
    for batch in batches:
        for name, column in batch.own.items():
            if layout.setdefault(name, column.dtype.str) != column.dtype.str:
                layout[name] = REAL
    return layout


@lru_cache(maxsize=16)
def _renumbering(old: Catalogue, new: Catalogue) -> NDArray[np.uint8]:
    return new.numbers_from(old)


def _under_one_name(name: str, values: Any, other_name: str, other: Any, absent: Any) -> Any:
    if other is None:
        return values
    if values is not absent:
        raise InputError(f"{other_name} is another name of {name}; give only one of them")
    return other
