"""Opens an HDF5 file for reading, so that it takes no lock and cannot hang.

By name, HDF5 opens a file that is marked as being written only in SWMR mode, where it waits for
ever on a torn block. Through a Python file it minds neither marks nor locks, and fails at once.
"""

import atexit
import contextlib
import io
import os
import struct
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from distimator.core import InputError

HDF5_ERRORS = (OSError, KeyError, RuntimeError)
SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SWMR_WRITER = 4  # a bit of the superblock's mark
_open_files: dict[int, h5py.File] = {}
_opening = threading.RLock()


class Stream(io.FileIO):
    """An open file, and what its HDF5 superblock says.

    Attributes:
        start: Its first bytes, which are the superblock unless a user block comes first.
        mark: Not 0 if a writer has the file, or died with it.
        short: Whether it is smaller than HDF5 expects. A failed write leaves it so, as does a
            copy that was cut off.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.start = start = self.read(48).ljust(48, b"\0")
        self.is_hdf5 = start.startswith(SIGNATURE)
        modern = self.is_hdf5 and start[8] >= 2
        self.mark = start[11] if modern else 0
        self.short = modern and struct.unpack_from("<Q", start, 28)[0] > self.seek(0, io.SEEK_END)


class _Unending:
    """Lets HDF5 open a short file. Only a read of what is missing fails."""

    def __init__(self, stream: Stream) -> None:
        self._stream, self._at = stream, 0
        self.read = stream.read

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> None:
        unending = whence == io.SEEK_END and self._stream.is_hdf5
        self._at = 1 << 48 if unending else self._stream.seek(offset, whence)

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any) -> None:
        self._stream.seek(self._at)
        if self._stream.readinto(buffer) != len(buffer) and self._stream.is_hdf5:
            raise OSError("it is cut short")


@contextlib.contextmanager
def open_stream(path: Path) -> Iterator[Stream]:
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}")
    if not path.is_file():
        raise InputError(f"{path} is not a distimator run file")
    try:
        stream = Stream(path)
    except PermissionError:
        cause = "you have no permission"
        if os.name == "nt":  # where a lock gives the same error
            cause = f"another program has it open, or {cause}"
        raise PermissionError(f"{path} cannot be read: {cause}") from None
    with stream:
        yield stream


@contextlib.contextmanager
def hdf5_in(stream: Stream) -> Iterator[h5py.File]:
    with _opening:
        file = _open_files[id(stream)] = h5py.File(_Unending(stream), "r", rdcc_nbytes=0)
    try:
        yield file
    finally:
        file.close()
        del _open_files[id(stream)]


@contextlib.contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    with open_stream(path) as stream, hdf5_in(stream) as file:
        yield file


def is_foreign_hdf5(path: Path) -> bool:
    """Whether it opens as HDF5, and is no run file."""
    try:
        with open_hdf5(path) as file:
            return "format_version" not in file.attrs
    except (*HDF5_ERRORS, InputError):
        return False


def refuse_another_writer(path: Path) -> None:
    """Raise if a program that is no recorder has it open for writing, by HDF5's own lock."""
    with open_stream(path) as stream:
        if stream.mark & _SWMR_WRITER:
            return
    # HDF5's older formats have no mark, so a file without one may be held too.
    try:
        with h5py.File(path, "r") as file:
            written_here = file.mode == "r+"  # within a process, HDF5 shares an open file
    except BlockingIOError:
        raise PermissionError(
            f"another program has {path} open for writing; close it first"
        ) from None
    except OSError:  # its writer has died
        return
    if written_here:
        raise PermissionError(f"{path} is open in this program; close it first")


def is_open_here(path: Path) -> bool:
    """Whether this process has it open through h5py."""
    for file in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with contextlib.suppress(*HDF5_ERRORS, ValueError):  # closed since, or not on a disk
            if path.samefile(os.fsdecode(file.name)):
                return True
    return False


@atexit.register
def _close_all() -> None:
    """HDF5 crashes if it must close a Python file after Python has gone."""
    _opening.acquire()  # for good, so that no other thread opens one
    for file in list(_open_files.values()):
        file.close()
