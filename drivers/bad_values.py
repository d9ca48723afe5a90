"""Saves what it can of an own column, since one bad value must not cost its trial's bits."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from distimator.core import REAL, WHOLE, InputError, own_columns


def salvaged(
    name: str, values: ArrayLike, rows: int, dtype: str | None = None
) -> tuple[NDArray[Any], str | None]:
    """Return the column with each bad value missing, and what was wrong if something was."""
    try:
        column = own_columns.own_values(name, values, dtype)
    except InputError as error:
        return _value_by_value(name, values, rows, dtype, str(error))
    if len(column) != rows:
        problem = f"{name} has {len(column)} rows but id has {rows}"
        return own_columns.missing_values(dtype or REAL, rows), problem
    return column, None


def _value_by_value(
    name: str, values: ArrayLike, rows: int, dtype: str | None, problem: str
) -> tuple[NDArray[Any], str | None]:
    given = values if isinstance(values, list | tuple) else np.asarray(values).tolist()
    if not isinstance(given, list | tuple) or len(given) != rows:
        return own_columns.missing_values(dtype or REAL, rows), problem
    if dtype is None and isinstance(values, np.ndarray) and values.dtype.kind == "f":
        dtype = REAL
    elif dtype is None:
        needs_reals = any(_fits(each, REAL) and not _fits(each, WHOLE) for each in given)
        dtype = REAL if needs_reals else WHOLE
    fitting = [_fits(each, dtype) for each in given]
    kept = np.array(
        [each if fits else None for each, fits in zip(given, fitting, strict=True)], object
    )
    return own_columns.own_values(name, kept, dtype), None if all(fitting) else problem


def _fits(value: object, dtype: str) -> bool:
    exact = own_columns.EXACT_AS_REAL
    if isinstance(value, int | np.integer | np.bool_):
        return abs(int(value)) <= (exact if dtype == REAL else 2**63 - 1)
    if isinstance(value, float | np.floating) and math.isfinite(value):
        return dtype == REAL or (float(value).is_integer() and abs(float(value)) <= exact)
    return own_columns.is_empty(value)
