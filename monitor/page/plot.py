"""The plots against time, in percent of their width and height. plot.html draws them."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from urllib.parse import urlencode

from distimator.estimator import Alarm, TimeUnit, time_unit, views, voids
from distimator.storage import RunEstimate

from .axis import Axis, Scale, Span, beginning
from .heights import Angles, Heights, fidelity_heights, phase_heights
from .ticks import Tick, time_ticks
from .trend import Curves, Trend

Zoom = tuple[float | None, float | None]
"""The ends of the view, in the run's own seconds. An open end is the run's."""

_MOST_SPANS = 200  # of one kind
_NARROWEST_BLANK, _NARROWEST_SEGMENT = 0.1, 0.5  # percent of the width
_DRAG_STEPS = 200


@dataclass(frozen=True, kw_only=True)
class Plot:
    """All that is drawn of one view.

    Attributes:
        y: None if the circuits fix a phase, and no fidelity.
        phase_y: None without the four settings that the phase needs.
        unit: That of the axis, unless it counts rows.
        follows: Whether the view ends at the newest trial, and goes on doing so.
        pending: The stretches whose windows are still to come.
        lanes: Each kind of trouble has a line of its own, so that no two labels collide.
    """

    axis: Axis
    curves: Curves
    x: Scale
    y: Heights | None
    phase_y: Angles | None
    x_label: str
    x_ticks: list[Tick]
    unit: TimeUnit | None
    follows: bool
    segments: list[Span]
    blanks: list[Span]
    pending: list[Span]
    lanes: dict[str, list[Span]]

    @property
    def times_across(self) -> list[float]:
        """The time at equal steps across the plot, from which the script reads a drag."""
        return [self.x.time_at(100 * k / _DRAG_STEPS) for k in range(_DRAG_STEPS + 1)]

    @property
    def phase_gaps(self) -> list[Span]:
        """Where the windows give no phase. Neighbours with one reason share their words."""
        gaps = []
        for is_void, alike in itertools.groupby(
            self.curves.windows, key=lambda each: None if each.phase else bool(each.phase_void)
        ):
            if is_void is not None:
                stretches = [each.stretch for each in alike]
                ends = self.axis.of(stretches[0].first), self.axis.of(stretches[-1].last)
                gaps.append(Span(*ends, "void" if is_void else "not known"))
        return _in_sight(gaps, self.x)

    @property
    def moves(self) -> dict[str, str]:
        """The query that each button leads to, unless it has nowhere to go.

        Beyond the view, distances are those of the whole run's plot.
        """
        x, whole = self.x, self.axis.scale(0, self.axis.end or 1)
        left, right = whole(x.start), whole(x.stop)
        width = right - left
        back, forth = max(left - width / 2, 0), min(right + width / 2, 100)
        wider = {
            "out": (back, forth),
            "earlier": (back, back + width) if left > 0 else None,
            "later": (forth - width, forth) if not self.follows else None,
            "follow": (100 - width, 100) if not self.follows else None,
            "all": (0, 100),
        }
        ends = {"in": (x.time_at(25), x.time_at(75))}
        if width < 100 or not self.follows:
            for name, percents in wider.items():
                if percents:
                    ends[name] = whole.time_at(percents[0]), whole.time_at(percents[1])
        return {name: _query(*each, whole.stop) for name, each in ends.items()}


def plot(axis: Axis, trend: Trend, whole: RunEstimate, alarms: list[Alarm], zoom: Zoom) -> Plot:
    """Lay out the part between the ends of ``zoom``. ``alarms`` are all that were ever raised."""
    start, stop = max(zoom[0] or 0, 0), min(zoom[1] or math.inf, axis.end)
    follows = not zoom[1]
    if not stop - start > 1e-9 * axis.end:
        start, stop, follows = 0, axis.end or 1, True
    x, times = axis.scale(start, stop), axis.times
    trials = times.trial_at(start), times.trial_at(stop) + 1
    curves = trend.curves(whole, *trials, steady_until=_steady_until(alarms))
    holes = [
        Span(times.of_trial(low), times.of_trial(high - 1), "not estimated yet")
        for low, high in curves.holes
    ]
    # A recorder that has been dead for days must not make days the unit of a minute's data.
    unit = time_unit(min(stop, axis.last_row or stop)) if times.timed else None
    label, size = _x_label(x, unit)
    lanes: dict[str, list[Span]] = {}
    for span in _in_sight(axis.troubles(alarms), x):
        lanes.setdefault(span.label, []).append(span)
    has_phase = views.measures_phase(whole)
    has_fidelity = whole.q is not None or any(each.value is not None for each in curves.windows)
    return Plot(
        axis=axis,
        curves=curves,
        x=x,
        y=fidelity_heights(curves) if has_fidelity or not has_phase else None,
        phase_y=phase_heights(curves) if has_phase else None,
        x_label=label,
        x_ticks=time_ticks(x, size),
        unit=unit,
        follows=follows,
        segments=_in_sight(axis.segments(), x, _NARROWEST_SEGMENT),
        blanks=_in_sight(axis.blanks, x, _NARROWEST_BLANK),
        pending=_in_sight([*holes, *axis.unread()], x),
        lanes=lanes,
    )


def _query(start: float, stop: float, end: float) -> str:
    ends = {"from": start if start > 0 else None, "to": stop if stop < end else None}
    return urlencode({key: value for key, value in ends.items() if value is not None})


def _x_label(x: Scale, unit: TimeUnit | None) -> tuple[str, float]:
    """Return the axis's label, and the size of its unit."""
    if unit:
        remark = ", with the breaks shortened" if x.squeezed else ""
        return f"Time since the first trial ({unit.name}){remark}", unit.seconds
    if x.stop >= 1e7:
        return "Trials stored (millions)", 1e6
    return ("Trials stored (thousands)", 1e3) if x.stop >= 1e5 else ("Trials stored", 1.0)


def _in_sight(spans: Iterable[Span], x: Scale, narrowest: float = 0) -> list[Span]:
    """Return the widest of the spans that are in sight, in percent."""
    seen = [
        replace(each, start=max(x(each.start), 0), stop=min(x(each.stop), 100))
        for each in spans
        if each.stop >= x.start and each.start <= x.stop
    ]
    wide = [each for each in seen if each.stop - each.start >= narrowest]
    widest = sorted(wide, key=lambda each: each.start - each.stop)[:_MOST_SPANS]
    return sorted(widest, key=lambda each: each.start)


def _steady_until(alarms: list[Alarm]) -> float:
    """The start of a run is a window too, so it holds only where windows do."""
    ends = [
        0 if "windows" in voids(each.code) else beginning(each) or 0
        for each in alarms
        if "state" in voids(each.code)
    ]
    return min(ends, default=math.inf)
