"""Simulates power cuts under the recorder, recovery and a node. chaos.py runs it. Linux only.

A folder is copied at every sync and every acknowledgement. A cut at one of those moments is then
rebuilt: each file's name and size, and each of its sectors or pages, come at random from what had
been synced by then or from what had only been written.
"""

import collections
import contextlib
import ctypes
import faulthandler
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
from tape import OWN_COLUMNS, check_own_values, own_values

from distimator.acquisition import Node, Recorder, RemoteDetector
from distimator.acquisition.node.spool import Spool
from distimator.drivers import CoincidenceChannel, Outcomes
from distimator.sim_backend import SimulatedDetector
from distimator.storage import RunFile, RunWriter, recover

SIDES = ("alice", "bob")
PAGE = 4096
HANG_S = 60
# SQLite syncs from C, so only a preloaded library can see that.
SHIM = """
#include <sys/syscall.h>
#include <unistd.h>
void (*before_sync)(int);
int fsync(int fd) { if (before_sync) before_sync(fd); return syscall(SYS_fsync, fd); }
int fdatasync(int fd) { return fsync(fd); }
"""


@dataclass(frozen=True)
class Moment:
    """Names lead to inodes, and inodes to pages. ``promised`` is what had been acknowledged."""

    synced_names: dict
    names: dict
    synced: dict
    written: dict
    promised: dict


class Disk:
    """Watches one folder. What is in it to begin with counts as synced."""

    def __init__(self, folder):
        self.folder, self.moments, self.promised = folder, [], {}
        self._pages, self._open = {}, {}
        self._synced_names, self._synced = self._look()

    def note(self):
        names, written = self._look()
        self.moments.append(
            Moment(self._synced_names, names, self._synced, written, dict(self.promised))
        )
        return names, written

    def promise(self, **what):
        self.promised.update(what)
        self.note()

    def before_sync(self, descriptor):
        status = os.fstat(descriptor)
        if os.path.samestat(status, self.folder.stat()):
            self._synced_names, _ = self.note()
        elif status.st_dev == self.folder.stat().st_dev and status.st_ino in self._names().values():
            self._synced = {**self._synced, status.st_ino: self.note()[1][status.st_ino]}

    @contextlib.contextmanager
    def watching(self):
        if shim := os.environ.get("POWER_CUT_SHIM"):
            hook = ctypes.c_void_p.in_dll(ctypes.CDLL(shim), "before_sync")
            callback = ctypes.CFUNCTYPE(None, ctypes.c_int)(self.before_sync)
            hook.value = ctypes.cast(callback, ctypes.c_void_p).value
            try:
                yield self
            finally:
                hook.value = None
        else:
            real = os.fsync
            with mock.patch("os.fsync", lambda fd: (self.before_sync(fd), real(fd))):
                yield self
        self.note()
        for descriptor in self._open.values():
            os.close(descriptor)

    def _names(self):
        names = {}
        for path in self.folder.iterdir():
            with contextlib.suppress(FileNotFoundError):  # another thread has just removed it
                inode = path.stat().st_ino
                if inode not in self._open:  # held, so that the number is not used again
                    self._open[inode] = os.open(path, os.O_RDONLY)
                names[path.name] = inode
        return names

    def _look(self):
        names, written = self._names(), {}
        for inode, descriptor in self._open.items():
            data = os.pread(descriptor, os.fstat(descriptor).st_size, 0)
            pages = (data[at : at + PAGE] for at in range(0, len(data), PAGE))
            written[inode] = [self._pages.setdefault(page, page) for page in pages]
        return names, written


def cut(moment, folder, random, landed=None):
    """Fill a folder with what the disk might hold after a cut at that moment."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    landed = random.choice([0, 0.1, 0.5, 0.5, 0.9, 0.98]) if landed is None else landed
    unit = random.choice([512, PAGE])
    for name in sorted({*moment.synced_names, *moment.names}):
        inode = (moment.names if random.random() < landed else moment.synced_names).get(name)
        if inode is not None:
            old, new = (b"".join(each.get(inode, [])) for each in (moment.synced, moment.written))
            size = len(new if random.random() < landed else old)
            # A file that shrinks keeps its old sectors; one that grows reads zeros in new ones.
            old, new = (
                np.frombuffer(data.ljust(size + -size % unit, b"\0"), np.uint8)
                for data in (old[:size], (new + old[len(new) :])[:size])
            )
            mixed = old.reshape(-1, unit).copy()
            taken = random.random(len(mixed)) < landed
            mixed[taken] = new.reshape(-1, unit)[taken]
            (folder / name).write_bytes(mixed.tobytes()[:size])


def tables(path):
    with h5py.File(path, "r") as file:
        return {f"{g}/{n}": file[g][n][:] for g in ("triplets", "unmatched") for n in file[g]}


class WithOwnColumns(SimulatedDetector):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.own_columns = OWN_COLUMNS

    def read(self, *, timeout_s):
        rows = super().read(timeout_s=timeout_s)
        return replace(rows, own=own_values(rows.id))


def same(first, second):
    """Byte for byte, since a missing value does not equal itself."""
    return first.dtype == second.dtype and first.tobytes() == second.tobytes()


def watch_recorder(folder, *, rate, triplets):
    """Record from two real nodes in two sessions. Return the moments, and the final tables."""
    (folder / "disk").mkdir(parents=True)
    disk, path = Disk(folder / "disk"), folder / "disk/run.h5"

    class Watched(RemoteDetector):
        def commit(self, cursor):
            disk.promise(**{self.name.removeprefix("remote_"): cursor})
            super().commit(cursor)

    with contextlib.ExitStack() as held, disk.watching():
        remotes = []
        for side in SIDES:
            source = {"seed": 1, "circuits": "double-zx+:3,direct:1"}
            detector = WithOwnColumns(side, source=source, rate=rate, faults={"drop": 0.01})
            held.callback(detector.close)
            node = held.enter_context(Node(detector, folder / f"{side}.spool"))
            remotes.append(
                held.enter_context(contextlib.closing(Watched(f"remote_{side}", node.address)))
            )
        channel = held.enter_context(contextlib.closing(CoincidenceChannel("channel", *remotes)))
        for stop in (triplets // 2, triplets):
            with Recorder(channel, path, triplets=stop, resume=path.exists()) as recorder:
                while not recorder.wait(0.05):
                    with contextlib.suppress(RuntimeError):
                        recorder.note("each note makes a commit")
    check_own_values(truth := tables(path))
    return disk.moments, truth


def check_run(path, promised, truth, then="recover"):
    """Every acknowledged row is there once, as the file lies and after what is done then."""
    if not path.exists():
        assert not any(promised.values()), "the file is gone"
        return
    run = RunFile(path)
    for batch in run.batches():
        for name, column in batch.items():
            assert same(column, truth[f"triplets/{name}"][: len(run)]), name
    for side in SIDES:
        cursor = run.checkpoint.nodes[side].cursor
        assert cursor >= promised.get(side, 0), f"{side}'s acknowledged rows are lost"
        # A resumed run reads on from the cursor, so each row below it must be here exactly once.
        assert cursor == len(run) + len(run.unmatched(side))
    if then == "nothing":
        return
    if then == "resume":
        RunWriter.reopen(path).close()
    else:
        recover(path)
    assert not any(event.get("left_behind") for event in RunFile(path).events), "a false loss"
    for name, column in tables(path).items():
        length = run.checkpoint.lengths[name.removeprefix("unmatched/").split("/")[0]]
        assert same(column, truth[name][:length]), name


def torn(path):
    """Whether HDF5 itself can no longer read it all."""

    def read(_, item):
        if isinstance(item, h5py.Dataset):
            item[()]

    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            file.visititems(read)
    except (OSError, KeyError, RuntimeError):
        return path.exists()
    return False


def cut_recorder(folder, moments, truth, cuts, random):
    for number in range(cuts):
        moment = moments[number % len(moments)] if cuts >= len(moments) else random.choice(moments)
        cut(moment, folder / "cut", random)
        was_torn = torn(folder / "cut/run.h5")
        # Recovery takes most of the time, so it follows every torn file and a share of the rest.
        then = random.choice(["recover", "resume", *["nothing"] * (0 if was_torn else 8)])
        check_run(folder / "cut/run.h5", moment.promised, truth, then)
        yield "recorder, HDF5 torn" if was_torn else "recorder"


def cut_recovery(folder, moments, truth, cuts, random):
    """Cut the power again while a file is being recovered from the first cut."""
    moments = [each for each in moments if any(each.promised.values())]
    while cuts > 0:
        first = random.choice(moments)
        cut(first, folder / "first", random)
        with Disk(folder / "first").watching() as disk:
            recover(folder / "first/run.h5")
        for second in disk.moments * 3:
            cut(second, folder / "cut", random)
            check_run(
                folder / "cut/run.h5", first.promised, truth, random.choice(["recover", "nothing"])
            )
            cuts -= 1
            yield "recovery"


def cut_node(folder, cuts, random):
    """A node may serve a row once its spool has it, and free it once it is acknowledged."""
    total = 200_000
    truth = Outcomes(id=np.arange(total), z=random.integers(0, 2, total), x=np.arange(total) % 2)
    truth = replace(truth, own=own_values(truth.id))
    (folder / "node").mkdir()
    with Disk(folder / "node").watching() as disk:
        spool, head, acknowledged = Spool(folder / "node/node.spool"), 0, 0
        for step in range(100):
            rows = truth[head : head + random.choice([1, 2, 50, 4000])]
            if step // 10 % 2:  # so that the spool's list of layouts changes too
                truth.own["wait_s"][head : head + len(rows)] = np.nan
                rows = rows.with_own({"stamp": "<i8"})
            spool.append(rows)
            head += len(rows)
            disk.promise(served=head)
            if step % 40 > 20:  # the recorder is away for the rest
                acknowledged = int(random.integers(acknowledged, head + 1))
                disk.promise(acknowledged=acknowledged)
                spool.commit(acknowledged)
                spool.tidy()
        spool.close()
    for _ in range(cuts):
        moment = random.choice(disk.moments)
        cut(moment, folder / "cut", random)
        with contextlib.closing(Spool(folder / "cut/node.spool")) as spool:
            cursor = moment.promised.get("acknowledged", 0)
            assert (spool.damage, spool.state.committed <= cursor) == (None, True)
            assert spool.state.head >= moment.promised.get("served", 0), "served rows are lost"
            while cursor < spool.state.head:
                rows = spool.read(cursor, 50_000, truth.own_layout())
                assert len(rows) > 0
                assert not rows.lost
                assert rows.equals(truth[cursor : cursor + len(rows)])
                cursor += len(rows)
        yield "node"


def all_cuts(folder, cuts, random):
    for rate, triplets, share in ((300, 1500, 0.4), (40_000, 100_000, 0.2)):
        moments, truth = watch_recorder(folder / str(rate), rate=rate, triplets=triplets)
        yield from cut_recorder(folder, moments, truth, round(cuts * share), random)
        yield from cut_recovery(folder, moments, truth, round(cuts * share / 4), random)
    yield from cut_node(folder, round(cuts * 0.25), random)


def main(cuts, seed):
    # In memory, the syncs of thousands of recoveries take no time.
    with tempfile.TemporaryDirectory(dir="/dev/shm") as name:
        if "POWER_CUT_SHIM" not in os.environ:
            shim = f"{name}/shim.so"
            compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", shim]
            subprocess.run(compiler, input=SHIM, text=True, check=True)
            environment = {**os.environ, "POWER_CUT_SHIM": shim, "LD_PRELOAD": shim}
            raise SystemExit(
                subprocess.run([sys.executable, *sys.argv], env=environment).returncode
            )
        done = collections.Counter()
        faulthandler.dump_traceback_later(HANG_S, exit=True)
        for kind in all_cuts(Path(name), cuts, np.random.default_rng(seed)):
            faulthandler.dump_traceback_later(HANG_S, exit=True)
            done[kind] += 1
        faulthandler.cancel_dump_traceback_later()
    print(", ".join(f"{count:,} × {kind}" for kind, count in sorted(done.items())))
    print(f"in {done.total():,} cuts no acknowledged row was lost or doubled, and nothing hung")
