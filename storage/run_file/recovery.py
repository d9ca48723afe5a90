"""Turns a run file that a crash, damage or another program has left into one as we make them."""

import logging
import os
import shutil
import stat
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from distimator.core import InputError, PathLike

from .additions import ADDITIONS_LIBVER, copy_additions
from .appending import Appender
from .checkpoint import Checkpoint, encode, is_whole
from .contents import Contents, opened
from .disk import check_room, replacing, unused_name
from .header import Header
from .layout import is_as_laid_out
from .lock import WriterLock, being_written
from .opening import HDF5_ERRORS, refuse_another_writer
from .reader import RunFile
from .salvage import copy_tables, survey
from .schema import LIBVER, SLOTS, Schema, lay_out

_log = logging.getLogger(__name__)

_SPARE_BYTES = 1 << 20
_HEARTBEAT_PATIENCE_S = 2.0


def recover(path: PathLike) -> bool:
    """Keep every committed row in a file that plain h5py opens. Return whether it needed that.

    The rows are copied to a new file, which replaces the old only once it is whole, so being
    killed half-way loses nothing. Rows that fail their checksums are left out, as is anything that
    the lab added and that cannot be copied. The old file is then kept under another name, and the
    run's last event, ``damaged``, names it and them.
    """
    with opened(Path(path)):  # so that no lock is made beside what is no run
        pass
    with WriterLock(Path(path)) as lock:
        return recover_locked(Path(path), lock)


def recover_locked(path: Path, lock: WriterLock, *, resuming: bool = False) -> bool:
    path = path.resolve()
    _refuse_other_writers(path, lock)
    with opened(path) as old:
        if not old.recorded:
            return False
        commit, doubtful = old.checkpoint()
        header, spoilt = old.header()
        unvouched = doubtful and not _has_lengths(old, commit)
        if unvouched and not old.stream.mark and not old.verified:
            # A closed file's columns end where its last commit did. What else that held is gone.
            progress = replace(commit.progress, ended="damaged")
            commit = replace(commit, lengths=old.lengths(), progress=progress)
        damage = survey(old, commit)
        if resuming and (damage or commit.progress.ended == "damaged"):
            raise InputError(f"{path} is damaged; run `distimator recover` first")
        if not (damage or spoilt) and _is_closed_whole(old, commit):  # noqa: SIM102
            if not resuming or is_as_laid_out(old):
                return False
        size, schema = old.unpacked_size(commit), old.schema

    check_room(path, 0, size + size // 64 + _SPARE_BYTES)
    with replacing(path) as partial:
        left_behind = _begin_copy(path, partial, header)
        report = None
        if left_behind or damage or spoilt or unvouched:
            original = unused_name(path.with_suffix(".damaged"), path.suffix)
            report = {
                "rows": damage,
                "documents": spoilt,
                "left_behind": left_behind,
                "original": original.name,
            }
        with opened(path) as old, h5py.File(partial, "r+", libver=LIBVER, locking=False) as new:
            appender = Appender(new, schema, Checkpoint().lengths)
            copied = copy_tables(old, commit, damage, appender, report)
            ended = commit.progress.ended or "crashed"
            progress = replace(commit.progress, ended=ended, stored=copied.lengths["triplets"])
            copied = replace(copied, progress=progress)
            _seal(new, schema, copied)
        if damage.keys() & {"triplets", "events"} or progress.stored != commit.progress.stored:
            _recount(partial, schema, copied)
        partial.chmod(path.stat().st_mode | stat.S_IWUSR)
        if report:
            _keep(path, original)
    if resuming and left_behind:
        what = ", ".join(map(repr, left_behind))
        _log.warning(
            "%s had to be rebuilt, without %s; the old file is kept as %s", path, what, original
        )
    return True


def _begin_copy(path: Path, partial: Path, header: Header) -> list[str]:
    """Lay out a file with the lab's additions and no rows. Return what was left behind."""
    with h5py.File(partial, "x", libver=LIBVER, locking=False) as new:
        lay_out(new, header)
    with (
        opened(path) as old,
        h5py.File(partial, "r+", libver=ADDITIONS_LIBVER, locking=False) as new,
    ):
        return copy_additions(old, new)


def _refuse_other_writers(path: Path, lock: WriterLock) -> None:
    refuse_another_writer(path)
    with opened(path) as contents:
        if lock.was_there or not contents.stream.mark:
            return
        last = contents.checkpoint()[0]
    # A recorder that died leaves its lock. One whose lock was deleted may still be at work.
    age_s = abs(time.time() - last.progress.unix_s)
    time.sleep(max(_HEARTBEAT_PATIENCE_S - age_s, 0))
    with opened(path) as contents:
        latest = contents.checkpoint()[0]
    if latest.number != last.number:
        raise being_written(path)


def _has_lengths(old: Contents, commit: Checkpoint) -> bool:
    try:
        return old.lengths() == commit.lengths
    except HDF5_ERRORS:
        return False


def _is_closed_whole(old: Contents, commit: Checkpoint) -> bool:
    """Whether plain HDF5 finds the same run in it as we do."""
    if old.stream.mark or old.stream.short or not all(map(is_whole, old.records())):
        return False
    try:
        for name in old.schema.growing if old.verified else []:
            if old.file[name].chunks:
                old.file[name].id.get_num_chunks()  # which has HDF5 verify the whole index
        ended = old.file["ended"][()]
    except HDF5_ERRORS:
        return False
    if not isinstance(ended, bytes) or ended.decode(errors="replace") != commit.progress.ended:
        return False
    return _has_lengths(old, commit)


def _seal(file: h5py.File, schema: Schema, commit: Checkpoint) -> None:
    appender, record = Appender(file, schema, commit.lengths), encode(commit)
    for slot in SLOTS:
        appender.fill_slot(slot, record)
    file["ended"][()] = np.bytes_(commit.progress.ended)


def _recount(path: Path, schema: Schema, commit: Checkpoint) -> None:
    tally = RunFile(path).recount().tally().with_alarms(commit.progress.tally.alarms)
    with h5py.File(path, "r+", libver=LIBVER, locking=False) as file:
        _seal(file, schema, replace(commit, progress=replace(commit.progress, tally=tally)))


def _keep(path: Path, name: Path) -> None:
    """Give the file a second name, on the disk, before its first is given to another."""
    with replacing(name) as partial:
        try:
            os.link(path, partial)
        except OSError:  # not every file system has links
            shutil.copyfile(path, partial)
