"""The line number and cell count of each row in a block, which pandas does not report."""

import csv
import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from distimator.core import InputError

from ..problems import refusal
from .name_line import Delimited

_UNCLOSED = 'a quote (") opens here and is not closed in its cell'


@dataclass(frozen=True, kw_only=True)
class Shapes:
    """For each complete row: its first line, its number of cells, and whether all are empty.

    ``line_count`` is short of the block's when its last row ends inside quotes.
    """

    lines: NDArray[np.int64]
    widths: NDArray[np.int64]
    empty: NDArray[np.bool_]
    line_count: int


def unclosed_quote(table: Delimited, line: int) -> InputError:
    return refusal(table.text.name, _UNCLOSED, line=line)


def row_shapes(table: Delimited, block: bytes, first_line: int) -> Shapes:
    """Measure a block that ends with a line end."""
    separator = table.separator.encode()
    empty = _line_lengths(block.translate(None, separator + b' \t"')) == 0
    line_count = len(empty)
    starts = np.arange(line_count)
    if b'"' in block:
        starts, widths, line_count = _quoted_shapes(table, block.decode(), first_line)
    elif separator == b" ":
        codes = np.frombuffer(block, np.uint8)
        in_cell = (codes != ord(" ")) & (codes != ord("\n"))
        cell_ends = np.flatnonzero(in_cell[:-1] & ~in_cell[1:])
        widths = np.diff(cell_ends.searchsorted(np.flatnonzero(codes == ord("\n"))), prepend=0)
    else:
        others = bytes(code for code in range(256) if code not in separator + b"\n")
        widths = _line_lengths(block.translate(None, others)) + 1
    return Shapes(
        lines=starts + first_line,
        widths=widths,
        empty=empty[starts] & (np.diff(starts, append=line_count) == 1),
        line_count=line_count,
    )


def _line_lengths(block: bytes) -> NDArray[np.int64]:
    return np.diff(np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n")), prepend=-1) - 1


def _quoted_shapes(
    table: Delimited, text: str, first_line: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], int]:
    if table.separator == " ":
        text = "\n".join(map(str.rstrip, text.split("\n")))
    # The added line is a row of its own unless a quote is still open.
    lines = io.StringIO(text + "\n")
    reader = csv.reader(lines, delimiter=table.separator, skipinitialspace=True)
    starts, widths = [0], []
    try:
        for cells in reader:
            if reader.line_num - starts[-1] > 1 and any(
                "\n" in cell and cell.count(table.separator) >= max(table.width - 1, 1)
                for cell in cells
            ):  # two stray quotes would swallow the rows between them
                raise unclosed_quote(table, first_line + starts[-1])
            starts.append(reader.line_num)
            widths.append(len(cells))
    except csv.Error as error:
        raise unclosed_quote(table, first_line + starts[-1]) from error
    return np.array(starts[:-2], np.int64), np.array(widths[:-1], np.int64), starts[-2]
