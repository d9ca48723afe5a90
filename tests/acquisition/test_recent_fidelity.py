import contextlib
import math

import pytest
from fed_link import FedLink
from runs import local_channel, make_run, unique
from sampled import commit, recording, sampled

from distimator.acquisition import FreshBlock, LiveEstimate, Recorder
from distimator.estimator import OnlineEstimator, inputs_of, recent_delta
from distimator.storage import RunFile, estimate_of_commit, recent_of

GOOD, POOR = (0.88, 0.02, 0.05, 0.05), (0.62, 0.28, 0.05, 0.05)


@contextlib.contextmanager
def watched(tmp_path, **always):
    link = FedLink(**always)
    with Recorder(link.channel, tmp_path / "run.h5") as recorder:
        live = LiveEstimate(unique("live"), recorder)
        yield live, lambda trials, **source: link.feed(recorder, trials, **source), recorder


def holds(live, truth):
    value, low, high, _ = live.recent()
    return low <= value <= high and low <= truth <= high


def test_it_follows_a_lock_that_is_lost_and_regained_while_the_whole_is_void(tmp_path):
    with watched(tmp_path) as (live, feed, _):
        assert (math.isnan(live.recent_fidelity()), live.recent_trials()) == (True, 0)
        feed(3000, q=GOOD)
        assert (holds(live, 0.88), live.recent_trials()) == (True, 1000)
        assert live.standard_error() == pytest.approx(0.0047, rel=0.15)
        feed(700, q=POOR)
        assert (holds(live, 0.62), live.recent_fidelity_high() < 0.8) == (True, True)
        assert live.recent_trials() == pytest.approx(700, abs=128)
        feed(2000, q=POOR)
        feed(700, q=GOOD)
        assert (holds(live, 0.88), live.recent_fidelity_low() > 0.8) == (True, True)
        assert math.isnan(live.fidelity())
        assert math.isnan(live.standard_error())
        assert live.snapshot(update=True)["parameters"]["recent_fidelity"]["value"] > 0.8


def test_it_comes_back_after_the_source_made_another_state(tmp_path):
    with watched(tmp_path, q=GOOD) as (live, feed, _):
        feed(3000)
        feed(2000, state="psi+")
        assert math.isnan(live.recent_fidelity())
        feed(700)
        assert ("wrong_target" in live.alarms(), holds(live, 0.88)) == (True, True)


def test_after_a_wandering_phase_it_waits_for_enough_steady_trials_to_show_one(tmp_path):
    with watched(tmp_path, q=GOOD) as (live, feed, _):
        feed(3000)
        feed(12_000, wander_over=60)
        assert ("unsteady" in live.alarms(), math.isnan(live.recent_fidelity())) == (True, True)
        feed(3000)
        assert math.isnan(live.recent_fidelity())
        feed(6000)
        assert (holds(live, 0.88), live.recent_fidelity_low() > 0.8) == (True, True)
        assert "fault_has_passed" in live.recent_conditions()


def test_a_fault_of_the_model_leaves_only_the_direct_trials_whatever_changes(tmp_path):
    """The gates are worse than declared, so distillation reads 0.87 for a source of 0.93."""
    noise = {side: {"cnot_depolarizing": 0.06} for side in ("alice", "bob")}
    better = (0.93, 0.03, 0.02, 0.02)
    with watched(tmp_path, circuits="double-zx:4,direct:1", noise=noise) as (live, feed, recorder):
        feed(3000, q=POOR)
        feed(60_000, q=better)
        recorder.begin_segment("relocked")
        feed(9000, q=better)
        assert "direct_mismatch" in live.alarms()
        claim = recent_of(RunFile(recorder.path), recorder.estimate()).fidelity
        assert (claim.name, holds(live, 0.93)) == ("measured_input", True)


def test_a_stuck_detector_voids_it_for_good(tmp_path):
    with Recorder(local_channel(bob={"stuck_z": 2000}), tmp_path / "r.h5", trials=5000) as recorder:
        recorder.wait(60)
        assert math.isnan(LiveEstimate(unique("live"), recorder).recent_fidelity())


def test_it_begins_anew_with_a_segment_and_leaves_out_a_pause(tmp_path):
    with watched(tmp_path, q=GOOD) as (live, feed, recorder):
        feed(2000)
        before = live.recent()
        recorder.pause()
        feed(500, state="psi+")
        assert live.recent() == before
        recorder.begin_segment("relocked")
        assert (math.isnan(live.recent_fidelity()), live.recent_trials()) == (True, 0)
        feed(301)
        assert (live.recent_trials(), holds(live, 0.88)) == (300, True)


def test_it_does_not_reach_back_to_before_a_resume(tmp_path):
    make_run(tmp_path / "run.h5", 3000)
    result = make_run(tmp_path / "run.h5", 3200, run={"resume": True})
    assert recent_of(RunFile(tmp_path / "run.h5"), result).trials == 200


def test_a_block_has_the_standard_error_of_its_own_result(tmp_path):
    with Recorder(local_channel(rate=20_000), tmp_path / "run.h5", paused=True) as recorder:
        block = FreshBlock("block", recorder, trials=1000)
        assert math.isnan(block.standard_error())
        block.get()
    assert block.standard_error.name == "block_standard_error"
    assert 0.005 < block.standard_error() == block.result.standard_error < 0.03


@pytest.mark.parametrize("window", [1, 63, 64, 65, 1000, 5000])
def test_the_places_where_it_may_begin_share_one_delta(window):
    for total in range(window, window + 64):
        places = [k for k in range(0, total, 64) if k > total - window]
        spent = len(places) * recent_delta(0.01, window, is_cut_at_a_change=True)
        assert spent + recent_delta(0.01, window, is_cut_at_a_change=False) <= 0.01 + 1e-15


def test_its_interval_covers_the_truth_soon_after_a_change_that_the_data_placed(tmp_path):
    """The step falls where a change can be placed, so that a cut there is steady."""
    runs, delta, missed, cut = 25, 0.2, 0, 0
    for seed in range(runs):
        online, start = OnlineEstimator(), seed * 10_000
        with recording(tmp_path / f"{seed}.h5", delta=delta) as writer:
            for batch in sampled(1280, POOR, start=start), sampled(400, GOOD, start=start + 1280):
                writer.add_triplets(batch)
                online.update(**inputs_of(batch.columns()))
            commit(writer, tally=online.tally())
        run = RunFile(writer.path)
        recent = recent_of(run, estimate_of_commit(run, "anytime"))
        cut += recent.trials < 1000
        missed += not recent.fidelity.low <= 0.88 <= recent.fidelity.high
    assert cut == runs
    assert missed <= delta * runs
