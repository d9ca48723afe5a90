"""One result as a short view, and as a plot of its weights."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..alarms import in_words
from ..brief import brief
from ..claims import Claim, state_behind
from ..quantities import Quantities, settings_of
from ..verdict import judge
from ..wording import bounded, briefly, confidence, weight_names
from .canvas import axes_or_new, draw_caption, draw_crosses, draw_series, next_colour
from .intervals import Bars, Floats
from .lettering import symbol
from .view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THE_REST = "print(describe(result, details=True)), from distimator.monitor, gives the rest."
_WEIGHTS_OF = {
    "measured_input": "Measured weight",
    "since_change": "Weight since the change",
    "measured_kept": "Measured weight of the kept pair",
    "distilled": "Predicted weight of the kept pair",
}


def result_view(
    result: Quantities, *, subject: str, simulated: bool, image: Callable[[], str] | None
) -> View:
    """Lay out :func:`brief`. ``subject`` says which trials these are, and may be empty."""
    short = brief(result)
    judged = short.verdict
    return View(
        simulated=simulated,
        above=[
            ("", f"{_of(subject, short.size)}."),
            (short.lead, ""),
            (f"Status {judged.status}.", f"{judged.headline} {judged.advice}".strip()),
            ("", short.phase),
        ],
        table=short.table,
        image=image,
        below=[
            *((f"WARNING {each.code}:", each.message) for each in short.warnings),
            ("", f"{short.unexplained} {_THE_REST}".strip()),
        ],
    )


def result_words(result: Quantities) -> list[str]:
    """Return the least that can be said of a result, for its ``repr``."""
    judged = judge(result)
    words = [f"{result.triplets:,} trials", f"status {judged.status}"]
    if claim := judged.lead:
        number = bounded(claim.value, claim.low, claim.high)
        words.append(f"{claim.label.lower()} {number} with {confidence(settings_of(result).delta)}")
        if claim.conditions:
            words[-1] += f", only if {in_words(claim.conditions)}"
    if warnings := (*judged.alarms, *judged.caveats):
        words.append(f"warnings {', '.join(each.code for each in warnings)}")
    return words


def plot_weights(
    result: Quantities, axes: "Axes | None", *, subject: str, simulated: bool
) -> "Axes":
    """Draw the state behind the leading claim. Its numbers go below it, as its bars are short."""
    axes, short = axes_or_new(axes), brief(result)
    judged, places = short.verdict, np.arange(4.0)
    values, low, high = _weights(result, judged.lead)
    names, unknown = [symbol(name) for name in weight_names(result.target)], np.isnan(low)
    for k in np.flatnonzero(~unknown):
        number = briefly(None if np.isnan(values[k]) else values[k], low[k], high[k])
        names[k] += "\n" + number.replace(" [", "\n[")

    marks = {"color": next_colour(axes), "marker": "o", "markersize": 4, "clip_on": False}
    bars = Bars(places=places, values=values, low=low, high=high, label=None, marks=marks)
    draw_series(axes, [] if judged.lead is None else [bars], from_0_to_1=True)
    void = not judged.holds("state")
    draw_crosses(axes, places[unknown], "void" if void else "no estimate", void=void)
    axes.set_xticks(places, names, size="small")
    axes.set_xlim(-0.5, 3.5)
    axes.set_ylabel(_WEIGHTS_OF.get(judged.lead.name if judged.lead else "", "Weight"))

    sentences = [f"{_of(subject, short.size)}.", short.lead]
    if judged.status != "ok" or judged.lead is None:
        sentences.append(f"Status {judged.status}. {judged.headline}")
    if unknown.any():
        sentences.append("A mean has no other weights." if judged.lead else "There are no weights.")
    if warnings := (*judged.alarms, *judged.caveats):
        sentences.append(f"Warnings: {', '.join(each.code for each in warnings)}.")
    draw_caption(axes, sentences, simulated=simulated)
    return axes


def _weights(result: Quantities, claim: Claim | None) -> Floats:
    """Return the values, the lower and the upper bounds as three rows of four, NaN if not known."""
    numbers = np.full((3, 4), np.nan)
    if claim and (state := state_behind(result, claim)[0]):
        numbers[:] = state.q or (np.nan,) * 4, state.q_low, state.q_high
    elif claim:
        numbers[:, 0] = np.nan if claim.value is None else claim.value, claim.low, claim.high
    return numbers


def _of(subject: str, size: str) -> str:
    return f"{subject}: {size}" if subject else size
