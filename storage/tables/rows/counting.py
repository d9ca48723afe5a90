"""Read tables of counts: four named counts across or down, or a count for each outcome."""

import re
from itertools import islice
from typing import NamedTuple

import numpy as np

from distimator.core import ALL_BITS, NO_CIRCUIT, SIDES, InputError
from distimator.estimator import CELLS, CIRCUITS, Counts, Histogram

from ..formats.name_line import SEPARATORS, first_lines, is_comment, split
from ..formats.spelling import NOT_A_COUNT, count, is_number
from ..formats.text_file import TextFile
from ..meaning.arrangement import Arrangement
from ..meaning.remarks import ignored_remarks
from ..names import COUNT_NAMES, is_not_count, may_be_herald_or_flag, meaning, rejoin, unit_remark
from ..problems import MAX_COUNT, Ignored, refusal, shown
from ..request import Request
from .conversion import read_rows
from .streaming import chosen, measured_bits, trial_table
from .table import Table

_AFTER_COUNT = r"(?i)[#(]|(counts?|triplets|trials|shots|events|times|coincidences)\b"


class _NamedRow(NamedTuple):
    """A line that names a count, with the cells on either side of its label."""

    name: str
    label: str
    separator: str
    before: list[str]
    after: list[str]


def arranged_table(source: Arrangement) -> Table:
    if source.columns.keys() & set(CELLS):
        return _counts_across(source)
    return _counts_by_outcome(source) if "count" in source.columns else trial_table(source)


def _four_counts(file: str, values: dict[str, int], circuit: int | None, ignored: Ignored) -> Table:
    """Return the table for counts by name, which must agree with any total among them."""
    if missing := [name for name in CELLS if name not in values]:
        raise refusal(file, f"has no count for {', '.join(missing)}; give all four, even if 0")
    if circuit:
        reason = (
            f"the four counts are those of double-zx; count {CIRCUITS[circuit].name} by outcome"
        )
        raise refusal(file, reason)
    try:
        counts = Counts(**{name: value for name, value in values.items() if name != "total"})
    except InputError as error:
        raise refusal(file, str(error)) from None
    if values.get("total", counts.triplets) != counts.triplets:
        reason = f"the four counts add up to {counts.triplets}, but the total is {values['total']}"
        raise refusal(file, reason)
    return Table(name=file, histogram=Histogram.of_counts(counts), left_out=ignored)


def _counts_across(source: Arrangement) -> Table:
    """Read one row under the header both, z_only, x_only, neither."""
    names = [name for name in source.columns if name in COUNT_NAMES]
    values, circuit, excluded = dict.fromkeys(names, 0), 0, 0
    lines: list[int] = []
    for rows in read_rows(source, default=source.circuit):
        excluded += sum(
            sum(rows[name][rows["excluded"]].tolist()) for name in CELLS if name in rows
        )
        rows = chosen(rows, ~rows["excluded"])
        lines += rows["line"][:2].tolist()
        if len(lines) > 1:
            reason = "a second row of counts may add to the first or include it; keep one row"
            raise source.refusal(reason, lines[1], "both")
        if len(rows["line"]):
            values = {name: int(rows[name][0]) for name in names}
            circuit = int(rows["circuit"][0]) % NO_CIRCUIT
            if "frame" in rows and rows["frame"][0]:
                reason = "the four counts cannot carry heralds; count by outcome instead"
                raise source.refusal(reason, lines[0], "frame")
    table = _four_counts(source.grid.name, values, circuit, source.ignored)
    table.excluded = excluded
    return table


def _counts_by_outcome(source: Arrangement) -> Table:
    """Read rows that each give an outcome and how often it came."""
    table = Table(name=source.grid.name, left_out=source.ignored)
    histogram, total = Histogram(), 0
    lines: dict[tuple[int, ...], int] = {}
    for rows in read_rows(source, default=source.circuit):
        table.excluded += sum(rows["count"][rows["excluded"]].tolist())
        rows = chosen(rows, ~rows["excluded"])
        if not len(rows["line"]):
            continue
        # Keys may differ only in bits that are skipped.
        parts = [rows[n].tolist() for n in ("bits", "circuit", "frame", *ALL_BITS) if n in rows]
        for line, outcome in zip(rows["line"].tolist(), zip(*parts, strict=True), strict=True):
            if lines.setdefault(outcome, line) != line:
                reason = (
                    f"this outcome was already counted on {source.grid.unit} {lines[outcome]};"
                    " give each once, or skip the column with `columns` if each row is one trial"
                )
                raise source.refusal(reason, line, "count")
        if (total := total + sum(rows["count"].tolist())) > MAX_COUNT:
            raise refusal(table.name, "the counts add up to more than the limit of 10^15")
        alice, bob = (measured_bits(source, rows, table.left_out, side) for side in SIDES)
        counts = rows["count"].astype(np.int64)
        histogram += Histogram.of(
            **alice, **bob, frame=rows.get("frame"), circuit=rows["circuit"], count=counts
        )
    table.histogram = histogram
    return table


def lists_counts(text: TextFile) -> bool:
    """Whether the first lines include rows such as "both,7108"."""
    lines = [line for _, line in first_lines(text)[:100] if not is_comment(line)]
    return len({found.name for line in lines if (found := _named_row(line))} & set(CELLS)) >= 2


def counts_down(text: TextFile, request: Request) -> Table:
    """Read rows of a name and a value. Rows with other names are notes."""
    if any(islice(text.blocks(), 1, 2)):
        raise refusal(text.name, "is past the limit of 1 MiB for a list of counts")
    lines = [(at, line) for at, line in enumerate(text.head.split("\n"), 1) if line.strip()]
    rows = {at: row for at, line in lines if not is_comment(line) and (row := _named_row(line))}
    notes = {at: line for at, line in lines if at not in rows}
    heads = split(notes.get(min(rows) - 1, ""), rows[min(rows)].separator)
    if remark := unit_remark(notes.values()) or (
        len(heads) == 2 and next(filter(is_not_count, heads), None)
    ):
        raise refusal(text.name, f"{shown(remark)} {NOT_A_COUNT}")
    # Decided for the whole file, or an index would pass for a missing value.
    values_first = not any(any(row.after) for row in rows.values())
    left_out = {
        f"line {at}, {shown(line)}": at > min(rows) and may_be_herald_or_flag(line)
        for at, line in notes.items()
        if not is_comment(line)
    } | ignored_remarks(notes.values(), (), request)
    values: dict[str, int] = {}
    for line, row in rows.items():
        value, *others = (row.before[::-1] if values_first else row.after) or [""]
        try:
            if row.name in values:
                raise InputError(f"{row.name} is counted a second time; keep one set of counts")
            if second := next(filter(is_number, others), None):
                raise InputError(f"{row.name} has a second value, {shown(second)}; keep one")
            # A unit or a multiplier may follow the value, in the name or in a cell of its own.
            if unit := next(filter(is_not_count, [row.label, *others[:1]]), None):
                raise InputError(f"{shown(f'{value} {unit}')} {NOT_A_COUNT}")
            if row.separator == " " and others and not re.match(_AFTER_COUNT, others[0]):
                left_out[f"{shown(others[0])} after the count on line {line}"] = True
            values[row.name] = count(value, comma_groups=row.separator == ",")
        except InputError as error:
            column = max(len(row.before), 1) if values_first else len(row.before) + 2
            raise refusal(text.name, str(error), line=line, column=str(column)) from None
    if values_first and list(values.values())[:4] == [0, 1, 2, 3]:
        raise refusal(text.name, "the names have an index, but no counts")
    return _four_counts(text.name, values, request.circuit, left_out)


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
                return _NamedRow(name, cell, separator, before, after)
    return None
