"""Work out from a table's first lines where its rows start and what each column holds."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

from distimator.core import BITS

from .header import SEPARATORS, Header, first_lines, is_comment, split
from .names import CELLS, ORDER_HINT, SKIP, letters, meaning
from .problems import MAX_TITLE_LINES, refusal, shown
from .text_file import Source
from .values import Mark, is_bit_string, is_number, mark

_SAMPLE_ROWS = 30
_UNITS_OR_RULE = r"(?i)(?:[\s,;|:=+\"()\[\]-]|bits?|bool|counts?|int|ps|text|units?)*+"


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How to read the rows of one table.

    Attributes:
        columns: The position of each column that we read. "bits" holds strings of bits.
        width: How many cells a row has.
        order: What the characters of a string of bits stand for.
    """

    source: Source
    first_line: int
    separator: str
    columns: dict[str, int]
    width: int
    header: Header | None = None
    order: tuple[str, ...] | None = None

    def refusal(self, reason: str, line: int, name: str) -> ValueError:
        column = f"{self.columns[name] + 1} ({name})"
        return refusal(self.source.name, reason, line=line, column=column)

    def only(self, *names: str) -> "Layout":
        """Leave out every other column."""
        return replace(self, columns={n: at for n, at in self.columns.items() if n in names})

    def sample(self) -> list[list[str]]:
        """Return the cells of the first few rows."""
        lines = [line for _, line in _row_lines(self.source, self.first_line)]
        return [split(line, self.separator) for line in lines[:_SAMPLE_ROWS]]


def named_layout(source: Source, headers: list[Header]) -> Layout:
    """Choose the reading of the header, and the separator, that fit the first rows best.

    The two may differ: numpy.savetxt writes any header above columns separated by spaces.
    """
    first_line = headers[0].line + 1
    below = source.head.split("\n", first_line)[first_line - 1 : first_line]
    if below and re.fullmatch(_UNITS_OR_RULE, below[0]):
        first_line += 1
    candidates = [
        _with_row_labels(
            Layout(
                source=source,
                first_line=first_line,
                separator=separator,
                columns=header.columns(source.name),
                width=len(header.labels),
                header=header,
            )
        )
        for header in headers
        for separator in dict.fromkeys((header.separator, *SEPARATORS))
    ]
    layout = max(candidates, key=_fitting_rows)
    if "count" in layout.columns and "bits" not in layout.columns:
        position = layout.columns["count"]
        is_n = layout.header is not None and letters(layout.header.labels[position]) == "n"
        if is_n and _counts_up(layout.sample(), position):
            return layout.only(*(layout.columns.keys() - {"count"}))
    return layout


def stated_layout(source: Source, order: tuple[str, ...] | None) -> Layout:
    """Lay out a table that does not name its columns, by the order that the user states."""
    lines = _row_lines(source, 1)
    first = next(((at, line) for at, line in lines if _starts_data(line)), None)
    if first is None:
        raise refusal(
            source.name,
            f"found no bits, no counts ({', '.join(CELLS)}) and no header with "
            f"{', '.join(BITS)} in the first {MAX_TITLE_LINES} lines",
        )
    number, line = first
    if order is None:
        reason = (
            f"no header names {', '.join(BITS)}, so the bit order of {shown(line)} is not "
            f"evident;\n{ORDER_HINT}"
        )
        raise refusal(source.name, reason, line=number)
    _check_partial_header(source, number, order)
    candidates = []
    for separator in SEPARATORS:
        rows = [split(text, separator) for at, text in lines if at >= number][:_SAMPLE_ROWS]
        width = len(rows[0])
        filled = [at for at in range(width) if any(at < len(row) and row[at] for row in rows)]
        names: tuple[str, ...] = ()
        if len(filled) == len(order):
            names = order
        elif filled and is_bit_string(key := rows[0][filled[0]]):
            is_whole_key = len(key) >= len(order) or "x" in key.lower()
            if len(filled) == 1 or (len(filled) == 2 and is_whole_key):
                names = ("bits", "count")[: len(filled)]
        if names:
            columns = {name: at for name, at in zip(names, filled, strict=True) if name != SKIP}
            candidates.append(
                Layout(
                    source=source,
                    first_line=number,
                    separator=separator,
                    columns=columns,
                    width=width,
                    order=order,
                )
            )
    if not candidates:
        reason = (
            f"{shown(line)} does not have the {len(order)} values that --bit-order names; "
            f"list every column there, with id, frame, count or {SKIP} for the others"
        )
        raise refusal(source.name, reason, line=number)
    # "1 1 1 1" is four columns, which may be eigenvalues, before it is one string of bits.
    return max(candidates, key=lambda found: ("bits" not in found.columns, _fitting_rows(found)))


def _row_lines(source: Source, first_line: int) -> list[tuple[int, str]]:
    return [
        (at, line) for at, line in first_lines(source) if at >= first_line and not is_comment(line)
    ]


def _starts_data(line: str) -> bool:
    """Lean towards data: a damaged first row must be refused, not skipped as a title."""
    if re.fullmatch(r"\d+|(?=\S{2,5}$).*[01].*[01].*", line.strip(' \t"')):
        return True
    for separator in SEPARATORS:
        cells = [cell for cell in split(line, separator) if cell]
        if cells == [str(position) for position in range(max(len(cells), 4))]:
            return False  # the column labels of a bare DataFrame
        bits = sum(mark(cell) != Mark.NO_BIT or letters(cell) in ("nan", "na") for cell in cells)
        if bits >= 4 or (bits >= 2 and 2 * bits >= len(cells)) or 0 < bits == len(cells):
            return True
        if cells and is_bit_string(cells[0]) and len(cells) <= 2 and is_number(cells[-1][:1]):
            return True
    return False


def _check_partial_header(source: Source, first_line: int, order: tuple[str, ...]) -> None:
    """Refuse an order that contradicts the few names that we do know."""
    for number, line in [(at, line) for at, line in first_lines(source) if at < first_line][-1:]:
        for separator in SEPARATORS:
            names = [meaning(label) for label in split(line, separator)]
            if len(names) != len(order):
                continue
            for position, (name, stated) in enumerate(zip(names, order, strict=True), 1):
                if name in BITS and name != stated:
                    reason = f"the header says {name}, but --bit-order says {stated}"
                    raise refusal(source.name, reason, line=number, column=str(position))


def _with_row_labels(layout: Layout) -> Layout:
    """Allow for an index column that has no place in the header, as R and pandas print it."""
    rows = layout.sample()
    if not _counts_up(rows, 0) or any(len(row) != layout.width + 1 for row in rows):
        return layout
    wider = replace(layout, width=layout.width + 1)
    if _fitting_rows(wider) == len(rows):  # the unnamed column could as well be the last
        return layout
    return replace(wider, columns={name: at + 1 for name, at in layout.columns.items()})


def _counts_up(rows: list[list[str]], position: int) -> bool:
    cells = [row[position] if position < len(row) else "" for row in rows]
    if len(cells) < 3 or not all(re.fullmatch(r"[0-9]{1,20}", cell) for cell in cells):
        return False
    return all(int(later) == int(earlier) + 1 for earlier, later in pairwise(cells))


def _fitting_rows(layout: Layout) -> int:
    def fits(name: str, cell: str) -> bool:
        if name in (*BITS, "z", "x"):
            return mark(cell) != Mark.NO_BIT
        return name not in CELLS or is_number(cell[:1])

    return sum(
        (len(row) == layout.width or layout.separator != " ")
        and all(at < len(row) and fits(name, row[at]) for name, at in layout.columns.items())
        for row in layout.sample()
    )
