"""How the fidelity went during a run: from the start, and window by window."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from distimator.estimator import Estimate, verdict
from distimator.storage import RunEstimate, Selection, Stretch

from .. import words
from .chart import Chart
from .style import BLUE, COLUMN_IN, GREY, SKY, VERMILION, canvas, error_bars, journal_style

_LEGEND: dict[str, Any] = {
    "loc": "outside lower center",
    "handlelength": 1.3,
    "handletextpad": 0.4,
    "columnspacing": 0.9,
}


def steady_triplets(whole: Estimate) -> int:
    """Return up to how many triplets an estimate from the start can hold."""
    judged = verdict(whole)
    if judged.holds("state"):
        return whole.triplets
    return judged.void["state"].began or 0 if judged.holds("windows") else 0


def convergence_chart(points: Sequence[Estimate], whole: RunEstimate) -> Chart | None:
    """Draw anytime estimates from ever more of the run. None if fewer than two have bounds."""
    if sum(each.q_low is not None for each in points) < 2:
        return None
    triplets, steady = np.array([each.triplets for each in points]), steady_triplets(whole)
    valid = (triplets <= steady) & [each.bound_valid for each in points]
    fidelity, low, high = _fidelities(points)
    epsilon = [each.epsilon if each.q else np.nan for each in points]
    void = "" if whole.bound_valid else "BOUND"
    with journal_style():
        figure = canvas(COLUMN_IN, 3.2, simulated=whole.origin.simulated, void=void)
        if bounded := np.isfinite(np.where(valid, epsilon, np.nan)).sum() > 1:
            top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 2))
            bottom.plot(triplets, np.where(valid, epsilon, np.nan), color=BLUE)
            bottom.set(yscale="log", ylabel="Trace-distance\nbound")
            _plain_log_labels(bottom)
        else:
            top = bottom = figure.subplots()
        top.plot(triplets, fidelity, color=BLUE if steady else GREY, label="Estimate")
        if valid.any():
            band = f"Anytime band, {words.confidence(points[0].delta)}"
            top.fill_between(triplets, low, high, valid, color=SKY, linewidth=0, label=band)
        top.set(xscale="log", xlim=(triplets[0], triplets[-1]), ylabel="Fidelity")
        top.set_ylim(top=min(top.get_ylim()[1], 1.005))
        bottom.set_xlabel("Triplets")
        bottom.tick_params(axis="x", which="minor", labelbottom=False)
        for axes in (top, bottom)[: 1 + bounded]:
            axes.grid(color="0.9", linewidth=0.5)
            axes.set_axisbelow(True)
            if void and steady:
                label = "Change" if axes is top else None
                axes.axvline(steady, color=VERMILION, linestyle=":", label=label)
        figure.align_ylabels()
        figure.legend(ncols=3, **_LEGEND)
        rows = [_numbers(each, bool(holds)) for each, holds in zip(points, valid, strict=True)]
        return Chart.of(figure, rows)


def windows_chart(
    windows: Sequence[tuple[Stretch, Estimate]], whole: RunEstimate, *, timed: bool
) -> Chart | None:
    """Draw each window's fidelity against time or triplet number. None if no window has bounds."""
    stretches, estimates = zip(*windows, strict=True)
    if not any(each.q_low for each in estimates):
        return None
    valid = np.array([each.bound_valid for each in estimates])
    holds = bool(valid.any())
    spans, label = _abscissa(stretches, timed)
    middles = spans.mean(axis=1)
    fidelity, low, high = _fidelities(estimates)
    if holds:  # a void window must not pass for one of the rest
        fidelity[~valid] = low[~valid] = np.nan
    with journal_style():
        figure = canvas(
            COLUMN_IN, 2.6, simulated=whole.origin.simulated, void="" if holds else "BOUND"
        )
        axes = figure.subplots()
        confidence = f"{words.confidence(estimates[0].delta)} (pointwise)"
        error_bars(
            axes,
            middles,
            fidelity,
            (low, high) if holds else None,
            label=f"Window, {confidence if holds else 'void'}",
            color=BLUE if holds else GREY,
            marker="o",
            **({"markersize": 1.5, "linewidth": 0.4} if len(windows) > 40 else {"markersize": 3}),
        )
        _draw_overall(axes, whole)
        if (blank := np.isnan(low)).any():
            axes.plot(
                middles[blank],
                np.full(blank.sum(), 0.04),
                "x",
                color=VERMILION,
                transform=axes.get_xaxis_transform(),
                label="Void or no fit",
            )
        axes.set(xlabel=label, ylabel="Fidelity", xlim=(spans.min(), spans.max()))
        axes.locator_params(axis="x", nbins=5)
        axes.ticklabel_format(axis="x", scilimits=(-4, 6))
        axes.set_ylim(top=min(axes.get_ylim()[1], 1.005))
        figure.legend(ncols=2, **_LEGEND)
        rows = [
            {"start": stretch.start, "stop": stretch.stop}
            | {"first_s": stretch.first.seconds if timed else None}
            | {"last_s": stretch.last.seconds if timed else None}
            | _numbers(estimate, bool(each_holds))
            for (stretch, estimate), each_holds in zip(windows, valid, strict=True)
        ]
        return Chart.of(figure, rows)


def _draw_overall(axes: Axes, whole: RunEstimate) -> None:
    judged = verdict(whole)
    if (claim := judged.claim("state") or judged.claim("average")) and claim.value is not None:
        label = "Whole run" if whole.origin.selection == Selection() else "Whole cut"
        label = label if claim.name == "state" else claim.label
        axes.axhline(claim.value, color=GREY, linestyle="--", linewidth=0.8, label=label)


def _abscissa(windows: Sequence[Stretch], timed: bool) -> tuple[NDArray[np.float64], str]:
    if not timed:
        return np.array([(each.start, each.stop) for each in windows], float), "Triplet number"
    seconds = np.array([(each.first.seconds, each.last.seconds) for each in windows])
    unit, size = words.time_unit(seconds.max())
    return seconds / size, f"Time ({unit})"


def _plain_log_labels(axes: Axes) -> None:
    """Label 0.02 and 0.05 too, where the axis is too short to show several powers of ten."""
    low, high = axes.get_ylim()
    if high < 50 * low:
        ticks = [m * 10.0**e for e in range(-9, 1) for m in (1, 2, 5) if low <= m * 10.0**e <= high]
        if len(ticks) > 1:
            axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.tick_params(axis="y", which="minor", labelleft=False)


def _fidelities(estimates: Sequence[Estimate]) -> NDArray[np.float64]:
    """Return the rows fidelity, low and high, with NaN for what is missing."""
    return np.array([_fidelity(each) for each in estimates], float).T


def _fidelity(result: Estimate) -> list[float | None]:
    return [q[0] if q else None for q in (result.q, result.q_low, result.q_high)]


def _numbers(result: Estimate, holds: bool) -> dict[str, Any]:
    claim = verdict(result).claim("state")
    return {
        "triplets": result.triplets,
        **dict(zip(("fidelity", "fidelity_low", "fidelity_high"), _fidelity(result), strict=True)),
        "epsilon": result.epsilon,
        "status": result.status if holds else "void",
        "method": result.method,
        "delta": result.delta,
        "bound_valid": holds,
        "conditions": " ".join(claim.conditions) if holds and claim else "",
    }
