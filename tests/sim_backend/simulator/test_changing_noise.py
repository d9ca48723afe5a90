"""An apparatus that changes in the course of a run."""

import json

import numpy as np
import pytest
from commands import call_json
from runs import columns, simulated

from distimator.estimator import Noise
from distimator.sim_backend import Source
from distimator.storage import RunFile

FIRST = {"alice": {"readout_z": [0.95, 0.99]}}
SAGGED = {"alice": {"readout_z": [0.6, 0.99]}}
SAG = [{"from_id": 100, **FIRST}, {"from_id": 1000, **SAGGED}, {"from_id": 2000}]


def test_each_stretch_has_the_bits_of_its_own_calibration_from_exactly_its_first_id():
    for seed in range(10):  # Any one trial is often the same under two calibrations.
        first, sagged, perfect, whole = (
            Source(noise=noise, seed=seed).sample("alice", 0, 3000)["z"]
            for noise in (FIRST, SAGGED, None, SAG)
        )
        assert whole.tolist() == [*first[:1000], *sagged[1000:2000], *perfect[2000:]]
        part = Source(noise=SAG, seed=seed).sample("alice", 1000, 1001)["z"]
        assert part.tolist() == whole[1000:2001].tolist()


def test_a_counted_readout_is_simulated_at_the_frequencies_that_were_counted():
    counted = {"alice": {"readout_z": {"counts": [[95, 5], [1, 99]]}}}
    ours, plain = (Source(noise=each).sample("alice", 0, 5000) for each in (counted, FIRST))
    assert np.array_equal(ours["z"], plain["z"])


def test_a_script_changes_the_readout_between_two_reads():
    alice = simulated("alice", noise=FIRST)
    before = alice.read(timeout_s=0)
    alice.noise(SAGGED)
    with pytest.raises(ValueError, match="`draws`"):
        alice.noise({"bob": {"t2_s": 1, "wait_s": [{"column": "attempts"}, 0, 0]}})
    after = alice.read(timeout_s=0)
    assert (before.z.mean(), after.z.mean()) == pytest.approx((0.52, 0.695), abs=0.007)
    assert (alice.noise(), alice.metadata["simulation"]["source"]["noise"]) == (SAGGED, FIRST)


def test_the_settings_that_a_resume_checks_hold_every_calibration():
    night = Noise.from_dict(SAG)
    saved = simulated("bob", noise=night).metadata["simulation"]["source"]["noise"]
    assert Noise.from_dict(json.loads(json.dumps(saved))) == night


def test_the_true_noise_makes_the_bits_and_the_analysis_is_told_the_other(tmp_path):
    out, true, told = (tmp_path / name for name in ("run.h5", "sag.json", "first.json"))
    true.write_text(json.dumps(SAG))
    told.write_text(json.dumps(FIRST))
    run = ("run", "--simulate", "--seed", 3, "--triplets", 3000, "--out", out)
    assert call_json(*run, "--true-noise", true, "--noise", told)["noise"] == FIRST
    made = Source(noise=SAG, seed=3)
    for side in ("alice", "bob"):
        assert np.array_equal(columns(out)[f"{side}_z"], made.sample(side, 0, 3000)["z"])
    saved = RunFile(out).header.settings["simulation"]["bob"]["source"]["noise"]
    assert Noise.from_dict(saved) == Noise.from_dict(SAG)
