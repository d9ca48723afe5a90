"""A buffer that is read more than once, with fresh ids."""

import numpy as np
import pandas as pd
import pytest

from distimator.acquisition import record
from distimator.core import BITS
from distimator.drivers import CoincidenceChannel, PushDetector
from distimator.estimator import OnlineEstimator, verdict
from distimator.sim_backend import Source
from distimator.storage import Selection, analyze, analyze_windows

TRIALS = 300_000


@pytest.fixture(scope="module")
def fresh():
    source = Source(q=[0.88, 0.02, 0.05, 0.05], seed=3)
    alice, bob = (source.sample(side, 0, TRIALS) for side in ("alice", "bob"))
    return dict(zip(BITS, (alice["z"], alice["x"], bob["z"], bob["x"]), strict=True))


def picked(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


def repeat_in(columns, batch=TRIALS):
    online = OnlineEstimator()
    for start in range(0, len(columns["alice_z"]), batch):
        online.update(**picked(columns, slice(start, start + batch)))
        alarms = online.tally().alarms
    return next((each for each in alarms if each.code == "repeated_rows"), None)


@pytest.mark.parametrize("length", [7, 64, 200, 1001, 65_537])
@pytest.mark.parametrize("sound", [0, 100_000])
def test_a_buffer_that_sticks_is_noticed_within_its_length_and_a_sliver_of_the_run(
    fresh, sound, length
):
    rows = np.r_[np.arange(sound), sound + np.arange(length + 3000) % length]
    alarm = repeat_in(picked(fresh, rows))
    assert sound + length <= alarm.began < alarm.triplet <= sound * (1 + 1 / 48) + length + 320
    assert f"Both nodes' bits repeat those of {length:,} trials earlier" in alarm.message


@pytest.mark.parametrize("length", [1, 16, 100, 127, 131, 200, 3000])
def test_buffers_that_are_each_read_twice_are_noticed_however_the_stream_is_cut(fresh, length):
    buffers = np.arange(3000 // length * length).reshape(-1, length)
    columns = picked(fresh, np.repeat(buffers, 2, axis=0).ravel())
    alarm = repeat_in(columns)
    assert f"those of {length:,} trials earlier" in alarm.message
    assert repeat_in(columns, batch=333) == alarm


@pytest.mark.parametrize(
    ("sound", "length", "doubled"),
    [
        (20, 128, 1024),
        (37, 160, 1600),
        (20_000, 100, 6000),
        (70_100, 256, 20_480),
        (140_500, 512, 51_200),
    ],
)
def test_so_are_those_that_begin_later_or_would_keep_in_step_with_regular_landmarks(
    fresh, sound, length, doubled
):
    buffers = sound + np.arange(doubled).reshape(-1, length)
    columns = picked(fresh, np.r_[np.arange(sound), np.repeat(buffers, 2, axis=0).ravel()])
    alarm = repeat_in(columns)
    assert f"those of {length:,} trials earlier" in alarm.message
    assert repeat_in(columns, batch=999) == alarm


@pytest.mark.parametrize("first", [0, 70_001])
def test_a_file_joined_twice_is_noticed_though_landmarks_were_dropped_in_between(fresh, first):
    columns = picked(fresh, np.r_[np.arange(TRIALS), first : first + 10_000])
    alarm = repeat_in(columns, batch=2 * TRIALS)
    assert f"those of {TRIALS - first:,} trials earlier" in alarm.message
    assert TRIALS <= alarm.began <= TRIALS * (1 + 1 / 48)
    assert repeat_in(columns, batch=7777) == alarm


def test_the_node_whose_buffer_sticks_is_named(fresh):
    columns = picked(fresh, np.arange(1000))
    columns["bob_z"] = fresh["bob_z"][np.arange(1000) % 300]
    assert repeat_in(columns).message.startswith("Bob's bits repeat")


@pytest.mark.parametrize("ones", [0.5, 0.3, 0.13, 0.01, 0])
def test_a_coin_of_any_bias_or_one_that_sticks_is_no_repeat(ones):
    bits = np.random.default_rng(0).random(2_000_000) < ones
    bits[3000:9000] = True
    assert repeat_in(dict.fromkeys(BITS, bits), batch=len(bits)) is None


def test_copies_void_a_live_run_and_a_table_alike_and_a_cut_leaves_them_out(fresh, tmp_path):
    columns = picked(fresh, np.r_[np.arange(2000), 2000 + np.arange(10_000) % 200])
    nodes = [PushDetector(side, columns=["id", "z", "x"]) for side in ("alice", "bob")]
    for node in nodes:
        node.push(np.c_[np.arange(12_000), columns[f"{node.name}_z"], columns[f"{node.name}_x"]])
        node.finish()
    live = record(CoincidenceChannel("link", *nodes), tmp_path / "run.h5")
    table = pd.DataFrame(columns)
    for result in (live, analyze(tmp_path / "run.h5"), analyze(table)):
        judged = verdict(result)
        assert (judged.status, judged.claims) == ("void", ())
        assert judged.alarms[0].code == "repeated_rows"
        assert 2200 <= judged.alarms[0].id < 2300
    before = analyze(table, selection=Selection(ids=(0, 2200)))
    assert (before.warnings, before.q_low[0] < 0.88 < before.q_high[0]) == ((), True)
    holds = [each.estimate.bound_valid for each in analyze_windows(table, 2000)]
    assert holds == [True, False, False, False, False, False]
