"""Every dataset of a run file, written out. docs/run-file.md describes the format."""

from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import LEFTOVER_DTYPE, NO_CIRCUIT

from .header import Header, write_header

FORMAT_VERSION = 2

TRIPLET_COLUMNS = {
    "id": "<u8",
    "alice_z": "u1",
    "alice_x": "u1",
    "bob_z": "u1",
    "bob_x": "u1",
    "frame": "u1",
    "alice_time_ps": "<i8",
    "bob_time_ps": "<i8",
    "circuit": "u1",
    "alice_kept": "u1",
    "bob_kept": "u1",
}
SINCE_VERSION_2 = ("triplets/circuit", "triplets/alice_kept", "triplets/bob_kept")
HISTORY_COUNTS = ("both", "z_only", "x_only", "neither", "z_flipped", "x_flipped", "both_flipped")
HISTORY_DTYPE = [("unix_s", "<f8"), *((name, "<i8") for name in HISTORY_COUNTS), ("trials", "<i8")]

TABLES: dict[str, dict[str, Any]] = {
    "triplets": {f"triplets/{name}": dtype for name, dtype in TRIPLET_COLUMNS.items()},
    "alice": {"unmatched/alice": LEFTOVER_DTYPE},
    "bob": {"unmatched/bob": LEFTOVER_DTYPE},
    "events": {"events": "u1"},
    "history": {"history": HISTORY_DTYPE},
}
"""The datasets that only grow, grouped by the length that a checkpoint commits for them."""

DTYPES = {name: np.dtype(dtype) for table in TABLES.values() for name, dtype in table.items()}
TABLE_OF = {name: table for table, datasets in TABLES.items() for name in datasets}
SLOTS = ("checkpoint/0", "checkpoint/1")
ENDED_DTYPE = np.dtype("S32")
LIBVER = ("v110", "v110")  # the oldest that has SWMR, so that older HDF5 tools can read it
LONG_CHUNK, SHORT_CHUNK = 1 << 14, 1 << 10


def checksums_of(name: str) -> str:
    return f"checksums/{name}"


def _growing() -> Iterator[tuple[str, tuple[np.dtype[Any], int]]]:
    for name, dtype in DTYPES.items():
        yield name, (dtype, LONG_CHUNK if TABLE_OF[name] == "triplets" else SHORT_CHUNK)
        yield checksums_of(name), (np.dtype("<u8"), 256)
    for name in SLOTS:
        yield name, (np.dtype("u1"), LONG_CHUNK)


GROWING = dict(_growing())
"""The type and the rows to a chunk of every dataset that a writer extends."""


def lay_out(file: h5py.File, header: Header) -> None:
    """Create every dataset, since none can be added once SWMR has begun."""
    file.attrs["format_version"] = FORMAT_VERSION
    write_header(file, header)
    file["ended"] = np.array(b"", ENDED_DTYPE)
    for name, (dtype, chunk_rows) in GROWING.items():
        # No filter, since compression rewrites committed rows, and a crash can then lose them.
        file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk_rows,))
    ids, *others = (file[name] for name in TABLES["triplets"])
    ids.make_scale("id")
    for column in others:
        column.dims[0].attach_scale(ids)


def widened(records: NDArray[np.void]) -> NDArray[np.void]:
    """Give version 1's unmatched rows or history the fields of version 2."""
    names = records.dtype.names or ()
    if "why" in names and "circuit" not in names:
        wide = np.zeros(len(records), LEFTOVER_DTYPE)
        wide["circuit"] = NO_CIRCUIT
    elif "both" in names and "trials" not in names:
        wide = np.zeros(len(records), HISTORY_DTYPE)
        wide["trials"] = sum(records[cell] for cell in HISTORY_COUNTS[:4])
    else:
        return records
    wide[list(names)] = records
    return wide
