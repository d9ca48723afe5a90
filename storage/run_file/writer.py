"""Appends to a run file so that every commit survives a crash or a power cut."""

import contextlib
import math
import os
import shutil
import sys
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from distimator.core import SIDES, InputError, layouts, own_columns
from distimator.estimator import Triplets

from .appending import Appender
from .checkpoint import PREFIX, Checkpoint, NodePosition, encode
from .checksums import BLOCK_ROWS
from .disk import check_room, free_mb, make_durable, replacing, size_limit, too_large, unused_name
from .header import Header
from .json_text import to_json
from .lock import WriterLock, names
from .opening import is_open_here, refuse_another_writer
from .progress import Progress
from .reader import RunFile
from .recovery import recover_locked
from .schema import HISTORY_COUNTS, HISTORY_DTYPE, LIBVER, LONG_CHUNK, SLOTS, Schema, lay_out

_SPARE_BYTES = 1 << 17  # for checkpoints, checksums and HDF5's index
_HEADER_BYTES = 4096  # for each own column's two datasets, and its names


class RunWriter:
    """The one writer of a run file. Use :meth:`create` or :meth:`reopen`.

    What is added waits in memory until the next commit.

    Attributes:
        displaced: Once the path no longer leads to this file, it says so, and where the rows will
            be put. No row may be acknowledged then.
    """

    def __init__(self, path: Path, lock: WriterLock, held: contextlib.ExitStack) -> None:
        run = RunFile(path)
        self.path, self.checkpoint = path, run.checkpoint
        self.displaced: str | None = None
        self._run_id, self._lock, self._refuge = run.header.run_id, lock, path.resolve()
        self._schema = Schema(run.header.columns)
        sizes = [self._schema.dtypes[name].itemsize for name in self._schema.tables["triplets"]]
        self._row_bytes = sum(sizes) + math.ceil(len(sizes) * 8 / BLOCK_ROWS)  # with checksums
        self._lengths = dict(self.checkpoint.lengths)
        self._waiting: dict[str, list[NDArray[Any]]] = defaultdict(list)
        self._handle = held.enter_context(path.open("r+b", buffering=0))
        self._identity = os.fstat(self._handle.fileno())
        self._file = held.enter_context(_open_swmr(path))
        self._sync()  # the mark that the file is open must be on the disk before any change is
        self._appender = Appender(self._file, self._schema, self._lengths)
        self._held = held.pop_all()

    @classmethod
    def create(
        cls, path: Path, header: Header, progress: Progress, nodes: Mapping[str, NodePosition]
    ) -> Self:
        """Begin a new file. It appears whole or not at all, and never replaces another."""
        if not path.parent.is_dir():
            raise FileNotFoundError(f"the folder for {path} does not exist")
        cls.refuse_existing(path)
        schema = Schema(header.columns)
        own_bytes = _HEADER_BYTES * len(schema.own)
        text_bytes = len(to_json([header.station, header.catalogue.to_dict()]))
        check_room(path, 0, 2 * (_SPARE_BYTES + text_bytes) + own_bytes)
        with contextlib.ExitStack() as held:
            lock = held.enter_context(WriterLock(path))
            with replacing(path) as partial:
                with h5py.File(partial, "x", libver=LIBVER, locking=False) as file:
                    lay_out(file, header)
                    first = Checkpoint(progress=progress, nodes=nodes)
                    appender = Appender(file, schema, first.lengths)
                    for slot in SLOTS:
                        appender.fill_slot(slot, encode(first))
                cls.refuse_existing(path)
            return cls(path, lock, held)

    @classmethod
    def reopen(cls, path: Path) -> Self:
        """Carry on in a file. One that is not closed and as we lay it out is rebuilt first."""
        with contextlib.ExitStack() as held:
            lock = held.enter_context(WriterLock(path))
            recover_locked(path, lock, resuming=True)
            return cls(path, lock, held)

    @staticmethod
    def refuse_existing(path: Path) -> None:
        if path.exists():
            raise FileExistsError(f"{path} already exists; choose another name, or use `resume`")

    @property
    def stored(self) -> int:
        """Trials added so far, committed or not."""
        return self._lengths["triplets"]

    @property
    def waiting_rows(self) -> int:
        """Trials and unmatched rows that are not yet committed."""
        committed = self.checkpoint.lengths
        return sum(self._lengths[table] - committed[table] for table in ("triplets", *SIDES))

    def rows_allowed(self) -> int:
        """Return how many more trials fit under the limit on the size of a file."""
        if (limit := size_limit()) > sys.maxsize:
            return sys.maxsize
        chunks = (limit - self._size() - 2 * _SPARE_BYTES) // (LONG_CHUNK * self._row_bytes)
        committed = self.checkpoint.lengths["triplets"]
        fit = committed + -committed % LONG_CHUNK + max(int(chunks), 0) * LONG_CHUNK
        return max(fit - self.stored, 0)

    def lack_of_room(self, min_free_mb: float) -> str | None:
        """Say why the run must stop while its last commit still fits, if it must."""
        if (free := free_mb(self._refuge)) < min_free_mb:
            return f"the disk is nearly full ({free:.0f} MB free); make room"
        return None if self.rows_allowed() else too_large(self.path)

    def add_triplets(self, triplets: Triplets) -> None:
        """Add trials. An own column of the file that they lack gets missing values."""
        given, stored, columns = triplets.columns(), self._schema.columns["triplets"], []
        if unknown := [name for name in given if name not in stored]:
            raise InputError(f"{self.path} has no column {unknown[0]}")
        for name, dtype in stored.items():
            if name not in self._schema.own:
                columns.append(given[name])
            elif name in given:
                columns.append(own_columns.own_values(name, given[name], dtype))
            else:
                columns.append(own_columns.missing_values(dtype, len(triplets)))
        self._add("triplets", columns)

    def add_leftovers(self, leftovers: Sequence[NDArray[np.void]]) -> None:
        for side, rows in zip(SIDES, leftovers, strict=True):
            self._add(side, [layouts.leftovers_as(rows, self._schema.dtypes[f"unmatched/{side}"])])

    def add_event(self, kind: str, **details: object) -> None:
        event = {"kind": kind, "unix_s": time.time(), "row": self.stored, **details}
        self._add("events", [np.frombuffer((to_json(event) + "\n").encode(), np.uint8)])

    def value_at(self, column: str, row: int) -> int:
        """Return one value of a trial that was added, committed or not."""
        name, committed = f"triplets/{column}", self.checkpoint.lengths["triplets"]
        if row < committed:
            return int(self._appender.datasets[name][row])
        return int(np.concatenate(self._waiting[name])[row - committed])

    def commit(
        self,
        progress: Progress,
        nodes: Mapping[str, NodePosition],
        pairing: Mapping[str, NDArray[Any]],
    ) -> None:
        """Sync what was added, and only then the record that vouches for it."""
        last, tally = self.checkpoint, progress.tally
        if tally.trials != last.progress.tally.trials:
            counts = (getattr(tally.counts, name) for name in HISTORY_COUNTS)
            point = (progress.unix_s, *counts, tally.trials)
            self._add("history", [np.array([point], HISTORY_DTYPE)])
        self._check_own_bytes()
        tails = {**last.tails, **self._write_waiting()}
        checkpoint = Checkpoint(
            number=last.number + 1,
            lengths=dict(self._lengths),
            tails=tails,
            progress=progress,
            nodes=nodes,
            pairing=pairing,
        )
        record = encode(checkpoint)
        self._appender.fill_slot(SLOTS[checkpoint.number % 2], record)
        if progress.ended != last.progress.ended:
            self._file["ended"][()] = np.bytes_(progress.ended or "")
        self._sync()
        self.checkpoint = checkpoint
        # A second copy, against a flipped bit. The next commit goes to this slot first, so that
        # a power cut always finds the other one whole.
        self._appender.fill_slot(SLOTS[1 - checkpoint.number % 2], record)
        self._check_place()

    def abandon(self, reason: str, failure: str) -> None:
        """End the run as of its last commit, after one that could not be made."""
        last = self.checkpoint
        self._waiting.clear()
        self._lengths = dict(last.lengths)
        self.commit(replace(last.progress, ended=reason, failure=failure), last.nodes, last.pairing)

    def close(self) -> None:
        with self._held:
            if not self._file:
                return
            self._sync()  # so that a file that is marked as closed is whole
            self._file.close()
            make_durable(self._handle.fileno())
            self._check_place()
            if self.displaced:
                self._handle.seek(0)
                self._refuge.parent.mkdir(parents=True, exist_ok=True)
                with replacing(self._refuge) as partial, partial.open("wb") as copy:
                    shutil.copyfileobj(self._handle, copy)
                self.path = self._refuge

    def _add(self, table: str, columns: Sequence[NDArray[Any]]) -> None:
        if len(columns[0]):
            for name, column in zip(self._schema.tables[table], columns, strict=True):
                self._waiting[name].append(column)
            self._lengths[table] += len(columns[0])

    def _write_waiting(self) -> dict[str, int]:
        if not self._waiting:
            return {}
        new = {table: n - self.checkpoint.lengths[table] for table, n in self._lengths.items()}
        table_of = self._schema.table_of
        growth = sum(self._appender.growth(name, new[table_of[name]]) for name in self._waiting)
        if growth:
            check_room(self._refuge, self._size(), growth + growth // 32 + _SPARE_BYTES)
        tails = {name: self._appender.append(name, *parts) for name, parts in self._waiting.items()}
        self._waiting.clear()
        self._sync()
        self._check_own_bytes()
        return tails

    def _size(self) -> int:
        return os.fstat(self._handle.fileno()).st_size

    def _sync(self) -> None:
        self._file.flush()  # which leaves it with the operating system
        make_durable(self._handle.fileno())

    def _check_own_bytes(self) -> None:
        number = self.checkpoint.number
        found = self._appender.datasets[SLOTS[number % 2]][: PREFIX.size].tobytes()
        if PREFIX.unpack(found)[0] != number or not PREFIX.unpack(found)[1]:
            raise OSError(
                f"another program has overwritten {self.path}, so it may lack rows that were "
                "stored; keep sync and backup tools from writing to a live run"
            )

    def _check_place(self) -> None:
        ours = self._lock.keep()
        if self.displaced or names(self.path, self._identity):
            return
        what = "replaced by another file" if self.path.exists() else "deleted or moved"
        if self.path.exists() and not (ours and self._is_older_copy()):
            self._refuge = unused_name(self._refuge.with_suffix(".rescued"), self._refuge.suffix)
        self.displaced = (
            f"{self.path} was {what} during the run; every row is saved in {self._refuge}. Keep "
            "sync and clean-up tools away from a live run, and `resume` it"
        )

    def _is_older_copy(self) -> bool:
        try:
            other = RunFile(self.path)
        except (InputError, OSError):
            return False
        return other.header.run_id == self._run_id and not other.progress.ended


def _open_swmr(path: Path) -> h5py.File:
    """Open straight into SWMR mode, which lets other programs read the file as it grows."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    access.set_file_locking(False, False)  # so that no reader can keep the writer out
    # Without a chunk cache, a commit of one trial writes a few bytes rather than whole chunks.
    access.set_cache(0, 1, 0, 1.0)
    flags = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE
    try:
        return h5py.File(h5py.h5f.open(os.fsencode(path), flags, access))
    except OSError as error:
        if is_open_here(path):
            raise PermissionError(f"{path} is open in this program; close it first") from error
        refuse_another_writer(path)
        raise OSError(f"{path} cannot be opened for writing: {error}") from error
