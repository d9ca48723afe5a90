"""Estimates from parts of a run, by one pass over its triplets in bounded memory."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from distimator.core import BITS
from distimator.estimator import Counts, Estimate, OnlineEstimator, estimate
from distimator.storage import RunEstimate

from ..figures import Stretch

_CONVERGENCE_POINTS = 40
_CONVERGENCE_FROM = 100
_USUAL_WINDOWS = 20
_USUAL_LEAST_WINDOW = 500

Batches = Iterable[Mapping[str, NDArray[Any]]]


@dataclass(frozen=True, kw_only=True)
class History:
    """Anytime estimates from ever more of the triplets, and estimates from equal windows."""

    convergence: Sequence[Estimate]
    windows: Sequence[Stretch]
    last_id: int


@dataclass(frozen=True, kw_only=True)
class _Mark:
    """The counts up to and including one triplet, and that triplet's id and time."""

    counts: Counts
    id: int
    time_ps: int


def read_history(
    batches: Batches,
    whole: RunEstimate,
    *,
    delta: float,
    windows: int | None,
    origin_ps: int,
    advance: Callable[[int], None],
) -> History:
    """Go again over the triplets behind ``whole``, and over none that have come since."""
    total = whole.triplets
    windows = min(windows or min(max(total // _USUAL_LEAST_WINDOW, 2), _USUAL_WINDOWS), total)
    edges = [total * k // windows for k in range(windows + 1)]
    first = min(_CONVERGENCE_FROM, max(total // 10, 1))
    sizes = sorted({round(n) for n in np.geomspace(first, total, _CONVERGENCE_POINTS).tolist()})
    marks = _marks(batches, {*sizes, *edges[1:], *(edge + 1 for edge in edges[:-1])}, advance)
    if total not in marks or marks[total].counts != whole.tally.counts:
        raise RuntimeError(f"{whole.origin.files[0]} was rewritten while it was read; try again")

    def estimated(counts: Counts, method: str) -> Estimate:
        return estimate(counts, method=method, delta=delta, noise=whole.noise, target=whole.target)

    spans = list(itertools.pairwise(edges))
    times = [(marks[start + 1].time_ps, marks[stop].time_ps) for start, stop in spans]
    in_order = list(itertools.chain(*times))
    # A table may have no times, and a clock may restart when a run is resumed.
    timed = in_order == sorted(in_order) and origin_ps <= in_order[0] < in_order[-1]
    return History(
        convergence=[estimated(marks[size].counts, "anytime") for size in sizes],
        windows=[
            Stretch(
                start=start,
                stop=stop,
                seconds=((begin - origin_ps) / 1e12, (end - origin_ps) / 1e12) if timed else None,
                estimate=estimated(
                    marks[stop].counts - (marks[start].counts if start else Counts()),
                    "anytime" if whole.method == "anytime" else "exact",
                ),
            )
            for (start, stop), (begin, end) in zip(spans, times, strict=True)
        ],
        last_id=marks[total].id,
    )


def _marks(batches: Batches, sizes: set[int], advance: Callable[[int], None]) -> dict[int, _Mark]:
    estimator, marks = OnlineEstimator(), {}
    due, seen = sorted(sizes, reverse=True), 0
    for batch in batches:
        start, length = 0, len(batch["id"])
        while due and start < length:
            stop = min(due[-1] - seen, length)
            estimator.update(**{name: batch[name][start:stop] for name in (*BITS, "frame")})
            if seen + stop == due[-1]:
                marks[due.pop()] = _Mark(
                    counts=estimator.tally().counts,
                    id=int(batch["id"][stop - 1]),
                    time_ps=int(batch["alice_time_ps"][stop - 1]),
                )
            start = stop
        seen += length
        advance(start)
        if not due:
            break
    return marks
