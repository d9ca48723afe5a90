import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import call, call_json, eventually
from runs import columns, count_by_hand, local_channel, make_run, same_columns
from scripted import Scripted, rows

from distimator.acquisition import Recorder, record
from distimator.drivers import END_OF_DATA, CoincidenceChannel
from distimator.storage import RunFile, analyze, export, recover

HUGE_IDS = [2**63 - 1, 2**63 + 1, 2**64 - 3]
HUGE_TIMES = [2**63 - 7, 2**63 - 5, 2**63 - 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_a_closed_file_has_the_promised_columns_for_plain_h5py_and_xarray(path):
    make_run(path, 100)
    with h5py.File(path, "r") as file:
        assert (file.attrs["format_version"], file.attrs["simulated"], file["ended"][()]) == (
            3,
            True,
            b"triplets",
        )
        assert {name: str(column.dtype) for name, column in file["triplets"].items()} == {
            "id": "uint64",
            **dict.fromkeys(["alice_z", "alice_x", "bob_z", "bob_x", "frame"], "uint8"),
            **dict.fromkeys(["circuit", "alice_kept", "bob_kept"], "uint8"),
            **dict.fromkeys(["alice_time_ps", "bob_time_ps"], "int64"),
        }
        assert analyze(path).triplets == 100  # while the user has it open
    with xr.open_dataset(path, group="triplets", engine="h5netcdf", phony_dims="access") as dataset:
        assert dict(dataset.sizes) == {"id": 100}
    assert [each.name for each in path.parent.iterdir()] == ["run.h5"]


def test_a_file_with_only_the_public_columns_is_read(path):
    make_run(path.with_name("ours.h5"))
    table = columns(path.with_name("ours.h5"))
    with h5py.File(path, "x") as file:
        file.attrs["format_version"] = 1
        file.create_group("triplets").update(table)
    assert call_json("analyze", path)["counts"] == count_by_hand(table)


def edited(path, edit):
    with h5py.File(path, "r+") as file:
        edit(file)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (Path.unlink, "there is no file"),
        (lambda path: path.write_text("hello"), "not a distimator run file"),
        (lambda path: path.write_bytes(b""), "not a distimator run file"),
        (lambda path: h5py.File(path, "w").close(), "HDF5 file, but not a distimator run file"),
        (lambda path: path.write_bytes(path.read_bytes()[:300_000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:1000]), "damaged"),
        (lambda path: edited(path, lambda f: f.attrs.modify("format_version", 4)), "version 4"),
        (lambda path: edited(path, lambda f: f["triplets/bob_x"].resize((7,))), "damaged"),
        (lambda path: edited(path, lambda f: f["triplets"].pop("frame")), "damaged"),
        (
            lambda path: edited(path, lambda f: f["triplets/bob_x"].__setitem__(3, 2)),
            "rows 0 to 99 of /triplets/bob_x",
        ),
    ],
)
def test_a_bad_file_gets_a_short_error_that_names_it_and_the_cause(path, spoil, cause):
    make_run(path, 100)
    spoil(path)
    done = call("analyze", path, "--json")
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert cause in done.err
    assert "run.h5" in done.err


def test_no_data_gives_a_status_and_no_nan(path):
    make_run(path, 0)
    result = call_json("analyze", path)
    assert (result["status"], result["q"], result["epsilon"]) == ("no_data", None, 1)
    assert len(RunFile(path).to_xarray().id) == 0
    for suffix in (".csv", ".nc", ".json"):
        export(path, path.with_suffix(suffix))
    assert call_json("analyze", path.with_suffix(".csv"))["status"] == "no_data"


def test_recovery_trims_what_was_not_committed_and_keeps_what_a_lab_added(path):
    make_run(path, 700)
    whole = columns(path)

    def add(file):
        file["triplets/id"].resize((1200,))
        file["lab"], file["triplets/temperature"] = [1, 2], [3]

    edited(path, add)
    assert (recover(path), recover(path)) == (True, False)
    assert same_columns(columns(path), whole | {"temperature": [3]})
    with h5py.File(path) as file:
        assert list(file["lab"]) == [1, 2]


def test_the_checksums_are_as_the_manual_defines_them(path):
    make_run(path, 300)
    with h5py.File(path) as file:
        data, (full,) = file["triplets/id"][:].tobytes(), file["checksums/triplets/id"][:].tolist()
    tail = RunFile(path).checkpoint.tails["triplets/id"]
    for block, stored in ((data[:2048], full), (data[2048:], tail)):
        words = enumerate(np.frombuffer(block, "<u4").tolist(), start=1)
        assert (1 + sum(word * 0x9E3779B97F4A7C15**k for k, word in words)) % 2**64 == stored


def test_a_misspelt_column_is_named_at_once(path):
    make_run(path, 10)
    with pytest.raises(ValueError, match=r"no column 'alice_Z'; it has id, alice_z"):
        RunFile(path).batches(["alice_Z"])


def test_python_exits_cleanly_with_a_read_half_done(path):
    make_run(path, 10)
    script = (
        "import sys; from distimator.storage import RunFile;"
        "sys.kept = RunFile(sys.argv[1]).batches(); next(sys.kept)"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_a_file_still_being_written_can_be_read_but_not_recovered(path):
    with Recorder(local_channel(rate=20_000), path):
        first = eventually(lambda: analyze(path).triplets)
        eventually(lambda: analyze(path).triplets > first)
        assert (analyze(path).method, analyze(path).origin.ended) == ("anytime", None)
        with pytest.raises(PermissionError, match="being written"):
            recover(path)


def test_history_comes_in_a_bounded_number_of_stable_points(path):
    with Recorder(local_channel(rate=2000), path, paused=True) as recorder:
        for block in range(9):
            recorder.take_block(10, str(block))
    run = RunFile(path)
    assert len(run.history()) == 9
    assert run.history(points=3).tolist() == run.history()[3::4].tolist()


def test_large_integers_are_exact_in_every_format(path):
    batch = rows(HUGE_IDS, time_ps=HUGE_TIMES, z=[0, 1, 0], ended=END_OF_DATA)
    record(
        CoincidenceChannel("channel", Scripted("alice", [batch]), Scripted("bob", [batch])), path
    )
    for suffix in (".csv", ".nc", ".json"):
        assert call("export", path, "--out", path.with_suffix(suffix)).code == 0
    with xr.open_dataset(path.with_suffix(".nc"), engine="h5netcdf") as netcdf:
        tables = [
            columns(path),
            RunFile(path).to_pandas(),
            RunFile(path).to_xarray(),
            pd.read_csv(path.with_suffix(".csv")),
            json.loads(path.with_suffix(".json").read_text())["triplets"],
            netcdf.load(),
        ]
    for table in tables:
        assert np.array(table["id"], object).tolist() == HUGE_IDS
        assert np.array(table["bob_time_ps"], object).tolist() == HUGE_TIMES


def test_exports_keep_metadata_and_text_stays_text(path):
    channel, name = local_channel(rate=1e5, heralds=["phi+", "psi-"]), '=cmd|"x";@SUM(1),é'
    channel.metadata["deep"] = {
        "a": [None, {"µ": np.int64(2**62)}],
        "big": "x" * 200_000,
        "nan": np.nan,
    }
    with Recorder(channel, path, paused=True) as recorder:
        recorder.take_block(500, name)
    for suffix in (".csv", ".nc", ".json"):
        export(path, path.with_suffix(suffix))
    table = pd.read_csv(path.with_suffix(".csv"))
    assert set(table.segment[table.excluded == 0]) == {"'=cmd|\"x\";'@SUM(1),é"}
    exported = json.loads(path.with_suffix(".json").read_text(), parse_constant=pytest.fail)
    assert exported["result"]["triplets"] == 500
    with xr.open_dataset(path.with_suffix(".nc"), engine="h5netcdf") as netcdf:
        for station in (exported["station"], json.loads(netcdf.attrs["station"])):
            deep = station["instruments"][channel.name]["metadata"]["deep"]
            assert (deep["a"], len(deep["big"])) == ([None, {"µ": 2**62}], 200_000)
    assert call("export", path).code == 2  # the CSV exists


def test_an_exported_table_gives_the_same_estimate(path):
    result = make_run(path, heralds=["phi+", "phi-", "psi+", "psi-"])
    assert call("export", path, "--format", "csv").code == 0
    assert analyze(path.with_suffix(".csv")).q == result.q
