"""Checks the columns that a user gives, and turns them into bytes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError

from ..circuits.catalogue import CIRCUITS, circuit_number

Bytes = NDArray[np.uint8]


class ByteColumn(NamedTuple):
    """A checked column. The check finds its highest value, which shows whether it is all 0."""

    values: Bytes
    highest: int


def checked_column(name: str, given: ArrayLike, *, limit: int) -> ByteColumn:
    """Accept one column of integers or booleans, from 0 to ``limit``."""
    column = np.asarray(given)
    is_whole = column.size == 0 or column.dtype.kind in "biu"
    if column.ndim != 1 or not is_whole:
        raise InputError(
            f"{name} must be one column of integers, got {column.dtype} {column.shape}"
        )
    highest = int(column.max()) if column.size else 0
    has_negative = column.size > 0 and column.dtype.kind == "i" and column.min() < 0
    if highest > limit or has_negative:
        wrong = column[(column < 0) | (column > limit)][0]
        raise InputError(f"{name} must lie between 0 and {limit}, got {wrong}")
    return ByteColumn(column.astype(np.uint8, copy=False), highest)


def checked_circuits(given: ArrayLike, size: int) -> ByteColumn:
    """Accept a column of circuit numbers or of names, or one name for all ``size`` trials."""
    if isinstance(given, str):
        number = circuit_number(given)
        return ByteColumn(np.full(size, number, np.uint8), number)
    column = np.asarray(given)
    if column.ndim == 1 and column.size and isinstance(column[0], str):
        names, name_of_row = np.unique(column.astype(str), return_inverse=True)
        numbers = np.array([circuit_number(name) for name in names.tolist()])
        column = numbers[name_of_row]
    return checked_column("circuit", column, limit=len(CIRCUITS) - 1)
