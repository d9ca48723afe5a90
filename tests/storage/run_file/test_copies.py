"""A run that another program has copied or repacked: it reads the same, and can be resumed."""

import errno
import gzip
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import columns, make_run

from distimator.core import InputError
from distimator.storage import RunFile, RunWriter, analyze, recover
from distimator.storage.run_file import disk

V110 = ("v110", "v110")


def unpacked(name, path):
    path.write_bytes(gzip.decompress(Path(__file__).with_name(name).read_bytes()))
    return path


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return unpacked("format_2.h5.gz", tmp_path_factory.mktemp("original") / "run.h5")


@pytest.fixture(scope="module")
def latest(tmp_path_factory):
    """A resume rebuilds any file of an earlier version, however it is laid out."""
    return unpacked("format_3.h5.gz", tmp_path_factory.mktemp("latest") / "run.h5")


@pytest.fixture(scope="module")
def expected(original):
    return everything(original)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def everything(path):
    run = RunFile(path)
    (batch,) = run.batches()
    tables = [*batch.values(), run.unmatched("alice"), run.history()]
    return [each.tobytes() for each in tables], run.events, run.header, run.progress


def copied(**options):
    def copy(original, path):
        with h5py.File(original, "r") as old, h5py.File(path, "x", **options) as new:
            for name in old:
                old.copy(name, new)
            new.attrs.update(old.attrs)

    return copy


def edited(edit):
    def copy(original, path):
        shutil.copy(original, path)
        with h5py.File(path, "r+", libver=V110) as file:
            edit(file)

    return copy


def rewritten(name, **changes):
    def rewrite(file):
        old = file.pop(name)
        options = {"chunks": old.chunks, "maxshape": old.maxshape if old.chunks else None}
        file.create_dataset(name, data=old[()], **options | changes)

    return edited(rewrite)


def moved(name):
    def move(file):
        file.move(name, "moved")
        file[name] = h5py.SoftLink("/moved")

    return edited(move)


def merge_equal_columns(file):
    del file["triplets/bob_time_ps"]
    file["triplets/bob_time_ps"] = file["triplets/alice_time_ps"]


def make_virtual(file):
    file.move("triplets/id", "source")
    layout = h5py.VirtualLayout(file["source"].shape, "<u8")
    layout[:] = h5py.VirtualSource(file["source"])
    file.create_virtual_dataset("triplets/id", layout)


def store_outside(file):
    rows, outside = file.pop("triplets/id")[:], Path(file.filename).with_name("ids.bin")
    file.create_dataset("triplets/id", data=rows, external=str(outside))


COPIES = {
    "old superblock": copied(),
    "user block": copied(libver=V110, userblock_size=512),
    "paged": copied(libver=V110, fs_strategy="page", fs_persist=True),
    "gzip": rewritten("triplets/id", compression="gzip"),
    "shuffled bits": rewritten("triplets/bob_x", shuffle=True),  # which changes no byte
    "filtered checksums": rewritten("checksums/events", fletcher32=True),
    "filtered commit": rewritten("checkpoint/1", compression="gzip"),
    "contiguous": rewritten("history", chunks=None, maxshape=None),
    "other chunks": rewritten("triplets/frame", chunks=(100,)),
    "limited": rewritten("triplets/frame", maxshape=(20_000,)),
    "big-endian": rewritten("triplets/id", dtype=">u8"),
    "wider": rewritten("triplets/bob_z", dtype="i4"),
    "short end": rewritten("ended", dtype="S8"),
    "linked dataset": moved("events"),
    "linked group": moved("unmatched"),
    "merged": edited(merge_equal_columns),
    "virtual": edited(make_virtual),
    "external": edited(store_outside),
}


def is_rebuilt_by_a_resume(path):
    before = path.stat().st_ino
    RunWriter.reopen(path).close()
    return path.stat().st_ino != before


@pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)
def test_a_copy_reads_the_same_and_is_rebuilt_once_for_a_resume(latest, path, copy):
    copy(latest, path)
    expected = everything(latest)
    assert (everything(path), recover(path)) == (expected, False)
    assert (is_rebuilt_by_a_resume(path), is_rebuilt_by_a_resume(path)) == (True, False)
    assert everything(path) == expected


@pytest.mark.parametrize("copy", [shutil.copy, copied(libver=V110)], ids=["bytes", "objects"])
def test_a_copy_that_is_laid_out_as_ours_is_resumed_in_place(latest, path, copy):
    copy(latest, path)
    assert not is_rebuilt_by_a_resume(path)


def test_what_h5repack_wrote_is_analyzed_and_rebuilt(original, expected, path):
    """HDF5 1.10.8 made it from format_2.h5: h5repack -f SHUF -f GZIP=4 format_2.h5 repacked.h5"""
    unpacked("repacked.h5.gz", path)
    assert (everything(path), analyze(path).q) == (expected, analyze(original).q)
    assert is_rebuilt_by_a_resume(path)
    assert everything(path) == expected
    with h5py.File(path, "r") as file:
        assert file["triplets/id"].compression is None
        assert file["triplets/bob_x"].dims[0].values() == [file["triplets/id"]]


def test_a_run_goes_on_in_a_copy(path):
    make_run(plain := path.with_name("plain.h5"), 600)
    copied()(plain, path)
    assert make_run(path, 900, run={"resume": True}).triplets == 900
    assert np.array_equal(columns(path)["bob_x"][:600], columns(plain)["bob_x"])


def test_a_user_block_cannot_be_kept_so_the_old_file_is(original, path, caplog):
    COPIES["user block"](original, path)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3")
    RunWriter.reopen(path).close()
    assert RunFile(path).events[-1]["left_behind"] == ["the user block"]
    assert "'the user block'; the old file is kept" in caplog.text
    assert path.with_name("run.damaged.h5").read_bytes().startswith(b"MATLAB 7.3")


def test_damage_to_a_compressed_copy_costs_only_its_chunk(original, path):
    rewritten("triplets/id", compression="gzip", chunks=(512,))(original, path)
    with h5py.File(path, "r") as file:
        at = file["triplets/id"].id.get_chunk_info(1).byte_offset
    with path.open("r+b") as stream:
        stream.seek(at + 20)
        stream.write(bytes(20))
    with pytest.raises(InputError, match="is damaged"):
        RunWriter.reopen(path)
    assert recover(path)
    assert RunFile(path).events[-1]["rows"] == {"triplets": [[512, 1024]]}


def link_outside(file):
    del file["triplets/id"]
    file["triplets/id"] = h5py.ExternalLink("other.h5", "/triplets/id")


def map_outside(file):
    layout = h5py.VirtualLayout(shape := file.pop("triplets/id").shape, "<u8")
    layout[:] = h5py.VirtualSource("other.h5", "/triplets/id", shape)
    file.create_virtual_dataset("triplets/id", layout)


def pack_with_a_plugin(file):
    shape = file.pop("triplets/id").shape
    options = {"chunks": shape, "compression": 511, "allow_unknown_filter": True}
    file.create_dataset("triplets/id", shape, "<u8", **options).id.write_direct_chunk((0,), b"?")


@pytest.mark.parametrize(
    ("edit", "cause"),
    [(link_outside, "another file"), (map_outside, "another file"), (pack_with_a_plugin, "511")],
)
def test_rows_that_are_out_of_reach_are_not_dropped_as_damaged(original, path, edit, cause):
    edited(edit)(original, path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        recover(path)
    assert (path.read_bytes() == before, list(path.parent.iterdir())) == (True, [path])


def test_a_rebuild_needs_room_for_the_rows_uncompressed(path, monkeypatch):
    unpacked("repacked.h5.gz", path)
    size = path.stat().st_size
    monkeypatch.setattr(disk, "size_limit", lambda: 2**20 + size + size // 8)
    with pytest.raises(OSError, match="ulimit") as refusal:
        RunWriter.reopen(path)
    assert refusal.value.errno == errno.EFBIG


@pytest.mark.posix  # there, another program's lock keeps nobody from reading
def test_a_copy_is_not_replaced_under_a_program_that_writes_to_it(original, path):
    copied()(original, path)  # in a format that has no mark for that
    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'r+'); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, path], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(PermissionError, match="another program has"):
            RunWriter.reopen(path)
        holder.kill()


@pytest.mark.posix
@pytest.mark.parametrize(("copy", "mode"), [(shutil.copy, "r"), (copied(), "r+")])
def test_a_file_that_this_program_holds_is_blamed_on_no_other(latest, path, copy, mode):
    copy(latest, path)
    with h5py.File(path, mode) as file:
        with pytest.raises(PermissionError, match="is open in this program"):
            RunWriter.reopen(path)
        assert file["ended"][()] == b"triplets"
