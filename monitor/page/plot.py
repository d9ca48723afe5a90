"""The plot of fidelity against time, in percent of its width and height. plot.html draws it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from distimator.estimator import Alarm, voids
from distimator.storage import RunEstimate

from ..words import time_unit
from .axis import Axis, Span, beginning
from .trend import Curves, Trend

_TALLEST_BAND = 0.15  # a short window's band is far wider than the rest, and may run off the plot
_MOST_SPANS = 200  # of one kind; beyond that they are too narrow to see


@dataclass(frozen=True)
class Scale:
    """Turns a value into percent of the way from ``start`` to ``stop``."""

    start: float
    stop: float

    def __call__(self, value: float) -> float:
        return round(100 * (value - self.start) / (self.stop - self.start), 3)

    def ticks(self, unit: float = 1.0) -> list[tuple[float, str]]:
        """Return the positions and labels of at most six round values."""
        rough = abs(self.stop - self.start) / unit / 5
        decade = math.floor(math.log10(rough))
        step = next(k * 10.0**decade for k in (1, 2, 5, 10) if k * 10.0**decade >= rough)
        low, high = sorted((self.start / unit / step, self.stop / unit / step))
        places = max(-math.floor(math.log10(step) + 1e-9), 0)
        return [
            (self(k * step * unit), f"{k * step:,.{places}f}")
            for k in range(math.ceil(low), math.floor(high) + 1)
        ]

    def clipped(self, spans: Iterable[Span]) -> list[Span]:
        """Return the widest of the spans that are in sight, in percent."""
        seen = [
            Span(max(self(each.start), 0), min(self(each.stop), 100), each.label)
            for each in spans
            if each.stop >= self.start and each.start <= self.stop
        ]
        widest = sorted(seen, key=lambda each: each.start - each.stop)[:_MOST_SPANS]
        return sorted(widest, key=lambda each: each.start)


@dataclass(frozen=True, kw_only=True)
class Plot:
    """``lanes`` gives each kind of trouble a line of its own, so that no two labels collide."""

    axis: Axis
    curves: Curves
    x: Scale
    y: Scale
    x_label: str
    x_unit: float
    segments: list[Span]
    blanks: list[Span]
    lanes: dict[str, list[Span]]


def plot(
    axis: Axis,
    trend: Trend,
    whole: RunEstimate,
    alarms: list[Alarm],
    zoom: tuple[float | None, float | None],
) -> Plot:
    """Lay out the part between the ends of ``zoom``. ``alarms`` are all that were ever raised."""
    start, stop = max(zoom[0] or 0, 0), min(zoom[1] or math.inf, axis.end)
    if not stop - start > 1e-9 * axis.end:
        start, stop = 0, axis.end or 1
    x = Scale(start, stop)
    counts = axis.count_at(start), axis.count_at(stop) + 1
    curves = trend.curves(whole, *counts, steady_until=_steady_until(alarms))
    label, unit = "Triplets stored", 1.0
    if axis.timed:
        name, unit = time_unit(stop)
        label = f"Time since the first triplet ({name})"
    elif stop >= 1e5:
        label, unit = (f"{label} (millions)", 1e6) if stop >= 1e7 else (f"{label} (thousands)", 1e3)
    lanes: dict[str, list[Span]] = {}
    for span in x.clipped(axis.troubles(alarms)):
        lanes.setdefault(span.label, []).append(span)
    return Plot(
        axis=axis,
        curves=curves,
        x=x,
        y=_heights(curves),
        x_label=label,
        x_unit=unit,
        segments=x.clipped(axis.segments()),
        blanks=x.clipped(axis.blanks()),
        lanes=lanes,
    )


def _steady_until(alarms: list[Alarm]) -> float:
    """The start of a run is a window too, so it holds only where windows do."""
    ends = [
        0 if "windows" in voids(each.code) else beginning(each) or 0
        for each in alarms
        if "state" in voids(each.code)
    ]
    return min(ends, default=math.inf)


def _heights(curves: Curves) -> Scale:
    """Take in every window's value, however far it has fallen."""
    claims = [point.fidelity for point in curves.windows if point.fidelity]
    tallest = max(_TALLEST_BAND, 1.5 * min((each.high - each.low for each in claims), default=0))
    values = [point.value for point in curves.windows if point.value is not None]
    values += [
        end for each in claims if each.high - each.low <= tallest for end in (each.low, each.high)
    ]
    if not values:
        return Scale(1, 0)
    margin = 0.08 * max(max(values) - min(values), 1e-6)
    return Scale(max(values) + margin, min(values) - margin)
