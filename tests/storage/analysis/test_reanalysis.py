import csv
import json
import os
import shutil
import tracemalloc
from pathlib import Path

import pytest
from commands import call, call_json
from runs import NOISE, columns, count_by_hand, local_channel, make_run
from scripted import Scripted, rows

from distimator.acquisition import Recorder, record
from distimator.drivers import END_OF_DATA, CoincidenceChannel
from distimator.estimator import Noise
from distimator.storage import RunFile, analyze, analyze_many, export

WORSE = (0.7, 0.1, 0.1, 0.1)


def codes(result):
    return [warning["code"] for warning in result["warnings"]]


def test_cuts_by_id_and_time_pick_the_same_rows_as_by_hand_and_change_nothing(tmp_path):
    make_run("run.h5", rate=1e6)
    export("run.h5", "run.csv")
    before = (tmp_path / "run.h5").read_bytes()
    expected = count_by_hand(
        {name: column[1000:3500] for name, column in columns("run.h5").items()}
    )
    for file in ("run.h5", "run.csv"):
        for cut in (
            ["--ids", "1000:3500"],
            ["--seconds", "0.001:0.0035"],
            ["--ids", "1e3:", "--seconds", ":0.0035"],
        ):
            assert call_json("analyze", file, *cut)["counts"] == expected
    assert call_json("analyze", "run.h5", "--ids", "9000:")["status"] == "no_data"
    assert "has no segment 'x'" in call("analyze", "run.h5", "--segment", "x").err
    assert "must run upwards" in call("analyze", "run.h5", "--ids", "5:2").err
    assert (tmp_path / "run.h5").read_bytes() == before


def test_windows_follow_a_step():
    make_run("run.h5", 25_000, changes=[{"start": 10_000, "q": WORSE}])
    windows = call_json("analyze", "run.h5", "--window", 10_000, "--csv", "windows.csv")["windows"]
    assert [(w["first_id"], w["triplets"]) for w in windows] == [
        (0, 10_000),
        (10_000, 10_000),
        (20_000, 5000),
    ]
    for window, truth in zip(windows, (0.8, 0.7, 0.7), strict=True):
        assert window["q_low"][0] < truth < window["q_high"][0]
    with open("windows.csv") as stream:  # noqa: PTH123
        assert [float(row["q_0"]) for row in csv.DictReader(stream)] == [w["q"][0] for w in windows]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_another_method_delta_target_and_noise_can_be_applied(tmp_path, encoding):
    make_run("run.h5", 50_000, state="psi+", noise=NOISE)
    assert "wrong_target" in codes(call_json("analyze", "run.h5"))
    text = "# café\r\n" + json.dumps(NOISE, indent="\t").replace("0.01", "1e-2")
    (tmp_path / "noise.json").write_text(text, encoding=encoding)
    result = call_json(
        "analyze",
        "run.h5",
        "--target",
        "psi+",
        "--noise",
        "noise.json",
        "--method",
        "anytime",
        "--delta",
        0.05,
    )
    assert (result["method"], result["delta"], result["noise"], codes(result)) == (
        "anytime",
        0.05,
        NOISE,
        [],
    )
    assert result["q_uncorrected"][0] < result["q_low"][0] < 0.8 < result["q_high"][0]


def test_a_campaign_is_a_table_in_which_one_bad_file_does_not_stop_the_rest(tmp_path):
    make_run("a.h5", 1000)
    make_run("=b.h5", 2000, seed=2)
    (tmp_path / "bad.h5").write_text("no")
    done = call("analyze", "a.h5", "bad.h5", "=b.h5", "--pool", "--json", "--csv", "table.csv")
    result = json.loads(done.out)
    assert (done.code, [each["file"] for each in result["errors"]]) == (2, ["bad.h5"])
    assert "bad.h5" in done.err
    assert [each["triplets"] for each in result["results"]] == [1000, 2000]
    assert (result["triplets"], result["method"], result["warnings"]) == (3000, "exact", [])
    assert result["counts"]["z_only"] == sum(each["counts"]["z_only"] for each in result["results"])
    assert "\n'=b.h5," in (tmp_path / "table.csv").read_text()
    assert "=b.h5  2,000" in call("analyze", "a.h5", "=b.h5").out


@pytest.mark.parametrize(
    ("second", "why"),
    [
        (lambda: make_run("b.h5", seed=2, run={"target": "psi+"}), "different targets"),
        (lambda: shutil.copy("a.h5", "b.h5"), "the same run"),
        (lambda: make_run("b.h5", 100), "the same run"),
        (lambda: record(hardware(), "b.h5"), "one is simulated"),
    ],
)
def test_pooling_refuses_what_does_not_belong_together(second, why):
    make_run("a.h5")
    second()
    done = call("analyze", "a.h5", "b.h5", "--pool")
    assert (done.code, why in done.err) == (2, True)


def hardware():
    batch = rows(range(10), ended=END_OF_DATA)
    return CoincidenceChannel("channel", Scripted("alice", [batch]), Scripted("bob", [batch]))


def test_processes_and_a_dask_cluster_give_the_serial_result():
    if not os.environ.get("CI"):
        pytest.importorskip("distributed")
    from distributed import LocalCluster

    files = [f"{seed}.h5" for seed in range(3)]
    for seed, file in enumerate(files):
        make_run(file, 1000, seed=seed)
    files.append("missing.h5")
    Path("own.yaml").write_text('cz: {pairs: 2, alice: "CZ 0 1\\nMX 1"}')
    options = {"delta": 0.05, "define": "own.yaml", "predict": "cz"}
    serial = analyze_many(files, **options)
    assert serial[0].estimate.distilled.circuit == "cz"
    assert analyze_many(files, jobs=2, **options) == serial
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        flags = [f"--{name}={value}" for name, value in options.items()]
        done = call("analyze", *files, *flags, "--scheduler", cluster.scheduler_address, "--json")
    assert json.loads(done.out)["results"] == [each.estimate.to_dict() for each in serial[:3]]


def test_memory_does_not_grow_with_the_file():
    peaks = []
    for triplets in (2_200_000, 6_600_000):
        make_run(f"{triplets}.h5", triplets)
        tracemalloc.start()
        assert analyze(f"{triplets}.h5").triplets == triplets
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_direct_counts_catch_the_phi_minus_source_that_reads_as_phi_plus():
    make_run("run.h5", state="phi-")
    assert call_json("analyze", "run.h5")["warnings"] == []
    result = call_json("analyze", "run.h5", "--xx", "140,860", "--zz", "910,90")
    assert [(each["basis"], each["agrees"]) for each in result["direct"]] == [
        ("ZZ", True),
        ("XX", False),
    ]
    assert "--target phi-" in result["warnings"][0]["message"]
    assert call_json("analyze", "run.h5", "--xx", "140,860", "--target", "phi-")["warnings"] == []


def test_tables_of_every_kind_reach_the_estimator(tmp_path):
    counts = make_run("run.h5").to_dict()["counts"]
    table = RunFile("run.h5").to_pandas()
    table[["id", "alice_z", "alice_x"]].to_csv("alice.csv", sep=";")
    table[["bob_x", "bob_z", "id"]][::-1].to_csv("bob.csv", index=False)
    strings = table[["bob_x", "bob_z", "alice_x", "alice_z"]].astype(str).sum(axis=1)
    (tmp_path / "shots.01").write_text("\n".join(strings) + "\n")
    (tmp_path / "qiskit.json").write_text(strings.value_counts().to_json())
    (tmp_path / "counts.json").write_text(json.dumps(counts))
    order = ["--bit-order", "bob_x,bob_z,alice_x,alice_z"]
    for arguments in (
        ["bob.csv", "alice.csv"],
        ["--alice", "alice.csv", "--bob", "bob.csv"],
        ["shots.01", *order],
        ["qiskit.json", *order],
        ["counts.json"],
    ):
        result = call_json("analyze", *arguments)
        assert (result["counts"], result["method"], result["warnings"]) == (counts, "exact", [])
    assert "--bit-order" in call("analyze", "shots.01").err
    assert "only counts" in call("analyze", "counts.json", "--ids", "0:5").err
    (tmp_path / "stuck.json").write_text('{"0000": 500, "1010": 480}')
    assert "stuck_detector" in codes(call_json("analyze", "stuck.json", *order))


def test_a_replay_is_not_pooled_with_its_original_or_another_replay():
    make_run("run.h5")
    for source, out in (("run.h5", "once.h5"), ("once.h5", "twice.h5")):
        assert call("run", "--replay", source, "--speed", 0, "--out", out).code == 0
    for pair in (("run.h5", "once.h5"), ("twice.h5", "run.h5"), ("once.h5", "twice.h5")):
        assert "they are the same run" in call("analyze", *pair, "--pool").err


def test_a_saved_result_gives_the_same_result(tmp_path):
    settings = {"target": "psi-", "noise": Noise.from_dict(NOISE), "method": "anytime"}
    make_run("run.h5", run=settings, state="psi-", noise=NOISE)
    saved = call_json("analyze", "run.h5")
    (tmp_path / "saved.json").write_text(json.dumps(saved))
    for options in ((), ("--target", "psi-")):
        again = call_json("analyze", "saved.json", *options)
        for key in ("target", "method", "counts", "q", "epsilon", "warnings"):
            assert again[key] == saved[key]


def test_a_fixed_size_bound_on_a_run_that_the_data_stopped_is_void():
    make_run("run.h5", None, run={"precision": 0.05})
    assert call_json("analyze", "run.h5")["bound_valid"]
    assert call_json("analyze", "run.h5", "--method", "exact", "--ids", ":500")["bound_valid"]
    result = call_json("analyze", "run.h5", "--method", "exact")
    assert (codes(result), result["bound_valid"]) == (["optional_stopping"], False)


@pytest.mark.parametrize("order", [1, -1])
def test_an_exported_table_leaves_out_the_same_paused_rows(tmp_path, order):
    with Recorder(local_channel(rate=20_000), "run.h5", paused=True) as recorder:
        recorder.take_block(300, "block")
    export("run.h5", "run.csv")
    header, *lines = (tmp_path / "run.csv").read_text().splitlines()
    (tmp_path / "run.csv").write_text("\n".join([header, *lines[::order]]))
    assert len(lines) > analyze("run.csv").triplets == 300
    assert analyze("run.csv").counts == analyze("run.h5").counts


def test_wildcards_are_expanded_and_the_text_names_the_cuts():
    make_run("run.h5")
    text = call("analyze", "*.h5", "--ids", "9000:").out
    assert "Cuts: 9,000 ≤ id" in text
    assert "There are no trials" in text
