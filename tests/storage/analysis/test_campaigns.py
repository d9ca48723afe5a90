"""Pooling and comparing runs."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from commands import call, call_json
from sampled import GOOD, POOR, commit, joined, recording, sampled, written

from distimator.core import InputError
from distimator.estimator import Noise
from distimator.storage import Selection, analyze, analyze_many, compare, pool
from distimator.storage.analysis import campaign


def calibrated(name, error, start):
    noise = {side: {"cnot_depolarizing": error} for side in ("alice", "bob")}
    columns = sampled(30_000, start=start, noise=Noise.from_dict(noise)).columns()
    return written(name, columns, noise=noise)


def test_runs_are_pooled_each_with_its_own_calibration():
    result = call_json(
        "analyze", calibrated("a.h5", 0.01, 0), calibrated("b.h5", 0.08, 1), "--pool"
    )
    assert (result["bound_valid"], result["triplets"], result["noise"]) == (True, 60_000, None)
    assert result["q_low"][0] < GOOD[0] < result["q_high"][0]
    assert result["epsilon"] < max(each["epsilon"] for each in result["results"])
    Path("pooled.json").write_text(json.dumps(result))
    again = call_json("analyze", "pooled.json")
    assert (again["q_low"], again["average"]) == (result["q_low"], result["average"])


def test_runs_that_differ_are_pooled_into_a_mean_fidelity():
    written("a.h5", sampled(30_000).columns())
    written("b.h5", sampled(10_000, POOR, start=1).columns())
    result = call_json("analyze", "a.h5", "b.h5", "--pool")
    assert ([each["code"] for each in result["warnings"]], result["bound_valid"]) == (
        ["runs_disagree"],
        False,
    )
    mean = result["average"]
    assert 0.78 < mean["low"] < (3 * GOOD[0] + POOR[0]) / 4 < mean["high"] < 0.86
    assert "Mean fidelity" in call("analyze", "a.h5", "b.h5", "--pool").out


def test_one_stuck_run_voids_the_pool_and_is_named():
    columns = sampled(2000, start=1).columns()
    columns["bob_z"][1900:] = 1
    result = pool(
        [analyze(sampled(2000).columns()), analyze(written("b.h5", columns, simulated=False))]
    )
    assert not result.bound_valid
    assert any(a.code == "stuck_detector" and "In b.h5" in a.message for a in result.warnings)


def test_small_tables_pool_under_the_papers_method():
    for name, both in (("a.csv", 7), ("b.csv", 8)):
        Path(name).write_text(f"both,z_only,x_only,neither\n{both},1,1,1\n")
    result = call_json("analyze", "a.csv", "b.csv", "--pool", "--method", "paper")
    assert (result["triplets"], result["status"]) == (21, "inconclusive")


def test_a_run_is_not_pooled_with_its_saved_result():
    result = analyze(written("a.h5", sampled(100).columns()))
    with pytest.raises(InputError, match="the same run"):
        pool([result, analyze(result.to_dict())])


def test_windows_gets_no_more_processes_than_it_can_wait_for(monkeypatch):
    def executor(jobs, _):
        if jobs > 61:
            raise ValueError("max_workers must be <= 61")
        monkeypatch.undo()
        return ThreadPoolExecutor(1)

    monkeypatch.setattr(campaign, "ProcessPoolExecutor", executor)
    monkeypatch.setattr(sys, "platform", "win32")
    assert len(analyze_many([f"missing-{k}.h5" for k in range(64)], jobs=64)) == 64


def test_compare_bounds_the_difference_with_half_of_delta_on_each_side():
    written("a.h5", sampled(20_000, POOR).columns())
    written("b.h5", sampled(20_000, start=1).columns())
    found = call_json("compare", "a.h5", "b.h5")
    assert 0 < found["low"] < GOOD[0] - POOR[0] < found["high"]
    a, b = (analyze(name, delta=0.005) for name in ("a.h5", "b.h5"))
    assert found["difference"] == pytest.approx(b.q[0] - a.q[0])
    assert (found["low"], found["high"]) == pytest.approx(
        (b.q_low[0] - a.q_high[0], b.q_high[0] - a.q_low[0])
    )
    assert compare(analyze("a.h5"), "b.h5").low == found["low"]
    assert "b.h5" in call("compare", "a.h5", "b.h5").out


def test_compare_takes_segments_in_either_form():
    with recording("run.h5") as writer:
        for name, q, start in (("12:00", POOR, 0), ("after", GOOD, 5000)):
            writer.add_event("segment", name=name, excluded=False)
            writer.add_triplets(sampled(5000, q, start=start))
        commit(writer, ended="stopped")
    cuts = Selection(segments=("12:00",)), Selection(segments=("after",))
    expected = compare("run.h5", "run.h5", selections=cuts)
    assert 0 < expected.low < GOOD[0] - POOR[0] < expected.high
    for arguments in (
        ["run.h5:12:00", "run.h5:after"],
        ["run.h5", "--segment", "12:00", "--segment", "after"],
        ["run.h5", "run.h5", "--ids", ":5000", "--ids", "5000:"],
    ):
        assert call_json("compare", *arguments)["low"] == expected.low
    assert "the same data" in call("compare", "run.h5").err
    assert "no segment 'x'" in call("compare", "run.h5:x", "run.h5").err


def test_compare_uses_the_mean_of_a_drifting_side_and_refuses_a_void_one():
    drifting = joined(sampled(20_000), sampled(20_000, POOR, start=20_000))
    steady = sampled(20_000, start=1).columns()
    found = compare(drifting, steady)
    assert found.averaged == (True, False)
    assert 0 < found.low < (GOOD[0] - POOR[0]) / 2 < found.high
    steady["alice_x"][10_000:] = 0
    with pytest.raises(InputError, match="a detector is stuck"):
        compare(drifting, steady)
