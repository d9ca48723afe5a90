"""The look that all figures share."""

import functools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

COLUMN_IN = 3.4
PAGE_IN = 7.0

# From Okabe and Ito's colour-blind palette. Series also differ in marker or dash, for grey print.
BLUE, VERMILION, GREEN, SKY = "#0072b2", "#d55e00", "#009e73", "#c4e1f2"
PURPLE, GREY = "#cc79a7", "#555555"

_SYMBOLS = {"phi+": r"$\Phi^+$", "phi-": r"$\Phi^-$", "psi+": r"$\Psi^+$", "psi-": r"$\Psi^-$"}
_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "hatch.linewidth": 0.4,
    "legend.fontsize": 7,
    "legend.frameon": False,
    **{f"{axis}tick.labelsize": 7 for axis in "xy"},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
    **{f"{axis}tick.minor.width": 0.4 for axis in "xy"},
    "pdf.fonttype": 42,  # TrueType; journals refuse the default, Type 3
    "svg.hashsalt": "distimator",  # the same figure gives the same bytes
}


def journal_style() -> AbstractContextManager[None]:
    """Use our settings while drawing and saving, and then put the caller's own back.

    matplotlib has no other way to choose how fonts are embedded.
    """
    return matplotlib.style.context(["default", _SETTINGS])


def canvas(
    width_in: float, height_in: float, *, simulated: bool | None = False, void: str = ""
) -> Figure:
    """Begin a figure, with the marks that it must still carry once it is copied out of a report.

    ``void`` names what is void, in the figure's largest text.
    """
    figure = Figure(figsize=(width_in, height_in), layout="constrained")
    if void:
        figure.suptitle(f"{void} VOID", x=0.01, ha="left", size=11, weight="bold", color=VERMILION)
    if simulated:
        mark = functools.partial(figure.text, 0.99, 0.975) if void else figure.suptitle
        mark("SIMULATED", ha="right", va="top", size=7, weight="bold", color=GREY).set_x(0.99)
    return figure


def error_bars(
    axes: Axes,
    places: ArrayLike,
    values: ArrayLike,
    bounds: Sequence[ArrayLike] | None,
    *,
    label: str | None,
    linewidth: float = 0.8,
    **marks: Any,
) -> None:
    """Draw values with their intervals. A value may be NaN where only its interval is known."""
    if bounds is not None:
        low, high = np.array(bounds)
        look = {"color": marks["color"], "elinewidth": linewidth, "capsize": 2 * linewidth}
        axes.errorbar(places, (low + high) / 2, (high - low) / 2, fmt="none", **look)
    axes.plot(places, values, linestyle="", label=label, zorder=3, **marks)


def symbol(state: str) -> str:
    return _SYMBOLS[state]
