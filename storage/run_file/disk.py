"""Makes files durable, puts them in place in one step, and knows how much room is left."""

import contextlib
import errno
import itertools
import math
import os
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from distimator.core import PathLike

_READER_PATIENCE_S = 3.0  # our own readers hold a file for moments
_NOT_OFFERED = (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL, errno.ENOSYS)


def make_durable(descriptor: int) -> None:
    """Return once what was written to an open file or folder would outlast a power cut."""
    if sys.platform == "darwin":  # where fsync leaves the data in the drive's own cache
        import fcntl

        try:
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            # After a failed write, a second sync can report success for data that are gone.
            if error.errno not in _NOT_OFFERED:
                raise
    os.fsync(descriptor)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a name to write under. The file takes the place of ``path`` once it is whole."""
    partial = path.with_name(path.name + ".partial")
    partial.unlink(missing_ok=True)
    try:
        yield partial
        with partial.open("r+b") as handle:
            make_durable(handle.fileno())
        _replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
    # A write-only folder cannot be opened. Nor can any on Windows, which journals the rename.
    if os.name == "posix" and os.access(path.parent, os.R_OK):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            make_durable(folder)
        finally:
            os.close(folder)


@contextlib.contextmanager
def new_file(out: PathLike) -> Iterator[Path]:
    """As :func:`replacing`, for a name that must not be taken yet."""
    if Path(out).exists():
        raise FileExistsError(f"{out} already exists; choose another name")
    if not Path(out).parent.is_dir():
        raise FileNotFoundError(f"the folder for {out} does not exist")
    with replacing(Path(out)) as partial:
        yield partial


def unused_name(stem: PathLike, suffix: str = "") -> Path:
    """Return run.h5 for the stem run and the suffix .h5, or run-2.h5 if that is taken."""
    names = (f"{stem}{f'-{copy}' * (copy > 1)}{suffix}" for copy in itertools.count(1))
    return Path(next(itertools.filterfalse(os.path.lexists, names)))


def free_mb(path: Path) -> float:
    """Return what is free on a file's disk, even if its folder has been deleted."""
    return shutil.disk_usage(next(filter(Path.is_dir, path.absolute().parents))).free / 1e6


def size_limit() -> float:
    """Return the bytes that a file of this process may hold, as set by ``ulimit -f``."""
    if sys.platform != "win32":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) != resource.RLIM_INFINITY:
            return limit
    return math.inf


def check_room(path: Path, size: int, growth: int) -> None:
    """Refuse a write that would fail, since HDF5 can crash the process after one has."""
    if size + growth > size_limit():
        raise OSError(errno.EFBIG, too_large(path))
    if growth > (free := free_mb(path)) * 1e6:
        raise OSError(
            errno.ENOSPC,
            f"the disk is full: {path} needs {growth / 1e6:,.1f} MB, and {free:,.1f} MB are free",
        )


def too_large(path: Path) -> str:
    return (
        f"{path} would pass this process's limit on the size of a file, "
        f"{size_limit() / 1e6:,.1f} MB; raise it with ulimit -f"
    )


def _replace(partial: Path, path: Path) -> None:
    deadline = time.monotonic() + _READER_PATIENCE_S
    while True:
        try:
            partial.replace(path)
            return
        except PermissionError:  # Windows replaces no file that is open
            if time.monotonic() > deadline:
                raise PermissionError(
                    f"{path} is open in another program, or is read-only, so it cannot be "
                    "replaced; it is unchanged. Close that program and try again"
                ) from None
            time.sleep(0.005)
