"""Many rows as a short view, and as a plot of their fidelities along one axis."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..alarms import in_words
from ..claims import AFTER_MEMORY, BEFORE_MEMORY
from ..tables import UNKNOWN, VOID, TextTable
from ..wording import bounded, briefly
from . import canvas
from .intervals import Bars, Floats, label_places
from .rows import Row, bounded_in, codes_in
from .view import Paragraph, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _AT_EACH_END = 12, 5
_APART = 0.12  # between the series at one named place

# Each claim's words and marker. The markers differ, so that no claim is taken for another.
_CLAIMS = {
    "state": ("fidelity of the state", "o"),
    "average": ("mean fidelity", "s"),
    "measured_input": ("measured fidelity", "D"),
    "since_change": ("fidelity since the change", "p"),
    "difference": ("difference", "o"),
}
_KEPT = {"distilled_fidelity": ("kept, predicted", "<"), "kept_fidelity": ("kept, measured", ">")}


@dataclass(frozen=True, kw_only=True)
class Listing:
    """Rows, and what must be said of all of them.

    Attributes:
        labels: A short name for each row.
        note: States the confidence of the intervals.
    """

    title: str
    rows: Sequence[Row]
    labels: Sequence[str]
    note: str
    simulated: bool

    def view(self, *more: Paragraph) -> View:
        """Give the first and last rows of a long list. The words are about all of its rows."""
        below = []
        if conditions := codes_in(self.rows, "conditions"):
            below.append(f"Those with conditions hold only if {in_words(conditions)}.")
        if len(self.rows) > _MOST_ROWS:
            statuses = Counter(row["status"] for row in self.rows if row["status"])
            counted = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
            below.append(f"Status of all the rows: {counted}." if counted else "")
            below += [self._warnings, "to_pandas() gives every row."]
        return View(
            simulated=self.simulated,
            above=[(self.title, ""), *more],
            table=self._table() if self.rows else None,
            below=[("", " ".join(filter(None, below)))],
        )

    def plot(self, axes: "Axes | None", axis: str, places: Sequence[float] | None = None) -> "Axes":
        """Draw each row's fidelities at its place, or else above its label.

        Rows of the same label stand side by side, if each names its ``side``.
        """
        axes = canvas.axes_or_new(axes)
        labels = {label: place for place, label in enumerate(dict.fromkeys(self.labels))}
        at = np.array([labels[each] for each in self.labels] if places is None else places, float)
        canvas.draw_series(axes, series := [*self._series(axes, at, apart=places is None)])
        self._draw_gaps(axes, at)

        if places is None:
            label_places(axes, [*labels], letters_across=canvas.letters_across(axes, "medium"))
            axes.set_xlim(-0.5, max(len(labels), 1) - 0.5)
        axes.set_xlabel(axis, **canvas.AS_TEXT)
        axes.set_ylabel("Fidelity")
        sentences = [self.title, self.note if series else "", self._warnings]
        if conditions := codes_in(self.rows, "conditions"):
            sentences.append(f"Hollow points hold only if {in_words(conditions)}.")
        canvas.draw_caption(axes, sentences, simulated=self.simulated)
        return axes

    @property
    def _warnings(self) -> str:
        codes = codes_in(self.rows, "warnings")
        return f"Warnings: {', '.join(codes)}." if codes else ""

    def _series(self, axes: "Axes", places: Floats, *, apart: bool) -> Iterator[Bars]:
        """Give each side's input pairs, and each kind of kept pair, a colour of their own."""
        lanes = defaultdict[tuple[str, str], list[int]](list)
        for column in ("fidelity", *_KEPT):
            for k, row in enumerate(self.rows):
                if not math.isnan(bounded_in(row, column)[1]):
                    lanes[row.get("side", ""), column].append(k)
        has_kept = any(column in _KEPT for _, column in lanes)
        apart = apart and sum(map(len, lanes.values())) > len(set(places))
        for lane, ((side, column), own) in enumerate(lanes.items()):
            shift = _APART * (lane - (len(lanes) - 1) / 2) if apart else 0
            name = side or ("input" if has_kept and column not in _KEPT else "")
            rows, colour = [self.rows[k] for k in own], canvas.next_colour(axes)
            yield from _by_claim(rows, places[own] + shift, column, name, colour)

    def _draw_gaps(self, axes: "Axes", places: Floats) -> None:
        missing = np.array([math.isnan(row["fidelity_low"]) for row in self.rows], bool)
        void = np.array([row["status"] == VOID for row in self.rows], bool)
        canvas.draw_crosses(axes, places[missing & void], "void", void=True)
        canvas.draw_crosses(axes, places[missing & ~void], "no estimate", void=False)

    def _table(self) -> TextTable:
        cells = [
            {"": label, **_cells(row)} for label, row in zip(self.labels, self.rows, strict=True)
        ]
        header = [name for name in cells[0] if not name or any(each[name] for each in cells)]
        rows = [tuple(each[name] for name in header) for each in cells]
        if len(rows) > _MOST_ROWS:
            rows[_AT_EACH_END:-_AT_EACH_END] = [("…",) * len(header)]
        if any(words in header for words, _ in _KEPT.values()):
            header[header.index("fidelity")] = "input fidelity"
        return TextTable(
            name="rows", title=self.title, header=tuple(header), rows=tuple(rows), note=self.note
        )


def _cells(row: Row) -> dict[str, str]:
    def number(column: str, missing: str) -> str:
        if column not in row:
            return ""
        value, low, high = bounded_in(row, column)
        write = briefly if column == "phase" else bounded
        return (
            missing if math.isnan(low) else write(None if math.isnan(value) else value, low, high)
        )

    claim = _claim_words(row) if row["claim"] else ""
    if "claim_trials" in row:
        claim += f", of {row['claim_trials']:,} trials"
    return {
        "trials": f"{row['trials']:,}",
        "share": f"{row['share']:.1%}" if "share" in row else "",
        "status": row["status"],
        "fidelity": number("fidelity", VOID if row["status"] == VOID else UNKNOWN),
        "claim": claim,
        **{words: number(column, UNKNOWN) for column, (words, _) in _KEPT.items()},
        "phase (rad)": number("phase", UNKNOWN),
        "warnings": row["warnings"],
        "conditions": row["conditions"],
    }


def _claim_words(row: Row) -> str:
    words = _CLAIMS[row["claim"]][0]
    if row.get("after_memory") is None:
        return words
    return f"{words} {AFTER_MEMORY if row['after_memory'] else BEFORE_MEMORY}"


def _by_claim(
    rows: Sequence[Row], places: Floats, column: str, name: str, colour: Any
) -> Iterator[Bars]:
    """Yield one column's intervals, as a series for each kind of claim that is among them."""
    kinds = defaultdict[tuple[str, str, bool], list[int]](list)
    numbers = np.array([bounded_in(row, column) for row in rows], float)
    for k, row in enumerate(rows):
        words, marker = _KEPT.get(column) or (_claim_words(row), _CLAIMS[row["claim"]][1])
        if column not in _KEPT and row["status"] == VOID:
            words += " (the state is void)"
        if math.isnan(numbers[k, 0]):
            words, marker = f"{words}, bounds only", "|"
        kinds[words, marker, bool(row["conditions"])].append(k)
    for (words, marker, conditional), own in kinds.items():
        values, low, high = numbers[own].T
        label = (f"{name}: {words}" if name else words) + (", conditional" if conditional else "")
        marks = {"color": colour, "marker": marker, "markersize": 5 if len(rows) < 100 else 2}
        marks["markerfacecolor"] = "white" if conditional else colour
        yield Bars(places=places[own], values=values, low=low, high=high, label=label, marks=marks)
