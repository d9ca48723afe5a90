"""Reads one of our datasets through HDF5, in whatever form another program's copy has given it."""

import contextlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from .opening import HDF5_ERRORS


def find_dataset(path: Path, file: h5py.File, name: str) -> h5py.Dataset:
    """Refuse one whose rows are out of our reach, or they would be taken for damaged."""
    if isinstance(file.get(name, getlink=True), h5py.ExternalLink):
        raise _elsewhere(path, name)
    dataset = file[name]
    if not isinstance(dataset, h5py.Dataset):
        raise OSError(f"/{name} is no dataset")
    if dataset.is_virtual and any(each.file_name != "." for each in dataset.virtual_sources()):
        raise _elsewhere(path, name)
    for code in _filters(dataset):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"/{name} of {path} is packed with HDF5 filter {code}, which is not installed; "
                "set HDF5_PLUGIN_PATH, or unpack it with `h5repack -f NONE`"
            )
    return dataset


def read_as(dataset: h5py.Dataset, dtype: np.dtype[Any], start: int, stop: int) -> NDArray[Any]:
    """Return rows in our own byte order, width and padding, which is what the checksums are of.

    A chunk that cannot be unpacked gives zeros, so that it costs none of the others.
    """
    if dataset.ndim != 1 or not np.can_cast(dataset.dtype, dtype, "unsafe"):
        raise OSError(f"{dataset.name} has another shape or type")
    converted = dataset.astype(dtype)
    try:
        return np.asarray(converted[start:stop])
    except HDF5_ERRORS:
        if not _filters(dataset):
            raise
    rows, (step,) = np.zeros(stop - start, dtype), dataset.chunks
    for at in range(start - start % step, stop, step):
        low, high = max(at, start), min(at + step, stop)
        with contextlib.suppress(*HDF5_ERRORS, ValueError):  # the last, if it has too few rows
            rows[low - start : high - start] = converted[low:high]
    return rows


def _filters(dataset: h5py.Dataset) -> list[int]:
    properties = dataset.id.get_create_plist()
    return [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]


def _elsewhere(path: Path, name: str) -> InputError:
    return InputError(
        f"/{name} of {path} only leads to another file; use that one, or copy its rows in"
    )
