"""A lab's own numeric columns: how they are declared, named, checked and found again.

No layer knows what such a column means. A *layout* gives each column's name and NumPy type, in
order, and is all that is needed to carry them.
"""

import difflib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from .errors import InputError
from .rows import ROW_COLUMNS, SIDES

if TYPE_CHECKING:  # so that --help need not load NumPy
    from numpy.typing import ArrayLike, NDArray

Layout = Mapping[str, str]

MAX_OWN_COLUMNS = 16
"""For each node. A run or a table may have twice as many."""

REAL, WHOLE = "<f8", "<i8"
"""An own column's two types. A missing value is NaN in the first, and NO_WHOLE in the other."""
NO_WHOLE = -(2**63)

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
_STORED_NAME = re.compile(f"(?:alice_|bob_)?{_NAME.pattern}")
EXACT_AS_REAL = 2**53
_RESERVED = {
    *ROW_COLUMNS,
    *("m0", "m1", "m2", "m3", "m4", "basis"),  # a node's further bits, and its basis
    *("lost", "watermark", "ended", "why"),  # beside the columns of a batch or an unmatched row
    *("own", "define", "self"),  # beside them in the arguments of Outcomes
    *("herald", "segment", "excluded", "row", "count"),  # beside those of a run or a table
}


def is_free_name(name: object) -> bool:
    """Whether a lab's own column may be called so, at one node or in a table."""
    if not (isinstance(name, str) and _STORED_NAME.fullmatch(name)):
        return False
    return _without_side(name.lower()) not in _RESERVED


def own_layout(declared: Iterable[str]) -> dict[str, str]:
    """Check a node's own columns, each given as ``NAME`` or as ``NAME:int``."""
    if isinstance(declared, str):
        raise InputError(f"columns are declared as a list of names, got the text {declared!r}")
    layout: dict[str, str] = {}
    for entry in declared:
        name, colon, kind = entry.partition(":") if isinstance(entry, str) else (entry, "", "")
        _check_name(name, layout)
        if colon and kind != "int":
            raise InputError(f"a column is declared as NAME or as NAME:int, got {entry!r}")
        layout[name] = WHOLE if colon else REAL
        if len(layout) > MAX_OWN_COLUMNS:
            raise InputError(f"a node may have at most {MAX_OWN_COLUMNS} columns of its own")
    return layout


def declaration_of(layout: Layout) -> tuple[str, ...]:
    """Undo :func:`own_layout`."""
    return tuple(name if dtype == REAL else f"{name}:int" for name, dtype in layout.items())


def _check_name(name: object, earlier: Collection[str]) -> None:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise InputError(
            "a column's name has at most 40 letters, digits and underscores, and begins with a "
            f"letter; got {str(name)[:60]!r}"
        )
    if _without_side(name.lower()) != name.lower():
        raise InputError(f"leave the node's name out of the column {name!r}; the run file adds it")
    if not is_free_name(name):
        raise InputError(f"a column of your own cannot be called {name!r}, which has a meaning")
    if name.lower() in map(str.lower, earlier):
        raise InputError(f"the column {name!r} is declared twice")


def own_values(name: str, values: "ArrayLike", dtype: str | None = None) -> "NDArray[Any]":
    """Check an own column, and give it this type. None, NaN and an empty text are missing values.

    Without a type, it is whole if all the values are integers, and otherwise real. Nothing is
    rounded on the way: a value that the type cannot hold is refused.
    """
    import numpy as np

    try:
        column = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must hold one value for each row") from None
    if column.ndim != 1:
        raise InputError(f"{name} must hold one value for each row, got shape {column.shape}")
    # NumPy turns a list that mixes large integers with anything else into rounded floats.
    if column.dtype.kind not in "biuf" or (
        column.dtype.kind == "f" and isinstance(values, list | tuple)
    ):
        return _from_objects(name, list(np.array(values, object)), dtype)
    if column.dtype.kind == "f":
        return _from_reals(name, column.astype(REAL, copy=False), dtype or REAL)
    if column.size and int(column.max()) >= 2**63:
        raise InputError(f"{name} must lie below 2⁶³, got {column.max()}")
    return _from_wholes(name, column.astype(WHOLE, copy=False), dtype or WHOLE)


def _from_reals(name: str, column: "NDArray[Any]", dtype: str) -> "NDArray[Any]":
    import numpy as np

    if len(infinite := column[np.isinf(column)]):
        raise InputError(f"{name} must hold finite numbers, got {infinite[0]}")
    if dtype == REAL:
        return np.ascontiguousarray(column)
    given = column[~np.isnan(column)]
    if len(wrong := given[(given != np.floor(given)) | (np.abs(given) > EXACT_AS_REAL)]):
        raise InputError(f"{name} must hold exact whole numbers, got {wrong[0]}")
    return np.asarray(np.nan_to_num(column, nan=NO_WHOLE), WHOLE)


def _from_wholes(name: str, column: "NDArray[Any]", dtype: str) -> "NDArray[Any]":
    import numpy as np

    if dtype == WHOLE:
        return np.ascontiguousarray(column)
    if len(large := column[(np.abs(column) > EXACT_AS_REAL) & (column != NO_WHOLE)]):
        raise InputError(
            f"{name} has the value {large[0]}, which would be rounded; declare the column as "
            f"{name}:int"
        )
    return as_reals(column)


def _from_objects(name: str, values: list[Any], dtype: str | None) -> "NDArray[Any]":
    import numpy as np

    wholes, reals = np.full(len(values), NO_WHOLE, WHOLE), np.full(len(values), np.nan)
    for row, value in enumerate(values):
        if isinstance(value, int | np.integer | np.bool_):
            if not abs(int(value)) < 2**63:
                raise InputError(f"{name} must lie between -2⁶³ and 2⁶³, got {value}")
            wholes[row] = value
        elif isinstance(value, float | np.floating):
            reals[row] = value
        elif not is_empty(value):
            raise InputError(f"{name} must hold numbers, got {str(value)[:60]!r}")
    dtype = dtype or (WHOLE if np.isnan(reals).all() else REAL)
    from_wholes, from_reals = _from_wholes(name, wholes, dtype), _from_reals(name, reals, dtype)
    return np.where(wholes == NO_WHOLE, from_reals, from_wholes)


def is_empty(value: object) -> bool:
    """Whether it is how Python, NumPy or pandas write a missing value."""
    return str(value) in ("", "None", "nan", "<NA>")


def missing_values(dtype: str, rows: int) -> "NDArray[Any]":
    """Return an own column for rows that were made without it."""
    import numpy as np

    return np.full(rows, np.nan if dtype == REAL else NO_WHOLE, dtype)


def as_reals(column: "NDArray[Any]") -> "NDArray[Any]":
    """Return any numeric column as floats, with NaN for each missing value."""
    import numpy as np

    if column.dtype == np.dtype(WHOLE):
        return np.where(column == NO_WHOLE, np.nan, column)
    return column.astype(REAL, copy=False)


def find_column(name: str, stored: Collection[str], *, side: str | None = None) -> str:
    """Return the stored column that a user means. A bare name serves if only one node has it.

    Args:
        side: The node whose column it is, if both have one of that name.
    """
    if name in stored:
        return name
    of_nodes = [f"{each}_{name}" for each in SIDES if f"{each}_{name}" in stored]
    if f"{side}_{name}" in of_nodes:
        return f"{side}_{name}"
    if len(of_nodes) == 1:
        return of_nodes[0]
    if of_nodes:
        raise InputError(f"both nodes have a column {name}; write {' or '.join(of_nodes)}")
    near = difflib.get_close_matches(name, [*stored, *map(_without_side, stored)], 1)
    hint = f"did you mean {near[0]}?" if near else f"the columns are {', '.join(stored) or 'none'}"
    raise InputError(f"there is no column {name[:60]!r}; {hint}")


def short_name(column: str, stored: Collection[str]) -> str:
    """Return the shortest name by which :func:`find_column` finds a stored column."""
    bare = _without_side(column)
    alike = [each for each in stored if _without_side(each) == bare]
    return bare if alike == [column] else column


def _without_side(name: str) -> str:
    side, _, rest = name.partition("_")
    return rest if side in SIDES and rest else name
