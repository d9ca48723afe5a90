"""Estimates from parts of the data, by a second pass over their trials."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distimator.core import BELL_STATES, FRAMES, Columns
from distimator.estimator import Estimate, bell_index, settings_of
from distimator.storage import (
    AnalysisOptions,
    Counted,
    OnlyCountsError,
    RunEstimate,
    Stretch,
    Timeline,
)

_CONVERGENCE_POINTS = 24
_CONVERGENCE_FROM = 100
_USUAL_WINDOWS = 20
_USUAL_LEAST_WINDOW = 500


@dataclass(frozen=True, kw_only=True)
class History:
    """What only the rows themselves can show.

    Attributes:
        convergence: Anytime estimates from ever more of the trials.
        windows: Equal windows, each with its own estimate and verdict.
        timed: Whether the windows' times can be used.
        heralds: How many pairs were heralded as each Bell state, with the target applied.
    """

    convergence: Sequence[Estimate]
    windows: Sequence[tuple[Stretch, Estimate]]
    timed: bool
    heralds: Mapping[str, int]


def read_history(
    source: object,
    options: AnalysisOptions,
    whole: RunEstimate,
    *,
    windows: int | None,
    advance: Callable[[int], None],
) -> History | None:
    """Go again over the trials behind ``whole``. None if there are none, or only counts."""
    if source is None or not (total := whole.tally.trials):
        return None
    windows = min(windows or min(max(total // _USUAL_LEAST_WINDOW, 2), _USUAL_WINDOWS), total)
    edges = [total * k // windows for k in range(windows + 1)]
    first = min(_CONVERGENCE_FROM, max(total // 10, 1))
    sizes = sorted({round(n) for n in np.geomspace(first, total, _CONVERGENCE_POINTS).tolist()})
    try:
        timeline = Timeline(source, edges=sizes, **options)
    except OnlyCountsError:
        return None
    heralds, cutter = Counter[str](), timeline.cutter(edges[1:-1], total)
    counted: list[Counted] = []

    def take(batch: Columns) -> None:
        counted.extend(cutter.add(batch))
        trials = np.bincount(batch["circuit"].astype(np.intp) * FRAMES + batch["frame"])
        for kind in np.flatnonzero(trials).tolist():
            circuit, frame = divmod(kind, FRAMES)
            for pair in range(settings_of(whole).define[circuit].pairs):
                state = (frame >> 2 * pair & 3) ^ bell_index(whole.target)
                heralds[BELL_STATES[state]] += int(trials[kind])
        advance(len(batch["frame"]))

    timeline.read(on_batch=take)
    if timeline.trials != total or timeline.between(0, total).histogram != whole.tally.histogram:
        raise RuntimeError(f"{whole.origin.files[0]} was rewritten while it was read; try again")
    method = "anytime" if whole.method == "anytime" else "exact"
    return History(
        convergence=[timeline.estimate_beginning(timeline.between(0, n), whole) for n in sizes],
        windows=[(each.stretch, timeline.estimate(each, whole, method)) for each in counted],
        timed=timeline.timed,
        heralds=dict(sorted(heralds.items())),
    )
