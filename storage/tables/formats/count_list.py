"""Find the lines of a text that each name a count, such as "both,7108"."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from distimator.estimator import CELLS

from ..names import COUNT_NAMES, meaning, rejoin
from ..problems import refusal
from ..request import Request
from .name_line import SEPARATORS, find_header, first_lines, is_comment, split
from .spelling import is_number
from .text_file import TextFile


class NamedRow(NamedTuple):
    """A line that names a count, with the cells on either side of its label."""

    name: str
    label: str
    separator: str
    before: list[str]
    after: list[str]


@dataclass(frozen=True, kw_only=True)
class CountList:
    """A text's lines by number: the ``rows`` that name a count, and the ``notes`` that do not."""

    name: str
    rows: dict[int, NamedRow]
    notes: dict[int, str]
    settings: Sequence[str]


def lists_counts(text: TextFile) -> bool:
    """Whether the first lines include rows such as "both,7108"."""
    lines = [line for _, line in first_lines(text)[:100] if not is_comment(line)]
    return len({found.name for line in lines if (found := _named_row(line))} & set(CELLS)) >= 2


def is_list_of_counts(text: TextFile, request: Request) -> bool:
    """Whether a text lists counts, and has no header that makes it a table."""
    headers = find_header(text.name, first_lines(text), request)
    names = request.claims(headers[0].labels).keys() if headers else set()
    return not (names >= {*CELLS} or names >= {"alice_z", "bob_z"}) and lists_counts(text)


def count_list(text: TextFile) -> CountList:
    if any(islice(text.blocks(), 1, 2)):
        raise refusal(text.name, "is past the limit of 1 MiB for a list of counts")
    lines = [(at, line) for at, line in enumerate(text.head.split("\n"), 1) if line.strip()]
    rows = {at: row for at, line in lines if not is_comment(line) and (row := _named_row(line))}
    notes = {at: line for at, line in lines if at not in rows}
    return CountList(name=text.name, rows=rows, notes=notes, settings=text.settings)


def _named_row(line: str) -> NamedRow | None:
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
                return NamedRow(name, cell, separator, before, after)
    return None
