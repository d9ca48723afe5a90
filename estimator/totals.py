"""Counts of consecutive trials that add and subtract, with their strata where the noise varies."""

from typing import NamedTuple

import numpy as np

from .data.histogram import Histogram
from .model.noise import Noise
from .model.strata import Strata
from .stream.batch import Batch
from .stream.sorting import SortedBatch


class Totals(NamedTuple):
    """They have strata only if the noise varied by the time that they were counted."""

    histogram: Histogram
    strata: Strata | None = None

    @classmethod
    def of(cls, batch: Batch, noise: Noise) -> "Totals":
        keys, counts = np.unique(batch.trials.keys, return_counts=True)
        histogram = Histogram.of_keys(keys, counts, batch.trials.catalogue)
        return cls(histogram, SortedBatch(batch, noise).strata if noise.varies else None)

    def as_strata(self) -> Strata:
        return Strata.of_one_calibration(self.histogram) if self.strata is None else self.strata

    def minus(self, other: "Totals") -> "Totals":
        strata = None if self.strata is None else self.strata - other.as_strata()
        return Totals(self.histogram - other.histogram, strata)
