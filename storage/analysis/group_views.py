"""The tuple that holds a result's groups or cut-offs, and can show them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from distimator.core import number_text
from distimator.estimator import views, wording

from .grouping import SEGMENT
from .naming import without_column

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


class _HasRow(Protocol):
    def _row(self) -> views.Row: ...


_Part = TypeVar("_Part", bound=_HasRow)


@dataclass(frozen=True, kw_only=True)
class Whole:
    """What the parts must say of the result that they belong to.

    Attributes:
        column: That which made the groups, or "" if none were asked for.
        cumulative: Whether the parts are cut-offs.
    """

    subject: str
    column: str
    delta: float
    simulated: bool
    cumulative: bool


class Groups(views.Viewable, tuple[_Part, ...]):
    """A result's ``groups`` or ``cutoffs``: a tuple that also has a table, a plot and a view."""

    _whole: Whole

    def __new__(cls, parts: Iterable[Any] = ()) -> Any:
        """``asdict`` and the like call this with plain data, and so they get a plain tuple."""
        return tuple(parts)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a row for each, with its ``share`` of the trials. What is void is NaN."""
        first = {"below": 0.0} if self._whole.cumulative else {"group": ""}
        return views.data_frame(self._rows(), {**first, "share": 0.0, **views.BLANK_ROW})

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the fidelity of each, on these axes or else in a new figure."""
        column = self._whole.column
        return self._listing().plot(
            axes, f"Cut-off in {column}" if self._whole.cumulative else column
        )

    def __repr__(self) -> str:
        return str(self) if self else "()"

    def __reduce__(self) -> tuple[Any, ...]:
        return groups_of, (tuple(self), self._whole)

    def _view(self) -> views.View:
        return self._listing().view()

    def _rows(self) -> list[views.Row]:
        # The cut-offs share one δ, which each of them does not know.
        together = {"confidence": 1 - self._whole.delta} if self._whole.cumulative else {}
        return [{**each._row(), **together} for each in self]

    def _listing(self) -> views.Listing:
        whole, rows = self._whole, self._rows()
        kind, confidence = "groups", wording.confidence(whole.delta)
        if whole.cumulative:
            kind, labels = "cut-offs", [f"< {number_text(row['below'])}" for row in rows]
            note = f"The intervals of each fidelity hold together, with {confidence}."
            note += " Input pairs are before any declared memory noise, and kept pairs after it."
        else:
            labels = [without_column(row.get("group", ""), whole.column) for row in rows]
            note = f"Each group by itself has {confidence}."
        if whole.column != SEGMENT:
            note += " The column must be fixed before the bits, and not follow from them."
        title = f"{kind.capitalize()} by {whole.column} of {whole.subject}."
        if not rows:
            hint = "a column with edges" if whole.cumulative else "a column"
            title = f"There are no {kind}. They need trials, and {hint} as `by`."
        return views.Listing(
            title=title, rows=rows, labels=labels, note=note, simulated=whole.simulated
        )


def groups_of(parts: Iterable[_Part], whole: Whole) -> Groups[_Part]:
    groups: Groups[_Part] = tuple.__new__(Groups, parts)
    groups._whole = whole
    return groups
