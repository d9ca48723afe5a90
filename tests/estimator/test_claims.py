"""Data that tempt a wrong claim. Each test keeps the right answer."""

import dataclasses

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, covers, rotated, werner
from scenarios import SINGLES, drawn, with_direct

from distimator.core import InputError
from distimator.estimator import (
    Counts,
    Histogram,
    Noise,
    OnlineEstimator,
    Tally,
    compare_direct,
    compare_results,
    estimate,
    findings,
    pool_results,
    verdict,
)
from distimator.estimator.inference.causes import heralds_applied_twice
from distimator.monitor import describe
from distimator.storage import analyze, pool

N = 100_000
AT = np.arange(N)
GOOD, DEPHASED = werner(0.94), (0.7, 0.26, 0.02, 0.02)
UNLOCKED = [(0.93, 0.02, 0.03, 0.02, k * np.pi / 4) for k in range(8)]


def streamed(*parts, noise=None):
    online = OnlineEstimator(noise=noise)
    for part in parts:
        online.update(**part.rows)
    return online.tally().estimate(method="exact", noise=noise)


def codes(result):
    """Every distillation without memory settings has the note that is left out here."""
    return {each.code for each in (*result.warnings, *result.notes)} - {"assumes_equal_pairs"}


def holds(claim, truth):
    return claim.low < truth < claim.high


UNEVEN = {
    "only Z late": lambda rng: np.where(
        AT < 0.6 * N, with_direct(rng, N, 0.1), with_direct(rng, N, 0.1, bases=["direct-z"])
    ),
    "a basis a third": lambda rng: np.where(AT % 64, "double-zx", np.roll(DIRECT, -1)[3 * AT // N]),
    "first half only": lambda rng: with_direct(rng, N, (AT % 64 == 0) & (AT < N / 2)),
}


@pytest.mark.parametrize("schedule", UNEVEN)
def test_direct_trials_that_were_not_spread_evenly_do_not_replace_the_mean(schedule):
    rng = np.random.default_rng(0)
    trials = drawn(rng, [GOOD, DEPHASED], AT >= 67_000, UNEVEN[schedule](rng))
    result = streamed(trials)
    judged = verdict(result)
    assert (judged.lead.name, result.average.circuits) == ("average", ("double-zx",))
    assert holds(judged.lead, trials.fidelity.mean())
    assert judged.lead.high - judged.lead.low < 0.025
    assert (result.measured.input, judged.void["measured_input"].code) == (None, "drift")
    assert ("Measured fidelity", "void, because " + judged.why("state")) in findings(result).facts


def test_a_mean_that_uneven_direct_trials_contradict_says_so():
    """The source is unlocked all along, and it also steps. Nothing can tell which caused what."""
    rng = np.random.default_rng(0)
    states = [*UNLOCKED, *((0.85, 0.05, 0.05, 0.05, each[4]) for each in UNLOCKED)]
    which = rng.integers(8, size=N) + 8 * (AT >= N / 2)
    judged = verdict(streamed(drawn(rng, states, which, with_direct(rng, N, 0.2 * (AT < N / 2)))))
    assert judged.lead.name == "average"
    assert "direct_differs" in judged.lead.conditions
    assert "still holds" not in judged.advice


def test_even_direct_trials_overrule_the_windows_of_a_source_that_is_unlocked_and_steps():
    rng = np.random.default_rng(0)
    states = [*UNLOCKED, *((0.85, 0.05, 0.05, 0.05, each[4]) for each in UNLOCKED)]
    trials = drawn(
        rng, states, rng.integers(8, size=N) + 8 * (AT >= N / 2), with_direct(rng, N, 0.2)
    )
    result = streamed(trials)
    assert {"drift", "direct_mismatch"} <= codes(result)
    assert all(holds(each, trials.fidelity.mean()) for each in verdict(result).claims)
    assert (result.average.window, verdict(result).conditions) == (1, ())


def test_direct_trials_of_an_unfinished_window_do_not_contradict_the_mean():
    rng, online = np.random.default_rng(0), OnlineEstimator(steady_over=10_000)
    shares = {"double-zx": 7, **dict.fromkeys(DIRECT, 1)}
    for fidelity, trials in ((0.97, 50_000), (0.45, 9_900)):
        online.update(**Mix(shares, werner(fidelity)).rows(trials, rng))
    result = online.tally().estimate()
    assert result.measured.input.q_high[0] < result.average.low < 0.97
    assert "direct_mismatch" not in codes(result)


def runs_that_tempt(name, rng):
    def run(states, circuits):
        return drawn(rng, states, rng.integers(len(states), size=len(circuits)), circuits)

    def then_tomography(states):
        return [run(states, ["double-zx"] * 40_000), run(states, rng.choice(DIRECT, 6000))]

    if name == "a basis each":
        states = (0.9, 0.06, 0.02, 0.02), (0.76, 0.02, 0.2, 0.02), (0.76, 0.02, 0.02, 0.2)
        return [
            run([state], with_direct(rng, 20_000, 0.2, bases=[basis]))
            for state, basis in zip(states, DIRECT, strict=True)
        ]
    if name == "unequal shares":
        return [
            run([werner(f)], with_direct(rng, 30_000, s)) for f, s in ((0.95, 0.4), (0.7, 0.04))
        ]
    return then_tomography(UNLOCKED if name == "unlocked" else [(0.04, 0.9, 0.03, 0.03)])


@pytest.mark.parametrize("name", ["a basis each", "unequal shares", "unlocked", "phi-"])
def test_a_pool_gets_the_verdict_of_the_same_trials_in_one_run(name):
    runs = runs_that_tempt(name, np.random.default_rng(0))
    truth = np.concatenate([each.fidelity for each in runs]).mean()
    pooled, as_one = verdict(pool_results([streamed(r) for r in runs])), verdict(streamed(*runs))
    assert (pooled.status, pooled.void.keys()) == (as_one.status, as_one.void.keys())
    assert (pooled.lead.name, pooled.lead.conditions) == (as_one.lead.name, as_one.lead.conditions)
    for claim in (*pooled.claims, *as_one.claims):
        assert holds(claim, truth) or claim.name in ("distilled", "since_change")
    assert pooled.lead.high - pooled.lead.low < 0.1


def test_windows_whose_circuits_fix_no_fidelity_widen_the_mean():
    rng = np.random.default_rng(0)
    trials = drawn(
        rng,
        [GOOD, (0.5, 0.46, 0.02, 0.02)],
        AT >= 90_000,
        np.where(AT < 90_000, "double-zx", "direct-z"),
    )
    average = streamed(trials).average
    assert (average.trials, holds(average, trials.fidelity.mean())) == (N, True)
    assert 0.1 < average.high - average.low < 0.11


def test_a_comparison_carries_the_conditions_of_its_sides():
    rng, circuits = np.random.default_rng(0), ["double-zx"] * N
    steady = streamed(drawn(rng, [werner(0.72)], 0, circuits))
    lost_lock = streamed(drawn(rng, UNLOCKED, np.maximum(AT - 40_000, 0) // 7500, circuits))
    for found in (
        compare_results(steady, lost_lock, delta=0.01),
        compare_results(lost_lock, steady, delta=0.01),
    ):
        assert found.conditions == ("sign_unknown",)
    assert compare_results(steady, steady, delta=0.01).conditions == ()


def test_a_side_with_only_a_measured_fidelity_can_be_compared():
    rng = np.random.default_rng(0)
    flickering = drawn(rng, [werner(0.95), werner(0.7)], AT // 100 % 2, with_direct(rng, N, 0.3))
    steady = drawn(rng, [werner(0.95)], 0, ["double-zx"] * N)
    found = compare_results(streamed(flickering), streamed(steady), delta=0.01)
    assert ([each.name for each in found.claims], found.conditions) == (
        ["measured_input", "state"],
        (),
    )
    assert 0.09 < found.low < 0.125 < found.high


def two_qubit_lab(kept_is_noise):
    """single-z is the most used, and only single-y has its kept pair measured."""
    shares = {"single-z": 6.1, "single-x": 6, "single-y": 3, **dict.fromkeys(DIRECT, 0.7)}
    mix = Mix(shares | {f"single-y+{basis}": 1 for basis in "zxy"}, (0.88, 0.02, 0.05, 0.05))
    rows = mix.rows(20_000, np.random.default_rng(0))
    if kept_is_noise:
        rows["bob_kept"] = np.random.default_rng(1).integers(2, size=20_000)
    return Histogram.of(**rows)


def test_the_kept_pair_that_was_measured_is_the_one_described():
    result = estimate(two_qubit_lab(kept_is_noise=False))
    assert (result.distilled.circuit, result.measured.circuit) == ("single-y", "single-y")
    assert (covers(result.measured.kept, result.distilled.q), codes(result)) == (True, set())
    assert {name[:6] for name in result.best_circuit.values()} == {"single"}


@pytest.mark.parametrize("predict", [None, "single-y", "single-z", "double-zx"])
def test_kept_bits_that_are_noise_void_the_prediction_whichever_is_asked_for(predict):
    result = estimate(two_qubit_lab(kept_is_noise=True), predict=predict)
    assert (verdict(result).status, result.distilled.circuit) == (
        "partly void",
        predict or "single-y",
    )
    assert ("other_kept_pairs" in codes(result)) == (result.measured.kept is None)
    assert (result.measured.kept is None) == (predict in ("single-z", "double-zx"))


def test_kept_pairs_that_fit_no_state_are_not_passed_over():
    mix = Mix({f"double-zx+{basis}": 1 for basis in "zxy"}, werner(0.95))
    mix.columns["bob_kept"] = mix.columns["bob_kept"] ^ (mix.columns["circuit"] == "double-zx+y")
    assert codes(estimate(mix.expected(10**4))) == {"kept_mismatch"}


def test_a_prediction_for_a_circuit_that_was_not_run_is_what_that_circuit_keeps():
    q = (0.8, 0.11, 0.06, 0.03)
    predicted = estimate(
        Mix(dict.fromkeys(DIRECT, 1), q).expected(10**8), predict="single-x"
    ).distilled
    kept = estimate(Mix({f"single-x+{b}": 1 for b in "zxy"}, q).expected(10**8)).measured.kept
    assert (predicted.q == pytest.approx(kept.q, abs=1e-6), predicted.epsilon < 1e-3) == (
        True,
        True,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predict": "direct-z"}, "keeps no pair"),
        ({"predict": "epr"}, "no circuit 'epr'"),
        ({"predict": "single-y", "method": "paper"}, "predicts only double-zx"),
    ],
)
def test_a_prediction_that_cannot_be_made_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        estimate(Counts(both=10), **options)


@pytest.mark.parametrize(
    ("direct", "status"),
    [
        ({"zz": (8500, 1500), "xx": (8900, 1100), "yy": (1100, 8900)}, "void"),
        ({"zz": (9000, 1000), "xx": (9300, 700), "yy": (700, 9300)}, "ok"),
        ({"zz": (9000, 1000), "xx": (700, 9300), "yy": (9300, 700)}, "inconclusive"),
        ({"xx": (700, 9300)}, "void"),
        ({"xx": (9, 1)}, "ok"),
    ],
)
def test_direct_counts_get_the_same_verdict_as_flags_and_as_rows(direct, status):
    counts = {"both": 7108, "z_only": 452, "x_only": 1590, "neither": 850}
    as_flags = analyze(counts, **direct)
    as_rows = estimate(Histogram.of_counts(Counts(**counts)) + Histogram.of_direct(**direct))
    assert (verdict(as_flags), verdict(as_rows).status) == (verdict(as_rows), status)
    assert (as_flags.triplets, as_flags.assumed_positive) == (10_000, as_rows.assumed_positive)
    assert not set(direct) & set(as_flags.assumed_positive)


def test_four_counts_with_varied_heralds_join_direct_counts_under_asymmetric_readout():
    readout = {
        side: {"readout_z": [0.9, 0.99], "readout_x": [0.98, 0.9]} for side in ("alice", "bob")
    }
    counts = Mix({"double-zx": 1}, GOOD, readout, frames=[0, 2, 5, 27]).expected(10**8).counts
    direct = Mix(dict.fromkeys(DIRECT, 1), GOOD, readout).expected(10**4)
    result = estimate(Histogram.of_counts(counts) + direct, noise=Noise(**readout))
    assert (covers(result, GOOD), result.epsilon < 0.02) == (True, True)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_declared_readout_is_not_taken_for_a_wrong_target(ordered):
    readout = {
        s: {"readout_z": [0.75, 0.995], "readout_x": [0.75, 0.995]} for s in ("alice", "bob")
    }
    mix, noise = Mix({"double-zx": 1}, werner(0.55), readout, frames=[42]), Noise(**readout)
    rows = mix.rows(10**6, np.random.default_rng(0))
    del rows["frame"], rows["circuit"]
    tally = Tally.of(Histogram.of(**rows), target="psi+")
    if ordered:
        online = OnlineEstimator(target="psi+", noise=noise)
        online.update(**rows)
        tally = online.tally()
    result = tally.estimate(noise=noise)
    assert (result.bound_valid, covers(result, werner(0.55))) == (True, True)
    assert "wrong_target" in codes(tally.estimate())


def test_a_wrong_target_is_still_found_under_such_a_readout():
    readout = {side: {"readout_z": [0.75, 0.995]} for side in ("alice", "bob")}
    histogram = Mix({"double-zx": 1}, np.roll(werner(0.8), 2), readout).expected(10**5)
    assert verdict(estimate(histogram, noise=Noise(**readout))).void["state"].code == "wrong_target"


def test_each_fidelity_says_whether_it_is_before_or_after_the_memorys_noise():
    rng, noise = np.random.default_rng(0), Noise(alice={"memory_depolarizing": [0.08] * 3})
    waited = [0.92 * np.array(werner(each)) + 0.02 for each in (0.95, 0.75)]
    trials = drawn(rng, waited, AT // 100 % 2, with_direct(rng, N, 0.3))
    result = streamed(trials, noise=noise)
    judged = verdict(result)
    after, before = judged.claims
    assert (holds(after, trials.fidelity.mean()), holds(before, 0.85)) == (True, True)
    assert (after.after_memory, before.after_memory, after.high < 0.83) == (True, False, True)
    assert ("after the memory" in after.basis, "before the memory" in before.basis) == (True, True)
    assert "after the memory" in judged.advice
    assert compare_results(result, result, delta=0.01).claims[0].name == "average"
    assert "memory" not in verdict(streamed(trials)).lead.basis


def test_a_step_between_circuits_that_came_in_turn_is_a_condition_on_the_state():
    states = [werner(each) for each in (0.95, 0.9, 0.85)]
    trials = drawn(np.random.default_rng(0), states, 3 * AT // N, np.array(SINGLES)[3 * AT // N])
    result = streamed(trials)
    assert (result.warnings, verdict(result).lead.conditions) == ((), ("circuits_in_blocks",))


def test_more_trials_are_not_asked_for_when_they_cannot_help():
    quarter_turn = rotated(bell_mixture(werner(1)), np.pi / 2, "Z")
    judged = verdict(estimate(Mix(dict.fromkeys(DIRECT, 1), quarter_turn).expected(3 * 10**6)))
    assert "Too few" not in judged.headline
    assert ("can hardly help" in judged.advice, "XY and YX" in judged.advice) == (True, True)
    vague = Noise(alice={"readout_z": [[0.8, 1], [0.8, 1]]})
    histogram = Mix({"double-zx": 1}, werner(0.8)).expected(10**8)
    assert "too uncertain" in verdict(estimate(histogram, noise=vague), threshold=0.82).headline


def test_counts_that_fit_no_state_show_their_correlations_and_the_likeliest_cause():
    result = analyze(zz=(8000, 2000), xx=(8000, 2000), yy=(8000, 2000))
    assert (verdict(result).status, verdict(result).claims) == ("model_mismatch", ())
    assert list(result.uncorrected.correlations.values()) == pytest.approx([0.6, 0.6, -0.6])
    for fact in ("-YY       -0.6000", "fidelity of 0.4000", "Y basis being inverted", "about 0.70"):
        assert fact in describe(result, details=True)
    inverted_x = analyze({"both": 452, "z_only": 7108, "x_only": 850, "neither": 1590})
    assert "bit x being inverted" in inverted_x.warnings[0].message


def test_bits_that_were_already_corrected_for_their_heralds_are_noticed():
    rng = np.random.default_rng(0)
    rows = Mix(dict.fromkeys(DIRECT, 1), werner(0.88)).rows(6000, rng)
    result = estimate(Histogram.of(**rows | {"frame": rng.integers(2, 4, 6000)}))
    (alarm,) = result.warnings
    assert (alarm.code, "about 0.8" in alarm.message) == ("heralds_applied_twice", True)
    heralded = Mix(dict.fromkeys(DIRECT, 1), werner(0.88), frames=[2, 3]).expected(6000)
    assert estimate(heralded).warnings == ()


def test_a_failed_paper_estimate_leaves_the_other_fidelities_their_confidence():
    histogram = Histogram.of_counts(Counts(both=3)) + Histogram.of_direct(zz=(90, 10))
    failed, exact = (estimate(histogram, method=each, delta=0.05) for each in ("paper", "exact"))
    assert (failed.delta, failed.measured.input) == (1, exact.measured.input)
    assert "95% confidence" in findings(failed).tables[0].note


def test_the_papers_own_widths_set_the_confidence_that_is_shown():
    counts = Counts(both=7108, z_only=452, x_only=1590, neither=850)
    assert (
        "with 0% confidence" in estimate(counts, method="paper", widths=[0.001] * 3)._repr_html_()
    )


def test_a_result_is_still_a_plain_dataclass():
    result = estimate(Counts(both=7108, z_only=452, x_only=1590, neither=850))
    assert dataclasses.asdict(result)["q_low"] == result.q_low


def test_direct_trials_too_few_to_fix_a_sign_raise_no_alarm():
    mix = Mix({"double-zx": 97, **dict.fromkeys(DIRECT, 1)}, werner(0.62))
    results = [analyze(mix.rows(2000, np.random.default_rng(seed))) for seed in range(6)]
    assert [each.warnings for each in results] == [()] * 6
    assert any("signs_partly_checked" in verdict(each).conditions for each in results)


def test_a_few_lucky_direct_trials_do_not_put_the_heralds_in_doubt():
    shares = {"double-zx": 300, **dict.fromkeys(DIRECT, 1)}
    mix, rng = Mix(shares, werner(0.55), frames=(0,) * 9 + (1,)), np.random.default_rng(0)
    for _ in range(1000):
        assert not list(heralds_applied_twice(mix.drawn(3000, rng).cells()))


@pytest.mark.parametrize("xx", [(7, 193), (1000, 1000)])
def test_direct_counts_that_contradict_the_datas_own_are_not_averaged_in(xx):
    alone = analyze(
        Mix(dict.fromkeys(DIRECT, 1), werner(0.8)).rows(30_000, np.random.default_rng(0))
    )
    joint = alone.beside({"xx": xx})
    assert (codes(joint), joint.measured.input) == ({"direct_mismatch"}, alone.measured.input)
    for result in (alone, joint):
        assert [each.code for each in compare_direct(result, xx=xx)[1]] == ["direct_mismatch"]
    assert alone.beside({"xx": (867, 133)}).warnings == ()


def test_direct_counts_are_neither_lost_nor_counted_twice():
    mix = Mix({"double-zx": 1}, [0.04, 0.9, 0.03, 0.03])
    one, two, three = (analyze(mix.rows(5000, np.random.default_rng(seed))) for seed in range(3))
    again = pool([pool([one, two]).beside({"xx": (70, 930)}), three])
    assert (again.bound_valid, again.measured.input.trials) == (False, 1000)
    more = analyze(one.beside({"xx": (70, 930)}).to_dict(), zz=(940, 60))
    assert (more.bound_valid, more.measured.input.trials) == (False, 2000)
    saved = analyze(xx=(930, 70), yy=(95, 905), zz=(900, 100)).to_dict()
    assert analyze(saved, xx=(930, 70)).measured.input.trials == 3000
    assert analyze(saved, xx=(465, 35)).measured.input.trials == 3500
