"""Appends to a run file so that every commit survives a crash."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES
from distimator.estimator import Triplets

from .checkpoint import Checkpoint, NodePosition, Progress, write_checkpoint
from .lock import writer_lock
from .reader import RunFile
from .recovery import recover_locked
from .schema import (
    HISTORY_COUNTS,
    HISTORY_DTYPE,
    LIBVER,
    SLOTS,
    TABLES,
    TRIPLET_COLUMNS,
    Header,
    append,
    free_mb,
    lay_out,
    move_into_place,
    sync,
    to_json,
)

_READER_PATIENCE_S = 2.0  # within one process, HDF5 lets no writer join a reader


class RunWriter:
    """The one writer of a run file. Use :meth:`create` or :meth:`reopen`."""

    def __init__(self, path: Path, held: contextlib.ExitStack) -> None:
        self.path = path
        self.checkpoint = RunFile(path).checkpoint
        self._lengths = dict(self.checkpoint.lengths)
        self._file = held.enter_context(_open_swmr(path))
        names = [*SLOTS, "ended", *(name for table in TABLES.values() for name in table)]
        self._datasets = {name: self._file[name] for name in names}
        self._held = held.pop_all()

    @classmethod
    def create(
        cls, path: Path, header: Header, progress: Progress, nodes: Mapping[str, NodePosition]
    ) -> Self:
        """Begin a new file. It appears whole or not at all, and never replaces another."""
        if not path.parent.is_dir():
            raise FileNotFoundError(f"the folder for {path} does not exist")
        taken = FileExistsError(f"{path} already exists; choose another name, or use --resume")
        if path.exists():
            raise taken
        with contextlib.ExitStack() as held:
            held.enter_context(writer_lock(path))
            temporary = path.with_name(path.name + ".partial")
            temporary.unlink(missing_ok=True)
            with h5py.File(temporary, "x", libver=LIBVER, locking=False) as file:
                lay_out(file, header)
                write_checkpoint(file[SLOTS[0]], Checkpoint(progress=progress, nodes=nodes))
            sync(temporary)
            if path.exists():
                temporary.unlink()
                raise taken
            move_into_place(temporary, path)
            return cls(path, held)

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Carry on in an existing file, recovering it first if its writer was killed."""
        with contextlib.ExitStack() as held:
            held.enter_context(writer_lock(path))
            recover_locked(path)
            return cls(path, held)

    @property
    def stored(self) -> int:
        """Triplets appended so far, committed or not."""
        return self._lengths["triplets"]

    def free_mb(self) -> float:
        """HDF5 can crash the process on a full disk, so the caller must stop before that."""
        return free_mb(self.path)

    def add_triplets(self, triplets: Triplets) -> None:
        self._extend("triplets", [getattr(triplets, name) for name in TRIPLET_COLUMNS])

    def add_leftovers(self, leftovers: Sequence[NDArray[np.void]]) -> None:
        for side, rows in zip(SIDES, leftovers, strict=True):
            self._extend(side, [rows])

    def add_event(self, kind: str, **details: object) -> None:
        event = {"kind": kind, "unix_s": time.time(), "row": self.stored, **details}
        self._extend("events", [np.frombuffer((to_json(event) + "\n").encode(), np.uint8)])

    def commit(
        self,
        progress: Progress,
        nodes: Mapping[str, NodePosition],
        pairing: Mapping[str, NDArray[Any]],
    ) -> None:
        """Sync what was added, and only then the record that vouches for it."""
        last = self.checkpoint
        if progress.tally.counts != last.progress.tally.counts:
            counts = (getattr(progress.tally.counts, name) for name in HISTORY_COUNTS)
            point = (progress.unix_s, *counts)
            self._extend("history", [np.array([point], HISTORY_DTYPE)])
        if self._lengths != last.lengths:
            self._sync()
        self.checkpoint = replace(
            last,
            number=last.number + 1,
            lengths=dict(self._lengths),
            progress=progress,
            nodes=nodes,
            pairing=pairing,
        )
        write_checkpoint(self._datasets[SLOTS[self.checkpoint.number % 2]], self.checkpoint)
        if progress.ended != last.progress.ended:
            self._datasets["ended"][()] = np.bytes_(progress.ended or "")
        self._sync()

    def close(self) -> None:
        self._held.close()

    def _sync(self) -> None:
        self._file.flush()
        sync(self.path)

    def _extend(self, table: str, columns: Sequence[NDArray[Any]]) -> None:
        if len(columns[0]):
            for name, column in zip(TABLES[table], columns, strict=True):
                append(self._datasets[name], self._lengths[table], column)
            self._lengths[table] += len(columns[0])


def _open_swmr(path: Path) -> h5py.File:
    """Open straight into SWMR mode. A file killed in plain write mode would open for nobody."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    access.set_file_locking(False, False)  # so that no reader can keep the writer out
    # Without a chunk cache, a commit of one triplet writes a few bytes rather than whole chunks.
    access.set_cache(0, 1, 0, 1.0)
    flags = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE
    deadline = time.monotonic() + _READER_PATIENCE_S
    while True:
        try:
            return h5py.File(h5py.h5f.open(bytes(path), flags, access))
        except OSError as error:
            if "already open" not in str(error):
                raise
            if time.monotonic() > deadline:
                raise PermissionError(f"{path} is open in this process; close it first") from None
            time.sleep(0.01)
