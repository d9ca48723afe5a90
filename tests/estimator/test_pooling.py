"""Runs with their own calibrations, runs that differ, and which of two is better."""

import numpy as np
import pytest
from any_circuit import Mix, covers, werner, werner_rows

from distimator.estimator import Noise, OnlineEstimator, Part, Tally, compare_parts, pool_parts

CALIBRATIONS = [{"alice": {"readout_z": [0.9, 0.99]}}, {"bob": {"readout_x": [0.97, 0.85]}}, {}]


def counted(fidelity, settings=None, trials=10**5):
    histogram = Mix({"double-zx": 1}, werner(fidelity), settings).expected(trials)
    return Part(tally=Tally.of(histogram), noise=Noise.from_dict(settings), method="exact")


def ordered(fidelities, seed=0):
    online = OnlineEstimator()
    online.update(**werner_rows(fidelities, np.random.default_rng(seed)))
    return Part(tally=online.tally(), noise=Noise(), method="anytime")


def test_runs_with_their_own_calibrations_give_one_tighter_state():
    parts = [counted(0.9, settings) for settings in CALIBRATIONS]
    result = pool_parts(parts, delta=0.01)
    assert result.q == pytest.approx(werner(0.9), abs=1e-4)
    assert (covers(result, werner(0.9)), result.warnings, result.triplets) == (True, (), 3 * 10**5)
    assert result.epsilon < 0.65 * parts[0].estimate(0.01).epsilon


@pytest.mark.parametrize("calibrations", [[None, None], CALIBRATIONS[:2]])
def test_counts_that_differ_give_their_mean_fidelity(calibrations):
    parts = [counted(0.95, calibrations[0]), counted(0.7, calibrations[1], 3 * 10**5)]
    result = pool_parts(parts, delta=0.01)
    assert ([alarm.code for alarm in result.warnings], result.bound_valid) == (
        ["runs_disagree"],
        False,
    )
    assert 0.755 < result.average.low < 0.7625 < result.average.high < 0.77


def test_the_mean_of_ordered_runs_narrows_with_their_number():
    parts = [ordered(np.full(30_000, f), seed) for seed, f in enumerate([0.9, 0.86] * 4)]
    one, average = parts[0].estimate(0.01).average, pool_parts(parts, delta=0.01).average
    assert average.low < 0.88 < average.high < average.low + 0.6 * (one.high - one.low)


def test_a_comparison_uses_the_mean_of_a_side_that_drifted():
    found = compare_parts(counted(0.82), ordered(np.repeat([0.95, 0.65], 50_000)), delta=0.01)
    assert (found.averaged, found.low < -0.02 < found.high) == ((False, True), True)
    assert found.a.low == counted(0.82).estimate(0.005).q_low[0]
    assert compare_parts(counted(0.88), counted(0.9), delta=0.01).low > 0.01


def test_a_void_side_cannot_be_compared_or_averaged():
    online = OnlineEstimator()
    online.update(
        **{name: np.zeros(2000, int) for name in ("alice_z", "alice_x", "bob_z", "bob_x")}
    )
    stuck = Part(tally=online.tally(), noise=Noise(), method="exact")
    assert pool_parts([counted(0.9), stuck], delta=0.01).average is None
    with pytest.raises(ValueError, match=r"second has no fidelity.*stuck"):
        compare_parts(counted(0.9), stuck, delta=0.01)


def test_a_pool_has_a_measured_state_only_if_every_run_was_measured():
    histogram = Mix({"double-zx": 9, "direct-x": 1}, werner(0.9)).expected(10**4)
    checked = Part(tally=Tally.of(histogram), noise=Noise(), method="exact")
    assert pool_parts([checked, checked], delta=0.01).measured.input.trials == 2000
    assert pool_parts([checked, counted(0.9)], delta=0.01).measured.input is None
