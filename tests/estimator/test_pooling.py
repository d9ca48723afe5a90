"""Runs with their own calibrations, runs that differ, and which of two is better."""

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, covers, rotated, werner, werner_rows

from distimator.estimator import (
    Alarm,
    Noise,
    OnlineEstimator,
    Tally,
    compare_results,
    expected_cells,
    pool_results,
    verdict,
    with_direct,
)
from distimator.estimator.results.quantities import evidence_of

CALIBRATIONS = [{"alice": {"readout_z": [0.9, 0.99]}}, {"bob": {"readout_x": [0.97, 0.85]}}, {}]

IF_WATCHED = 0.96  # of δ; the rest is set aside for calibrations that may yet come


def counted(fidelity, settings=None, trials=10**5, *, declared=None, shares=None, **options):
    histogram = Mix(shares or {"double-zx": 1}, werner(fidelity), settings).expected(trials)
    noise = Noise.from_dict(declared or settings)
    return Tally.of(histogram).estimate(noise=noise, **{"method": "exact", **options})


def ordered(fidelities, seed=0, method="anytime"):
    online = OnlineEstimator()
    online.update(**werner_rows(fidelities, np.random.default_rng(seed)))
    return online.tally().estimate(method=method)


def width(state):
    return state.q_high[0] - state.q_low[0]


def test_runs_with_their_own_calibrations_give_one_tighter_state():
    parts = [counted(0.9, settings) for settings in CALIBRATIONS]
    result = pool_results(parts)
    assert result.q == pytest.approx(werner(0.9), abs=1e-4)
    assert (covers(result, werner(0.9)), result.warnings, result.triplets) == (True, (), 3 * 10**5)
    assert result.epsilon < 0.65 * parts[0].epsilon


@pytest.mark.parametrize("calibrations", [[None, None], CALIBRATIONS[:2]])
def test_counts_that_differ_give_their_mean_fidelity(calibrations):
    parts = [counted(0.95, calibrations[0]), counted(0.7, calibrations[1], 3 * 10**5)]
    result = pool_results(parts)
    assert ([alarm.code for alarm in result.warnings], result.bound_valid) == (
        ["runs_disagree"],
        False,
    )
    assert 0.755 < result.average.low < 0.7625 < result.average.high < 0.77


def test_counts_in_which_a_correlation_fades_doubt_the_sign_of_their_mean():
    states = [rotated(bell_mixture(werner(0.95)), k * np.pi / 4, "Z") for k in range(5)]
    parts = [Tally.of(Mix({"double-zx": 1}, each).expected(5000)).estimate() for each in states]
    assert verdict(pool_results(parts)).lead.conditions == ("sign_unknown",)
    assert verdict(pool_results(parts[:2])).lead.conditions == ()


@pytest.mark.parametrize(("method", "most"), [("exact", 0.45), ("anytime", 0.7)])
def test_the_mean_of_ordered_runs_narrows_with_their_number(method, most):
    parts = [ordered(np.full(30_000, f), seed, method) for seed, f in enumerate([0.9, 0.86] * 4)]
    one, average = parts[0].average, pool_results(parts).average
    assert average.low < 0.88 < average.high < average.low + most * (one.high - one.low)


@pytest.mark.parametrize(("free", "paid_for"), [(0, 0), (1, 1), (2, 2), (3, 2)])
def test_a_pooled_mean_pays_for_every_free_stop_but_a_last_one(free, paid_for):
    methods = ["anytime"] * free + ["exact"] * (3 - free)
    parts = [ordered(np.full(5000, 0.9), seed, method) for seed, method in enumerate(methods)]
    first, second, third = (evidence_of(each).mean for each in parts)
    delta = 0.01 * (IF_WATCHED if free else 1)
    expected = (first + second + third).average(delta * 0.92 * 0.75, paid_for)
    for runs in (parts, [pool_results(parts[:2]), parts[2]]):
        assert pool_results(runs).average.low == pytest.approx(expected.low, abs=1e-9)


def test_a_free_stop_is_paid_for_although_method_exact_was_forced_on_its_run():
    stopped = Alarm(code="optional_stopping", message="It was stopped by hand.")
    tallies = []
    for seed in range(2):
        online = OnlineEstimator()
        online.update(**werner_rows(np.full(5000, 0.9), np.random.default_rng(seed)))
        tallies.append(online.tally())
    forced = pool_results([t.with_alarms([stopped]).estimate(method="exact") for t in tallies])
    watched = pool_results([each.estimate(delta=0.01 / IF_WATCHED) for each in tallies]).average
    assert (forced.average.low, forced.average.high) == pytest.approx(
        (watched.low, watched.high), abs=1e-9
    )


def test_a_pooled_mean_holds_when_every_run_stops_to_drop_a_good_window():
    """Without the price of the free stops, the kept windows' mean is shown to be too low."""
    rng, window, sums = np.random.default_rng(0), 1000, []
    passing = expected_cells(werner(0.85))[0]
    for _ in range(400):
        rows = werner_rows(np.full(20 * window, 0.85), rng)
        passed = (rows["alice_z"] == rows["bob_z"]) & (rows["alice_x"] == rows["bob_x"])
        is_good = passed.reshape(20, window)[1:, :-1].mean(axis=1) >= passing
        stop = (2 + np.argmax(is_good)) * window - 1
        online = OnlineEstimator()
        online.update(**{name: column[:stop] for name, column in rows.items()})
        sums += filter(None, [online.tally().mean])
    joined = sum(sums[1:], sums[0])
    assert joined.average(0.01).high < 0.85 < joined.average(0.01, free_stops=399).high


def test_a_comparison_uses_the_mean_of_a_side_that_drifted():
    found = compare_results(counted(0.82), ordered(np.repeat([0.95, 0.65], 50_000)), delta=0.01)
    assert (found.averaged, found.low < -0.02 < found.high) == ((False, True), True)
    assert found.a.low == counted(0.82, delta=0.005).q_low[0]
    assert compare_results(counted(0.88), counted(0.9), delta=0.01).low > 0.01


def test_a_void_side_cannot_be_compared_or_averaged():
    online = OnlineEstimator()
    online.update(
        **{name: np.zeros(2000, int) for name in ("alice_z", "alice_x", "bob_z", "bob_x")}
    )
    stuck = online.tally().estimate(method="exact")
    assert pool_results([counted(0.9), stuck]).average is None
    with pytest.raises(ValueError, match=r"B gives no fidelity.*stuck"):
        compare_results(counted(0.9), stuck, delta=0.01)


def test_what_only_some_runs_measured_speaks_for_a_pool_only_while_they_agree():
    checked = counted(0.9, trials=10**4, shares={"double-zx": 9, "direct-x": 1})
    measured = verdict(pool_results([checked, checked])).claim("measured_input")
    assert ("2,000 direct trials" in measured.basis, measured.conditions) == (True, ())
    measured = verdict(pool_results([checked, counted(0.9)])).claim("measured_input")
    assert measured.conditions == ("bases_in_blocks",)
    assert pool_results([checked, counted(0.8)]).measured.input is None


def test_runs_with_other_memories_and_other_bases_have_no_common_measured_fidelity():
    forgetful = {side: {"memory_depolarizing": [0.1] * 3} for side in ("alice", "bob")}
    every_basis = dict.fromkeys(DIRECT, 1)
    clean = counted(0.88, shares=every_basis)
    after = (1 + 3 * 0.84 * 0.9**2) / 4
    only_z = counted(after, declared=forgetful, shares={"direct-z": 1})
    uneven = verdict(pool_results([clean, only_z]))
    assert (uneven.void["measured_input"].code, uneven.status) == ("bases_across_memories", "ok")
    even = pool_results([clean, counted(after, declared=forgetful, shares=every_basis)])
    assert covers(even.measured.input, werner((0.88 + after) / 2))
    misread = counted(0.88, CALIBRATIONS[0], shares={"direct-z": 1})
    assert covers(pool_results([clean, misread]).measured.input, werner(0.88))


def test_runs_that_declare_one_range_of_memory_noise_may_still_differ_in_it():
    vague = {"alice": {"memory_depolarizing": [[0, 0.2]] * 3}}
    every_basis = counted(0.88, declared=vague, shares=dict.fromkeys(DIRECT, 1))
    only_z = counted(0.25 + 0.8 * 0.63, declared=vague, shares={"direct-z": 1})
    assert pool_results([every_basis, only_z]).measured.input is None
    assert covers(pool_results([every_basis, every_basis]).measured.input, werner(0.88))


def test_kept_pairs_are_a_fair_sample_only_of_an_even_share_of_their_own_circuit():
    """Both runs measure a tenth of their trials, but that is all of the first one's double-zx."""
    kept = {f"double-zx+{basis}": 1 for basis in "zxy"}
    noisy = {side: {"readout_z": [0.8, 0.8]} for side in ("alice", "bob")}
    first = counted(0.88, None, 10**6, shares=kept | {"single-z": 27})
    pooled = pool_results([first, counted(0.88, noisy, 10**6, shares=kept | {"double-zx": 27})])
    assert verdict(pooled).void["measured_kept"].code == "kept_across_calibrations"
    assert pooled.warnings == ()
    alike = pool_results([first, counted(0.88, None, 10**6, shares=kept | {"double-zx": 27})])
    assert verdict(alike).claim("measured_kept").conditions == ("kept_in_blocks",)


@pytest.mark.parametrize(("misread", "warnings"), [(0, []), (0.1, ["kept_mismatch"])])
def test_kept_pairs_that_one_calibration_measured_are_checked_against_its_own(misread, warnings):
    weak_checks = {
        side: {"readout_z": [0.8, 0.8], "readout_x": [0.8, 0.8]} for side in ("alice", "bob")
    }
    undeclared = {"alice": {"readout_kept": [1 - misread] * 2}}
    kept = {f"double-zx+{basis}": 1 for basis in "zxy"}
    measured = counted(0.88, undeclared, declared={"bob": {}}, shares=kept)
    pooled = pool_results([measured, counted(0.88, weak_checks)])
    assert [alarm.code for alarm in pooled.warnings] == warnings
    assert verdict(pooled).void["measured_kept"].code == "kept_across_calibrations"


@pytest.mark.parametrize(
    ("method", "other", "conditional"),
    [("anytime", "single-z", True), ("exact", "single-z", False), ("anytime", "double-zx", False)],
)
def test_free_stops_that_set_a_pools_mix_are_a_condition(method, other, conditional):
    pooled = pool_results([counted(0.9, method=method), counted(0.9, shares={other: 1})])
    for result in (pooled, pool_results([pooled])):
        assert ("mix_follows_stops" in verdict(result).lead.conditions) == conditional


def test_blocks_inside_a_run_make_a_pools_mix_follow_its_stops_too():
    in_blocks = pool_results([counted(0.9), counted(0.9, shares={"single-y": 1})])
    mixed = counted(0.9, shares={"double-zx": 1, "single-y": 1}, method="anytime")
    assert "mix_follows_stops" in verdict(pool_results([mixed, in_blocks])).lead.conditions


@pytest.mark.parametrize("pairs", [500, 20_000])
def test_more_direct_counts_that_contradict_a_mean_do_not_silence_the_doubt(pairs):
    agreeing = round(pairs * (1 + 0.35 / 0.75) / 2)  # a Werner state of fidelity 0.6
    same, other = (agreeing, pairs - agreeing), (pairs - agreeing, agreeing)
    drifted = ordered(np.repeat([0.95, 0.85], 10_000))
    joint = with_direct(drifted, {"zz": same, "xx": same, "yy": other})
    for result in (joint, pool_results([joint, drifted])):
        assert "direct_differs" in verdict(result).lead.conditions


def test_the_shares_of_a_pooled_mean_do_not_depend_on_which_runs_have_windows():
    online = OnlineEstimator()
    online.update(**werner_rows(np.full(20_000, 0.9), np.random.default_rng(0)))
    long, short = online.tally().estimate(), counted(0.9)
    windows = online.tally().mean.average(0.01 * IF_WATCHED * 0.92 * 0.75)
    own = counted(0.9, delta=0.01 * IF_WATCHED * 0.92 * 0.25 / 2)
    mean = pool_results([long, short]).average
    total = windows.low * windows.trials + own.q_low[0] * own.triplets
    assert mean.low == pytest.approx(total / mean.trials, abs=1e-9)
    assert pool_results([long]).average.low == pytest.approx(windows.low, abs=1e-9)


@pytest.mark.parametrize(
    ("methods", "method"),
    [
        (("exact", "exact"), "exact"),
        (("exact", "anytime"), "anytime"),
        (("anytime", "exact"), "anytime"),
        (("paper", "exact"), "anytime"),
    ],
)
def test_a_pool_is_at_a_fixed_size_only_if_every_run_is(methods, method):
    pooled = pool_results([counted(0.9, method=each) for each in methods])
    as_one = Tally.of(pooled.histogram).estimate(method=method)
    assert (pooled.method, pooled.q_low, pooled.q_high) == (method, as_one.q_low, as_one.q_high)


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize("end", [0, 1])
def test_a_pool_holds_a_truth_at_the_end_of_every_runs_calibration(method, end):
    """So many trials leave no statistical room to hide a range that was dropped."""
    ranges, parts = [(0.94, 0.96), (0.97, 0.99)], []
    for side, each in zip(("alice", "bob"), ranges, strict=True):
        true, declared = ({side: {"readout_x": [value] * 2}} for value in (each[end], each))
        parts.append(counted(0.9, true, 10**11, declared=declared, method=method))
    pooled = pool_results(parts)
    assert (covers(pooled, werner(0.9)), pooled.warnings) == (True, ())
    assert not covers(pooled, werner(0.9), shrink=0.4)
    assert pooled.epsilon_systematic > 100 * pooled.epsilon_statistical


VAGUE = {side: {"readout_z": [[0.85, 1], [0.85, 1]]} for side in ("alice", "bob")}


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize("vague_trials", [100, 10**4, 10**7])
def test_a_vague_calibration_costs_only_its_own_trials(method, vague_trials):
    clean = counted(0.9, trials=10**6, method=method)
    pooled = pool_results([counted(0.9, None, vague_trials, declared=VAGUE, method=method), clean])
    assert (covers(pooled, werner(0.9)), pooled.warnings) == (True, ())
    assert width(pooled) < 1.25 * width(clean)
    if vague_trials > 10**6:
        assert "calibration_left_out" in [note.code for note in pooled.notes]


def test_the_choice_among_calibrations_pays_its_share_of_delta():
    pooled = pool_results([counted(0.9, None, 10**7, declared=VAGUE), counted(0.9, trials=10**6)])
    alone = counted(0.9, trials=10**6, delta=pooled.delta / 4)
    assert (pooled.q_low, pooled.q_high) == (alone.q_low, alone.q_high)


def test_different_calibrations_keep_the_predicted_and_the_measured_pairs():
    shares = {"double-zx": 6, **{f"double-zx+{b}": 1 for b in "zxy"}, **dict.fromkeys(DIRECT, 1)}
    parts = [counted(0.9, settings, shares=shares) for settings in CALIBRATIONS]
    pooled = pool_results(parts)
    weights = [part.distilled.success_probability for part in parts]
    kept = np.average([part.distilled.q for part in parts], axis=0, weights=weights)
    assert pooled.distilled.q == pytest.approx(kept, abs=1e-4)
    assert pooled.distilled.success_probability == pytest.approx(np.mean(weights), abs=1e-4)
    assert (covers(pooled.measured.kept, kept), pooled.warnings) == (True, ())
    assert covers(pooled.measured.input, werner(0.9))
    assert pooled.measured.input.trials == sum(part.measured.input.trials for part in parts)
    assert width(pooled.measured.input) < 0.7 * width(parts[0].measured.input)


def test_runs_of_different_distillations_disagree_and_keep_their_mean():
    singles = dict.fromkeys(("single-z", "single-x", "single-y"), 1)
    judged = verdict(pool_results([counted(0.95), counted(0.75, shares=singles)]))
    assert (judged.void["state"].code, judged.lead.name) == ("runs_disagree", "average")
    assert 0.84 < judged.lead.low < 0.85 < judged.lead.high < 0.86
