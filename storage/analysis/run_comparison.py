"""A comparison of two results as users get it: its numbers, and its plain and drawn forms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from distimator.estimator import VOID, Bounded, Claim, Comparison, in_words, verdict, views, wording

from .naming import column_in, without_column
from .run_estimate import RunEstimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_DIFFERENCE = "B less A"


@dataclass(frozen=True, kw_only=True)
class RunComparison(Comparison, views.Viewable):
    """B's fidelity less A's, in an interval that fails with probability at most ``delta``.

    Attributes:
        results: A and B as ``analyze`` gives them.
        groups: With ``by``, the comparison within each ``group`` in which both have a fidelity.
            Each has a ``delta`` of its own.
    """

    delta: float
    results: tuple[RunEstimate, RunEstimate]
    groups: tuple["RunComparison", ...] = ()
    group: str | None = None

    def to_dict(self) -> dict[str, Any]:
        sides = {}
        for index, (letter, side) in enumerate(zip("ab", (self.a, self.b), strict=True)):
            claim = self.claims[index] if self.claims else None
            sides[letter] = {
                "fidelity": side.value,
                "low": side.low,
                "high": side.high,
                "averaged": self.averaged[index],
                "claim": claim and claim.name,
                "conditions": list(claim.conditions) if claim else [],
                "result": self.results[index].to_dict(),
            }
        return {
            **({} if self.group is None else {"group": self.group}),
            **({"groups": [each.to_dict() for each in self.groups]} if self.groups else {}),
            "difference": self.difference,
            "low": self.low,
            "high": self.high,
            "delta": self.delta,
            "conditions": list(self.conditions),
            **sides,
        }

    def to_pandas(self) -> "pd.DataFrame":
        """Return rows for A, B and B less A, and the same three for each group.

        A group in which a side has no fidelity has only its difference, which is NaN.
        """
        return views.data_frame(self._rows())

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw both sides, on these axes or else in a new figure. The title has the difference."""
        shown = [row for row in self._rows() if row["claim"] != "difference"]
        listing = self._listing(shown, " ".join(comparison_in_words(self)))
        note = f"{self._sides()} {listing.note}" if self._column else self._sides()
        return replace(listing, note=note).plot(axes, self._column)

    def __repr__(self) -> str:
        mark = "SIMULATED" if self._is_simulated() else ""
        _, difference = comparison_in_words(self)
        return views.one_line(self, mark, self.group or "", difference.rstrip("."))

    @property
    def _column(self) -> str:
        """That of the groups, if both sides have some."""
        return column_in(self.results[0].by) if all(each.by for each in self.results) else ""

    def _is_simulated(self) -> bool:
        return any(each.origin.simulated for each in self.results)

    def _view(self) -> views.View:
        """A group shows only its difference, to keep the table short."""
        rows = self._rows()
        shown = [*rows[:2], *(row for row in rows[3:] if row["side"] == _DIFFERENCE)]
        answer, difference = comparison_in_words(self)
        listing = self._listing(shown, answer)
        of_groups = [f"{_DIFFERENCE}, {row['group']}" for row in shown[2:]]
        listing = replace(listing, labels=["A", "B", *of_groups])
        return listing.view(("", difference), ("", self._sides()))

    def _sides(self) -> str:
        names = [each._subject() for each in self.results]
        if names[0] == names[1]:  # Two files of one name differ in their folders.
            names = [" and ".join(each.origin.files) or names[0] for each in self.results]
        if sum(each._is_simulated() for each in self.results) == 1:
            names[0 if self.results[0]._is_simulated() else 1] += ", which is simulated"
        return f"A is {names[0]}. B is {names[1]}."

    def _listing(self, rows: list[views.Row], title: str) -> views.Listing:
        confidence = wording.confidence(self.delta)
        note = f"The intervals of A, B and their difference hold together, with {confidence}."
        if self._column:
            note += " So do those of each group by itself."
        labels = [row["side"] for row in rows]
        if self._column:
            labels = [without_column(row["group"], self._column) or "all trials" for row in rows]
        return views.Listing(
            title=title, rows=rows, labels=labels, note=note, simulated=self._is_simulated()
        )

    def _rows(self) -> list[views.Row]:
        if not self._column and self.group is None:
            return [*self._own_rows()]
        rows: list[views.Row] = [{"group": self.group or "", **row} for row in self._own_rows()]
        compared = {each.group: each for each in self.groups}
        every = [each for side in self.results for each in side.groups] if self._column else []
        for name in dict.fromkeys(each.group for each in every):
            if name in compared:
                rows += compared[name]._rows()
            else:
                sides = [each for each in every if each.group == name]
                rows.append({"group": name, **_row_of_no_difference(sides)})
        return rows

    def _own_rows(self) -> Iterator[views.Row]:
        """Yield A, B and their difference. A side's kept pair and phase were not compared."""
        together, sides = {"confidence": 1 - self.delta}, []
        for letter, result, claim in zip("AB", self.results, self._claims(), strict=True):
            sides.append(views.row_of_claim(result, claim))
            yield {"side": letter, **sides[-1], **together}
        difference = Bounded(value=self.difference, low=self.low, high=self.high)
        yield {
            "side": _DIFFERENCE,
            **views.BLANK_ROW,
            **views.bounded_columns("fidelity", difference),
            **together,
            "trials": sum(row["trials"] for row in sides),
            "claim": "difference",
            "warnings": views.code_list(views.codes_in(sides, "warnings")),
            "conditions": views.code_list(self.conditions),
        }

    def _claims(self) -> Sequence[Claim]:
        """A comparison that was built by hand may have only ``a``, ``b`` and ``averaged``."""
        return self.claims or [
            Claim(name="average" if mean else "state", label="", basis="", **vars(side))
            for side, mean in zip((self.a, self.b), self.averaged, strict=True)
        ]


def comparison_in_words(found: RunComparison) -> tuple[str, str]:
    """Return which side is better, and by how much."""
    conditions, answer = in_words(found.conditions), "These data do not show which is better."
    if found.low > 0 or found.high < 0:
        rank = "better" if found.low > 0 else "worse"
        answer = f"B is {rank} than A."
        if conditions:
            answer = f"B comes out {rank} than A, but only if {conditions}."
    if any(verdict(each).claim("measured_kept") for each in found.results):
        answer += " That is of their input pairs, and not of those that they keep."
    number = wording.bounded(found.difference, found.low, found.high)
    confidence, proviso = wording.confidence(found.delta), conditions and f", only if {conditions}"
    return answer, f"B's fidelity less A's is {number}, with {confidence}{proviso}."


def _row_of_no_difference(sides: Sequence[RunEstimate]) -> views.Row:
    """Say why a group could not be compared."""
    rows = [views.row_of(each) for each in sides]
    return {
        "side": _DIFFERENCE,
        **views.BLANK_ROW,
        "trials": sum(row["trials"] for row in rows),
        "status": VOID if any(row["status"] == VOID for row in rows) else "no_data",
        "warnings": views.code_list(views.codes_in(rows, "warnings")),
    }
