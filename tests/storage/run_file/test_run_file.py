import json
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

VERSION_1 = Path(__file__).with_name("format_1.h5")
HUGE_IDS = [2**63 - 1, 2**63 + 1, 2**64 - 3]
HUGE_TIMES = [2**63 - 7, 2**63 - 5, 2**63 - 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def test_a_closed_file_has_the_promised_columns_for_plain_h5py_and_xarray(path):
    make_run(path, 100)
    with h5py.File(path, "r") as file:
        assert (file.attrs["format_version"], file.attrs["simulated"], file["ended"][()]) == (
            1,
            True,
            b"triplets",
        )
        assert {name: str(column.dtype) for name, column in file["triplets"].items()} == {
            "id": "uint64",
            **dict.fromkeys(["alice_z", "alice_x", "bob_z", "bob_x", "frame"], "uint8"),
            **dict.fromkeys(["alice_time_ps", "bob_time_ps"], "int64"),
        }
        assert analyze(path).triplets == 100  # while the user has it open
    with xr.open_dataset(path, group="triplets", engine="h5netcdf", phony_dims="access") as dataset:
        assert dict(dataset.sizes) == {"id": 100}
    assert [each.name for each in path.parent.iterdir()] == ["run.h5"]


def test_a_version_1_file_opens_whole():
    run, result = RunFile(VERSION_1), analyze(VERSION_1)
    table = run.to_pandas()
    assert (len(table), table.id.sum()) == (900, 413_932)
    assert all((table[name] == column).all() for name, column in columns(VERSION_1).items())
    assert (run.target, run.delta, run.header.simulated) == ("psi+", 0.05, True)
    assert run.noise.to_dict() == {"bob": {"readout_z": [0.95, 0.995]}}
    assert result.counts.cells == (277, 94, 85, 44)
    assert result.counts == run.progress.tally.estimate().counts
    assert result.q[0] == pytest.approx(0.77057, abs=1e-5)
    bob = run.progress.losses["bob"]
    assert (bob.unmatched, bob.duplicate) == (22, 20)
    assert [len(run.unmatched(side)) for side in ("alice", "bob")] == [0, 42]
    assert [(each.name, each.stop, each.excluded) for each in run.segments] == [
        ("(paused)", 1, True),
        ("(stale)", 2, True),
        ("first", 502, False),
        ("(paused)", 900, True),
    ]
    kinds = ["note", "start", "segment", "segment", "segment", "alarm", "segment", "end"]
    assert [event["kind"] for event in run.events] == kinds
    assert run.events[0]["text"] == "µ-metal on"
    assert len(run.history()) == 1
    assert run.header.versions
    assert run.header.station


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
        (lambda path: edited(path, lambda f: f.attrs.modify("format_version", 2)), "version 2"),
        (lambda path: edited(path, lambda f: f["triplets/bob_x"].resize((7,))), "damaged"),
        (lambda path: edited(path, lambda f: f["triplets"].pop("frame")), "damaged"),
        (
            lambda path: edited(path, lambda f: f["triplets/bob_x"].__setitem__(3, 2)),
            "bob_x must lie",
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


def test_a_torn_checkpoint_falls_back_to_the_one_before_and_recovery_trims_the_rest(path):
    with Recorder(local_channel(rate=20_000), path) as recorder:
        eventually(lambda: recorder.progress.stored)
    whole, number = columns(path), RunFile(path).checkpoint.number

    def tear(file):
        file[f"checkpoint/{number % 2}"][40:50] = 0
        file["triplets/id"].resize((len(whole["id"]) + 500,))
        file["lab"] = [1, 2]

    edited(path, tear)
    kept = len(RunFile(path))
    assert (RunFile(path).checkpoint.number, kept > 0) == (number - 1, True)
    assert (recover(path), recover(path)) == (True, False)
    assert same_columns(columns(path), {name: column[:kept] for name, column in whole.items()})
    with h5py.File(path) as file:
        assert (file["ended"][()], list(file["lab"])) == (b"crashed", [1, 2])


def test_a_file_still_being_written_can_be_read_but_not_recovered(path):
    with Recorder(local_channel(rate=20_000), path):
        first = eventually(lambda: analyze(path).triplets)
        eventually(lambda: analyze(path).triplets > first)
        assert (analyze(path).method, analyze(path).origin.ended) == ("anytime", None)
        with pytest.raises(PermissionError, match="being written"):
            recover(path)


def test_history_comes_in_a_bounded_number_of_stable_points(path):
    with Recorder(local_channel(rate=1e5), path, paused=True) as recorder:
        for block in range(21):
            recorder.take_block(10, str(block))
    run = RunFile(path)
    assert len(run.history()) == 21
    assert run.history(points=5).tolist() == run.history()[3::4].tolist()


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
