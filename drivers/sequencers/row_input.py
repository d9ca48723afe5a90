"""Turn whatever a lab's sequencer hands over into checked rows. Names win over position."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from distimator.core import (
    FIXED_NAMES,
    FURTHER_BITS,
    NO_CIRCUIT,
    OTHER_NAMES,
    ROW_COLUMNS,
    SIDES,
    InputError,
    Layout,
    own_columns,
)
from distimator.estimator import Catalogue

from ..fixed_columns import left_out
from ..outcomes import Outcomes

Rows = Outcomes | Mapping[str, Any] | Sequence[Mapping[str, Any]] | ArrayLike | None

DEFAULT_COLUMNS = ("id", "z", "x")
_NEWS = ("lost", "watermark", "ended")
_OUR_NAME = re.compile(rf"(?<![a-z])({'|'.join(ROW_COLUMNS)})(?![a-z])")
_NUMBERED_BIT = re.compile(r"(?<![a-z])m[0-4](?![a-z0-9])")


@dataclass(frozen=True)
class Declaration:
    """What a lab gave as ``columns``: every name in order, and the types of its own ones."""

    names: tuple[str, ...]
    own: Layout

    @classmethod
    def of(cls, columns: Sequence[str]) -> Self:
        entries = list(map(_usual_name, columns))
        fixed = [each for each in entries if isinstance(each, str) and each in FIXED_NAMES]
        _check_names(fixed, {}, entries)
        own = own_columns.own_layout(each for each in entries if each not in fixed)
        return cls(tuple(each.partition(":")[0] for each in entries), own)

    def check_against(self, catalogue: Catalogue) -> None:
        for bit in FURTHER_BITS:
            if bit in self.names and bit not in catalogue.row_columns:
                raise InputError(
                    f"`columns` has {bit}, which no circuit measures; give your own in `define`"
                )


def _usual_name(name: Any) -> Any:
    return OTHER_NAMES.get(name, name) if isinstance(name, str) else name


def _check_names(names: Sequence[str], own: Layout, shown: Sequence[object]) -> None:
    if len(set(names)) < len(names) or not {"id", "z"} <= {*names} <= {*FIXED_NAMES, *own}:
        raise InputError(
            "rows need the columns id, z and x (unless their circuit has no x), and may have "
            "frame, time_ps, circuit, kept, m2, m3, m4 and any of your own that are declared in "
            f"`columns`; got {list(shown)}"
        )


def as_outcomes(rows: Rows, columns: Declaration, catalogue: Catalogue) -> Outcomes:
    """Check ``rows`` and copy them, since a sequencer's library may reuse its buffer.

    They get every declared column. A bad value in one of those raises no error; see ``bad_values``.
    """
    if rows is None:
        return Outcomes()
    if not isinstance(rows, Outcomes):
        named = {name: _values(name, each) for name, each in _by_name(rows, columns).items()}
        if "id" in named and "x" not in columns.names and not {"x", "circuit"} & {*named}:
            named["x"] = left_out(np.full(len(named["id"]), NO_CIRCUIT, np.uint8), catalogue)
        for name in columns.own:
            if named.get(name) is None:
                named.pop(name, None)
        rows = Outcomes(**named, define=catalogue)
    return rows.under(catalogue).with_own(rows.own_layout() | dict(columns.own)).copy()


def by_label(labelled: Sequence[tuple[object, Any]], columns: Declaration) -> dict[str, Any]:
    """Name columns by labels such as ``Z`` or ``alice_z``, or by a position that they fit."""
    labels = [label for label, _ in labelled]
    names = [_name_in(label, columns.own) for label in labels]
    numbered = [found or _numbered_bit(label) for label, found in zip(labels, names, strict=True)]
    if "z" in numbered:  # Otherwise the lab counts from m1, and only the positions can tell.
        names = numbered
    if len(labels) == len(columns.names) and all(
        _may_stand_for(label, found, name, columns.own)
        for label, found, name in zip(labels, names, columns.names, strict=True)
    ):
        names = list(columns.names)
    _check_names(names, columns.own, labels)
    return dict(zip(names, (each for _, each in labelled), strict=True))


def _may_stand_for(label: object, found: str, name: str, own: Layout) -> bool:
    if found:
        return found == name
    # Any number would pass for an own column, so one is never taken under another name.
    return name not in own or not isinstance(label, str)


def _name_in(label: object, own: Layout) -> str:
    """Return the column that a label names, or an empty text. A declared name comes first."""
    text = str(label).lower()
    for name in own:
        if text in (name.lower(), *(f"{side}_{name.lower()}" for side in SIDES)):
            return name
    found = {*_OUR_NAME.findall(text)}
    return found.pop() if len(found) == 1 else ""


def _numbered_bit(label: object) -> str:
    found = _NUMBERED_BIT.findall(str(label).lower())
    return OTHER_NAMES.get(found[0], found[0]) if len(found) == 1 else ""


def _by_name(rows: Any, columns: Declaration) -> dict[str, Any]:
    if isinstance(rows, dict) or (isinstance(rows, Mapping) and not hasattr(rows, "coords")):
        if names := [name for name in rows if name not in _NEWS]:
            _check_names([*map(_usual_name, names)], columns.own, names)
        return {_usual_name(name): values for name, values in rows.items()}
    if (labelled := _labelled(rows)) is not None:
        return by_label(labelled, columns) if labelled else {}
    # As objects, Python's large integers are not rounded to floats.
    table = _plain(rows) if isinstance(rows, np.ndarray) else np.array(rows, dtype=object)
    width = len(columns.names)
    flat = table.ndim == 1 and table.size % width == 0
    if table.size and not flat and table.shape[1:] != (width,):
        raise InputError(
            f"each row must hold {width} values ({', '.join(columns.names)}), got shape "
            f"{table.shape}; hand over whole rows, or set `columns` to what the sequencer sends"
        )
    by_column = table.reshape(-1, width).T
    return dict(
        zip(columns.names, by_column.tolist() if table.dtype == object else by_column, strict=True)
    )


def _labelled(rows: Any) -> list[tuple[object, Any]] | None:
    """Return the columns of anything that labels them, without importing its library."""
    if hasattr(rows, "coords"):  # xarray
        rows = rows.to_pandas()
    if hasattr(rows, "column_names"):  # Arrow
        return list(zip(rows.column_names, rows.columns, strict=True))
    if hasattr(rows, "columns"):  # pandas, Polars
        if "id" in getattr(getattr(rows, "index", None), "names", ()) and "id" not in rows.columns:
            rows = rows.reset_index()
        return [(label, np.asarray(rows[label])) for label in rows.columns]
    if isinstance(rows, list | tuple) and not hasattr(rows, "_fields"):
        if not rows or _record(rows[0]) is None:
            return None
        records = [_record(each) or {} for each in rows]
        labels = dict.fromkeys(label for record in records for label in record)
        return [(label, [record.get(label) for record in records]) for label in labels]
    record = _record(rows)
    return None if record is None else list(record.items())


def _record(row: Any) -> Mapping[object, Any] | None:
    if isinstance(row, Mapping):
        return row
    if hasattr(row, "_asdict"):  # a named tuple
        return dict(row._asdict())
    if hasattr(row, "keys") and any(isinstance(key, str) for key in row.keys()):  # noqa: SIM118
        return dict(row)  # a pandas Series, or a row of a database
    names = getattr(getattr(row, "dtype", None), "names", None)
    return {name: row[name] for name in names} if names and "value" not in names else None


def _values(name: str, values: Any) -> Any:
    if name in _NEWS or (name == "circuit" and np.isscalar(values)):
        return values
    return [values] if np.isscalar(values) else _plain(values)


def _plain(values: Any) -> Any:
    """Unwrap the records in which an OPX streams its values, and blank what a mask hides."""
    if isinstance(values, np.ndarray) and "value" in (values.dtype.names or ()):
        values = values["value"]
    return np.array(values.tolist(), object) if np.ma.is_masked(values) else values
