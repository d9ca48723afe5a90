"""How the fidelity went during a run: from the start, and window by window.

Where the circuits fix a single correlation, the figures follow that instead.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import NullFormatter
from numpy.typing import NDArray

from distimator.estimator import Estimate, verdict, views, wording
from distimator.storage import RunEstimate, Selection, Stretch

from .. import words
from .chart import Chart
from .style import BLUE, COLUMN_IN, GREY, SKY, VERMILION, canvas, journal_style, plain_number
from .subject import correlation_columns, lone_correlation, subject

_LEGEND: dict[str, Any] = {
    "loc": "outside lower center",
    "handlelength": 1.3,
    "handletextpad": 0.4,
    "columnspacing": 0.9,
}


def steady_trials(whole: Estimate) -> int:
    """Return up to how many trials an estimate from the start can hold."""
    judged = verdict(whole)
    if judged.holds("state"):
        return whole.triplets
    return judged.void["state"].began or 0 if judged.holds("windows") else 0


def convergence_chart(points: Sequence[Estimate], whole: RunEstimate) -> Chart | None:
    """Draw anytime estimates from ever more of the run. None if fewer than two have bounds."""
    if sum(each.q_low is not None for each in points) < 2:
        return None
    triplets, steady = np.array([each.triplets for each in points]), steady_trials(whole)
    valid = (triplets <= steady) & [each.bound_valid for each in points]
    fidelity, low, high = _followed(points, whole)
    if _is_empty(fidelity, low[valid], high[valid]):
        return None
    epsilon = [each.epsilon if each.q else np.nan for each in points]
    void = "" if whole.bound_valid else "BOUND"
    with journal_style():
        label = _subject(whole, bounded=bool(valid.any()))
        figure = canvas(COLUMN_IN, 3.0, label=label, simulated=whole.origin.simulated, void=void)
        if bounded := np.isfinite(np.where(valid, epsilon, np.nan)).sum() > 1:
            top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            bottom.plot(triplets, np.where(valid, epsilon, np.nan), color=BLUE)
            bottom.set(yscale="log", ylabel="Trace-distance\nbound")
            _plain_log_labels(bottom.yaxis)
        else:
            top = bottom = figure.subplots()
        top.plot(triplets, fidelity, color=BLUE if steady else GREY, label="Estimate")
        if valid.any():
            band = "Anytime band"
            top.fill_between(triplets, low, high, valid, color=SKY, linewidth=0, label=band)
        top.set(xscale="log", xlim=(triplets[0], triplets[-1]), ylabel=_title(whole))
        sharp, near = views.is_sharp(low, high), views.near_ends(fidelity, low, high)
        views.fit_axis(top, fidelity[sharp], near[sharp & valid], high[sharp & valid])
        bottom.set_xlabel("Trials")
        _plain_log_labels(bottom.xaxis)
        for axes in (top, bottom)[: 1 + bounded]:
            axes.grid(color="0.9", linewidth=0.5)
            axes.set_axisbelow(True)
            if void and steady:
                change = "Change" if axes is top else None
                axes.axvline(steady, color=VERMILION, linestyle=":", label=change)
        figure.align_ylabels()
        figure.legend(ncols=3, **_LEGEND)
        rows = [
            _numbers(each, whole, bool(holds)) for each, holds in zip(points, valid, strict=True)
        ]
        return Chart.of(figure, rows)


def windows_chart(
    windows: Sequence[tuple[Stretch, Estimate]], whole: RunEstimate, *, timed: bool
) -> Chart | None:
    """Draw each window's fidelity against time or trial number. None if no window has bounds."""
    stretches, estimates = zip(*windows, strict=True)
    if not any(each.q_low for each in estimates):
        return None
    valid = np.array([each.bound_valid for each in estimates])
    holds = bool(valid.any())
    spans, label = _abscissa(stretches, timed)
    middles = spans.mean(axis=1)
    fidelity, low, high = _followed(estimates, whole)
    if _is_empty(fidelity, low[valid], high[valid]):
        return None
    if holds:  # a void window must not pass for one of the rest
        fidelity[~valid] = np.nan
    blank = np.isnan(low) | ~valid if holds else np.isnan(low)
    low[~valid] = high[~valid] = np.nan
    with journal_style():
        figure = canvas(
            COLUMN_IN,
            2.4,
            label=_subject(whole, bounded=holds),
            simulated=whole.origin.simulated,
            void="" if holds else "BOUND",
        )
        axes = figure.subplots()
        crowded = len(windows) > 40
        look = {"color": BLUE if holds else GREY, "marker": "o", "ms": 1.5 if crowded else 3}
        name = "Window (pointwise)" if holds else "Window, void"
        bars = views.Bars(
            places=middles, values=fidelity, low=low, high=high, label=name, marks=look
        )
        overall_name, overall = _overall(whole)
        views.draw_bars(axes, bars, linewidth=0.4 if crowded else 0.8, also=overall)
        if overall_name:
            axes.axhline(overall, color=GREY, linestyle="--", linewidth=0.8, label=overall_name)
        if blank.any():
            axes.plot(
                middles[blank],
                np.full(blank.sum(), 0.04),
                "x",
                color=VERMILION,
                transform=axes.get_xaxis_transform(),
                label="Void or no fit",
            )
        axes.set(xlabel=label, ylabel=_title(whole), xlim=(spans.min(), spans.max()))
        axes.locator_params(axis="x", nbins=5)
        if not timed:
            axes.xaxis.set_major_formatter(plain_number)
        figure.legend(ncols=2, **_LEGEND)
        rows = [
            {"start": stretch.start, "stop": stretch.stop}
            | {"first_s": stretch.first.seconds if timed else None}
            | {"last_s": stretch.last.seconds if timed else None}
            | _numbers(estimate, whole, bool(each_holds))
            for (stretch, estimate), each_holds in zip(windows, valid, strict=True)
        ]
        return Chart.of(figure, rows)


def _is_empty(values: views.Floats, low: views.Floats, high: views.Floats) -> bool:
    """Whether there is no value, and no interval that rules any fidelity out."""
    return not (np.isfinite(values).any() or (low > 0).any() or (high < 1).any())


def _overall(whole: RunEstimate) -> tuple[str, float]:
    """Return the name and the value of what all windows give together, if that holds."""
    judged = verdict(whole)
    if judged.claim("state") and np.isfinite(value := _followed([whole], whole)[0, 0]):
        return "Whole run" if whole.origin.selection == Selection() else "Whole cut", value
    if (claim := judged.claim("average")) and claim.value is not None:
        return claim.label, claim.value
    return "", np.nan


def _subject(whole: RunEstimate, *, bounded: bool) -> str:
    more = "The counts have no order, and are in no point here." if whole.direct else ""
    return subject(whole, bounded=bounded, more=more)


def _abscissa(windows: Sequence[Stretch], timed: bool) -> tuple[NDArray[np.float64], str]:
    if not timed:
        return np.array([(each.start, each.stop) for each in windows], float), "Trial number"
    seconds = np.array([(each.first.seconds, each.last.seconds) for each in windows])
    unit, size = words.time_unit(seconds.max())
    return seconds / size, f"Time ({unit})"


def _plain_log_labels(axis: Axis) -> None:
    """Label 0.02 and 0.05 too, where the axis is too short to show several powers of ten."""
    axis.set_major_formatter(plain_number)
    axis.set_minor_formatter(NullFormatter())
    low, high = axis.get_view_interval()
    if high < 50 * low:
        ticks = [m * 10.0**e for e in range(-9, 5) for m in (1, 2, 5) if low <= m * 10.0**e <= high]
        if len(ticks) > 1:
            axis.set_ticks(ticks)


def _title(whole: Estimate) -> str:
    name = lone_correlation(whole)
    return f"Correlation {wording.correlation_words(name)}" if name else "Fidelity"


def _followed(estimates: Sequence[Estimate], whole: Estimate) -> NDArray[np.float64]:
    """Return the rows value, low and high of what is drawn, with NaN for what is missing."""
    if name := lone_correlation(whole):
        return np.array(
            [[*correlation_columns(each, name).values()] for each in estimates], float
        ).T
    return np.array([_fidelity(each) for each in estimates], float).T


def _fidelity(result: Estimate) -> list[float | None]:
    return [q[0] if q else None for q in (result.q, result.q_low, result.q_high)]


def _numbers(result: Estimate, whole: Estimate, holds: bool) -> dict[str, Any]:
    claim, name = verdict(result).claim("state"), lone_correlation(whole)
    return {
        "triplets": result.triplets,
        **dict(zip(("fidelity", "fidelity_low", "fidelity_high"), _fidelity(result), strict=True)),
        "epsilon": result.epsilon,
        "status": result.status if holds else "void",
        "method": result.method,
        "delta": result.delta,
        "bound_valid": holds,
        "conditions": " ".join(claim.conditions) if holds and claim else "",
        "standard_error": result.standard_error if holds else None,
        **(correlation_columns(result, name) if name else {}),
    }
