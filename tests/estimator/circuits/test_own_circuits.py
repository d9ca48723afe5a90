"""The estimate from a lab's own circuits, against Stim's samples and reference figures."""

import numpy as np
import pytest
from any_circuit import covers
from lab_circuits import OWN, random_definition, simulated_rows, stim_mix
from oracles import SIGNS

from distimator.estimator import (
    Catalogue,
    Histogram,
    Noise,
    OnlineEstimator,
    Tally,
    estimate,
    forecast,
    plan,
    pool_results,
    verdict,
)
from distimator.estimator.inference.causes import heralds_applied_twice
from distimator.sim_backend import Source

LOW, HIGH = (0.62, 0.15, 0.05, 0.18), (0.88, 0.02, 0.05, 0.05)
DIRECT = {"direct-z": 1, "direct-x": 1, "direct-y": 1}
A, B, C = 0.80, 0.86, 0.86  # of HIGH


def counted(shares, q=HIGH, trials=20_000, define=OWN, **options):
    return Histogram.of(**stim_mix(define, shares, q, trials=trials, **options), define=define)


def streamed(columns, cuts=(), **options):
    online = OnlineEstimator(define=OWN, **options)
    for rows in np.split(np.arange(len(columns["frame"])), cuts):
        online.update(**{name: column[rows] for name, column in columns.items()})
    return online.tally()


def joined(*runs):
    return {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize(
    ("name", "q", "success", "kept"),
    [
        ("cz", LOW, 0.5918, (0.6622, 0.2095, 0.0674, 0.0608)),
        ("ms", LOW, 0.6020, (0.6535, 0.0523, 0.2369, 0.0573)),
        ("two-bit-checks", LOW, 0.4687, (0.5978, 0.3763, 0.0106, 0.0153)),
        ("four-pair", LOW, 0.2376, (0.6826, 0.2417, 0.0363, 0.0394)),
        ("four-pair", HIGH, 0.6192, (0.9693, 0.0234, 0.0036, 0.0036)),
        ("five-pair", HIGH, 0.5688, (0.9345, 0.0002, 0.0651, 0.0003)),
    ],
)
def test_the_kept_pair_as_forecast_predicted_and_measured(name, q, success, kept):
    catalogue = Catalogue.of(OWN)
    expected = forecast(catalogue.named(name), q, None, catalogue)
    assert (expected.success_probability, *expected.kept) == pytest.approx(
        (success, *kept), abs=6e-5
    )
    shares = {f"{name}+{basis}": 2 for basis in "zxy"} | DIRECT
    result = estimate(counted(shares, q, 60_000), circuits=shares)
    measured = result.measured
    assert codes(result) == []
    assert covers(result, q)
    assert covers(result.distilled, expected.kept)
    assert covers(measured.kept, expected.kept)
    assert measured.success.low < success < measured.success.high < measured.success.low + 0.02
    assert measured.gain.low < kept[0] - q[0] < measured.gain.high
    assert not covers(measured.kept, np.array(kept)[[0, 2, 1, 3]])


@pytest.mark.parametrize(("name", "limit"), [("four-pair", 11_900), ("five-pair", 15_400)])
def test_large_circuits_need_at_most_1_8_times_the_pairs_of_the_limit(name, limit):
    assert limit < plan(HIGH, precision=0.01, circuits=name, define=OWN).pairs < 1.8 * limit


@pytest.mark.parametrize(
    ("shares", "fixed", "advice"),
    [
        ({"cz": 1}, {"zz*xx": A * B}, "direct-z and direct-y, or single-z and single-y, or four"),
        ({"ms": 1, "cz": 1}, {"xx*yy": B * C, "zz*xx": A * B}, "add direct-z, or single-z."),
        ({"cz": 1, "direct-z": 1}, {"zz": A, "xx": B}, "add direct-y, or single-y."),
        ({"cz": 1, "direct-y": 1}, {"yy": C, "zz*xx": A * B}, "add direct-z, or single-z."),
        ({"two-bit-checks": 1}, {"zz": A}, "add direct-x and direct-y"),
    ],
)
@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_a_partial_mix_gives_its_part_and_names_what_completes_it(shares, fixed, advice, method):
    result = estimate(counted(shares), method=method, define=OWN)
    every = {**result.correlations, **result.products}
    assert {name for name, each in every.items() if each.value is not None} == fixed.keys()
    for name, true in fixed.items():
        assert true - 0.1 < every[name].low < true < every[name].high < true + 0.1
    assert (result.q, result.distilled, codes(result)) == (None, None, ["partial_state"])
    assert covers(result, HIGH)
    assert advice in result.warnings[0].message
    with pytest.raises(ValueError, match=advice):
        plan(HIGH, precision=0.01, circuits=shares, define=OWN)


def test_a_product_and_a_success_miss_no_more_often_than_delta():
    rng, misses, narrowed = np.random.default_rng(0), np.zeros(2), np.zeros(2)
    for agree in rng.binomial(2000, (1 + A * B) / 2, 60):
        bits = {"alice_z": [0, 1, 0], "bob_z": [0, 1, 1]}
        counts = [agree // 2, agree - agree // 2, 2000 - agree]
        result = estimate(Histogram.of(**bits, count=counts, circuit="cz", define=OWN), delta=0.3)
        found = (result.products["zz*xx"], A * B), (result.measured.success, (1 + A * B) / 2)
        misses += [not each.low <= true <= each.high for each, true in found]
        narrowed += [abs(each.value - true) > (each.high - each.low) / 8 for each, true in found]
    assert (misses <= 18).all()
    assert (narrowed > 18).all()


def test_three_products_fix_the_state_though_none_has_one_unknown():
    define = OWN | {"yz": {"pairs": 2, "alice": "CZ 0 1\nMY 1"}}
    result = estimate(counted({"cz": 1, "ms": 1, "yz": 1}, trials=60_000, define=define))
    assert (result.status, result.assumed_positive) == ("ok", ("zz", "xx", "yy"))
    assert covers(result, HIGH)
    assert result.epsilon < 0.02


@pytest.mark.parametrize(
    ("name", "q", "words"),
    [
        ("cz", (0.05, 0.02, 0.88, 0.05), "The ZZ × XX correlation has the wrong sign"),
        ("four-pair", (0.02, 0.88, 0.05, 0.05), "The XX correlation has the wrong sign"),
        ("five-pair", (0.02, 0.88, 0.05, 0.05), "The XX correlation has the wrong sign"),
    ],
)
def test_a_sign_that_any_check_shows_is_not_assumed(name, q, words):
    result = estimate(counted({name: 1}, q, 2000))
    assert (codes(result), result.bound_valid) == (["wrong_target"], False)
    assert words in result.warnings[0].message


def test_a_circuit_tests_its_own_model_and_its_measurements_outlast_that():
    shares = {f"five-pair+{basis}": 1 for basis in "zxy"}
    result = estimate(counted(shares, noise={"alice": {"readout_m2": [0.9, 0.9]}}))
    assert (result.status, result.q) == ("model_mismatch", None)
    assert result.measured.success.high < 0.55
    assert verdict(result).lead.name == "measured_kept"


def test_the_best_circuit_may_be_the_labs_own_even_if_it_was_not_run():
    histogram = counted(DIRECT, trials=60_000)
    assert estimate(histogram).best_circuit["by_fidelity"].startswith("single")
    assert estimate(histogram, define=OWN).best_circuit["by_fidelity"] == "four-pair"
    predicted = estimate(histogram, define=OWN, predict="five-pair").distilled
    assert predicted.q_low[0] < 0.9345 < predicted.q_high[0]


def test_noise_that_leaves_out_a_pair_or_a_gate_gives_no_number():
    histogram = counted({"four-pair": 1}, trials=2000)
    for node, words in [
        ({"memory_dephasing": [0.01, 0.01, 0]}, "bob.memory_dephasing describes trials of up to 3"),
        ({"gate_error": {"first": 0.01, "second": 0.02}}, "bob.gate_error lists 2 of the 3"),
        ({"t2_s": [1, 1.1, 1.2], "wait_s": [0.02] * 4}, "bob.t2_s lists 3 qubits, but qubit 3"),
    ]:
        result = estimate(histogram, noise=Noise(bob=node))
        assert verdict(result).claims == ()
        assert words in verdict(result).alarms[0].message
        with pytest.raises(ValueError, match=words):
            plan(HIGH, precision=0.1, noise=Noise(bob=node), circuits="four-pair", define=OWN)
    for_all = Noise(bob={"gate_error": 0.001, "t2_s": 1, "wait_s": [3e-4, 2e-4, 1e-4, 0]})
    assert estimate(histogram, noise=for_all).bound_valid


def test_a_stream_of_five_pairs_gives_one_tally_however_it_is_cut():
    shares = {"five-pair": 6, "five-pair+x": 1, "cz": 1, "double-zx": 1} | DIRECT
    define = OWN | {"double-zx": {"pairs": 3, "alice": "CX 0 1 2 1\nM 1\nMX 2"}}
    columns = stim_mix(define, shares, HIGH, trials=12_000, frames=[0, 255, 682, 1023])
    tally = streamed(columns)
    assert tally == streamed(columns, [1, 70, 999, 5000])
    assert Tally.from_dict(tally.to_dict()) == tally
    assert tally.histogram == Histogram.of(**columns, define=OWN)
    result = tally.estimate()
    assert (codes(result), covers(result, HIGH)) == ([], True)


def test_a_drift_is_seen_and_the_direct_trials_give_the_mean():
    shares = {"four-pair": 17} | DIRECT
    worse = (0.78, 0.12, 0.05, 0.05)  # The first check cannot see this.
    halves = [stim_mix(OWN, shares, q, trials=15_000, seed=k) for k, q in enumerate((HIGH, worse))]
    result = streamed(joined(*halves)).estimate(circuits=shares)
    assert codes(result) == ["drift"]
    assert (verdict(result).lead.name, result.average.window) == ("average", 1)
    assert 0.77 < result.average.low < 0.83 < result.average.high < 0.89


def test_a_circuit_with_the_scores_of_double_selection_has_its_mean_under_any_name():
    define = {"ours": {"pairs": 3, "alice": "H 1\nCZ 0 1 2 1\nMX 1 2"}}
    online = OnlineEstimator(define=define)
    online.update(**stim_mix(define, {"ours": 1}, HIGH, trials=10_000))
    mean = online.tally().estimate().average
    assert (mean.circuits, mean.window) == (("ours",), 1000)
    assert 0.85 < mean.low < 0.88 < mean.high < 0.91


def test_a_bell_measurement_cannot_see_a_faded_correlation_turn():
    define = {"bell": {"pairs": 2, "alice": "CX 0 1\nM 1\nMX 0"}}
    online = OnlineEstimator(define=define, steady_over=5000)
    for seed, a in enumerate(np.linspace(0.9, -0.39, 12)):
        q = np.array([1, a, 0.3, 0.3]) @ SIGNS / 4
        online.update(**stim_mix(define, {"bell": 1}, q, trials=20_000, seed=seed))
    assert verdict(online.tally().estimate()).claim("average").conditions == ("sign_unknown",)


def test_honest_heralds_of_random_circuits_are_not_put_in_doubt():
    rng = np.random.default_rng(0)
    for seed in range(60):
        define = {"drawn": random_definition(rng, 3 + seed % 2)}
        source = Source(circuits="drawn", define=define, heralds=["phi+", "psi-"], seed=seed)
        histogram = Histogram.of(**simulated_rows(source, 5000), define=define)
        assert not list(heralds_applied_twice(histogram.cells()))


def test_the_further_bits_and_the_later_heralds_are_watched():
    columns = stim_mix(OWN, {"five-pair": 1}, HIGH, trials=40_000, frames=[0, 256])
    late = np.arange(40_000) >= 20_000

    def alarms(**changed):
        return {each.code: each.message for each in streamed(columns | changed).alarms}

    assert alarms() == {}
    assert "bob_m3 is stuck at 0" in alarms(bob_m3=columns["bob_m3"] * ~late)["stuck_detector"]
    coin = np.random.default_rng(0).random(40_000) < 0.2
    assert (
        "alice_m2 read 1" in alarms(alice_m2=columns["alice_m2"] | (coin & late))["readout_drift"]
    )
    spoilt = columns["bob_m3"] ^ (coin & (columns["frame"] == 256))
    assert "depend on herald" in alarms(bob_m3=spoilt)["depends_on_column"]


def test_runs_pool_by_their_definitions_and_not_by_their_numbers():
    backwards = dict(reversed(OWN.items()))
    one = estimate(counted({"four-pair": 1}), define=OWN)
    other = estimate(counted({"five-pair": 1}, define=backwards), define=backwards)
    pool = pool_results([one, other])
    assert (pool.circuits, covers(pool, HIGH)) == ({"five-pair": 20_000, "four-pair": 20_000}, True)
    renamed = estimate(counted({"four-pair": 1}, define={"four-pair": OWN["five-pair"]}))
    with pytest.raises(ValueError, match="four-pair stands for two different circuits"):
        pool_results([one, renamed])


@pytest.mark.parametrize(
    ("name", "bit"), [("four-pair", "m2"), *(("five-pair", bit) for bit in ("z", "x", "m2"))]
)
def test_an_inverted_bit_is_named(name, bit):
    for seed in range(3):
        columns = stim_mix(OWN, {name: 1}, HIGH, trials=5000, seed=seed)
        columns[f"bob_{bit}"] ^= 1
        result = estimate(Histogram.of(**columns, define=OWN))
        hints = [each.message for each in result.warnings if each.code == "no_state_fits"]
        assert f"bit {bit} being inverted" in hints[0]
