"""A watched run's bets stay as they were, whatever calibrations and waits come later."""

import numpy as np
import pytest
from any_circuit import covers
from cells import cells_holding
from oracles import SIGNS
from varying import LOPSIDED, Trials, memory

from distimator.estimator import Noise, OnlineEstimator
from distimator.estimator.bounds import search, shares
from distimator.estimator.bounds.designs import Tuning, designs
from distimator.estimator.bounds.stakes import place_bets

SINGLES = ["single-z", "single-x", "single-y"]


@pytest.fixture
def first_bets(monkeypatch):
    """Give what every outcome of the first block wins in a tally's estimate, and each bet's δ′."""
    seen = []

    def spy(blocks, tuning):
        seen.append((blocks, found := designs(blocks, tuning)))
        return found

    def of(online, noise, **options):
        seen.clear()
        online.tally().estimate(noise=noise, **options)
        blocks, (design,) = seen[0]
        stakes, deltas = place_bets(
            blocks, design, cells_holding((LOPSIDED @ SIGNS)[None, 1:], design)
        )
        return stakes[0].winnings(blocks[0].possible), deltas

    monkeypatch.setattr(search, "designs", spy)
    return of


def calibration(k):
    return {"alice": {"readout_z": [0.99 - k / 100, 0.98]}}


@pytest.mark.parametrize(("names", "mix"), [(["double-zx"], None), (SINGLES, "single")])
def test_a_new_calibration_changes_no_earlier_bet(names, mix, first_bets):
    rng, noise = np.random.default_rng(0), Noise.from_dict(calibration(0))
    online, trials = OnlineEstimator(noise=noise), Trials(names, LOPSIDED, calibration(0))
    online.update(**trials.rows(3000, rng))
    winnings, deltas = first_bets(online, noise, circuits=mix)
    for k in range(1, 13):
        noise = noise.calibrated_again(3000 + 30 * k, Noise.from_dict(calibration(k)))
        online.calibrate(noise)
        online.update(**trials.rows(30, rng, start=3000 + 30 * k))
        now = first_bets(online, noise, circuits=mix)
        assert now[0] == pytest.approx(winnings, abs=1e-9)
        assert now[1] == pytest.approx(deltas)


def test_later_waits_change_no_earlier_bet(first_bets):
    rng, noise = np.random.default_rng(1), Noise.from_dict(memory())
    online = OnlineEstimator(noise=noise)
    online.update(**Trials(["double-zx"], LOPSIDED, memory(), [0.0, 0.1]).rows(2500, rng))
    winnings, deltas = first_bets(online, noise)
    # The first wait joins the first block and moves its mean gain. The second opens a new level.
    online.update(**Trials(["double-zx"], LOPSIDED, memory(), [0.04, 0.6]).rows(2500, rng))
    now = first_bets(online, noise)
    assert now[0] == pytest.approx(winnings, abs=1e-9)
    assert now[1] == pytest.approx(deltas)


def test_what_is_set_aside_pays_for_all_that_may_come():
    watched = Tuning(method="anytime", delta=1, pilot=object())
    plain_intervals = sum(watched.share_of_one(count) for count in range(2, 2000))
    more = plain_intervals * (shares.PLAIN_INTERVALS + shares.READOUT_SLACK)
    by_count = [shares.calibration_sets(m, growing=True) for m in range(2, len(shares.GRADES) + 1)]
    assert len({each[0] for each in by_count}) == 1
    more += sum(by_count[-1][:-1]) + shares.COUNTED_IF_GROWING
    assert 0.99 * shares.SET_ASIDE_IF_GROWING < more <= shares.SET_ASIDE_IF_GROWING


def test_a_watcher_who_calibrates_again_after_bad_bits_is_still_covered():
    rng, settings = np.random.default_rng(2), [calibration(0), calibration(15)]
    sources = [Trials(["double-zx"], LOPSIDED, each) for each in settings]
    misses = narrowed = 0
    for _ in range(10):
        noise, results = Noise.from_dict(settings[0]), []
        online, which = OnlineEstimator(noise=noise), 0
        for start in range(0, 4000, 1000):
            online.update(**sources[which].rows(1000, rng, start))
            results.append(online.tally().estimate(noise=noise, delta=0.3))
            which = int(results[-1].q[0] > LOPSIDED[0])
            noise = noise.calibrated_again(start + 1000, Noise.from_dict(settings[which]))
            online.calibrate(noise)
        misses += not all(covers(each, LOPSIDED) for each in results)
        narrowed += not all(covers(each, LOPSIDED, shrink=0.15) for each in results)
    assert (misses <= 3, narrowed > 6) == (True, True)
