"""A lab's own test, on the simulated bench that distimator's pytest plugin provides."""

import pytest

from distimator.acquisition import record


@pytest.mark.distimator_bench(source={"q": [0.9, 0.05, 0.03, 0.02], "seed": 1})
def test_the_link_is_certified(distimator_bench, tmp_path):
    result = record(distimator_bench.channel(), tmp_path / "run.h5", trials=10_000)
    assert result.q_low[0] < 0.9 < result.q_high[0]
