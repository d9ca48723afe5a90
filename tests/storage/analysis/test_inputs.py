"""What ``analyze`` takes: data in memory, foreign files, other circuits and direct counts."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from commands import call, call_json
from runs import UNEQUAL, count_by_hand, make_run
from sampled import sampled, written

from distimator.core import BITS, InputError
from distimator.monitor import write_report
from distimator.storage import (
    RunFile,
    Timeline,
    analyze,
    analyze_many,
    analyze_windows,
    compare,
    export,
    read_triplets,
)

BY_NAME = {name: column for name, column in sampled(500).columns().items() if name in BITS}
COUNTS = count_by_hand(BY_NAME)


def qcodes_dataset():
    from qcodes.dataset import Measurement, initialise_or_create_database_at, new_experiment

    initialise_or_create_database_at("lab.db")
    measurement = Measurement(exp=new_experiment("link", "none"))
    measurement.register_custom_parameter("shot", paramtype="array")
    for bit in BITS:
        measurement.register_custom_parameter(bit, setpoints=("shot",), paramtype="array")
    with measurement.run() as saver:
        saver.add_result(("shot", np.arange(500)), *BY_NAME.items())
    return saver.dataset


def foreign_hdf5():
    with h5py.File("shots.h5", "w") as file:
        for bit, column in BY_NAME.items():
            file[f"results/{bit}"] = column
    return "shots.h5"


def netcdf():
    pd.DataFrame(BY_NAME).to_xarray().to_netcdf("shots.nc", engine="h5netcdf")
    return Path("shots.nc")


@pytest.mark.parametrize(
    "make",
    [
        lambda: pd.DataFrame(BY_NAME).sort_index(axis=1),
        lambda: BY_NAME,
        lambda: COUNTS,
        lambda: RunFile(written("run.h5", sampled(500).columns())),
        qcodes_dataset,
        foreign_hdf5,
        netcdf,
    ],
)
def test_data_in_any_form_give_the_same_counts(make):
    assert analyze(make()).to_dict()["counts"] == COUNTS


def test_columns_are_mapped_by_name_and_what_is_left_out_reaches_the_result():
    table = pd.DataFrame(BY_NAME).rename(columns={"alice_z": "ch1"}).assign(valid=1, fridge="cold")
    table.loc[3, "valid"] = 0
    table.to_csv("table.csv", index=False)
    result = call_json("analyze", "table.csv", "--columns", "alice_z=ch1")
    assert (
        result["counts"] == COUNTS == analyze(table, columns={"alice_z": "ch1"}).to_dict()["counts"]
    )
    assert [each["code"] for each in result["warnings"]] == ["ignored_data"]
    assert any("fridge" in each for each in result["ignored"])


@pytest.mark.parametrize(
    "function",
    [
        analyze,
        read_triplets,
        write_report,
        Timeline,
        lambda source, **options: analyze_windows(source, 100, **options),
        lambda source, **options: analyze_many([source], **options),
        lambda source, **options: compare(source, source, **options),
    ],
)
def test_a_misspelt_keyword_or_a_wrong_value_raises_at_once(function):
    with pytest.raises(TypeError, match="'detla'; did you mean 'delta'"):
        function("missing.h5", detla=1e-6)
    for wrong in ({"delta": 99}, {"steady_over": 0}, {"circuit": "triple"}):
        with pytest.raises(InputError):
            function("missing.h5", **wrong)


def test_a_table_that_names_no_circuit_takes_the_one_given():
    Path("counts.csv").write_text("alice_z,bob_z,count\n0,0,3400\n1,1,3400\n0,1,1600\n1,0,1600\n")
    result = call_json("analyze", "counts.csv", "--circuit", "single-y")
    assert (result["circuits"], result["pairs"], result["q"]) == (
        {"single-y": 10_000},
        20_000,
        None,
    )
    assert result["correlations"]["yy"]["value"] == pytest.approx(0.6, abs=1e-4)


def test_a_run_file_takes_a_circuit_only_if_it_names_none():
    with h5py.File("old.h5", "w") as file:
        file.attrs["format_version"] = 1
        for name, column in sampled(500).columns().items():
            if name not in ("circuit", "alice_kept", "bob_kept"):
                file[f"triplets/{name}"] = column
    assert analyze("old.h5", circuit="double-xz").circuits == {"double-xz": 500}
    written("new.h5", sampled(500).columns())
    assert analyze("new.h5", circuit="double-zx").circuits == {"double-zx": 500}
    assert "has trials of double-zx" in call("analyze", "new.h5", "--circuit", "single-y").err


def test_a_mixed_run_is_the_same_live_offline_exported_saved_and_in_windows():
    mix = "double-zx+:3,single:2,direct:1"
    live = make_run("run.h5", 6000, circuits=mix)
    export("run.h5", "run.csv")
    assert len(live.circuits) == 9
    assert live.measured.input.q_low[0] < UNEQUAL[0] < live.measured.input.q_high[0]
    assert analyze(live.origin.files[0]) == live
    for again in (analyze("run.csv", circuits=mix), analyze(live.to_dict())):
        assert (again.q_low, again.measured, again.average) == (
            live.q_low,
            live.measured,
            live.average,
        )
    first, second = (each.estimate.histogram for each in analyze_windows("run.h5", 3000))
    assert first + second == live.histogram


def test_direct_counts_alone_give_a_state_and_can_be_saved():
    counts = ["--xx", "9300,700", "--yy", "700,9300", "--zz", "9000,1000"]
    result = call_json("analyze", *counts)
    assert result["q"] == pytest.approx([0.88, 0.02, 0.05, 0.05], abs=1e-4)
    assert (result["status"], result["pairs"], result["files"]) == ("ok", 30_000, [])
    assert analyze(result).to_dict() == result | {"files": ["dict"]}
    assert "0.8800" in call("analyze", *counts).out
    assert call("analyze").code == call("analyze", "--xx", "0,0").code == 2


def test_direct_counts_beside_a_run_are_measured_and_void_what_they_contradict():
    written("run.h5", sampled(20_000, (0.7, 0.1, 0.1, 0.1)).columns())
    alone = analyze("run.h5")
    result = analyze("run.h5", xx=(9300, 700), yy=(700, 9300), zz=(9000, 1000))
    assert result.measured.input.q[0] == pytest.approx(0.88, abs=1e-4)
    assert [alarm.code for alarm in result.warnings] == ["direct_mismatch"]
    assert (result.q, result.bound_valid, alone.bound_valid) == (alone.q, False, True)


def test_the_window_of_the_mean_and_the_precision_come_from_the_run_unless_given():
    written("run.h5", sampled(20_000).columns(), ended="stopped", steady_over=500, precision=0.01)
    stored = call_json("analyze", "run.h5")
    given = call_json("analyze", "run.h5", "--steady-over", 2000, "--precision", 0.1)
    assert (stored["average"]["window"], given["average"]["window"]) == (500, 2000)
    assert stored["epsilon"] < given["epsilon"]
