"""Read tables of counts: four named counts across or down, or a count for each outcome."""

import re
from typing import NamedTuple

from distimator.core import BITS, InputError
from distimator.estimator import Counts

from .arrangement import Layout
from .header import SEPARATORS, first_lines, is_comment, split
from .names import CELLS, FLIPS, meaning, rejoin
from .problems import refusal, shown
from .rows import MAX_COUNT, read_rows
from .table import Table, outcome_table
from .text_file import Source
from .values import is_number, whole

COUNT_NAMES = (*CELLS, *FLIPS, "total")


class _NamedRow(NamedTuple):
    """A line that names a count, with the cells on either side of the name."""

    name: str
    separator: str
    before: list[str]
    after: list[str]


def named_counts(file: str, values: dict[str, int]) -> Table:
    """Return the table for counts by name, which must agree with any total among them."""
    if missing := [name for name in CELLS if name not in values]:
        raise refusal(file, f"has no count for {', '.join(missing)}; give all four, even if 0")
    try:
        counts = Counts(**{name: value for name, value in values.items() if name != "total"})
    except ValueError as error:
        raise refusal(file, str(error)) from None
    if values.get("total", counts.triplets) != counts.triplets:
        reason = f"the four counts add up to {counts.triplets}, but the total is {values['total']}"
        raise refusal(file, reason)
    return Table(counts=counts)


def counted_outcomes(file: str, outcome_counts: list[int]) -> Table:
    try:
        return outcome_table(outcome_counts)
    except ValueError as error:
        raise refusal(file, str(error)) from None


def counts_across(layout: Layout) -> Table:
    """Read one row under the header both, z_only, x_only, neither."""
    layout = layout.only(*COUNT_NAMES)
    values = dict.fromkeys(CELLS, 0)
    lines: list[int] = []
    for rows in read_rows(layout):
        lines += rows["line"][:2].tolist()
        if len(lines) > 1:
            reason = "a second row of counts may add to the first or include it; keep one row"
            raise layout.refusal(reason, lines[1], "both")
        values = {name: int(rows[name][0]) for name in layout.columns}
    return named_counts(layout.source.name, values)


def counts_by_outcome(layout: Layout) -> Table:
    """Read rows that each give an outcome and how often it came."""
    outcome_counts = [0] * 16
    lines: dict[int, int] = {}
    for rows in read_rows(layout):
        for row, line in enumerate(rows["line"][:17].tolist()):  # a 17th row must repeat one
            outcome = int("".join(str(rows[name][row]) for name in BITS), 2)
            if "frame" in rows and rows["frame"][row]:
                reason = "counts cannot carry heralds; give a row for each triplet instead"
                raise layout.refusal(reason, line, "frame")
            if outcome in lines:
                reason = (
                    f"this outcome was already counted on line {lines[outcome]}; give each once, "
                    "or rename the column if each row is one triplet"
                )
                raise layout.refusal(reason, line, "count")
            lines[outcome] = line
            outcome_counts[outcome] = int(rows["count"][row])
    return counted_outcomes(layout.source.name, outcome_counts)


def lists_counts(source: Source) -> bool:
    """Whether the first lines include rows such as "both,7108"."""
    lines = [line for _, line in first_lines(source)[:100] if not is_comment(line)]
    return len({found.name for line in lines if (found := _named_row(line))} & set(CELLS)) >= 2


def counts_down(source: Source) -> Table:
    """Read rows of a name and a value. Rows with other names are notes."""
    lines = enumerate(source.whole_text().split("\n"), 1)
    rows = {at: row for at, line in lines if not is_comment(line) and (row := _named_row(line))}
    # Decided for the whole file, or an index would pass for a missing value.
    values_first = not any(any(row.after) for row in rows.values())
    values: dict[str, int] = {}
    for line, row in rows.items():
        value, *others = (row.before[::-1] if values_first else row.after) or [""]
        try:
            if row.name in values:
                raise InputError(f"{row.name} is counted a second time; keep one set of counts")
            if second := next(filter(is_number, others), None):
                raise InputError(f"{row.name} has a second value, {shown(second)}; keep one")
            values[row.name] = whole(value, 0, MAX_COUNT, comma_groups=row.separator == ",")
        except ValueError as error:
            column = max(len(row.before), 1) if values_first else len(row.before) + 2
            raise refusal(source.name, str(error), line=line, column=str(column)) from None
    if values_first and list(values.values())[:4] == [0, 1, 2, 3]:
        raise refusal(source.name, "the names have an index, but no counts")
    return named_counts(source.name, values)


def _named_row(line: str) -> _NamedRow | None:
    if not re.search(r"(?i)both|only|neither|flipped|total|triplets|sum", line):
        return None
    for separator in (*SEPARATORS[:-1], "=", " "):
        cells = split(line, separator)
        if separator == " ":
            cells = rejoin(cells[:8])
        for at, cell in enumerate(cells):
            name = meaning(cell)
            if name not in COUNT_NAMES or len(cells) == 1:
                continue
            before, after = cells[:at], cells[at + 1 :]
            # Among words, "both" may be part of a title.
            if separator != " " or is_number((after or before)[0].lstrip("+-")[:1]):
                return _NamedRow(name, separator, before, after)
    return None
