"""Turn whatever a lab's sequencer hands over into checked rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import InputError

from ..outcomes import COLUMNS, Outcomes

Rows = Outcomes | Mapping[str, Any] | ArrayLike | None

DEFAULT_COLUMNS = ("id", "z", "x")
_NEWS = ("lost", "watermark", "ended")


def check_columns(columns: Sequence[str], extra: Sequence[str] = ()) -> tuple[str, ...]:
    names = tuple(columns)
    if len(set(names)) < len(names) or not {*DEFAULT_COLUMNS} <= {*names} <= {*COLUMNS, *extra}:
        raise InputError(
            f"rows need the columns id, z and x, and may have frame and time_ps; got {list(names)}"
        )
    return names


def as_outcomes(rows: Rows, columns: tuple[str, ...]) -> Outcomes:
    """Check ``rows`` and copy them, since a sequencer's library may reuse its buffer."""
    if rows is None:
        return Outcomes()
    if not isinstance(rows, Outcomes):
        rows = Outcomes(**_by_name(rows, columns))
    copies: dict[str, Any] = {name: column.copy() for name, column in rows.columns().items()}
    return Outcomes(**copies, lost=rows.lost, watermark=rows.watermark, ended=rows.ended)


def _by_name(rows: Mapping[str, Any] | ArrayLike, columns: tuple[str, ...]) -> dict[str, Any]:
    if isinstance(rows, Mapping):
        if not rows.keys() <= {*_NEWS}:
            check_columns(list(rows), _NEWS)
        return {
            name: [value] if name in COLUMNS and np.isscalar(value) else value
            for name, value in rows.items()
        }
    # As objects, Python's large integers are not rounded to floats.
    table = rows if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    if table.dtype.names:
        return {name: table[name] for name in check_columns(table.dtype.names)}
    width = len(columns)
    flat = table.ndim == 1 and table.size % width == 0
    if table.size and not flat and table.shape[1:] != (width,):
        raise InputError(
            f"each row must hold {width} values ({', '.join(columns)}), got shape {table.shape}; "
            "hand over whole rows, or set columns to what the sequencer sends"
        )
    by_column = table.reshape(-1, width).T
    return dict(
        zip(columns, by_column.tolist() if table.dtype == object else by_column, strict=True)
    )
