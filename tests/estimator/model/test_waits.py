"""Waits that come from a column, against density matrices that decay trial by trial."""

from dataclasses import replace

import numpy as np
import pytest
from any_circuit import COLUMNS, Mix, covers
from oracles import SIGNS
from varying import LOPSIDED, WAIT, Trials, codes, estimated, memory, streamed, truth_of, width
from waiting import mean_truth

from distimator.core import InputError
from distimator.estimator import BUILT_IN, Histogram, Noise, estimate, plan
from distimator.estimator.bounds.blocks import blocks_of
from distimator.estimator.model.apparatus import Apparatus, Distillation
from distimator.estimator.model.scoring import scoring
from distimator.estimator.model.waits import TrialWaits

THETA = (LOPSIDED @ SIGNS)[1:]
RELAXING = memory(t2_s=[0.8, 1.1, 2.0], t1_s=[0.7, 1.5, 2.0], cnot_depolarizing=0.01)
OUTCOMES = {name: np.arange(64) >> (5 - place) & 1 for place, name in enumerate(COLUMNS)}


def with_decay(settings, pairs, waits):
    """Return the settings with the decay of all these trials, whatever their levels."""
    noise = Noise.from_dict(settings)
    first, *others = (sums for _, sums in TrialWaits(noise, pairs, lambda *_: waits).sums())
    return replace(noise, decay=sum(others, first).mean(len(waits), 1))


def mean_scores(name, noise, chances):
    histogram = Histogram.of(**OUTCOMES, circuit=name, count=np.rint(chances * 1e13).clip(0))
    (block,) = blocks_of([(histogram.cells(), noise)])
    return block


@pytest.mark.parametrize("name", ["double-zx", "double-xy", "double-yz", "single-z", "single-y"])
def test_the_mean_over_the_trials_is_exact_however_the_waits_spread(name):
    waits, circuit = np.random.default_rng(0).exponential(0.3, 50), BUILT_IN.named(name)
    noise, truth = (
        with_decay(RELAXING, circuit.pairs, waits),
        truth_of(name, LOPSIDED, RELAXING, waits),
    )
    block = mean_scores(name, noise, truth.chances)
    assert block.observed == pytest.approx(block.pulled_means(THETA[None])[0], abs=1e-9)
    kept, success = Distillation(Apparatus.of(noise, circuit))(*THETA.tolist())
    assert success == pytest.approx(truth.success, abs=1e-9)
    assert kept == pytest.approx((truth.kept @ SIGNS)[1:], abs=1e-9)
    at_the_mean = truth_of(name, LOPSIDED, RELAXING, waits.mean())
    assert abs(at_the_mean.success - truth.success) > 0.005


@pytest.mark.parametrize("lifetimes", [(0.6, 0.7), (0.6, 1.0), (0.9, 0.7), (0.9, 1.0)])
def test_the_slack_and_the_spread_bound_the_trials_under_lifetimes_that_are_intervals(lifetimes):
    waits, (t1, t2) = np.array([0.0, 0.02, 0.1, 0.3]), lifetimes
    noise = with_decay(memory(t1_s=[[0.6, 0.9]] * 3, t2_s=[[0.7, 1.0]] * 3), 3, waits)
    model, true = scoring(noise, BUILT_IN[0]), memory(t1_s=t1, t2_s=t2)
    chances = [truth_of("double-zx", LOPSIDED, true, wait).chances for wait in waits]
    means = np.array([mean_scores("double-zx", noise, each).observed for each in chances])
    errors = means - model.means(THETA[None])
    assert (np.abs(errors.mean(axis=0)) <= model.slack()).all()
    beyond = np.sqrt((np.maximum(np.abs(errors) - model.slack(), 0) ** 2).mean(axis=0))
    assert (beyond <= model.spread()).all()
    assert beyond.min() > 0.01  # so the slack alone would not do


def test_with_exponential_waits_the_interval_holds_and_the_kept_pair_is_the_runs_own():
    waits = -0.12 * np.log((np.arange(24) + 0.5) / 24)
    rows = Trials(["double-zx"], LOPSIDED, memory(), waits).rows(200_000, np.random.default_rng(1))
    result = estimated(memory(), rows, method="exact")
    truth = truth_of("double-zx", LOPSIDED, memory(), rows["own"]["wait"][:20_000])
    assert (result.status, result.warnings, result.epsilon_systematic) == ("ok", (), 0)
    assert covers(result, LOPSIDED)
    assert covers(result.distilled, truth.kept)
    assert result.distilled.success_low < truth.success < result.distilled.success_high
    assert max(width(result), width(result.distilled) / 3) < 0.006

    fixed = {side: {"t2_s": 1.0, "wait_s": [waits.mean()] * 2 + [0]} for side in ("alice", "bob")}
    assert not covers(estimated(fixed, rows | {"own": {}}, method="exact"), LOPSIDED)


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_coverage_with_relaxation_heralds_and_asymmetric_readout(method):
    noise = memory(t1_s=0.8, readout_z=[0.93, 0.99])
    names, rng = ["double-zx", "single-y"], np.random.default_rng(2)
    trials = Trials(names, LOPSIDED, noise, waits=(0.01, 0.1, 0.4), frames=(0, 0b101010))
    results = [
        estimated(noise, trials.rows(3000, rng), method=method, delta=0.2) for _ in range(15)
    ]
    assert sum(not covers(each, LOPSIDED) for each in results) <= 3
    assert sum(not covers(each, LOPSIDED, shrink=0.1) for each in results) > 7


def test_a_wait_is_an_offset_plus_a_scaled_sum_of_columns_of_either_node():
    wait = {"column": ["first", "second"], "scale": 1e-3, "offset": 0.02}
    noise = {"bob": {"t2_s": 0.5, "wait_s": [wait, {"column": "second", "scale": 1e-3}, 0]}}
    rows = Mix({"double-zx": 1}, LOPSIDED).rows(2, np.random.default_rng(0))
    first, second = np.array([10, 30]), np.array([20, 5])
    own = {"alice_first": first, "alice_second": [900, 900], "bob_second": second}
    (sample,) = streamed(noise, rows | {"own": own}).stratified.whole.histograms(Noise(**noise))
    waits = {"bob": [0.02 + (first + second) / 1000, second / 1000, 0]}
    _, success = Distillation(Apparatus.of(sample))(*THETA.tolist())
    assert success == pytest.approx(mean_truth("double-zx", LOPSIDED, noise, waits).success)


@pytest.mark.parametrize("unknown", [np.nan, -1.0])
def test_a_few_missing_waits_cost_only_their_own_trials(unknown):
    noise = memory(t1_s=2.0)
    rows = Trials(["double-zx"], LOPSIDED, noise, (0.01, 0.1)).rows(
        20_000, np.random.default_rng(3)
    )
    whole = estimated(noise, rows)
    rows["own"]["wait"][[500, 900]] = unknown
    result = estimated(noise, rows)
    assert codes(result) - codes(whole) == {"waits_missing"}
    assert width(result) < 1.01 * width(whole)
    assert width(whole.distilled) < width(result.distilled) < 1.1 * width(whole.distilled)


def test_kept_pairs_that_were_measured_in_blocks_are_no_sample_of_waits_that_rose():
    rng, blocks = np.random.default_rng(4), []
    for names, wait in ((["single-z+x"], 0.0), (["single-z+y"], 0.0), (["single-z+z"], 0.5)):
        blocks.append(Trials(names, LOPSIDED, memory(), [wait]).rows(3000, rng))
    found = codes(estimated(memory(), *blocks))
    assert "kept_across_calibrations" in found
    assert "kept_mismatch" not in found


def test_what_has_no_rows_refuses_a_wait_from_a_column():
    noise = Noise.from_dict(memory())
    with pytest.raises(InputError, match="counts do not say which trial had which"):
        estimate(Mix({"double-zx": 1}, LOPSIDED).expected(100), noise=noise)
    with pytest.raises(InputError, match="waits from a column"):
        plan(LOPSIDED, precision=0.01, noise=noise)
    with pytest.raises(InputError, match="no column 'wait'; did you mean waits"):
        streamed(memory(), Mix({"direct-z": 1}, LOPSIDED).columns | {"own": {"waits": [0] * 4}})


@pytest.mark.parametrize(
    ("wait", "complaint"),
    [
        ({"scale": 2}, "column"),
        (WAIT | {"scale": -1}, "scale"),
        (WAIT | {"scal": 1}, "scal"),
        ({"column": []}, "column"),
        ({"column": 5}, "column"),
    ],
)
def test_a_bad_wait_is_refused_by_name(wait, complaint):
    with pytest.raises(InputError, match=rf"alice\.wait_s.*{complaint}|{complaint}.*alice\.wait_s"):
        Noise(alice={"t2_s": 1.0, "wait_s": [wait, 0, 0]})
