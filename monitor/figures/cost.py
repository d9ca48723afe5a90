"""The Bell pairs that each method needs, and that each family of circuits needs under one bound."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from distimator.estimator import Plan, plan

from .chart import Chart, Row
from .real_errors import EXAMPLE_STATES, panel_title, state_columns, trace_distances
from .style import (
    BLUE,
    GREEN,
    GREY,
    PAGE_IN,
    PURPLE,
    VERMILION,
    canvas,
    journal_style,
    plain_number,
)

_PRECISIONS = (0.001, 0.002, 0.005, 0.01, 0.02)
_MARKED = 0.01
_DELTA = 0.01
_PLANS: dict[str, dict[str, Any]] = {
    "paper": {"method": "paper"},
    "anytime_open_ended": {"method": "anytime", "open_ended": True},
    "anytime": {"method": "anytime"},
    "exact": {"method": "exact"},
    "exact_single": {"method": "exact", "circuits": "single"},
    "exact_direct": {"method": "exact", "circuits": "direct"},
}
_LINES = {
    "paper": ("Method paper", VERMILION, "s-"),
    "anytime_open_ended": ("Method anytime, open-ended", GREEN, "v:"),
    "anytime": ("Method anytime, given the precision", GREEN, "^-"),
    "exact": ("Method exact", BLUE, "o-"),
    "true_quantile": ("True 99% quantile of the error (simulated)", "black", "x--"),
}
_FAMILIES = {
    "exact": ("Double selection", BLUE),
    "exact_single": ("Two-pair distillation, three bases", PURPLE),
    "exact_direct": ("Direct measurement, three bases", GREY),
}
COST_STEPS = len(EXAMPLE_STATES) * len(_PRECISIONS)

_Costs = Mapping[str, Plan]


def cost_chart(trials: int, random: np.random.Generator, step: Callable[[], None]) -> Chart:
    rows: list[Row] = []
    panels = []
    for q in EXAMPLE_STATES:
        costs = []
        for precision in _PRECISIONS:
            costs.append(_needed(q, precision, trials, random))
            rows += [
                state_columns(q)
                | {"precision": precision, "delta": _DELTA, "method": name}
                | {"triplets": cost.triplets, "pairs": cost.pairs}
                for name, cost in costs[-1].items()
            ]
            step()
        panels.append(costs)
    with journal_style():
        return Chart.of(_draw(panels), rows)


def _needed(
    q: Sequence[float], precision: float, trials: int, random: np.random.Generator
) -> _Costs:
    needed = {
        name: plan(q, precision=precision, delta=_DELTA, **options)
        for name, options in _PLANS.items()
        if name in _LINES or precision == _MARKED
    }
    # Simulate close to the answer, and go the rest of the way by error ∝ 1/√N.
    near = round(2 / 3 * needed["exact"].triplets)
    distances = trace_distances(q, triplets=near, trials=trials, random=random)
    size = round(near * (float(np.quantile(distances, 1 - _DELTA)) / precision) ** 2)
    return needed | {"true_quantile": Plan(method="true_quantile", triplets=size)}


def _draw(panels: Sequence[Sequence[_Costs]]) -> Figure:
    figure = canvas(PAGE_IN, 4.5)
    grid = figure.add_gridspec(2, height_ratios=(2.6, 1))
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    curves, bars = upper.subplots(1, 2, sharey=True), lower.subplots(1, 2, sharey=True)
    for panel, (q, costs) in enumerate(zip(EXAMPLE_STATES, panels, strict=True)):
        axes, marked = curves[panel], costs[_PRECISIONS.index(_MARKED)]
        for name, (label, colour, line) in _LINES.items():
            pairs = [each[name].pairs for each in costs]
            axes.loglog(_PRECISIONS, pairs, line, color=colour, label=None if panel else label)
        _mark_saving(axes, marked)
        axes.set_xticks(_PRECISIONS, [f"{precision:g}" for precision in _PRECISIONS])
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.yaxis.set_major_formatter(plain_number)
        axes.grid(color="0.9", linewidth=0.5)
        axes.set_xlabel("Trace distance, at 99% confidence")
        axes.set_title(panel_title(panel, q), loc="left")
        _draw_families(bars[panel], marked)
        bars[panel].set_title(panel_title(panel + 2, q), loc="left")
    curves[0].set_ylabel("Bell pairs for double selection")
    upper.legend(loc="outside lower center", ncols=3)
    bars[0].invert_yaxis()
    return figure


def _mark_saving(axes: Axes, cost: _Costs) -> None:
    paper, exact = cost["paper"].pairs, cost["exact"].pairs
    arrow = {"arrowstyle": "->", "linewidth": 0.7, "shrinkA": 3, "shrinkB": 3}
    axes.annotate("", (_MARKED, exact), (_MARKED, paper), arrowprops=arrow)
    saving = f"{paper / exact:.0f}× fewer"
    axes.text(_MARKED / 1.05, paper / 2.5, saving, size=7, ha="right", va="center")


def _draw_families(axes: Axes, cost: _Costs) -> None:
    labels, colours = zip(*_FAMILIES.values(), strict=True)
    thousands = [cost[name].pairs / 1000 for name in _FAMILIES]
    axes.bar_label(axes.barh(labels, thousands, color=colours), fmt="%.0f", padding=2, size=7)
    axes.margins(x=0.12)
    axes.set_xlabel(f"Thousands of pairs for {_MARKED:g}, method exact")
