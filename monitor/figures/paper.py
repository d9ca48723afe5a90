"""The three figures that need no data."""

from collections.abc import Callable

import numpy as np

from distimator.core import checks

from .chart import file_names
from .cost import COST_STEPS, cost_chart
from .histograms import HISTOGRAM_STEPS, histogram_chart
from .ratio_maps import RATIO_STEPS, ratio_chart

PAPER_FILE_NAMES = file_names(["figure-2", "figure-3", "cost"])
_STEPS = RATIO_STEPS + HISTOGRAM_STEPS + COST_STEPS


def paper_files(*, seed: int, trials: int, advance: Callable[[int], None]) -> dict[str, bytes]:
    """Return the contents by file name. ``advance`` gets each further percentage done."""
    trials = checks.whole("trials", trials, 100, 10**6)
    random, done = np.random.default_rng(seed), 0

    def step() -> None:
        nonlocal done
        done += 1
        advance(100 * done // _STEPS - 100 * (done - 1) // _STEPS)

    return {
        **ratio_chart(step).files("figure-2"),
        **histogram_chart(trials, random, step).files("figure-3", seed=seed),
        **cost_chart(trials, random, step).files("cost", trials=trials, seed=seed),
    }
