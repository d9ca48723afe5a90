"""Split single lines into cells, and recognise the line that names the columns."""

import csv
import re
from dataclasses import dataclass, replace
from itertools import chain, repeat

from distimator.core import BITS, SIDES

from .names import CELLS, letters, meaning, rejoin
from .problems import MAX_COLUMNS, MAX_LINE_CHARS, MAX_TITLE_CHARS, MAX_TITLE_LINES, refusal, shown
from .text_file import Source
from .values import Mark, is_number, mark

SEPARATORS = ("\t", ";", ",", "|", ":", " ")
"""In order of trust. A space stands for any run of spaces and tabs."""

_ENOUGH = (set(BITS[:2]), set(BITS[2:]), {"z", "x"}, set(CELLS), {"bits", "count"})
# "#N/A" and "#REF!" are a spreadsheet's failed cells.
COMMENT = r"[ \t]*(?:#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|% |//|```)"


@dataclass(frozen=True, kw_only=True)
class Header:
    """One way to read a line as the names of columns."""

    line: int
    text: str
    separator: str
    labels: list[str]

    def columns(self, file: str) -> dict[str, int]:
        """Return the position of each column that we know, by our name for it."""
        columns: dict[str, int] = {}
        has_id = "id" in map(letters, self.labels)
        for position, label in enumerate(self.labels):
            name = meaning(label)
            if name is None or (name == "id" and has_id and letters(label) != "id"):
                continue
            if name in columns:
                other = self.labels[columns[name]]
                reason = f"{shown(other)} and {shown(label)} both mean {name}; rename one"
                raise refusal(file, reason, line=self.line, column=str(position + 1))
            columns[name] = position
        return columns


def split(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line))


def first_lines(source: Source) -> list[tuple[int, str]]:
    """Return the lines where the header and first rows may be, numbered, without empty ones."""
    end = source.head.find("\n", MAX_TITLE_CHARS + MAX_LINE_CHARS)
    start = source.head if end < 0 else source.head[:end]
    lines = start.split("\n", MAX_TITLE_LINES + 50)[: MAX_TITLE_LINES + 50]
    return [(at, line) for at, line in enumerate(lines, 1) if re.search(r"[^\s,;|:\"=+-]", line)]


def readings(number: int, line: str) -> list[Header]:
    """Return the ways to read a line as a header, the one that knows most columns first."""
    found = []
    for separator in SEPARATORS:
        labels = split(re.sub(r"^ *(#+|%|//)", "", line), separator)
        if separator == " ":
            labels = rejoin(labels[: 3 * MAX_COLUMNS])
        elif labels and not meaning(labels[0]):
            labels[0] = labels[0].rpartition(":")[2]  # "columns: id,alice_z,..."
        names = {meaning(label) for label in labels[: MAX_COLUMNS + 1]} - {None}
        # In "both 7108 z_only 452 ..." the names are not above their values.
        is_list = names >= set(CELLS) and sum(map(is_number, labels)) >= len(CELLS)
        if any(names >= enough for enough in _ENOUGH) and not is_list:
            header = Header(line=number, text=line, separator=separator, labels=labels)
            found.append((len(names), header))
    most = max((known for known, _ in found), default=0)
    return [header for known, header in found if known == most]


def find_header(source: Source) -> list[Header]:
    """Return the readings of the header line, or none. A title may name columns too."""
    best: list[Header] = []
    above = ""
    for number, line in first_lines(source):
        found = [_under_sides(header, above) for header in readings(number, line)]
        above = line
        if found:
            if not best or _rank(found[0]) >= _rank(best[0]):
                best = found
        elif not is_comment(line) and _is_row(line, after_header=bool(best)):
            break
    if best and len(best[0].labels) > MAX_COLUMNS:
        raise refusal(source.name, f"is past the limit of {MAX_COLUMNS} columns", line=best[0].line)
    if best and sum(mark(label) != Mark.NO_BIT for label in best[0].labels) >= 2:
        reason = "the header has bits among its names; start the first row on a new line"
        raise refusal(source.name, reason, line=best[0].line)
    return best


def _under_sides(header: Header, above: str) -> Header:
    """Combine a header of two rows, with "Alice" and "Bob" each spanning a Z and an X."""
    labels, side = list(header.labels), ""
    spans = chain(split(above, header.separator), repeat(""))
    for position, (label, span) in enumerate(zip(header.labels, spans, strict=False)):
        side = span or side
        if meaning(label) in ("z", "x") and letters(side) in SIDES:
            labels[position] = f"{side} {label}"
    combined = replace(header, labels=labels)
    return combined if header.separator != " " and _rank(combined) == len(BITS) else header


def _rank(header: Header) -> int:
    return len({*BITS, *CELLS} & {meaning(label) for label in header.labels})


def _is_row(line: str, *, after_header: bool) -> bool:
    """Whether a line is data, which must never be skipped as a title."""
    for separator in SEPARATORS:
        cells = [cell for cell in split(line, separator)[:MAX_COLUMNS] if cell]
        bits = sum(mark(cell) != Mark.NO_BIT for cell in cells)
        only_values = all(is_number(cell) or mark(cell) != Mark.NO_BIT for cell in cells)
        if bits >= 4 or (bits >= 2 and (only_values or after_header)):
            return True
        if after_header and len(cells) > 1 and only_values:
            return True
    return False
