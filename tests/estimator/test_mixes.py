"""What a mix of circuits shows, and the blind spots that a few direct trials cure."""

import json

import numpy as np
import pytest
from any_circuit import DIRECT, NAMES, Mix, bell_mixture, covers, rotated, stim_trials, werner
from hypothesis import given, settings, strategies as st
from oracles import bell_pair, counts_of
from reference import NOISE
from scipy import stats

from distimator.core import BELL_STATES
from distimator.estimator import Histogram, Noise, Tally, estimate, plan, with_direct

Q = (0.8, 0.11, 0.06, 0.03)
TENTH_DIRECT = {"double-zx": 27, **dict.fromkeys(DIRECT, 1)}
READOUT = {
    side: {"readout_z": [0.95, 0.995], "readout_x": [0.95, 0.995]} for side in ("alice", "bob")
}


def codes(result):
    return {alarm.code for alarm in result.warnings}


@pytest.mark.parametrize(("degrees", "fidelity"), [(135, 0.139), (180, 0)])
def test_direct_trials_give_a_phase_scan_its_true_fidelity(degrees, fidelity):
    state, rng = (
        rotated(bell_mixture((0.95, 0, 0.05, 0)), np.radians(degrees), "Z"),
        np.random.default_rng(0),
    )
    blind = estimate(Mix({"double-zx": 1}, state).drawn(10_000, rng))
    assert (blind.q_low[0] > 0.75, blind.assumed_positive) == (True, ("zz", "xx", "yy"))
    mix = Mix(TENTH_DIRECT, state)
    result = estimate(mix.drawn(10_000, rng))
    assert mix.q[0] == pytest.approx(fidelity, abs=1e-3)
    assert (covers(result, mix.q), covers(result.measured.input, mix.q)) == (True, True)
    assert (result.bound_valid, result.status, result.assumed_positive) == (
        True,
        "inconclusive",
        (),
    )
    assert result.epsilon < 0.03
    assert "target='phi-'" in result.notes[0].message


def unlocked(shares):
    """A source whose trials each have a phase of their own."""
    mixes = [
        Mix(shares, rotated(bell_mixture((0.95, 0, 0.05, 0)), phase, "Z"))
        for phase in np.arange(8) * np.pi / 4
    ]
    return mixes[0].histogram(np.round(10_000 * np.mean([mix.chances for mix in mixes], axis=0)))


@pytest.mark.parametrize("method", ["exact", "anytime", "paper"])
def test_direct_trials_expose_a_phase_that_a_trials_pairs_share(method):
    assert estimate(unlocked({"double-zx": 1})).q_low[0] > 0.79
    result = estimate(unlocked(TENTH_DIRECT), method=method)
    assert ("direct_mismatch" in codes(result), result.bound_valid) == (True, False)
    assert covers(result.measured.input, (0.475, 0.475, 0.025, 0.025))
    assert result.to_dict()["verdict"]["claims"][0]["name"] == "measured_input"


def test_measured_kept_pairs_expose_dephasing_of_the_stored_pair():
    noise, pairs = {"alice": {"memory_dephasing": [0.2, 0, 0]}}, [bell_pair(werner(0.94))] * 3
    sizes = {"double-zx": 18_000, "double-zx+z": 700, "double-zx+x": 700, "double-zx+y": 700}
    parts = [
        Histogram.of(**stim_trials(name, pairs, noise, shots=size)[0], circuit=name)
        for name, size in sizes.items()
    ]
    result = estimate(sum(parts, Histogram()))
    assert result.distilled.q_low[0] > 0.97
    assert (codes(result), result.bound_valid) == ({"kept_mismatch"}, True)
    assert result.measured.kept.q_low[0] < 0.788 < result.measured.kept.q_high[0] < 0.9
    known = estimate(result.histogram, noise=Noise(**noise))
    assert codes(known) == set()
    assert known.distilled.q[0] == pytest.approx(0.788, abs=0.004)


def test_a_part_of_the_state_is_given_with_what_to_add():
    result = estimate(Mix({"single-z": 1, "direct-x": 1}, Q).expected(10**6))
    assert (result.q, result.status, result.assumed_positive) == (None, "inconclusive", ("zz",))
    assert [each.value for each in result.correlations.values()] == pytest.approx(
        [0.82, 0.72, None], abs=1e-4
    )
    assert (result.q_low[0], result.q_high[0]) == pytest.approx((0.77, 0.86), abs=0.006)
    assert (result.measured.input.q, result.measured.input.correlations["xx"].low > 0.7) == (
        None,
        True,
    )
    (alarm,) = result.warnings
    assert (alarm.code, "add direct-y, or single-y" in alarm.message) == ("partial_state", True)


def test_a_few_direct_trials_leave_both_signs_open():
    mix = Mix({"double-zx": 1}, Q).expected(10**5)
    few, enough = (estimate(mix + Mix(dict.fromkeys(DIRECT, 1), Q).expected(n)) for n in (6, 300))
    assert few.q_low[0] < 0.11 < 0.8 < few.q_high[0]
    assert enough.q_low[0] > 0.79


def test_a_negative_correlation_is_a_wrong_target_until_all_three_are_measured():
    state = (0.11, 0.8, 0.03, 0.06)
    result = estimate(Mix({"double-zx": 9, "direct-x": 1}, state).expected(10**4))
    assert (codes(result), result.bound_valid) == ({"wrong_target"}, False)
    assert codes(estimate(Mix(TENTH_DIRECT, state).expected(10**4))) == set()


@pytest.mark.parametrize("method", ["exact", "anytime"])
def test_raw_outcomes_correct_asymmetric_readout_for_any_state(method):
    mix = Mix({"double-zx": 1}, rotated(bell_mixture(werner(0.95)), 0.4), READOUT)
    histogram, options = mix.expected(10**8), {"method": method, "noise": Noise(**READOUT)}
    result, from_counts = estimate(histogram, **options), estimate(histogram.counts, **options)
    assert (covers(result, mix.q), codes(result), result.epsilon < 3e-4) == (True, set(), True)
    assert (covers(from_counts, mix.q), codes(from_counts)) == (False, {"assumes_bell_diagonal"})


def test_heralds_may_follow_any_pattern_under_asymmetric_readout():
    state, noise = rotated(bell_mixture(Q), 0.3, "Y"), Noise(**READOUT)
    blocks = [Mix({"double-zx": 1}, state, READOUT, frames=[frame]) for frame in (0, 2, 20, 63)]
    result = estimate(
        sum((b.expected(10**7 * (k + 1)) for k, b in enumerate(blocks)), Histogram()), noise=noise
    )
    assert result.q == pytest.approx(blocks[0].q, abs=1e-6)


@pytest.mark.parametrize("true", [(0.93, 0.99), (0.97, 0.99), (0.93, 1), (0.97, 1)])
def test_readout_intervals_hold_a_polarised_source_at_each_corner(true):
    state = 0.8 * bell_mixture((1, 0, 0, 0)) + 0.2 * np.diag([1, 0, 0, 0])
    settings = {"alice": {"readout_z": true}, "bob": {"readout_z": true}}
    ranges = {"readout_z": [[0.93, 0.97], [0.99, 1]]}
    mix = Mix({"double-xz": 1, **dict.fromkeys(DIRECT, 1)}, state, settings)
    result = estimate(mix.expected(10**10), noise=Noise(alice=ranges, bob=ranges))
    assert (covers(result, mix.q), covers(result.measured.input, mix.q)) == (True, True)
    assert 100 * result.epsilon_statistical < result.epsilon_systematic < 0.06


def test_the_hashing_yield_and_the_key_fraction():
    result = estimate(Mix({"double-zx": 1}, (0.88, 0.02, 0.05, 0.05)).expected(10**5))
    found = result.hashing_yield
    assert found.value == pytest.approx(
        1 - stats.entropy((0.88, 0.02, 0.05, 0.05), base=2), abs=2e-4
    )
    assert 0.005 < found.value - found.low < 0.02 > found.high - found.value > 0.005
    # The six-state protocol's threshold is an error rate of 12.6%.
    above, below = (
        estimate(Mix(TENTH_DIRECT, werner(1 - 1.5 * e)).expected(10**9)) for e in (0.1255, 0.127)
    )
    assert (above.key_fraction.low > 0, below.key_fraction.high) == (True, 0)


def test_counts_of_direct_measurements_are_enough_for_an_estimate():
    histogram = Histogram.of_direct(xx=(8600, 1400), yy=(8300, 1700), zz=(900, 9100))
    result = estimate(histogram, target="psi+")
    assert (result.status, result.pairs, result.distilled) == ("ok", 30_000, None)
    assert result.q == pytest.approx(Q)
    assert result.measured.input.q == pytest.approx(Q)


@pytest.mark.parametrize(
    ("xx", "settings", "expected"),
    [
        (0.72, None, set()),
        (0.66, None, {"direct_mismatch", "direct_weaker"}),
        (0.4, None, {"direct_mismatch"}),
        (0.8, None, {"direct_mismatch"}),
        (0.72 * 0.81, {"readout_z": [0.95, 0.95]}, set()),
        (0.66 * 0.81, {"readout_z": [0.95, 0.95]}, {"direct_mismatch"}),
    ],
)
def test_direct_counts_void_the_bound_and_say_when_readout_would_explain_the_gap(
    xx, settings, expected
):
    noise = settings and {"alice": settings, "bob": settings}
    result = estimate(Mix({"double-zx": 1}, Q, noise).expected(10**6), noise=Noise.from_dict(noise))
    equal = round(50_000 * (1 + xx))
    result = with_direct(result, {"xx": (equal, 100_000 - equal)})
    assert (codes(result), result.bound_valid) == (expected, not expected)
    assert result.measured.input.trials == 100_000


@pytest.mark.parametrize(
    ("q", "limits"),
    [
        ((0.62, 0.15, 0.05, 0.18), (143_000, 212_000, 50_600, 116_000)),
        ((0.88, 0.02, 0.05, 0.05), (13_500, 25_100, 20_200, 13_800)),
        ((0.97, 0.01, 0.01, 0.01), (2_770, 5_460, 5_230, 2_860)),
    ],
)
def test_a_mix_needs_at_most_two_and_a_half_times_the_pairs_of_the_normal_limit(q, limits):
    for mix, limit in zip(
        ("double-zx", "single", "direct", "double-zx:3,direct:1"), limits, strict=True
    ):
        assert limit < plan(q, precision=0.01, circuits=mix).pairs <= 2.5 * limit


def test_a_histogram_adds_subtracts_and_survives_being_saved():
    rng, mix = np.random.default_rng(0), Mix(dict.fromkeys(NAMES[::4], 1), Q, frames=[0, 6, 42])
    counts = counts_of((50, 6, 7, 8), z_flipped=30, x_flipped=20, both_flipped=5)
    first, second = (
        mix.drawn(500, rng),
        Histogram.of_counts(counts) + Histogram.of_direct(yy=(3, 4)),
    )
    assert (second.counts, second.trials, second.pairs) == (counts, 78, 220)
    assert (first + second) - first == second
    assert Histogram.from_list(json.loads(json.dumps((first + second).to_list()))) == first + second
    with pytest.raises(ValueError, match="only a part"):
        first - second


def test_the_saved_form_of_a_histogram_never_changes():
    bits = {"alice_z": [0, 0], "bob_z": [1, 1], "alice_kept": [1, 1], "bob_kept": [1, 1]}
    histogram = Histogram.of(**bits, alice_x=[0, 1], circuit="single-z+x", frame=[2, 2])
    saved = {"circuit": "single-z+x", "heralds": "mixed", "inverted": "10", "counts": {"0111": 2}}
    assert histogram.to_list() == [saved]


def test_totals_show_a_stuck_bit_but_not_an_unused_one():
    mix = Mix({"single-z": 1, "single-z+x": 1}, Q)
    assert Tally.of(mix.expected(1000)).alarms == ()
    mix.columns["bob_kept"] = 0 * mix.columns["bob_kept"]
    (alarm,) = Tally.of(mix.expected(1000)).alarms
    assert alarm.message.startswith("bob_kept is stuck at 0")


@settings(max_examples=80)
@given(
    names=st.lists(st.sampled_from(NAMES), min_size=1, max_size=4),
    scale=st.sampled_from([2, 30, 10**5, 10**12]),
    seed=st.integers(0, 1000),
    method=st.sampled_from(["exact", "anytime", "paper"]),
    noise=st.sampled_from([None, NOISE]),
    target=st.sampled_from(BELL_STATES),
)
def test_any_histogram_gives_a_physical_state_or_a_status(
    names, scale, seed, method, noise, target
):
    rng = np.random.default_rng(seed)
    mix = Mix(dict.fromkeys(names, 1), rng.dirichlet([0.3] * 4))
    wild = rng.dirichlet([0.1] * len(mix.chances)) if seed % 2 else mix.chances
    histogram = mix.histogram(rng.multinomial(scale, wild))
    result = estimate(
        histogram, method=method, noise=Noise.from_dict(noise), target=target, precision=0.01
    )
    json.dumps(result.to_dict(), allow_nan=False)
    states = [
        result.measured.input,
        result.measured.kept,
        *[result, result.distilled] * (method != "paper"),
    ]
    for state in (each for each in states if each and each.q):
        assert sum(state.q) == pytest.approx(1)
        assert (np.diff([[0] * 4, state.q_low, state.q, state.q_high, [1] * 4], axis=0) >= 0).all()


def test_method_paper_is_void_once_direct_trials_show_a_negative_correlation():
    histogram = Mix(TENTH_DIRECT, (0, 0.95, 0.025, 0.025)).expected(20_000)
    result = Tally.of(histogram).estimate(method="paper")
    assert (result.q[0] > 0.9, result.bound_valid, result.measured.input.q_high[0] < 0.1) == (
        True,
        False,
        True,
    )
