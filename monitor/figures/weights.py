"""The four Bell weights: of the input pairs, and of the pair that distillation keeps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from distimator.estimator import BoundedState, is_all_direct, state_of, verdict, views, wording
from distimator.storage import RunEstimate

from .. import words
from .chart import Chart
from .style import BLUE, COLUMN_IN, GREEN, GREY, VERMILION, canvas, journal_style
from .subject import correlation_columns, correlations_of, lone_correlation, subject

_LOOKS = {
    "q_raw": (GREY, "D"),
    "q": (BLUE, "o"),
    "input": (BLUE, "o"),
    "output": (VERMILION, "s"),
    "measured": (GREEN, "^"),
}


@dataclass(frozen=True, kw_only=True)
class _Series:
    """``q`` is None for a state that is only bounded. A void series is drawn without its bars.

    One that would only repeat another is not ``drawn``, but its numbers are still given.
    """

    column: str
    label: str
    q: Sequence[float] | None
    bounds: tuple[Sequence[float], Sequence[float]] | None = None
    void: bool = False
    conditions: tuple[str, ...] = ()
    drawn: bool = True


def weights_chart(result: RunEstimate, *, note: str = "") -> Chart | None:
    """Draw each weight with its interval, beside its raw and its directly measured value.

    Where the circuits fix a single correlation, that takes the place of the fidelity.
    """
    name = "Corrected" if result.q_uncorrected else "Estimate"
    series = _series(result, "q", name, state_of(result), "state")
    if series and result.q_uncorrected:
        series.insert(0, _Series(column="q_raw", label="Raw", q=result.q_uncorrected))
    measured = _series(result, "measured", "Measured", result.measured.input, "measured_input")
    if lone_correlation(result) and (claim := verdict(result).claim("state")):
        known = f"be at most {words.upper_bound(claim.high)}"
        if claim.low > 0:
            known = f"lie in {words.bounded(None, claim.low, claim.high)}"
        note = f"The fidelity is only known to {known}. {note}"
    if is_all_direct(result, verdict(result)):
        measured = [replace(each, drawn=False) for each in measured]
    return _chart(series + measured, result, "ESTIMATE", note)


def distillation_chart(result: RunEstimate, *, note: str = "") -> Chart | None:
    """Draw the input state beside the kept pair's, as predicted and as measured."""
    outputs = _series(result, "output", "Predicted output", result.distilled, "distilled")
    outputs += _series(result, "measured", "Measured output", result.measured.kept, "measured_kept")
    inputs = _series(result, "input", "Input", state_of(result), "state") if outputs else []
    circuit = result.distilled.circuit if result.distilled else result.measured.circuit
    note = f"The output is of one round of {circuit}. {note}"
    return _chart(inputs + outputs, result, "PREDICTION", note)


def _series(
    result: RunEstimate, column: str, label: str, state: BoundedState | None, part: str
) -> list[_Series]:
    if state is None:
        return []
    judged = verdict(result)
    void, claim = not judged.holds(part), judged.claim(part)
    if void:
        label += ", void"
    bounds = state.q_low, state.q_high
    conditions = claim.conditions if claim else ()
    return [
        _Series(
            column=column, label=label, q=state.q, bounds=bounds, void=void, conditions=conditions
        )
    ]


def _chart(
    series: Sequence[_Series], result: RunEstimate, if_partly_void: str, note: str
) -> Chart | None:
    if not any(each.q or not each.void for each in series):
        return None
    names = words.weight_names(result.target)
    columns: dict[str, Sequence[object]] = {"state": names}
    for each in series:
        columns[each.column] = each.q or [None] * 4
        if each.bounds:
            columns[f"{each.column}_low"], columns[f"{each.column}_high"] = each.bounds
    if name := lone_correlation(result):
        columns |= {key: [value] * 4 for key, value in correlation_columns(result, name).items()}
    void = [each.column for each in series if each.void]
    conditions = dict.fromkeys(code for each in series for code in each.conditions)
    rows = [
        {name: values[k] for name, values in columns.items()}
        | {"method": result.method, "delta": result.delta}
        | {"bound_valid": not void, "void": " ".join(void), "conditions": " ".join(conditions)}
        for k in range(4)
    ]
    bounded = any(each.bounds and not each.void for each in series)
    if not void:
        mark = ""
    elif bounded:
        mark = if_partly_void
    else:
        mark = "BOUND"
    with journal_style():
        figure = canvas(
            COLUMN_IN,
            2.35 if len(series) > 2 else 2.2,
            label=subject(result, bounded=bounded, more=note),
            simulated=result.origin.simulated,
            void=mark,
        )
        _draw(figure, [each for each in series if each.drawn], result)
        return Chart.of(figure, rows)


def _draw(figure: Figure, series: Sequence[_Series], result: RunEstimate) -> None:
    # On one scale from 0 to 1, the intervals would be smaller than their markers.
    first, errors = figure.subplots(1, 2, width_ratios=(1, 2.6))
    names = [words.symbol(name) for name in words.weight_names(result.target)]
    _draw_panel(errors, series, [1, 2, 3], names, floor=0.0)
    errors.set_ylabel("Error weight")
    figure.legend(loc="outside lower center", ncols=2, handletextpad=0.2)
    if (name := lone_correlation(result)) and series[0].column == "q" and not series[0].void:
        known = correlations_of(result)[name]
        alone = replace(series[0], q=[known.value or 0.0], bounds=([known.low], [known.high]))
        _draw_panel(first, [alone], [0], [wording.correlation_words(name)])
        first.set_ylabel("Correlation")
    else:
        _draw_panel(first, series, [0], names)
        first.set_ylabel("Fidelity")


def _draw_panel(
    axes: Axes,
    series: Sequence[_Series],
    shown: Sequence[int],
    names: Sequence[str],
    floor: float | None = None,
) -> None:
    bars, unknown = [], [np.nan] * 4
    for place, each in enumerate(series):
        colour, marker = _LOOKS[each.column]
        low, high = each.bounds if each.bounds and not each.void else (unknown, unknown)
        face = colour if marker == "o" else "white"
        bars.append(
            views.Bars(
                places=np.add(shown, 0.27 * (place - (len(series) - 1) / 2)),
                values=np.take(each.q or unknown, shown),
                low=np.take(low, shown),
                high=np.take(high, shown),
                label=each.label,
                marks={"color": colour, "marker": marker, "mfc": face, "clip_on": False},
            )
        )
    views.draw_bars(axes, *bars, linewidth=1.1, floor=floor)
    axes.set_xticks(shown, [names[k] for k in shown], size=8)
    axes.set_xlim(shown[0] - 0.55, shown[-1] + 0.55)
    axes.grid(axis="y", color="0.9", linewidth=0.5)
