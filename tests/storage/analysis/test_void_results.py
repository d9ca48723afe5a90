"""A void result stays void however it is cut or saved, and a valid one stays valid."""

import json
from pathlib import Path

import pytest
from commands import call, call_json
from runs import NOISE, local_channel
from sampled import POOR, commit, joined, recording, sampled, written

from distimator.acquisition import Recorder
from distimator.core import BITS, SIDES, InputError
from distimator.estimator import Losses, Noise
from distimator.storage import Selection, analyze


def codes(result):
    return [alarm.code for alarm in result.warnings]


def stuck_in_the_middle():
    columns = sampled(9000).columns()
    for bit in BITS:
        columns[bit][5000:7000] = 0
    return columns


def drifting():
    return joined(sampled(10_000), sampled(10_000, POOR, start=10_000))


def save(name, *arguments):
    saved = call_json("analyze", *arguments)
    Path(name).write_text(json.dumps(saved))
    return saved


@pytest.mark.parametrize("kind", ["run", "table"])
@pytest.mark.parametrize(
    ("ids", "valid"),
    [
        ((6000, 6050), False),
        ((6000, 6001), False),
        ((5000, 5030), False),
        ((4000, 5040), False),
        ((6960, 8000), False),
        ((4950, 5000), True),
        ((7000, 7050), True),
    ],
)
def test_a_cut_is_void_if_it_reaches_into_a_stuck_stretch(kind, ids, valid):
    source = written("run.h5", stuck_in_the_middle()) if kind == "run" else stuck_in_the_middle()
    result = analyze(source, selection=Selection(ids=ids))
    assert (result.bound_valid, "stuck_detector" in codes(result)) == (valid, not valid)


@pytest.mark.parametrize("kind", ["run", "table"])
@pytest.mark.parametrize("cut", [{}, {"ids": (6000, None)}, {"seconds": (3000, None)}])
def test_an_alarm_names_the_id_and_the_time_whatever_the_cut(kind, cut):
    columns = drifting()
    columns["id"] += 2**63
    cut = {name: (2**63 + 6000, None) if name == "ids" else span for name, span in cut.items()}
    result = analyze(
        written("run.h5", columns) if kind == "run" else columns, selection=Selection(**cut)
    )
    (drift,) = (alarm for alarm in result.warnings if alarm.code == "drift")
    assert drift.id - 2**63 == pytest.approx(10_000, abs=500)
    assert drift.time_s == (drift.id - 2**63) / 2
    assert f"{drift.id:,}" in drift.message


def test_excluded_rows_shift_no_alarm_and_raise_no_unmatched():
    with recording("run.h5") as writer:
        writer.add_event("segment", name="", excluded=True)
        writer.add_triplets(sampled(100_000))
        writer.add_event("segment", name="scan", excluded=False)
        writer.add_triplets(sampled(3000, start=100_000))
        writer.add_triplets(sampled(3000, POOR, start=103_000))
        commit(writer, ended="stopped", losses=dict.fromkeys(SIDES, Losses(unmatched=20)))
    result = analyze("run.h5")
    assert ("unmatched" in codes(result), result.origin.excluded) == (False, 100_000)
    assert result.warnings[0].id == pytest.approx(103_000, abs=500)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (stuck_in_the_middle, ["--ids", "6000:6050"]),
        (drifting, ["--ids", "2000:", "--delta", 0.05, "--steady-over", 500]),
        (lambda: sampled(5000).columns(), ["--xx", "70,930"]),
        (lambda: sampled(5000).columns(), ["--method", "anytime", "--precision", 0.02]),
        (lambda: sampled(5000).columns(), ["--noise", "noise.json", "--target", "phi-"]),
    ],
)
def test_a_saved_result_comes_back_whole(columns, options):
    Path("noise.json").write_text(json.dumps(NOISE))
    saved = save("saved.json", written("run.h5", columns()), *options)
    assert saved["simulated"]
    assert call_json("analyze", "saved.json") == saved | {"files": ["saved.json"]}
    in_memory = analyze("saved.json").to_dict()
    assert analyze(in_memory).to_dict() == in_memory | {"files": ["dict"]}


def test_a_saved_result_takes_other_settings_as_the_run_would():
    save("saved.json", written("run.h5", sampled(5000).columns()), "--target", "psi+")
    settings = {"target": "phi+", "noise": Noise.from_dict(NOISE), "delta": 0.05}
    again, fresh = analyze("saved.json", **settings), analyze("run.h5", **settings)
    assert (again.q, again.q_low, again.warnings) == (fresh.q, fresh.q_low, fresh.warnings)


def test_a_result_saved_by_the_first_release_keeps_its_alarms_and_cuts():
    saved = {
        "status": "ok",
        "method": "exact",
        "delta": 0.01,
        "target": "phi+",
        "epsilon": 0.002,
        "counts": {"both": 2000, "z_only": 0, "x_only": 0, "neither": 0},
        "warnings": [{"code": "stuck_detector", "message": "bob_z is stuck", "triplet": 64}],
        "simulated": True,
        "ended": "triplets",
        "selection": {"ids": [5000, 7000]},
    }
    result = analyze(saved)
    assert (result.bound_valid, result.origin.simulated) == (False, True)
    assert result.origin.selection == Selection(ids=(5000, 7000))


@pytest.mark.parametrize("change", [{"tally": {}}, {"simulated": "no"}, {"losses": {"bob": 3}}])
def test_a_damaged_saved_result_is_refused(change):
    with pytest.raises(InputError, match="changed or damaged"):
        analyze(analyze(sampled(100).columns()).to_dict() | change)


@pytest.mark.parametrize("ended", ["interrupted", "precision", None])
def test_a_fixed_size_bound_needs_a_size_that_was_fixed(ended):
    written("run.h5", sampled(2000).columns(), ended=ended)
    assert analyze("run.h5").bound_valid
    for cut, valid in (
        ({}, False),
        ({"ids": (500, None)}, False),
        ({"ids": (None, 5000)}, False),
        ({"ids": (None, 2000)}, True),
        ({"seconds": (10, 500)}, True),
    ):
        result = analyze("run.h5", method="exact", selection=Selection(**cut))
        assert codes(result) == ([] if valid else ["optional_stopping"])
    save("anytime.json", "run.h5")
    save("exact.json", "run.h5", "--method", "exact")
    assert not analyze("anytime.json", method="exact").bound_valid
    assert analyze("exact.json", method="anytime").bound_valid


def test_a_finished_block_gives_the_interval_that_the_sweep_got():
    with Recorder(local_channel(rate=50_000), "run.h5", paused=True) as recorder:
        blocks = [recorder.take_block(1500, f"block {k}") for k in range(2)]
    for k, block in enumerate(blocks):
        result = analyze("run.h5", selection=Selection(segments=(f"block {k}",)))
        assert (result.method, result.warnings) == ("exact", ())
        assert (result.q_low, result.q_high) == (block.q_low, block.q_high)
    assert analyze("run.h5").method == "anytime"


def test_a_void_result_says_so_in_text_and_csv_and_predicts_no_rounds():
    written("run.h5", stuck_in_the_middle())
    text = call("analyze", "run.h5", "--rounds", 2, "--csv", "out.csv").out
    assert "Status ok" not in text
    assert "No rounds are predicted, because a detector is stuck" in text
    assert "run.h5,void," in Path("out.csv").read_text()
