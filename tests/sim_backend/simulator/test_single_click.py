"""The single-click source, against the known values for extreme photon loss."""

import numpy as np
import pytest
from commands import call, call_json

from distimator.estimator import circuit_number
from distimator.sim_backend import SimulatedDetector, Source

CLICK = {"single_click": 0.25, "coherence": 0.85}
ON_11, ON_AGREEMENT = np.logical_and, np.equal


def distilled(source, rule):
    """Return the share that a rule keeps, and the kept pairs' fidelity to the heralded Ψ state."""
    alice, bob = (source.sample(side, 0, 900_000) for side in ("alice", "bob"))
    passed = rule(alice["z"], bob["z"])
    is_minus = (alice["frame"] ^ alice["frame"] >> 2) & 1
    agreement = 1.0 - 2 * (alice["kept"] ^ bob["kept"])
    zz, xx, yy = (
        (agreement * sign)[passed & (alice["circuit"] == circuit_number(f"epl+{basis}"))].mean()
        for basis, sign in zip("zxy", (1, (-1.0) ** is_minus, (-1.0) ** is_minus), strict=True)
    )
    return passed.mean(), (1 - zz + xx + yy) / 4


@pytest.mark.parametrize(
    ("settings", "rule", "fidelity", "success", "kept"),
    [
        ({"state": "psi+"}, ON_11, 0.69375, 0.2812, 0.8612),
        ({"state": "psi+", "common_phase_rad": 10}, ON_11, 0.375, 0.2812, 0.8612),
        ({"state": "psi+"}, ON_AGREEMENT, 0.69375, 0.6250, 0.7751),
        ({"phase_rad": np.pi / 2}, ON_11, 0.375, 0.2812, 0.8612),
        ({"heralds": ["psi+", "psi-"]}, ON_11, 0.69375, 0.2812, 0.8612),
        ({"heralds": ["phi+", "phi-"], "state": "psi+"}, ON_11, 0.69375, 0.2812, 0.8612),
    ],
)
def test_epl_has_its_known_values(settings, rule, fidelity, success, kept):
    source = Source(circuits="epl+", **CLICK, **settings)
    assert source.mean_q(0, 10) == pytest.approx((fidelity, 0.75 - fidelity, 0.125, 0.125))
    assert distilled(source, rule) == pytest.approx((success, kept), abs=0.003)


@pytest.mark.parametrize(
    "settings", [{}, {"state": "psi-"}, {"heralds": ["psi+", "psi-"], "wander_over": 10_000}]
)
def test_whatever_the_herald_the_rest_is_in_00(settings):
    source = Source(circuits="direct-z", **CLICK, **settings)
    alice, bob = (source.sample(side, 0, 50_000)["z"] for side in ("alice", "bob"))
    assert np.bincount(2 * alice + bob) / 50_000 == pytest.approx([0.25, 0.375, 0.375], abs=0.01)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (CLICK | {"q": (1, 0, 0, 0)}, "either `q` or `single_click`"),
        (CLICK | {"density_matrix": np.eye(4) / 4}, "either `density_matrix` or `single_click`"),
        ({"coherence": 0.85}, "give `single_click` too"),
        ({"single_click": 1.5}, "single_click"),
        (CLICK | {"coherence": float("nan")}, "coherence"),
        (CLICK | {"state": "phi-"}, "its state is phi-"),
        (CLICK | {"state": "psi+", "heralds": ["psi+", "psi-"]}, "not in both"),
    ],
)
def test_a_wrong_setting_is_named(settings, cause):
    with pytest.raises(ValueError, match=cause):
        Source(**settings)


def test_setting_the_weights_replaces_a_single_click_source():
    alice, bob = (SimulatedDetector(side, source=CLICK) for side in ("alice", "bob"))
    assert alice.q() is None
    for node in (alice, bob):
        node.q([1, 0, 0, 0])
    assert np.array_equal(alice.read(timeout_s=0).z, bob.read(timeout_s=0).z)


def test_a_run_from_the_command_line_finds_the_kept_pair(tmp_path):
    run = ["run", "--simulate", "--single-click", 0.25, "--coherence", 0.85, "--common-phase"]
    run += ["--circuits", "epl+", "--seed", 1, "--triplets", 50_000, "--out", tmp_path / "epl.h5"]
    assert "--single-click source makes psi+; add --target psi+" in call(*run).err
    measured = call_json(*run, "--target", "psi+")["measured"]
    assert measured["success"]["low"] < 0.2812 < measured["success"]["high"]
    assert 0.83 < measured["kept"]["q_low"][0] < 0.8612 < measured["kept"]["q_high"][0] < 0.89
