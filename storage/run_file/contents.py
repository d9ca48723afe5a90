"""Gets a run file's rows and commits out of it, and verifies them. It reads every version."""

import contextlib
import errno
import io
import json
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from .checkpoint import PREFIX, Checkpoint, decode, is_whole
from .checksums import BLOCK_ROWS, block_sums
from .chunks import Chunks
from .columns import found_columns
from .header import Header, read_columns, read_header
from .opening import HDF5_ERRORS, Stream, hdf5_in, open_stream
from .progress import Progress
from .repacked import find_dataset, read_as
from .schema import FORMAT_VERSION, SINCE_VERSION_2, SLOTS, TABLES, Schema, checksums_of, widened

_REWRITE_PATIENCE_S = 1.0  # a live writer can spoil one look at each slot in turn
_SUMS, _BYTES = np.dtype("<u8"), np.dtype("u1")
_Reader = Callable[[str, np.dtype[Any], int, int], NDArray[Any]]


class Contents:
    """An open run file. Use :func:`opened`.

    Attributes:
        recorded: False for a file that another program wrote with only the ``/triplets`` group.
        verified: Whether its rows have checksums. Otherwise only HDF5 may read them.
    """

    def __init__(self, path: Path, stream: Stream, file: h5py.File) -> None:
        self.path, self.stream, self.file = path, stream, file
        version = file.attrs.get("format_version")
        if not isinstance(version, int | np.integer) or version < 1 or "triplets" not in file:
            raise InputError(f"{path} is an HDF5 file, but not a distimator run file")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, and this distimator reads up to "
                f"{FORMAT_VERSION}; upgrade distimator"
            )
        self.version = int(version)
        self.recorded = "checkpoint" in file
        self.verified = self.recorded and self.version >= 2
        self._readers: list[_Reader] = [*[self._direct] * self.verified, self._through_hdf5]
        self._chunks: dict[str, Chunks] = {}
        self._datasets: dict[str, h5py.Dataset] = {}

    @cached_property
    def schema(self) -> Schema:
        try:
            if not self.recorded:
                return Schema(found_columns(self.file["triplets"]))
            return Schema(read_columns(self.file, self.version))
        except InputError as error:
            raise InputError(
                f"{self.path} has columns that this distimator cannot read: {error}"
            ) from None

    def header(self) -> tuple[Header, list[str]]:
        """Return the header, and the names of the datasets that no longer agree with it."""
        version, columns = self.version if self.recorded else 1, self.schema.columns
        try:
            return read_header(self.file, version, columns)
        except InputError as error:
            raise InputError(
                f"{self.path} has circuits that this distimator cannot read: {error}"
            ) from None

    def checkpoint(self) -> tuple[Checkpoint, bool]:
        """Return the newest whole commit, and whether a newer one may be unreadable."""
        if not self.recorded:
            lengths = self.lengths()
            progress = Progress(stored=lengths["triplets"], ended="unknown")
            return Checkpoint(lengths=lengths, progress=progress), False
        deadline = time.monotonic() + _REWRITE_PATIENCE_S * bool(self.stream.mark)
        while True:
            records = sorted(self.records(), key=PREFIX.unpack_from)
            if whole := [record for record in records if is_whole(record)]:
                break
            if time.monotonic() > deadline:
                raise OSError("neither of its commit records can be read")
            time.sleep(0.01)
            self._chunks.clear()
        # Since version 2 each commit is in both slots, so one spoilt record hides nothing.
        newest = decode(whole[-1])
        later = PREFIX.unpack_from(records[-1])[0] > newest.number
        return newest, later if self.verified else len(whole) < len(records)

    def records(self) -> list[bytes]:
        """Return the checkpoints' bytes, whole or not."""
        return [self._record(name) for name in SLOTS]

    def lengths(self) -> dict[str, int]:
        """Return each table's length by HDF5's own account, committed or not."""
        found = dict.fromkeys(TABLES, 0)
        for table in TABLES if self.recorded else ["triplets"]:
            names = self.schema.tables[table]
            lengths = {len(self.file[name]) for name in names if not self._lacks(name)}
            if len(lengths) > 1:
                raise OSError("its columns differ in length")
            found[table] = min(lengths)
        return found

    def read(self, commit: Checkpoint, name: str, start: int, stop: int) -> NDArray[Any]:
        """Return committed rows of a dataset, or raise an error that names the damaged ones."""
        rows, damaged = self.salvage(commit, name, start, stop)
        if damaged:
            first, last = damaged[0][0], damaged[-1][1] - 1
            raise InputError(
                f"{self.path} is damaged{' or cut short' * self.stream.short}: rows {first:,} to "
                f"{last:,} of /{name} fail their checksum; `distimator recover` saves the rest"
            )
        return rows

    def salvage(
        self, commit: Checkpoint, name: str, start: int, stop: int
    ) -> tuple[NDArray[Any], list[tuple[int, int]]]:
        """Return the rows as they are, and the start and stop of each block that is damaged."""
        dtype = self.schema.dtypes[name]
        if start >= stop or self._lacks(name):
            return np.zeros(max(stop - start, 0), dtype), []
        if not self.verified:
            return widened(self._through_hdf5(name, dtype, start, stop)), []
        length = commit.lengths[self.schema.table_of[name]]
        first, full = start // BLOCK_ROWS, length // BLOCK_ROWS
        low, high = first * BLOCK_ROWS, min(stop + -stop % BLOCK_ROWS, length)
        attempts = []
        for read in self._readers:  # the second is for a file that was repacked or compressed
            with contextlib.suppress(*HDF5_ERRORS):
                rows = read(name, dtype, low, high)
                sums = read(checksums_of(name), _SUMS, first, high // BLOCK_ROWS)
                if high > full * BLOCK_ROWS:
                    sums = np.append(sums, np.uint64(commit.tails[name]))
                attempts.append((rows, first + np.flatnonzero(block_sums(rows) != sums)))
                if not len(attempts[-1][1]):
                    break
        if not attempts:
            raise OSError(f"/{name} cannot be read")
        rows, blocks = min(attempts, key=lambda attempt: len(attempt[1]))
        damaged = [(k * BLOCK_ROWS, min((k + 1) * BLOCK_ROWS, length)) for k in blocks.tolist()]
        return rows[start - low : stop - low], damaged

    def missing(self) -> list[str]:
        exists = self.file.id.links.exists
        return [name for name in self.schema.dtypes if self.verified and not exists(name.encode())]

    def unpacked_size(self, commit: Checkpoint) -> int:
        """Return the file's size with every table of ours present, and none compressed."""
        size = self.stream.seek(0, io.SEEK_END)
        for name, dtype in self.schema.dtypes.items():
            with contextlib.suppress(*HDF5_ERRORS):  # a torn one was written in full
                stored = 0 if self._lacks(name) else self.file[name].id.get_storage_size()
                length = commit.lengths[self.schema.table_of[name]]
                size += max(length * dtype.itemsize - stored, 0)
        return size

    def _lacks(self, name: str) -> bool:
        return name in SINCE_VERSION_2 and not self.verified and name not in self.file

    def _record(self, name: str) -> bytes:
        records = []
        for read in self._readers:
            with contextlib.suppress(*HDF5_ERRORS):
                size = PREFIX.unpack(read(name, _BYTES, 0, PREFIX.size).tobytes())[1]
                size *= size < self.stream.seek(0, 2)
                records.append(read(name, _BYTES, 0, PREFIX.size + size).tobytes())
                if is_whole(records[-1]):
                    return records[-1]
        return records[0] if records else bytes(PREFIX.size)

    def _chunks_of(self, name: str) -> Chunks:
        if name not in self._chunks:
            self._chunks[name] = Chunks(self.stream, self.file.id.links.get_info(name.encode()).u)
        return self._chunks[name]

    def _direct(self, name: str, dtype: np.dtype[Any], start: int, stop: int) -> NDArray[Any]:
        try:
            return self._chunks_of(name).read(dtype, start, stop)
        except HDF5_ERRORS:  # its group is damaged, and so are all its rows
            return np.zeros(stop - start, dtype)

    def _through_hdf5(self, name: str, dtype: np.dtype[Any], start: int, stop: int) -> NDArray[Any]:
        if name not in self._datasets:
            self._datasets[name] = find_dataset(self.path, self.file, name)
        dataset = self._datasets[name]
        rows = read_as(dataset, dtype, start, stop) if self.verified else dataset[start:stop]
        if len(rows) < stop - start:
            raise OSError(f"/{name} does not hold all of its rows")
        return rows


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Contents]:
    with open_stream(path) as stream:
        if not stream.is_hdf5 and not h5py.is_hdf5(path):
            raise InputError(f"{path} is not a distimator run file")
        try:
            with hdf5_in(stream) as file:
                yield Contents(path, stream, file)
        except (*HDF5_ERRORS, json.JSONDecodeError) as error:
            if getattr(error, "errno", None) in (errno.EACCES, errno.EFBIG, errno.ENOSPC):
                raise  # no fault of this file's
            raise InputError(f"{path} is damaged or incomplete: {error}") from error
