"""Plans against the published figures, and rules for stopping."""

import numpy as np
import pytest
from any_circuit import Mix
from oracles import counts_of
from reference import FIGURE_2, NOISE, THREE_PROTOCOL

from distimator.estimator import Noise, StopRule, circuit_shares, estimate, expected_cells, plan

LOW, HIGH = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)


def expected(q, triplets, noise=None, method="anytime"):
    counts = counts_of(np.round(np.multiply(expected_cells(q, noise), triplets)))
    return estimate(counts, method=method, noise=noise)


@pytest.mark.parametrize(
    ("q", "method", "least", "most"),
    [
        (LOW, "paper", 3_100_000, 3_112_000),
        (HIGH, "paper", 640_000, 642_000),
        (LOW, "exact", 61_000, 65_000),
        (HIGH, "exact", 6_000, 6_500),
    ],
)
def test_triplets_to_certify_one_percent(q, method, least, most):
    assert least <= plan(q, precision=0.01, method=method).triplets <= most
    assert expected(q, most, method=method).epsilon <= 0.01


@pytest.mark.parametrize(
    ("q", "circuits", "method", "most"),
    [
        (LOW, "double-zx", "exact", 195_000),
        (LOW, "direct", "exact", 70_000),
        (HIGH, "double-zx", "exact", 19_500),
        (HIGH, "double-zx:9,direct:1", "exact", 20_000),
        (HIGH, "direct", "exact", 32_000),
        (HIGH, "double-zx:9,direct:1", "anytime", 36_000),
    ],
)
def test_pairs_to_certify_one_percent(q, circuits, method, most):
    planned = plan(q, precision=0.01, method=method, circuits=circuits)
    assert planned.pairs <= most
    rng, mix = np.random.default_rng(0), Mix(circuit_shares(circuits), q)
    options = {"method": method, "precision": 0.01, "circuits": circuits}
    found = [estimate(mix.drawn(planned.triplets, rng), **options).epsilon for _ in range(7)]
    assert np.median(found) == pytest.approx(0.01, rel=0.04)


def test_a_watched_mix_that_is_not_declared_is_planned_at_its_own_cost():
    mix = "double-zx:9,direct:1"
    trials = plan(HIGH, precision=0.01, method="anytime", circuits=mix, declared=False).triplets
    result = estimate(Mix(circuit_shares(mix), HIGH).expected(trials), method="anytime")
    assert result.epsilon == pytest.approx(0.01, rel=0.03)


@pytest.mark.parametrize(
    ("q", "precision", "most"),
    [(LOW, 0.01, 115_000), (LOW, None, 150_000), (HIGH, 0.01, 10_800), (HIGH, None, 14_000)],
)
def test_the_median_cost_of_watching(q, precision, most):
    planned = plan(q, precision=0.01, method="anytime", open_ended=precision is None).triplets
    tables = np.random.default_rng(0).multinomial([[planned], [most]], expected_cells(q), (2, 21))
    at_plan, at_most = (
        np.median(
            [estimate(counts_of(t), method="anytime", precision=precision).epsilon for t in row]
        )
        for row in tables
    )
    assert at_most < 0.01 == pytest.approx(at_plan, rel=0.03)


@pytest.mark.parametrize("triplets", [10, 10**3, 10**6, 10**9, 10**12])
def test_a_watched_bound_stays_within_twice_the_fixed_one(triplets):
    assert expected(HIGH, triplets).epsilon < 2 * expected(HIGH, triplets, method="exact").epsilon


@pytest.mark.parametrize("q", [LOW, HIGH])
def test_holding_for_any_state_costs_at_most_half_as_much_again(q):
    noise = Noise.from_dict(NOISE)
    size = plan(q, precision=0.01, noise=noise).triplets
    assert expected(q, size / 1.5, noise, "exact").epsilon > 0.01


def test_a_plan_with_noise_is_just_enough():
    readout = {side: {"readout_z": node["readout_z"]} for side, node in NOISE.items()}
    mix, noise = Mix({"double-zx": 9, "direct-x": 1}, HIGH, readout), Noise.from_dict(readout)
    found = plan(HIGH, precision=0.01, noise=noise, circuits="double-zx:9,direct-x:1")
    less, more = (
        estimate(mix.expected(round(found.triplets * f)), noise=noise).epsilon for f in (0.98, 1.02)
    )
    assert found.pairs == round(2.8 * found.triplets)
    assert more < 0.01 < less


@pytest.mark.parametrize("case", FIGURE_2)
def test_figure_2(case):
    for method, key in (("paper", "double_selection"), ("tomography", "tomography")):
        found = plan(case["q"], x_errors=(0.001, 0.001, 0.005), method=method)
        assert found.pairs == pytest.approx(case[key], rel=0.01)


@pytest.mark.parametrize("case", THREE_PROTOCOL)
def test_the_three_protocol_estimator(case):
    found = plan(case["q"], x_errors=[0.01] * 3, method="three-protocol")
    assert found.pairs == pytest.approx(6 * case["n"], rel=0.01)


def test_x_errors_may_be_an_array():
    errors = (0.001, 0.001, 0.005)
    assert plan(HIGH, x_errors=np.array(errors), method="paper") == plan(
        HIGH, x_errors=errors, method="paper"
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either a precision or"),
        ({"precision": 0}, "between 0 and 1"),
        ({"precision": float("nan")}, "between 0 and 1"),
        ({"precision": 1e-9}, r"even 10\^15 trials"),
        ({"precision": 1e-9, "method": "tomography"}, r"more than 10\^15"),
        ({"precision": 0.01, "method": "guess"}, "`method` must be one of"),
        ({"precision": 0.01, "q": (0.4, 0.2, 0.2, 0.2)}, "above fidelity 1/2"),
        ({"precision": 0.01, "circuits": "single-z"}, "fix only ZZ"),
        ({"precision": 0.01, "circuits": "direct:0"}, "must be a positive number"),
        ({"precision": 0.01, "circuits": "direct", "method": "paper"}, "cannot plan other"),
        ({"x_errors": [0.01] * 3}, "takes a precision"),
        ({"x_errors": [0.01, 0.01, 0.001], "method": "paper"}, "raise ε₃"),
        ({"x_errors": [0.45, 0.01, 0.01], "method": "paper"}, "extend to x = 1/2"),
        (
            {
                "precision": 0.001,
                "noise": Noise.from_dict({"bob": {"cnot_depolarizing": [0, 0.1]}}),
            },
            "narrow the noise intervals",
        ),
        (
            {"precision": 0.01, "method": "tomography", "noise": Noise.from_dict(NOISE)},
            "can plan with noise",
        ),
    ],
)
def test_a_refusal_says_why(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**{"q": HIGH, **options})


@pytest.mark.parametrize(
    ("rule", "verdict"),
    [
        (StopRule(precision=0.02), "precision"),
        (StopRule(fidelity=0.85), "fidelity_met"),
        (StopRule(fidelity=0.9), "fidelity_missed"),
    ],
)
def test_a_rule_stops_soon_after_its_answer_is_known(rule, verdict):
    result, looks = expected(HIGH, 100), 0
    while not rule.verdict(result):
        result, looks = expected(HIGH, rule.next_look(result) + 2), looks + 1
    assert rule.watches
    assert rule.verdict(result) == verdict
    assert rule.verdict(expected(HIGH, 0.97 * result.triplets)) is None
    assert looks < 100


def test_a_rule_waits_for_data_but_not_for_counts_that_no_state_fits():
    rule = StopRule(precision=0.01)
    assert rule.verdict(expected(HIGH, 0)) is None
    assert rule.verdict(estimate(counts_of((0, 1000, 0, 0)), method="anytime")) == "no_fit"
    assert not StopRule(triplets=10, duration_s=1).watches
