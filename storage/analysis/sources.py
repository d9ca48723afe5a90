"""What may be given to analyze, and how it is told apart."""

import os
from pathlib import Path

import h5py

from distimator.core import PathLike

from ..run_file.opening import is_foreign_hdf5
from ..run_file.reader import RunFile

DataLike = object
"""A run file or its path, a table on disk or in memory, or a tuple of Alice's and Bob's tables."""

_RUN_SUFFIXES = (".h5", ".hdf5", ".hdf")


def files_of(source: DataLike) -> tuple[str, ...]:
    """Name the data: by their paths, or in memory by their type."""
    parts = source if is_pair(source) else [source.path if isinstance(source, RunFile) else source]
    return tuple(
        os.fspath(each) if isinstance(each, str | os.PathLike) else type(each).__name__
        for each in parts  # type: ignore[attr-defined]
    )


def is_run_file(path: PathLike) -> bool:
    """Whether a file is one of ours, or looks like a damaged one, and so is not a table."""
    if not h5py.is_hdf5(path):
        return Path(path).suffix.lower() in _RUN_SUFFIXES
    return not is_foreign_hdf5(Path(path))


def may_define_circuits(source: DataLike) -> bool:
    """Whether it may bring definitions of its own. That is known only once it has been opened."""
    if isinstance(source, str | os.PathLike):
        return Path(source).is_file()
    return source is not None and not is_pair(source)


def is_pair(source: DataLike) -> bool:
    return isinstance(source, tuple) and len(source) == 2
