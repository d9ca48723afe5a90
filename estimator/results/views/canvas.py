"""What every plot has: its axes, series with intervals, crosses for what is void, and a caption.

Everything is drawn on the axes and not on their figure, which may be the caller's.
"""

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .intervals import Bars, Floats, draw_bars
from .lettering import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
_SMALL = "small"
_LETTER_WIDTH, _LEGEND_ROW = 0.52, 1.6  # in a font's size
_LETTERS_OF_A_KEY = 9
_MANY = 60  # places, beyond which thick bars would merge


def axes_or_new(axes: "Axes | None") -> "Axes":
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def next_colour(axes: "Axes") -> Any:
    """Take a colour from the axes' own cycle, so that a second plot on them differs."""
    (line,) = axes.plot([], [])
    line.remove()
    return line.get_color()


def draw_series(axes: "Axes", series: Sequence[Bars], *, from_0_to_1: bool = False) -> None:
    """Draw on a scale that fits the series, and still holds what the axes showed before."""
    if not series:
        if not axes.has_data():
            axes.set_ylim(0, 1)
        return
    before = np.array(axes.get_ylim() if axes.has_data() else np.nan)
    linewidth = 1.2 if sum(len(each.places) for each in series) <= _MANY else 0.5
    if from_0_to_1:
        draw_bars(axes, *series, linewidth=linewidth, floor=0.0, also=1.0)
    else:
        draw_bars(axes, *series, linewidth=linewidth, also=before)


def draw_crosses(axes: "Axes", places: Floats, label: str, *, void: bool) -> None:
    """Mark the places that have no number. They lie on the axis, so they suggest no value."""
    if len(places):
        look: dict[str, Any] = {"color": "red" if void else "0.4", "marker": "x"}
        look |= {"transform": axes.get_xaxis_transform(), "clip_on": False, "zorder": 3}
        axes.plot(places, np.zeros(len(places)), linestyle="", label=label, **look)


def draw_caption(axes: "Axes", sentences: Sequence[str], *, simulated: bool) -> None:
    """Set the title and the legend above the axes, where they hide no data.

    The mark of simulated data stands apart, so that a new title leaves it.
    """
    width, legend_rows = letters_across(axes, _SMALL), 0
    if labels := axes.get_legend_handles_labels()[1]:
        columns = max(1, width // (max(map(len, labels)) + _LETTERS_OF_A_KEY))
        legend_rows = math.ceil(len(labels) / columns)
        place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}
        axes.legend(ncols=columns, fontsize=_SMALL, frameon=False, borderaxespad=0, **place)
    lines = [line for each in sentences for line in textwrap.wrap(printable(each), width)]
    pad_pt = _points(_SMALL) * (1 + _LEGEND_ROW * legend_rows)
    axes.set_title("\n".join(lines), size=_SMALL, pad=pad_pt, **AS_TEXT)
    if simulated:
        frame = {"facecolor": "#f0e442", "edgecolor": "black", "linewidth": 0.5, "pad": 2}
        look: dict[str, Any] = {"rotation": -90, "va": "top", "color": "black", "bbox": frame}
        axes.annotate("SIMULATED", (1, 1), (6, -2), "axes fraction", "offset points", **look)


def letters_across(axes: "Axes", size: str) -> int:
    """Return about how many letters of this size fit along the axes."""
    width_pt = 72 * axes.bbox.width / axes.figure.dpi
    return max(20, int(width_pt / (_LETTER_WIDTH * _points(size))))


def _points(size: str) -> float:
    from matplotlib.font_manager import FontProperties

    return FontProperties(size=size).get_size_in_points()
