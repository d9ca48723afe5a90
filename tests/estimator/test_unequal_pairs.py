"""A stored pair beside a fresh one, which is the normal state of a memory node."""

import re

import numpy as np
import pytest
import yaml
from any_circuit import COLUMNS, DIRECT, covers, werner
from varying import codes
from waiting import mean_truth

from distimator.estimator import Histogram, Noise, estimate

SINGLES = ["single-z", "single-x", "single-y"]
FRESH = werner(0.92)
STORED_AT_0_786 = {"alice": {"memory_depolarizing": [0.2, 0.2, 0]}}
OUTCOMES = {name: np.arange(64) >> (5 - place) & 1 for place, name in enumerate(COLUMNS)}


def data(names, noise, trials=50_000):
    counts = {n: np.rint(trials * mean_truth(n, FRESH, noise, {}).chances) for n in names}
    parts = [Histogram.of(**OUTCOMES, circuit=n, count=counts[n].clip(0)) for n in names]
    return sum(parts, Histogram())


def test_without_memory_settings_the_result_says_that_it_takes_the_pairs_as_equal():
    histogram = data(SINGLES, STORED_AT_0_786)
    result = estimate(histogram)
    assert (result.status, round(result.q[0], 2)) == ("ok", 0.85)
    assert "assumes_equal_pairs" in codes(result)
    told = estimate(histogram, noise=Noise.from_dict(STORED_AT_0_786))
    assert "assumes_equal_pairs" not in codes(told)
    assert covers(told, FRESH)
    assert "assumes_equal_pairs" not in codes(estimate(data(DIRECT, {})))


@pytest.mark.parametrize(
    ("names", "memory"),
    [
        (SINGLES, STORED_AT_0_786["alice"]),
        (SINGLES, {"memory_dephasing": [0.1, 0.1, 0]}),
        (["double-zx"], {"memory_dephasing": [0.09, 0.047, 0]}),
    ],
)
def test_the_setting_that_the_mismatch_suggests_does_explain_it(names, memory):
    histogram = data([*names, *DIRECT], {"alice": memory})
    (alarm,) = estimate(histogram).warnings
    assert alarm.code == "direct_mismatch"
    suggested = yaml.safe_load(re.search(r"gains about (.*)\.", alarm.message)[1])
    assert suggested.keys() == memory.keys()
    result = estimate(histogram, noise=Noise(alice=suggested))
    assert (result.status, result.warnings) == ("ok", ())
    assert covers(result, FRESH)


def test_no_memory_is_suggested_for_direct_trials_that_are_the_worse():
    histogram = data(SINGLES, {}) + data(DIRECT, {"alice": {"memory_depolarizing": [0, 0, 0.2]}})
    (alarm,) = estimate(histogram).warnings
    assert (alarm.code, "memory_" in alarm.message) == ("direct_mismatch", False)
