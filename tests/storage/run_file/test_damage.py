"""Flipped bits, cut files, and other programs that hold, replace or delete a run."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import call, call_json, eventually
from runs import (
    columns,
    count_by_hand,
    local_channel,
    make_run,
    remote_channel,
    same_columns,
    simulated,
)

from distimator.acquisition import Node, Recorder, record
from distimator.core import InputError
from distimator.storage import RunFile, analyze, recover


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "run.h5"
    with Recorder(local_channel(rate=5000, bob={"drop": 0.01}), path, paused=True) as recorder:
        for name in ("first", "second"):
            recorder.note("-" * 600)
            recorder.take_block(1000, name)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def flip(path, offset, bit=0):
    with path.open("r+b") as stream:
        stream.seek(offset)
        byte = stream.read(1)[0]
        stream.seek(offset)
        stream.write(bytes([byte ^ 1 << bit]))


def offset_of(path, name, row=0):
    with h5py.File(path, "r") as file:
        dataset = file[name]
        if not dataset.chunks:
            return dataset.id.get_offset() + row
        chunk, within = divmod(row, dataset.chunks[0])
        return dataset.id.get_chunk_info(chunk).byte_offset + within * dataset.dtype.itemsize


def everything(path):
    run = RunFile(path)
    tables = [
        *(column for batch in run.batches() for column in batch.values()),
        run.unmatched("alice"),
        run.history(),
    ]
    return [each.tobytes() for each in tables], run.events, run.header, run.progress


def test_no_flipped_bit_changes_anything_in_silence(original, path):
    data, expected, refused = original.read_bytes(), everything(original), 0
    random = np.random.default_rng(1)
    for offset in random.choice(np.flatnonzero(np.frombuffer(data, np.uint8)), 150).tolist():
        path.write_bytes(data)
        flip(path, offset, int(random.integers(8)))
        try:
            assert everything(path) == expected
        except InputError:
            refused += 1
    path.write_bytes(data)
    assert (refused > 0, everything(path) == expected) == (True, True)


def test_damaged_rows_are_named_and_the_rest_are_saved(original, path):
    shutil.copy(original, path)
    first = next(each for each in RunFile(path).segments if each.name == "first")
    start = (first.start + 500) // 256 * 256
    flip(path, offset_of(path, "triplets/bob_z", start + 7))
    damaged, whole = path.read_bytes(), columns(original)
    done = call("analyze", path)
    assert done.code == 2
    assert f"rows {start:,} to {start + 255:,} of /triplets/bob_z" in done.err
    with pytest.raises(InputError, match="distimator recover"):
        record(local_channel(rate=5000, bob={"drop": 0.01}), path, resume=True)

    done = call_json("recover", path)
    assert (done["lost_rows"], Path(done["original"]).read_bytes()) == (
        [[start, start + 256]],
        damaged,
    )
    lost = slice(start, start + 256)
    assert same_columns(columns(path), {name: np.delete(c, lost) for name, c in whole.items()})
    sizes = {s.name: (s.stop - s.start, s.fixed_size) for s in RunFile(path).segments}
    assert (sizes["first"], sizes["second"]) == ((744, False), (1000, True))
    assert analyze(path).triplets == RunFile(path).progress.tally.trials == 1744
    assert not recover(path)


def test_rows_whose_segment_is_no_longer_known_are_kept_but_not_counted(original, path):
    shutil.copy(original, path)
    with h5py.File(path, "r") as file:
        at = file["events"][:].tobytes().index(b'"second"')
    flip(path, offset_of(path, "events", at))
    assert recover(path)
    assert same_columns(columns(path), columns(original))
    assert "(damaged)" in [each.name for each in RunFile(path).segments]
    assert analyze(path).triplets == 1000


@pytest.mark.parametrize("name", ["checkpoint/0", "checkpoint/1", "settings", "checksums/header"])
def test_one_flipped_bit_in_a_commit_or_the_settings_costs_nothing(original, path, name):
    shutil.copy(original, path)
    flip(path, offset_of(path, name, 40))
    recover(path)
    assert same_columns(columns(path), columns(original))
    assert RunFile(path).header == RunFile(original).header
    assert analyze(path).q == analyze(original).q


def test_a_torn_index_is_read_around_and_repaired(original, path):
    path.write_bytes(data := original.read_bytes())
    for at in range(len(data)):
        if data.startswith((b"EAHD", b"EAIB"), at):
            flip(path, at + (68 if data[at + 2] == ord("H") else 294))  # the block's own checksum
    with pytest.raises((OSError, KeyError)):
        columns(path)
    assert everything(path) == everything(original)
    assert recover(path)
    assert same_columns(columns(path), columns(original))


@pytest.mark.posix  # there, another program's lock keeps nobody from reading
def test_a_run_that_another_program_holds_or_died_with_is_read(original, path):
    shutil.copy(original, path)
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        assert analyze(path).q == analyze(original).q
        assert "another program has" in call("recover", path).err
        holder.kill()
    assert analyze(path).q == analyze(original).q
    assert recover(path)
    assert same_columns(columns(path), columns(original))


def test_recovery_waits_for_a_reader_and_leaves_nothing_behind_if_it_stays(
    original, path, monkeypatch
):
    shutil.copy(original, path)
    flip(path, offset_of(path, "checkpoint/0", 40))
    before, replace, refusals = path.read_bytes(), Path.replace, [10**9]

    def as_on_windows(self, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    with path.open("rb"), monkeypatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(Path, "replace", as_on_windows)
        assert "open in another program" in call("recover", path).err
    assert (path.read_bytes() == before, list(path.parent.iterdir())) == (True, [path])
    refusals[0] = 3
    monkeypatch.setattr(Path, "replace", as_on_windows)
    assert recover(path)


def stale_copy(path):
    shutil.copy(path, copy := path.with_name("copy"))
    size = len(RunFile(path))
    eventually(lambda: len(RunFile(path)) > size + 2000)
    return copy


@pytest.mark.posix  # Windows lets nobody replace or delete an open file
@pytest.mark.parametrize("accident", ["replaced", "deleted", "taken"])
def test_rows_are_saved_when_the_live_file_loses_its_name(path, accident):
    with (
        Node(simulated("alice", rate=20_000), path.with_name("a.spool")) as alice,
        Node(simulated("bob", rate=20_000), path.with_name("b.spool")) as bob,
    ):
        with Recorder(remote_channel(alice.address, bob.address), path) as recorder:
            eventually(lambda: recorder.progress.stored)
            copy = stale_copy(path)
            if accident == "taken":
                copy.write_text("someone else's")
            path.unlink() if accident == "deleted" else copy.replace(path)
            assert recorder.wait(60)
        result = recorder.stop()
        saved = path.with_name("run.rescued.h5") if accident == "taken" else path
        assert (result.origin.ended, str(saved) in result.origin.failure) == ("file_lost", True)
        assert result == analyze(saved)
        size = result.triplets + 1000
        record(remote_channel(alice.address, bob.address), saved, triplets=size, resume=True)
    assert columns(saved)["id"].tolist() == list(range(size))
    assert accident != "taken" or path.read_text() == "someone else's"


def test_a_live_file_that_is_overwritten_in_place_ends_the_run_with_what_it_holds(path):
    with Recorder(local_channel(rate=20_000), path) as recorder:
        eventually(lambda: recorder.progress.stored)
        older = stale_copy(path).read_bytes()
        with path.open("r+b", buffering=0) as stream:
            stream.write(older)
        assert recorder.wait(60)
        result = recorder.stop()
    assert "overwritten" in result.origin.failure
    assert result.triplets == len(RunFile(path))


@pytest.mark.posix
def test_a_deleted_lock_lets_no_second_writer_in(path):
    with Recorder(local_channel(rate=20_000), path) as recorder:
        (lock := path.with_name("run.h5.lock")).unlink()
        with pytest.raises(PermissionError, match="being written"):
            recover(path)
        eventually(lock.exists)
    assert (recorder.stop().origin.ended, list(path.parent.iterdir())) == ("stopped", [path])


@pytest.mark.posix
def test_a_limit_on_the_size_of_a_file_ends_the_run_whole(path):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    channel = local_channel()
    # The limit also binds pytest's own files, which are far smaller.
    resource.setrlimit(resource.RLIMIT_FSIZE, (3_000_000, before[1]))
    try:
        result = record(channel, path, triplets=200_000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (result.origin.ended, "ulimit -f" in result.origin.failure) == ("disk_full", True)
    assert 50_000 < result.triplets == len(columns(path)["id"])
    assert make_run(path, 200_000, run={"resume": True}).method == "exact"


def test_a_file_that_lacks_only_unwritten_space_at_its_end_is_read(path):
    result = make_run(path, 100)
    os.truncate(path, len(path.read_bytes().rstrip(b"\0")) + 16)
    assert call_json("analyze", path)["counts"] == result.to_dict()["counts"]
    assert recover(path)
    assert count_by_hand(columns(path)) == result.to_dict()["counts"]
