"""Trials that were paired by chance, and so have unrelated bits."""

import numpy as np
import pytest

from distimator.acquisition import record
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import Histogram, StopRule, Tally, verdict
from distimator.sim_backend import Source
from distimator.storage import analyze, pool

Q = [0.88, 0.02, 0.05, 0.05]


def diluted(share, trials=30_000, *, seed=0, q=Q, circuits="double-zx"):
    """Give a share of the trials Bob's bits from another trial."""
    source = Source(q=q, seed=seed, circuits=circuits)
    alice, bob = (source.sample(side, 0, trials) for side in ("alice", "bob"))
    rng = np.random.default_rng(seed + 1000)  # unrelated to the source's numbers
    chance = rng.random(trials) < share
    z, x = (np.where(chance, rng.integers(0, 2, trials), bob[bit]) for bit in "zx")
    columns = {"alice_z": alice["z"], "alice_x": alice["x"], "bob_z": z, "bob_x": x}
    return Tally.of(Histogram.of(**columns, circuit=alice["circuit"]))


def codes(result):
    return [alarm.code for alarm in result.warnings]


@pytest.mark.parametrize("circuits", ["double-zx", "direct"])
def test_the_fidelity_without_accidentals_covers_the_source_where_the_plain_one_misses(circuits):
    for seed in range(8):
        tally = diluted(0.14, seed=seed, circuits=circuits)
        result = tally.estimate(method="exact", accidental_share=0.14)
        without, judged = result.without_accidentals, verdict(result, threshold=0.87)
        assert result.q_high[0] < 0.87
        assert without.low < 0.88 < without.high < without.low + 0.05
        assert (judged.status, "below" in judged.headline) == ("inconclusive", False)
        assert all("accidentals" in claim.conditions for claim in judged.claims)
        message = result.warnings[0].message
        assert f"{result.q[0]:.4f}" in message
        assert f"{without.value:.4f}" in message


def test_a_share_matters_only_once_the_error_bar_is_small_enough():
    few, many = (diluted(0.01, n).estimate(accidental_share=0.01) for n in (2000, 200_000))
    assert (codes(few), few.without_accidentals) == ([], None)
    assert codes(many) == ["accidentals"]


def test_a_source_is_below_its_goal_only_if_it_is_so_without_accidentals():
    result = diluted(0.14).estimate(accidental_share=0.14)
    ends = [StopRule(fidelity=goal).verdict(result) for goal in (0.8, 0.86, 0.88, 0.95)]
    assert ends == ["fidelity_met", "accidentals", None, "fidelity_missed"]
    assert verdict(result, threshold=0.95).headline == "Fidelity is below 0.95."
    assert verdict(result, threshold=0.8).headline == "Fidelity is at least 0.8."


def test_circuits_that_fix_no_fidelity_still_raise_the_alarm():
    result = diluted(0.14, circuits="direct-z").estimate(accidental_share=0.14)
    assert ("accidentals" in codes(result), result.without_accidentals) == (True, None)


def test_accidentals_that_set_direct_trials_against_the_rest_are_named_and_give_no_number():
    result = diluted(0.15, 100_000, circuits="double-zx:1,direct:1").estimate(accidental_share=0.15)
    assert (verdict(result).status, result.without_accidentals) == ("void", None)
    message = result.warnings[codes(result).index("accidentals")].message
    assert message.startswith("About 15% of the trials")
    assert "may be the only reason that no state fits" in message
    assert "0." not in message


def test_a_run_in_dense_background_says_so_live_offline_saved_and_pooled(tmp_path):
    rng, trials, source = np.random.default_rng(1), 12_000, Source(q=Q, seed=0)
    times = np.cumsum(rng.exponential(1e6, trials) + 1e4).astype(np.int64)
    nodes = [PushDetector(side, columns=["id", "z", "x", "time_ps"]) for side in ("alice", "bob")]
    for node in nodes:
        true = source.sample(node.name, 0, trials)
        noise = np.c_[rng.integers(0, 2, (7 * trials, 2)), rng.integers(0, times[-1], 7 * trials)]
        rows = np.r_[np.c_[true["z"], true["x"], times + rng.integers(-300, 300, trials)], noise]
        node.push(np.c_[np.arange(len(rows)), rows[np.argsort(rows[:, 2])]])
        node.finish()
    channel = CoincidenceChannel("link", *nodes, pair_by="time", window_ps=2000)
    live = record(channel, tmp_path / "run.h5", fidelity=0.87)
    assert live.origin.ended != "fidelity_missed"
    assert 0.12 < live.origin.accidental_share < 0.2
    offline = analyze(tmp_path / "run.h5")
    assert live == offline
    for result in (live, analyze(live.to_dict()), pool([offline])):
        assert result.q_high[0] < 0.87
        assert "accidentals" in codes(result)
        assert result.without_accidentals.low < 0.88 < result.without_accidentals.high
    assert live.to_dict()["verdict"]["status"] == "inconclusive"
