"""The mean fidelity of a drifting source, and the alarms that guard it."""

import itertools
import json

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, rotated, werner, werner_rows
from oracles import SIGNS
from scipy import stats

from distimator.estimator import Noise, OnlineEstimator, Tally
from distimator.estimator.stream.mean.parabolas import DOUBLE, SINGLE

N = 100_000
AT = np.arange(N)
TENTH_DIRECT = {"double-zx": 27, **dict.fromkeys(DIRECT, 1)}
READOUT = {side: {"readout_z": [0.9, 0.99], "readout_x": [0.98, 0.93]} for side in ("alice", "bob")}


def tally_of(*batches, **options):
    online = OnlineEstimator(**options)
    for batch in batches:
        online.update(**batch)
        online.tally()  # or small batches would be joined again
    return online.tally()


def result_of(fidelities, seed=0, **options):
    return tally_of(werner_rows(fidelities, np.random.default_rng(seed)), **options).estimate()


def codes(result):
    return {alarm.code for alarm in result.warnings}


@pytest.mark.parametrize(
    ("shape", "powers"), [(DOUBLE, [[3, 0, 0], [0, 2, 0], [1, 0, 2]]), (SINGLE, 2 * np.eye(3))]
)
def test_the_parabolas_hold_for_every_state_and_touch_at_their_centre(shape, powers):
    rng = np.random.default_rng(0)
    states = np.abs(rng.dirichlet([0.3] * 4, 3000) @ SIGNS)[:, 1:]
    grid = np.array(list(itertools.product(np.linspace(0, 1, 9), repeat=3)))
    states = np.vstack([states, grid[(1 + grid @ SIGNS[1:] >= 0).all(axis=1)]])
    means, fidelity = (states[:, None] ** powers).prod(axis=2), (1 + states.sum(axis=1)) / 4
    centres = shape.centre(np.vstack([means[::8], rng.uniform(-0.2, 1.2, (300, 3))]))
    gaps = means[:, None] - centres
    for sign, bound in ((1, shape.floor), (-1, shape.negated_ceiling)):
        level, slope, curvature = bound(centres)
        floors = level + (slope * gaps - curvature * gaps**2).sum(axis=2)
        assert (floors <= sign * fidelity[:, None] + 1e-9).all()
        firm = states.min(axis=1) > 0.5
        assert bound(means[firm]).level == pytest.approx(sign * fidelity[firm])


@pytest.mark.parametrize(
    ("fidelities", "widest"),
    [
        (np.full(N, 0.88), 0.009),
        (0.85 + 0.04 * np.sin(AT // 1000 * 2 * np.pi / 10), 0.015),
        (0.85 + 0.04 * np.sin(AT * 2 * np.pi / 25_000), 0.015),
        (np.where(AT < N / 2, 0.95, 0.65), 0.035),
        (np.where(AT < 50_437, 0.95, 0.65), 0.035),
        (np.linspace(0.89, 0.87, N), 0.009),
    ],
    ids=["steady", "wobble", "slow wobble", "step", "step within a window", "ramp"],
)
def test_the_mean_is_held_within_the_promised_width(fidelities, widest):
    for seed in range(3):
        result = result_of(fidelities, seed)
        average = result.average
        assert average.low < fidelities.mean() < average.high <= average.low + widest
        assert (average.window, average.trials, average.circuits) == (1000, N, ("double-zx",))
        assert codes(result) <= {"drift"}


@pytest.mark.parametrize(
    "shares", [{"double-yx": 1}, dict.fromkeys(("single-z", "single-x", "single-y"), 1)]
)
def test_coverage_for_a_source_that_reacts_and_a_watcher_who_stops_at_the_worst_window(shares):
    runs, delta, rng = 30, 0.45, np.random.default_rng(0)
    states = [rotated(bell_mixture(werner(f)), 0.2) for f in (0.95, 0.85)]
    mixes, noise, misses = [Mix(shares, s, READOUT) for s in states], Noise(**READOUT), np.zeros(2)
    for _ in range(runs):
        online, used, worst = OnlineEstimator(noise=noise, steady_over=400), [], 0
        for _ in range(12):
            # It falls just when it has looked good.
            mix = mixes[int(worst > 0.1 and len(used) % 4 > 0)]
            online.update(**mix.rows(400, rng))
            used.append(mix.q[0])
            average = online.tally().mean.average(delta)
            gap = np.mean(used) - average.fidelity
            worst = max(
                worst, gap / ((average.high if gap > 0 else average.low) - average.fidelity)
            )
        misses += worst > np.array([1, 0.1])
    assert misses[0] <= stats.binom.isf(0.01, runs, delta) < misses[1]


def test_a_dropout_keeps_the_mean_but_leaves_the_sign_unknown():
    fidelities = np.where((AT > 40_300) & (AT < 50_300), 0.25, 0.9)
    result = result_of(fidelities)
    assert result.average.low < fidelities.mean() < result.average.high < result.q_high[0] + 0.02
    assert ("sign_unknown" in codes(result), result.bound_valid) == (True, False)


def wandering(shares):
    """The phase goes round twice in 60 windows."""
    rng, source = np.random.default_rng(0), bell_mixture(werner(0.9))
    mixes = [Mix(shares, rotated(source, k * np.pi / 15, "Z")) for k in range(30)] * 2
    return tally_of(*(mix.rows(1000, rng) for mix in mixes)).estimate()


def test_a_free_phase_raises_sign_unknown_and_direct_trials_give_the_true_mean():
    blind, checked = wandering({"double-zx": 1}), wandering(TENTH_DIRECT)
    assert ("sign_unknown" in codes(blind), blind.average.low > 0.6) == (True, True)
    assert checked.average.low < 0.467 < checked.average.high < 0.55
    assert (checked.average.window, checked.average.circuits) == (1, tuple(DIRECT))


def test_a_mixed_run_that_steps_keeps_its_mean_and_its_measurement():
    rng = np.random.default_rng(0)
    result = tally_of(
        *(Mix(TENTH_DIRECT, werner(f)).rows(N // 2, rng) for f in (0.95, 0.65))
    ).estimate()
    assert (codes(result), result.average.circuits) == ({"drift"}, ("double-zx",))
    assert result.average.low < 0.8 < result.average.high < result.average.low + 0.04
    assert result.measured.input.q_low[0] < 0.8 < result.measured.input.q_high[0]


def test_bases_taken_in_blocks_do_not_measure_a_source_that_changes():
    rng = np.random.default_rng(0)
    steady = [Mix({name: 1}, werner(0.9)).rows(3000, rng) for name in DIRECT]
    result = tally_of(*steady).estimate()
    assert (result.measured.input.q_low[0] > 0.8, result.notes[0].code) == (True, "bases_in_blocks")
    result = tally_of(*steady, Mix({"direct-z": 1}, werner(0.6)).rows(3000, rng)).estimate()
    assert (codes(result), result.measured.input, result.average) == ({"drift"}, None, None)


@pytest.mark.parametrize("period", [2, 3, 10, 50, 500])
def test_changes_faster_than_a_window_void_the_state_and_the_mean(period):
    result = result_of(0.92 - 0.3 * (AT % period) / (period - 1))
    assert ("unsteady" in codes(result), result.bound_valid) == (True, False)
    assert (result.average, result.since_change) == (None, None)


def test_a_window_that_is_short_enough_gives_the_mean_back():
    fidelities = 0.9 + 0.05 * np.sin(AT * 2 * np.pi / 1000)
    assert result_of(fidelities).average is None
    result = result_of(fidelities, steady_over=80)
    assert ("unsteady" in codes(result), result.average.window) == (True, 80)
    assert result.average.low < 0.9 < result.average.high


def test_a_window_that_is_too_long_gives_no_mean():
    assert (
        result_of(np.where(np.arange(4 * N) // 3000 % 2, 0.95, 0.8), steady_over=10_000).average
        is None
    )


def test_the_estimate_since_a_change_is_offered_after_a_step_but_seldom_on_a_ramp():
    step, ramp = np.where(AT < N / 2, 0.9, 0.86), np.linspace(0.92, 0.86, N)
    assert sum(bool(result_of(step, seed).since_change) for seed in range(8)) >= 7
    offered = [result_of(ramp, seed).since_change for seed in range(16)]
    assert sum(not each.q_low[0] < 0.86 < each.q_high[0] for each in offered if each) <= 1


def test_the_mean_needs_the_calibration_that_it_was_scored_with():
    rows, noise = (
        Mix({"double-zx": 1}, werner(0.9), READOUT).rows(20_500, np.random.default_rng(0)),
        Noise(**READOUT),
    )
    tally = tally_of(rows, noise=noise)
    average = tally.estimate(noise=noise).average
    assert (average.low < 0.9 < average.high, average.trials) == (True, 20_000)
    assert tally.estimate().average is None


def test_intervals_in_the_noise_widen_the_mean_enough():
    rows = werner_rows(np.full(N, 0.9), np.random.default_rng(0))
    noise = Noise(bob={"gate_error": 0.01, "readout_z": [[0.98, 1], [0.98, 1]]})
    average = tally_of(rows, noise=noise).estimate(noise=noise).average
    assert average.low < 0.9 < 0.905 < average.fidelity < average.high < 0.96


def test_a_mixed_run_gives_one_tally_however_it_is_cut():
    rng, shares = (
        np.random.default_rng(0),
        {"double-zx+y": 4, "double-xz": 4, "single-y": 1, "direct-x": 1},
    )
    blocks = [({"double-zx": 1}, 0.95, [0]), (shares, 0.95, [0, 9]), (shares, 0.7, [0, 9])]
    parts = [Mix(s, werner(f), READOUT, frames=frames).rows(9000, rng) for s, f, frames in blocks]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    options = {"noise": Noise(**READOUT), "steady_over": 333, "precision": 0.02}
    whole = tally_of(rows, **options)
    # The first block has no heralds, so the worse pairs do go with them.
    assert [alarm.code for alarm in whole.alarms] == ["drift", "depends_on_column"]
    assert whole.steady_since
    assert abs(whole.alarms[0].began - 18_000) < 300
    assert Tally.from_dict(json.loads(json.dumps(whole.to_dict()))) == whole
    for cuts in (3, 40, 400):
        edges = itertools.pairwise([0, *np.sort(rng.integers(27_000, size=cuts)), 27_000])
        batches = [
            {name: column[start:end] for name, column in rows.items()} for start, end in edges
        ]
        assert tally_of(*batches, **options) == whole


@pytest.mark.parametrize(
    ("name", "bit"), [("direct-y", "z"), ("double-yz", "x"), ("single-x+z", "kept")]
)
def test_a_stuck_bit_is_found_among_the_few_trials_that_use_it(name, bit):
    rows = Mix({"single-z": 9, name: 1}, werner(0.9)).rows(20_000, np.random.default_rng(0))
    assert tally_of(rows).alarms == ()
    rows[f"bob_{bit}"][15_000:] = 1
    stuck = next(alarm for alarm in tally_of(rows).alarms if alarm.code == "stuck_detector")
    assert stuck.message.startswith(f"bob_{bit} is stuck at 1")
    assert 14_900 < stuck.began < stuck.triplet < 17_000


def test_no_trial_from_before_a_step_is_in_the_estimate_since_it():
    for seed in range(12):
        since = result_of(np.where(AT[:20_000] < 10_000, 0.7, 0.9999), seed).since_change
        assert since is None or (since.triplets < 10_000 and since.q_high[0] > 0.9999)


def test_direct_trials_stand_in_with_their_memory_noise_undone():
    shares, rng = {"double-zx": 2, **dict.fromkeys(DIRECT, 1)}, np.random.default_rng(0)
    noise = Noise(alice={"memory_depolarizing": [0.08] * 3})
    waited = 0.92 * np.array(werner(0.95)) + 0.02
    result = tally_of(Mix(shares, waited).rows(N, rng), noise=noise).estimate(noise=noise)
    assert (result.average.window, result.average.low < 0.95 < result.average.high) == (1, True)
    assert result.measured.input.q_low[0] < waited[0] < result.measured.input.q_high[0] < 0.91


def test_direct_trials_from_one_stretch_do_not_speak_for_the_run():
    rng = np.random.default_rng(0)
    early = Mix({"double-zx": 7, **dict.fromkeys(DIRECT, 1)}, werner(0.95)).rows(30_000, rng)
    result = tally_of(early, Mix({"double-zx": 1}, werner(0.7)).rows(70_000, rng)).estimate()
    true = 0.3 * 0.95 + 0.7 * 0.7  # every trial counts, and not only those of double-zx
    assert (result.average.circuits, result.average.low < true < result.average.high) == (
        ("double-zx",),
        True,
    )


def test_too_few_direct_trials_leave_the_sign_of_the_mean_unknown():
    mix = Mix({"double-zx": 3000, **dict.fromkeys(DIRECT, 1)}, (0.4, 0.55, 0.025, 0.025))
    result = tally_of(mix.rows(N, np.random.default_rng(0))).estimate()
    assert (result.q_low[0] < 0.4 < result.average.low, codes(result)) == (True, {"sign_unknown"})


@pytest.mark.parametrize("length", [1000, 3000])
def test_a_sign_that_turns_for_a_while_is_not_averaged_away(length):
    rng, good, turned = np.random.default_rng(0), (0.88, 0.02, 0.05, 0.05), (0.02, 0.88, 0.05, 0.05)
    parts = [Mix(TENTH_DIRECT, q).rows(n, rng) for q, n in ((good, N - length), (turned, length))]
    result = tally_of(*parts).estimate()
    assert result.average.window == 1
    assert result.average.low < 0.88 - 0.86 * length / N < result.average.high


def test_a_step_inside_one_of_few_windows_is_allowed_for():
    fidelities = np.repeat([0.97, 0.25, 0.25, 0.97], 500)
    assert result_of(fidelities).average.low < fidelities.mean()
    fidelities = np.repeat([0.88, 0.62], [10_000, 5000])
    assert result_of(fidelities, steady_over=15_000).average.low < fidelities.mean()


def test_there_is_no_mean_under_a_calibration_that_no_state_fits():
    rows, noise = (
        werner_rows(np.full(N, 0.88), np.random.default_rng(0)),
        Noise(bob={"readout_z": [0.8, 0.8]}),
    )
    result = tally_of(rows, noise=noise).estimate(noise=noise)
    assert (result.status, result.average) == ("model_mismatch", None)
