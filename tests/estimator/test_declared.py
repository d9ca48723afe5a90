"""A lab declares the chances of its circuits. They narrow its bounds only while they fit."""

import json

import numpy as np
import pytest
from any_circuit import Mix, covers
from commands import call, call_json
from runs import local_channel, make_run
from scipy import stats

from distimator.acquisition import record
from distimator.estimator import circuit_shares, estimate, pool_results, verdict
from distimator.storage import RunFile, Selection, analyze, analyze_windows

Q, POOR = (0.88, 0.02, 0.05, 0.05), (0.7, 0.1, 0.1, 0.1)
CHECKED = "double-zx:8,double-zx+:1,direct:1"


def width(state):
    return state.q_high[0] - state.q_low[0]


def codes(result):
    return [each.code for each in result.warnings]


def rows(circuits, trials, seed=0, q=Q):
    return Mix(circuit_shares(circuits), q).rows(trials, np.random.default_rng(seed))


def one_after_another(*parts):
    return {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}


def test_a_declaration_narrows_the_measured_states_and_the_watched_one():
    table = rows(CHECKED, 20_000)
    plain, declared = (analyze(table, method="anytime", circuits=each) for each in (None, CHECKED))
    assert codes(declared) == []
    assert declared.epsilon < 0.92 * plain.epsilon
    assert width(declared.measured.input) < 0.75 * width(plain.measured.input)
    assert width(declared.measured.kept) < 0.75 * width(plain.measured.kept)
    assert analyze(table, circuits=CHECKED).q_low == analyze(table).q_low


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (["double-zx:7,double-zx+:1,direct:2"] * 2, "% of the trials, not 3.33%"),
        ([CHECKED, f"{CHECKED},single-z:0.01"], "they give no chance to single-z"),
        (
            ["double-zx:7.3,double-zx+:1,direct:1.7", "double-zx:8.7,double-zx+:1,direct:0.3"],
            "not spread evenly",
        ),
    ],
)
def test_chances_that_do_not_fit_are_named_and_not_used(parts, cause):
    table = one_after_another(*(rows(each, 5000, seed) for seed, each in enumerate(parts)))
    plain, result = analyze(table), analyze(table, circuits=CHECKED)
    (warning,) = result.warnings
    assert (warning.code, cause in warning.message) == ("circuits_differ", True)
    assert verdict(result).status == "ok"
    assert covers(result.measured.input, Q)
    assert 1 < width(result.measured.input) / width(plain.measured.input) < 1.2


def test_a_part_too_short_to_tell_inherits_that_the_chances_do_not_fit():
    table = rows("double-zx:7.7,double-zx+:1,direct:1.3", 12_000)
    first = {name: column[:1000] for name, column in table.items()}
    assert codes(analyze(first, circuits=CHECKED)) == []
    cut = analyze(table, circuits=CHECKED, selection=Selection(ids=(0, 1000)))
    window = next(analyze_windows(table, 1000, circuits=CHECKED)).estimate
    for part in (cut, window):
        assert codes(part) == ["circuits_differ"]
        assert width(part.measured.input) > width(analyze(first).measured.input)


def test_right_chances_are_not_doubted_at_any_size():
    rng, mix = np.random.default_rng(0), Mix(circuit_shares("double-zx:998,direct:2"), Q)
    for trials in np.geomspace(1, 1e12, 12).astype(int):
        result = estimate(mix.drawn(trials, rng), circuits="double-zx:998,direct:2")
        assert "circuits_differ" not in codes(result)


def test_a_declared_mix_survives_a_watcher_who_stops_at_the_worst_moment():
    runs, delta, rng, circuits = 25, 0.3, np.random.default_rng(0), "double-zx:1,direct:1"
    mix = Mix(circuit_shares(circuits), Q)
    differs = (mix.columns["alice_z"] ^ mix.columns["bob_z"]).astype(bool)
    errs = differs ^ (mix.columns["circuit"] == "direct-y")
    misses = np.zeros((2, 2))
    for run in range(runs):
        path = rng.choice(len(errs), 30_000, p=mix.chances)
        sizes = np.arange(1, len(path) + 1)
        luck = np.abs(errs[path].cumsum() - sizes * (mix.chances @ errs)) / np.sqrt(sizes)
        counts = np.bincount(path[: 201 + luck[200:].argmax()], minlength=len(errs))
        options = {"delta": delta, "circuits": circuits, "precision": 0.02 if run % 2 else None}
        result = estimate(mix.histogram(counts), method="anytime", **options)
        for row, shrink in zip(misses, (1, 0.3), strict=True):
            row += [not covers(each, Q, shrink=shrink) for each in (result, result.measured.input)]
    assert misses[0].max() <= runs * delta
    assert misses[1].min() > stats.binom.isf(1e-3, runs, delta)


def test_the_measured_input_of_a_source_that_steps_is_its_mean():
    table = one_after_another(rows(CHECKED, 20_000), rows(CHECKED, 20_000, 1, POOR))
    result = analyze(table, circuits=CHECKED)
    assert codes(result) == ["drift"]
    assert covers(result.measured.input, np.mean([Q, POOR], axis=0))
    assert width(result.measured.input) < 1.65 * 2 * 2.58 * result.measured.input.standard_error
    assert result.standard_error is None
    assert result.since_change.standard_error > 0


def test_pools_and_direct_counts_keep_a_declaration_only_where_it_covers_every_trial():
    first, second = (analyze(rows(CHECKED, 3000, seed), circuits=CHECKED) for seed in (0, 1))
    undeclared = analyze(rows(CHECKED, 3000, 1))
    assert pool_results([first, second]).to_dict()["declared_circuits"] == circuit_shares(CHECKED)
    for result in (pool_results([first, undeclared]), first.beside({"xx": (930, 70)})):
        assert (result.to_dict()["declared_circuits"], codes(result)) == (None, [])


def test_the_simulator_declares_its_own_and_the_file_and_a_saved_result_keep_it(tmp_path):
    path, saved = tmp_path / "run.h5", tmp_path / "saved.json"
    live = make_run(path, 6000, circuits=CHECKED)
    assert RunFile(path).circuits == live.to_dict()["declared_circuits"] == circuit_shares(CHECKED)
    saved.write_text(json.dumps(live.to_dict()))
    assert live.measured == analyze(path).measured == analyze(saved).measured
    assert width(live.measured.kept) < 0.8 * width(estimate(live.histogram).measured.kept)

    def resumed(**options):
        return record(local_channel(circuits=CHECKED), path, resume=True, **options)

    with pytest.raises(ValueError, match=r"with `circuits` double-zx:0\.8,direct-z:0\.03333,"):
        resumed(triplets=7000, circuits="double-zx:9,direct:1")
    assert codes(resumed(triplets=7000)) == []
    assert (
        resumed(triplets=8000, circuits="direct:0.1,double-zx+:0.1,double-zx:0.8").triplets == 8000
    )


def test_a_simulator_declares_the_circuits_that_it_has_when_the_run_begins(tmp_path):
    channel = local_channel(circuits="single")
    for detector in channel.detectors.values():
        detector.circuits("direct")
    result = record(channel, tmp_path / "run.h5", triplets=500)
    assert (result.to_dict()["declared_circuits"], codes(result)) == (circuit_shares("direct"), [])


def test_a_watched_run_stops_as_soon_as_its_declared_bound_is_narrow_enough(tmp_path):
    channel = local_channel(q=Q, circuits="double-zx:9,direct:1")
    result = record(channel, tmp_path / "run.h5", precision=0.01)
    assert result.origin.ended == "precision"
    assert 0.0098 < result.epsilon <= 0.01
    assert result.pairs <= 36_000


def test_none_withdraws_what_a_file_or_a_simulator_declares(tmp_path):
    declared, undeclared = tmp_path / "declared.h5", tmp_path / "undeclared.h5"
    plain = estimate(make_run(declared, 3000, circuits=CHECKED).histogram).to_dict()
    live = record(local_channel(circuits=CHECKED), undeclared, triplets=3000, circuits="none")
    for result in (call_json("analyze", declared, "--circuits", "none"), live.to_dict()):
        assert (result["declared_circuits"], result["measured"]) == (None, plain["measured"])
    for path, other in ((declared, "none"), (undeclared, CHECKED)):
        with pytest.raises(ValueError, match="a resumed run keeps that"):
            record(local_channel(circuits=CHECKED), path, resume=True, circuits=other)


def test_the_flag_declares_for_any_source_and_for_analyze(tmp_path):
    first, second, table = (tmp_path / name for name in ("1.h5", "2.h5", "table.csv"))
    live = make_run(first, 3000, circuits=CHECKED).to_dict()
    assert call("export", first, "--out", table).code == 0
    assert call_json("analyze", table)["declared_circuits"] is None
    assert call_json("analyze", table, "--circuits", CHECKED)["measured"] == live["measured"]
    replayed = call_json(
        "run", "--replay", first, "--speed", 0, "--out", second, "--circuits", "direct"
    )
    assert RunFile(second).circuits == circuit_shares("direct")
    assert "give --circuits as none" in replayed["warnings"][0]["message"]
    refused = call("analyze", table, "--circuits", "direct:-1")
    assert (refused.code, "must be a positive number" in refused.err) == (2, True)


def test_only_a_number_of_trials_that_was_fixed_tunes_the_measured_bounds(tmp_path):
    """How many trials fit into a duration can depend on their circuits."""
    timed = record(local_channel(circuits=CHECKED, rate=5000), tmp_path / "run.h5", duration_s=0.5)
    fixed = estimate(timed.histogram, method="exact", circuits=CHECKED)
    # A watched run sets 4% of its delta aside for later calibrations.
    watched = estimate(timed.histogram, method="anytime", circuits=CHECKED, delta=0.01 / 0.96)
    assert (timed.method, timed.q_low) == ("exact", fixed.q_low)
    low = timed.measured.input.q_low
    assert low == pytest.approx(watched.measured.input.q_low, abs=1e-12)
    assert low != pytest.approx(fixed.measured.input.q_low, abs=1e-4)
