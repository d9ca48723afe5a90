"""Layouts as the spool, the wire and the run file state them, and the types that they may name.

A stated layout is a JSON list of ``[name, type]`` pairs. docs/reference/wire.md gives the rules.
"""

from typing import TYPE_CHECKING, Any

from . import own_columns
from .errors import InputError
from .own_columns import REAL, WHOLE, Layout
from .rows import FIXED_NAMES, FURTHER_BITS, NO_BIT, NO_CIRCUIT, ROW_COLUMNS

if TYPE_CHECKING:  # so that --help need not load NumPy
    from numpy.typing import DTypeLike, NDArray

_ANY_WIDTH = ("frame", "circuit")
_WIDTHS = ("u1", "<u2")


def stated(layout: Layout) -> list[list[str]]:
    """Return a layout for JSON, whose objects need not keep their order."""
    return [[name, dtype] for name, dtype in layout.items()]


def from_stated(pairs: object) -> dict[str, str]:
    """Undo :func:`stated`, for what came from a peer or a file. Only its form is checked."""
    if not isinstance(pairs, list) or not all(map(_is_pair_of_texts, pairs)):
        raise InputError("the columns must be a list of [name, type] pairs")
    layout = dict(pairs)
    if len(layout) < len(pairs):
        raise InputError("a column is listed twice")
    return layout


def _is_pair_of_texts(pair: object) -> bool:
    return isinstance(pair, list) and [type(each) for each in pair] == [str, str]


def checked_row(layout: Layout) -> Layout:
    """Accept the layout of a node's whole row: the usual columns, any further bits, and its own."""
    for name, usual in ROW_COLUMNS.items():
        if name not in layout:
            raise InputError(f"the column {name} is missing")
        _check_type(name, layout[name], _WIDTHS if name in _ANY_WIDTH else (usual,))
    further = [name for name in FURTHER_BITS if name in layout]
    for name, due in zip(further, FURTHER_BITS, strict=False):
        if name != due:
            raise InputError(f"the column {due} is missing")
        _check_type(name, layout[name], ("u1",))
    checked_own(own_part(layout))
    return layout


def checked_own(layout: Layout) -> Layout:
    """Accept the layout of a node's own columns."""
    if own_columns.own_layout(layout).keys() != layout.keys():
        raise InputError("a column's name cannot hold a colon")
    for name, dtype in layout.items():
        _check_type(name, dtype, (REAL, WHOLE))
    return layout


def own_part(layout: Layout) -> dict[str, str]:
    """Return the own columns of a row's layout."""
    return {name: dtype for name, dtype in layout.items() if name not in FIXED_NAMES}


def unknown_in(dtype: "DTypeLike") -> int:
    """Return what stands for unknown in a frame or circuit of this type."""
    import numpy as np

    return int(256 ** np.dtype(dtype).itemsize - 1)


def _check_type(name: str, dtype: str, allowed: tuple[str, ...]) -> None:
    if dtype not in allowed:
        raise InputError(
            f"the column {name} must have the type {' or '.join(allowed)}, got {dtype[:20]!r}"
        )


def converted(name: str, column: "NDArray[Any]", dtype: "DTypeLike") -> "NDArray[Any]":
    """Give a fixed column another of its types. Unknown stays unknown, and nothing is cut off."""
    import numpy as np

    wanted: np.dtype[Any] = np.dtype(dtype)
    if column.dtype == wanted:
        return column
    unknown = unknown_in(wanted)
    is_known = column != unknown_in(column.dtype)
    known = column[is_known]
    if len(known) and int(known.max()) >= unknown:
        raise InputError(
            f"{name} has the value {known.max()}, which this distimator cannot hold; upgrade it"
        )
    result = np.full(len(column), unknown, wanted)
    result[is_known] = known
    return result


def leftovers_as(records: "NDArray[Any]", dtype: "DTypeLike") -> "NDArray[Any]":
    """Give unmatched rows these fields, by name. What they were made without is unknown."""
    import numpy as np

    if records.dtype == np.dtype(dtype):
        return records
    result = np.zeros(len(records), dtype)
    given = records.dtype.names or ()
    for name in result.dtype.names or ():
        field = result[name]
        if name in FIXED_NAMES or name == "why":
            if name in given:
                field[:] = converted(name, records[name], field.dtype)
            elif name == "circuit":
                field[:] = converted(name, np.full(len(field), NO_CIRCUIT, "u1"), field.dtype)
            elif name in FURTHER_BITS:
                field[:] = NO_BIT
        elif name in given:
            field[:] = own_columns.own_values(name, records[name], field.dtype.str)
        else:
            field[:] = own_columns.missing_values(field.dtype.str, len(field))
    return result
