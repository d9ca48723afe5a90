"""Results that release 0.2.0 saved with `analyze --json` are taken back by every later release.

The estimator may change, so an interval need only hold the truth and overlap the saved one. Each
run was simulated with the weights Q.

    mixed     24,000 trials of double-zx+, single-y and direct, heralded and noisy; cut by --ids
    drifting  20,000 trials, with a step to AFTER_THE_STEP halfway
    beside    10,000 trials of a psi- source, with --xx, --yy and --zz
    pooled    two runs of 10,000 trials, each with its own noise settings
    paper     60 trials, too few for --method paper
    stuck     6,000 trials, in the last 300 of which Bob's z is stuck
"""

import csv
import json
from pathlib import Path

import pytest
from commands import call, call_json

FOLDER = Path(__file__).with_name("saved_0.2.0")
NAMES = ("mixed", "drifting", "beside", "pooled", "paper", "stuck")
Q = (0.85, 0.08, 0.05, 0.02)
CORRELATIONS = {"zz": 0.86, "xx": 0.80, "yy": 0.74}
AFTER_THE_STEP = (0.7, 0.1, 0.1, 0.1)
DRIFTING_MEAN = (Q[0] + AFTER_THE_STEP[0]) / 2

DATA = ("triplets", "pairs", "circuits", "counts")
SETTINGS = ("method", "asked_delta", "target", "noise", "precision", "threshold")
ORIGIN = ("run_id", "simulated", "ended", "failure", "fixed_size", "losses", "accidental_share")
CUTS = ("selection", "excluded", "ignored")


def file_of(name):
    return FOLDER / f"{name}.json"


def saved(name):
    return json.loads(file_of(name).read_text("utf-8"))


def again(name, *options):
    return call_json("analyze", file_of(name), *options)


def as_far_as(old, new):
    """Return `new` without the keys that a later release has added, at any depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: as_far_as(old[key], new[key]) for key in old if key in new}
    return new


def outcome_counts(result):
    """Return the histogram in a form that does not depend on the order of its groups."""
    counts = {}
    for group in result["histogram"]:
        for outcome, trials in group["counts"].items():
            counts[group["circuit"], group["heralds"], tuple(group["inverted"]), outcome] = trials
    return counts


def check_same_data(old, new):
    assert outcome_counts(new) == outcome_counts(old)
    facts = {key: old[key] for key in (*DATA, *SETTINGS, *ORIGIN, *CUTS)}
    assert as_far_as(facts, new) == facts


def check_interval(old, new, truth=None):
    assert new["low"] <= old["high"]
    assert old["low"] <= new["high"]
    if truth is not None:
        assert new["low"] <= truth <= new["high"]
    # An interval that says nothing would pass the checks above.
    assert new["high"] - new["low"] < 5 * (old["high"] - old["low"])


def weight(state, k):
    return {"low": state["q_low"][k], "high": state["q_high"][k]}


def check_state(old, new, truth=(None,) * 4):
    for k in range(4):
        check_interval(weight(old, k), weight(new, k), truth[k])


def claimed(result):
    return {claim["name"] for claim in result["verdict"]["claims"]}


@pytest.mark.parametrize("name", NAMES)
def test_the_data_settings_cuts_and_origin_come_back_and_void_stays_void(name):
    old, new = saved(name), again(name)
    check_same_data(old, new)
    assert new["bound_valid"] == old["bound_valid"]
    assert new["verdict"]["void"].items() >= old["verdict"]["void"].items()


@pytest.mark.parametrize("name", ["mixed", "beside", "pooled"])
def test_a_steady_state_and_its_mean_still_hold(name):
    old, new = saved(name), again(name)
    assert (new["verdict"]["status"], new["delta"]) == ("ok", old["delta"])
    check_state(old, new, Q)
    for basis, truth in CORRELATIONS.items():
        check_interval(old["correlations"][basis], new["correlations"][basis], truth)
    check_interval(old["average"], new["average"], Q[0])


def test_a_mixed_run_keeps_its_direct_trials_and_kept_pairs():
    old, new = saved("mixed"), again("mixed")
    check_state(old["measured"]["input"], new["measured"]["input"], Q)
    check_state(old["measured"]["kept"], new["measured"]["kept"])
    check_state(old["distilled"], new["distilled"])


def test_a_drifting_run_keeps_its_mean_and_the_state_since_the_change():
    old, new = saved("drifting"), again("drifting")
    assert new["verdict"]["status"] == "void"
    assert "average" in claimed(new)
    assert "state" not in claimed(new)
    check_interval(old["average"], new["average"], DRIFTING_MEAN)
    check_state(old["since_change"], new["since_change"], AFTER_THE_STEP)


def test_direct_counts_stay_beside_their_run():
    old, new = saved("beside"), again("beside")
    assert new["direct_counts"] == {"xx": [100, 900], "yy": [130, 870], "zz": [70, 930]}
    assert {each["basis"]: each["agrees"] for each in new["direct"]} == {
        each["basis"]: True for each in old["direct"]
    }
    check_state(old["measured"]["input"], new["measured"]["input"], Q)


def test_each_run_of_a_pool_keeps_its_own_calibration():
    for old, new in zip(saved("pooled")["results"], again("pooled")["results"], strict=True):
        check_same_data(old, new)
        assert new["files"] == old["files"]
        check_state(old, new, Q)


def test_a_failure_of_the_papers_method_does_not_become_the_delta_of_another():
    failed, exact = again("paper"), again("paper", "--method", "exact")
    assert (failed["q"], failed["delta"], claimed(failed)) == (None, 1, set())
    assert exact["delta"] == 0.05
    assert exact["q_low"][0] <= Q[0] <= exact["q_high"][0]


@pytest.mark.parametrize("options", [(), ("--method", "anytime"), ("--target", "phi-")])
def test_a_stuck_detector_leaves_nothing_to_quote_under_any_settings(options):
    """The detector stuck so late that the counts alone do not show it."""
    new = again("stuck", *options)
    assert (new["verdict"]["status"], claimed(new)) == ("void", set())
    assert new["verdict"]["void"]["state"] == "stuck_detector"


@pytest.mark.parametrize("name", ["mixed", "drifting"])
def test_compare_takes_them(name):
    fidelity = DRIFTING_MEAN if name == "drifting" else Q[0]
    found = call_json("compare", file_of(name), file_of("beside"))
    assert found["low"] <= Q[0] - fidelity <= found["high"]
    assert found["a"]["low"] <= fidelity <= found["a"]["high"]
    check_same_data(saved(name), found["a"]["result"])
    check_same_data(saved("beside"), found["b"]["result"])
    if name == "drifting":
        assert found["a"]["averaged"]


def test_compare_refuses_a_stuck_detector():
    refused = call("compare", file_of("stuck"), file_of("beside"))
    assert (refused.code, refused.out) == (2, "")
    assert "stuck.json" in refused.err


@pytest.mark.parametrize("name", ["drifting", "pooled"])
def test_report_takes_them(name):
    """A report takes seconds to draw, so only a void result and a valid one are tried."""
    old = saved(name)
    call_json("report", file_of(name), "--out", "report")
    with Path("report", "weights.csv").open(encoding="utf-8", newline="") as stream:
        target = next(csv.DictReader(stream))
    assert (target["source"], target["bound_valid"]) == ("SIMULATED", str(old["bound_valid"]))
    if old["bound_valid"]:
        assert float(target["q_low"]) <= Q[0] <= float(target["q_high"])


def test_report_takes_a_result_that_has_no_state():
    written = call_json("report", file_of("paper"), "--out", "report")
    page = Path(written["page"]).read_text("utf-8")
    assert "paper.json" in page
    assert "IMPORTED" not in page
