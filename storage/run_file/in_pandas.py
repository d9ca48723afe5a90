"""A run's columns as pandas and xarray hold them, with missing values marked and none rounded."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import NO_WHOLE, WHOLE, Columns, Layout, own_columns

if TYPE_CHECKING:
    import pandas as pd


def as_table(columns: Columns, own: Layout) -> "pd.DataFrame":
    import pandas as pd

    wholes = {
        name: pd.arrays.IntegerArray(column, column == NO_WHOLE)
        for name, column in columns.items()
        if own.get(name) == WHOLE
    }
    return pd.DataFrame({**columns, **wholes})


def without_pandas(column: "pd.Series[Any]") -> NDArray[Any]:
    """Integers of which some are missing become floats, or objects if floats would round them."""
    if column.dtype != "Int64":
        return column.to_numpy()
    if not column.isna().any():
        return column.to_numpy(WHOLE)
    exact = not (column.abs() > own_columns.EXACT_AS_REAL).any()
    return column.to_numpy(float if exact else object, na_value=np.nan)
