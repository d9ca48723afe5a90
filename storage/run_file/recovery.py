"""Turns the file of a killed recorder into an ordinary HDF5 file."""

from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from distimator.core import PathLike

from .checkpoint import write_checkpoint
from .lock import writer_lock
from .reader import BATCH_ROWS, RunFile, marked_as_open, opened
from .schema import LIBVER, SLOTS, TABLES, append, free_mb, lay_out, move_into_place, sync

_SPARE_MB = 16


def recover(path: PathLike) -> bool:
    """Keep every committed row in a file that plain h5py opens. Return whether it needed that.

    The rows are copied to a new file, which replaces the old only once it is whole, so being
    killed half-way loses nothing.
    """
    RunFile(path)
    with writer_lock(Path(path)):
        return recover_locked(Path(path))


def recover_locked(path: Path) -> bool:
    path = path.resolve()
    run = RunFile(path)
    if not run.recorded or (run.progress.ended and not marked_as_open(path)):
        return False
    temporary = path.with_name(path.name + ".partial")
    temporary.unlink(missing_ok=True)
    needed_mb = path.stat().st_size / 1e6 + _SPARE_MB
    if free_mb(path) < needed_mb:
        raise OSError(
            f"recovering {path} needs {needed_mb:,.0f} MB free beside it; it is unchanged"
        )
    progress = replace(run.progress, ended=run.progress.ended or "crashed")
    checkpoint = replace(run.checkpoint, progress=progress)
    with opened(path) as old, h5py.File(temporary, "x", libver=LIBVER, locking=False) as new:
        lay_out(new, run.header)
        for table, datasets in TABLES.items():
            length = checkpoint.lengths[table]
            for name in datasets:
                for start in range(0, length, BATCH_ROWS):
                    append(new[name], start, old[name][start : min(start + BATCH_ROWS, length)])
        write_checkpoint(new[SLOTS[checkpoint.number % 2]], checkpoint)
        new["ended"][()] = np.bytes_(progress.ended)
        # A lab may have added its own data to the closed file before resuming it.
        for name in set(old) - set(new):
            old.copy(name, new)
        new.attrs.update({name: old.attrs[name] for name in set(old.attrs) - set(new.attrs)})
    sync(temporary)
    move_into_place(temporary, path)
    return True
