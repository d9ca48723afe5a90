"""The stream and its mean fidelity, when each trial has its own waits and calibration."""

import itertools
import pickle

import numpy as np
import pytest
from any_circuit import werner
from varying import LOPSIDED, Trials, codes, estimated, memory, part, streamed

from distimator.estimator import Noise, OnlineEstimator, verdict

WAITS = (0.0, 0.03, 0.1, 0.4)
MIX = ["double-zx", "double-zx", "double-zx+z", "single-x", "direct-y"]


@pytest.mark.parametrize("seed", range(3))
def test_the_tally_is_the_same_however_the_stream_is_cut(seed):
    rng, later = np.random.default_rng(seed), memory(t1_s=0.9, readout_z=[0.9, 0.99])
    noise = [{}, {"from_id": 1500, **memory()}, {"from_id": 5003, **later}]
    rows = Trials(MIX, LOPSIDED, later, WAITS, frames=(0, 0b010101)).rows(9000, rng)
    rows["own"]["kelvin"] = rng.normal(4, 0.1, 9000)
    rows["own"]["wait"][::700] = np.nan
    online = OnlineEstimator(noise=Noise.from_dict(noise))
    for start, stop in itertools.pairwise([0, *np.sort(rng.integers(0, 9000, 12)), 9000]):
        online.update(**part(rows, slice(start, stop)))
        online = pickle.loads(pickle.dumps(online))
    assert online.tally() == streamed(noise, rows)


def test_its_memory_does_not_grow_with_the_run():
    rng, trials = np.random.default_rng(0), Trials(["double-zx"], LOPSIDED, memory(), WAITS)
    online, sizes = OnlineEstimator(noise=Noise.from_dict(memory())), []
    for count in (20_000, 400_000):
        online.update(**trials.rows(count, rng))
        sizes.append(len(pickle.dumps(online)))
    assert sizes[1] < 1.2 * sizes[0]


def test_the_mean_follows_a_source_that_steps_while_its_waits_and_readout_change():
    rng, sagged = np.random.default_rng(1), memory(readout_z=[0.9, 0.99], readout_x=[0.9, 0.99])
    noise = [memory(), {"from_id": 30_500, **sagged}]
    stretches = [(0.95, memory(), WAITS, 20_000), (0.75, memory(), WAITS[:2], 10_500)]
    stretches.append((0.75, sagged, WAITS[1:3], 29_500))
    start, batches = 0, []
    for fidelity, apparatus, waits, count in stretches:
        trials = Trials(["double-zx"], werner(fidelity), apparatus, waits)
        batches.append(trials.rows(count, rng, start))
        start += count
    result = estimated(noise, *batches)
    assert "drift" in codes(result)
    assert verdict(result).claim("state") is None
    mean = verdict(result).claim("average")
    assert mean.low < (0.95 + 2 * 0.75) / 3 < mean.high < mean.low + 0.06
    assert result.since_change.q_low[0] < 0.75 < result.since_change.q_high[0]


def test_the_mean_holds_in_every_run_and_is_centred():
    rng, trials = np.random.default_rng(2), Trials(["double-zx"], LOPSIDED, memory(), WAITS)
    means = [estimated(memory(), trials.rows(20_000, rng), delta=0.2).average for _ in range(10)]
    assert all(each.low < LOPSIDED[0] < each.high < each.low + 0.05 for each in means)
    assert np.mean([each.fidelity for each in means]) == pytest.approx(LOPSIDED[0], abs=0.003)


def test_waits_that_grow_are_no_drift_of_the_source():
    rng = np.random.default_rng(3)
    rows = [Trials(["double-zx"], LOPSIDED, memory(), [w]).rows(10_000, rng) for w in (0.0, 0.3)]
    assert estimated(memory(), *rows).warnings == ()
    assert "drift" in codes(estimated({}, *rows))
