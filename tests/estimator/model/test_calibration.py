"""Noise as it is on a calibration sheet: lifetimes, waits, gate errors and confusion matrices."""

from dataclasses import replace

import numpy as np
import pytest
from any_circuit import DIRECT, Mix, bell_mixture, covers, stim_trials, werner
from oracles import bell_pair, counts_of
from reference import PERTH

from distimator.estimator import Counts, Histogram, Noise, estimate, expected_cells
from distimator.estimator.model.noise_values import Interval

# Qiskit Aer, under the calibration of ibm_perth that qiskit-ibm-runtime ships. The counts are of
# 10⁶ shots, for the bits bob_x, bob_z, alice_x, alice_z from 0000 to 1111.
DEVICES = {
    "perth_click_wait5us": (
        0.88488,
        "psi+",
        [1e-05, 5e-06, 0],
        [
            63800,
            135588,
            28630,
            26852,
            134841,
            62968,
            26040,
            25586,
            28742,
            26840,
            62279,
            132988,
            25963,
            25428,
            131782,
            61673,
        ],
    ),
    "perth_werner_wait0us": (
        0.94,
        "phi+",
        [0, 0, 0],
        [
            187699,
            32630,
            20956,
            12642,
            31298,
            186110,
            12365,
            20605,
            21104,
            12370,
            184348,
            32040,
            12258,
            20315,
            30523,
            182737,
        ],
    ),
    "perth_werner_wait5us": (
        0.94,
        "phi+",
        [1e-05, 5e-06, 0],
        [
            158378,
            50042,
            26929,
            18578,
            48415,
            157264,
            18244,
            26455,
            27193,
            18419,
            155153,
            49097,
            18184,
            26354,
            47637,
            153658,
        ],
    ),
}
Q = (0.8, 0.11, 0.06, 0.03)


def on_device(case):
    _, target, waits, counts = DEVICES[case]
    bits = {
        n: np.arange(16) >> k & 1 for k, n in enumerate(("alice_z", "alice_x", "bob_z", "bob_x"))
    }
    noise = Noise.from_dict({side: node | {"wait_s": waits} for side, node in PERTH.items()})
    return Histogram.of(**bits, count=counts), {"noise": noise, "target": target}


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize("case", DEVICES)
def test_a_simulated_device_holds_its_true_fidelity(case, method):
    histogram, options = on_device(case)
    for data in (histogram, histogram.counts):
        result = estimate(data, method=method, **options)
        assert result.q_low[0] < DEVICES[case][0] < result.q_high[0] < result.q_low[0] + 0.07
        assert result.epsilon_systematic > result.epsilon_statistical


def test_the_budget_adds_up_to_the_correction_and_the_systematic_error():
    histogram, options = on_device("perth_werner_wait5us")
    result = estimate(histogram, **options)
    budget = {line.setting: line for line in result.budget}
    shifts = [line.shift for line in result.budget]
    assert sum(shifts) == pytest.approx(result.q[0] - result.q_uncorrected[0], abs=1e-12)
    assert {name for name, line in budget.items() if line.systematic} == {
        "alice.gate_error",
        "bob.gate_error",
    }
    assert sum(line.systematic for line in result.budget) == pytest.approx(
        result.epsilon_systematic, rel=0.3
    )
    assert {"exact_calibration", "assumes_unpolarised"} <= {note.code for note in result.notes}


WAITS = {"wait_s": [1e-5, [4e-6, 6e-6], 0]}
MEMORIES = {"memory_depolarizing": [0.02, 0.01, 0], "memory_dephasing": [0.01, 0.005, 0]}


@pytest.mark.parametrize(
    "node",
    [
        WAITS | {"t2_s": 2e-4},
        WAITS | {"t1_s": 2e-4},
        WAITS | {"t1_s": 2e-4, "t2_s": 1.4e-4, "readout_z": [0.99, 0.97]},
        MEMORIES | {"cnot_depolarizing": 0.01},
    ],
)
def test_each_error_is_in_the_budget_once_at_about_its_own_size(node):
    """The reference is what leaving that error alone out would change."""
    noise = Noise(alice=node, bob={"readout_kept": [0.9, 0.9]})
    counts = counts_at(Q, noise)
    result = estimate(counts, noise=noise)
    budget = {line.setting: line for line in result.budget}
    total = sum(line.shift for line in result.budget)
    assert total == pytest.approx(result.q[0] - result.q_uncorrected[0], abs=1e-12)
    assert total > 0.003
    assert budget["bob.readout_kept"].shift == pytest.approx(0, abs=1e-9)
    for key in node.keys() - {"wait_s"}:
        others = replace(noise.alice, **{key: getattr(Noise().alice, key)})
        if key == "t2_s":  # or it would be twice T1
            others = replace(others, t2_s=(Interval(1e9, 1e9),) * 3)
        expected = result.q[0] - estimate(counts, noise=Noise(alice=others)).q[0]
        assert budget[f"alice.{key}"].shift == pytest.approx(expected, rel=0.06)
    if "wait_s" in node:
        assert budget["alice.wait_s"].shift == 0 < budget["alice.wait_s"].systematic


def test_the_budget_shares_out_a_correction_that_reaches_a_fidelity_of_1():
    node = {"cnot_depolarizing": 0.02}
    counts = Counts(both=197, z_only=1, x_only=1, neither=1)
    result = estimate(counts, noise=Noise(alice=node, bob=node))
    assert result.q[0] == pytest.approx(1)
    half = (1 - result.q_uncorrected[0]) / 2
    assert [line.shift for line in result.budget] == pytest.approx([half, half], abs=1e-6)


def counts_at(q, noise):
    cells = [round(100_000 * each) for each in expected_cells(q, noise)]
    return Counts(**dict(zip(("both", "z_only", "x_only", "neither"), cells, strict=True)))


def waited(matrix, t1, t2, wait):
    """Damp and dephase both qubits, by Kraus operators."""
    decay, flip = 1 - np.exp(-wait / t1), (1 - np.exp(wait / (2 * t1) - wait / t2)) / 2
    damping = np.diag([1, np.sqrt(1 - decay)]), np.array([[0, np.sqrt(decay)], [0, 0]])
    kraus = [
        p @ d
        for d in damping
        for p in (np.sqrt(1 - flip) * np.eye(2), np.sqrt(flip) * np.diag([1, -1]))
    ]
    return sum(np.kron(a, b) @ matrix @ np.kron(a, b).T for a in kraus for b in kraus)


@pytest.mark.parametrize(("target", "order"), [("phi+", [0, 1, 2, 3]), ("psi-", [3, 2, 1, 0])])
def test_relaxation_is_undone_with_its_pull_and_t2_above_t1(target, order):
    node = {"t1_s": 1e-4, "t2_s": 1.6e-4, "wait_s": [2e-5] * 3}
    state = waited(bell_mixture(np.array(Q)[order]), 1e-4, 1.6e-4, 2e-5)
    for shares in ({"double-zx": 1}, {"double-yz": 1}, dict.fromkeys(DIRECT, 1)):
        result = estimate(
            Mix(shares, state).expected(10**10), noise=Noise(alice=node, bob=node), target=target
        )
        assert result.q == pytest.approx(Q, abs=1e-6)
        assert covers(result, Q)
        assert result.epsilon < 2e-4


@pytest.mark.parametrize("errors", ["X_ERROR(0.02) {b}", "Z_ERROR(0.02) {b}", "I {b}"])
def test_a_gate_error_of_any_kind_lies_within_the_systematic_error(errors):
    """A Pauli error on pair 1 just before the first gate is one on both its qubits after it."""
    pairs = [bell_pair(Q), bell_pair(Q) + "\n" + errors, bell_pair(Q)]
    histogram = Histogram.of(**stim_trials("double-zx", pairs, shots=10**6)[0])
    result = estimate(histogram, noise=Noise(bob={"gate_error": {"first": 0.016}}))
    assert covers(result, Q)
    assert covers(estimate(histogram), Q) == errors.startswith("I")


def test_a_smaller_trial_takes_the_last_waits_and_the_first_qubits():
    node = Noise(alice={"t1_s": [1, 2, 3], "wait_s": [0.3, 0.2, 0.1]}).alice
    assert [(m.t1_s.low, m.t2_s.low, m.wait_s.low) for m in node.memories(2)] == [
        (1, 2, 0.2),
        (2, 4, 0.1),
    ]
    node = Noise(
        alice={"t2_s": 1, "wait_s": {"double": [0.3, 0.2, 0.1], "single": [0.5, 0.4]}}
    ).alice
    assert [[m.wait_s.low for m in node.memories(n)] for n in (3, 2, 1)] == [
        [0.3, 0.2, 0.1],
        [0.5, 0.4],
        [0.4],
    ]


def test_every_form_of_setting_survives_being_saved():
    node = {
        "readout_kept": {"confusion": [[0.99, 0.01], [0.02, 0.98]]},
        "gate_error": [0.001, 0.002],
        "t1_s": ["2e-4", [1e-4, 2e-4]],
        "wait_s": {"single": [1e-5, 0]},
        "memory_dephasing": {"direct": [0.01]},
    }
    noise = Noise(bob=node)
    assert Noise.from_dict(noise.to_dict()) == noise
    assert noise.to_dict()["bob"]["readout_kept"] == [0.99, 0.98]


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ({"t1_s": 1e-4, "t2_s": 3e-4}, "T2 is at most twice T1"),
        ({"wait_s": [1e-5, 0, 0]}, "does nothing without bob.t1_s"),
        ({"t1_s": 1e-4, "wait_s": [10, 5, 0]}, "all three are in seconds"),
        ({"t1_s": 0}, "must be above 0"),
        ({"t1_s": 1, "wait_s": {"triple": [0]}}, "unknown key 'triple'"),
        ({"gate_error": {"last": 0.1}}, "unknown key 'last'"),
        ({"gate_error": 0.99}, "below 0.4"),
        ({"readout_z": [[0.95, 0.05], [0.005, 0.995]]}, r"give its diagonal, \[F0, F1\]"),
        ({"readout_z": {"confusion": [[0.95, 0.005], [0.05, 0.995]]}}, "a row for each prepared"),
    ],
)
def test_a_wrong_setting_is_named(node, message):
    with pytest.raises(ValueError, match=message):
        Noise(bob=node)


@pytest.mark.parametrize("wrong", ["readout_z", "readout_x"])
def test_a_mismatch_names_the_setting_that_is_too_large(wrong):
    true = {"readout_z": [0.98, 0.98], "readout_x": [0.98, 0.98]}
    histogram = Mix({"double-zx": 1}, werner(0.98), {"alice": true, "bob": true}).expected(10**6)
    result = estimate(histogram, noise=Noise(alice=true, bob=true | {wrong: [0.88, 0.88]}))
    (alarm,) = result.warnings
    assert (result.status, alarm.code) == ("model_mismatch", "noise_too_large")
    assert alarm.message.endswith(f"bob.{wrong}.")


def test_only_a_large_correction_with_exact_settings_is_said_to_rest_on_them():
    def notes(scale, readout):
        counts = counts_of(np.multiply((65, 7, 18, 10), scale))
        return [
            note.code for note in estimate(counts, noise=Noise(bob={"readout_z": readout})).notes
        ]

    assert notes(10**5, [0.97, 0.97]) == ["exact_calibration", "assumes_equal_pairs"]
    assert notes(10, [0.97, 0.97]) == ["assumes_equal_pairs"]
    assert "exact_calibration" not in notes(10**5, [[0.969, 0.971], [0.969, 0.971]])


def test_the_kept_pair_allows_for_relaxation_under_asymmetric_readout():
    node = {"t1_s": 1, "t2_s": 2, "wait_s": [0.2] * 3, "readout_z": [0.99, 0.85]}
    singles, state = ("single-z", "single-x", "single-y"), waited(bell_mixture(Q), 1, 2, 0.2)
    mix = Mix(dict(zip(singles, (2, 1, 1), strict=True)), state, {"alice": node, "bob": node})
    result = estimate(mix.expected(10**9), noise=Noise(alice=node, bob=node))
    rows = mix.columns["circuit"] == "single-z"
    success = np.average(
        (mix.columns["alice_z"] == mix.columns["bob_z"])[rows], weights=mix.chances[rows]
    )
    assert result.distilled.success_low < success < result.distilled.success_high
    assert abs(result.distilled.success_probability - success) > 1e-3


@pytest.mark.parametrize(
    "circuits", [{"double-zx": 1}, {"single-z": 1, "single-x": 1, "single-y": 1}]
)
def test_an_interval_that_no_check_sees_still_widens_the_prediction(circuits):
    histogram = Mix(circuits, Q).expected(10**6)
    noise = Noise(alice={"memory_dephasing": [[0, 0.02], [0, 0.02] if len(circuits) > 1 else 0, 0]})
    known, vague = estimate(histogram), estimate(histogram, noise=noise)
    assert vague.distilled.epsilon > 2 * known.distilled.epsilon
