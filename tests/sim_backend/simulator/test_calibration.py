"""Noise as a calibration sheet gives it: T1, T2, waits, gate errors and confusion matrices."""

import numpy as np
import pytest
from reference import PERTH

from distimator.sim_backend import Source

SHOTS = 2_000_000
# From Qiskit Aer under that snapshot, for Werner pairs of fidelity 0.94, by the waits. The outcomes
# are in the order of the bits bob_x, bob_z, alice_x, alice_z.
AER = {
    (0, 0, 0): "187699 32630 20956 12642 31298 186110 12365 20605 "
    "21104 12370 184348 32040 12258 20315 30523 182737",
    (1e-5, 5e-6, 0): "158378 50042 26929 18578 48415 157264 18244 26455 "
    "27193 18419 155153 49097 18184 26354 47637 153658",
}


def signs(source, bit="z"):
    return (1.0 - 2 * source.sample(side, 0, SHOTS)[bit] for side in ("alice", "bob"))


def perth_frequencies(waits, without=None):
    noise = {
        side: {key: value for key, value in node.items() if key != without} | {"wait_s": waits}
        for side, node in PERTH.items()
    }
    source = Source(q=(0.94, 0.02, 0.02, 0.02), noise=noise)
    alice, bob = (source.sample(side, 0, SHOTS) for side in ("alice", "bob"))
    return np.bincount(8 * bob["x"] + 4 * bob["z"] + 2 * alice["x"] + alice["z"]) / SHOTS


@pytest.mark.parametrize("waits", AER)
def test_a_real_calibration_gives_the_counts_of_qiskit_aer(waits):
    """Aer's gate errors are partly relaxation and ours all depolarize, so a little gap remains."""
    theirs = np.array(AER[waits].split(), int) / 10**6

    def agrees(without=None):
        return np.abs(perth_frequencies(waits, without) - theirs).sum() / 2 < 0.01

    assert agrees()
    matter = ["gate_error", "readout_z", "readout_x"] + ["t1_s", "t2_s"] * any(waits)
    assert not any(map(agrees, matter))


@pytest.mark.parametrize("basis", "zxy")
def test_a_wait_pulls_z_towards_plus_one_and_shrinks_x_and_y_by_t2(basis):
    noise = {
        "alice": {"t1_s": [1, 9, 9], "t2_s": [1.8, 9, 9], "wait_s": [7, 7, 0.5]},
        "bob": {"t1_s": [2, 9, 9], "t2_s": [0.7, 9, 9], "wait_s": [7, 7, 0.4]},
    }
    alice, bob = signs(Source(q=(1, 0, 0, 0), circuits=f"direct-{basis}", noise=noise))
    a, b = 1 - np.exp(-0.5 / 1), 1 - np.exp(-0.4 / 2)
    coherence = np.exp(-0.5 / 1.8 - 0.4 / 0.7)
    expected = {"z": (a, b, (1 - a) * (1 - b) + a * b), "x": (0, 0, coherence)}
    assert (alice.mean(), bob.mean(), (alice * bob).mean()) == pytest.approx(
        expected.get(basis, (0, 0, -coherence)), abs=0.003
    )


def test_waits_may_be_given_for_each_family():
    node = {
        "t1_s": [1e9] * 3,
        "t2_s": [1, 2, 4],
        "wait_s": {"double": [3, 3, 3], "single": [0.2, 0.6]},
    }
    alice, bob = signs(Source(q=(1, 0, 0, 0), circuits="single-x", noise={"alice": node}))
    assert (alice * bob).mean() == pytest.approx(np.exp(-0.2 / 1 - 0.6 / 2), abs=0.003)


def test_a_confusion_matrix_has_a_row_for_each_prepared_state():
    noise = {"bob": {"readout_kept": {"confusion": [[0.9, 0.1], [0.02, 0.98]]}}}
    alice, bob = signs(Source(q=(1, 0, 0, 0), circuits="single-z+z", noise=noise), "kept")
    assert [(bob[alice == sign] == sign).mean() for sign in (1, -1)] == pytest.approx(
        [0.9, 0.98], abs=0.002
    )
