"""Every dataset of a run file. docs/reference/run-file.md describes the format."""

from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import (
    FURTHER_COLUMNS,
    LEFTOVER_DTYPE,
    OLD_LAYOUTS,
    ROW_COLUMNS,
    SIDES,
    layouts,
    trial_layout,
)

from .columns import RunColumns
from .header import Header, write_header

FORMAT_VERSION = 3

TRIPLET_COLUMNS = trial_layout(ROW_COLUMNS, ROW_COLUMNS)
"""The columns that every run has. A lab's own circuits may need more, and a wider frame."""

SINCE_VERSION_2 = [
    f"triplets/{name}"
    for name in trial_layout(OLD_LAYOUTS[2], OLD_LAYOUTS[2])
    if name not in trial_layout(OLD_LAYOUTS[1], OLD_LAYOUTS[1])
]
HISTORY_COUNTS = ("both", "z_only", "x_only", "neither", "z_flipped", "x_flipped", "both_flipped")
HISTORY_DTYPE = [("unix_s", "<f8"), *((name, "<i8") for name in HISTORY_COUNTS), ("trials", "<i8")]

TABLES = ("triplets", *SIDES, "events", "history")
"""A checkpoint commits one length for each of these."""

SLOTS = ("checkpoint/0", "checkpoint/1")
ENDED_DTYPE = np.dtype("S32")
LIBVER = ("v110", "v110")  # the oldest that has SWMR, so that older HDF5 tools can read it
LONG_CHUNK, SHORT_CHUNK = 1 << 14, 1 << 10


def checksums_of(name: str) -> str:
    return f"checksums/{name}"


class Schema:
    """The datasets of a run that has these columns.

    Attributes:
        tables: The names of the datasets that only grow, for each of ``TABLES``.
        dtypes, table_of: The type and the table of each of those.
        growing: The type and the rows to a chunk of every dataset that a writer extends.
        own: The lab's own columns of the trials.
    """

    def __init__(self, columns: RunColumns) -> None:
        self.columns = columns
        trials, fixed = columns["triplets"], {*TRIPLET_COLUMNS, *FURTHER_COLUMNS}
        self.own = {name: dtype for name, dtype in trials.items() if name not in fixed}
        types: dict[str, dict[str, Any]] = {
            "triplets": {f"triplets/{name}": dtype for name, dtype in trials.items()}
        }
        for side in SIDES:
            types[side] = {f"unmatched/{side}": list(columns[f"unmatched/{side}"].items())}
        types |= {"events": {"events": "u1"}, "history": {"history": HISTORY_DTYPE}}
        self.tables = {table: list(datasets) for table, datasets in types.items()}
        self.table_of = {name: table for table, datasets in types.items() for name in datasets}
        self.dtypes = {name: np.dtype(types[table][name]) for name, table in self.table_of.items()}
        self.growing: dict[str, tuple[np.dtype[Any], int]] = {}
        for name, table in self.table_of.items():
            chunk_rows = LONG_CHUNK if table == "triplets" else SHORT_CHUNK
            self.growing[name] = self.dtypes[name], chunk_rows
            self.growing[checksums_of(name)] = np.dtype("<u8"), 256
        self.growing |= dict.fromkeys(SLOTS, (np.dtype("u1"), LONG_CHUNK))


def lay_out(file: h5py.File, header: Header) -> None:
    """Create every dataset, since none can be added once SWMR has begun."""
    file.attrs["format_version"] = FORMAT_VERSION
    write_header(file, header)
    file["ended"] = np.array(b"", ENDED_DTYPE)
    schema = Schema(header.columns)
    for name, (dtype, chunk_rows) in schema.growing.items():
        # No filter, since compression rewrites committed rows, and a crash can then lose them.
        file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk_rows,))
    ids = file["triplets/id"]
    ids.make_scale("id")
    for name in schema.tables["triplets"]:
        if name != "triplets/id":
            file[name].dims[0].attach_scale(ids)


def widened(records: NDArray[np.void]) -> NDArray[np.void]:
    """Give version 1's unmatched rows or history the fields of version 2."""
    names = records.dtype.names or ()
    if "why" in names and "circuit" not in names:
        return layouts.leftovers_as(records, LEFTOVER_DTYPE)
    if "both" not in names or "trials" in names or "why" in names:
        return records
    wide = np.zeros(len(records), HISTORY_DTYPE)
    wide[list(names)] = records
    wide["trials"] = sum(records[cell] for cell in HISTORY_COUNTS[:4])
    return wide
