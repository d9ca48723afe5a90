"""The look that all figures share.

No text is set as TeX-like mathematics. Parsing it, and embedding its further fonts, would take
longer than all the rest of a report.
"""

import textwrap
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

COLUMN_IN = 3.4
PAGE_IN = 7.0

# From Okabe and Ito's colour-blind palette. Series also differ in marker or dash, for grey print.
BLUE, VERMILION, GREEN, SKY = "#0072b2", "#d55e00", "#009e73", "#c4e1f2"
PURPLE, YELLOW, GREY = "#cc79a7", "#f0e442", "#555555"

_EDGE_IN, _MARKS_IN, _LINE_IN = 0.04, 0.22, 0.125
_LETTERS_PER_IN = 17  # at 7 pt, with room for a line of wide ones
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SETTINGS: dict[str, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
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
    width_in: float,
    height_in: float,
    *,
    label: str = "",
    simulated: bool | None = False,
    void: str = "",
) -> Figure:
    """Begin a figure, with the marks that it must still carry once it is copied out of a report.

    Args:
        height_in: Of the drawing. The marks go above it.
        label: What the figure is of, in small text.
        void: Names what is void, in the figure's largest text.
    """
    lines = textwrap.wrap(label, round(width_in * _LETTERS_PER_IN), break_on_hyphens=False)
    marks_in = _MARKS_IN if void or simulated else _EDGE_IN
    total_in = height_in + marks_in + len(lines) * _LINE_IN + _EDGE_IN
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1, height_in / total_in))
    figure = Figure(figsize=(width_in, total_in), layout=layout)

    def write(x: float, below_top_in: float, text: str, **look: Any) -> None:
        figure.text(x, 1 - below_top_in / total_in, text, va="top", **look)

    if void:
        write(0.01, _EDGE_IN, f"{void} VOID", size=11, weight="bold", color=VERMILION)
    if simulated:
        frame = {"facecolor": YELLOW, "linewidth": 0.5, "pad": 1.5}
        write(0.985, 1.5 * _EDGE_IN, "SIMULATED", ha="right", size=7, bbox=frame)
    for number, line in enumerate(lines):
        write(0.01, marks_in + number * _LINE_IN, line, size=7, color=GREY)
    return figure


def plain_number(value: float, _place: object = None) -> str:
    """Label a tick as 0.02, 3,000 or 2×10⁶."""
    if not value or 1e-3 <= abs(value) < 1e4:
        return f"{value:,g}"
    mantissa, exponent = f"{value:e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"
