"""A small share of the cuts in benchmarks/power_cuts.py, and a torn file of release 0.1.0."""

import importlib
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import ROOT, call

from distimator.storage import RunFile, recover
from distimator.storage.run_file.chunks import Chunks


@pytest.fixture(scope="module")
def power():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        return importlib.import_module("power_cuts")


@pytest.fixture(scope="module")
def watched(power, tmp_path_factory):
    return power.watch_recorder(tmp_path_factory.mktemp("watched"), rate=4000, triplets=3000)


@pytest.mark.posix
def test_a_row_is_synced_before_it_is_acknowledged(power, watched, tmp_path):
    """Of what was written by each acknowledgement, only what was synced is kept."""
    moments, truth = watched
    acknowledgements = {each.promised.get("alice", 0): each for each in reversed(moments)}
    assert len(acknowledgements) >= 3
    for moment in acknowledgements.values():
        power.cut(moment, tmp_path / "cut", np.random.default_rng(0), landed=0)
        power.check_run(tmp_path / "cut/run.h5", moment.promised, truth)


@pytest.mark.posix
def test_no_commit_is_written_before_its_rows_are_synced(power, watched, tmp_path):
    """Whatever commit the written file holds, the synced file already has its rows."""
    moments, truth = watched
    sizes = set()
    for moment in (each for each in moments if "run.h5" in each.synced_names):
        for name, landed in (("written", 1), ("synced", 0)):
            power.cut(moment, tmp_path / name, np.random.default_rng(0), landed=landed)
        synced = RunFile(tmp_path / "synced/run.h5")
        synced.checkpoint = RunFile(tmp_path / "written/run.h5").checkpoint
        sizes.add(len(synced))
        for batch in synced.batches(["id"]):
            assert np.array_equal(batch["id"], truth["triplets/id"][: len(synced)])
    assert len(sizes) >= 3


@pytest.mark.posix
def test_cuts_under_the_recorder_and_under_recovery_lose_nothing(power, watched, tmp_path):
    random = np.random.default_rng(1)
    assert len(list(power.cut_recorder(tmp_path, *watched, 40, random))) == 40
    assert len(list(power.cut_recovery(tmp_path, *watched, 20, random))) >= 20


@pytest.mark.posix
def test_a_recovered_file_is_synced_before_it_takes_the_name(power, watched, tmp_path):
    moments, _ = watched
    first = next(each for each in moments if each.promised.get("bob"))
    power.cut(first, tmp_path / "first", np.random.default_rng(0), landed=1)
    with power.Disk(tmp_path / "first").watching() as disk:
        assert recover(tmp_path / "first/run.h5")
    last = disk.moments[-1]
    assert last.synced_names["run.h5"] == last.names["run.h5"]
    for moment in disk.moments:
        assert moment.synced.get(inode := moment.names["run.h5"]) == moment.written[inode]


def test_a_torn_file_of_the_first_release_gets_an_error_and_is_left_alone(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format_1_killed.zip")) as archive:
        data = bytearray(archive.read("run.h5"))
    data[data.index(b"EAIB", 39_800) + 100] ^= 1  # its checksum fails, as when half of it is old
    (path := tmp_path / "run.h5").write_bytes(data)
    for command in ("analyze", "recover"):
        done = call(command, path)
        assert (done.code, "damaged" in done.err) == (2, True)
    assert (path.read_bytes() == data, list(tmp_path.iterdir())) == (True, [path])


def test_chunks_are_found_at_every_level_of_the_index_as_hdf5_finds_them(tmp_path):
    values = np.arange(1, 280_001, dtype="<u4")  # one to a chunk, which reaches the paged levels
    with h5py.File(tmp_path / "deep.h5", "x", libver=("v110", "v110")) as file:
        dataset = file.create_dataset("deep", (len(values),), "<u4", maxshape=(None,), chunks=(1,))
        spans = [(0, 1100), *((2**k - 30, 2**k + 30) for k in range(11, 19))]
        spans += [(132_000, 133_200), (279_000, 280_000)]
        for start, stop in spans:
            dataset[start:stop] = values[start:stop]
        address = file.id.links.get_info(b"deep").u
    with (tmp_path / "deep.h5").open("rb", buffering=0) as stream:
        for start, stop in spans:
            found = Chunks(stream, address).read(values.dtype, start, stop)
            assert np.array_equal(found, values[start:stop])
