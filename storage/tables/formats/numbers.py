"""Read the cells of a lab's own columns. A cell that holds no number is a missing value."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from distimator.core import own_columns

from .arrays import text_of
from .spelling import GROUPED, NUMBER, BitCell, mark, plain, ungrouped

_INTEGER = re.compile(r"[+-]?[0-9]{1,40}")
_MISSING = re.compile(rf"|[+-]?(?:nan|inf|infinity)|#?n/?a|<na>|none|null|{own_columns.NO_WHOLE}")


def is_missing(cell: str) -> bool:
    """Whether a cell says that it has no value, and so does not show its column to be text."""
    return bool(_MISSING.fullmatch(plain(cell)))


def commas_may_group(cells: Iterable[str]) -> bool:
    """Whether every comma in a column's numbers may be a thousands mark. That of "0,5" is not."""
    with_comma = [plain(cell) for cell in cells if "," in cell]
    return not any(
        NUMBER.fullmatch(cell.replace(",", ".")) and not GROUPED.fullmatch(cell)
        for cell in with_comma
    )


def number(cell: str, *, comma_groups: bool) -> int | float | None:
    """Return a cell's number, which is exact if it is written in digits alone. True is 1."""
    if _INTEGER.fullmatch(cell):  # as most are, which spares them the rest
        return int(cell)
    text = ungrouped(plain(cell), comma_groups=comma_groups).replace(",", ".")
    if _INTEGER.fullmatch(text):
        return int(text)
    if NUMBER.fullmatch(text):
        return float(text)
    return {BitCell.ZERO: 0, BitCell.TRUE: 1}.get(mark(text))


def reals(cells: NDArray[Any], *, comma_groups: bool) -> NDArray[np.float64]:
    """Return an own column of ``Grid.frames`` as type REAL."""
    values = _floats(cells, comma_groups)
    return np.where(np.isinf(values) | (values == own_columns.NO_WHOLE), np.nan, values)


def wholes(cells: NDArray[Any], *, comma_groups: bool) -> NDArray[np.int64]:
    """Return an own column of ``Grid.frames`` as type WHOLE. What does not fit is missing."""
    if np.can_cast(cells.dtype, np.int64):
        return cells.astype(np.int64)
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        with suppress(ValueError, OverflowError):
            return np.where(cells == "", str(own_columns.NO_WHOLE), cells).astype(np.int64)
    values = np.full(len(cells), own_columns.NO_WHOLE, np.int64)
    for row, cell in enumerate(cells.tolist()):
        value = number(text_of(cell), comma_groups=comma_groups)
        if value is not None and abs(value) < 2**63 and value == int(value):
            values[row] = int(value)
    return values


def _floats(cells: NDArray[Any], comma_groups: bool) -> NDArray[np.float64]:
    if cells.dtype.kind != "O":
        return cells.astype(np.float64, copy=False)
    # Most such columns are plain numbers with gaps, which NumPy reads much faster than we do.
    with suppress(ValueError, TypeError, OverflowError):
        return np.where(cells == "", "nan", cells).astype(np.float64)
    codes, spellings = pd.factorize(np.array([text_of(cell) for cell in cells], object))
    numbers = [number(spelling, comma_groups=comma_groups) for spelling in spellings]
    return np.array(numbers, np.float64).take(codes)
