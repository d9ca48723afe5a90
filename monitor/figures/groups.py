"""The fidelity against one column: in each group, and below each cut-off."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from distimator.core import number_text
from distimator.estimator import Bounded, Claim, verdict, views
from distimator.storage import RunEstimate, column_in, without_column

from .chart import Chart, Row
from .style import BLUE, COLUMN_IN, GREEN, SKY, VERMILION, canvas, journal_style
from .subject import subject

Series = dict[str, Sequence[Bounded | Claim | None]]

_LOOKS: dict[str, tuple[str, dict[str, Any]]] = {
    "fidelity": ("Input", {"color": BLUE, "marker": "o", "ms": 3}),
    "distilled": ("Kept, predicted", {"color": VERMILION, "marker": "s", "ms": 3, "mfc": "white"}),
    "measured_kept": ("Kept, measured", {"color": GREEN, "marker": "D", "ms": 2.5}),
}
_MOST_THICK_BARS, _LETTERS_ACROSS = 24, 42
_APART = 0.14  # between the series at one place


def groups_chart(whole: RunEstimate) -> Chart | None:
    """Draw each group's fidelity and its share of the trials. None if no group has a fidelity."""
    judged = [verdict(each) for each in whole.groups]
    series: Series = {
        "fidelity": [views.input_claim(each) for each in judged],
        **{name: [each.claim(name) for each in judged] for name in ("distilled", "measured_kept")},
    }
    rows = [
        {"group": each.group, "share": each.share, "triplets": each.triplets}
        | {"conditions": " ".join(of_group.conditions)}
        for each, of_group in zip(whole.groups, judged, strict=True)
    ]
    column = column_in(whole.by)
    labels = [without_column(str(each.group), column) for each in whole.groups]
    return _chart(whole, series, rows, labels, (column, "Share of\nthe trials"))


def cutoffs_chart(whole: RunEstimate) -> Chart | None:
    """Draw the fidelity of the trials below each cut-off, and the share of them retained."""
    series: Series = {name: [getattr(each, name) for each in whole.cutoffs] for name in _LOOKS}
    rows = [
        {"below": each.below, "share": each.share, "triplets": each.trials}
        | {"conditions": " ".join(each.conditions)}
        for each in whole.cutoffs
    ]
    labels = [number_text(each.below) for each in whole.cutoffs]
    return _chart(
        whole, series, rows, labels, (f"Cut-off in {column_in(whole.by)}", "Trials\nretained")
    )


def _chart(
    whole: RunEstimate,
    series: Series,
    rows: Sequence[Row],
    labels: Sequence[str],
    titles: tuple[str, str],
) -> Chart | None:
    series = {name: each for name, each in series.items() if any(each)}
    if not series:
        return None
    places = np.arange(len(rows), dtype=float)
    with journal_style():
        label = subject(whole, bounded=True)
        figure = canvas(COLUMN_IN, 3.2, label=label, simulated=whole.origin.simulated)
        top, bottom = figure.subplots(2, sharex=True, height_ratios=(5, 2))
        offsets = _APART * (np.arange(len(series)) - (len(series) - 1) / 2)
        bars = [
            _bars(name, series[name], places + by) for name, by in zip(series, offsets, strict=True)
        ]
        views.draw_bars(top, *bars, linewidth=0.8 if len(rows) <= _MOST_THICK_BARS else 0.4)
        top.set_ylabel("Fidelity")
        bottom.bar(places, np.array([row["share"] for row in rows], float), color=SKY, width=0.6)
        bottom.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        bottom.set_xlabel(titles[0], parse_math=False)
        bottom.set_ylabel(titles[1])
        views.label_places(bottom, labels, letters_across=_LETTERS_ACROSS)
        figure.align_ylabels()
        figure.legend(ncols=3, loc="outside lower center", handletextpad=0.1, columnspacing=0.7)
        numbers = [{**row, **_numbers(series, place)} for place, row in enumerate(rows)]
        return Chart.of(figure, numbers)


def _bars(
    name: str, fidelities: Sequence[Bounded | Claim | None], places: np.ndarray
) -> views.Bars:
    values, low, high = np.array([_three(each) for each in fidelities], float).T
    label, look = _LOOKS[name]
    return views.Bars(places=places, values=values, low=low, high=high, label=label, marks=look)


def _three(fidelity: Bounded | Claim | None) -> tuple[float | None, ...]:
    return (None,) * 3 if fidelity is None else (fidelity.value, fidelity.low, fidelity.high)


def _numbers(series: Series, place: int) -> dict[str, float | None]:
    return {
        name + end: number
        for name, fidelities in series.items()
        for end, number in zip(("", "_low", "_high"), _three(fidelities[place]), strict=True)
    }
