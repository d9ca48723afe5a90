"""Draws values with their intervals, on an axis that fits what is known."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .lettering import shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats = NDArray[np.float64]

_VAGUE = 0.25  # a wider interval would crowd the sharper ones into a sliver of the axis
_FAR = 0.5
_MARGIN = 0.08
_AROUND_A_POINT = 0.05
_TOP = 1.005
_MOST_LABELS, _LONGEST_LABEL = 24, 22


@dataclass(frozen=True, kw_only=True)
class Bars:
    """One series. A value may be NaN where only its interval is known, and the other way round.

    Attributes:
        marks: The look of its markers, with at least a ``color``.
    """

    places: Floats
    values: Floats
    low: Floats
    high: Floats
    label: str | None
    marks: dict[str, Any]


def is_sharp(low: Floats, high: Floats) -> NDArray[np.bool_]:
    """Pick the intervals that may set an axis: the narrow ones, or else the least wide."""
    widths = high - low
    return widths <= max(_VAGUE, 1.5 * np.nanmin(widths, initial=np.inf))


def near_ends(values: Floats, low: Floats, high: Floats) -> Floats:
    """Return the lower ends for an axis to hold.

    Until a mix has shown its signs, they lie near 0. The upper end then gives the scale.
    """
    return np.where(values - low > _FAR, 2 * values - high, low)


def fit_axis(axes: "Axes", *numbers: Floats, floor: float | None = None) -> None:
    """Let the vertical axis just hold these numbers. It begins at ``floor``, if there is one."""
    known = np.concatenate([*numbers, [] if floor is None else [floor]])
    if np.isnan(known).all():
        return
    low, high = float(np.nanmin(known)), float(np.nanmax(known))
    margin = _MARGIN * (high - low) or _AROUND_A_POINT
    axes.set_ylim(low - margin if floor is None else low, min(high + margin, max(high, _TOP)))


def draw_bars(
    axes: "Axes",
    *series: Bars,
    linewidth: float,
    floor: float | None = None,
    also: float | Floats = np.nan,
) -> None:
    """Fit the axis to the values, to ``also`` and to the sharp intervals, and draw all series.

    A bar that leaves the axis ends in an arrowhead, so that the edge is not taken for its bound.
    """
    low = np.concatenate([each.low for each in series])
    high = np.concatenate([each.high for each in series])
    values = np.concatenate([each.values for each in series])
    sharp, near = is_sharp(low, high), near_ends(values, low, high)
    fit_axis(axes, near[sharp], high[sharp], values, np.atleast_1d(also), floor=floor)
    bottom, top = axes.get_ylim()
    for each in series:
        colour = each.marks["color"]
        if not np.isnan(each.low).all():
            middles, halves = (each.low + each.high) / 2, (each.high - each.low) / 2
            look = {"color": colour, "elinewidth": linewidth, "capsize": 2 * linewidth}
            axes.errorbar(each.places, middles, halves, fmt="none", **look)
        for edge, beyond, head in ((bottom, each.low < bottom, "v"), (top, each.high > top, "^")):
            if beyond.any():
                edges = np.full(beyond.sum(), edge)
                axes.plot(each.places[beyond], edges, head, color=colour, clip_on=False)
        axes.plot(each.places, each.values, linestyle="", label=each.label, zorder=3, **each.marks)


def label_places(axes: "Axes", labels: Sequence[str], *, letters_across: int) -> None:
    """Name the places 0, 1, 2 and so on. A name may be a user's, so it is never mathematics."""
    step = 1 + max(len(labels) - 1, 0) // _MOST_LABELS
    texts = [shortened(each, _LONGEST_LABEL) for each in labels[::step]]
    is_crowded = len(texts) * (1 + max(map(len, texts), default=0)) > letters_across
    slanted: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    look = slanted if is_crowded else {}
    axes.set_xticks(range(0, len(labels), step), texts, parse_math=False, usetex=False, **look)
