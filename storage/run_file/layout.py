"""Says whether a writer may append to a file in place."""

from typing import Any

import h5py
import numpy as np

from .chunks import Chunks
from .contents import Contents
from .object_headers import NO_ADDRESS
from .opening import HDF5_ERRORS, SIGNATURE
from .schema import ENDED_DTYPE, FORMAT_VERSION

# Version 3, which SWMR needs; offsets and lengths of 8 bytes; no mark; no user block; and no
# extension, which is where paged or persistent free space and shared messages are declared.
_SUPERBLOCK = SIGNATURE + bytes([3, 8, 8, 0]) + bytes(8) + NO_ADDRESS


def is_as_laid_out(contents: Contents) -> bool:
    """Whether it is as ``lay_out`` makes it, in all that appending and a power cut rely on.

    A copy by h5py or h5repack can hold the same run and differ in any of this.
    """
    if contents.version < FORMAT_VERSION or not contents.stream.start.startswith(_SUPERBLOCK):
        return False
    file, growing = contents.file, contents.schema.growing
    try:
        addresses = {name: _address(file, name) for name in [*growing, "ended"]}
        # Two equal columns that were merged into one would each overwrite the other.
        if len(set(addresses.values())) < len(addresses):
            return False
        return _is_plain_text(file["ended"]) and all(
            _grows_plainly(file[name], dtype)
            and Chunks(contents.stream, addresses[name]).chunk_rows == chunk_rows
            for name, (dtype, chunk_rows) in growing.items()
        )
    except HDF5_ERRORS:
        return False


def _address(file: h5py.File, name: str) -> int:
    """Return where hard links alone lead."""
    parts = name.split("/")
    for depth in range(1, len(parts) + 1):
        link = file.id.links.get_info("/".join(parts[:depth]).encode())
        if link.type != h5py.h5l.TYPE_HARD:
            raise KeyError(name)
    return int(link.u)


def _grows_plainly(dataset: h5py.HLObject, dtype: np.dtype[Any]) -> bool:
    return (
        _has_type(dataset, dtype)
        and dataset.maxshape == (None,)
        and not dataset.id.get_create_plist().get_nfilters()
    )


def _is_plain_text(dataset: h5py.HLObject) -> bool:
    """Only a dataset that has its one place in this very file has an offset."""
    return (
        _has_type(dataset, ENDED_DTYPE)
        and dataset.shape == ()
        and dataset.id.get_offset() is not None
    )


def _has_type(dataset: h5py.HLObject, dtype: np.dtype[Any]) -> bool:
    return isinstance(dataset, h5py.Dataset) and dataset.id.get_type() == h5py.h5t.py_create(dtype)
