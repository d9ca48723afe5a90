"""Arrays that are read a slice at a time, and a grid made of their columns."""

import math
import pickle
import tempfile
import weakref
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .grid import INTEGER_COLUMNS, OWN_KEY, SAMPLE_ROWS

ROWS_AT_ONCE = 2**18
_COLUMNS_AT_ONCE = 16  # more of them are read in fewer rows


@dataclass(frozen=True)
class Stored:
    """An array that stays in its file until it is indexed.

    Attributes:
        labels: The names of its columns, if the format numbers them in its own way.
        axes: The name of each axis, if the format has named dimensions.
    """

    shape: tuple[int, ...]
    read: Callable[[Any], NDArray[Any]]
    labels: Sequence[str] = ()
    axes: Sequence[str] = ()

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return self.read(index)


AnyArray = NDArray[Any] | Stored
TreePath = tuple[str, ...]


class Spill:
    """Holds parts of long lists in a temporary file, so that parsing needs little memory."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**22)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def stored(self, values: NDArray[Any]) -> Stored:
        if values.dtype.kind == "i" and np.abs(values).max(initial=0) < 128:
            values = values.astype(np.int8)
        start = self._file.seek(0, 2)
        pickle.dump(values, self._file)

        def read(index: Any) -> NDArray[Any]:
            self._file.seek(start)
            return np.asarray(pickle.load(self._file)[index])

        return Stored(values.shape, read)


def end_to_end(parts: Sequence[AnyArray]) -> Stored:
    """Join arrays along their rows. The result takes a slice of rows."""
    starts = np.cumsum([0, *(part.shape[0] for part in parts)]).tolist()

    def read(rows: slice) -> NDArray[Any]:
        start, stop, _ = rows.indices(starts[-1])
        found = [
            part[max(start - at, 0) : stop - at]
            for at, part in zip(starts, parts, strict=False)
            if at < stop and at + part.shape[0] > start
        ]
        is_mixed = len({each.dtype.kind for each in found}) > 1  # floats would round large ids
        return np.concatenate(found, dtype=object if is_mixed else None)

    return Stored((starts[-1], *parts[0].shape[1:]), read)


def along(array: Stored, whole: Stored) -> Stored:
    """Flatten an array, repeated along the other axes of ``whole``. It takes a slice of rows."""
    size = math.prod(whole.shape)

    def read(rows: slice) -> NDArray[Any]:
        indices = np.unravel_index(np.arange(*rows.indices(size)), whole.shape)
        own = [indices[whole.axes.index(axis)] for axis in array.axes]
        box = array[tuple(slice(each.min(), each.max() + 1) for each in own)]
        return np.asarray(box[tuple(each - each.min() for each in own)])

    return Stored((size,), read)


@dataclass(frozen=True, kw_only=True, eq=False)
class Column:
    """One column of an array at ``path``, which was cut from the tree's array at ``source``.

    ``is_loose`` says that its position is a library's choice, and not the user's.
    """

    path: TreePath
    source: TreePath
    label: str
    array: AnyArray
    position: int = 0
    is_loose: bool = False

    @classmethod
    def of(cls, path: TreePath, cell: str, length: int) -> "Column":
        """Repeat a scalar."""
        cells = np.broadcast_to(np.array(cell, object), length)
        return cls(path=path, source=path, label="/".join(path), array=cells)

    @property
    def length(self) -> int:
        return self.array.shape[0]

    def __getitem__(self, rows: slice) -> NDArray[Any]:
        return self.picked(self.array[rows])

    def picked(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return this column of some rows of its array."""
        return values.reshape(len(values), -1)[:, self.position]

    @cached_property
    def sample(self) -> list[str]:
        return list(_spellings(self[:SAMPLE_ROWS])) if self.length else []


def column_frames(
    columns: Sequence[Column], wanted: Mapping[str, int]
) -> Generator[pd.DataFrame, None, None]:
    """Yield columns as ``Grid.frames`` does."""
    step = math.ceil(ROWS_AT_ONCE / math.ceil(len(wanted) / _COLUMNS_AT_ONCE))
    for start in range(0, columns[0].length, step):
        rows = slice(start, min(start + step, columns[0].length))
        index = pd.RangeIndex(rows.start + 1, rows.stop + 1)
        frame: dict[str, Any] = {}
        array = None
        for name, at in wanted.items():
            if columns[at].array is not array:  # neighbours may be cut from one array
                array = columns[at].array
                block = array[rows]
            values = columns[at].picked(block)
            native = values.dtype.newbyteorder("=")  # pandas cannot pick rows of any other
            if name.startswith(OWN_KEY):
                # This copies, so that a column does not keep its whole block in memory.
                dtype = native if values.dtype.kind in "biuf" else object
                frame[name] = pd.Series(values.astype(dtype), index, dtype, copy=False)
            elif name not in INTEGER_COLUMNS:
                frame[name] = _spellings(values)
            elif values.dtype.kind in "iu" or values.dtype == np.float64:
                frame[name] = values.astype(native, copy=False)
            else:  # as text, which shows what a narrow float has lost
                frame[name] = np.array([text_of(value) for value in values], object)
        yield pd.DataFrame(frame, index=index, copy=False)


def text_of(value: object) -> str:
    """Write a value as a table's cell would hold it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if (
        value is None
        or value is pd.NA
        or (isinstance(value, float | np.floating) and value != value)
    ):
        return ""
    if isinstance(value, tuple | list | np.ndarray):
        parts = (int(each) if isinstance(each, bool | np.bool_) else each for each in value)
        return f"({', '.join(map(text_of, parts))})"
    return str(value)


def _spellings(values: NDArray[Any]) -> "pd.Categorical[str]":
    if values.dtype.kind not in "biuf" or values.dtype.itemsize == 2:
        values = np.array([v if type(v) is str else text_of(v) for v in values.tolist()], object)
    native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    codes, distinct = pd.factorize(native, use_na_sentinel=False)
    return pd.Categorical.from_codes(codes, pd.Index([text_of(each) for each in distinct]))
