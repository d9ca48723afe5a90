"""Figure 2 of arXiv:2505.24280: the cost of double selection, relative to two alternatives."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from distimator.core import InputError
from distimator.estimator import plan

from .. import words
from .chart import Chart, Row
from .real_errors import state_columns
from .style import GREY, PAGE_IN, canvas, journal_style

RATIO_STEPS = 1
_X_ERRORS = (0.001, 0.001, 0.005)
_DELTA = 0.01
_LABEL = f"Double selection (double-zx) by method paper; {words.confidence(_DELTA)}."
_CELLS_PER_UNIT = 200
_FIDELITIES = np.arange(_CELLS_PER_UNIT // 2 + 1, _CELLS_PER_UNIT + 1) / _CELLS_PER_UNIT
_PHASE_FLIPS = np.arange(_CELLS_PER_UNIT // 2) / _CELLS_PER_UNIT
_RIVALS = {"tomography": "tomography", "three-protocol": "the three-protocol estimator"}
_LEVELS = (0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)
_HATCH = "xxxxxx"


def ratio_chart(step: Callable[[], None]) -> Chart:
    rows: list[Row] = []
    ratios = np.full((len(_RIVALS), len(_PHASE_FLIPS), len(_FIDELITIES)), np.nan)
    for x, fidelity in enumerate(_FIDELITIES.tolist()):
        for y, phase_flip in enumerate(_PHASE_FLIPS[: len(_FIDELITIES) - x].tolist()):
            rest = abs(round((1 - fidelity - phase_flip) / 2, 10))
            q = fidelity, phase_flip, rest, rest
            ours = _pairs(q, "paper")
            row = state_columns(q) | {"double_selection_pairs": ours}
            for panel, rival in enumerate(_RIVALS):
                theirs, column = _pairs(q, rival), rival.replace("-", "_")
                ratio = ours / theirs if ours and theirs else None
                ratios[panel, y, x] = ratio or np.nan
                row |= {f"{column}_pairs": theirs, f"ratio_to_{column}": ratio}
            rows.append(row)
    with journal_style():
        chart = Chart.of(_draw(ratios), rows)
    step()
    return chart


def _pairs(q: Sequence[float], method: str) -> int | None:
    try:
        return plan(q, x_errors=_X_ERRORS, method=method, delta=_DELTA).pairs
    except InputError:  # no number of pairs reaches these errors
        return None


def _draw(ratios: NDArray[np.float64]) -> Figure:
    figure = canvas(PAGE_IN, 3.4, label=_LABEL)
    pair = figure.subplots(1, 2, sharey=True)
    for letter, axes, rival, ratio in zip("ab", pair, _RIVALS.values(), ratios, strict=True):
        bands = _draw_map(axes, ratio)
        axes.set_title(f"({letter})  Against {rival}", loc="left")
    pair[0].set_ylabel("Phase-flip weight q₂")
    bar = figure.colorbar(bands, ax=pair, ticks=_LEVELS, format="%g", aspect=28, pad=0.02)
    bar.set_label("Ratio of pairs (double selection / other)")
    bar.ax.axhline(1, color="black", linewidth=0.9)
    key = [
        Line2D([], [], color="black", linestyle="--", label="Werner states"),
        Line2D([], [], color="black", linewidth=0.9, label="Equal cost"),
        Patch(facecolor="white", edgecolor=GREY, linewidth=0, hatch=_HATCH, label="Out of reach"),
    ]
    figure.legend(handles=key, loc="outside lower center", ncols=len(key))
    return figure


def _draw_map(axes: Axes, ratio: NDArray[np.float64]) -> ContourSet:
    # The hatching lies under every physical state, and shows where no band covers it.
    axes.fill(
        [0.5, 1, 0.5], [0, 0, 0.5], facecolor="white", edgecolor=GREY, linewidth=0, hatch=_HATCH
    )
    shades = colormaps["viridis_r"](np.linspace(0, 1, len(_LEVELS) + 1))  # in order in grey too
    bands = axes.contourf(
        _FIDELITIES, _PHASE_FLIPS, ratio, _LEVELS, colors=shades, extend="both", zorder=2
    )
    bands.set(edgecolor="face", linewidth=0.2)  # or viewers show seams between the bands
    axes.contour(_FIDELITIES, _PHASE_FLIPS, ratio, [1], colors="black", linewidths=0.9, zorder=3)
    halo = [withStroke(linewidth=2.2, foreground="white")]
    axes.plot([0.5, 1], [1 / 6, 0], "--", color="black", path_effects=halo, zorder=4)
    axes.text(0.98, 0.48, "q₃ = q₄ = (1 − q₁ − q₂)/2", ha="right", va="top", size=7)
    axes.set(xlim=(0.5, 1), ylim=(0, 0.5), xlabel="Fidelity q₁")
    return bands
