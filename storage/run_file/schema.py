"""What a run file holds, and how an empty one is made. docs/run-file.md describes the format."""

import json
import math
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distimator.core import BITS, LEFTOVER_DTYPE, SIDES

FORMAT_VERSION = 1

TRIPLET_COLUMNS = {
    "id": "<u8",
    **dict.fromkeys((*BITS, "frame"), "u1"),
    "alice_time_ps": "<i8",
    "bob_time_ps": "<i8",
}
HISTORY_COUNTS = ("both", "z_only", "x_only", "neither", "z_flipped", "x_flipped", "both_flipped")
HISTORY_DTYPE = np.dtype([("unix_s", "<f8"), *((name, "<i8") for name in HISTORY_COUNTS)])

TABLES: dict[str, dict[str, Any]] = {
    "triplets": {f"triplets/{name}": dtype for name, dtype in TRIPLET_COLUMNS.items()},
    **{side: {f"unmatched/{side}": LEFTOVER_DTYPE} for side in SIDES},
    "events": {"events": "u1"},
    "history": {"history": HISTORY_DTYPE},
}
"""The datasets that only grow, grouped by the length that a checkpoint commits for them."""

SLOTS = ("checkpoint/0", "checkpoint/1")
DOCUMENTS = ("settings", "station", "versions")
LIBVER = ("v110", "v110")  # the oldest that has SWMR, so that older HDF5 tools can read it
_TRIPLET_CHUNK_ROWS = 1 << 14


@dataclass(frozen=True, kw_only=True)
class Header:
    """What is fixed when a run begins."""

    run_id: str
    created: str
    simulated: bool
    settings: Mapping[str, Any]
    station: Mapping[str, Any]
    versions: Mapping[str, str]


def to_json(value: object, *, finite: bool = False) -> str:
    """Encode nested metadata. What has no JSON form becomes text; with ``finite``, NaN too."""

    def plain(value: object) -> object:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {str(plain(key)): plain(each) for key, each in value.items()}
        if isinstance(value, list | tuple | set):
            return [plain(each) for each in value]
        return (
            str(value)
            if finite and isinstance(value, float) and not math.isfinite(value)
            else value
        )

    return json.dumps(plain(value), default=str)


def lay_out(file: h5py.File, header: Header) -> None:
    """Create every dataset, since none can be added once SWMR has begun."""
    file.attrs.update(
        format_version=FORMAT_VERSION,
        run_id=header.run_id,
        created=header.created,
        simulated=header.simulated,
    )
    for name in DOCUMENTS:
        file[name] = np.bytes_(to_json(getattr(header, name)))
    file["ended"] = np.array(b"", "S32")
    for table, datasets in TABLES.items():
        for name, dtype in datasets.items():
            chunk = _TRIPLET_CHUNK_ROWS if table == "triplets" else 1024
            file.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,))
    for name in SLOTS:
        file.create_dataset(name, (0,), "u1", maxshape=(None,), chunks=(1 << 14,))
    ids, *others = (file[name] for name in TABLES["triplets"])
    ids.make_scale("id")
    for column in others:
        column.dims[0].attach_scale(ids)


def append(dataset: h5py.Dataset, start: int, values: np.ndarray) -> None:
    """h5py's slicing costs several times the write itself, for the few rows of a slow run."""
    dataset.id.set_extent((start + len(values),))
    space = dataset.id.get_space()
    space.select_hyperslab((start,), values.shape)
    dataset.id.write(h5py.h5s.create_simple(values.shape), space, np.ascontiguousarray(values))


def sync(path: Path) -> None:
    """Put a file on the disk; HDF5's ``flush`` leaves it with the operating system."""
    with path.open("r+b") as handle:
        os.fsync(handle.fileno())


def move_into_place(temporary: Path, path: Path) -> None:
    """Replace ``path`` in one step, so that a crash leaves either the old file or the new."""
    temporary.replace(path)
    if os.name == "posix":  # elsewhere a folder cannot be opened, and the rename is journalled
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def free_mb(path: Path) -> float:
    return shutil.disk_usage(path.parent).free / 1e6
