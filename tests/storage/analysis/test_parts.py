"""Windows, cuts and segments: what they inherit from their run, and what they do not."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from any_circuit import DIRECT, werner
from commands import call, call_json
from sampled import commit, recording
from scenarios import PHI_MINUS, drawn, with_direct

from distimator.core import InputError
from distimator.estimator import Noise, OnlineEstimator, Triplets, circuit_number, verdict
from distimator.monitor.page.follower import Follower
from distimator.storage import Selection, analyze, analyze_windows, pool

N = 23_000
AT = np.arange(N)


def run_file(trials, segments=None, path="run.h5"):
    """Write trials as a recorder would, in equal segments of these names."""
    ids, online = np.arange(len(trials.fidelity)), OnlineEstimator()
    columns = trials.rows | {
        "id": ids.astype(np.uint64),
        "frame": np.zeros(len(ids), np.uint8),
        "circuit": np.array([circuit_number(name) for name in trials.rows["circuit"]], np.uint8),
        **dict.fromkeys(("alice_time_ps", "bob_time_ps"), (ids + 1) * 10**9),
    }
    triplets, names = Triplets(**columns), segments or [""]
    online.update(**triplets.bits())
    with recording(path) as writer:
        for name, rows in zip(names, np.array_split(ids, len(names)), strict=True):
            writer.add_event("segment", name=name, excluded=False)
            writer.add_triplets(triplets[rows])
        commit(writer, ended="triplets", fixed_size=True, tally=online.tally())
    return path


def page_windows(path):
    follower = Follower(path)
    while not (curves := follower.plot().curves).complete:
        pass
    return curves.windows


def report_windows(path, *arguments):
    call_json("report", path, "--out", "report", *arguments)
    with Path("report/fidelity-time.csv").open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def wrong_claims(result, truth):
    claims = [each for each in verdict(result).claims if each.name != "distilled"]
    return [each for each in claims if not each.low <= truth <= each.high]


@pytest.mark.parametrize("share", [AT < 3000, 0.005], ids=["a block first", "a few at random"])
def test_no_part_assumes_a_sign_that_its_run_has_disproved(share):
    rng = np.random.default_rng(0)
    trials = drawn(rng, [PHI_MINUS], 0, with_direct(rng, N, share))
    path, late = run_file(trials), Selection(ids=(20_000, 20_200))
    assert (analyze(path).bound_valid, wrong_claims(analyze(path), 0.04)) == (True, [])
    parts = [each.estimate for each in analyze_windows(path, 1500)]
    parts += [analyze(source, selection=late) for source in (path, trials.rows)]
    parts.append(analyze(json.loads(json.dumps(parts[-1].to_dict()))))
    assert [wrong_claims(each, 0.04) for each in parts] == [[]] * len(parts)
    assert verdict(parts[-1]).void["state"].code == "wrong_target"
    assert not any(each.fidelity.low > 0.04 for each in page_windows(path) if each.fidelity)


def test_a_cut_that_shows_its_own_sign_leaves_a_wrong_target_behind():
    trials = drawn(
        np.random.default_rng(0),
        [np.roll(werner(0.9), 2), werner(0.9)],
        AT >= 5000,
        ["double-zx"] * N,
    )
    assert verdict(analyze(trials.rows)).void["state"].code == "wrong_target"
    assert analyze(trials.rows, selection=Selection(ids=(5000, None))).warnings == ()


@pytest.mark.parametrize(
    ("share", "conditions"), [(0.1, None), (AT >= 20_000, ("direct_differs",))]
)
def test_a_cut_inherits_a_contradiction_and_is_void_if_no_change_can_explain_it(share, conditions):
    rng, states = np.random.default_rng(0), [(*werner(0.95), k * np.pi / 4) for k in range(8)]
    trials = drawn(rng, states, rng.integers(8, size=N), with_direct(rng, N, share))
    state = verdict(analyze(trials.rows, selection=Selection(ids=(0, 300)))).claim("state")
    assert (state and state.conditions) == conditions


def test_parts_after_a_fade_carry_the_doubt_about_their_signs():
    states = [(*werner(0.95), k * np.pi / 4) for k in range(5)]
    trials = drawn(np.random.default_rng(0), states, np.minimum(AT // 2048, 4), ["double-zx"] * N)
    *_, last = analyze_windows(trials.rows, 4600)
    for claim in (verdict(last.estimate).lead, verdict(analyze(trials.rows)).claim("since_change")):
        assert (claim.low > 0.9, claim.conditions) == (True, ("sign_may_have_turned",))


def test_the_doubt_about_signs_outlasts_a_cut_of_a_cut_and_other_settings():
    states = [(*werner(0.95), k * np.pi / 4) for k in range(5)]
    rows = drawn(
        np.random.default_rng(0), states, np.minimum(AT // 2048, 4), ["double-zx"] * N
    ).rows
    *_, last = analyze_windows(rows, 4000, selection=Selection(ids=(15_000, None)))
    again = analyze(analyze(rows).to_dict(), noise=Noise(alice={"readout_z": [0.999, 0.999]}))
    for claim in (verdict(last.estimate).lead, verdict(again).claim("since_change")):
        assert claim.conditions == ("sign_may_have_turned",)


def test_a_cut_of_a_source_too_fast_to_follow_doubts_its_signs():
    states = [(*werner(0.95), k * np.pi / 6) for k in range(12)]
    rows = drawn(np.random.default_rng(0), states, AT // 250 % 12, ["double-zx"] * N).rows
    lead = verdict(analyze(rows, selection=Selection(ids=(1500, 1750)))).lead
    assert (lead.low > 0.8, lead.conditions) == (True, ("sign_may_have_turned",))


def test_direct_counts_that_a_change_may_explain_are_a_condition_on_every_part():
    trials = drawn(
        np.random.default_rng(0), [werner(0.97), werner(0.88)], AT >= 8000, ["double-zx"] * N
    )
    path = run_file(trials)
    since = verdict(analyze(path, xx=(500, 500))).claim("since_change")
    assert since.conditions == ("direct_differs",)
    rows = report_windows(path, "--xx", "500,500")
    assert {row["conditions"] for row in rows if row["bound_valid"] == "True"} == {"direct_differs"}


def test_kept_pairs_that_a_change_may_explain_are_a_condition_on_a_parts_prediction():
    rng, states = np.random.default_rng(0), [werner(f) for f in np.linspace(0.97, 0.8, 23)]
    circuits = rng.choice(
        ["double-zx", *(f"double-zx+{basis}" for basis in "zxy")], N, p=[0.97, *[0.01] * 3]
    )
    rows = drawn(rng, states, AT // 1000, circuits).rows
    rows["alice_kept"] = rows["alice_kept"] ^ ((rng.random(N) < 0.3) & (circuits != "double-zx"))
    judged = verdict(analyze(rows, selection=Selection(ids=(0, 500))))
    assert judged.claim("state").conditions == ()
    assert judged.claim("distilled").conditions == ("kept_differs",)


def test_a_part_too_short_to_find_a_step_takes_it_from_the_whole():
    at = np.arange(1500)
    trials = drawn(
        np.random.default_rng(0), [werner(0.98), werner(0.5)], at >= 875, ["double-zx"] * len(at)
    )
    windows = [each.estimate.bound_valid for each in analyze_windows(trials.rows, 250)]
    assert windows == [True, True, True, False, True, True]
    for source in (trials.rows, run_file(trials)):
        cuts = [analyze(source, selection=Selection(ids=(k, k + 250))) for k in (500, 750)]
        assert [each.bound_valid for each in cuts] == [True, False]


@pytest.mark.parametrize(("points", "size"), [(8, 3000), (32, 600)])
def test_the_points_of_a_sweep_do_not_inherit_what_only_pooling_them_caused(points, size):
    rng = np.random.default_rng(0)
    states = [(0.88, 0.02, 0.05, 0.05, np.radians(-135 + 135 * k)) for k in range(points)]
    circuits = with_direct(rng, points * size, 0.2)
    trials = drawn(rng, states, np.arange(points * size) // size, circuits)
    path = run_file(trials, [f"block {k}" for k in range(points)])
    assert not analyze(path).bound_valid
    windows = page_windows(path)
    assert len(windows) >= points
    for each in windows:
        assert each.fidelity.low <= trials.fidelity[each.stretch.start] <= each.fidelity.high
    block = analyze(path, selection=Selection(segments=("block 5",)))
    assert (block.bound_valid, verdict(block).conditions) == (True, ())


def test_every_view_voids_the_window_that_holds_a_step_and_no_other():
    states, at = [(0.95, 0.02, 0.02, 0.01), (0.65, 0.15, 0.1, 0.1)], np.arange(40_000)
    path = run_file(drawn(np.random.default_rng(0), states, at >= 21_000, ["double-zx"] * len(at)))
    analyzed = [each.estimate for each in analyze_windows(path, 2000)]
    assert [k for k, each in enumerate(analyzed) if not each.bound_valid] == [10]
    reported = report_windows(path, "--xx", "9400,600")
    assert [(float(row["fidelity_low"]), row["bound_valid"]) for row in reported] == [
        (each.q_low[0], str(each.bound_valid)) for each in analyzed
    ]
    page = Path("report/report.html").read_text("utf-8")
    assert "1 of them, because the source changed" in page
    assert ('data-label="predicted" class="void"' in page, "Assumed positive" in page) == (
        True,
        False,
    )
    (void,) = [each.stretch for each in page_windows(path) if each.void]
    assert void.start < 21_000 < void.stop


def test_disjoint_segments_of_one_file_pool_and_overlapping_cuts_do_not():
    rng = np.random.default_rng(0)
    path = run_file(drawn(rng, [werner(0.9)], 0, rng.choice(DIRECT, 9000)), ["a", "b", "c"])
    pooled = call_json("analyze", f"{path}:a", f"{path}:c", "--pool")
    assert (pooled["triplets"], pooled["verdict"]["status"]) == (6000, "ok")
    assert pooled["q"] == call_json("analyze", path, "--segment", "a", "--segment", "c")["q"]
    assert call_json("analyze", f"{path}:b")["selection"] == {"segments": ["b"]}
    assert "may overlap" in call("analyze", f"{path}:a", path, "--pool").err

    call("export", path, "--out", "rows.csv")
    for source in (path, "rows.csv"):
        first, second, both = (
            analyze(source, selection=Selection(ids=ids))
            for ids in ((None, 4000), (4000, None), (3999, 5000))
        )
        assert pool([first, second]).triplets == 9000
        with pytest.raises(InputError, match="may overlap"):
            pool([first, both])


def test_compare_does_not_call_a_side_better_on_a_condition_without_saying_so():
    rng, circuits = np.random.default_rng(0), ["double-zx"] * 100_000
    run_file(drawn(rng, [werner(0.72)], 0, circuits), path="a.h5")
    states = [(*werner(0.97), k * np.pi / 8) for k in range(9)]
    run_file(
        drawn(rng, states, np.clip(np.arange(100_000) // 4096 - 8, 0, 8), circuits), path="b.h5"
    )
    found = call_json("compare", "a.h5", "b.h5")
    assert (found["low"] > 0, found["conditions"]) == (True, ["sign_unknown"])
    assert (found["a"]["conditions"], found["b"]["conditions"]) == ([], ["sign_unknown"])
    text = call("compare", "a.h5", "b.h5").out
    assert "B is better" not in text
    assert "but only if no correlation changed sign" in text


def test_predict_is_kept_by_a_run_and_by_its_saved_result():
    live = call_json(
        "run",
        "--simulate",
        "--rate",
        0,
        "--triplets",
        3000,
        "--predict",
        "single-y",
        "--out",
        "run.h5",
    )
    Path("saved.json").write_text(json.dumps(live))
    for result in (live, call_json("analyze", "run.h5"), call_json("analyze", "saved.json")):
        assert (result["predict"], result["distilled"]["circuit"]) == ("single-y", "single-y")
    other = call_json("analyze", "run.h5", "--predict", "double-xz")
    assert other["distilled"]["circuit"] == "double-xz"
