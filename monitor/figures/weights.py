"""The four Bell weights: of the input pairs, and of the pair that distillation keeps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from distimator.estimator import BoundedState, state_of, verdict
from distimator.storage import RunEstimate

from .. import words
from .chart import Chart
from .style import (
    BLUE,
    COLUMN_IN,
    GREEN,
    GREY,
    VERMILION,
    canvas,
    error_bars,
    journal_style,
    symbol,
)

_LOOKS = {
    "q_raw": (GREY, "D"),
    "q": (BLUE, "o"),
    "input": (BLUE, "o"),
    "output": (VERMILION, "s"),
    "measured": (GREEN, "^"),
}


@dataclass(frozen=True, kw_only=True)
class _Series:
    """``q`` is None for a state that is only bounded. A void series is drawn without its bars."""

    column: str
    label: str
    q: Sequence[float] | None
    bounds: tuple[Sequence[float], Sequence[float]] | None = None
    void: bool = False
    conditions: tuple[str, ...] = ()


def weights_chart(result: RunEstimate) -> Chart | None:
    """Draw each weight with its interval, beside its raw and its directly measured value."""
    confidence = f", {words.confidence(result.asked_delta)}"
    name = "Corrected" if result.q_uncorrected else "Estimate"
    series = _series(result, "q", name, state_of(result), "state", confidence)
    if series and result.q_uncorrected:
        series.insert(0, _Series(column="q_raw", label="Raw", q=result.q_uncorrected))
    series += _series(result, "measured", "Measured", result.measured.input, "measured_input")
    return _chart(series, result, "ESTIMATE")


def distillation_chart(result: RunEstimate) -> Chart | None:
    """Draw the input state beside the kept pair's, as predicted and as measured."""
    outputs = _series(result, "output", "Predicted output", result.distilled, "distilled")
    outputs += _series(result, "measured", "Measured output", result.measured.kept, "measured_kept")
    inputs = _series(result, "input", "Input", state_of(result), "state") if outputs else []
    return _chart(inputs + outputs, result, "PREDICTION")


def _series(
    result: RunEstimate,
    column: str,
    label: str,
    state: BoundedState | None,
    part: str,
    promise: str = "",
) -> list[_Series]:
    if state is None:
        return []
    judged = verdict(result)
    void, claim = not judged.holds(part), judged.claim(part)
    label += ", void" if void else promise
    bounds = state.q_low, state.q_high
    conditions = claim.conditions if claim else ()
    return [
        _Series(
            column=column, label=label, q=state.q, bounds=bounds, void=void, conditions=conditions
        )
    ]


def _chart(series: Sequence[_Series], result: RunEstimate, if_partly_void: str) -> Chart | None:
    if not any(each.q or not each.void for each in series):
        return None
    names = words.weight_names(result.target)
    columns: dict[str, Sequence[object]] = {"state": names}
    for each in series:
        columns[each.column] = each.q or [None] * 4
        if each.bounds:
            columns[f"{each.column}_low"], columns[f"{each.column}_high"] = each.bounds
    void = [each.column for each in series if each.void]
    conditions = dict.fromkeys(code for each in series for code in each.conditions)
    rows = [
        {name: values[k] for name, values in columns.items()}
        | {"method": result.method, "delta": result.delta}
        | {"bound_valid": not void, "void": " ".join(void), "conditions": " ".join(conditions)}
        for k in range(4)
    ]
    if not void:
        mark = ""
    elif any(each.bounds and not each.void for each in series):
        mark = if_partly_void
    else:
        mark = "BOUND"
    with journal_style():
        height_in = 2.4 + 0.15 * (len(series) > 2)
        figure = canvas(COLUMN_IN, height_in, simulated=result.origin.simulated, void=mark)
        _draw(figure, series, names)
        return Chart.of(figure, rows)


def _draw(figure: Figure, series: Sequence[_Series], names: Sequence[str]) -> None:
    # On one scale from 0 to 1, the intervals would be smaller than their markers.
    fidelity, errors = figure.subplots(1, 2, width_ratios=(1, 2.6))
    weights = np.array([each.q or [np.nan] * 4 for each in series])
    for axes, shown in ((fidelity, [0]), (errors, [1, 2, 3])):
        for place, each in enumerate(series):
            colour, marker = _LOOKS[each.column]
            error_bars(
                axes,
                np.add(shown, 0.27 * (place - (len(series) - 1) / 2)),
                weights[place, shown],
                [np.take(end, shown) for end in each.bounds]
                if each.bounds and not each.void
                else None,
                label=each.label if axes is errors else None,
                linewidth=1.1,
                color=colour,
                marker=marker,
                markerfacecolor=colour if marker == "o" else "white",
                clip_on=False,
            )
        axes.set_xticks(shown, [symbol(names[k]) for k in shown], size=8)
        axes.set_xlim(shown[0] - 0.55, shown[-1] + 0.55)
        axes.margins(y=0.12)
        axes.grid(axis="y", color="0.9", linewidth=0.5)
    fidelity.set_ylabel("Fidelity")
    fidelity.set_ylim(top=min(fidelity.get_ylim()[1], np.nanmax(weights, initial=1)))
    errors.set_ylabel("Error weight")
    errors.set_ylim(bottom=np.nanmin(weights, initial=0))
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0.2)
