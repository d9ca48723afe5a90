"""Checks the columns that a user gives, and turns them into small whole numbers."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import InputError

from ..circuits.catalogue import Catalogue

Naturals = NDArray[np.unsignedinteger[Any]]


class Checked(NamedTuple):
    """A checked column. The check finds its highest value, which shows whether it is all 0."""

    values: Naturals
    highest: int


def checked_column(name: str, given: ArrayLike, *, limit: int) -> Checked:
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
    return Checked(column.astype(np.min_scalar_type(highest), copy=False), highest)


def checked_circuits(given: ArrayLike, size: int, catalogue: Catalogue) -> Checked:
    """Accept a column of circuit numbers or of names, or one name for all ``size`` trials."""
    if isinstance(given, str):
        number = catalogue.number(given)
        return Checked(np.full(size, number, np.uint8), number)
    column = np.asarray(given)
    if column.ndim == 1 and column.size and isinstance(column[0], str):
        names, name_of_row = np.unique(column.astype(str), return_inverse=True)
        numbers = np.array([catalogue.number(name) for name in names.tolist()])
        column = numbers[name_of_row]
    circuits = checked_column("circuit", column, limit=max(catalogue.numbered))
    if catalogue.own and circuits.highest:  # the lab's own numbers leave gaps
        is_unknown = ~catalogue.measures(circuits.values, "z")
        if is_unknown.any():
            raise InputError(f"no circuit has the number {circuits.values[is_unknown][0]}")
    return circuits


def checked_frames(given: ArrayLike, circuits: Checked, catalogue: Catalogue) -> Checked:
    """Accept a column of heralds. Only a trial of more than three pairs can have one above 63."""
    largest = catalogue.largest_frames
    frames = checked_column("frame", given, limit=int(largest.max()))
    if frames.highest > largest.min() and len(frames.values) == len(circuits.values):
        limits = largest[circuits.values]
        if len(wrong := np.flatnonzero(frames.values > limits)):
            row = wrong[0]
            raise InputError(
                f"frame must lie between 0 and {limits[row]} in a trial of "
                f"{catalogue[circuits.values[row]].name}, got {frames.values[row]}"
            )
    return frames
