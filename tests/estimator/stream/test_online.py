"""Counting a stream, and each of the alarms."""

import itertools
import json
import pickle

import numpy as np
import pytest
from any_circuit import werner
from hypothesis import given, settings, strategies as st
from oracles import counts_of, distance
from reference import NOISE

from distimator.core import BELL_STATES, BITS
from distimator.estimator import Losses, OnlineEstimator, Tally, check_losses, estimate
from distimator.sim_backend import Source


def bits(source, count, start=0):
    alice, bob = (source.sample(side, start, count) for side in ("alice", "bob"))
    columns = alice["z"], alice["x"], bob["z"], bob["x"], alice["frame"]
    return dict(zip((*BITS, "frame"), columns, strict=True))


def tally_of(columns, target="phi+"):
    online = OnlineEstimator(target=target)
    online.update(**columns)
    return online.tally()


def alarms_of(columns, target="phi+"):
    return {alarm.code: alarm for alarm in tally_of(columns, target).alarms}


@pytest.fixture(scope="module")
def eventful():
    """A step, then a slip, then a stuck bit, with heralds and a last partial word."""
    changes = [{"start": 2000, "q": werner(0.7)}]
    columns = bits(Source(q=werner(0.95), changes=changes, heralds=["phi+", "psi-"]), 12_345)
    for name in ("bob_z", "bob_x"):
        columns[name][5000:] = np.roll(columns[name][5000:], 1)
    columns["alice_x"][11_000:] = 1
    return columns


def test_the_counts_are_those_of_a_plain_loop(eventful):
    cells, flips = np.zeros(4, int), np.zeros(3, int)
    for az, ax, bz, bx, frame in zip(*(c.tolist() for c in eventful.values()), strict=True):
        h0, h1, h2 = frame % 4, frame // 4 % 4, frame // 16
        z, x = (h0 // 2 + h1 // 2 + h2 // 2) % 2, (h1 + h2) % 2
        cells[2 * (az ^ bz ^ z) + (ax ^ bx ^ x)] += 1
        flips += z, x, z * x
    tally = tally_of(eventful)
    assert tally.counts == counts_of(
        cells, z_flipped=flips[0], x_flipped=flips[1], both_flipped=flips[2]
    )
    assert tally.ones == tuple(eventful[name].sum() for name in BITS)
    assert Tally.from_dict(json.loads(json.dumps(tally.to_dict()))) == tally


@settings(max_examples=60)
@given(cuts=st.lists(st.integers(0, 12_345) | st.integers(1990, 2300), max_size=30))
def test_batching_changes_neither_counts_nor_alarms(eventful, cuts):
    online, edges = OnlineEstimator(), [0, *sorted(cuts), 12_345]
    for start, end in itertools.pairwise(edges):
        online.update(**{name: column[start:end] for name, column in eventful.items()})
        assert online.tally().counts.triplets == end
    assert online.tally() == tally_of(eventful)
    assert {a.code for a in online.tally().alarms} == {"drift", "uncorrelated", "stuck_detector"}


def test_memory_stays_small_however_long_the_run():
    online, source, sizes = OnlineEstimator(), Source(), []
    for batch in range(64):
        online.update(**bits(source, 250_001, batch * 250_001))
        sizes.append(len(pickle.dumps(online)))
    assert sizes[-1] < min(2 * sizes[0], 50_000)


def test_steady_sources_rarely_raise_any_alarm():
    """benchmarks/alarms.py makes the same count over more and longer runs."""
    sources = [
        Source(q=(0.62, 0.15, 0.05, 0.18), seed=0),
        Source(q=werner(0.99), seed=1),
        Source(noise=NOISE, heralds=["psi+", "psi-"], seed=2),
    ]
    alarmed = sum(
        bool(alarms_of(bits(source, 10**5, run * 10**5)))
        for source in sources
        for run in range(100)
    )
    assert alarmed <= 3


def test_a_step_is_found_soon_and_placed_well():
    changes, delays, misplacements = [{"start": 10_000, "q": werner(0.8)}], [], []
    for seed in range(41):
        tally = tally_of(bits(Source(q=werner(0.88), changes=changes, seed=seed), 14_000))
        (alarm,) = tally.alarms
        delays.append(alarm.triplet - 10_000)
        misplacements.append(abs(tally.before_change.triplets - 10_000))
        assert alarm.began == tally.before_change.triplets
    assert 0 < np.median(delays) <= 800
    assert np.median(misplacements) <= 128


def test_after_a_step_only_the_estimate_since_then_is_valid():
    source = Source(q=werner(0.95), changes=[{"start": 20_000, "q": werner(0.75)}])
    tally = tally_of(bits(source, 60_000))
    whole = tally.estimate(method="exact")
    since = whole.since_change
    assert (whole.bound_valid, since.bound_valid) == (False, True)
    assert distance(whole.q, werner(0.75)) > whole.epsilon
    assert distance(since.q, werner(0.75)) <= since.epsilon < 0.03
    assert since.triplets == 60_000 - whole.warnings[0].triplet
    shared = estimate(since.counts, method="anytime", delta=0.01 / 2)
    assert (since.method, since.delta, since.epsilon) == ("anytime", 0.01, shared.epsilon)


def test_a_slow_ramp_is_found():
    changes = [{"start": 0, "end": 500_000, "q": werner(0.87)}]
    assert set(alarms_of(bits(Source(q=werner(0.88), changes=changes), 500_000))) == {"drift"}


def test_a_change_in_the_joint_rate_alone_is_found():
    source = Source(
        q=(0.8, 0.05, 0.05, 0.1), changes=[{"start": 20_000, "q": (0.75, 0.1, 0.1, 0.05)}]
    )
    assert set(alarms_of(bits(source, 25_000))) == {"drift"}


@pytest.mark.parametrize("name", BITS)
@pytest.mark.parametrize(("value", "start"), [(0, 0), (1, 50_000)])
def test_a_stuck_bit_is_named_and_stays_reported_when_it_recovers(name, value, start):
    columns = bits(Source(), 60_000)
    columns[name][start : start + 200] = value
    alarm = alarms_of(columns)["stuck_detector"]
    assert f"{name} is stuck at {value}" in alarm.message
    assert start < alarm.triplet <= start + 128


def test_dead_detectors_fake_a_perfect_source_but_void_the_bound():
    result = tally_of({name: np.zeros(1000, int) for name in BITS}).estimate()
    assert result.q[0] == pytest.approx(1)
    assert not result.bound_valid


def test_the_bias_of_asymmetric_readout_is_no_fault():
    columns = bits(Source(noise=NOISE), 10**6)
    assert columns["bob_z"].mean() > 0.52
    assert alarms_of(columns) == {}


@pytest.mark.parametrize("start", [0, 100_000])
def test_streams_out_of_step_are_uncorrelated(start):
    columns = bits(Source(), start + 5000)
    for name in ("bob_z", "bob_x"):
        columns[name][start:] = np.roll(columns[name][start:], 1)
    assert start < alarms_of(columns)["uncorrelated"].triplet <= start + 2500


@pytest.mark.parametrize("state", BELL_STATES)
@pytest.mark.parametrize("target", BELL_STATES)
def test_a_wrong_target_is_named_when_z_can_show_it(state, target):
    result = tally_of(bits(Source(state=state), 2000), target).estimate()
    if state[:3] == target[:3]:
        assert (result.status, result.warnings) == ("ok", ())
    else:
        (alarm,) = result.warnings
        assert (alarm.code, result.q, result.bound_valid) == ("wrong_target", None, False)
        assert f"target='{state[:3]}" in alarm.message
        assert state in alarm.message


def test_more_than_one_missing_row_in_a_thousand_is_reported():
    assert list(check_losses(10_000, {"alice": Losses(unmatched=10, waiting=500)})) == []
    (alarm,) = check_losses(10_000, {"alice": Losses(unmatched=10), "bob": Losses(lost=1)})
    assert alarm.code == "unmatched"
