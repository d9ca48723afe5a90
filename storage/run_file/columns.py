"""A run's columns: the layouts of its trials and of each node's unmatched rows, as in /columns."""

import contextlib
from collections.abc import Mapping

import h5py
import numpy as np

from distimator.core import (
    FURTHER_COLUMNS,
    OLD_LAYOUTS,
    REAL,
    ROW_COLUMNS,
    SIDES,
    WHOLE,
    InputError,
    Layout,
    layouts,
    leftover_layout,
    own_columns,
    trial_layout,
)
from distimator.estimator import Catalogue

from .opening import HDF5_ERRORS

RunColumns = Mapping[str, Layout]
"""The layouts of ``triplets``, ``unmatched/alice`` and ``unmatched/bob``."""


def run_columns(own: Mapping[str, Layout] | None = None, fixed: Layout = ROW_COLUMNS) -> RunColumns:
    """Return the columns of a run whose nodes have these own ones, by side.

    ``fixed`` are the ``row_columns`` of its catalogue.
    """
    alice, bob = ({**fixed, **(own or {}).get(side, {})} for side in SIDES)
    return {
        "triplets": trial_layout(alice, bob),
        "unmatched/alice": leftover_layout(alice),
        "unmatched/bob": leftover_layout(bob),
    }


OLD_COLUMNS = run_columns(fixed=OLD_LAYOUTS[2])
"""Those of version 2. What version 1 lacks of them is filled in as it is read."""


def fixed_columns(catalogue: Catalogue) -> Layout:
    """Return the columns that trials of these circuits need, in the types they are read as."""
    return trial_layout(catalogue.row_columns, catalogue.row_columns)


def check_holds(columns: RunColumns, catalogue: Catalogue) -> None:
    """Refuse columns that would drop a bit or a herald of these circuits, or have a stray bit."""
    stored, needed = columns["triplets"], fixed_columns(catalogue)
    for name in FURTHER_COLUMNS:
        if name in needed and name not in stored:
            raise InputError(f"there is no column {name}, which one of its circuits measures")
        if name in stored and name not in needed:
            raise InputError(f"no circuit that /circuits defines measures the column {name}")
    if not np.can_cast(needed["frame"], stored["frame"]):
        raise InputError("the column frame is too narrow for the heralds of its circuits")


def _node_row(columns: RunColumns, side: str) -> Layout:
    return {name: dtype for name, dtype in columns[f"unmatched/{side}"].items() if name != "why"}


def own_by_side(columns: RunColumns) -> dict[str, Layout]:
    """Undo :func:`run_columns`."""
    return {side: layouts.own_part(_node_row(columns, side)) for side in SIDES}


def from_document(document: object) -> RunColumns:
    """Check what a file states as its columns."""
    if not isinstance(document, dict) or document.keys() != OLD_COLUMNS.keys():
        raise InputError(f"/columns must describe {', '.join(OLD_COLUMNS)}")
    columns = {table: layouts.from_stated(pairs) for table, pairs in document.items()}
    rows = [layouts.checked_row(_node_row(columns, side)) for side in SIDES]
    whys = [columns[f"unmatched/{side}"].get("why") for side in SIDES]
    if columns["triplets"] != trial_layout(*rows) or whys != ["u1", "u1"]:
        raise InputError("the columns of its trials and of its unmatched rows do not agree")
    return columns


def found_columns(triplets: h5py.HLObject) -> RunColumns:
    """Return the columns of a file that another program wrote with only this group."""
    own: dict[str, str] = {}
    names = list(triplets) if isinstance(triplets, h5py.Group) else []
    if further := [name for name in FURTHER_COLUMNS if name in names]:
        raise InputError(
            f"no circuit in it measures {further[0]}, since only a recorder stores definitions; "
            "give its rows as a table, with `define`"
        )
    for name in names:
        if own_columns.is_free_name(name) and len(own) < 2 * own_columns.MAX_OWN_COLUMNS:
            with contextlib.suppress(*HDF5_ERRORS, TypeError):  # a link or type that is no use
                item = triplets[name]
                is_column = isinstance(item, h5py.Dataset) and item.shape == triplets["id"].shape
                if is_column and item.dtype.kind in "biuf":
                    own[name] = REAL if item.dtype.kind == "f" else WHOLE
    return {**OLD_COLUMNS, "triplets": {**OLD_COLUMNS["triplets"], **own}}
