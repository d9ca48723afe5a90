"""Consecutive trials, where they lie, and the one way to cut a stream into them."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from distimator.core import Columns
from distimator.estimator import Histogram, Strata

from .data import Data

PLACED = ("row", "id", "alice_time_ps")


@dataclass(frozen=True, kw_only=True)
class Place:
    """Where one trial is.

    Attributes:
        triplet: How many selected trials came before it.
        row: Its row in the file.
        seconds: Since the file's first trial, on Alice's clock; 0 without times.
    """

    triplet: int
    row: int
    id: int
    time_ps: int
    seconds: float


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Consecutive selected trials. ``after_gap`` says that an outage or a pause came before.

    One that begins at the first trial has ``strata``, if the noise varies between its trials.
    """

    first: Place
    last: Place
    histogram: Histogram
    segment: str = ""
    after_gap: bool = False
    strata: Strata | None = None

    @property
    def start(self) -> int:
        return self.first.triplet

    @property
    def stop(self) -> int:
        return self.last.triplet + 1

    @property
    def trials(self) -> int:
        return self.stop - self.start


def multiples(size: int, trials: int, added: int) -> range:
    """Return the edges of windows of one size, among the trials that are being added."""
    return range(trials - trials % size + size, trials + added, size)


def cut(
    data: Data, batch: Columns, trials: int, edges: Iterable[int]
) -> Iterator[tuple[Place, Place, Columns]]:
    """Cut a batch that follows so many trials. Yield each part with its first and last place."""

    def place(index: int) -> Place:
        row, id_, time_ps = (int(batch[name][index]) for name in PLACED)
        seconds = data.seconds(time_ps) or 0.0
        return Place(triplet=trials + index, row=row, id=id_, time_ps=time_ps, seconds=seconds)

    size = len(batch["row"])
    inside = {edge - trials for edge in edges if trials < edge < trials + size}
    for start, stop in itertools.pairwise(sorted({0, size, *inside})):
        yield place(start), place(stop - 1), {name: c[start:stop] for name, c in batch.items()}
